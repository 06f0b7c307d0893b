//! One figure, from several runs.

/// Fewer runs than this often agree by chance.
const TELLING_RUNS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    mean: f64,
    furthest: f64,
    runs: usize,
}

impl Spread {
    /// `None` if there is no run, or one lacks the figure.
    pub fn of(runs: impl IntoIterator<Item = Option<f64>>) -> Option<Self> {
        let runs: Vec<_> = runs.into_iter().collect::<Option<_>>()?;
        let mean = runs.iter().sum::<f64>() / runs.len() as f64;
        let distances = runs.iter().map(|run| (run - mean).abs());
        Some(Self {
            mean,
            furthest: distances.reduce(f64::max)?,
            runs: runs.len(),
        })
    }

    pub fn mean(self) -> f64 {
        self.mean
    }

    /// How far from the mean the furthest run lay. `None` for a single run.
    pub fn furthest(self) -> Option<f64> {
        (self.runs > 1).then_some(self.furthest)
    }

    /// Whether the two are further apart than their spreads together. Where the runs are too few to
    /// show a spread, it is taken to be at least `assumed`, as a share of the lesser.
    pub fn differs_from(self, other: Self, assumed: f64) -> bool {
        let distance = (self.mean - other.mean).abs();
        let is_telling = self.runs.min(other.runs) >= TELLING_RUNS;
        distance > self.furthest + other.furthest
            && (is_telling || distance > assumed * self.mean.min(other.mean))
    }
}
