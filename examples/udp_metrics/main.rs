//! A metrics collector on loopback, run on tokio and then on drowse, with what each costs.
//!
//! The service is the same on both: one future adds up the counters that arrive as UDP datagrams,
//! and the totals are flushed twice a second. Nobody needs a sample before the next flush, which
//! drowse can be told: its datagrams wait in the socket, and are read some forty at a time.

mod counters;
mod usage;

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Result, ensure};

use counters::Counters;
use usage::Usage;

const SAMPLES: u32 = 3000;
const SAMPLE_EVERY: Duration = Duration::from_millis(1);
const FLUSH_EVERY: Duration = Duration::from_millis(500);
/// How long a datagram, or a flush, may wait. The socket's buffer must hold this much traffic.
const PATIENCE: Duration = Duration::from_millis(50);

/// Runs the collector on a socket while the clients send, and returns how many threads it started.
type Service = fn(UdpSocket, Arc<Counters>) -> Result<u64>;

fn main() -> Result<()> {
    println!(
        "{SAMPLES} samples, one every {SAMPLE_EVERY:?}; on drowse, each waits up to {PATIENCE:?}"
    );
    println!(
        "{:<8}{:>10}{:>10}{:>10}{:>10}",
        "", "flushed", "flushes", "wake-ups", "CPU time"
    );
    for (name, service) in [("tokio", on_tokio as Service), ("drowse", on_drowse)] {
        let (socket, counters) = (
            UdpSocket::bind("127.0.0.1:0")?,
            Arc::new(Counters::default()),
        );
        let before = Usage::of_other_threads();
        let threads = service(socket, Arc::clone(&counters))?;
        let after = Usage::of_other_threads();

        let (samples, flushes) = counters.flushed();
        ensure!(samples > 0, "no sample reached the collector on {name}");
        print!("{name:<8}{samples:>10}{flushes:>10}");
        match before.zip(after) {
            Some((before, after)) => {
                let wakeups = after.switches - before.switches + threads;
                println!("{wakeups:>10}{:>10.1?}", after.cpu - before.cpu);
            }
            None => println!("  counted only on Linux"),
        }
    }
    Ok(())
}

fn on_tokio(socket: UdpSocket, counters: Arc<Counters>) -> Result<u64> {
    let runtime = tokio::runtime::Runtime::new()?;
    let (address, theirs) = (socket.local_addr()?, Arc::clone(&counters));
    socket.set_nonblocking(true)?;
    runtime.spawn(async move {
        let socket = tokio::net::UdpSocket::from_std(socket).expect("this runtime has I/O");
        let mut datagram = [0; 1500];
        while let Ok(length) = socket.recv(&mut datagram).await {
            theirs.add(&datagram[..length]);
        }
    });
    runtime.spawn(async move {
        let mut interval = tokio::time::interval(FLUSH_EVERY);
        loop {
            interval.tick().await;
            counters.flush();
        }
    });
    play_clients(address)?;
    Ok(runtime.metrics().num_workers() as u64)
}

#[cfg(not(unix))]
fn on_drowse(_: UdpSocket, _: Arc<Counters>) -> Result<u64> {
    anyhow::bail!("drowse::io needs Unix")
}

#[cfg(unix)]
fn on_drowse(socket: UdpSocket, counters: Arc<Counters>) -> Result<u64> {
    use drowse::{Deadline, Executor, io::Async};

    let executor = Executor::new()?;
    let timing = Deadline::within(PATIENCE).learned_budget();
    let (address, theirs) = (socket.local_addr()?, Arc::clone(&counters));
    let socket = Async::new(socket)?;
    executor.spawn_future(timing.named("receive"), async move {
        let mut datagram = [0; 1500];
        while let Ok(length) = socket.read_with(|it| it.recv(&mut datagram)).await {
            theirs.add(&datagram[..length]);
        }
    })?;
    executor.spawn_periodic(FLUSH_EVERY, timing.named("flush"), move || counters.flush())?;
    play_clients(address)?;
    Ok(executor.shutdown().os.map_or(0, |os| os.thread_starts))
}

/// Stands for the programs that report to the collector. It runs on the main thread, which is the
/// only one not counted, and returns once the last sample has had time to be flushed.
fn play_clients(collector: SocketAddr) -> io::Result<()> {
    let (socket, start) = (UdpSocket::bind("127.0.0.1:0")?, Instant::now());
    for n in 0..SAMPLES {
        thread::sleep((start + SAMPLE_EVERY * n).saturating_duration_since(Instant::now()));
        socket.send_to(
            format!("requests.route{}:1|c", n % 16).as_bytes(),
            collector,
        )?;
    }
    thread::sleep(FLUSH_EVERY + 3 * PATIENCE);
    Ok(())
}
