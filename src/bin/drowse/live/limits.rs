//! What the kernel, the control groups and a hypervisor can take from real-time work.

use std::fs;
use std::path::{Path, PathBuf};

use drowse::__command::probe;

use crate::render::units::nanos;

#[derive(Debug, serde::Serialize)]
pub struct Limits {
    rlimit_rtprio: u8,
    rlimit_rttime_ns: Option<u64>,
    /// The share of each core that real-time threads may have; `None` if not throttled.
    real_time_share: Option<f64>,
    /// The tightest CPU quota of this process's control group and those above it, in cores.
    cgroup_cores: Option<f64>,
    /// The control group's own real-time share, where the kernel has one.
    cgroup_real_time_share: Option<f64>,
    virtual_machine: bool,
}

impl Limits {
    /// `root` is `/`, except in tests.
    pub fn read(root: &Path) -> Self {
        let kernel = root.join("proc/sys/kernel");
        let groups = control_groups(root);
        let quota = |group: &PathBuf| match fs::read_to_string(group.join("cpu.max")) {
            Ok(both) => both
                .split_once(' ')
                .and_then(|(quota, period)| share(quota, period)),
            Err(_) => share_in(group, "cpu.cfs_quota_us", "cpu.cfs_period_us"),
        };
        let cpu_info = fs::read_to_string(root.join("proc/cpuinfo")).unwrap_or_default();
        Self {
            rlimit_rtprio: probe::priority_limit(),
            rlimit_rttime_ns: probe::run_limit().map(|limit| limit.as_nanos() as u64),
            real_time_share: share_in(&kernel, "sched_rt_runtime_us", "sched_rt_period_us")
                .filter(|share| *share < 1.0),
            cgroup_cores: groups.iter().filter_map(quota).reduce(f64::min),
            cgroup_real_time_share: groups
                .iter()
                .find_map(|group| share_in(group, "cpu.rt_runtime_us", "cpu.rt_period_us")),
            virtual_machine: cpu_info.split_whitespace().any(|word| word == "hypervisor"),
        }
    }

    /// Labels and facts.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let run_limit = self.rlimit_rttime_ns.map_or("unlimited".into(), |limit| {
            format!(
                "{} (it must be at least 50 ms, and jobs above half of it lose their priority)",
                nanos(limit)
            )
        });
        let throttling = match self.real_time_share {
            Some(share) => format!(
                "real-time work is held to {:.0}% of each core",
                100.0 * share
            ),
            None => {
                "off, though from Linux 6.12 starved ordinary threads still get 5% of a core".into()
            }
        };
        let mut group = self.cgroup_cores.map_or("no CPU quota".into(), |cores| {
            format!("a CPU quota of {cores:.2} cores, which can stall best-effort workers")
        });
        match self.cgroup_real_time_share {
            Some(0.0) => {
                group +=
                    "; no real-time budget, so even root is refused: raise its cpu.rt_runtime_us"
            }
            Some(share) => group += &format!("; a real-time budget of {:.0}%", 100.0 * share),
            None => {}
        }
        let mut facts = vec![
            (
                "Limits",
                format!(
                    "RLIMIT_RTPRIO {}, RLIMIT_RTTIME {run_limit}",
                    self.rlimit_rtprio
                ),
            ),
            ("Throttling", throttling),
            ("cgroup", group),
        ];
        if self.virtual_machine {
            facts.push((
                "Hypervisor",
                "present: the host can stall any core, unseen by the guest".into(),
            ));
        }
        facts
    }
}

/// The folders of this process's CPU control groups, innermost first.
fn control_groups(root: &Path) -> Vec<PathBuf> {
    let mut folders = Vec::new();
    for line in fs::read_to_string(root.join("proc/self/cgroup"))
        .unwrap_or_default()
        .lines()
    {
        // The second version names no controllers, and has one tree.
        if let [_, controllers, path] = line.splitn(3, ':').collect::<Vec<_>>()[..]
            && controllers
                .split(',')
                .any(|name| name.is_empty() || name == "cpu")
        {
            let tree = root.join("sys/fs/cgroup").join(controllers);
            folders.extend(
                Path::new(path.trim_start_matches('/'))
                    .ancestors()
                    .map(|group| tree.join(group)),
            );
        }
    }
    folders
}

fn share_in(folder: &Path, part: &str, whole: &str) -> Option<f64> {
    let read = |file| fs::read_to_string(folder.join(file)).ok();
    share(&read(part)?, &read(whole)?)
}

/// `None` for the kernel's `-1` and `max`.
fn share(part: &str, whole: &str) -> Option<f64> {
    let number = |text: &str| text.trim().parse::<u64>().ok().map(|number| number as f64);
    Some(number(part)? / number(whole)?)
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// A made-up tree, from folders, file names and contents.
    pub fn tree(files: &[(&str, &str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (folder, name, content) in files {
            fs::create_dir_all(root.path().join(folder)).unwrap();
            fs::write(root.path().join(folder).join(name), format!("{content}\n")).unwrap();
        }
        root
    }

    #[test]
    fn the_tightest_quota_above_a_group_counts() {
        let root = tree(&[
            ("proc/self", "cgroup", "0::/pod/app"),
            ("sys/fs/cgroup/pod", "cpu.max", "50000 100000"),
            ("sys/fs/cgroup/pod/app", "cpu.max", "max 100000"),
            ("proc/sys/kernel", "sched_rt_runtime_us", "950000"),
            ("proc/sys/kernel", "sched_rt_period_us", "1000000"),
        ]);
        let limits = Limits::read(root.path());
        assert_eq!(
            (limits.cgroup_cores, limits.real_time_share),
            (Some(0.5), Some(0.95))
        );
    }

    #[test]
    fn a_group_with_no_real_time_budget_is_named_as_the_obstacle() {
        let group = "sys/fs/cgroup/cpu,cpuacct/docker";
        let root = tree(&[
            ("proc/self", "cgroup", "3:cpuset:/\n2:cpu,cpuacct:/docker"),
            (group, "cpu.cfs_quota_us", "-1"),
            (group, "cpu.cfs_period_us", "100000"),
            (group, "cpu.rt_runtime_us", "0"),
            (group, "cpu.rt_period_us", "1000000"),
        ]);
        let limits = Limits::read(root.path());
        assert_eq!((limits.cgroup_cores, limits.real_time_share), (None, None));
        assert!(
            limits
                .describe()
                .iter()
                .any(|(_, fact)| fact.contains("even root is refused"))
        );
    }
}
