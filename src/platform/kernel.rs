//! How the kernel was built and set up, as far as it bears on lateness.

use std::path::Path;

use super::preemption::is_preempt_rt;
use super::sysfs::{read_cpus, read_text};
use super::topology::CoreId;

/// The running Linux.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Kernel {
    /// As `uname -r` gives it.
    pub release: String,
    /// Whether nearly all of the kernel can be preempted.
    pub preempt_rt: bool,
}

impl Kernel {
    /// `root` is `/`, except in tests. `None` where there is no Linux `/proc`.
    pub fn read(root: &Path) -> Option<Self> {
        let text = |file| read_text(&root.join(file));
        let build = text("proc/sys/kernel/version").unwrap_or_default();
        Some(Self {
            release: text("proc/sys/kernel/osrelease")?,
            preempt_rt: is_preempt_rt(&build, &root.join("sys")),
        })
    }
}

/// The CPUs that `isolcpus` keeps out of every default mask. `None` if the system does not say.
pub fn isolated_cpus(sysfs: &Path) -> Option<Vec<CoreId>> {
    let cpus = read_cpus(&sysfs.join("devices/system/cpu/isolated"))?;
    Some(cpus.into_iter().map(CoreId).collect())
}

/// What sets the core's frequency. `None` without a cpufreq driver.
pub fn governor(sysfs: &Path, core: CoreId) -> Option<String> {
    read_text(&sysfs.join(format!(
        "devices/system/cpu/cpu{core}/cpufreq/scaling_governor"
    )))
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;
    use crate::platform::sysfs::write;

    #[test]
    fn preempt_rt_is_told_from_the_other_preemption_models() {
        for (build, expected) in [
            ("#1 SMP PREEMPT_RT Debian 6.1.0", true),
            ("#1 SMP PREEMPT RT Mon Jan 6", true),
            ("#1 SMP PREEMPT_DYNAMIC Debian 6.1.0", false),
            ("#1 SMP PREEMPT Mon Jan 6", false),
        ] {
            let root = TempDir::new().unwrap();
            let files: [(_, &dyn ToString); 2] = [("osrelease", &"6.1.0"), ("version", &build)];
            write(&root, "proc/sys/kernel", &files);
            let kernel = Kernel::read(root.path()).unwrap();
            assert_eq!((&*kernel.release, kernel.preempt_rt), ("6.1.0", expected));
        }
    }

    #[test]
    fn what_the_system_does_not_say_is_absent() {
        let sysfs = TempDir::new().unwrap();
        assert_eq!(Kernel::read(sysfs.path()), None);
        assert_eq!(isolated_cpus(sysfs.path()), None);
        write(&sysfs, "devices/system/cpu", &[("isolated", &"2-3")]);
        let cpufreq = "devices/system/cpu/cpu2/cpufreq";
        write(&sysfs, cpufreq, &[("scaling_governor", &"schedutil")]);
        assert_eq!(isolated_cpus(sysfs.path()).unwrap(), [2, 3].map(CoreId));
        assert_eq!(governor(sysfs.path(), CoreId(2)).unwrap(), "schedutil");
        assert_eq!(governor(sysfs.path(), CoreId(3)), None);
    }
}
