//! Which logical CPUs share a physical core.

use std::collections::BTreeMap;
use std::path::Path;
use std::{fmt, fs};

use super::sysfs::read_cpus;

/// A logical CPU, by the kernel's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CoreId(pub usize);

impl fmt::Display for CoreId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The allowed CPUs, grouped by physical core.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    /// Each core's allowed CPUs. Both levels are in ascending order, and no core is empty.
    pub cores: Vec<Vec<CoreId>>,
}

impl Topology {
    /// Groups `allowed` by the sibling lists under `sysfs`. A CPU without one is a core by itself.
    pub fn read(sysfs: &Path, allowed: impl Iterator<Item = CoreId>) -> Self {
        let mut by_first_sibling = BTreeMap::<_, Vec<_>>::new();
        for cpu in allowed {
            let core = first_sibling(sysfs, cpu).unwrap_or(cpu);
            by_first_sibling.entry(core).or_default().push(cpu);
        }
        let mut cores: Vec<_> = by_first_sibling.into_values().collect();
        for core in &mut cores {
            core.sort();
        }
        cores.sort();
        if cores.is_empty() {
            cores.push(vec![CoreId(0)]);
        }
        Self { cores }
    }

    /// One CPU of each physical core, highest first, so that the lowest is the last to be taken
    /// from the application.
    pub fn worker_cores(&self) -> Vec<CoreId> {
        self.cores.iter().rev().map(|core| core[0]).collect()
    }

    /// The allowed CPUs of the physical core that `cpu` belongs to, if `cpu` is allowed.
    pub fn siblings(&self, cpu: CoreId) -> Option<&[CoreId]> {
        let core = self.cores.iter().find(|core| core.contains(&cpu));
        core.map(Vec::as_slice)
    }
}

/// Every CPU that is running, whoever may use it.
pub(crate) fn online_cpus(sysfs: &Path) -> Option<Vec<CoreId>> {
    let cpus = read_cpus(&sysfs.join("devices/system/cpu/online"))?;
    Some(cpus.into_iter().map(CoreId).collect())
}

/// Sibling lists read like `0,64` or `2-3`, and start with their lowest CPU. `core_id` would not
/// do: it repeats from socket to socket.
fn first_sibling(sysfs: &Path, cpu: CoreId) -> Option<CoreId> {
    let folder = sysfs.join(format!("devices/system/cpu/cpu{cpu}/topology"));
    let list = fs::read_to_string(folder.join("core_cpus_list"))
        .or_else(|_| fs::read_to_string(folder.join("thread_siblings_list")))
        .ok()?;
    let first = list.trim().split([',', '-']).next()?;
    first.parse().ok().map(CoreId)
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;

    fn machine(cpus: usize, file: &str, siblings: impl Fn(usize) -> String) -> TempDir {
        let sysfs = TempDir::new().unwrap();
        for cpu in 0..cpus {
            let folder = sysfs
                .path()
                .join(format!("devices/system/cpu/cpu{cpu}/topology"));
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join(file), siblings(cpu) + "\n").unwrap();
            fs::write(folder.join("core_id"), (cpu % 2).to_string()).unwrap();
        }
        sysfs
    }

    fn workers(sysfs: &TempDir, allowed: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let topology = Topology::read(sysfs.path(), allowed.into_iter().map(CoreId));
        topology.worker_cores().iter().map(|core| core.0).collect()
    }

    fn adjacent_pairs(cpu: usize) -> String {
        format!("{}-{}", cpu & !1, cpu | 1)
    }

    #[test]
    fn smt_siblings_give_one_worker_core() {
        for file in ["core_cpus_list", "thread_siblings_list"] {
            assert_eq!(
                workers(&machine(8, file, adjacent_pairs), 0..8),
                [6, 4, 2, 0]
            );
        }
    }

    #[test]
    fn two_sockets_with_repeating_core_ids_stay_apart() {
        let sysfs = machine(8, "core_cpus_list", |cpu| {
            format!("{},{}", cpu % 4, cpu % 4 + 4)
        });
        assert_eq!(workers(&sysfs, 0..8), [3, 2, 1, 0]);
    }

    #[test]
    fn a_machine_of_128_cores_gives_128_workers() {
        let siblings = |cpu| format!("{},{}", cpu % 128, cpu % 128 + 128);
        let sysfs = machine(256, "core_cpus_list", siblings);
        assert_eq!(workers(&sysfs, 0..256), (0..128).rev().collect::<Vec<_>>());
    }

    #[test]
    fn gaps_in_the_allowed_set_keep_only_allowed_siblings() {
        let sysfs = machine(12, "core_cpus_list", adjacent_pairs);
        assert_eq!(workers(&sysfs, [1, 4, 5, 11]), [11, 4, 1]);
    }

    #[test]
    fn without_sysfs_every_cpu_is_a_core() {
        assert_eq!(workers(&TempDir::new().unwrap(), [0, 1, 5]), [5, 1, 0]);
    }
}
