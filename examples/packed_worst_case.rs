//! Searches for the input on which `packed` does worst against the optimum, in modelled energy.
//!
//! No bound is proved for `packed`. This climbs, by small random changes, from the paper's bad
//! instances and from random ones, among inputs that one processor can hold. The argument is the
//! number of steps a climb.
//!
//! A tick is a microsecond and both powers are 1: the worst case, as work weighs least in it.

use std::time::Duration;

use drowse::Policy;
use drowse::sim::{Job, Simulation, Workload};
use fastrand::Rng;

const B: u64 = 1000;
const STREAMS: u64 = 3;
const RANDOM_STARTS: usize = 12;
const MOST_JOBS: usize = 14;

/// Arrival, deadline, work and stream.
type Ticks = [u64; 4];

fn main() -> anyhow::Result<()> {
    let steps = std::env::args().nth(1).map_or(Ok(2000), |it| it.parse())?;
    let mut random = Rng::with_seed(1);
    let paper = [
        (
            "the bound of 4 is tight",
            vec![[0, B, 1, 0], [B + 1, B + 2, 1, 0]],
        ),
        ("lazy wakes k processors", out_of_slack(10)),
        ("lazy costs 6 times", loose_and_urgent(8)),
    ];
    println!("modelled energy over the optimum's, with B = {B} and {STREAMS} streams");
    for processors in [None, Some(STREAMS as usize + 1), Some(2)] {
        let count = processors.map_or("any number of".into(), |count| count.to_string());
        println!("\non {count} processors");
        let ratio = |jobs: &[Ticks]| ratio(jobs, processors);
        let mut found = Vec::new();
        for (name, jobs) in &paper {
            let best = climb(jobs.clone(), steps, &mut random, ratio);
            println!("  {name:<26}{:.3}, climbing to {:.3}", ratio(jobs), best.0);
            found.push(best);
        }
        let mut from_random: f64 = 0.0;
        for _ in 0..RANDOM_STARTS {
            let start = vec![any_job(&mut random)];
            let best = climb(start, steps, &mut random, ratio);
            from_random = from_random.max(best.0);
            found.push(best);
        }
        println!("  {:<26}climbing to {from_random:.3}", "random starts");
        if let Some((worst, jobs)) = found.iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
            println!("  worst: {worst:.3} on [arrival, deadline, work, stream] {jobs:?}");
        }
    }
    Ok(())
}

/// A long job, and `k - 1` short ones that arrive just as it runs out of slack.
fn out_of_slack(k: u64) -> Vec<Ticks> {
    let short = (1..k).map(|i| [k, 4 * k - 1, 1, i % STREAMS]);
    short.chain([[0, 4 * k, 3 * k, 0]]).collect()
}

fn loose_and_urgent(n: u64) -> Vec<Ticks> {
    let loose = (1..=n).map(|i| [(i - 1) * B + 2 * i, i * B + 2 * i + 1, 1, 0]);
    let urgent = (1..=n / 2).map(|k| [2 * k * B + 4 * k, 2 * k * B + 4 * k + 1, 1, 0]);
    loose.chain(urgent).collect()
}

/// Zero for an input that has no optimum.
fn ratio(jobs: &[Ticks], processors: Option<usize>) -> f64 {
    let ticks = Duration::from_micros;
    let job = |&[arrival, deadline, work, stream]: &Ticks| {
        Job::new(ticks(arrival), ticks(deadline), ticks(work)).stream(stream as usize)
    };
    let names = (0..STREAMS).map(|stream| stream.to_string());
    let workload = Workload::jobs(jobs.iter().map(job).collect()).stream_names(names);
    let mut machine = Simulation::new().break_even(ticks(B)).power(1.0, 1.0);
    if let Some(count) = processors {
        machine = machine.processors(count);
    }
    let energy = |policy| {
        let report = machine.clone().policy(policy).run(&workload).ok()?;
        Some(report.energy.modelled_joules)
    };
    let optimum = energy(Policy::Optimum);
    let ratio = optimum.and_then(|optimum| Some(energy(Policy::Packed)? / optimum));
    ratio.unwrap_or(0.0)
}

/// Takes a change that is a little for the worse too, less and less, to get off small peaks.
fn climb(
    mut jobs: Vec<Ticks>,
    steps: u32,
    random: &mut Rng,
    ratio: impl Fn(&[Ticks]) -> f64,
) -> (f64, Vec<Ticks>) {
    let mut present = ratio(&jobs);
    let mut best = (present, jobs.clone());
    for step in 0..steps {
        let mut changed = jobs.clone();
        for _ in 0..random.u32(1..=2) {
            change(&mut changed, random);
        }
        let tolerance = 0.3 * f64::from(steps - step) / f64::from(steps) * random.f64().powi(3);
        let next = ratio(&changed);
        if next > 0.0 && next >= present - tolerance {
            (present, jobs) = (next, changed);
            if present > best.0 {
                best = (present, jobs.clone());
            }
        }
    }
    best
}

fn change(jobs: &mut Vec<Ticks>, random: &mut Rng) {
    let at = random.usize(..jobs.len());
    // The rule acts at deadlines, anchors and latest starts, and a break-even time after them.
    let [arrival, deadline, work, _] = jobs[random.usize(..jobs.len())];
    let event = [arrival, deadline, deadline - work][random.usize(..3)];
    let near_event = (event + B * random.u64(..4) + random.u64(..5)).saturating_sub(B + 2);
    match random.u32(..8) {
        0 if jobs.len() > 1 => drop(jobs.remove(at)),
        1 if jobs.len() < MOST_JOBS => jobs.push(any_job(random)),
        2 if jobs.len() < MOST_JOBS => {
            jobs.push([
                near_event,
                near_event + any_length(random),
                1,
                random.u64(..STREAMS),
            ]);
        }
        3 => jobs[at][random.usize(..2)] = near_event,
        4 => jobs[at][3] = random.u64(..STREAMS),
        _ => {
            let (by, later) = (any_length(random), random.bool());
            let fields = [0..1, 1..2, 2..3, 0..2][random.usize(..4)].clone();
            for time in &mut jobs[at][fields] {
                *time = if later {
                    *time + by
                } else {
                    time.saturating_sub(by)
                };
            }
        }
    }
    for [arrival, deadline, work, _] in jobs {
        *work = (*work).max(1);
        *deadline = (*deadline).max(*arrival + *work);
    }
}

fn any_job(random: &mut Rng) -> Ticks {
    let (arrival, work) = (random.u64(..6 * B), any_length(random));
    let deadline = arrival + work + any_length(random) - 1;
    [arrival, deadline, work, random.u64(..STREAMS)]
}

/// From 1 to about 4B, every order of magnitude as likely as the next.
fn any_length(random: &mut Rng) -> u64 {
    ((4 * B) as f64).powf(random.f64()) as u64
}
