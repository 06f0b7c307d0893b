//! The server: relaxed HTTP connections, requests that call a backend, and an urgent control socket.
//!
//! A request may wait up to 50 ms for its first poll, so that many requests share one wake-up. After
//! that it runs under `job::within`, and is not delayed again. The control socket is due in 5 ms. It is
//! watched apart from the others, so it costs them nothing while it is silent.
//!
//! The command `stop` ends the server in order: it accepts no more, answers the requests that have
//! begun, and closes its connections.

use std::convert::Infallible;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Result;
use drowse::hyper::{Socket, Timer};
use drowse::io::Async;
use drowse::time::{sleep, timeout};
use drowse::{Deadline, JobHandle, Stream, Timing, job};
use futures::channel::{mpsc, oneshot};
use futures::future::{Either, Shared, select};
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt, StreamExt};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};

const RELAXED: Timing = Deadline::within(Duration::from_millis(50)).learned_budget();
const URGENT: Timing = Deadline::within(Duration::from_millis(5)).learned_budget();
/// From a request's arrival to its answer. The report counts a request that takes longer as late.
const REQUEST_DEADLINE: Duration = Duration::from_millis(100);
const BACKEND_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a connection may go on once the server is to stop.
const GRACE: Duration = Duration::from_secs(10);
const BETWEEN_FAILED_ACCEPTS: Duration = Duration::from_millis(100);

pub struct Server {
    pub http_address: SocketAddr,
    pub control_address: SocketAddr,
    accepting: JobHandle<()>,
    controlling: JobHandle<io::Result<()>>,
}

/// What the server's futures share.
struct State {
    backend: SocketAddr,
    requests: AtomicU64,
    /// Completes when the server is to stop.
    stop: Shared<oneshot::Receiver<()>>,
}

impl Server {
    pub fn start(stream: &Stream, backend: SocketAddr) -> Result<Self> {
        let listener = Async::<TcpListener>::bind((Ipv4Addr::LOCALHOST, 0))?;
        let control = Async::new(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?)?;
        let http_address = listener.get_ref().local_addr()?;
        let control_address = control.get_ref().local_addr()?;

        let (tell_stop, stop) = oneshot::channel();
        let state = Arc::new(State {
            backend,
            requests: AtomicU64::new(0),
            stop: stop.shared(),
        });
        let accepting = accept(listener, stream.clone(), Arc::clone(&state));
        let controlling = take_commands(control, state, tell_stop);
        Ok(Self {
            http_address,
            control_address,
            accepting: stream.spawn_future(RELAXED.named("accept"), accepting)?,
            controlling: stream.spawn_future(URGENT.named("control"), controlling)?,
        })
    }

    /// Waits until the server has been told to stop, and its last connection has closed.
    pub fn wait(self) -> Result<()> {
        self.accepting.join()?;
        Ok(self.controlling.join()??)
    }
}

/// Returning drops `_tell_stop`, so the server also stops if its control socket fails.
async fn take_commands(
    socket: Async<UdpSocket>,
    state: Arc<State>,
    _tell_stop: oneshot::Sender<()>,
) -> io::Result<()> {
    let mut datagram = [0; 64];
    loop {
        let (length, peer) = socket.read_with(|udp| udp.recv_from(&mut datagram)).await?;
        let command = datagram[..length].trim_ascii();
        let answer = match command {
            b"count" => format!("{} requests", state.requests.load(Relaxed)),
            b"stop" => String::from("stopping"),
            _ => String::from("the commands are count and stop"),
        };
        (socket.write_with(|udp| udp.send_to(answer.as_bytes(), peer))).await?;
        if command == b"stop" {
            return Ok(());
        }
    }
}

async fn accept(listener: Async<TcpListener>, stream: Stream, state: Arc<State>) {
    // Nothing is ever sent. Each connection holds a sender, so the channel ends with the last of them.
    let (is_open, mut all_closed) = mpsc::channel::<Infallible>(0);
    let mut stop = state.stop.clone();
    while let Either::Right((accepted, _)) = select(&mut stop, pin!(listener.accept())).await {
        match accepted {
            Ok((socket, _)) => {
                let connection = serve(socket, Arc::clone(&state), is_open.clone());
                if let Err(refused) = stream.spawn_future(RELAXED.named("connection"), connection) {
                    eprintln!("a connection is dropped: {refused}");
                }
            }
            Err(error) => {
                // As a rule the process is out of descriptors, which trying at once would not mend.
                eprintln!("cannot accept: {error}");
                sleep(BETWEEN_FAILED_ACCEPTS).await;
            }
        }
    }
    drop((listener, is_open));
    all_closed.next().await;
}

/// An error here is one client's, as when it hangs up, and ends only its connection.
async fn serve(socket: Async<TcpStream>, state: Arc<State>, _is_open: mpsc::Sender<Infallible>) {
    let service = service_fn(|request| job::within(REQUEST_DEADLINE, answer(request, &state)));
    let connection = http1::Builder::new()
        .timer(Timer::new())
        // A client may shut down its side after its request, and still wait for the answer.
        .half_close(true)
        .serve_connection(Socket::new(socket), service);
    let mut connection = pin!(connection);
    if let Either::Right(_) = select(connection.as_mut(), state.stop.clone()).await {
        connection.as_mut().graceful_shutdown();
        _ = timeout(GRACE, connection).await;
    }
}

async fn answer(request: Request<Incoming>, state: &State) -> Result<Response<String>, Infallible> {
    state.requests.fetch_add(1, Relaxed);
    let (status, body) = match request.uri().path() {
        "/hello" => (StatusCode::OK, String::from("hello")),
        "/prices" => match timeout(BACKEND_TIMEOUT, fetch_prices(state.backend)).await {
            Ok(Ok(prices)) => (StatusCode::OK, format!("{prices:?}")),
            Ok(Err(error)) => (StatusCode::BAD_GATEWAY, error.to_string()),
            Err(elapsed) => (StatusCode::GATEWAY_TIMEOUT, elapsed.to_string()),
        },
        _ => (StatusCode::NOT_FOUND, String::from("there is no such page")),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    Ok(response)
}

/// Five calls in turn. Outside `job::within`, each could be delayed by most of 50 ms.
async fn fetch_prices(backend: SocketAddr) -> io::Result<Vec<u8>> {
    let mut backend = Async::<TcpStream>::connect(backend).await?;
    let mut prices = Vec::new();
    for item in 1..=5 {
        let mut price = [0];
        backend.write_all(&[item]).await?;
        backend.read_exact(&mut price).await?;
        prices.extend(price);
    }
    Ok(prices)
}
