//! When to be busy: a dynamic program after Baptiste, Chrobak and Dürr, *Polynomial-time algorithms
//! for minimum energy scheduling*.
//!
//! A *schedule from s* starts at the release time s and runs, with no standby, every job released
//! from s until its own end. The table holds, for each s and number of gaps, the one that ends
//! latest. A gap between s and its first block counts.
//!
//! Jobs join the table in order of deadline, so the newcomer always has the lowest priority. In a
//! latest-ending schedule it fills some holes between earlier schedules, each up to a release, and
//! its remainder comes last: straight after the others, or after one more gap, at its deadline.
//!
//! A cheapest schedule is a chain of table entries: their own gaps are sleeps, and the holes between
//! them, where no job is waiting, are standby.

use std::rc::Rc;

use crate::schedule::{Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Window {
    pub deadline: Time,
    pub release: Time,
    pub work: Span,
}

/// A time in which the processor is busy.
#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    pub start: Time,
    pub end: Time,
}

#[derive(Clone)]
struct Schedule {
    end: Time,
    /// The most gaps that it has.
    gaps: usize,
    blocks: Rc<[Block]>,
}

struct Table {
    /// The distinct release times, ascending.
    starts: Vec<Time>,
    /// Whether any job so far is released at each.
    in_use: Vec<bool>,
    /// For each start, schedules with ever more gaps and ever later ends.
    schedules: Vec<Vec<Schedule>>,
}

/// A way to a start, with every hole on the way filled by the newcomer.
#[derive(Clone, Copy)]
struct Way {
    filled: Span,
    /// The start before, the gaps up to there, and the schedule from there.
    from: Option<Leg>,
}

#[derive(Clone, Copy)]
struct Leg {
    start: usize,
    gaps_before: usize,
    schedule: usize,
}

/// The blocks of a cheapest schedule. `windows` are in order of deadline, and fit one processor.
pub(super) fn cheapest(windows: &[Window], break_even: Span) -> Vec<Block> {
    let mut starts: Vec<_> = windows.iter().map(|window| window.release).collect();
    starts.sort();
    starts.dedup();
    // From a start this early, standing by until the first job is no cheaper than the first wake-up.
    starts.insert(0, starts[0] - break_even - Span::from_nanos(1));
    let empty = |&end| {
        vec![Schedule {
            end,
            gaps: 0,
            blocks: Rc::new([]),
        }]
    };
    let mut table = Table {
        in_use: vec![false; starts.len()],
        schedules: starts.iter().map(empty).collect(),
        starts,
    };
    for (count, window) in windows.iter().enumerate() {
        let own = table
            .starts
            .partition_point(|start| *start < window.release);
        // Ascending, since each start needs the old entries of those after it.
        for start in 0..=own {
            table.schedules[start] = table.with(window, start, count + 1);
        }
        table.in_use[own] = true;
    }
    table.chain(break_even)
}

impl Table {
    /// The first release that a schedule ending at `end` has not run.
    fn next_start(&self, end: Time) -> Option<usize> {
        let first = self.starts.partition_point(|start| *start < end);
        (first..self.starts.len()).find(|start| self.in_use[*start])
    }

    /// The schedules from `first` once `job` has joined.
    fn with(&self, job: &Window, first: usize, most_gaps: usize) -> Vec<Schedule> {
        // By start and gaps; empty for a start that no way leads to.
        let mut ways: Vec<Vec<Option<Way>>> = vec![Vec::new(); self.starts.len()];
        ways[first] = vec![Some(Way {
            filled: Span::ZERO,
            from: None,
        })];
        // By gaps: the latest end, the last leg, and how much of the job goes right before the end.
        let mut best: Vec<Option<(Time, Leg, Span)>> = vec![None; most_gaps + 1];
        for start in first..self.starts.len() {
            let mut least_filled = None;
            for gaps_before in 0..ways[start].len() {
                // A way with more gaps is worth following only if it needs less of the job.
                let better = |way: &Way| least_filled.is_none_or(|least| way.filled < least);
                let Some(Way { filled, .. }) = ways[start][gaps_before].filter(better) else {
                    continue;
                };
                least_filled = Some(filled);
                let rest = job.work - filled;
                for (index, schedule) in self.schedules[start].iter().enumerate() {
                    let leg = Leg {
                        start,
                        gaps_before,
                        schedule: index,
                    };
                    let (gaps, end) = (gaps_before + schedule.gaps, schedule.end);
                    let mut propose = |gaps: usize, end: Time, last: Span| {
                        if let Some(best) = best
                            .get_mut(gaps)
                            .filter(|it| it.is_none_or(|it| it.0 < end))
                        {
                            *best = Some((end, leg, last));
                        }
                    };
                    let next = self.next_start(end);
                    if next.is_none() && rest > Span::ZERO {
                        propose(gaps + 1, job.deadline, rest);
                    }
                    match next.map(|next| (next, self.starts[next] - end)) {
                        // It ends before the job is released.
                        _ if end < job.release => propose(gaps, end, Span::ZERO),
                        Some((next, hole)) if hole <= rest => {
                            if hole == rest {
                                propose(gaps, end + rest, rest);
                            }
                            if next > start && gaps <= most_gaps {
                                let way = Way {
                                    filled: filled + hole,
                                    from: Some(leg),
                                };
                                keep_least(&mut ways[next], gaps, way);
                            }
                        }
                        _ => propose(gaps, job.deadline.min(end + rest), rest),
                    }
                }
            }
        }
        let mut schedules = Vec::<Schedule>::new();
        for (gaps, (end, leg, last)) in best
            .into_iter()
            .enumerate()
            .filter_map(|(gaps, it)| Some((gaps, it?)))
        {
            if schedules.last().is_none_or(|fewer| fewer.end < end) {
                let blocks = fill_back(self.blocks_along(&ways, leg), end, last).into();
                schedules.push(Schedule { end, gaps, blocks });
            }
        }
        schedules
    }

    fn blocks_along(&self, ways: &[Vec<Option<Way>>], last: Leg) -> Vec<Block> {
        let schedule = &self.schedules[last.start][last.schedule];
        let mut blocks = Vec::new();
        if let Some(leg) = ways[last.start][last.gaps_before].and_then(|way| way.from) {
            blocks = self.blocks_along(ways, leg);
            let start = self.schedules[leg.start][leg.schedule].end;
            append(
                &mut blocks,
                Block {
                    start,
                    end: self.starts[last.start],
                },
            );
        }
        schedule
            .blocks
            .iter()
            .for_each(|block| append(&mut blocks, *block));
        blocks
    }

    /// Joins table entries by standby, at the least cost.
    fn chain(&self, break_even: Span) -> Vec<Block> {
        // By start: the least cost from there on, and the schedule to begin with.
        let mut cheapest: Vec<Option<(u128, &Schedule)>> = vec![None; self.starts.len()];
        for start in (0..self.starts.len()).rev() {
            let priced = self.schedules[start].iter().filter_map(|schedule| {
                let sleeps = schedule.gaps as u128 * u128::from(break_even.nanos());
                let after = match self.next_start(schedule.end) {
                    Some(next) => {
                        u128::from((self.starts[next] - schedule.end).nanos()) + cheapest[next]?.0
                    }
                    None => 0,
                };
                Some((sleeps + after, schedule))
            });
            cheapest[start] = priced.min_by_key(|(cost, _)| *cost);
        }
        let (mut blocks, mut start) = (Vec::new(), Some(0));
        while let Some((_, schedule)) = start.and_then(|start| cheapest[start]) {
            schedule
                .blocks
                .iter()
                .for_each(|block| append(&mut blocks, *block));
            start = self.next_start(schedule.end);
        }
        blocks
    }
}

fn keep_least(ways: &mut Vec<Option<Way>>, gaps: usize, way: Way) {
    ways.resize(ways.len().max(gaps + 1), None);
    if ways[gaps].is_none_or(|other| way.filled < other.filled) {
        ways[gaps] = Some(way);
    }
}

fn append(blocks: &mut Vec<Block>, block: Block) {
    match blocks.last_mut() {
        Some(last) if last.end == block.start => last.end = block.end,
        _ if block.start < block.end => blocks.push(block),
        _ => {}
    }
}

/// Adds `work` in the latest free time before `end`. Where that reaches back past other blocks,
/// their jobs move earlier, which they can because all the jobs fit one processor.
fn fill_back(mut blocks: Vec<Block>, end: Time, work: Span) -> Vec<Block> {
    let mut start = end - work;
    while let Some(overlapped) = blocks.pop_if(|block| block.end > start) {
        start -= overlapped.end - overlapped.start;
    }
    append(&mut blocks, Block { start, end });
    blocks
}
