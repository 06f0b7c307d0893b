//! A hyper server on loopback, to copy from. `server.rs` is the server, and `demo.rs` stands in for its
//! backend, its clients and its operator.
//!
//! By itself it answers a few requests and stops. With a number of seconds as its argument, it goes on
//! serving for that long first.

#[cfg(unix)]
mod demo;
#[cfg(unix)]
mod server;

#[cfg(unix)]
fn main() -> anyhow::Result<()> {
    use std::time::{Duration, Instant};
    use std::{env, thread};

    use anyhow::Context;

    let seconds = env::args().nth(1).map_or(Ok(0), |text| text.parse());
    let seconds = seconds.context("the argument is how many seconds to serve for")?;

    let executor = drowse::Executor::new()?;
    let server = server::Server::start(&executor.default_stream(), demo::start_backend()?)?;
    println!("listening on http://{}", server.http_address);
    println!("taking commands on UDP {}", server.control_address);

    for path in ["/hello", "/prices", "/nothing"] {
        let start = Instant::now();
        let answer = demo::get(server.http_address, path)?;
        println!("{path}: {answer:?} after {:.1?}", start.elapsed());
    }
    thread::sleep(Duration::from_secs(seconds));
    for command in ["count", "stop"] {
        let start = Instant::now();
        let answer = demo::command(server.control_address, command)?;
        println!("{command}: {answer:?} after {:.1?}", start.elapsed());
    }

    server.wait()?;
    println!("{}", executor.shutdown());
    Ok(())
}

#[cfg(not(unix))]
fn main() {
    eprintln!("drowse::io needs Unix");
}
