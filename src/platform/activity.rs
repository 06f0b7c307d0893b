//! What `/proc` counts of each CPU and each process. Without it, everything here is empty.
//!
//! `root` is `/`, except in tests.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

use super::CoreId;
use super::sysfs::read_text;

/// The unit of the times in `/proc`, whatever the kernel's own tick is.
pub const TICK: Duration = Duration::from_millis(10);

/// How a CPU has spent its time since boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CpuTimes {
    /// With nothing to run.
    pub idle: Duration,
    /// In interrupt handlers, which belong to no process.
    pub handlers: Duration,
    /// Ready to run, while a hypervisor ran something else.
    pub stolen: Duration,
}

/// A running process.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Process {
    /// What it calls itself, which may be any text.
    pub name: String,
    /// Of all its threads, exited ones included.
    pub cpu: Duration,
}

/// The times of each online CPU.
pub fn cpu_times(root: &Path) -> BTreeMap<CoreId, CpuTimes> {
    let read = |line: &str| {
        let mut words = line.split_whitespace();
        let cpu = words.next()?.strip_prefix("cpu")?.parse().ok()?;
        let times: Vec<_> = words.map_while(ticks).collect();
        let [_, _, _, idle, io_wait, hard, soft, stolen, ..] = times[..] else {
            return None;
        };
        let times = CpuTimes {
            idle: idle + io_wait,
            handlers: hard + soft,
            stolen,
        };
        Some((CoreId(cpu), times))
    };
    let text = read_text(&root.join("proc/stat")).unwrap_or_default();
    text.lines().filter_map(read).collect()
}

/// The interrupts that each online CPU has taken. The counts wrap around, as the kernel's do.
pub fn interrupts(root: &Path) -> BTreeMap<CoreId, u32> {
    let text = read_text(&root.join("proc/interrupts")).unwrap_or_default();
    let mut lines = text.lines();
    let headings = lines.next().unwrap_or_default().split_whitespace();
    let cpus = headings.map_while(|word| word.strip_prefix("CPU")?.parse().ok());
    let mut totals: Vec<_> = cpus.map(|cpu| (CoreId(cpu), 0u32)).collect();
    for (source, counts) in lines.filter_map(|line| line.split_once(':')) {
        let counts = counts.split_whitespace().map_while(|it| it.parse().ok());
        let counts: Vec<u32> = counts.collect();
        // A short row is for the whole machine. A TLB shootdown also counts as a function call.
        if counts.len() >= totals.len() && source.trim() != "TLB" {
            for ((_, total), count) in totals.iter_mut().zip(counts) {
                *total = total.wrapping_add(count);
            }
        }
    }
    totals.into_iter().collect()
}

/// The process that asks.
pub fn own_process(root: &Path) -> Option<Process> {
    process(&root.join("proc/self"))
}

/// All others that it may see, by their ids.
pub fn other_processes(root: &Path) -> BTreeMap<u32, Process> {
    let entries = fs::read_dir(root.join("proc")).into_iter().flatten();
    let read = |entry: fs::DirEntry| {
        let id = entry.file_name().to_str()?.parse().ok();
        let id = id.filter(|id| *id != std::process::id())?;
        Some((id, process(&entry.path())?))
    };
    entries.flatten().filter_map(read).collect()
}

fn process(folder: &Path) -> Option<Process> {
    let bytes = fs::read(folder.join("stat")).ok()?;
    let text = String::from_utf8_lossy(&bytes);
    // The name may hold spaces and brackets of its own.
    let (name, fields) = text.split_once('(')?.1.rsplit_once(')')?;
    let mut times = fields.split_whitespace().skip(11).map(ticks);
    let (user, system) = (times.next()??, times.next()??);
    Some(Process {
        name: name.into(),
        cpu: user + system,
    })
}

fn ticks(word: &str) -> Option<Duration> {
    let millis = word
        .parse::<u64>()
        .ok()?
        .checked_mul(TICK.as_millis() as u64);
    millis.map(Duration::from_millis)
}
