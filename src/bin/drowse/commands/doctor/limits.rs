//! What the kernel, the control groups and a hypervisor can take from real-time work.

use std::fs;
use std::path::Path;

use drowse::__command::limits::{RealTimeLimits, Share, cpu_quota_under};
use drowse::__command::probe;

use crate::render::units::nanos;

/// A share is of one core, and `None` where there is no such limit.
#[derive(Debug, serde::Serialize)]
pub struct Limits {
    /// `None` off Linux, which alone has these limits.
    rlimit_rtprio: Option<u8>,
    rlimit_rttime_ns: Option<u64>,
    /// What `sched_rt_runtime_us` lets real-time threads have.
    real_time_share: Option<f64>,
    /// What the executor takes that to be when `/proc/sys` is hidden. `None` when it can be read.
    assumed_real_time_share: Option<f64>,
    /// What the fair server leaves them while ordinary threads are starved.
    fair_server_real_time_share: Option<f64>,
    /// The tightest CPU quota of this process's control group and those above it, in cores.
    cgroup_cores: Option<f64>,
    /// The control group's own real-time share, where the kernel has one.
    cgroup_real_time_share: Option<f64>,
    virtual_machine: bool,
}

impl Limits {
    /// `root` is `/`, except in tests.
    pub fn read(root: &Path) -> Self {
        let real_time = RealTimeLimits::read(root);
        let system_share = real_time.system.map(Share::cores);
        let cpu_info = fs::read_to_string(root.join("proc/cpuinfo")).unwrap_or_default();
        Self {
            rlimit_rtprio: cfg!(target_os = "linux").then(probe::priority_limit),
            rlimit_rttime_ns: probe::run_limit().map(|limit| limit.as_nanos() as u64),
            real_time_share: system_share.filter(|_| !real_time.is_system_assumed),
            assumed_real_time_share: system_share.filter(|_| real_time.is_system_assumed),
            fair_server_real_time_share: real_time.fair_server.map(Share::cores),
            cgroup_cores: cpu_quota_under(root).map(Share::cores),
            cgroup_real_time_share: real_time.group.map(Share::cores),
            virtual_machine: cpu_info.split_whitespace().any(|word| word == "hypervisor"),
        }
    }

    /// Labels and facts.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let Some(priority) = self.rlimit_rtprio else {
            return Vec::new();
        };
        let run_limit = self.rlimit_rttime_ns.map_or("unlimited".into(), |limit| {
            format!(
                "{} (it must be at least 50 ms, and jobs above half of it lose their priority)",
                nanos(limit)
            )
        });
        let limits = format!("RLIMIT_RTPRIO {priority}, RLIMIT_RTTIME {run_limit}");
        let mut facts = vec![
            ("Limits", limits),
            ("Throttling", self.throttling()),
            ("cgroup", self.control_group()),
        ];
        if self.virtual_machine {
            let fact = "present: the host can stall any core, unseen by the guest";
            facts.push(("Hypervisor", fact.into()));
        }
        facts
    }

    fn throttling(&self) -> String {
        if let Some(share) = self.assumed_real_time_share {
            return format!(
                "cannot tell whether it is on, because /proc/sys is hidden. The executor assumes \
                 the kernel's default, which holds real-time work to {:.0}% of each core",
                100.0 * share
            );
        }
        let fair = "ordinary threads that real-time work starves get 50 ms a second of that core, \
                    whatever kernel.sched_rt_runtime_us says";
        let held = self.real_time_share.map(|share| {
            format!(
                "real-time work is held to {:.0}% of each core",
                100.0 * share
            )
        });
        match (held, self.fair_server_real_time_share) {
            (None, None) => "off, so a real-time job that never ends can freeze its core".into(),
            (Some(held), None) => {
                format!("{held}; sysctl kernel.sched_rt_runtime_us=-1 lifts that")
            }
            (None, Some(_)) => fair.into(),
            (Some(held), Some(_)) => {
                format!("{fair}. If the kernel has real-time group scheduling, {held} as well")
            }
        }
    }

    fn control_group(&self) -> String {
        let quota = self.cgroup_cores.map_or("no CPU quota".into(), |cores| {
            format!("a CPU quota of {cores:.2} cores, which binds best-effort mode only")
        });
        match self.cgroup_real_time_share {
            Some(0.0) => format!(
                "{quota}; no real-time budget, so even root is refused: raise its \
                 cpu.rt_runtime_us (in Docker, with --cpu-rt-runtime on both `docker run` and `dockerd`)"
            ),
            Some(share) => format!("{quota}; a real-time budget of {:.0}%", 100.0 * share),
            None => quota,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::made_up::tree;

    #[test]
    fn lifting_the_throttle_is_advised_only_where_that_works() {
        let advice = |release, runtime| {
            let root = tree(&[
                ("proc/sys/kernel", "osrelease", release),
                ("proc/sys/kernel", "sched_rt_runtime_us", runtime),
                ("proc/sys/kernel", "sched_rt_period_us", "1000000"),
            ]);
            Limits::read(root.path()).throttling()
        };
        let old = advice("6.1.0", "950000");
        assert!(old.contains("95%") && old.contains("=-1") && !old.contains("50 ms"));
        assert!(advice("6.1.0", "-1").starts_with("off"));
        let new = advice("6.12.0", "900000");
        assert!(new.contains("50 ms") && new.contains("90%") && !new.contains("=-1"));
        assert!(advice("6.12.0", "-1").contains("50 ms"));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn hidden_settings_are_not_taken_to_be_off_nor_given_as_read() {
        let root = tree(&[("proc/self", "cgroup", "0::/")]);
        let limits = Limits::read(root.path());
        let fact = limits.throttling();
        assert!(
            fact.starts_with("cannot tell") && fact.contains("95%") && !fact.contains("sysctl")
        );
        assert_eq!(limits.real_time_share, None);
    }

    #[test]
    fn a_group_with_no_real_time_budget_is_named_as_the_obstacle() {
        let group = "sys/fs/cgroup/cpu,cpuacct/docker";
        let root = tree(&[
            ("proc/self", "cgroup", "3:cpuset:/\n2:cpu,cpuacct:/docker"),
            (group, "cpu.cfs_quota_us", "50000"),
            (group, "cpu.cfs_period_us", "100000"),
            (group, "cpu.rt_runtime_us", "0"),
            (group, "cpu.rt_period_us", "1000000"),
        ]);
        let fact = Limits::read(root.path()).control_group();
        assert!(fact.contains("0.50 cores") && fact.contains("even root is refused"));
        assert!(fact.contains("`dockerd`"));
    }
}
