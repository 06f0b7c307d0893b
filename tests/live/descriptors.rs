//! `io::Async`: every kind of descriptor, and every way in which a wait can end.

use std::io::{self, ErrorKind, Read, Write, pipe};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;

use drowse::io::Async;
use drowse::time::{sleep, timeout};
use drowse::{Builder, Executor, JobHandle, JoinError, Timing};
use futures::executor::block_on;
use futures::stream::{FuturesUnordered, StreamExt};
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};

use crate::support::*;

const POLL: Timing = timing(100, 1);

/// With descriptors that are always armed, and with ones that are looked at.
fn in_every_way(test: impl Fn(Builder) + Sync) {
    in_both_modes(|builder| {
        test(builder.clone());
        test(builder.margin(ms(20)));
    });
}

fn pair() -> (Async<UnixStream>, UnixStream) {
    let (ours, theirs) = UnixStream::pair().unwrap();
    theirs.set_read_timeout(Some(PATIENCE)).unwrap();
    (Async::new(ours).unwrap(), theirs)
}

async fn read_byte<T>(from: &Async<T>) -> io::Result<Option<u8>>
where
    for<'a> &'a T: Read,
{
    let mut byte = [0];
    let length = from.read_with(|mut it| it.read(&mut byte)).await?;
    Ok((length == 1).then_some(byte[0]))
}

/// Spawns a future, and returns once it waits.
fn waiting<F>(executor: &Executor, future: F) -> JobHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let handle = executor.spawn_future(POLL, future).unwrap();
    executor.drain();
    assert!(!handle.is_finished());
    handle
}

#[test]
fn a_tcp_server_echoes_more_than_its_buffers_hold() {
    in_every_way(|builder| {
        let executor = builder.build().unwrap();
        let listener = Async::new(TcpListener::bind("127.0.0.1:0").unwrap()).unwrap();
        let address = listener.get_ref().local_addr().unwrap();
        let server = waiting(&executor, async move {
            let socket = Async::new(listener.read_with(TcpListener::accept).await?.0)?;
            let length = futures::io::copy(&socket, &mut &socket).await?;
            (&socket).close().await.map(|()| (length, socket))
        });
        let sent: Vec<_> = (0..8 << 20).map(|n: u32| (n % 251) as u8).collect();
        let (client, mut echoed) = (TcpStream::connect(address).unwrap(), Vec::new());
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| {
                (&client).write_all(&sent).unwrap();
                client.shutdown(std::net::Shutdown::Write).unwrap();
            });
            thread::sleep(ms(200));
            (&client).read_to_end(&mut echoed).unwrap();
        });
        assert!(echoed == sent);
        assert_eq!(finish(server).unwrap().unwrap().0, 8 << 20);
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn two_futures_pass_data_through_a_pipe_until_it_is_closed() {
    in_every_way(|builder| {
        let (executor, (reader, writer)) = (builder.build().unwrap(), pipe().unwrap());
        let (mut reader, mut writer) = (Async::new(reader).unwrap(), Async::new(writer).unwrap());
        let writes = waiting(&executor, async move {
            writer.write_all(&vec![7; 300_000]).await
        });
        let reads = async move { reader.read_to_end(&mut Vec::new()).await };
        let reads = executor.spawn_future(POLL, reads).unwrap();
        finish(writes).unwrap().unwrap();
        assert_eq!(finish(reads).unwrap().unwrap(), 300_000);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_serial_line_gives_its_data_and_then_its_hang_up() {
    use std::fs::File;

    in_every_way(|builder| {
        let executor = builder.build().unwrap();
        let Ok(terminal) = nix::pty::openpty(None, None) else {
            return skip("there are no pseudo-terminals");
        };
        let line = Async::new(File::from(terminal.master)).unwrap();
        let reads = waiting(&executor, async move {
            let first = read_byte(&line).await.unwrap();
            (first, read_byte(&line).await.is_err())
        });
        let mut device = File::from(terminal.slave);
        device.write_all(b"$").unwrap();
        thread::sleep(ms(150));
        drop(device);
        assert_eq!(finish(reads).unwrap(), (Some(b'$'), true));
    });
}

#[test]
fn an_error_or_a_hang_up_wakes_readers_and_writers() {
    in_every_way(|builder| {
        let (executor, (reader, writer)) = (builder.build().unwrap(), pipe().unwrap());
        let mut writer = Async::new(writer).unwrap();
        let writes = waiting(&executor, async move {
            writer.write_all(&vec![0; 1 << 20]).await
        });
        drop(reader);
        assert_eq!(
            finish(writes).unwrap().unwrap_err().kind(),
            ErrorKind::BrokenPipe
        );

        let (ours, theirs) = pair();
        let reads = waiting(&executor, async move { read_byte(&ours).await });
        drop(theirs);
        assert_eq!(finish(reads).unwrap().unwrap(), None);

        // The peer is connected elsewhere, so the system refuses our datagram.
        let [ours, peer] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        peer.connect(peer.local_addr().unwrap()).unwrap();
        ours.connect(peer.local_addr().unwrap()).unwrap();
        let (sender, ours) = (ours.try_clone().unwrap(), Async::new(ours).unwrap());
        let reads = waiting(&executor, async move {
            ours.read_with(|it| it.recv(&mut [0])).await
        });
        sender.send(&[1]).unwrap();
        assert_eq!(
            finish(reads).unwrap().unwrap_err().kind(),
            ErrorKind::ConnectionRefused
        );
    });
}

#[test]
fn readable_holds_for_as_long_as_there_is_data() {
    in_every_way(|builder| {
        let (executor, (ours, mut theirs)) = (builder.build().unwrap(), pair());
        let reads = waiting(&executor, async move {
            ours.writable().await.unwrap();
            for _ in 0..3 {
                ours.readable().await.unwrap();
                ours.get_ref().read_exact(&mut [0]).unwrap();
            }
            ours.readable().now_or_never().is_none()
        });
        theirs.write_all(b"abc").unwrap();
        assert!(finish(reads).unwrap());
    });
}

#[test]
fn a_read_that_is_given_up_loses_no_data_and_causes_no_poll() {
    in_every_way(|builder| {
        let (executor, (ours, mut theirs)) = (builder.build().unwrap(), pair());
        let ((resume, resumed), gave_up) = (futures::channel::oneshot::channel(), Flag::default());
        let tell = gave_up.clone();
        let reads = executor.spawn_future(POLL.named("reads"), async move {
            timeout(ms(5), read_byte(&ours)).await.unwrap_err();
            tell.raise();
            resumed.await.unwrap();
            let mut bytes = [0; 4];
            (&ours).read_exact(&mut bytes[..3]).await.unwrap();
            bytes[3] = read_byte(&ours).await.unwrap().unwrap();
            bytes
        });
        gave_up.wait();
        executor.drain();
        let polls = row(&executor.report(), "reads").jobs.submitted;
        for byte in 1..=3 {
            theirs.write_all(&[byte]).unwrap();
            thread::sleep(ms(20));
        }
        executor.drain();
        assert_eq!(row(&executor.report(), "reads").jobs.submitted, polls);
        resume.send(()).unwrap();
        executor.drain();
        theirs.write_all(&[4]).unwrap();
        assert_eq!(finish(reads.unwrap()).unwrap(), [1, 2, 3, 4]);
    });
}

#[test]
fn cancelling_and_shutting_down_close_the_descriptor_of_a_future_that_waits() {
    in_every_way(|builder| {
        let executor = builder.build().unwrap();
        let [first, second] = [pair(), pair()].map(|(ours, theirs)| {
            (
                waiting(&executor, async move { read_byte(&ours).await }),
                theirs,
            )
        });
        let assert_ended = |(handle, mut theirs): (JobHandle<_>, UnixStream)| {
            assert!(matches!(finish(handle), Err(JoinError::Cancelled)));
            assert_eq!(theirs.read(&mut [0]).unwrap(), 0);
        };
        assert!(first.0.cancel());
        assert_ended(first);
        assert_balanced(&executor.shutdown());
        assert_ended(second);
    });
}

#[test]
fn executors_can_share_a_descriptor_and_it_outlives_them() {
    in_every_way(|builder| {
        let (ours, mut theirs) = pair();
        let ours = Arc::new(ours);
        let [first, second] = [(); 2].map(|()| builder.clone().build().unwrap());
        let read_on = |executor| {
            let ours = Arc::clone(&ours);
            waiting(
                executor,
                async move { read_byte(&ours).await.unwrap().unwrap() },
            )
        };
        let readers = [&first, &first, &second].map(read_on);
        theirs.write_all(&[1, 2, 4]).unwrap();
        assert_eq!(readers.map(|it| finish(it).unwrap()).iter().sum::<u8>(), 7);

        let (_cancelled, survivor) = (read_on(&first), read_on(&second));
        drop(first);
        theirs.write_all(&[9]).unwrap();
        assert_eq!(finish(survivor).unwrap(), 9);

        let again = Async::new(Arc::into_inner(ours).unwrap().into_inner()).unwrap();
        let reader = waiting(&second, async move { read_byte(&again).await.unwrap() });
        theirs.write_all(&[10]).unwrap();
        assert_eq!(finish(reader).unwrap(), Some(10));
    });
}

/// More become ready at once than one look takes, and each waits with a waker of the combinator's.
#[test]
fn a_combinator_hears_of_each_of_many_descriptors() {
    in_every_way(|builder| {
        let executor = builder.build().unwrap();
        let (ours, theirs): (Vec<_>, Vec<_>) = (0..200).map(|_| pair()).unzip();
        let count = waiting(&executor, async move {
            let reads: FuturesUnordered<_> = ours.iter().map(read_byte).collect();
            reads
                .filter_map(|it| std::future::ready(it.unwrap()))
                .count()
                .await
        });
        theirs.iter().for_each(|mut it| it.write_all(&[1]).unwrap());
        assert_eq!(finish(count).unwrap(), 200);
    });
}

#[test]
fn a_read_ends_in_a_block_on_inside_a_future() {
    in_every_way(|builder| {
        let (executor, (ours, mut theirs)) = (builder.build().unwrap(), pair());
        let reads = async move { [(); 3].map(|()| block_on(read_byte(&ours)).unwrap().unwrap()) };
        let reads = executor.spawn_future(POLL, reads).unwrap();
        for byte in 1..=3 {
            thread::sleep(ms(30));
            theirs.write_all(&[byte]).unwrap();
        }
        assert_eq!(finish(reads).unwrap(), [1, 2, 3]);
    });
}

#[test]
fn a_flush_does_not_cost_a_pending_write_its_wake() {
    in_every_way(|builder| {
        let (executor, (ours, mut theirs)) = (builder.build().unwrap(), pair());
        let writes = waiting(&executor, async move {
            let block = vec![0; 1 << 20];
            let (mut writer, mut flusher) = (&ours, &ours);
            futures::future::try_join(writer.write_all(&block), flusher.flush()).await
        });
        theirs.read_exact(&mut vec![0; 1 << 20]).unwrap();
        finish(writes).unwrap().unwrap();
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_fifo_with_no_writer_yet_has_not_ended() {
    use std::fs::File;
    use std::os::unix::fs::OpenOptionsExt;

    in_every_way(|builder| {
        let executor = builder.build().unwrap();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fifo");
        let made = std::process::Command::new("mkfifo").arg(&path).status();
        assert!(made.unwrap().success());
        let mut options = File::options();
        let fifo = options
            .read(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(&path);
        let mut fifo = Async::new(fifo.unwrap()).unwrap();
        let reads = waiting(&executor, async move {
            let mut text = String::new();
            fifo.read_to_string(&mut text).await.map(|_| text)
        });
        std::fs::write(&path, "hello").unwrap();
        assert_eq!(finish(reads).unwrap().unwrap(), "hello");
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_terminal_that_asks_for_no_bytes_has_not_ended() {
    use nix::sys::termios::{SetArg, SpecialCharacterIndices, cfmakeraw, tcgetattr, tcsetattr};
    use std::fs::File;

    in_every_way(|builder| {
        let executor = builder.build().unwrap();
        let Ok(terminal) = nix::pty::openpty(None, None) else {
            return skip("there are no pseudo-terminals");
        };
        let mut settings = tcgetattr(&terminal.slave).unwrap();
        cfmakeraw(&mut settings);
        settings.control_chars[SpecialCharacterIndices::VMIN as usize] = 0;
        tcsetattr(&terminal.slave, SetArg::TCSANOW, &settings).unwrap();
        let line = Arc::new(Async::new(File::from(terminal.slave)).unwrap());
        let mut device = File::from(terminal.master);
        for byte in 1..=2 {
            let line = Arc::clone(&line);
            let reads = waiting(&executor, async move { read_byte(&line).await });
            device.write_all(&[byte]).unwrap();
            assert_eq!(finish(reads).unwrap().unwrap(), Some(byte));
        }
    });
}

#[test]
fn too_many_duplicates_of_a_descriptor_are_told_a_way_that_works() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let (ours, mut theirs) = pair();
    let ours = Arc::new(ours);
    let wait_for = |socket: Arc<Async<UnixStream>>| {
        let readable = async move { socket.readable().await };
        executor.spawn_future(timing(10_000, 1), readable).unwrap()
    };
    let duplicate = || Arc::new(Async::new(ours.get_ref().try_clone().unwrap()).unwrap());
    let sharers: Vec<_> = (0..1000).map(|_| wait_for(Arc::clone(&ours))).collect();
    executor.drain();
    let duplicates: Vec<_> = (0..600).map(|_| wait_for(duplicate())).collect();
    executor.drain();
    theirs.write_all(&[1]).unwrap();
    for sharer in sharers {
        finish(sharer).unwrap().unwrap();
    }
    for error in duplicates
        .into_iter()
        .filter_map(|handle| finish(handle).unwrap().err())
    {
        assert!(
            error.to_string().contains("share one `Async` in an `Arc`"),
            "{error}"
        );
    }
}

/// Nothing tells an `Async` that a call of `AsyncRead` has been given up.
#[test]
fn abandoned_wakers_do_not_pile_up_on_a_silent_descriptor() {
    struct Unheard;
    impl std::task::Wake for Unheard {
        fn wake(self: Arc<Self>) {}
    }

    let _turn = take_turn();
    let (executor, (mut ours, _theirs)) = (prompt().build().unwrap(), pair());
    let kept = executor.spawn_future(timing(10_000, 100), async move {
        let mut give_up_a_read = || {
            let unheard = Arc::new(Unheard);
            let waker = Arc::clone(&unheard).into();
            let context = &mut std::task::Context::from_waker(&waker);
            assert!(ours.read(&mut [0]).poll_unpin(context).is_pending());
            Arc::downgrade(&unheard)
        };
        let old: Vec<_> = (0..40).map(|_| give_up_a_read()).collect();
        sleep(ms(1010)).await;
        for _ in 0..40 {
            give_up_a_read();
        }
        sleep(ms(1)).await;
        old.iter().filter(|waker| waker.strong_count() > 0).count()
    });
    assert_eq!(finish(kept.unwrap()).unwrap(), 0);
}

#[test]
fn connecting_waits_for_the_outcome_and_a_listener_holds_a_crowd() {
    in_every_way(|builder| {
        let executor = builder.build().unwrap();
        let listener = Async::<TcpListener>::bind(([127, 0, 0, 1], 0)).unwrap();
        let address = listener.get_ref().local_addr().unwrap();
        let crowd = executor.spawn_future(timing(100, 50), async move {
            let mut clients = Vec::new();
            for _ in 0..if cfg!(target_os = "linux") { 400 } else { 100 } {
                clients.push(Async::<TcpStream>::connect(address).await.unwrap());
            }
            for client in &clients {
                let (_, peer) = listener.accept().await.unwrap();
                assert_eq!(peer, client.get_ref().local_addr().unwrap());
            }
            drop(listener);
            Async::<TcpStream>::connect(address)
                .await
                .unwrap_err()
                .kind()
        });
        assert_eq!(
            finish(crowd.unwrap()).unwrap(),
            ErrorKind::ConnectionRefused
        );
    });
}

#[test]
fn a_wait_that_nobody_can_watch_fails_with_the_reason() {
    let _turn = take_turn();
    let (ours, _theirs) = pair();
    let error = block_on(read_byte(&ours)).unwrap_err();
    assert!(error.to_string().contains("spawn_future"), "{error}");

    let executor = prompt().build().unwrap();
    let twice = executor.spawn_future(POLL, async move {
        let second = Async::new(ours.get_ref()).unwrap();
        _ = futures::future::select(Box::pin(ours.readable()), sleep(ms(1))).await;
        timeout(ms(1000), second.readable()).await
    });
    let outcome = finish(twice.unwrap()).unwrap();
    if cfg!(target_os = "linux") {
        let error = outcome.unwrap().unwrap_err();
        assert!(error.to_string().contains("`Arc`"), "{error}");
    }
}

#[cfg(all(target_os = "linux", not(drowse_portable)))]
#[test]
fn a_wait_fails_while_descriptors_or_threads_are_short_and_works_afterwards() {
    use rustix::process::{Resource, getrlimit};

    in_own_process(|| {
        if !become_nobody() {
            return skip("only root can become a user whose limits are its own");
        }
        for resource in [Resource::Nofile, Resource::Nproc] {
            let executor = prompt().off(drowse::Off::Park).build().unwrap();
            let ((ours, mut theirs), usual) = (pair(), getrlimit(resource).current);
            let reads = executor.spawn_future(timing(10_000, 5000), async move {
                set_soft_limit(resource, Some(0));
                let error = read_byte(&ours).await.unwrap_err();
                set_soft_limit(resource, usual);
                let answers = async {
                    sleep(ms(20)).await;
                    theirs.write_all(&[1]).unwrap();
                };
                (
                    error,
                    futures::future::join(read_byte(&ours), answers).await.0,
                )
            });
            let (error, byte) = finish(reads.unwrap()).unwrap();
            assert!(error.to_string().contains("cannot be watched"), "{error}");
            assert_eq!(byte.unwrap(), Some(1));
        }
    });
}

#[cfg(all(target_os = "linux", not(drowse_portable)))]
#[test]
fn no_descriptor_and_no_thread_is_left_behind() {
    let open = || std::fs::read_dir("/proc/self/fd").unwrap().count();
    in_own_process(|| {
        let before = open();
        for _ in 0..5 {
            let (executor, (ours, _theirs)) = (Executor::new().unwrap(), pair());
            let _reads = waiting(&executor, async move { read_byte(&ours).await });
        }
        assert_eq!(open(), before);
        eventually("the threads are gone", || threads("drowse-").is_empty());
    });
}
