//! Watching descriptors: what traffic costs in wake-ups, and that every event's poll is on time.

mod server;

use std::iter;

use super::staging::{at, honest, machine};
use super::units::{ms, us};
use crate::schedule::{Policy, ProcessorId, Span, Time};
use crate::sim::machine::script::{Command, Script, Stall};
use server::{Peer, Server};

const WINDOW: Span = ms(50);
/// Traffic begins once every future has had its first poll.
const START: Span = ms(300);

fn due_in(window: Span) -> Script {
    honest(1, us(30), window)
}

fn server() -> Server {
    Server::new(machine(Policy::Shared, 1, 2))
}

fn in_both_modes(test: impl Fn(Server)) {
    test(server());
    test(Server::new(machine(Policy::Shared, 1, 2).unprivileged()));
}

fn every(gap: Span, from: Span, count: u64) -> impl Iterator<Item = Time> {
    (0..count).map(move |n| at(from + gap.times(n)))
}

/// So many random times, a mean gap apart.
fn at_random(seed: u64, mean_gap: Span, count: usize) -> Vec<Time> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut time = at(START);
    let next = || {
        time += mean_gap.scaled(-(1.0 - random.f64()).ln());
        time
    };
    iter::repeat_with(next).take(count).collect()
}

/// Opens so many sockets, which take the times in turn.
fn open_many(server: &mut Server, sockets: usize, poll: Script, peer: Peer, times: &[Time]) {
    for first in 0..sockets {
        server.open(
            poll,
            peer,
            times.iter().copied().skip(first).step_by(sockets),
        );
    }
}

/// For four seconds, 500 messages a second.
fn open_steady(server: &mut Server, sockets: usize, poll: Script, peer: Peer) {
    open_many(server, sockets, poll, peer, &at_random(1, ms(2), 2000));
}

#[track_caller]
fn assert_none_late(mut server: Server) {
    server.run_until(at(ms(100_000)));
    let (report, late) = server.finish();
    assert_eq!((late, report.jobs.missed), (0, 0));
}

#[test]
fn requests_on_many_connections_share_wake_ups() {
    in_both_modes(|mut server| {
        open_steady(&mut server, 64, due_in(WINDOW), Peer::Client);
        let wakeups = server.wakeups_between(ms(1000), ms(4000));
        assert!(wakeups < 3 * 38, "{wakeups}");
        assert_none_late(server);
    });
}

#[test]
fn a_silent_urgent_socket_costs_relaxed_ones_nothing() {
    let wakeups_beside = |urgent: Option<Script>| {
        let mut server = server();
        open_steady(&mut server, 128, due_in(ms(200)), Peer::Sensor);
        if let Some(urgent) = urgent {
            server.open(urgent, Peer::Sensor, iter::empty());
        }
        let wakeups = server.wakeups_between(ms(1000), ms(4000));
        assert_none_late(server);
        wakeups
    };
    let alone = wakeups_beside(None);
    assert!(alone <= 3 * 7, "{alone}");
    for urgent in [due_in(ms(5)), due_in(ms(200)).starting_within(Span::ZERO)] {
        assert_eq!(wakeups_beside(Some(urgent)), alone);
    }
}

#[test]
fn an_urgent_event_costs_two_wake_ups_beside_relaxed_traffic() {
    in_both_modes(|mut server| {
        open_steady(&mut server, 128, due_in(ms(200)), Peer::Sensor);
        server.open(due_in(ms(5)), Peer::Sensor, every(ms(1000), ms(500), 4));
        let wakeups = server.wakeups_between(ms(1000), ms(4000));
        assert!(wakeups <= 3 * (7 + 2), "{wakeups}");
        assert_none_late(server);
    });
}

#[test]
fn relaxed_sockets_are_polled_at_the_wake_ups_of_busy_urgent_ones() {
    let wakeups_with = |relaxed_sockets| {
        let mut server = server();
        open_steady(&mut server, 64, due_in(ms(20)), Peer::Sensor);
        let times = at_random(2, ms(2), 2000);
        open_many(
            &mut server,
            relaxed_sockets,
            due_in(ms(200)),
            Peer::Sensor,
            &times,
        );
        let wakeups = server.wakeups_between(ms(1000), ms(4000));
        assert_none_late(server);
        wakeups
    };
    let (alone, together) = (wakeups_with(0), wakeups_with(64));
    assert!(together <= alone + alone / 20, "{together} against {alone}");
}

#[test]
fn polling_begins_once_a_high_margin_has_fallen() {
    let mut server = server();
    for stop in 0..4 {
        server.run_until(at(ms(200).times(stop)));
        server.command(Command::Spawn(
            honest(2, us(30), ms(1)),
            Some(at(ms(200).times(stop) + ms(50))),
        ));
        server.run_until(at(ms(200).times(stop) + ms(40)));
        server.command(Command::HoldWake(ms(80)));
    }
    server.run_until(at(ms(800)));
    assert!(server.margin() > Some(ms(45)), "{:?}", server.margin());
    let times: Vec<_> = every(ms(2), ms(900), 2000).collect();
    open_many(&mut server, 64, due_in(WINDOW), Peer::Sensor, &times);
    let wakeups = server.wakeups_between(ms(3800), ms(4800));
    assert!(wakeups <= 45, "{wakeups}");
}

#[test]
fn a_look_leaves_time_for_the_polls_that_it_finds() {
    let mut server = server();
    open_steady(&mut server, 64, honest(1, us(900), WINDOW), Peer::Client);
    assert_none_late(server);
}

#[test]
fn clients_that_wait_for_each_answer_catch_up_at_each_look() {
    let mut server = server();
    open_steady(&mut server, 4, due_in(WINDOW), Peer::Client);
    server.run_until(at(ms(5000)));
    assert!(server.longest_response() < WINDOW.times(2));
    assert_none_late(server);
}

#[test]
fn clients_that_fall_behind_are_listened_for_though_earlier_ones_were_in_vain() {
    let mut server = server();
    for client in 0..8 {
        let times = every(ms(100), START + ms(12).times(client), 10);
        server.open(due_in(WINDOW), Peer::Client, times);
    }
    let times: Vec<_> = every(ms(2), START + ms(990), 800).collect();
    open_many(&mut server, 4, due_in(WINDOW), Peer::Client, &times);
    server.run_until(at(ms(4000)));
    assert!(server.longest_response() < WINDOW.times(2));
    assert_none_late(server);
}

#[test]
fn a_conversation_is_not_delayed_though_it_pauses() {
    let mut server = server();
    let times = (0..3000).map(|n| at(START + ms(160).times(n / 1000)));
    let client = server.open(due_in(WINDOW), Peer::Client, times);
    server.run_until(at(START + ms(500)));
    assert_eq!(server.responses(client).len(), 3000);
    assert!(server.responses(client)[2000] < ms(1), "the pause ended it");
}

#[test]
fn a_conversation_is_heard_among_traffic_that_has_made_listening_rare() {
    let mut server = server();
    let client = server.open(
        due_in(WINDOW),
        Peer::Client,
        every(Span::ZERO, ms(2000), 1000),
    );
    open_steady(&mut server, 64, due_in(WINDOW), Peer::Client);
    server.run_until(at(ms(2600)));
    assert_eq!(server.responses(client).len(), 1000);
}

/// A round of their polls takes longer than the break-even time.
#[test]
fn saturating_clients_keep_the_processor_busy() {
    let mut server = server();
    let times: Vec<_> = every(Span::ZERO, START, 64 * 300).collect();
    open_many(&mut server, 64, due_in(WINDOW), Peer::Client, &times);
    server.run_until(at(ms(5000)));
    let work = us(30).times(times.len() as u64);
    let took = server.longest_response();
    assert!(took < WINDOW + work.scaled(1.25), "{took:?} for {work:?}");
}

#[test]
fn a_writer_that_is_blocked_by_a_full_buffer_is_not_delayed() {
    for buffer in [11, 278] {
        let mut server = server();
        let lines = every(Span::ZERO, START, 500 * buffer as u64);
        server.open(due_in(WINDOW), Peer::Writer { buffer }, lines);
        server.run_until(at(ms(1000)));
        // With a delay for each buffer, it would take 20 seconds.
        assert!(server.longest_response() < WINDOW.times(3));
        assert_none_late(server);
    }
}

#[test]
fn traffic_that_does_not_wait_for_us_is_bundled_however_dense() {
    for (peer, sockets) in [(Peer::Sensor, 1), (Peer::Pinger, 1), (Peer::Pinger, 32)] {
        for gap in [ms(2), us(500), us(200)] {
            let mut server = server();
            let count = (ms(3000).nanos() / gap.nanos()) as usize;
            open_many(
                &mut server,
                sockets,
                due_in(WINDOW),
                peer,
                &at_random(3, gap, count),
            );
            let wakeups = server.wakeups_between(ms(1000), ms(3000));
            let events = ms(2000).nanos() / gap.nanos();
            assert!(
                wakeups < 60 + events / 40,
                "{wakeups} for {sockets} sockets at {gap:?}"
            );
            assert_none_late(server);
        }
    }
}

/// Just as the rate jumps, it looks like that of a peer that had been held up.
#[test]
fn traffic_that_has_grown_is_bundled_again() {
    let mut server = server();
    let slow = every(ms(30), START, 1);
    let fast = every(us(500), START + ms(40), 6000);
    server.open(due_in(WINDOW), Peer::Pinger, slow.chain(fast));
    let at_first = server.wakeups_between(START + ms(100), START + ms(600));
    assert!(at_first > 500, "it was never listened to");
    let later = server.wakeups_between(ms(2000), ms(3000));
    assert!(later < 60, "{later}");
    assert_none_late(server);
}

#[test]
fn silence_costs_no_wake_up_and_a_lone_event_two() {
    let mut server = server();
    open_steady(&mut server, 64, due_in(WINDOW), Peer::Client);
    server.open(due_in(WINDOW), Peer::Client, every(ms(200), ms(60_000), 10));
    assert_eq!(server.wakeups_between(ms(6000), ms(59_000)), 0);
    assert_eq!(server.wakeups_between(ms(60_500), ms(61_500)), 2 * 5);
    assert_none_late(server);
}

#[test]
fn requests_that_cannot_wait_or_are_not_to_are_seen_at_once() {
    for (policy, poll) in [
        (Policy::Shared, due_in(ms(2))),
        (Policy::Shared, due_in(WINDOW).starting_within(Span::ZERO)),
        (Policy::Eager, due_in(WINDOW)),
    ] {
        let mut server = Server::new(machine(policy, 1, 2));
        open_steady(&mut server, 8, poll, Peer::Client);
        server.run_until(at(ms(5000)));
        assert!(server.longest_response() < ms(2), "{policy}");
        assert_none_late(server);
    }
}

#[test]
fn requests_that_a_stall_has_left_unseen_are_counted_as_late() {
    let mut server = server();
    open_steady(&mut server, 64, due_in(WINDOW), Peer::Client);
    server.run_until(at(ms(1000)));
    for core in [0, 1].map(ProcessorId) {
        server.command(Command::Stall(core, ms(100), Stall::Uncharged));
    }
    server.run_until(at(ms(5000)));
    let (report, late) = server.finish();
    assert!(late > 0 && report.jobs.missed >= late);
}

#[test]
fn random_mixes_of_deadlines_and_peers_keep_the_promises() {
    for seed in 0..40 {
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let policy = [Policy::Shared, Policy::Packed][random.usize(..2)];
        let scenario = machine(policy, 1, random.usize(2..=4));
        let mut server = Server::new(match random.bool() {
            true => scenario,
            false => scenario.unprivileged(),
        });
        for _ in 0..random.usize(1..=5) {
            let mut poll = due_in(ms(random.i64(5..=250)));
            if random.u8(..4) == 0 {
                poll = poll.starting_within(ms(random.i64(0..40)));
            }
            let peers = [
                Peer::Sensor,
                Peer::Pinger,
                Peer::Client,
                Peer::Writer { buffer: 11 },
            ];
            let mean_gap = us(200).times(1 << random.u32(..10));
            let times = at_random(random.u64(..), mean_gap, random.usize(..200));
            open_many(
                &mut server,
                random.usize(1..=16),
                poll,
                peers[random.usize(..4)],
                &times,
            );
        }
        assert_none_late(server);
    }
}
