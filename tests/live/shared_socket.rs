//! Random operations on one socket from several futures, against a model.
//!
//! After each step the socket must settle: no read waits while there is data, no write waits while there
//! is room, and no flush or timeout is left. Every byte must arrive once, and a settled socket must cause
//! no poll. A failure prints its seed and its steps. `DROWSE_SEEDS=0..5000` runs more.

use std::future::poll_fn;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Instant;
use std::{env, thread};

use drowse::io::Async;
use drowse::time::timeout;
use drowse::{Executor, job};
use futures::channel::mpsc::{UnboundedReceiver, UnboundedSender, unbounded};
use futures::future::{AbortHandle, BoxFuture, abortable};
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt, StreamExt};

use crate::support::*;

/// Few enough that a byte's value tells it from all others.
const STEPS: usize = 60;
/// Two or three writes fill the socket's buffer.
static BLOCK: [u8; 100_000] = [0; 100_000];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Operation {
    ReadWith,
    TraitRead,
    Readable,
    WriteWith,
    TraitWrite,
    Writable,
    Flush,
}

/// What an operation runs under. A request moves the socket to another class of deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Limit {
    None,
    Timeout,
    Request,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Start {
        future: usize,
        operation: Operation,
        limit: Limit,
    },
    /// Drops the operation that was started so many before the last, if it has not ended.
    Drop(usize),
    PeerSends(u8),
    PeerReadsAll,
}

impl Step {
    fn random(random: &mut fastrand::Rng, futures: usize) -> Self {
        use Operation::*;
        let operations = [
            ReadWith, TraitRead, Readable, WriteWith, TraitWrite, Writable, Flush,
        ];
        match random.u8(..20) {
            0..12 => Self::Start {
                future: random.usize(..futures),
                operation: operations[random.usize(..operations.len())],
                limit: match random.u8(..10) {
                    0 => Limit::Timeout,
                    1 | 2 => Limit::Request,
                    _ => Limit::None,
                },
            },
            12..15 => Self::Drop(random.usize(..4)),
            15..18 => Self::PeerSends(random.u8(1..=3)),
            _ => Self::PeerReadsAll,
        }
    }
}

#[derive(Default)]
struct Model {
    /// The operations that have been started and have not ended.
    open: Vec<(Operation, Limit)>,
    bytes_read: Vec<u8>,
    bytes_written: usize,
    failures: Vec<io::Error>,
}

/// An operation's entry in the model, for as long as it lives.
struct Entry {
    model: Arc<Mutex<Model>>,
    what: (Operation, Limit),
}

impl Drop for Entry {
    fn drop(&mut self) {
        let open = &mut self.model.lock().unwrap().open;
        let place = open.iter().position(|what| *what == self.what);
        open.remove(place.unwrap());
    }
}

async fn perform(mut socket: &Async<UnixStream>, entry: &Entry) -> io::Result<()> {
    let mut byte = [0];
    let (read, written) = match entry.what.0 {
        Operation::ReadWith => (socket.read_with(|mut s| s.read(&mut byte)).await?, 0),
        Operation::TraitRead => (socket.read(&mut byte).await?, 0),
        Operation::WriteWith => (0, socket.write_with(|mut s| s.write(&BLOCK)).await?),
        Operation::TraitWrite => (0, socket.write(&BLOCK).await?),
        Operation::Readable => return socket.readable().await,
        Operation::Writable => return socket.writable().await,
        Operation::Flush => return socket.flush().await,
    };
    let mut model = entry.model.lock().unwrap();
    model.bytes_read.extend(&byte[..read]);
    model.bytes_written += written;
    Ok(())
}

async fn perform_under_limit(socket: Arc<Async<UnixStream>>, entry: Entry) {
    let operation = perform(&socket, &entry);
    let outcome = match entry.what.1 {
        Limit::None => operation.await,
        Limit::Timeout => timeout(ms(1), operation).await.unwrap_or(Ok(())),
        Limit::Request => job::within(PATIENCE, operation).await,
    };
    entry.model.lock().unwrap().failures.extend(outcome.err());
}

type Order = BoxFuture<'static, ()>;

/// Polls all its operations at each poll, with the future's own waker.
async fn run_with_one_waker(mut orders: UnboundedReceiver<Order>) {
    let mut running = Vec::new();
    poll_fn(|context| {
        while let Poll::Ready(Some(order)) = orders.poll_next_unpin(context) {
            running.push(order);
        }
        running.retain_mut(|operation| operation.poll_unpin(context).is_pending());
        Poll::Pending
    })
    .await
}

/// Gives each operation a waker of its own, and polls it only when that is woken.
async fn run_with_a_waker_each(orders: UnboundedReceiver<Order>) {
    orders.for_each_concurrent(None, |order| order).await;
}

struct Run<'a> {
    executor: &'a Executor,
    ours: Arc<Async<UnixStream>>,
    theirs: UnixStream,
    futures: Vec<UnboundedSender<Order>>,
    model: Arc<Mutex<Model>>,
    started: Vec<AbortHandle>,
    bytes_sent: u8,
    bytes_received: usize,
    /// The seed and the steps so far.
    story: String,
}

impl<'a> Run<'a> {
    fn new(executor: &'a Executor, seed: u64) -> Self {
        let (ours, theirs) = UnixStream::pair().unwrap();
        theirs.set_nonblocking(true).unwrap();
        let spawn = |deadline_ms, run: fn(_) -> Order| {
            let (orders, receiver) = unbounded();
            (executor.spawn_future(timing(deadline_ms, 5), run(receiver))).unwrap();
            orders
        };
        Self {
            executor,
            ours: Arc::new(Async::new(ours).unwrap()),
            theirs,
            futures: vec![
                spawn(100, |orders| run_with_one_waker(orders).boxed()),
                spawn(100, |orders| run_with_a_waker_each(orders).boxed()),
                spawn(1000, |orders| run_with_one_waker(orders).boxed()),
                spawn(1000, |orders| run_with_a_waker_each(orders).boxed()),
            ],
            model: Arc::default(),
            started: Vec::new(),
            bytes_sent: 0,
            bytes_received: 0,
            story: format!("seed {seed}"),
        }
    }

    fn take(&mut self, step: Step) {
        self.story += &format!("\n{step:?}");
        match step {
            Step::Start {
                future,
                operation,
                limit,
            } => {
                let what = (operation, limit);
                self.model.lock().unwrap().open.push(what);
                let model = Arc::clone(&self.model);
                let order = perform_under_limit(Arc::clone(&self.ours), Entry { model, what });
                let (order, handle) = abortable(order);
                self.futures[future]
                    .unbounded_send(order.map(drop).boxed())
                    .unwrap();
                self.started.push(handle);
            }
            Step::Drop(back) => {
                if let Some(operation) = self.started.iter().nth_back(back) {
                    operation.abort();
                }
            }
            Step::PeerSends(count) => {
                let bytes: Vec<_> = (self.bytes_sent..self.bytes_sent + count).collect();
                self.theirs.write_all(&bytes).unwrap();
                self.bytes_sent += count;
            }
            Step::PeerReadsAll => self.bytes_received += read_all(&self.theirs).len(),
        }
    }

    fn is_settled(&self) -> bool {
        // Outside a future, these give an error where they would wait.
        let has_data = matches!(self.ours.readable().now_or_never(), Some(Ok(())));
        let has_room = matches!(self.ours.writable().now_or_never(), Some(Ok(())));
        let must_wait = |&(operation, limit): &(Operation, Limit)| match operation {
            _ if limit == Limit::Timeout => false,
            Operation::ReadWith | Operation::TraitRead | Operation::Readable => !has_data,
            Operation::WriteWith | Operation::TraitWrite | Operation::Writable => !has_room,
            Operation::Flush => false,
        };
        self.model.lock().unwrap().open.iter().all(must_wait)
    }

    /// A flush only starts polls that have been asked for, so it cannot make up for a lost wake.
    fn wait_until(&self, holds: impl Fn() -> bool) {
        let start = Instant::now();
        loop {
            self.executor.flush();
            thread::yield_now();
            if holds() {
                return;
            }
            let open = self.model.lock().unwrap().open.clone();
            assert!(start.elapsed() < PATIENCE, "{}\nleft {open:?}", self.story);
            thread::sleep(ms(1) / 10);
        }
    }

    fn check_end(self) {
        let polls = || self.executor.report().jobs.submitted;
        self.wait_until(|| {
            self.executor.drain();
            let before = polls();
            thread::sleep(ms(2));
            polls() == before
        });
        self.started.iter().for_each(AbortHandle::abort);
        self.wait_until(|| self.model.lock().unwrap().open.is_empty());

        let mut model = self.model.lock().unwrap();
        assert!(
            model.failures.is_empty(),
            "{}\n{:?}",
            self.story,
            model.failures
        );
        model.bytes_read.sort_unstable();
        model.bytes_read.extend(read_all(self.ours.get_ref()));
        assert!(
            model.bytes_read.iter().copied().eq(0..self.bytes_sent),
            "{}",
            self.story
        );
        let received = self.bytes_received + read_all(&self.theirs).len();
        assert_eq!(received, model.bytes_written, "{}", self.story);
    }
}

fn read_all(mut socket: &UnixStream) -> Vec<u8> {
    let mut bytes = Vec::new();
    let stopped_by = socket.read_to_end(&mut bytes).unwrap_err();
    assert_eq!(stopped_by.kind(), ErrorKind::WouldBlock);
    bytes
}

#[test]
fn random_operations_from_several_futures_lose_no_wake_and_no_byte() {
    let seeds = env::var("DROWSE_SEEDS").unwrap_or("0..20".into());
    let (first, end) = seeds
        .split_once("..")
        .expect("DROWSE_SEEDS reads like 7..8");
    in_both_modes(|builder| {
        for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
            let mut random = fastrand::Rng::with_seed(seed);
            // With the first margin the socket is polled, and with the second always armed.
            let margin = [ms(2), PATIENCE][random.usize(..2)];
            let executor = builder.clone().margin(margin).build().unwrap();
            let mut run = Run::new(&executor, seed);
            for _ in 0..STEPS {
                run.take(Step::random(&mut random, run.futures.len()));
                // Otherwise the next step races with this one.
                if random.u8(..4) > 0 {
                    run.wait_until(|| run.is_settled());
                }
            }
            run.wait_until(|| run.is_settled());
            run.check_end();
        }
    });
}
