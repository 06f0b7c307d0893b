//! What the standard library cannot do with TCP sockets.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};

use socket2::{Domain, Socket, Type};

/// Begins to connect. The socket becomes writable once that has succeeded or failed.
pub(crate) fn start_connecting(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    match socket.connect(&address.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(socket.into()),
    }
}

/// Like `TcpListener::bind`, with room for as many waiting connections as the system allows.
pub(crate) fn listen_with_longest_backlog(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    // The system cuts this to its own limit.
    socket.listen(libc::c_int::MAX)?;
    Ok(socket.into())
}
