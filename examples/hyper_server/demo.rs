//! What a real server would have around it: a backend, clients and an operator, all on plain threads.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

const BACKEND_TAKES: Duration = Duration::from_millis(5);
const PATIENCE: Duration = Duration::from_secs(20);

/// Starts a backend that is sent an item's number, and takes 5 ms to answer with its price.
pub fn start_backend() -> io::Result<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            thread::spawn(|| quote_prices(socket));
        }
    });
    Ok(address)
}

fn quote_prices(mut socket: TcpStream) -> io::Result<()> {
    let mut item = [0];
    loop {
        socket.read_exact(&mut item)?;
        thread::sleep(BACKEND_TAKES);
        socket.write_all(&[item[0].wrapping_mul(10)])?;
    }
}

/// Asks for a page, and returns its body.
pub fn get(server: SocketAddr, path: &str) -> Result<String> {
    let socket = TcpStream::connect(server)?;
    send_request(&socket, path)?;
    read_body(socket)
}

/// Sends the connection's only request, and shuts it down for writing.
pub fn send_request(mut socket: &TcpStream, path: &str) -> io::Result<()> {
    socket.write_all(format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes())?;
    socket.shutdown(Shutdown::Write)
}

pub fn read_body(mut socket: TcpStream) -> Result<String> {
    let mut answer = String::new();
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.read_to_string(&mut answer)?;
    let (_head, body) = answer.split_once("\r\n\r\n").context("no answer came")?;
    Ok(body.to_owned())
}

/// Sends a command to the control socket, and returns the answer.
pub fn command(control: SocketAddr, command: &str) -> io::Result<String> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.send_to(command.as_bytes(), control)?;
    let mut answer = [0; 64];
    let length = socket.recv(&mut answer)?;
    Ok(String::from_utf8_lossy(&answer[..length]).into_owned())
}
