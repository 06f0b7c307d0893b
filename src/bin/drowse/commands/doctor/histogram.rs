//! A latency's distribution in one line of text.

use std::time::Duration;

use drowse::report::Latency;

/// Each label starts at its time. The first and the last cell also hold what lies beyond them.
pub const AXIS: &str = "1us 10  100 1ms 10 >";
const CELLS_A_DECADE: f64 = 4.0;
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// As wide as [`AXIS`]. Heights are logarithmic, so that one rare stall still shows.
pub fn histogram(latency: &Latency) -> String {
    let before = |cell: usize| match cell {
        0 => 0,
        _ if cell == AXIS.len() => latency.count(),
        _ => {
            let micros = 10f64.powf(cell as f64 / CELLS_A_DECADE);
            count_below(latency, Duration::from_secs_f64(micros / 1e6))
        }
    };
    let counts: Vec<_> = (0..AXIS.len())
        .map(|cell| before(cell + 1) - before(cell))
        .collect();
    let most = counts.iter().copied().fold(2, u64::max) as f64;
    let bar = |count: u64| match count {
        0 => '.',
        _ => BARS[((count as f64).log(most) * (BARS.len() - 1) as f64).round() as usize],
    };
    counts.into_iter().map(bar).collect()
}

fn count_below(latency: &Latency, time: Duration) -> u64 {
    let sample =
        |rank: u64| latency.percentile(100.0 * (rank as f64 + 0.5) / latency.count() as f64);
    let (mut low, mut high) = (0, latency.count());
    while low < high {
        let middle = low.midpoint(high);
        if sample(middle) < time {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    low
}

#[cfg(test)]
mod tests {
    use drowse::Policy;
    use drowse::sim::{Job, Simulation, Workload};

    use super::*;

    #[test]
    fn one_stall_shows_beside_a_thousand_usual_samples() {
        let micros = [[12; 1000].as_slice(), &[120; 40], &[1200, 900_000]].concat();
        let jobs = (0..).zip(micros).map(|(second, work)| {
            let [arrival, deadline] = [second, second + 1].map(Duration::from_secs);
            Job::new(arrival, deadline, Duration::from_micros(work))
        });
        let eager = Simulation::new().policy(Policy::Eager);
        let latency = eager.run(&Workload::jobs(jobs.collect())).unwrap().latency;
        assert_eq!(histogram(&latency.response), "....█...▅...▁......▁");
        assert_eq!(histogram(&latency.lateness), ".".repeat(AXIS.len()));
    }
}
