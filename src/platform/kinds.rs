//! Which cores are fast and which slow, on hybrid and big.LITTLE machines.

use std::cmp::Reverse;
use std::path::Path;

use super::sysfs::{read_cpus, read_number};
use super::topology::{CoreId, online_cpus};

/// Cores that run a job at about the same speed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CoreKind {
    /// `performance`, `efficiency`, or the kernel's figure, such as `capacity 1024`.
    pub name: String,
    /// Never empty.
    pub cpus: Vec<CoreId>,
}

/// Sorts `cpus` into kinds, fastest first. Each kind keeps the order given. Where the kernel tells
/// of no difference there is one kind.
pub fn core_kinds(sysfs: &Path, cpus: &[CoreId]) -> Vec<CoreKind> {
    let kinds = by_intel_lists(sysfs, cpus).or_else(|| match by_capacity(sysfs, cpus) {
        Some(kinds) if kinds.len() > 1 => Some(kinds),
        alike => by_highest_perf(sysfs, cpus).or(alike),
    });
    let mut kinds = kinds.unwrap_or_else(|| vec![kind("uniform", cpus, |_| true)]);
    kinds.retain(|kind| !kind.cpus.is_empty());
    kinds
}

fn kind(name: &str, cpus: &[CoreId], belongs: impl Fn(&CoreId) -> bool) -> CoreKind {
    CoreKind {
        name: name.to_owned(),
        cpus: cpus.iter().copied().filter(belongs).collect(),
    }
}

fn by_intel_lists(sysfs: &Path, cpus: &[CoreId]) -> Option<Vec<CoreKind>> {
    let fast = read_cpus(&sysfs.join("devices/cpu_core/cpus"))?;
    let slow = read_cpus(&sysfs.join("devices/cpu_atom/cpus"))?;
    let is_fast = |cpu: &CoreId| fast.contains(&cpu.0);
    let is_slow = |cpu: &CoreId| !is_fast(cpu) && slow.contains(&cpu.0);
    Some(vec![
        kind("performance", cpus, is_fast),
        kind("efficiency", cpus, is_slow),
        kind("other", cpus, |cpu| !is_fast(cpu) && !is_slow(cpu)),
    ])
}

fn by_capacity(sysfs: &Path, cpus: &[CoreId]) -> Option<Vec<CoreKind>> {
    let read = |cpu: &CoreId| {
        let file = sysfs.join(format!("devices/system/cpu/cpu{cpu}/cpu_capacity"));
        Some((read_number(&file)?, *cpu))
    };
    let mut rest: Vec<_> = cpus.iter().map(read).collect::<Option<_>>()?;
    rest.sort_by_key(|(capacity, _)| Reverse(*capacity));
    let mut kinds = Vec::new();
    while let Some(&(top, _)) = rest.first() {
        // Cores of one design differ by a few percent in their highest frequency.
        let alike = rest.partition_point(|(capacity, _)| *capacity >= top - top / 10);
        let members: Vec<_> = rest.drain(..alike).map(|(_, cpu)| cpu).collect();
        let name = format!("capacity {top}");
        kinds.push(kind(&name, cpus, |cpu| members.contains(cpu)));
    }
    Some(kinds)
}

/// AMD's compact cores can have the capacity of its full ones, and differ only in this figure.
fn by_highest_perf(sysfs: &Path, cpus: &[CoreId]) -> Option<Vec<CoreKind>> {
    let read = |cpu: &CoreId| {
        let file = format!("devices/system/cpu/cpu{cpu}/acpi_cppc/highest_perf");
        Some((read_number(&sysfs.join(file))?, *cpu))
    };
    // The firmware also ranks cores of one design by it, in small steps that add up to a third. So
    // only a leap parts two kinds.
    let split = |mut figures: Vec<(u64, CoreId)>| {
        figures.sort_by_key(|(figure, _)| Reverse(*figure));
        let runs = figures.chunk_by(|(upper, _), (lower, _)| *lower >= upper - upper / 5);
        let kinds = runs.map(|run| {
            let name = format!("highest_perf {}", run[0].0);
            kind(&name, cpus, |cpu| run.iter().any(|(_, it)| it == cpu))
        });
        Some(Vec::from_iter(kinds)).filter(|kinds| kinds.len() > 1)
    };
    let mut figures: Vec<_> = cpus.iter().map(read).collect::<Option<_>>()?;
    // A reading interrupts its core, so the others are asked only if they could fill a gap.
    split(figures.clone())?;
    let others = online_cpus(sysfs).unwrap_or_default().into_iter();
    figures.extend((others.filter(|cpu| !cpus.contains(cpu))).filter_map(|cpu| read(&cpu)));
    split(figures)
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;
    use crate::platform::sysfs::write;

    fn kinds(sysfs: &TempDir, cpus: &[usize]) -> Vec<String> {
        let cpus: Vec<_> = cpus.iter().copied().map(CoreId).collect();
        let describe = |kind: &CoreKind| {
            let cpus: Vec<_> = kind.cpus.iter().map(|cpu| cpu.0).collect();
            format!("{} {cpus:?}", kind.name)
        };
        let kinds = core_kinds(sysfs.path(), &cpus);
        kinds.iter().map(describe).collect()
    }

    fn with_capacities(capacities: &[u64]) -> TempDir {
        let sysfs = TempDir::new().unwrap();
        for (cpu, capacity) in capacities.iter().enumerate() {
            let folder = format!("devices/system/cpu/cpu{cpu}");
            write(&sysfs, &folder, &[("cpu_capacity", capacity)]);
        }
        sysfs
    }

    #[test]
    fn an_intel_hybrid_goes_by_its_lists_whatever_the_capacities_say() {
        let sysfs = with_capacities(&[1024; 8]);
        write(&sysfs, "devices/cpu_core", &[("cpus", &"0-3")]);
        write(&sysfs, "devices/cpu_atom", &[("cpus", &"4-6")]);
        assert_eq!(
            kinds(&sysfs, &[7, 5, 4, 2, 0]),
            ["performance [2, 0]", "efficiency [5, 4]", "other [7]"]
        );
        assert_eq!(kinds(&sysfs, &[5, 4]), ["efficiency [5, 4]"]);
    }

    #[test]
    fn capacities_within_a_tenth_are_one_kind() {
        let sysfs = with_capacities(&[530, 530, 1024, 1002]);
        assert_eq!(
            kinds(&sysfs, &[3, 2, 1, 0]),
            ["capacity 1024 [3, 2]", "capacity 530 [1, 0]"]
        );
    }

    fn with_highest_perfs(figures: &[u64]) -> TempDir {
        let sysfs = with_capacities(&vec![1024; figures.len()]);
        let online = format!("0-{}", figures.len() - 1);
        write(&sysfs, "devices/system/cpu", &[("online", &online)]);
        for (cpu, figure) in figures.iter().enumerate() {
            let folder = format!("devices/system/cpu/cpu{cpu}/acpi_cppc");
            write(&sysfs, &folder, &[("highest_perf", figure)]);
        }
        sysfs
    }

    #[test]
    fn zen_5_and_zen_5c_are_two_kinds_though_their_capacities_are_equal() {
        let sysfs = with_highest_perfs(&[208, 202, 196, 125, 125, 125]);
        assert_eq!(
            kinds(&sysfs, &[5, 4, 3, 2, 1, 0]),
            ["highest_perf 208 [2, 1, 0]", "highest_perf 125 [5, 4, 3]"]
        );
    }

    #[test]
    fn ranked_cores_of_one_design_are_one_kind_even_the_best_beside_the_worst() {
        let sysfs = with_highest_perfs(&Vec::from_iter((166..=236).step_by(5)));
        assert_eq!(kinds(&sysfs, &Vec::from_iter(0..15)).len(), 1);
        assert_eq!(kinds(&sysfs, &[14, 0]), ["capacity 1024 [14, 0]"]);
    }

    #[test]
    fn a_core_of_unknown_capacity_leaves_one_kind() {
        let sysfs = with_capacities(&[530, 1024]);
        assert_eq!(kinds(&sysfs, &[2, 1, 0]), ["uniform [2, 1, 0]"]);
    }
}
