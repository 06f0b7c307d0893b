//! A thread of an rt-app file: phases of runs, sleeps and timers.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use super::json::Member;
use super::member::Repeats;
use super::scheduling::{Scheduling, Settings};
use crate::workload::error::Fault;
use crate::workload::text::quoted;
use crate::workload::time::TimeUnit;

/// Events by which threads depend on each other.
const COUPLING: &[&str] = &[
    "lock", "unlock", "wait", "signal", "broad", "sync", "barrier", "suspend", "resume", "fork",
    "sem_",
];
/// Events that are measured in bytes.
const UNTIMED: &[&str] = &["mem", "iorun"];
/// Keys that begin like an event, but are none.
const NOT_EVENTS: &[&str] = &["membind_nodes"];
pub(super) const DEADLINE_POLICY: &str = "SCHED_DEADLINE";

pub(super) struct Thread {
    pub name: String,
    pub line: u64,
    pub instances: u64,
    pub delay: Duration,
    pub repeats: Repeats,
    /// Each takes some time, so that a loop over them always moves on.
    pub phases: Vec<Phase>,
    /// Its keys that are neither events nor settings.
    pub unknown_keys: BTreeSet<String>,
}

pub(super) struct Phase {
    pub repeats: Repeats,
    pub events: Vec<Event>,
    /// Whether its runs lie in a timer's period: its own, or that of another phase.
    pub paced: bool,
    /// The one core that it is confined to.
    pub cpu: Option<u32>,
    /// In the thread's first round, and in later ones, which inherit from its last phase.
    scheduling: [Scheduling; 2],
    settings: Settings,
}

#[derive(Clone, Copy)]
pub(super) enum Event {
    Run {
        work: Duration,
        line: u64,
    },
    Sleep(Duration),
    Timer(Timer),
    /// Gives up the rest of a reservation's period.
    Yield,
}

#[derive(Clone, Copy)]
pub(super) struct Timer {
    /// The same for every use of one `ref`.
    pub id: usize,
    /// Whether it is one timer for all threads, rather than one for each.
    pub shared: bool,
    pub period: Duration,
    /// Whether it keeps its grid after an overrun, rather than counting from there.
    pub absolute: bool,
}

/// What the threads of one file have in common.
#[derive(Default)]
pub(super) struct Reader<'a> {
    /// Whether SCHED_DEADLINE is the default policy.
    pub deadline_policy: bool,
    pub unused: BTreeSet<&'a str>,
    /// The line of the first phase that repeats for ever because its `loop` is 0.
    pub zero_loop: Option<u64>,
    timers: HashMap<Option<&'a str>, usize>,
}

impl<'a> Reader<'a> {
    pub fn thread(&mut self, object: &'a Member) -> Result<Thread, Fault> {
        let mut thread = Thread {
            name: object.key.clone(),
            line: object.line,
            instances: 1,
            delay: Duration::ZERO,
            repeats: Repeats::Forever,
            phases: Vec::new(),
            unknown_keys: BTreeSet::new(),
        };
        let has_phases = object.get("phases")?.map(Member::members).transpose()?;
        let has_phases = has_phases.is_some_and(|phases| !phases.is_empty());
        let mut own = Phase::on(None);
        own.settings.deadline_policy = Some(self.deadline_policy);
        let (mut phases, mut legacy_runtime) = (Vec::new(), None);
        for member in object.members()? {
            if member.key == "runtime" {
                legacy_runtime = member.positive_time()?;
            }
            match member.key.as_str() {
                "instance" => thread.instances = member.count()?,
                "delay" => thread.delay = member.time(TimeUnit::Us)?,
                "loop" if has_phases => thread.repeats = member.repeats()?,
                // The thread is then its own one phase.
                "loop" => thread.repeats = self.phase_repeats(member)?,
                "phases" => phases.extend(member.members()?),
                "runtime" if has_phases => {}
                _ => self.key(&mut thread, &mut own, member)?,
            }
        }
        // A thread's `runtime` is the old spelling of `dl-runtime`, and without phases an event too.
        if has_phases || own.settings.period.is_some() {
            own.settings.runtime = own.settings.runtime.or(legacy_runtime);
        }
        if !phases.is_empty() && !own.events.is_empty() {
            let cause = format!("{} has events beside its phases", quoted(&thread.name));
            return Err(Fault::at(thread.line, cause, "move them into a phase"));
        }
        for object in phases {
            let mut phase = Phase::on(own.cpu);
            for member in object.members()? {
                match member.key.as_str() {
                    "loop" => phase.repeats = self.phase_repeats(member)?,
                    _ => self.key(&mut thread, &mut phase, member)?,
                }
            }
            thread.phases.push(phase);
        }
        let initial = Scheduling::default().with(own.settings);
        if thread.phases.is_empty() {
            own.settings = Settings::default();
            thread.phases.push(own);
        }
        thread.prepare(initial);
        if !thread.phases.iter().any(Phase::is_reserved) {
            self.unused.extend(runtime_keys(object, has_phases));
        }
        Ok(thread)
    }

    /// rt-app counts a pass before it compares the count, so it never finds 0.
    fn phase_repeats(&mut self, member: &Member) -> Result<Repeats, Fault> {
        Ok(match member.repeats()? {
            Repeats::Times(0) => {
                self.zero_loop.get_or_insert(member.line);
                Repeats::Forever
            }
            repeats => repeats,
        })
    }

    fn key(
        &mut self,
        thread: &mut Thread,
        phase: &mut Phase,
        member: &'a Member,
    ) -> Result<(), Fault> {
        let (key, line) = (member.key.as_str(), member.line);
        let among = |prefixes: &[&str]| {
            !NOT_EVENTS.contains(&key) && prefixes.iter().any(|prefix| key.starts_with(prefix))
        };
        let Phase {
            events, settings, ..
        } = phase;
        let mut is_used = true;
        match key {
            "dl-deadline" | "deadline" => settings.deadline = member.positive_time()?,
            "dl-period" | "period" => settings.period = member.positive_time()?,
            "dl-runtime" => {
                let runtime = member.positive_time();
                is_used = runtime.is_ok();
                settings.runtime = runtime.ok().flatten();
            }
            "policy" => {
                is_used = member.text() == Some(DEADLINE_POLICY);
                settings.deadline_policy = Some(is_used);
            }
            "cpus" => {
                phase.cpu = member.only_cpu();
                is_used = phase.cpu.is_some();
            }
            _ if among(&["run"]) => {
                events.extend(
                    member
                        .positive_time()?
                        .map(|work| Event::Run { work, line }),
                );
            }
            _ if among(&["sleep"]) => events.extend(member.positive_time()?.map(Event::Sleep)),
            _ if among(&["timer"]) => events.extend(self.timer(member)?.map(Event::Timer)),
            _ if among(&["yield"]) => events.push(Event::Yield),
            _ if among(COUPLING) => {
                let cause = format!(
                    "the event {} makes {} depend on other threads, \
                     which independent jobs cannot express",
                    quoted(key),
                    quoted(&thread.name)
                );
                return Err(Fault::at(
                    line,
                    cause,
                    "use only run, sleep, timer and yield events",
                ));
            }
            _ if among(UNTIMED) => {
                let cause = format!("the event {} is measured in bytes, not time", quoted(key));
                return Err(Fault::at(
                    line,
                    cause,
                    "replace it with a run of the same length",
                ));
            }
            _ => {
                thread.unknown_keys.insert(key.into());
                is_used = false;
            }
        }
        if !is_used {
            self.unused.insert(key);
        }
        Ok(())
    }

    fn timer(&mut self, object: &'a Member) -> Result<Option<Timer>, Fault> {
        let (mut period, mut name, mut absolute) = (None, None, false);
        for member in object.members()? {
            match (member.key.as_str(), member.text()) {
                ("period", _) => period = Some(member),
                ("ref", Some(text)) => name = Some(text),
                ("mode", Some(mode @ ("absolute" | "relative"))) => absolute = mode == "absolute",
                (key, _) => drop(self.unused.insert(key)),
            }
        }
        let Some(period) = period else {
            let remedy = "add \"period\" in microseconds";
            return Err(Fault::at(object.line, "the timer has no period", remedy));
        };
        let next_id = self.timers.len();
        let id = *self.timers.entry(name).or_insert(next_id);
        Ok(period.positive_time()?.map(|period| Timer {
            id,
            shared: !name.is_some_and(|name| name.starts_with("unique")),
            period,
            absolute,
        }))
    }
}

/// The mode belongs to the timer: if one use of it says "absolute", that holds for all.
pub(super) fn keep_grids(threads: &mut [Thread]) {
    let identity = |thread: usize, timer: &Timer| (timer.id, (!timer.shared).then_some(thread));
    let mut absolute = HashSet::new();
    for (index, thread) in threads.iter().enumerate() {
        let timers = thread.timers().filter(|timer| timer.absolute);
        absolute.extend(timers.map(|timer| identity(index, &timer)));
    }
    for (index, thread) in threads.iter_mut().enumerate() {
        for event in thread.phases.iter_mut().flat_map(|phase| &mut phase.events) {
            if let Event::Timer(timer) = event {
                timer.absolute = absolute.contains(&identity(index, timer));
            }
        }
    }
}

/// The keys by which a thread or its phases state a reservation's runtime.
fn runtime_keys<'a>(thread: &'a Member, has_phases: bool) -> impl Iterator<Item = &'a str> {
    let inside = |object: &'a Member| object.members().unwrap_or_default();
    let phases = inside(thread)
        .iter()
        .filter(|member| member.key == "phases");
    let in_phases = phases.flat_map(inside).flat_map(inside);
    let legacy = inside(thread)
        .iter()
        .filter(move |it| has_phases && it.key == "runtime");
    let stated = inside(thread)
        .iter()
        .chain(in_phases)
        .filter(|it| it.key == "dl-runtime");
    stated.chain(legacy).map(|member| &*member.key)
}

impl Thread {
    pub fn is_endless(&self) -> bool {
        let mut loops = self.phases.iter().map(|phase| phase.repeats);
        loops.any(|repeats| repeats == Repeats::Forever || self.repeats == Repeats::Forever)
    }

    pub fn timers(&self) -> impl Iterator<Item = Timer> {
        let events = self.phases.iter().flat_map(|phase| &phase.events);
        events.filter_map(|event| match event {
            Event::Timer(timer) => Some(*timer),
            _ => None,
        })
    }

    /// Works out what holds in each phase, and drops the phases that take no time.
    fn prepare(&mut self, mut scheduling: Scheduling) {
        for round in 0..2 {
            for phase in &mut self.phases {
                scheduling = scheduling.with(phase.settings);
                phase.scheduling[round] = scheduling;
            }
        }
        let has_events = self.phases.iter().any(|phase| !phase.events.is_empty());
        let has_timer = self.timers().next().is_some();
        for phase in &mut self.phases {
            match phase.scheduling[0].reservation() {
                // A bare reservation is used in full.
                Some(terms) if !has_events => {
                    let (work, line) = (terms.runtime, self.line);
                    phase.events.push(Event::Run { work, line });
                }
                Some(_) => {}
                // With a core to itself, the thread has nobody to yield to.
                None => phase.events.retain(|event| !matches!(event, Event::Yield)),
            }
            let has = |test: fn(&Event) -> bool| phase.events.iter().any(test);
            phase.paced = has(|event| matches!(event, Event::Timer(_)))
                || (has_timer
                    && phase.repeats != Repeats::Forever
                    && !has(|event| matches!(event, Event::Sleep(_) | Event::Yield)));
        }
        self.phases.retain(|phase| !phase.events.is_empty());
    }
}

impl Phase {
    fn on(cpu: Option<u32>) -> Self {
        Self {
            repeats: Repeats::Times(1),
            events: Vec::new(),
            paced: false,
            cpu,
            scheduling: Default::default(),
            settings: Settings::default(),
        }
    }

    pub fn scheduling(&self, round: u64) -> Scheduling {
        self.scheduling[usize::from(round > 0)]
    }

    fn is_reserved(&self) -> bool {
        self.scheduling.iter().any(|it| it.reservation().is_some())
    }
}
