//! The `hyper_server` example, and through it the module `drowse::hyper`.

#[path = "../../examples/hyper_server/demo.rs"]
mod demo;
#[path = "../../examples/hyper_server/server.rs"]
mod server;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

use drowse::hyper::Timer;
use hyper::rt::{Executor as _, Timer as _};

use crate::support::*;
use server::Server;

#[test]
fn clients_that_connect_at_once_and_half_close_are_all_answered() {
    in_both_modes(|builder| {
        let executor = builder.margin(ms(2)).build().unwrap();
        let backend = demo::start_backend().unwrap();
        let server = Server::start(&executor.default_stream(), backend).unwrap();
        let prices = demo::get(server.http_address, "/prices").unwrap();
        assert_eq!(prices, "[10, 20, 30, 40, 50]");

        let connect = |_| TcpStream::connect(server.http_address).unwrap();
        let clients: Vec<_> = (0..400).map(connect).collect();
        for client in &clients {
            demo::send_request(client, "/hello").unwrap();
        }
        for client in clients {
            assert_eq!(demo::read_body(client).unwrap(), "hello");
        }
        let count = demo::command(server.control_address, "count").unwrap();
        assert_eq!(count, "401 requests");
    });
}

#[test]
fn a_stop_answers_the_request_that_has_begun_and_closes_idle_connections() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let backend = TcpListener::bind("127.0.0.1:0").unwrap();
        let stream = executor.default_stream();
        let server = Server::start(&stream, backend.local_addr().unwrap()).unwrap();
        let [mut idle, busy] = [(); 2].map(|()| TcpStream::connect(server.http_address).unwrap());
        demo::send_request(&busy, "/prices").unwrap();
        let (mut call, _) = backend.accept().unwrap();

        demo::command(server.control_address, "stop").unwrap();
        idle.set_read_timeout(Some(PATIENCE)).unwrap();
        assert_eq!(idle.read(&mut [0]).unwrap(), 0);
        call.write_all(&[7; 5]).unwrap();
        assert_eq!(demo::read_body(busy).unwrap(), "[7, 7, 7, 7, 7]");
        server.wait().unwrap();
        assert_eq!(executor.shutdown().jobs.cancelled, 0);
    });
}

#[test]
fn hypers_executor_spawns_and_its_timer_sleeps_and_resets() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let spawner = drowse::hyper::Executor::new(executor.default_stream(), timing(1000, 1));
    let (tell, outcome) = std::sync::mpsc::channel();
    spawner.execute(async move {
        let timer = Timer::new();
        let end = Instant::now() + ms(20);
        timer.sleep(ms(1)).await;
        let mut sleep = timer.sleep_until(end + 10 * PATIENCE);
        timer.reset(&mut sleep, end);
        sleep.await;
        tell.send(Instant::now() >= end)
    });
    assert_eq!(outcome.recv_timeout(PATIENCE), Ok(true));
}
