//! How much of a core, and how many threads, the kernel and the control groups let this process have.
//!
//! Everything here reads files. A control group's file that is missing or garbled counts as no limit.
//! The kernel throttles real-time work unless it is told not to, so there the default is assumed.

use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use super::sysfs::{read_number, read_text};

/// What is left of a core when the fair server gives starved ordinary threads their 50 ms.
const BESIDE_FAIR_SERVER: Share = Share {
    runtime: Duration::from_millis(950),
    period: Duration::from_secs(1),
};

/// What `sched_rt_runtime_us` and `sched_rt_period_us` are, unless somebody has changed them.
const KERNEL_DEFAULT: Share = Share {
    runtime: Duration::from_millis(950),
    period: Duration::from_secs(1),
};

/// So much CPU time in every period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    /// A quota's can exceed the period, being summed over cores.
    pub runtime: Duration,
    /// Never zero.
    pub period: Duration,
}

impl Share {
    /// The share as a number of cores.
    pub fn cores(self) -> f64 {
        self.runtime.div_duration_f64(self.period)
    }

    /// From microseconds. `None` for the kernel's `-1` and `max`.
    fn parse(runtime: &str, period: &str) -> Option<Self> {
        let micros = |text: &str| text.parse().ok().map(Duration::from_micros);
        Some(Self {
            runtime: micros(runtime)?,
            period: micros(period).filter(|period| !period.is_zero())?,
        })
    }

    fn read(folder: &Path, runtime: &str, period: &str) -> Option<Self> {
        let text = |file| read_text(&folder.join(file));
        Self::parse(&text(runtime)?, &text(period)?)
    }
}

/// The tightest limit on the real-time work of one core; always less than the whole core. Its
/// runtime is zero in a control group that is refused real-time priority altogether.
pub fn real_time_share() -> Option<Share> {
    RealTimeLimits::read(Path::new("/")).tightest()
}

/// The tightest CPU quota of this process's control group and those above it. It binds ordinary
/// threads only.
pub fn cpu_quota() -> Option<Share> {
    cpu_quota_under(Path::new("/"))
}

/// The three things that can hold real-time work back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RealTimeLimits {
    /// `sched_rt_runtime_us`. From Linux 6.12 it binds only under real-time group scheduling,
    /// which a process cannot always detect.
    pub system: Option<Share>,
    /// Whether that setting could not be read, as under systemd's `ProcSubset=pid`. Then `system` is
    /// the kernel's default.
    pub is_system_assumed: bool,
    /// The control group's `cpu.rt_runtime_us`, in the first version of control groups.
    pub group: Option<Share>,
    /// What the fair server of Linux 6.12 and later leaves, while ordinary threads are starved.
    pub fair_server: Option<Share>,
}

impl RealTimeLimits {
    /// `root` is `/`, except in tests.
    pub fn read(root: &Path) -> Self {
        let kernel = root.join("proc/sys/kernel");
        // This switches off the groups' budgets too.
        let is_off = read_text(&kernel.join("sched_rt_runtime_us")).as_deref() == Some("-1");
        let budget = |group: PathBuf| Share::read(&group, "cpu.rt_runtime_us", "cpu.rt_period_us");
        let group = tightest(control_groups(root, "cpu").into_iter().filter_map(budget));
        let release = read_text(&kernel.join("osrelease")).unwrap_or_default();
        let binds = |share: &Share| !is_off && share.runtime < share.period;
        let setting = Share::read(&kernel, "sched_rt_runtime_us", "sched_rt_period_us");
        let is_system_assumed = cfg!(target_os = "linux") && setting.is_none() && !is_off;
        let assumed = is_system_assumed.then_some(KERNEL_DEFAULT);
        Self {
            system: setting.or(assumed).filter(binds),
            is_system_assumed,
            group: group.filter(binds),
            fair_server: (version(&release) >= Some((6, 12))).then_some(BESIDE_FAIR_SERVER),
        }
    }

    /// The one that leaves least.
    pub fn tightest(self) -> Option<Share> {
        let all = [self.system, self.group, self.fair_server];
        tightest(all.into_iter().flatten())
    }
}

/// [`cpu_quota`], with `root` in place of `/`.
pub fn cpu_quota_under(root: &Path) -> Option<Share> {
    let quota = |group: PathBuf| match read_text(&group.join("cpu.max")) {
        Some(both) => {
            let (runtime, period) = both.split_once(' ')?;
            Share::parse(runtime, period)
        }
        None => Share::read(&group, "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    };
    tightest(control_groups(root, "cpu").into_iter().filter_map(quota))
}

/// How many more threads this process's control group, and those above it, allow. systemd's `TasksMax`
/// sets that limit. `root` is `/`, except in tests.
#[cfg_attr(any(not(target_os = "linux"), drowse_portable), allow(dead_code))]
pub fn tasks_left_under(root: &Path) -> Option<u64> {
    let left = |group: PathBuf| {
        let most = read_number(&group.join("pids.max"))?;
        Some(most.saturating_sub(read_number(&group.join("pids.current"))?))
    };
    let groups = control_groups(root, "pids");
    groups.into_iter().filter_map(left).min()
}

/// Of equal shares, the one that allows the shortest burst.
fn tightest(shares: impl Iterator<Item = Share>) -> Option<Share> {
    shares.min_by(|a, b| (a.cores().total_cmp(&b.cores())).then(a.runtime.cmp(&b.runtime)))
}

/// The first two numbers of a release such as `6.12.9-rt-amd64`.
fn version(release: &str) -> Option<(u32, u32)> {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit());
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

/// The folders of this process's group for `controller`, and of those above it. Some may not exist:
/// a container often has its own group mounted as the top of the tree.
fn control_groups(root: &Path, controller: &str) -> Vec<PathBuf> {
    let memberships = read_text(&root.join("proc/self/cgroup")).unwrap_or_default();
    let mut folders = Vec::new();
    for line in memberships.lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else {
            continue;
        };
        let group = Path::new(group.trim_start_matches('/'));
        // A group outside this cgroup namespace has none of its ancestors in view.
        if group.components().any(|part| part == Component::ParentDir) {
            continue;
        }
        let trees = match controllers {
            // The second version names no controllers, and has one tree.
            "" => vec![""],
            _ if controllers.split(',').any(|name| name == controller) => {
                vec![controllers, controller]
            }
            _ => continue,
        };
        let mut trees = trees
            .iter()
            .map(|tree| root.join("sys/fs/cgroup").join(tree));
        if let Some(tree) = trees.find(|tree| tree.is_dir()) {
            folders.extend(group.ancestors().map(|group| tree.join(group)));
        }
    }
    folders
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;
    use crate::platform::sysfs::write;

    fn tree(files: &[(&str, &str)]) -> TempDir {
        let root = TempDir::new().unwrap();
        for (path, content) in files {
            let (folder, name) = path.rsplit_once('/').unwrap();
            write(&root, folder, &[(name, content)]);
        }
        root
    }

    fn millis(share: Option<Share>) -> Option<(u128, u128)> {
        share.map(|share| (share.runtime.as_millis(), share.period.as_millis()))
    }

    fn quota(files: &[(&str, &str)]) -> Option<(u128, u128)> {
        millis(cpu_quota_under(tree(files).path()))
    }

    fn real_time(release: &str, system: &str, group: &str) -> Option<(u128, u128)> {
        let root = tree(&[
            ("proc/sys/kernel/osrelease", release),
            ("proc/sys/kernel/sched_rt_runtime_us", system),
            ("proc/sys/kernel/sched_rt_period_us", "1000000"),
            ("proc/self/cgroup", "3:cpuset:/\n2:cpu,cpuacct:/app"),
            ("sys/fs/cgroup/cpu,cpuacct/app/cpu.rt_runtime_us", group),
            ("sys/fs/cgroup/cpu,cpuacct/app/cpu.rt_period_us", "100000"),
        ]);
        millis(RealTimeLimits::read(root.path()).tightest())
    }

    #[test]
    fn the_lowest_of_the_system_and_group_budgets_counts() {
        assert_eq!(real_time("6.1.0-9", "950000", "99000"), Some((950, 1000)));
        assert_eq!(real_time("6.1.0-9", "950000", "40000"), Some((40, 100)));
        assert_eq!(real_time("6.1.0-9", "950000", "0"), Some((0, 100)));
        assert_eq!(real_time("6.1.0-9", "1000000", "-1"), None);
        assert_eq!(real_time("6.1.0-9", "-1", "40000"), None);
    }

    #[test]
    fn from_6_12_the_fair_server_takes_its_part_whatever_the_setting() {
        assert_eq!(real_time("6.11.3", "-1", "-1"), None);
        assert_eq!(real_time("6.12-rc1", "-1", "-1"), Some((950, 1000)));
        assert_eq!(real_time("7.2.0", "1000000", "-1"), Some((950, 1000)));
        assert_eq!(real_time("6.18.5", "800000", "-1"), Some((800, 1000)));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_throttle_that_cannot_be_read_is_assumed_to_be_the_default() {
        let hidden = RealTimeLimits::read(tree(&[]).path());
        assert!(hidden.is_system_assumed);
        assert_eq!(millis(hidden.tightest()), Some((950, 1000)));
        assert_eq!(real_time("6.1.0", "most", ""), Some((950, 1000)));

        let lifted = tree(&[("proc/sys/kernel/sched_rt_runtime_us", "-1")]);
        assert!(!RealTimeLimits::read(lifted.path()).is_system_assumed);
    }

    #[test]
    fn the_group_with_the_fewest_tasks_left_counts() {
        let root = tree(&[
            ("proc/self/cgroup", "0::/slice/service/inner"),
            ("sys/fs/cgroup/slice/pids.max", "1000"),
            ("sys/fs/cgroup/slice/pids.current", "990"),
            ("sys/fs/cgroup/slice/service/pids.max", "64"),
            ("sys/fs/cgroup/slice/service/pids.current", "4"),
            ("sys/fs/cgroup/slice/service/inner/pids.max", "max"),
            ("sys/fs/cgroup/slice/service/inner/pids.current", "4"),
        ]);
        assert_eq!(tasks_left_under(root.path()), Some(10));
        assert_eq!(tasks_left_under(tree(&[]).path()), None);
    }

    #[test]
    fn the_tightest_quota_above_a_group_counts() {
        let files = [
            ("proc/self/cgroup", "0::/node/pod/app"),
            ("sys/fs/cgroup/node/cpu.max", "20000 10000"),
            ("sys/fs/cgroup/node/pod/cpu.max", "50000 100000"),
            ("sys/fs/cgroup/node/pod/app/cpu.max", "max 100000"),
        ];
        assert_eq!(quota(&files), Some((50, 100)));
    }

    #[test]
    fn a_container_finds_its_first_version_quota_at_the_top_of_the_tree() {
        let files = [
            ("proc/self/cgroup", "4:cpuacct,cpu:/docker/0a1b\n0::/"),
            ("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "250000"),
            ("sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000"),
        ];
        assert_eq!(quota(&files), Some((250, 100)));
    }

    #[test]
    fn what_is_missing_garbled_or_another_groups_is_no_limit() {
        assert_eq!(quota(&[]), None);
        assert_eq!(real_time("six", "1000000", ""), None);
        for (group, max) in [
            ("0::/", "5000 0"),
            ("0::/", "5000"),
            ("0::/", "99999999999999999999999 1"),
            ("0", "5000 10000"),
            ("0::/../other", "5000 10000"),
        ] {
            let files = [("proc/self/cgroup", group), ("sys/fs/cgroup/cpu.max", max)];
            assert_eq!(quota(&files), None, "{group}, {max}");
        }
    }
}
