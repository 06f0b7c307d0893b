//! A request that makes five calls in turn to a backend, which takes 5 ms for each.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use drowse::io::Async;
use drowse::time::timeout;
use drowse::{Deadline, job};

use crate::suite::measure::{micros, ms, percentile};
use crate::suite::options::Options;
use crate::suite::reactors::Column::{Mean, Median};
use crate::suite::reactors::{Comparison, Reactor, Running};
use crate::suite::table::{Goal::AtMost, Target};

const DEADLINE: Duration = ms(50);
const LIMIT: Duration = ms(100);
const CALLS: usize = 5;
const REQUESTS: usize = 10;

/// What a request runs under on drowse. tokio delays nothing, and needs neither.
#[derive(Clone, Copy)]
enum Limit {
    Within,
    Timeout,
}

pub fn run(options: &Options) -> Vec<Target> {
    let compare = |title, limit| {
        let comparison = Comparison {
            title,
            columns: [Median("request, ms"), Mean("timed out")],
            reactors: &[Reactor::Drowse, Reactor::DrowseUnprivileged, Reactor::Tokio],
            tightest: DEADLINE,
        };
        comparison.run(options, |running| measure(running, limit))
    };
    let within = compare(
        "backend: five calls of 5 ms from a future due in 50 ms, under job::within(100 ms)",
        Limit::Within,
    );
    let timed = compare("backend: the same under timeout(100 ms)", Limit::Timeout);
    let targets = [
        within.shares("within: time, over tokio's", 0, Reactor::Tokio, AtMost(1.2)),
        timed.targets(
            "timeout: requests that time out",
            1,
            |count| count,
            AtMost(0.0),
        ),
    ];
    targets.into_iter().flatten().collect()
}

/// A request is timed from its first poll, which is after its one delay.
fn measure(running: &Running, limit: Limit) -> [f64; 2] {
    let mut took_ms = Vec::new();
    let mut timed_out = 0.0;
    for _ in 0..REQUESTS {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let (tell, outcome) = mpsc::channel();
        match running {
            Running::Drowse(executor) => {
                let timing = Deadline::within(DEADLINE).learned_budget();
                let request = async move { tell.send(on_drowse(ours, limit).await) };
                drop(executor.spawn_future(timing, request).unwrap());
            }
            Running::Tokio(tokio) => tokio.spawn(async move { tell.send(on_tokio(ours).await) }),
        }
        play_backend(theirs);
        match outcome.recv().unwrap() {
            Ok(took) => took_ms.push(micros(took) / 1e3),
            Err(error) if error.kind() == io::ErrorKind::TimedOut => timed_out += 1.0,
            Err(error) => panic!("a request has failed: {error}"),
        }
    }
    [percentile(&took_ms, 50), timed_out]
}

fn play_backend(mut socket: UnixStream) {
    while socket.read_exact(&mut [0]).is_ok() {
        thread::sleep(ms(5));
        _ = socket.write_all(&[1]);
    }
}

async fn on_drowse(socket: UnixStream, limit: Limit) -> io::Result<Duration> {
    let start = Instant::now();
    let backend = Async::new(socket)?;
    let calls = async {
        for _ in 0..CALLS {
            backend.write_with(|mut socket| socket.write(&[1])).await?;
            backend
                .read_with(|mut socket| socket.read(&mut [0]))
                .await?;
        }
        Ok(start.elapsed())
    };
    match limit {
        Limit::Within => job::within(LIMIT, calls).await,
        Limit::Timeout => timeout(LIMIT, calls).await?,
    }
}

async fn on_tokio(socket: UnixStream) -> io::Result<Duration> {
    let start = Instant::now();
    socket.set_nonblocking(true)?;
    let backend = tokio::net::UnixStream::from_std(socket)?;
    for _ in 0..CALLS {
        while !is_done(backend.try_write(&[1]))? {
            backend.writable().await?;
        }
        while !is_done(backend.try_read(&mut [0]))? {
            backend.readable().await?;
        }
    }
    Ok(start.elapsed())
}

fn is_done(attempt: io::Result<usize>) -> io::Result<bool> {
    match attempt {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        outcome => outcome.map(|_| true),
    }
}
