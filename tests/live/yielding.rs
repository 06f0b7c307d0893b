//! Making a busy poll yield: that it ends, and that this neither spins nor hides a result.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::pin::pin;
use std::thread;

use drowse::io::Async;
use drowse::time::{sleep, timeout};
use drowse::{Executor, Timing};
use futures::executor::block_on;
use futures::future::{Either, select, select_all};

use crate::support::*;

const POLL: Timing = timing(1000, 100);

fn with_executor(test: impl FnOnce(Executor)) {
    let _turn = take_turn();
    test(prompt().build().unwrap());
}

async fn read_byte<T>(from: &Async<T>) -> io::Result<usize>
where
    for<'a> &'a T: Read,
{
    from.read_with(|mut inner| inner.read(&mut [0])).await
}

fn zeros() -> Async<File> {
    Async::new(File::open("/dev/zero").unwrap()).unwrap()
}

/// Uses up the quota of every poll, and takes seconds to end.
async fn flood() {
    let zeros = zeros();
    for _ in 0..5_000_000 {
        select(pin!(read_byte(&zeros)), pin!(read_byte(&zeros))).await;
    }
}

#[test]
fn descriptors_that_are_always_ready_do_not_outlast_a_timeout() {
    with_executor(|executor| {
        let handle = executor.spawn_future(POLL, timeout(ms(20), flood()));
        assert!(finish(handle.unwrap()).unwrap().is_err());
    });
}

#[test]
fn a_block_on_gets_on_though_the_quota_is_used_up() {
    with_executor(|executor| {
        let zeros = zeros();
        let reads = async move {
            (0..1000)
                .map(|_| block_on(read_byte(&zeros)).unwrap())
                .sum()
        };
        let handle = executor.spawn_future(POLL, reads);
        assert_eq!(finish::<usize>(handle.unwrap()).unwrap(), 1000);
    });
}

#[test]
fn a_future_that_waits_for_many_descriptors_is_not_polled_in_silence() {
    with_executor(|executor| {
        let pairs = (0..130).map(|_| UnixStream::pair().unwrap());
        let (ours, mut theirs): (Vec<_>, Vec<_>) = pairs.unzip();
        let has_read = Flag::default();
        let tell = has_read.clone();
        let _reads = executor.spawn_future(POLL, async move {
            let ours: Vec<_> = ours
                .into_iter()
                .map(|end| Async::new(end).unwrap())
                .collect();
            for _ in 0..2 {
                let reads = ours.iter().map(|socket| Box::pin(read_byte(socket)));
                select_all(reads).await.0.unwrap();
                tell.raise();
            }
        });
        executor.drain();
        theirs[128].write_all(&[1]).unwrap();
        has_read.wait();
        executor.drain();
        let polls = executor.report().jobs.submitted;
        thread::sleep(ms(100));
        assert_eq!(executor.report().jobs.submitted, polls);
        assert!(polls <= 3, "{polls} polls");
    });
}

/// The flood is polled first, and each limit has passed by the first poll.
#[test]
fn data_that_is_there_beats_a_timer_though_another_part_of_the_future_floods() {
    with_executor(|executor| {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        let ours = Async::new(ours).unwrap();
        theirs.write_all(&[1; 60]).unwrap();
        let reads = async move {
            for _ in 0..10 {
                let five_reads = async {
                    for _ in 0..5 {
                        read_byte(&ours).await.unwrap();
                    }
                };
                timeout(ms(0), five_reads).await.unwrap();
                let read = pin!(read_byte(&ours));
                assert!(matches!(select(read, sleep(ms(0))).await, Either::Left(_)));
            }
        };
        let both = async { matches!(select(pin!(flood()), pin!(reads)).await, Either::Right(_)) };
        assert!(finish(executor.spawn_future(POLL, both).unwrap()).unwrap());
    });
}
