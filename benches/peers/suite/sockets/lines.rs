//! A local writer that sends lines as fast as it can, and blocks whenever the buffer is full.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::time::{Duration, Instant};

use drowse::Deadline;
use drowse::io::Async;
use tokio::net::unix::pipe::Receiver;

use crate::suite::measure::{Others, ms};
use crate::suite::options::Options;
use crate::suite::reactors::Column::Median;
use crate::suite::reactors::{Comparison, Reactor, Running};
use crate::suite::table::{Goal::AtLeast, Target};

const DEADLINE: Duration = ms(50);
const WARM_UP: Duration = ms(200);
const LENGTH: Duration = ms(800);
const LINE: [u8; 100] = [b'x'; 100];
const BUFFER: usize = 8 << 10;

struct Channel {
    reader: OwnedFd,
    writer: OwnedFd,
}

pub fn run(options: &Options) -> Vec<Target> {
    let compare = |title, what, open: fn() -> io::Result<Channel>| {
        let comparison = Comparison {
            title,
            columns: [Median("lines/s"), Median("wake-ups/s")],
            reactors: &Reactor::ALL,
            tightest: DEADLINE,
        };
        let rows = comparison.run(options, |running| measure(running, open().unwrap()));
        rows.shares(what, 0, Reactor::Tokio, AtLeast(0.5))
    };
    let targets = [
        compare(
            "lines: a writer sends 100-byte lines as fast as it can to a named Unix datagram socket, due in 50 ms",
            "datagram socket: share of tokio's rate",
            named_datagram_socket,
        ),
        compare(
            "lines: the same on a Unix stream",
            "stream: share of tokio's rate",
            stream,
        ),
        compare(
            "lines: the same on a pipe",
            "pipe: share of tokio's rate",
            pipe,
        ),
    ];
    targets.into_iter().flatten().collect()
}

fn named_datagram_socket() -> io::Result<Channel> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("log");
    let reader = UnixDatagram::bind(&path)?.into();
    let writer = UnixDatagram::unbound()?;
    writer.connect(&path)?;
    let writer = writer.into();
    Ok(Channel { reader, writer })
}

fn stream() -> io::Result<Channel> {
    let (reader, writer) = UnixStream::pair()?;
    Ok(Channel {
        reader: reader.into(),
        writer: writer.into(),
    })
}

fn pipe() -> io::Result<Channel> {
    let (reader, writer) = io::pipe()?;
    Ok(Channel {
        reader: reader.into(),
        writer: writer.into(),
    })
}

fn measure(running: &Running, channel: Channel) -> [f64; 2] {
    // Either runtime needs the descriptor to be non-blocking.
    let reader = Async::new(File::from(channel.reader)).unwrap();
    match running {
        Running::Drowse(executor) => {
            let timing = Deadline::within(DEADLINE).learned_budget();
            drop(executor.spawn_future(timing, on_drowse(reader)).unwrap());
        }
        Running::Tokio(tokio) => tokio.spawn(on_tokio(reader.into_inner())),
    }
    let mut writer = File::from(channel.writer);
    let mut write_for = |length| {
        let start = Instant::now();
        let mut lines = 0.0;
        while start.elapsed() < length {
            writer.write_all(&LINE).unwrap();
            lines += 1.0;
        }
        lines / start.elapsed().as_secs_f64()
    };
    write_for(WARM_UP);
    let mut rate = 0.0;
    let used = Others::during(|| rate = write_for(LENGTH));
    [rate, used.wakeups / LENGTH.as_secs_f64()]
}

async fn on_drowse(reader: Async<File>) -> io::Result<()> {
    let mut buffer = [0; BUFFER];
    while reader.read_with(|mut file| file.read(&mut buffer)).await? > 0 {}
    Ok(())
}

async fn on_tokio(reader: File) -> io::Result<()> {
    // It only ever calls `read`, so it serves for sockets too.
    let reader = Receiver::from_file_unchecked(reader)?;
    let mut buffer = [0; BUFFER];
    loop {
        match reader.try_read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(_) => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => reader.readable().await?,
            Err(error) => return Err(error),
        }
    }
}
