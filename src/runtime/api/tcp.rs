//! Making TCP connections without blocking.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};

use super::async_io::Async;
use crate::platform::{listen_with_longest_backlog, start_connecting};

impl Async<TcpListener> {
    /// Listens on `address`, with room for as many waiting connections as the system allows.
    ///
    /// Connections pile up while the future that accepts them is delayed. A listener from
    /// [`TcpListener::bind`] holds only 128, and a client that finds it full retries after a second.
    ///
    /// # Errors
    /// If the system refuses, as when the address is in use.
    pub fn bind(address: impl Into<SocketAddr>) -> io::Result<Self> {
        Self::new(listen_with_longest_backlog(address.into())?)
    }

    /// Waits for a connection, and returns it with its peer's address. Dropping the future loses none.
    ///
    /// # Errors
    /// Those of [`TcpListener::accept`], and [those of waiting](Self#errors).
    pub async fn accept(&self) -> io::Result<(Async<TcpStream>, SocketAddr)> {
        let (socket, peer) = self.read_with(TcpListener::accept).await?;
        Ok((Async::new(socket)?, peer))
    }
}

impl Async<TcpStream> {
    /// Connects to `address`. It takes no host name, because looking one up blocks: do that in
    /// [`spawn_blocking`](crate::Stream::spawn_blocking).
    ///
    /// ```
    /// use std::net::{Ipv4Addr, TcpListener, TcpStream};
    /// use std::time::Duration;
    /// use drowse::{Deadline, Executor, io::Async};
    ///
    /// let executor = Executor::new()?;
    /// let listener = Async::<TcpListener>::bind((Ipv4Addr::LOCALHOST, 0))?;
    /// let timing = Deadline::within(Duration::from_millis(50)).learned_budget();
    /// let agree = executor.spawn_future(timing, async move {
    ///     let client = Async::<TcpStream>::connect(listener.get_ref().local_addr()?).await?;
    ///     let (_server, peer) = listener.accept().await?;
    ///     std::io::Result::Ok(peer == client.get_ref().local_addr()?)
    /// })?;
    /// assert!(agree.join()??);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the connection cannot be made, and [those of waiting](Self#errors).
    pub async fn connect(address: impl Into<SocketAddr>) -> io::Result<Self> {
        let socket = Self::new(start_connecting(address.into())?)?;
        socket.writable().await?;
        match socket.get_ref().take_error()? {
            Some(error) => Err(error),
            None => Ok(socket),
        }
    }
}
