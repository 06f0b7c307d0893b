//! UDP on loopback: sparse traffic with one deadline and with two, and clients that saturate an echo.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use drowse::Deadline;
use drowse::io::Async;

use crate::suite::measure::{Others, ms, sleep_until};
use crate::suite::options::Options;
use crate::suite::reactors::Column::{self, Mean, Median};
use crate::suite::reactors::{Comparison, Reactor, Running};
use crate::suite::table::Goal::{AtLeast, AtMost};
use crate::suite::table::Target;

const WARM_UP: Duration = ms(1000);
const SPARSE_LENGTH: Duration = ms(4000);
const SATURATED_LENGTH: Duration = ms(1500);
const CLIENTS: usize = 64;

const SPARSE_COLUMNS: [Column; 3] = [
    Median("wake-ups/s"),
    Median("CPU us/event"),
    Mean("late or lost"),
];
const WAKEUPS: usize = 0;
const CPU: usize = 1;
const LATE: usize = 2;

pub fn unlike_deadlines(options: &Options) -> Vec<Target> {
    let comparison = Comparison {
        title: "unlike: 128 sockets due in 200 ms get 500 datagrams a second, and one due in 5 ms gets one",
        columns: SPARSE_COLUMNS,
        reactors: &Reactor::ALL,
        tightest: ms(5),
    };
    let rows = comparison.run(options, |running| {
        let server = Server::new(Reply::None);
        let relaxed = server.open(running, 128, ms(200));
        let urgent = server.open(running, 1, ms(5));
        let mut plan = at_random(&relaxed);
        plan.extend((0..5).map(|second| (ms(500 + 1000 * second), urgent[0])));
        plan.sort();
        server.measure_sparse(&plan, ms(200))
    });
    let better_nap = (rows.get(Reactor::Nap, WAKEUPS)).min(rows.get(Reactor::AdaptiveNap, WAKEUPS));
    let fewer = |ours| better_nap / ours;
    let targets = [
        rows.targets(
            "times fewer wake-ups than either nap",
            WAKEUPS,
            fewer,
            AtLeast(15.0),
        ),
        rows.targets("late or lost datagrams", LATE, |late| late, AtMost(0.0)),
    ];
    targets.into_iter().flatten().collect()
}

pub fn one_deadline(options: &Options) -> Vec<Target> {
    let compare = |title, sockets, [wakeups, cpu]: [&'static str; 2]| {
        let comparison = Comparison {
            title,
            columns: SPARSE_COLUMNS,
            reactors: &Reactor::ALL,
            tightest: ms(50),
        };
        let rows = comparison.run(options, |running| {
            let server = Server::new(Reply::Echo);
            server.measure_sparse(&at_random(&server.open(running, sockets, ms(50))), ms(50))
        });
        [
            rows.shares(wakeups, WAKEUPS, Reactor::AdaptiveNap, AtMost(1.0)),
            rows.shares(cpu, CPU, Reactor::AdaptiveNap, AtMost(1.5)),
        ]
    };
    let targets = [
        compare(
            "datagrams: one socket echoes 500 datagrams a second, due in 50 ms",
            1,
            [
                "one socket: wake-ups, over the adaptive nap's",
                "one socket: CPU, over the adaptive nap's",
            ],
        ),
        compare(
            "datagrams: the same on 128 sockets",
            128,
            [
                "128 sockets: wake-ups, over the adaptive nap's",
                "128 sockets: CPU, over the adaptive nap's",
            ],
        ),
    ];
    targets.into_iter().flatten().flatten().collect()
}

pub fn saturated(options: &Options) -> Vec<Target> {
    let compare = |title, sockets, what| {
        let comparison = Comparison {
            title,
            columns: [
                Median("answers/s"),
                Median("wake-ups/s"),
                Median("CPU us/answer"),
            ],
            reactors: &Reactor::ALL,
            tightest: ms(50),
        };
        let rows = comparison.run(options, |running| {
            let addresses = Server::new(Reply::Echo).open(running, sockets, ms(50));
            saturate(&addresses)
        });
        rows.shares(what, 0, Reactor::Tokio, AtLeast(0.8))
    };
    let targets = [
        compare(
            "echo: 64 clients each wait for their answer from one socket, due in 50 ms",
            1,
            "one socket: share of tokio's rate",
        ),
        compare(
            "echo: the same with a socket for each client",
            CLIENTS,
            "64 sockets: share of tokio's rate",
        ),
    ];
    targets.into_iter().flatten().collect()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reply {
    None,
    Echo,
}

/// A datagram that is measured holds its sending time, in nanoseconds from the server's start.
struct Server {
    reply: Reply,
    started: Instant,
    on_time: AtomicU64,
}

impl Server {
    fn new(reply: Reply) -> Arc<Self> {
        Arc::new(Self {
            reply,
            started: Instant::now(),
            on_time: AtomicU64::new(0),
        })
    }

    /// Opens so many sockets, each with a future of its own.
    fn open(self: &Arc<Self>, running: &Running, count: usize, due: Duration) -> Vec<SocketAddr> {
        let open_one = |_| {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            let address = socket.local_addr().unwrap();
            let server = Arc::clone(self);
            match running {
                Running::Drowse(executor) => {
                    let timing = Deadline::within(due).learned_budget();
                    drop((executor.spawn_future(timing, server.on_drowse(socket, due))).unwrap());
                }
                Running::Tokio(tokio) => tokio.spawn(server.on_tokio(socket, due)),
            }
            address
        };
        (0..count).map(open_one).collect()
    }

    async fn on_drowse(self: Arc<Self>, socket: UdpSocket, due: Duration) -> io::Result<()> {
        let socket = Async::new(socket)?;
        let mut datagram = [0; 8];
        loop {
            let (length, peer) = socket.read_with(|udp| udp.recv_from(&mut datagram)).await?;
            let received = &datagram[..length];
            if self.reply == Reply::Echo {
                socket.write_with(|udp| udp.send_to(received, peer)).await?;
            }
            self.count(received, due);
        }
    }

    async fn on_tokio(self: Arc<Self>, socket: UdpSocket, due: Duration) -> io::Result<()> {
        socket.set_nonblocking(true)?;
        let socket = tokio::net::UdpSocket::from_std(socket)?;
        let mut datagram = [0; 8];
        loop {
            let (length, peer) = socket.recv_from(&mut datagram).await?;
            let received = &datagram[..length];
            if self.reply == Reply::Echo {
                socket.send_to(received, peer).await?;
            }
            self.count(received, due);
        }
    }

    fn count(&self, datagram: &[u8], due: Duration) {
        if let Ok(stamp) = datagram.try_into() {
            let sent = Duration::from_nanos(u64::from_le_bytes(stamp));
            if self.started.elapsed() - sent <= due {
                self.on_time.fetch_add(1, Relaxed);
            }
        }
    }

    /// Sends a datagram to each address of the plan at its time, and waits for no answer.
    fn measure_sparse(&self, plan: &[(Duration, SocketAddr)], longest_due: Duration) -> [f64; 3] {
        let client = UdpSocket::bind("127.0.0.1:0").unwrap();
        client.set_nonblocking(true).unwrap();
        let start = Instant::now();
        let play = |part: &[(Duration, SocketAddr)]| {
            for (offset, address) in part {
                sleep_until(start + *offset);
                let stamp = (self.started.elapsed().as_nanos() as u64).to_le_bytes();
                let datagram = if *offset < WARM_UP { &[0] } else { &stamp[..] };
                client.send_to(datagram, address).unwrap();
                while client.recv(&mut [0; 8]).is_ok() {}
            }
        };
        let (warm_up, measured) = plan.split_at(plan.partition_point(|send| send.0 < WARM_UP));
        play(warm_up);
        let used = Others::during(|| play(measured));
        thread::sleep(longest_due);
        let sent = measured.len() as f64;
        [
            used.wakeups / SPARSE_LENGTH.as_secs_f64(),
            used.cpu_us / sent,
            sent - self.on_time.load(Relaxed) as f64,
        ]
    }
}

/// 500 datagrams a second at random times, each to one of the addresses at random.
fn at_random(addresses: &[SocketAddr]) -> Vec<(Duration, SocketAddr)> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut plan = Vec::new();
    let mut offset = Duration::ZERO;
    while offset < WARM_UP + SPARSE_LENGTH {
        plan.push((offset, addresses[random.usize(..addresses.len())]));
        offset += ms(2).mul_f64(-(1.0 - random.f64()).ln());
    }
    plan
}

/// Plays all the clients on the calling thread. Each asks again as soon as it has its answer.
fn saturate(addresses: &[SocketAddr]) -> [f64; 3] {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let answers = Arc::new(AtomicU64::new(0));
    for address in addresses.iter().cycle().take(CLIENTS) {
        runtime.spawn(ask_for_ever(*address, Arc::clone(&answers)));
    }
    let play = |length| runtime.block_on(async { tokio::time::sleep(length).await });
    play(WARM_UP / 2);
    answers.store(0, Relaxed);
    let used = Others::during(|| play(SATURATED_LENGTH));
    let answers = answers.load(Relaxed) as f64;
    let seconds = SATURATED_LENGTH.as_secs_f64();
    [
        answers / seconds,
        used.wakeups / seconds,
        used.cpu_us / answers,
    ]
}

async fn ask_for_ever(server: SocketAddr, answers: Arc<AtomicU64>) -> io::Result<()> {
    let socket = tokio::net::UdpSocket::bind("127.0.0.1:0").await?;
    socket.connect(server).await?;
    loop {
        socket.send(&[0]).await?;
        socket.recv(&mut [0]).await?;
        answers.fetch_add(1, Relaxed);
    }
}
