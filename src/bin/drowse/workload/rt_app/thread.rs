//! A thread of an rt-app file: phases of runs, sleeps and timers.

use std::time::Duration;

use super::json::{Member, Value};
use crate::workload::number::{self, DecimalMark};
use crate::workload::time::Unit;
use crate::workload::{Fault, TimeUnit, quoted};

/// Keys that say where and at what priority a thread runs, which is the executor's to decide.
const PLACEMENT: &[&str] = &[
    "policy",
    "priority",
    "cpus",
    "dl-runtime",
    "util_min",
    "util_max",
    "taskgroup",
    "membind_nodes",
    "nodes_membind",
];
/// Events by which threads depend on each other.
const COUPLING: &[&str] = &[
    "lock", "unlock", "wait", "signal", "broad", "sync", "barrier", "suspend", "resume", "fork",
    "yield", "sem_",
];
/// Events that are measured in bytes.
const UNTIMED: &[&str] = &["mem", "iorun"];

pub(super) struct Thread {
    pub name: String,
    pub line: u64,
    pub instances: u64,
    pub delay: Duration,
    pub repeats: Repeats,
    /// Each takes some time, so that a loop over them always moves on.
    pub phases: Vec<Phase>,
    /// The names that [`Event::Timer`] counts into.
    pub timers: Vec<String>,
}

pub(super) struct Phase {
    pub repeats: Repeats,
    pub events: Vec<Event>,
    /// `dl-deadline`
    pub deadline: Option<Duration>,
    /// `dl-period`
    pub period: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeats {
    Times(u64),
    Forever,
}

#[derive(Clone, Copy)]
pub(super) enum Event {
    Run { work: Duration, line: u64 },
    Sleep(Duration),
    Timer { timer: usize, period: Duration },
}

impl Thread {
    /// Adds the keys that it has no use for to `unused`.
    pub fn read<'a>(object: &'a Member, unused: &mut Vec<&'a str>) -> Result<Self, Fault> {
        let mut thread = Self {
            name: object.key.clone(),
            line: object.line,
            instances: 1,
            delay: Duration::ZERO,
            repeats: Repeats::Forever,
            phases: Vec::new(),
            timers: Vec::new(),
        };
        let mut own = Phase::with_deadlines(None, None);
        let mut phases = Vec::new();
        for member in object.members()? {
            match member.key.as_str() {
                "instance" => thread.instances = member.count()?,
                "delay" => thread.delay = member.time(TimeUnit::Us)?,
                "loop" => thread.repeats = member.repeats()?,
                "phases" => phases.extend(member.members()?),
                _ => thread.read_key(&mut own, member, unused)?,
            }
        }
        if !phases.is_empty() && !own.events.is_empty() {
            let cause = format!("{} has events beside its phases", quoted(&thread.name));
            return Err(Fault::at(thread.line, cause, "move them into a phase"));
        }
        // Scheduling parameters hold until a later phase changes them.
        let (mut deadline, mut period) = (own.deadline, own.period);
        thread.phases.push(own);
        for object in phases {
            let mut phase = Phase::with_deadlines(deadline, period);
            for member in object.members()? {
                match member.key.as_str() {
                    "loop" => phase.repeats = member.repeats()?,
                    _ => thread.read_key(&mut phase, member, unused)?,
                }
            }
            (deadline, period) = (phase.deadline, phase.period);
            thread.phases.push(phase);
        }
        thread
            .phases
            .retain(|phase| !phase.events.is_empty() && phase.repeats != Repeats::Times(0));
        Ok(thread)
    }

    pub fn is_endless(&self) -> bool {
        let mut loops = self.phases.iter().map(|phase| phase.repeats);
        loops.any(|repeats| repeats == Repeats::Forever || self.repeats == Repeats::Forever)
    }

    fn read_key<'a>(
        &mut self,
        phase: &mut Phase,
        member: &'a Member,
        unused: &mut Vec<&'a str>,
    ) -> Result<(), Fault> {
        let (key, line) = (member.key.as_str(), member.line);
        let among = |prefixes: &[&str]| prefixes.iter().any(|prefix| key.starts_with(prefix));
        // rt-app gives zero the meaning of "none".
        let time = || Ok(Some(member.time(TimeUnit::Us)?).filter(|time| !time.is_zero()));
        match key {
            "dl-deadline" | "deadline" => phase.deadline = time()?,
            "dl-period" | "period" => phase.period = time()?,
            _ if PLACEMENT.contains(&key) => unused.push(key),
            _ if among(&["run"]) => phase
                .events
                .extend(time()?.map(|work| Event::Run { work, line })),
            _ if among(&["sleep"]) => phase.events.extend(time()?.map(Event::Sleep)),
            _ if among(&["timer"]) => phase.events.extend(self.read_timer(member)?),
            _ if among(COUPLING) => {
                let cause = format!(
                    "the event {} makes {} depend on other threads, \
                     which independent jobs cannot express",
                    quoted(key),
                    quoted(&self.name)
                );
                return Err(Fault::at(
                    line,
                    cause,
                    "use only run, sleep and timer events",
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
            _ => unused.push(key),
        }
        Ok(())
    }

    fn read_timer(&mut self, object: &Member) -> Result<Option<Event>, Fault> {
        let Some(period) = object.get("period")? else {
            let remedy = "add \"period\" in microseconds";
            return Err(Fault::at(object.line, "the timer has no period", remedy));
        };
        let period = period.time(TimeUnit::Us)?;
        if period.is_zero() {
            return Ok(None);
        }
        let name = match object.get("ref")?.map(|member| &member.value) {
            Some(Value::String(name)) => name,
            _ => "unique",
        };
        let timer = self
            .timers
            .iter()
            .position(|known| known == name)
            .unwrap_or_else(|| {
                self.timers.push(name.to_owned());
                self.timers.len() - 1
            });
        Ok(Some(Event::Timer { timer, period }))
    }
}

impl Phase {
    fn with_deadlines(deadline: Option<Duration>, period: Option<Duration>) -> Self {
        Self {
            repeats: Repeats::Times(1),
            events: Vec::new(),
            deadline,
            period,
        }
    }
}

impl<'a> Member<'a> {
    pub fn members(&self) -> Result<&[Member<'a>], Fault> {
        match &self.value {
            Value::Object(members) => Ok(members),
            _ => Err(self.is_not("an object", "put its content in braces")),
        }
    }

    pub fn get(&self, key: &str) -> Result<Option<&Member<'a>>, Fault> {
        Ok(self.members()?.iter().rfind(|member| member.key == key))
    }

    pub fn time(&self, unit: TimeUnit) -> Result<Duration, Fault> {
        let number = number::split(self.word()).filter(|(_, rest)| rest.is_empty());
        let value = number.and_then(|(reading, _)| reading.with(DecimalMark::Point));
        let time = value.and_then(|value| Unit::Time(unit).duration(value));
        time.ok_or_else(|| self.is_not("a time from 0 to 10 years", "write a plain number"))
    }

    /// Whether it is -1, which stands for no limit.
    pub fn is_unlimited(&self) -> bool {
        self.whole_number() == "-1"
    }

    fn count(&self) -> Result<u64, Fault> {
        let count = self.whole_number().parse();
        count.map_err(|_| self.is_not("a count", "write a whole number"))
    }

    fn repeats(&self) -> Result<Repeats, Fault> {
        match self.is_unlimited() {
            true => Ok(Repeats::Forever),
            false => self.count().map(Repeats::Times),
        }
    }

    fn whole_number(&self) -> &str {
        self.word().strip_suffix(".0").unwrap_or(self.word())
    }

    fn word(&self) -> &str {
        match self.value {
            Value::Word(word) => word,
            _ => "",
        }
    }

    fn is_not(&self, wanted: &str, remedy: &str) -> Fault {
        Fault::at(
            self.line,
            format!("{} is not {wanted}", quoted(&self.key)),
            remedy,
        )
    }
}
