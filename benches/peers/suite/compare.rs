//! Measuring contenders side by side.

use super::measure::percentile;
use super::options::Options;
use super::pool::Kind;
use super::privilege::unprivileged;
use super::table::{heading, not_permitted, row};

/// One figure of a run `R`, and how those of several runs are combined.
pub struct Column<R> {
    title: &'static str,
    read: fn(&R) -> f64,
    combine: fn(&[f64]) -> f64,
}

impl<R> Column<R> {
    pub const fn median(title: &'static str, read: fn(&R) -> f64) -> Self {
        Self {
            title,
            read,
            combine: |figures| percentile(figures, 50),
        }
    }

    /// For shares of late jobs, where a median would hide the one bad run.
    pub const fn mean(title: &'static str, read: fn(&R) -> f64) -> Self {
        Self {
            title,
            read,
            combine: |figures| figures.iter().sum::<f64>() / figures.len() as f64,
        }
    }
}

impl<R> Clone for Column<R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R> Copy for Column<R> {}

/// Each contender's runs.
pub struct Results<R>(Vec<(Kind, Vec<R>)>);

impl<R: Send> Results<R> {
    /// Measures each contender in turn, several times over, so that the machine's moods hit all
    /// alike. `measure` gives `None` for one that the system does not permit.
    pub fn of(
        options: &Options,
        kinds: &[Kind],
        rounds: usize,
        measure: impl Fn(Kind) -> Option<R> + Sync,
    ) -> Self {
        let kinds = kinds
            .iter()
            .filter(|kind| options.measures(&kind.to_string()));
        let mut results: Vec<_> = kinds.map(|kind| (*kind, Vec::new())).collect();
        for _ in 0..options.rounds(rounds) {
            for (kind, runs) in &mut results {
                runs.extend(match kind.is_unprivileged() {
                    true => unprivileged(|| measure(*kind)),
                    false => measure(*kind),
                });
            }
        }
        Self(results)
    }

    /// Not a number, if `kind` was not measured.
    pub fn get(&self, kind: Kind, column: Column<R>) -> f64 {
        let of_kind = self.0.iter().filter(|(it, _)| *it == kind);
        let runs = of_kind.flat_map(|(_, runs)| runs);
        (column.combine)(&runs.map(column.read).collect::<Vec<_>>())
    }

    pub fn ratio(&self, above: Kind, below: Kind, column: Column<R>) -> f64 {
        self.get(above, column) / self.get(below, column)
    }

    /// The best figure, by `better`, of those of `kinds` that were permitted. Not a number if the
    /// command line left one out, since that might have been the best.
    pub fn best(&self, kinds: &[Kind], column: Column<R>, better: fn(f64, f64) -> f64) -> f64 {
        let was_tried = |kind: &Kind| self.0.iter().any(|(it, _)| it == kind);
        if !kinds.iter().all(was_tried) {
            return f64::NAN;
        }
        let figures = kinds.iter().map(|kind| self.get(*kind, column));
        figures.fold(f64::NAN, better)
    }

    pub fn print(&self, title: &str, columns: &[Column<R>]) {
        let titles: Vec<_> = columns.iter().map(|column| column.title).collect();
        heading(title, &titles);
        for (kind, runs) in &self.0 {
            if runs.is_empty() {
                not_permitted(&kind.to_string());
            } else {
                let figures: Vec<_> = columns.iter().map(|it| self.get(*kind, *it)).collect();
                row(&kind.to_string(), &figures);
            }
        }
    }
}
