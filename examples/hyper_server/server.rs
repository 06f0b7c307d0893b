//! The server, and a client to try it with.

use std::convert::Infallible;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use drowse::io::Async;
use drowse::{Deadline, Executor};
use hyper::body::Incoming;
use hyper::rt::Executor as _;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};

use crate::glue::{Socket, Spawner, Timer};

const DEADLINE: Duration = Duration::from_millis(50);

pub fn run() -> Result<()> {
    let seconds = env::args().nth(1).map_or(Ok(0), |it| it.parse());
    let seconds = seconds.context("the argument is how many seconds to serve for")?;
    let executor = Executor::builder().stream("http").build()?;
    let stream = executor.stream("http").context("it was declared")?;
    let timing = Deadline::within(DEADLINE).learned_budget();

    let listener = Async::new(TcpListener::bind("127.0.0.1:0")?)?;
    let address = listener.get_ref().local_addr()?;
    let spawner = Spawner(stream, timing.named("connection"));
    executor.spawn_future(timing.named("accept"), accept(listener, spawner))?;
    println!("listening on http://{address}");

    for path in ["/one", "/two", "/three"] {
        let start = Instant::now();
        println!("{:?} after {:.1?}", get(address, path)?, start.elapsed());
    }
    thread::sleep(Duration::from_secs(seconds));
    let jobs = executor.shutdown().jobs;
    println!("{} of {} polls were late", jobs.missed, jobs.completed);
    Ok(())
}

async fn accept(listener: Async<TcpListener>, spawner: Spawner) {
    loop {
        let accepted = listener.read_with(TcpListener::accept).await;
        match accepted.and_then(|(socket, _)| Async::new(socket)) {
            Ok(socket) => {
                let mut http = http1::Builder::new();
                spawner.execute(
                    (http.timer(Timer)).serve_connection(Socket(socket), service_fn(greet)),
                );
            }
            Err(error) => {
                // As a rule it is out of descriptors, which trying again at once would not mend.
                eprintln!("cannot accept: {error}");
                drowse::time::sleep(DEADLINE).await;
            }
        }
    }
}

async fn greet(request: Request<Incoming>) -> Result<Response<String>, Infallible> {
    Ok(Response::new(format!("hello, {}", request.uri().path())))
}

fn get(address: SocketAddr, path: &str) -> Result<String> {
    let (mut socket, mut answer) = (TcpStream::connect(address)?, String::new());
    socket.set_read_timeout(Some(Duration::from_secs(10)))?;
    let request = format!("GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n");
    socket.write_all(request.as_bytes())?;
    socket.read_to_string(&mut answer)?;
    let (head, body) = answer.split_once("\r\n\r\n").context("no answer came")?;
    ensure!(head.starts_with("HTTP/1.1 200"), "the answer was {head:?}");
    Ok(body.to_owned())
}
