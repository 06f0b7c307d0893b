//! A hyper server on loopback, whose requests are each due in 50 ms.
//!
//! By itself it asks a few times and ends. With a number of seconds as its argument, it then goes on
//! serving for that long.

#[cfg(unix)]
mod glue;
#[cfg(unix)]
mod server;

fn main() -> anyhow::Result<()> {
    #[cfg(unix)]
    server::run()?;
    #[cfg(not(unix))]
    eprintln!("drowse::io needs Unix");
    Ok(())
}
