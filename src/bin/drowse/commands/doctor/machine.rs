//! The kernel and the cores, as the system describes them.

use std::collections::BTreeMap;
use std::path::Path;

use drowse::__command::kernel::{self, Kernel};
use drowse::__command::{CoreId, Topology, core_kinds};

#[derive(serde::Serialize)]
pub struct Machine {
    kernel: Option<Kernel>,
    /// Each physical core's allowed CPUs.
    cores: Vec<Vec<usize>>,
    /// `None` where the system does not say.
    isolated_cpus: Option<Vec<usize>>,
    /// Fastest first.
    core_kinds: Vec<Group>,
    /// Empty without a cpufreq driver.
    governors: Vec<Group>,
    /// One CPU of each physical core that is allowed or isolated.
    #[serde(skip)]
    measurable: Vec<usize>,
}

#[derive(serde::Serialize)]
struct Group {
    name: String,
    cpus: Vec<usize>,
}

impl Machine {
    /// `root` is `/`, except in tests.
    pub fn read(root: &Path, allowed: &Topology) -> Self {
        let sysfs = root.join("sys");
        let isolated = kernel::isolated_cpus(&sysfs);
        let both = allowed.cores.iter().chain(&isolated).flatten();
        let mut cpus: Vec<_> = both.copied().collect();
        cpus.sort();
        cpus.dedup();

        let mut governors = BTreeMap::<_, Vec<_>>::new();
        for &cpu in &cpus {
            if let Some(name) = kernel::governor(&sysfs, cpu) {
                governors.entry(name).or_default().push(cpu);
            }
        }
        let group = |(name, cpus): (String, Vec<CoreId>)| Group {
            name,
            cpus: numbers(&cpus),
        };
        let kinds = core_kinds(&sysfs, &cpus).into_iter();
        let apart = isolated.as_deref().unwrap_or_default().iter().copied();
        let apart = apart.filter(|cpu| allowed.siblings(*cpu).is_none());
        let mut measurable = allowed.worker_cores();
        if apart.clone().next().is_some() {
            measurable.extend(Topology::read(&sysfs, apart).worker_cores());
        }
        measurable.sort();
        Self {
            kernel: Kernel::read(root),
            cores: allowed.cores.iter().map(|core| numbers(core)).collect(),
            isolated_cpus: isolated.as_deref().map(numbers),
            core_kinds: kinds.map(|kind| group((kind.name, kind.cpus))).collect(),
            governors: governors.into_iter().map(group).collect(),
            measurable: numbers(&measurable),
        }
    }

    pub fn measurable(&self) -> &[usize] {
        &self.measurable
    }

    pub fn is_isolated(&self, cpu: usize) -> bool {
        self.isolated_cpus.iter().flatten().any(|it| *it == cpu)
    }

    /// Labels and facts. What the system does not say is left out.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let facts = [
            ("Kernel", self.kernel.as_ref().map(describe_kernel)),
            ("Cores", Some(self.describe_cores())),
            ("Core kinds", self.describe_kinds()),
            ("Isolated", self.describe_isolated()),
            ("Governor", self.describe_governors()),
        ];
        let known = |(label, fact): (_, Option<String>)| Some((label, fact?));
        facts.into_iter().filter_map(known).collect()
    }

    fn describe_cores(&self) -> String {
        let siblings = |cpus: &Vec<usize>| {
            let cpus: Vec<_> = cpus.iter().map(usize::to_string).collect();
            cpus.join("+")
        };
        let count = self.cores.len();
        let mut text = if self.cores.iter().any(|core| core.len() > 1) {
            let cores: Vec<_> = self.cores.iter().map(siblings).collect();
            let cores = cores.join(", ");
            format!("{count} allowed: {cores} (SMT siblings are joined by +)")
        } else {
            let cores = ranges(&self.cores.concat());
            format!("{count} allowed: {cores} (no SMT siblings among them)")
        };
        if count == 1 {
            text += ". With one core no job can be delayed, so the policy is always eager";
        }
        text
    }

    fn describe_kinds(&self) -> Option<String> {
        if self.core_kinds.len() < 2 {
            return self.kernel.as_ref().map(|_| "all alike".into());
        }
        Some(format!(
            "{}. One kind is used up before the next; measure budgets on the slowest that you use",
            listed(&self.core_kinds)
        ))
    }

    fn describe_isolated(&self) -> Option<String> {
        Some(match self.isolated_cpus.as_deref()? {
            [] => "none".into(),
            cpus => format!("{}; to use them, name them with --cores", ranges(cpus)),
        })
    }

    fn describe_governors(&self) -> Option<String> {
        let mut text = match &self.governors[..] {
            [] => return (self.kernel.as_ref()).map(|_| "none shown: no cpufreq driver".into()),
            [only] => only.name.clone(),
            several => listed(several),
        };
        if self.governors.iter().any(|it| it.name != "performance") {
            text += ". A core may be slow just after it wakes, so measure budgets under drowse";
        }
        Some(text)
    }
}

fn describe_kernel(kernel: &Kernel) -> String {
    let preemption = if kernel.preempt_rt {
        "with PREEMPT_RT"
    } else {
        "without PREEMPT_RT, so the kernel's own work can delay a wake-up"
    };
    format!("Linux {}, {preemption}", kernel.release)
}

fn numbers(cpus: &[CoreId]) -> Vec<usize> {
    cpus.iter().map(|cpu| cpu.0).collect()
}

fn listed(groups: &[Group]) -> String {
    let entry = |group: &Group| format!("{} on {}", group.name, ranges(&group.cpus));
    groups.iter().map(entry).collect::<Vec<_>>().join("; ")
}

/// Ascending numbers, as in `0-3, 8`.
fn ranges(cpus: &[usize]) -> String {
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs = cpus.chunk_by(|a, b| a + 1 == *b);
    runs.map(range).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::made_up::tree;

    fn read(files: &[(&str, &str, &str)], allowed: &[usize]) -> Machine {
        let root = tree(files);
        let allowed = allowed.iter().copied().map(CoreId);
        let topology = Topology::read(&root.path().join("sys"), allowed);
        Machine::read(root.path(), &topology)
    }

    #[test]
    fn a_hybrid_with_isolated_cores_is_described_and_measured_whole() {
        let cpu = |number, folder| format!("sys/devices/system/cpu/cpu{number}/{folder}");
        let machine = read(
            &[
                ("proc/sys/kernel", "osrelease", "6.12.9"),
                ("proc/sys/kernel", "version", "#1 SMP PREEMPT_RT"),
                ("sys/devices/cpu_core", "cpus", "0-3"),
                ("sys/devices/cpu_atom", "cpus", "4-5"),
                ("sys/devices/system/cpu", "isolated", "2-3,5"),
                (&cpu(1, "topology"), "core_cpus_list", "0-1"),
                (&cpu(3, "topology"), "core_cpus_list", "2-3"),
                (&cpu(0, "cpufreq"), "scaling_governor", "powersave"),
                (&cpu(2, "cpufreq"), "scaling_governor", "performance"),
            ],
            &[0, 1, 4],
        );
        assert_eq!(machine.measurable(), [0, 2, 4, 5]);
        let starts = [
            "Linux 6.12.9, with PREEMPT_RT",
            "2 allowed: 0+1, 4 ",
            "performance on 0-3; efficiency on 4-5.",
            "2-3, 5;",
            "performance on 2; powersave on 0.",
        ];
        let facts = machine.describe();
        assert_eq!(facts.len(), starts.len());
        for ((_, fact), start) in facts.iter().zip(starts) {
            assert!(fact.starts_with(start), "{fact}");
        }
    }

    #[test]
    fn off_linux_only_the_cores_are_told() {
        let machine = read(&[], &[0, 1]);
        let labels: Vec<_> = machine.describe().iter().map(|fact| fact.0).collect();
        assert_eq!(labels, ["Cores"]);
        let json = serde_json::to_value(&machine).unwrap();
        assert!(json["kernel"].is_null() && json["isolated_cpus"].is_null());
    }
}
