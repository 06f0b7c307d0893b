//! `io::Async`: its exact types, its traits, and one exchange over a socket.

use std::fmt::Debug;
use std::io::{Read, Result, Write};
use std::marker::PhantomPinned;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use drowse::Executor;
use drowse::io::Async;

use super::executor::{PROMPT, finish, take_turn};

fn making<T: AsFd>() {
    let _: fn(T) -> Result<Async<T>> = Async::<T>::new;
    let _ = <Async<T> as AsFd>::as_fd;
}

/// Generic, so that no bound can be added.
async fn waiting<T, R>(socket: Async<T>, mut operation: impl FnMut(&T) -> Result<R>) {
    let _: fn(&Async<T>) -> &T = Async::<T>::get_ref;
    let _: fn(Async<T>) -> T = Async::<T>::into_inner;
    let _: Result<R> = socket.read_with::<R>(&mut operation).await;
    let _: Result<R> = socket.write_with::<R>(&mut operation).await;
    let _: Result<()> = socket.readable().await;
    let _: Result<()> = socket.writable().await;
}

fn traits() {
    fn portable<T: Debug + Send + Sync + 'static>() {}
    fn unpin<T: Unpin>() {}
    portable::<Async<UnixStream>>();
    unpin::<Async<PhantomPinned>>();
}

#[cfg(feature = "futures-io")]
fn futures_io<R: Read, W: Write + AsFd, Shared: AsFd + 'static>()
where
    &'static Shared: Read + Write,
{
    fn reads<T: futures::io::AsyncRead>() {}
    fn writes<T: futures::io::AsyncWrite>() {}
    reads::<Async<R>>();
    writes::<Async<W>>();
    reads::<&'static Async<Shared>>();
    writes::<&'static Async<Shared>>();
}

#[test]
fn a_future_answers_over_a_socket() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let (ours, mut theirs) = UnixStream::pair().unwrap();
    let socket = Async::new(ours).unwrap();
    let echo = executor.spawn_future(PROMPT, async move {
        let mut byte = [0];
        socket.readable().await?;
        socket.read_with(|mut end| end.read(&mut byte)).await?;
        socket.writable().await?;
        socket.write_with(|mut end| end.write(&byte)).await
    });
    theirs.write_all(b"x").unwrap();
    assert_eq!(finish(echo.unwrap()).unwrap(), 1);
    let mut answer = String::new();
    theirs.read_to_string(&mut answer).unwrap();
    assert_eq!(answer, "x");
}
