//! The hyper server under the load generator `wrk`, if that is installed.

use std::net::SocketAddr;
use std::process::Command;

use super::server::{DEADLINE, serve_on};
use crate::suite::measure::Others;
use crate::suite::options::Options;
use crate::suite::reactors::Column::Median;
use crate::suite::reactors::{Comparison, Reactor};
use crate::suite::table::{Goal::AtLeast, Target};

const SECONDS: u32 = 3;

pub fn run(options: &Options) -> Vec<Target> {
    if Command::new("wrk").arg("--version").output().is_err() {
        println!("\nwrk: not measured, because the program wrk is not installed");
        return Vec::new();
    }
    let comparison = Comparison {
        title: "wrk: 64 connections to hyper each wait for their answer, due in 50 ms",
        columns: [
            Median("answers/s"),
            Median("wake-ups/s"),
            Median("CPU us/answer"),
        ],
        reactors: &Reactor::ALL,
        tightest: DEADLINE,
    };
    let rows = comparison.run(options, |running| {
        let address = serve_on(running);
        let mut rate = 0.0;
        let used = Others::during(|| rate = answers_a_second(address));
        let seconds = f64::from(SECONDS);
        [rate, used.wakeups / seconds, used.cpu_us / (rate * seconds)]
    });
    (rows.shares("share of tokio's rate", 0, Reactor::Tokio, AtLeast(0.8))).into()
}

fn answers_a_second(server: SocketAddr) -> f64 {
    let output = Command::new("wrk")
        .args(["--threads=1", "--connections=64"])
        .arg(format!("--duration={SECONDS}s"))
        .arg(format!("http://{server}/"))
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    let rate = text
        .lines()
        .find_map(|line| line.strip_prefix("Requests/sec:"));
    let rate = rate.unwrap_or_else(|| panic!("wrk gave no rate: {output:?}"));
    rate.trim().parse().unwrap()
}
