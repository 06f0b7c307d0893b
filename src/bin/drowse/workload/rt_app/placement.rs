//! Names the instances of each thread, and gives them their streams.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use super::thread::{Phase, Thread};
use crate::workload::error::Fault;
use crate::workload::limits::MAX_STREAMS;
use crate::workload::names::Streams;

/// One running copy of a thread.
pub(super) struct Instance<'a> {
    pub thread: &'a Thread,
    pub name: Arc<str>,
    /// The stream of each core that it is confined to, and under `None` that of its other phases.
    streams: BTreeMap<Option<u32>, usize>,
}

impl Instance<'_> {
    pub fn stream(&self, phase: &Phase) -> usize {
        self.streams[&phase.cpu]
    }
}

/// Threads that are confined to the same core share a stream. Any other has one of its own.
pub(super) fn place(threads: &[Thread]) -> Result<(Vec<Instance<'_>>, Vec<String>), Fault> {
    let cpus = |thread: &Thread| BTreeSet::from_iter(thread.phases.iter().map(|it| it.cpu));
    let (mut users, mut total) = (BTreeMap::<u32, u64>::new(), 0u64);
    for thread in threads {
        total = total.saturating_add(thread.instances);
        if total > MAX_STREAMS as u64 {
            let cause = format!("there are more than {MAX_STREAMS} threads, the limit");
            return Err(Fault::at(
                thread.line,
                cause,
                "put the work into fewer threads",
            ));
        }
        for cpu in cpus(thread).into_iter().flatten() {
            *users.entry(cpu).or_default() += thread.instances;
        }
    }
    let core_name = |cpu: u32| (users[&cpu] > 1).then(|| format!("cpu {cpu}"));
    let mut taken: HashSet<_> = users.keys().copied().filter_map(core_name).collect();
    let (mut instances, mut streams) = (Vec::new(), Streams::default());
    for thread in threads {
        let mut numbered = (0..).map(|number| format!("{}-{number}", thread.name));
        let cpus = cpus(thread);
        for _ in 0..thread.instances {
            // Keys may repeat, and each repeat is a thread of its own.
            let plain = (thread.instances == 1).then(|| thread.name.clone());
            let mut names = plain.into_iter().chain(&mut numbered);
            let name = names
                .find(|name| taken.insert(name.clone()))
                .expect("numbers never end");
            let stream_of = |&cpu: &Option<u32>| {
                let core = cpu.and_then(core_name);
                Ok((
                    cpu,
                    streams.index(core.as_ref().unwrap_or(&name), thread.line)?,
                ))
            };
            instances.push(Instance {
                thread,
                streams: cpus.iter().map(stream_of).collect::<Result<_, _>>()?,
                name: name.into(),
            });
        }
    }
    Ok((instances, streams.into_names()))
}
