//! Watching descriptors: a server's futures on the machine, and clients that wait for each answer.

use std::collections::{BTreeSet, VecDeque};

use super::scenario::Scenario;
use super::staging::{at, honest, machine};
use super::units::{ms, us};
use crate::engine::{Due, Label, Look, Peer, TaskId, Watch};
use crate::report::{PowerModel, Report};
use crate::schedule::{JobId, Policy, ProcessorId, Span, Time};
use crate::sim::machine::driver::Machine;
use crate::sim::machine::journal::{Fact, Journal};
use crate::sim::machine::script::{Command, Runs, Script, Stall, Waking};
use crate::sim::machine::world::World;

const WINDOW: Span = ms(50);
const POLL: Span = us(30);
/// From an answer to the client's next request, if it has one.
const TURNAROUND: Span = us(100);

struct Connection {
    future: (TaskId, JobId),
    peer: Peer,
    /// Since when its future has been waiting, if it is.
    waiting: Option<Time>,
    /// When its client wants to send each request that has no answer yet.
    requests: VecDeque<Time>,
    /// When the request came that is still unread.
    unread: Option<Time>,
    /// Whether something has come since the last look.
    has_event: bool,
}

struct Server {
    machine: Machine,
    watch: Watch,
    poll: Script,
    window: Span,
    /// Whether requests are answered. If not, their clients do not wait.
    answers: bool,
    connections: Vec<Connection>,
    /// When each client next sends.
    sends: BTreeSet<(Time, usize)>,
    looks: Vec<(JobId, Look)>,
    facts_seen: usize,
    watcher_wakeups: u64,
    /// From when each request was wanted to when it was read.
    responses: Vec<Span>,
    /// How many were read more than a window after they came.
    late: u64,
}

impl Server {
    fn new(scenario: &Scenario, poll: Script) -> Self {
        let (config, hardware) = (scenario.config, scenario.hardware.clone());
        let mut world = World::new(config, hardware, None, 1).unwrap();
        world.journal = Journal::kept();
        let status = world.engine.view().status(&mut Vec::new());
        let margin = status.policy.delays().then_some(status.margin);
        let watch = Watch::new(Time::ZERO, config.settings.break_even, margin);
        let window = poll.due.from(Time::ZERO).since_start();
        let mut server = Self {
            machine: Machine::new(world, config.levels.is_some()),
            window: watch.window_for(window, poll.budget, poll.start_within),
            watch,
            poll,
            answers: true,
            connections: Vec::new(),
            sends: BTreeSet::new(),
            looks: Vec::new(),
            facts_seen: 0,
            watcher_wakeups: 0,
            responses: Vec::new(),
            late: 0,
        };
        server.look(false);
        server
    }

    fn connect(&mut self, requests: impl Iterator<Item = Time>) {
        let runs = Runs::Polls {
            count: u64::MAX,
            gap: Span::HORIZON,
            by: Waking::AfterPoll,
        };
        (self.machine).command(at(Span::ZERO), Command::Task(self.poll, None, runs));
        let (task, work) = self.machine.world().tasks[0];
        let requests: VecDeque<_> = requests.collect();
        (self.sends).extend(
            requests
                .front()
                .map(|first| (*first, self.connections.len())),
        );
        self.connections.push(Connection {
            future: (task, work.id),
            peer: Peer::default(),
            waiting: None,
            requests,
            unread: None,
            has_event: false,
        });
    }

    /// For four seconds, 500 requests a second at random, which go to the connections in turn.
    fn connect_steady(&mut self, connections: usize) -> usize {
        let (mut random, mut time) = (fastrand::Rng::with_seed(1), at(ms(100)));
        let next = |_| {
            time += ms(2).scaled(-(1.0 - random.f64()).ln());
            time
        };
        let times: Vec<_> = (0..2000).map(next).collect();
        for first in 0..connections {
            self.connect(times.iter().copied().skip(first).step_by(connections));
        }
        times.len()
    }

    fn run_until(&mut self, end: Time) {
        loop {
            let until = self.sends.first().map_or(end, |send| send.0.min(end));
            if self.machine.run_one(until) {
                self.follow_journal();
                continue;
            }
            let now = &mut self.machine.world().now;
            *now = until.max(*now);
            if self.sends.first().is_none_or(|send| send.0 > end) {
                return;
            }
            let (sent, index) = self.sends.pop_first().unwrap();
            let connection = &mut self.connections[index];
            (connection.unread, connection.has_event) = (connection.unread.or(Some(sent)), true);
            if self.wakes_for_events() {
                self.watcher_wakeups += 1;
                self.look(false);
            }
        }
    }

    fn follow_journal(&mut self) {
        while let Some((_, fact)) = self.machine.world().journal.facts().get(self.facts_seen) {
            self.facts_seen += 1;
            let (&Fact::Started { id, .. } | &Fact::Refused(id, _)) = fact else {
                continue;
            };
            let is_refused = matches!(fact, Fact::Refused(..));
            if let Some(place) = self.looks.iter().position(|it| it.0 == id) {
                (self.watch).handle_turn_of(self.looks.remove(place).1, is_refused);
                self.watcher_wakeups += u64::from(is_refused);
                self.look(!is_refused);
            } else {
                let place = self.connections.iter().position(|it| it.future.1 == id);
                self.serve(place.expect("it is a look or a poll"));
            }
        }
    }

    fn serve(&mut self, index: usize) {
        let (now, connection) = (self.machine.world().now, &mut self.connections[index]);
        (connection.waiting, connection.has_event) = (Some(now), false);
        if let Some(came) = connection.unread.take() {
            self.late += u64::from(now + self.poll.compute > self.poll.due.from(came));
            if self.answers {
                (self.responses).push(now - connection.requests.pop_front().unwrap());
                let next = connection.requests.front();
                (self.sends).extend(next.map(|wanted| (*wanted.max(&(now + TURNAROUND)), index)));
                self.watch.handle_prompt(now, &mut connection.peer);
            }
            while let Some(sent) =
                (connection.requests).pop_front_if(|it| !self.answers && *it <= now)
            {
                self.responses.push(now - sent);
            }
        }
        self.plan();
    }

    fn look(&mut self, is_awake: bool) {
        let (world, mut has_events) = (self.machine.world(), false);
        for connection in self.connections.iter_mut().filter(|it| it.has_event) {
            (connection.has_event, has_events) = (false, true);
            if let Some(waiting) = connection.waiting.take() {
                let poll = (waiting, self.poll.budget);
                let wake =
                    (self.watch).handle_event(world.now, &mut connection.peer, poll, is_awake);
                assert!(
                    Some(wake.since) <= connection.unread,
                    "it counts from too late"
                );
                world.step(|engine, now| engine.handle_wake(now, connection.future.0, wake));
            }
        }
        self.watch
            .handle_look(world.now, self.window, has_events, false);
        self.plan();
    }

    fn plan(&mut self) {
        let world = self.machine.world();
        if let Some(look) = self.watch.poll_look(world.now, self.window) {
            let mut script = honest(0, us(300), WINDOW).computing(us(10));
            (script.origin.label, script.due) = (Label::Look, Due::At(look.deadline));
            let work = world.spawn(script, Some(look.start), None);
            self.looks.push((work.expect("it has time").id, look));
        }
        assert!(self.watch.is_armed() || !self.looks.is_empty());
        if self.wakes_for_events() && self.connections.iter().any(|it| it.has_event) {
            self.watcher_wakeups += 1;
            self.look(false);
        }
    }

    /// Here the watcher does all the listening.
    fn wakes_for_events(&self) -> bool {
        self.watch.is_armed() || self.watch.is_listening()
    }

    fn wakeups(&mut self) -> u64 {
        let witness = &self.machine.world().witness;
        witness.switches + witness.thread_starts + self.watcher_wakeups
    }

    fn longest_response(&self) -> Span {
        self.responses.iter().copied().max().unwrap()
    }

    fn finish(mut self) -> Report {
        let (now, names) = (self.machine.world().now, vec![String::new()]);
        (self.machine).finish(now, names, ms(1), PowerModel::default(), Vec::new())
    }
}

fn server() -> Server {
    Server::new(&machine(Policy::Shared, 1, 2), honest(1, POLL, WINDOW))
}

#[test]
fn requests_on_many_connections_share_wake_ups_and_are_on_time() {
    let scenario = machine(Policy::Shared, 1, 2);
    for scenario in [machine(Policy::Shared, 1, 2).unprivileged(), scenario] {
        let mut server = Server::new(&scenario, honest(1, POLL, WINDOW));
        let requests = server.connect_steady(64);
        server.run_until(at(ms(4500)));
        assert_eq!((server.responses.len(), server.late), (requests, 0));
        assert!(
            server.wakeups() < requests as u64 / 13,
            "{}",
            server.wakeups()
        );
        let report = server.finish();
        assert_eq!(
            report.jobs.submitted,
            requests as u64 + 64,
            "looks were counted"
        );
        assert_eq!((report.jobs.missed, report.tasks.len()), (0, 1));
    }
}

#[test]
fn a_look_leaves_time_for_the_polls_that_it_finds() {
    let mut server = Server::new(&machine(Policy::Shared, 1, 2), honest(1, us(900), WINDOW));
    let requests = server.connect_steady(64);
    server.run_until(at(ms(4500)));
    assert_eq!((server.responses.len(), server.late), (requests, 0));
}

#[test]
fn clients_that_wait_for_each_answer_catch_up_at_each_look() {
    let mut server = server();
    let requests = server.connect_steady(4);
    server.run_until(at(ms(4500)));
    assert_eq!((server.responses.len(), server.late), (requests, 0));
    assert!(server.longest_response() < WINDOW.times(2));
}

#[test]
fn clients_that_fall_behind_are_listened_for_though_earlier_ones_were_in_vain() {
    let mut server = server();
    (0..8).for_each(|n| {
        server.connect((0..10).map(|round| at(ms(100).times(round + 1) + ms(12).times(n))))
    });
    (0..4).for_each(|n| server.connect((0..200).map(|it| at(ms(1090) + ms(2).times(4 * it + n)))));
    server.run_until(at(ms(3000)));
    assert_eq!(server.responses.len(), 880);
    assert!(server.longest_response() < WINDOW.times(2));
}

#[test]
fn a_conversation_is_not_delayed_though_it_pauses() {
    let mut server = server();
    server.connect((0..3000).map(|n| at(ms(100) + ms(160).times(n / 1000))));
    server.run_until(at(ms(600)));
    assert_eq!(server.responses.len(), 3000);
    assert!(server.responses[2000] < ms(1), "the pause ended it");
}

#[test]
fn a_conversation_is_heard_among_traffic_that_has_made_listening_rare() {
    let mut server = server();
    server.connect((0..1000).map(|_| at(ms(2000))));
    server.connect_steady(64);
    server.run_until(at(ms(2600)));
    assert!(server.connections[0].requests.is_empty());
}

#[test]
fn what_only_comes_in_is_no_conversation() {
    let mut server = server();
    server.answers = false;
    let times = (0..4000).map(|n| at(ms(100) + us(500).times(n)));
    server.sends.extend(times.clone().map(|time| (time, 0)));
    server.connect(times);
    server.run_until(at(ms(2300)));
    assert_eq!((server.responses.len(), server.late), (4000, 0));
    assert!(server.wakeups() < 75, "{}", server.wakeups());
}

#[test]
fn silence_costs_no_wake_up_and_a_lone_event_two() {
    let mut server = server();
    server.connect_steady(64);
    server.connect((0..10).map(|n| at(ms(60_000) + ms(200).times(n))));
    server.run_until(at(ms(6000)));
    let before = server.wakeups();
    server.run_until(at(ms(59_000)));
    assert_eq!(server.wakeups(), before);
    server.run_until(at(ms(60_500)));
    let before = server.wakeups();
    server.run_until(at(ms(61_500)));
    assert_eq!((server.wakeups() - before, server.late), (2 * 5, 0));
}

#[test]
fn requests_that_cannot_wait_or_are_not_to_are_seen_at_once() {
    let poll = honest(1, POLL, WINDOW);
    for (policy, poll) in [
        (Policy::Shared, honest(1, POLL, ms(2))),
        (Policy::Shared, poll.starting_within(Span::ZERO)),
        (Policy::Eager, poll),
    ] {
        let mut server = Server::new(&machine(policy, 1, 2), poll);
        let requests = server.connect_steady(8);
        server.run_until(at(ms(4500)));
        assert_eq!((server.responses.len(), server.late), (requests, 0));
        assert!(server.longest_response() < ms(2), "{policy}");
    }
}

#[test]
fn requests_that_a_stall_has_left_unseen_are_counted_as_late() {
    let mut server = server();
    server.connect_steady(64);
    server.run_until(at(ms(1000)));
    for core in [0, 1].map(ProcessorId) {
        let stall = Command::Stall(core, ms(100), Stall::Uncharged);
        server.machine.command(at(ms(1000)), stall);
    }
    server.run_until(at(ms(4500)));
    let late = server.late;
    assert!(late > 0 && server.finish().jobs.missed >= late);
}
