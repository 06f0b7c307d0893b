//! The client: this same program, run again as a child. It prints a line as each stage ends, and then
//! its outcome. A response time counts from when the request was to be sent, not from when it could be.

use std::io::{self, BufRead, BufReader, Lines, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::process::{self, Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, iter, thread};

use super::server::{BODY, DEADLINE};
use crate::suite::measure::{micros, ms, percentile, sleep_until};

pub const LENGTH: Duration = ms(4000);
const WARM_UP: Duration = ms(500);
/// A request that has no answer this long after the end was not served.
const GRACE: Duration = ms(500);
const ORDERS: &str = "DROWSE_BENCH_CLIENT";

#[derive(Clone, Copy)]
pub enum Load {
    Steady { connections: usize },
    BackToBack,
    Silent { connections: usize },
}

pub struct Outcome {
    pub asked: f64,
    pub answered: f64,
    /// With those that were not answered.
    pub late: f64,
    pub p99_ms: f64,
}

pub struct Client(Child, Lines<BufReader<ChildStdout>>);

impl Client {
    pub fn start(server: SocketAddr, load: Load) -> Self {
        let (load, connections) = match load {
            Load::Steady { connections } => ("steady", connections),
            Load::BackToBack => ("back-to-back", 1),
            Load::Silent { connections } => ("silent", connections),
        };
        let mut child = Command::new(env::current_exe().unwrap())
            .env(ORDERS, format!("{load} {connections} {}", server.port()))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self(child, lines)
    }

    pub fn next_stage(&mut self) {
        self.line();
    }

    pub fn outcome(mut self) -> Outcome {
        let figures: Vec<f64> = (self.line().split(' ').map(|it| it.parse().unwrap())).collect();
        assert!(self.0.wait().unwrap().success());
        let [asked, answered, late, p99_ms] = figures.try_into().unwrap();
        Outcome {
            asked,
            answered,
            late,
            p99_ms,
        }
    }

    fn line(&mut self) -> String {
        self.1.next().expect("the client has failed").unwrap()
    }
}

/// In the child, plays the client and exits.
pub fn play_if_asked() {
    let Ok(orders) = env::var(ORDERS) else {
        return;
    };
    let [load, connections, port] = orders.split(' ').collect::<Vec<_>>().try_into().unwrap();
    let sockets = connect(connections.parse().unwrap(), port.parse().unwrap());
    let responses = match load {
        "steady" => steady(&sockets),
        "silent" => silent(&sockets),
        _ => back_to_back(&sockets[0]),
    };
    println!();
    let answered: Vec<_> = responses
        .iter()
        .flatten()
        .map(|it| micros(*it) / 1e3)
        .collect();
    let on_time = responses.iter().flatten().filter(|it| **it <= DEADLINE);
    let (asked, p99) = (responses.len(), percentile(&answered, 99));
    // The sockets stay open until the server has been measured.
    thread::sleep(ms(20));
    println!(
        "{asked} {} {} {p99}",
        answered.len(),
        asked - on_time.count()
    );
    process::exit(0);
}

fn connect(count: usize, port: u16) -> Vec<TcpStream> {
    let one = |number: usize| {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
        socket.set_read_timeout(Some(LENGTH)).unwrap();
        // The listener's backlog may hold as few as 128.
        if number % 100 == 99 {
            ask(&socket).unwrap();
        }
        socket
    };
    (0..count).map(one).collect()
}

fn ask(mut socket: &TcpStream) -> io::Result<()> {
    socket.write_all(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
    let (mut answer, mut length) = ([0; 256], 0);
    while !answer[..length].ends_with(BODY.as_bytes()) {
        match socket.read(&mut answer[length..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            more => length += more,
        }
    }
    Ok(())
}

fn respond_time(socket: &TcpStream, due_to_be_sent: Instant) -> Option<Duration> {
    sleep_until(due_to_be_sent);
    ask(socket).ok().map(|()| due_to_be_sent.elapsed())
}

fn steady(sockets: &[TcpStream]) -> Vec<Option<Duration>> {
    let (mut random, mut at) = (fastrand::Rng::with_seed(1), Instant::now() + ms(100));
    let (start, end) = (at + WARM_UP, at + WARM_UP + LENGTH);
    let poisson = iter::repeat_with(|| {
        at += ms(2).mul_f64(-(1.0 - random.f64()).ln());
        at
    });
    let times: &Vec<_> = &poisson.take_while(|at| *at < end).collect();
    thread::scope(|scope| {
        let play = |(first, socket)| {
            scope.spawn(move || {
                let own = times.iter().skip(first).step_by(sockets.len());
                let ask = |at| (Instant::now() < end + GRACE).then(|| respond_time(socket, at))?;
                let all = own.map(|at| (*at, ask(*at)));
                let measured = all.filter(|(at, _)| *at >= start);
                measured.map(|(_, response)| response).collect::<Vec<_>>()
            })
        };
        let players: Vec<_> = sockets.iter().enumerate().map(play).collect();
        sleep_until(start);
        println!();
        let responses = players.into_iter().flat_map(|it| it.join().unwrap());
        responses.collect()
    })
}

fn back_to_back(socket: &TcpStream) -> Vec<Option<Duration>> {
    let ask_for = |length| {
        let end = Instant::now() + length;
        let times = iter::repeat_with(Instant::now).take_while(|now| *now < end);
        times.map(|now| respond_time(socket, now)).collect()
    };
    let _: Vec<_> = ask_for(WARM_UP);
    println!();
    ask_for(LENGTH)
}

fn silent(sockets: &[TcpStream]) -> Vec<Option<Duration>> {
    // Idle threads stay for a second, and wake to exit.
    thread::sleep(ms(2500));
    println!();
    thread::sleep(ms(2000));
    println!();
    let (mut random, start) = (fastrand::Rng::with_seed(1), Instant::now() + ms(20));
    let ask = |n| respond_time(&sockets[random.usize(..sockets.len())], start + ms(70) * n);
    (0..50).map(ask).collect()
}
