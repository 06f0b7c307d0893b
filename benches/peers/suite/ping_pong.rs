//! Two futures that wake each other, so that nothing counts but the cost of a wake and a poll.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::unbounded_channel;

use super::compare::{Column, Results};
use super::measure::{micros, ms};
use super::options::Options;
use super::pool::Kind::{self, Drowse, TokioOneThread, TokioTimed};
use super::table::{Goal::AtMost, Target, target};
use super::task::BUDGET;

const ROUNDS: u32 = 50_000;

const ROUND: Column<f64> = Column::median("a round, us", |round| *round);

pub fn run(options: &Options) -> Vec<Target> {
    let kinds = [Drowse, TokioOneThread, TokioTimed];
    let results = Results::of(options, &kinds, 5, |kind| Some(time_a_round(kind)));
    results.print(
        "ping-pong: two futures, due in 50 ms, pass a number to and fro over tokio's unbounded channels",
        &[ROUND],
    );
    vec![target(
        "time a round, over tokio current_thread's",
        results.ratio(Drowse, TokioOneThread, ROUND),
        AtMost(3.0),
    )]
}

fn time_a_round(kind: Kind) -> f64 {
    let pool = kind.start();
    let timing = pool.timing(ms(50), BUDGET);
    let ((ping, mut pings), (pong, mut pongs)) = (unbounded_channel(), unbounded_channel());
    let (tell, took) = mpsc::channel();
    pool.spawn_future(timing, async move {
        while let Some(number) = pings.recv().await {
            pong.send(number).unwrap();
        }
    });
    pool.spawn_future(timing, async move {
        let start = Instant::now();
        for number in 0..ROUNDS {
            ping.send(number).unwrap();
            assert_eq!(pongs.recv().await, Some(number));
        }
        tell.send(start.elapsed()).unwrap();
    });
    let took = took.recv_timeout(Duration::from_secs(30));
    micros(took.expect("the futures ended")) / f64::from(ROUNDS)
}
