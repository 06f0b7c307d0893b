//! A server on the virtual machine: a future for each socket, the engine's reactor, and the peers.
//!
//! It plays the runtime's part and the kernel's. The journal hears when each event really came, so the
//! checker holds its poll to a deadline that counts from then, whatever the reactor believes.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::io;
use std::os::fd::RawFd;

use crate::engine::{
    ClassId, DescriptorWait, Direction, Directions, Due, Entered, Findings, Interest, Key, Label,
    Look, Outbox, Reactor, Readiness, Sets, TaskId, Tolerance, Volume, Waiter, Wake, Wakes,
};
use crate::report::{PowerModel, Report};
use crate::schedule::{JobId, Span, Time};
use crate::sim::machine::driver::Machine;
use crate::sim::machine::journal::{Fact, Journal};
use crate::sim::machine::script::{Command, Runs, Script, Waking};
use crate::sim::machine::tests::checker::{self, Complaints};
use crate::sim::machine::tests::kinds::label;
use crate::sim::machine::tests::scenario::Scenario;
use crate::sim::machine::tests::staging::{at, honest};
use crate::sim::machine::tests::units::{ms, us};
use crate::sim::machine::world::World;

/// From our answer to a client's next request, or from our read to a blocked writer's next line.
const TURNAROUND: Span = us(100);
const MOST_EVENTS: usize = 64;
/// The kind that the checker knows looks as.
const LOOK_KIND: usize = 0;

/// What is at the other end of a socket. Each has a list of times at which it wants to send.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Peer {
    /// It sends on time, and gets no answer.
    Sensor,
    /// It sends on time, and does not wait for its answers.
    Pinger,
    /// It waits for each answer before it sends again.
    Client,
    /// It gets no answer, and is blocked while so many messages are unread.
    Writer { buffer: usize },
}

impl Peer {
    fn is_answered(self) -> bool {
        matches!(self, Self::Pinger | Self::Client)
    }

    fn most_unread(self) -> usize {
        match self {
            Self::Sensor | Self::Pinger => usize::MAX,
            Self::Client => 1,
            Self::Writer { buffer } => buffer,
        }
    }
}

struct Message {
    wanted_at: Time,
    sent_at: Time,
}

struct Socket {
    peer: Peer,
    poll: Script,
    task: TaskId,
    job: JobId,
    key: Key,
    /// When the peer wants to send each message that it has not sent yet.
    unsent: VecDeque<Time>,
    unread: Vec<Message>,
    /// From when each message was wanted to when it was read.
    responses: Vec<Span>,
}

/// The kernel's sets. A socket's number is its descriptor.
#[derive(Default)]
struct Kernel {
    classes: HashMap<usize, ClassId>,
    /// The sockets that have had a message since they were last reported or read.
    ready: BTreeSet<usize>,
}

impl Kernel {
    fn ready_in(&self, class: ClassId) -> impl Iterator<Item = usize> {
        let ready = self.ready.iter().copied();
        ready.filter(move |socket| self.classes.get(socket) == Some(&class))
    }
}

impl Sets for Kernel {
    fn change(
        &mut self,
        raw: RawFd,
        _: Key,
        from: Option<Interest>,
        to: Option<Interest>,
    ) -> io::Result<()> {
        let before = match to {
            Some(to) => self.classes.insert(raw as usize, to.class),
            None => self.classes.remove(&(raw as usize)),
        };
        assert_eq!(before, from.map(|interest| interest.class));
        Ok(())
    }
}

/// The number of the socket whose future waits.
struct Reader(usize);

impl Waiter for Reader {
    fn replaces(&self, _older: &Self) -> bool {
        true
    }

    fn may_be_abandoned(&self) -> bool {
        false
    }
}

impl Outbox<Reader> for Vec<(Reader, Wake)> {
    fn wake(&mut self, reader: Reader, wake: Wake) {
        self.push((reader, wake));
    }

    fn withdraw(&mut self, _reader: Reader) {}
}

pub struct Server {
    scenario: Scenario,
    machine: Machine,
    reactor: Reactor<Reader>,
    kernel: Kernel,
    sockets: Vec<Socket>,
    /// When each peer next sends, and its socket.
    sends: BTreeSet<(Time, usize)>,
    planned_looks: HashMap<JobId, Look>,
    facts_seen: usize,
    /// Here the watcher does all the listening.
    watcher_wakeups: u64,
}

impl Server {
    pub fn new(scenario: Scenario) -> Self {
        let config = scenario.config;
        let mut world = World::new(config, scenario.hardware.clone(), None, 1).unwrap();
        world.journal = Journal::kept();
        let mut reactor = Reactor::new(config.settings.break_even);
        reactor.handle_thread_start();
        Self {
            scenario,
            machine: Machine::new(world, config.levels.is_some()),
            reactor,
            kernel: Kernel::default(),
            sockets: Vec::new(),
            sends: BTreeSet::new(),
            planned_looks: HashMap::new(),
            facts_seen: 0,
            watcher_wakeups: 0,
        }
    }

    /// Opens a socket, whose future's polls follow the script. Returns its number.
    pub fn open(&mut self, poll: Script, peer: Peer, times: impl Iterator<Item = Time>) -> usize {
        let runs = Runs::Polls {
            count: u64::MAX,
            gap: Span::HORIZON,
            by: Waking::AfterPoll,
        };
        self.command(Command::Task(poll, None, runs));
        let (task, work) = self.machine.world().tasks[0];
        let number = self.sockets.len();
        self.sockets.push(Socket {
            peer,
            poll,
            task,
            job: work.id,
            key: self.reactor.add(number as RawFd),
            unsent: times.collect(),
            unread: Vec::new(),
            responses: Vec::new(),
        });
        self.schedule_send(number, Time::ZERO);
        number
    }

    /// Gives the machine a command now.
    pub fn command(&mut self, command: Command) {
        let now = self.now().max(at(Span::ZERO));
        self.run_until(now);
        self.machine.command(now, command);
    }

    pub fn run_until(&mut self, end: Time) {
        loop {
            self.follow_journal();
            let next_send = self.sends.first().map(|(time, _)| *time);
            let until = next_send.map_or(end, |time| time.min(end));
            if self.machine.run_one(until) {
                continue;
            }
            self.machine.world().now = self.now().max(until);
            if next_send.is_none_or(|time| time > end) {
                return;
            }
            let (_, socket) = self.sends.pop_first().unwrap();
            self.send(socket);
        }
    }

    /// How often any thread wakes between two times, of which the first must not have passed.
    pub fn wakeups_between(&mut self, from: Span, to: Span) -> u64 {
        self.run_until(at(from));
        let before = self.wakeups();
        self.run_until(at(to));
        self.wakeups() - before
    }

    pub fn margin(&mut self) -> Option<Span> {
        self.machine.world().engine.view().delay_margin()
    }

    pub fn responses(&self, socket: usize) -> &[Span] {
        &self.sockets[socket].responses
    }

    pub fn longest_response(&self) -> Span {
        let all = self.sockets.iter().flat_map(|socket| &socket.responses);
        all.copied().max().unwrap()
    }

    /// Shuts down, and has the checker judge the run. Returns the report, and how many polls ended more
    /// than their deadline after their event.
    ///
    /// # Panics
    /// If a message was never read, or the checker has a complaint.
    pub fn finish(mut self) -> (Report, u64) {
        for socket in &self.sockets {
            assert!(socket.unsent.is_empty() && socket.unread.is_empty());
        }
        let (now, names) = (self.now(), vec![String::new()]);
        let report = (self.machine).finish(now, names, ms(1), PowerModel::default(), Vec::new());
        let mut facts = self.machine.world().journal.facts().to_vec();
        for (_, fact) in &mut facts {
            if let Fact::Spawned(_, spawn) = fact
                && matches!(spawn.0.origin.label, Label::Look)
            {
                spawn.0.origin.label = label(LOOK_KIND);
            }
        }
        let mut complaints = Complaints::default();
        let jobs = checker::check(&self.scenario, &facts, &report, &mut complaints);

        // The rules on counting differ here. The report leaves out looks, and it dates an event
        // as early as that can have come, so it may count a poll as late that was not.
        let is_on_counting = |rule| ["counts", "events", "miscounted"].contains(&rule);
        assert!(complaints.rules().all(is_on_counting), "{complaints}");
        let polls = || jobs.iter().filter(|job| job.kind != LOOK_KIND);
        let runs = polls().filter_map(|job| job.run());
        assert_eq!(report.jobs.completed, runs.count() as u64);
        for late in polls().filter(|job| job.is_late()) {
            assert!(late.run().unwrap().missed.is_some(), "not counted: {late}");
        }
        (report, polls().filter(|job| job.is_late()).count() as u64)
    }

    fn now(&mut self) -> Time {
        self.machine.world().now
    }

    fn wakeups(&mut self) -> u64 {
        let counters = &self.machine.world().counters;
        counters.switches + counters.thread_starts + self.watcher_wakeups
    }

    fn schedule_send(&mut self, number: usize, earliest: Time) {
        if let Some(wanted_at) = self.sockets[number].unsent.front() {
            self.sends.insert((earliest.max(*wanted_at), number));
        }
    }

    /// The peer sends all that it has wanted to by now and has room for.
    fn send(&mut self, number: usize) {
        let sent_at = self.now();
        let socket = &mut self.sockets[number];
        let room = socket.peer.most_unread();
        while socket.unread.len() < room
            && let Some(wanted_at) = socket.unsent.pop_front_if(|wanted| *wanted <= sent_at)
        {
            socket.unread.push(Message { wanted_at, sent_at });
        }
        if socket.unread.len() < room {
            self.schedule_send(number, sent_at);
        }
        self.kernel.ready.insert(number);
        self.settle();
    }

    fn follow_journal(&mut self) {
        while let Some((_, fact)) = self.machine.world().journal.facts().get(self.facts_seen) {
            self.facts_seen += 1;
            match *fact {
                Fact::Started { id, .. } => self.handle_start(id),
                Fact::Refused(id, _) => self.handle_refusal(id),
                _ => {}
            }
        }
    }

    fn handle_start(&mut self, id: JobId) {
        let now = self.now();
        if let Some(look) = self.planned_looks.remove(&id) {
            self.reactor.handle_look_start(now, look);
            self.look(look.class, true);
        } else if let Some(socket) = self.sockets.iter().position(|socket| socket.job == id) {
            self.serve(socket);
        }
        self.settle();
    }

    fn handle_refusal(&mut self, id: JobId) {
        let now = self.now();
        if let Some(look) = self.planned_looks.remove(&id) {
            self.reactor.handle_look_refusal(now, look);
            self.watcher_wakeups += 1;
            self.look(look.class, false);
            self.settle();
        }
    }

    /// A poll reads all that is there, answers it, and waits again.
    fn serve(&mut self, number: usize) {
        let now = self.now();
        let socket = &mut self.sockets[number];
        let (key, poll) = (socket.key, socket.poll);
        let window = poll.due.from(Time::ZERO).since_start();
        let tolerance = Tolerance::new(window, poll.budget, poll.start_within);
        let was_blocked = socket.unread.len() == socket.peer.most_unread();
        let bytes = Volume::MESSAGE.bytes * socket.unread.len() as u64;
        for message in socket.unread.drain(..) {
            socket.responses.push(now - message.wanted_at);
            if socket.peer.is_answered() {
                self.reactor.handle_write(now, key, tolerance.class());
            }
        }
        self.kernel.ready.remove(&number);
        if was_blocked {
            self.schedule_send(number, now + TURNAROUND);
        }

        (self.reactor).handle_drained(now, key, Direction::Read, Volume { bytes });
        let wait = DescriptorWait {
            waiter: Reader(number),
            // Virtual time stands still while a poll's code runs.
            tried_at: now + Span::from_nanos(1),
            tolerance,
            budget: poll.budget,
        };
        let entered =
            (self.reactor).add_wait(key, Direction::Read, wait, &mut self.kernel, &mut vec![]);
        assert_eq!(entered.unwrap(), Entered::Waiting);
    }

    fn look(&mut self, class: ClassId, is_awake: bool) {
        let ready: Vec<_> = self.kernel.ready_in(class).take(MOST_EVENTS).collect();
        self.kernel.ready.retain(|socket| !ready.contains(socket));
        let readable = |socket: &usize| Readiness {
            key: self.sockets[*socket].key,
            directions: Directions {
                read: true,
                write: false,
            },
        };
        let found = Findings {
            class,
            events: &ready.iter().map(readable).collect::<Vec<_>>(),
            has_more: ready.len() == MOST_EVENTS,
            is_awake,
        };
        let (now, margin) = (self.now(), self.margin());
        let mut woken = Vec::new();
        self.reactor.set_margin(margin);
        (self.reactor).handle_look(now, &found, &mut self.kernel, &mut woken);

        let world = self.machine.world();
        let mut wakes = Wakes::new();
        for (Reader(number), wake) in woken {
            let socket = &self.sockets[number];
            let came = socket.unread[0].sent_at;
            assert!(
                wake.since <= came + Span::from_nanos(1),
                "it counts from too late"
            );
            world.note(|| Fact::PollWanted {
                id: socket.job,
                at: came,
                latest: Time::NEVER,
            });
            wakes.push((socket.task, wake));
        }
        if !wakes.is_empty() {
            world.step(|engine, now| engine.handle_wakes(now, &wakes));
        }
    }

    /// Plans the looks that the reactor asks for, and wakes the watcher for the events that it should.
    fn settle(&mut self) {
        let now = self.now();
        while let Some(look) = self.reactor.poll_look(now) {
            let mut script = honest(LOOK_KIND, us(300), Span::ZERO).computing(us(10));
            script.origin.label = Label::Look;
            script.due = Due::At(look.deadline);
            script.start_within = look.start_within();
            match self.machine.world().spawn(script, look.start, None) {
                Some(work) => {
                    self.planned_looks.insert(work.id, look);
                }
                None => self.reactor.handle_look_refusal(now, look),
            }
        }
        for class in self.reactor.classes().iter() {
            let has_look = self.planned_looks.values().any(|look| look.class == class);
            assert!(
                has_look || self.reactor.armed().contains(class),
                "nobody watches"
            );
        }
        let mut waking = self.reactor.armed().union(self.reactor.listening()).iter();
        if let Some(class) = waking.find(|class| self.kernel.ready_in(*class).next().is_some()) {
            self.watcher_wakeups += 1;
            self.look(class, false);
            self.settle();
        }
    }
}
