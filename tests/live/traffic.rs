//! What traffic on descriptors costs in wake-ups, and when it is delayed. The deadlines are long, so
//! that a poll which is wrongly delayed fails a test by never coming.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::thread;
use std::time::Instant;

use drowse::io::Async;
use drowse::{Builder, Executor, Timing};

use crate::support::*;

fn with_delays(test: impl Fn(Builder) + Sync) {
    in_both_modes(|builder| {
        if can_delay(&builder.clone().build().unwrap()) {
            test(builder.margin(ms(50)));
        }
    });
}

async fn echo<T>(socket: Async<T>)
where
    for<'a> &'a T: Read + Write,
{
    let mut byte = [0];
    while let Ok(1) = socket.read_with(|mut it| it.read(&mut byte)).await {
        socket.write_with(|mut it| it.write(&byte)).await.unwrap();
    }
}

fn echoing(executor: &Executor, timing: Timing) -> UnixStream {
    let (ours, theirs) = UnixStream::pair().unwrap();
    theirs.set_read_timeout(Some(PATIENCE)).unwrap();
    let future = echo(Async::new(ours).unwrap());
    executor.spawn_future(timing, future).unwrap();
    theirs
}

fn ask(mut socket: impl Read + Write) {
    socket.write_all(&[1]).unwrap();
    socket.read_exact(&mut [0]).unwrap();
}

#[test]
fn an_event_waits_for_its_deadline_or_a_flush() {
    with_delays(|builder| {
        let executor = builder.build().unwrap();
        let mut client = echoing(&executor, IN_AN_HOUR);
        for _ in 0..3 {
            executor.drain();
            thread::sleep(ms(100));
            client.write_all(&[1]).unwrap();
            client.set_read_timeout(Some(ms(100))).unwrap();
            client.read_exact(&mut [0]).unwrap_err();
            executor.flush();
            client.set_read_timeout(Some(PATIENCE)).unwrap();
            client.read_exact(&mut [0]).unwrap();
        }
    });
}

#[test]
fn an_urgent_future_is_not_held_to_the_pace_of_a_patient_one() {
    with_delays(|builder| {
        let executor = builder.build().unwrap();
        let mut patient = echoing(&executor, IN_AN_HOUR);
        for _ in 0..3 {
            patient.write_all(&[1]).unwrap();
            executor.drain();
            thread::sleep(ms(20));
        }
        for timing in [timing(200, 1), IN_AN_HOUR.start_within(ms(100))] {
            let urgent = echoing(&executor, timing);
            for _ in 0..3 {
                thread::sleep(ms(50));
                ask(&urgent);
            }
        }
    });
}

/// The break-even time is long, since a loaded machine is slow to answer.
#[test]
fn a_conversation_is_not_delayed() {
    with_delays(|builder| {
        let executor = builder.break_even(ms(500)).build().unwrap();
        let mut client = echoing(&executor, IN_AN_HOUR);
        client.write_all(&[1]).unwrap();
        executor.flush();
        client.read_exact(&mut [0]).unwrap();
        (0..2000).for_each(|_| ask(&client));
    });
}

#[test]
fn a_writer_of_short_lines_that_waits_for_room_is_not_delayed() {
    const LINES: u64 = 5000;
    type Ends = (OwnedFd, OwnedFd);
    fn ends(pair: std::io::Result<(impl Into<OwnedFd>, impl Into<OwnedFd>)>) -> Ends {
        let (reader, writer) = pair.unwrap();
        (reader.into(), writer.into())
    }

    with_delays(|builder| {
        let builder = builder.break_even(ms(1000));
        for (reader, writer) in [
            ends(std::io::pipe()),
            ends(UnixStream::pair()),
            ends(UnixDatagram::pair()),
        ] {
            let executor = builder.clone().build().unwrap();
            let reader =
                futures::AsyncReadExt::take(Async::new(File::from(reader)).unwrap(), 100 * LINES);
            let copy = async move { futures::io::copy(reader, &mut futures::io::sink()).await };
            let copy = executor.spawn_future(IN_AN_HOUR, copy).unwrap();
            executor.drain();
            let mut writer = File::from(writer);
            let writes =
                thread::spawn(move || (0..LINES).try_for_each(|_| writer.write_all(&[0; 100])));
            thread::sleep(ms(100));
            executor.flush();
            assert_eq!(finish(copy).unwrap().unwrap(), 100 * LINES);
            writes.join().unwrap().unwrap();
        }
    });
}

#[test]
fn a_message_from_a_blocking_call_waits_like_one_from_any_other_thread() {
    with_delays(|builder| {
        let executor = builder.build().unwrap();
        let (send, message) = futures::channel::oneshot::channel();
        let mut receives = executor.spawn_future(IN_AN_HOUR, message).unwrap();
        executor.drain();
        thread::sleep(ms(20));
        finish(executor.spawn_blocking(|| send.send(7)).unwrap())
            .unwrap()
            .unwrap();
        assert!(!receives.wait_timeout(ms(100)));
        executor.drain();
        assert_eq!(finish(receives).unwrap(), Ok(7));
    });
}

#[test]
fn clients_that_wait_for_each_answer_are_all_served() {
    with_delays(|builder| {
        let executor = builder.margin(ms(10)).build().unwrap();
        let listener = Async::new(TcpListener::bind("127.0.0.1:0").unwrap()).unwrap();
        let address = listener.get_ref().local_addr().unwrap();
        let stream = executor.stream("default").unwrap();
        let accept = async move {
            while let Ok((socket, _)) = listener.read_with(TcpListener::accept).await {
                let future = echo(Async::new(socket).unwrap());
                stream.spawn_future(timing(500, 1), future).unwrap();
            }
        };
        executor.spawn_future(timing(500, 1), accept).unwrap();
        // With a delay for each, these would take a minute.
        let start = Instant::now();
        let client = || {
            let socket = TcpStream::connect(address).unwrap();
            for n in 0..125 {
                thread::sleep((start + ms(8) * n).saturating_duration_since(Instant::now()));
                ask(&socket);
                assert!(start.elapsed() < PATIENCE, "only {n} were served");
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(client)));
    });
}

#[test]
fn datagrams_share_wake_ups_beside_an_urgent_socket_and_count_from_before_they_came() {
    with_delays(|builder| {
        let (executor, (ours, theirs)) = (builder.build().unwrap(), UnixDatagram::pair().unwrap());
        let ours = Async::new(ours).unwrap();
        let _silent = echoing(&executor, timing(200, 1).start_within(ms(0)));
        let receive = executor.spawn_future(timing(200, 1), async move {
            let mut arrivals = Vec::new();
            while arrivals.len() < 150 {
                ours.read_with(|it| it.recv(&mut [0])).await.unwrap();
                arrivals.push(drowse::job::current().unwrap().arrival());
            }
            arrivals
        });
        let send = |_| {
            thread::sleep(ms(20));
            theirs.send(&[1]).map(|_| Instant::now()).unwrap()
        };
        let sent: Vec<_> = (0..150).map(send).collect();
        let mut arrivals = finish(receive.unwrap()).unwrap();
        // The first are timed by a thread that they wake.
        let counted_late = (sent.iter().zip(&arrivals)).filter(|(sent, arrival)| arrival > sent);
        assert!(counted_late.count() < 10);
        arrivals.dedup();
        assert!(arrivals.len() < 50, "{} polls", arrivals.len());
        let report = executor.shutdown();
        assert_eq!(report.tasks.len(), 2, "looks are no jobs of the user's");
        let by_task: u64 = report.tasks.iter().map(|row| row.jobs.submitted).sum();
        assert_eq!(report.jobs.submitted, by_task);
        let wakeups = report.os.map_or(0, |os| os.wakeups);
        assert!(wakeups < 100, "{wakeups} wake-ups");
    });
}

#[cfg(all(target_os = "linux", not(drowse_portable)))]
#[test]
fn silent_connections_cause_no_wake_up_nor_does_one_that_nobody_reads() {
    with_delays(|builder| {
        let executor = builder.build().unwrap();
        let clients: Vec<_> = (0..300)
            .map(|_| echoing(&executor, timing(1000, 1)))
            .collect();
        clients
            .iter()
            .for_each(|mut it| it.write_all(&[1]).unwrap());
        clients
            .iter()
            .for_each(|mut it| it.read_exact(&mut [0]).unwrap());
        let (unread, mut noisy) = UnixStream::pair().unwrap();
        let unread = Async::new(unread).unwrap();
        let gives_up = async move {
            _ = drowse::time::timeout(ms(1), unread.readable()).await;
            unread
        };
        let _unread = finish(executor.spawn_future(timing(1000, 1), gives_up).unwrap());
        let wakeups = || executor.report().os.unwrap().wakeups;
        eventually("it is quiet for a second and a half", || {
            let before = wakeups();
            for _ in 0..10 {
                noisy.write_all(&[1]).unwrap();
                thread::sleep(ms(150));
            }
            wakeups() == before
        });
        ask(&clients[150]);
    });
}
