//! A lane's turn: it hands in the job that it ran, and gets its next action.

use super::context::Context;
use super::lanes::{Class, Excess, LaneId, Run, Wait};
use super::pool::Came;
use super::watchdog::{has_budget, take_back_batch};
use super::worker::Worker;
use crate::engine::costs::{ALLOWANCE, TOLERANCE};
use crate::engine::host::Host;
use crate::engine::jobs::{
    Assignment, Content, Passing, SLICE, Sequel, Spent, clear_head, pass_filling,
};
use crate::report::{MissCause, Ran};
use crate::schedule::{JobKey, ProcessorId, Span, Time};

/// The least that a job with no promise may run before the next one gets a lane of its own.
const UNPROMISED_SLICE: Span = Span::from_millis(2);
/// Only a lane that would run for longer than this can come near `RLIMIT_RTTIME`.
const LONG_RUN: Span = Span::from_millis(10);
/// More than a turn takes out of the queue, so that a crowd of releases is worked off.
const FEW_RELEASES: usize = 2;
/// Reading the clocks around a job.
const TIMING_COST: Span = Span::from_micros(1);

/// A job that has run, as its lane saw it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Finished {
    pub start: Time,
    pub finish: Time,
    /// The least CPU time that it can have used. Read only if it seemed to overrun.
    pub cpu: Option<Span>,
    pub panicked: bool,
    pub sequel: Sequel,
}

/// What a lane brings to its turn.
pub(crate) struct LaneReport<W> {
    pub finished: Option<Finished>,
    pub spent: Spent<W>,
    /// At least what its CPU clock reads.
    pub cpu: Span,
    /// When it last woke with real-time priority, which restarts the count for `RLIMIT_RTTIME`.
    pub awake_since: Time,
    /// Whether it has left chores since its last step.
    pub left_chores: bool,
}

pub(crate) enum NextAction<W> {
    Run(W, Assignment),
    Wait(Wait),
    /// Take another turn.
    Again,
    /// Block for a moment, and take another turn.
    Pause,
    Exit,
}

/// Returns why the finished job was late, if it was, and what the lane does next. `run_limit`
/// reads `RLIMIT_RTTIME`.
#[inline]
pub(in crate::engine) fn take_turn<H: Host>(
    cx: &mut Context<H>,
    worker: &mut Worker,
    lane: LaneId,
    report: LaneReport<H::Work>,
    run_limit: impl Fn() -> Option<Span>,
) -> (Option<MissCause>, NextAction<H::Work>) {
    let (id, now) = (cx.lanes.processor(lane), cx.now());
    let (came, timer_was_for) = worker.begin_turn(cx, lane);
    let mut turn = Turn {
        cx,
        worker,
        id,
        lane,
        came,
    };
    let missed = report.finished.and_then(|job| turn.finish(&job));
    turn.cx.jobs.books_mut().keep(report.spent);
    let is_spent = turn.cx.lanes.is_spent(lane);
    let (mut more, mut follows) = (false, report.finished.map(|job| job.finish));
    if turn.cx.releases.timetable().first_arrival() <= now && !is_spent {
        turn.worker.handle_awake(turn.cx);
        // The jobs that are in have reserved a turn each, not the admission of a crowd.
        let demand = turn.cx.schedule().processor(id).queue().demand();
        let is_pressed = demand.guarded_start < now + ALLOWANCE;
        more = turn
            .cx
            .release_at_most(if is_pressed { FEW_RELEASES } else { SLICE }, now);
        follows = follows.filter(|_| is_pressed);
    }
    turn.cx.schedule_mut().handle_timeout();
    let wakes = Wakes {
        timer_was_for,
        follows,
        awake_since: report.awake_since,
        cpu: report.cpu,
    };
    let next = (!is_spent)
        .then(|| turn.next_job(wakes, &run_limit))
        .flatten();
    let again = more && !turn.worker.running().is_busy();
    let next = next.or_else(|| again.then(|| turn.come_back(NextAction::Again))?);
    (missed, next.unwrap_or_else(|| turn.rest(run_limit)))
}

/// What a job that starts must know of how its lane got here.
#[derive(Clone, Copy)]
struct Wakes {
    timer_was_for: Time,
    follows: Option<Time>,
    awake_since: Time,
    cpu: Span,
}

struct Turn<'a, H: Host> {
    cx: &'a mut Context<H>,
    worker: &'a mut Worker,
    id: ProcessorId,
    lane: LaneId,
    came: Came,
}

impl<H: Host> Turn<'_, H> {
    /// Records a job that has ended. Returns why it was late, if it was.
    #[inline]
    fn finish(&mut self, job: &Finished) -> Option<MissCause> {
        let (cx, id) = (&mut *self.cx, self.id);
        let mut run = self.worker.end_run(cx, self.lane, job.start);
        let (was_demoted, elapsed) = (run.excess.is_some(), job.finish - job.start);
        if run.is_batch {
            take_back_batch(cx, id, &mut run);
        } else {
            if !was_demoted {
                cx.schedule_mut().handle_finish(id, run.entry);
            }
            cx.jobs.leave(&run.terms);
        }
        let held = if was_demoted {
            elapsed
        } else {
            elapsed.min(run.held.or_zero())
        };
        let execution = match job.cpu {
            // Waiting counts, but a long absence from the core is more likely somebody else's doing.
            Some(cpu)
                if held - cpu > UNPROMISED_SLICE.halved()
                    && run.excess != Some(Excess::Blocked) =>
            {
                cpu
            }
            Some(cpu) => held.max(cpu),
            None => held,
        };
        // A job can wait for another that waits behind its budget, which would so grow without end.
        let execution = match run.excess {
            Some(Excess::Blocked) if cx.jobs.books().sites().is_learned(run.terms.site) => {
                execution.min((run.key.deadline - run.key.arrival).or_zero().divided_by(4))
            }
            _ => execution,
        };
        let most = cx.jobs.queues().costs().overrun();
        let (books, terms) = (cx.jobs.books_mut(), &run.terms);
        let computed_past = job.cpu.is_some_and(|cpu| cpu > terms.budget + TOLERANCE)
            && has_budget(books.sites().is_learned(terms.site), &run);
        let losses = self.worker.running_mut().losses();
        if !was_demoted {
            // What the executor took from a job must not cost its site's next jobs their promises.
            let own = match run.is_disturbed {
                true => job.cpu.unwrap_or(execution.min(terms.budget)),
                false => execution,
            };
            let excess = own - terms.budget - TIMING_COST;
            books.sites_mut().charge(terms.site, excess, 1, most);
            let lost = (held - terms.budget - terms.padding - TIMING_COST).or_zero();
            match computed_past || job.cpu.is_none() {
                true => losses.overruns += lost,
                false => losses.taken += lost,
            }
        }
        let was_caught = was_demoted && run.excess != Some(Excess::SetAside);
        if computed_past && !was_caught {
            books.overran(run.key.id, terms, false);
        }
        let missed = (job.finish > run.key.deadline).then(|| match run.excess {
            _ if computed_past => MissCause::Overrun,
            Some(Excess::Blocked) => MissCause::TimeTaken,
            _ => terms.unpromised.unwrap_or(losses.cause()),
        });
        let ran = Ran {
            key: run.key,
            stream: terms.stream(),
            processor: id,
            start: job.start.max(run.key.arrival),
            finish: job.finish,
            missed,
            overran: computed_past
                || (was_caught && has_budget(books.sites().is_learned(terms.site), &run)),
            panicked: job.panicked,
        };
        books.ran(ran, terms, execution, was_caught);
        if let Some(task) = run.task {
            cx.releases
                .tasks()
                .handle_run_end(&mut cx.jobs, task, job.sequel);
        }
        missed
    }

    #[inline]
    fn next_job(
        &mut self,
        wakes: Wakes,
        run_limit: impl Fn() -> Option<Span>,
    ) -> Option<NextAction<H::Work>> {
        for _ in 0..SLICE {
            let class = self.worker.class_to_start(self.cx)?;
            if let Some(entry) = self.worker.overdue(self.cx)
                && self
                    .cx
                    .releases
                    .tasks()
                    .may_run(&self.cx.jobs, self.id, entry)
            {
                let next = self.start(entry, Class::Normal, wakes, run_limit)?;
                self.worker.set_aside(self.cx, self.lane);
                return Some(next);
            }
            if !self.worker.running().is_busy() {
                match pass_filling(&self.cx.jobs, self.id) {
                    Passing::To(entry) => return self.start(entry, class, wakes, run_limit),
                    Passing::NothingElse
                        if self.came == Came::FromJob && self.worker.lets_fill(self.cx) =>
                    {
                        return None;
                    }
                    _ => {}
                }
            }
            let replacement = self.worker.wait_for_replacement(self.cx);
            let cx = &mut *self.cx;
            if !cx.releases.tasks().skip_head(&mut cx.jobs, self.id)
                && clear_head(&mut cx.jobs, self.id, replacement)
            {
                let entry = cx.schedule().processor(self.id).due()?.key;
                return self.start(entry, class, wakes, run_limit);
            }
        }
        self.come_back(NextAction::Again)
    }

    #[inline]
    fn start(
        &mut self,
        entry: JobKey,
        mut class: Class,
        wakes: Wakes,
        run_limit: impl Fn() -> Option<Span>,
    ) -> Option<NextAction<H::Work>> {
        let (id, lane, now) = (self.id, self.lane, self.cx.now());
        let head = &self.cx.schedule().processor(id).queue().get(entry)?.data;
        let mut allowed = match &head.content {
            Content::Batch(batch) => batch.allowed(),
            _ => head.terms.budget,
        };
        if head.terms.unpromised.is_some() {
            allowed = allowed.max(UNPROMISED_SLICE);
        }
        // The kernel kills a process whose real-time thread runs for RLIMIT_RTTIME on end.
        let unbroken = now - wakes.awake_since + allowed;
        if class != Class::Normal
            && unbroken > LONG_RUN
            && let Some(limit) = run_limit()
        {
            if allowed > limit.halved() {
                self.cx.note_outlasted_run_limit();
                class = Class::Normal;
            } else if unbroken > limit.halved() + limit.divided_by(8) {
                self.cx.lanes.set_class(lane, class);
                return self.come_back(NextAction::Pause);
            }
        }
        let took = self.note_wakeup(wakes.timer_was_for);
        let cx = &mut *self.cx;
        let (terms, content) = cx.jobs.queues_mut().start(id, entry)?;
        let (mut task, mut budget, is_batch) =
            (None, terms.budget, matches!(content, Content::Batch(_)));
        let mut key = terms.own_key(entry);
        let work = match content {
            Content::Job(work) => work,
            Content::Release { task: index, .. } => {
                cx.releases.tasks().handle_run_start(*task.insert(index))
            }
            Content::Batch(mut batch) => {
                let first = batch
                    .start::<H>(now)
                    .expect("an empty batch leaves its queue");
                cx.lanes.with_batch(lane, |slot| *slot = Some(batch));
                (key, budget) = (first.1, first.2);
                first.0
            }
            Content::Credit(_) | Content::Started => unreachable!("the head was cleared to start"),
        };
        if !is_batch {
            cx.jobs.started(&terms);
        }
        let run = Run {
            lane,
            class,
            entry,
            key: terms.own_key(entry),
            terms,
            task,
            is_batch,
            is_suspect: cx.jobs.books().sites().is_suspect(terms.site),
            is_disturbed: false,
            allowed,
            cpu_before: wakes.cpu,
            start: now,
            held: Span::ZERO,
            since: now,
            look_after: now,
            cpu_seen: None,
            excess: None,
        };
        self.worker.begin_run(cx, run, wakes.follows, took);
        let (stream, skipped) = (terms.stream(), 0);
        Some(NextAction::Run(
            work,
            Assignment {
                key,
                budget,
                stream,
                skipped,
                is_batch,
            },
        ))
    }

    /// If the lane has slept, records how late it is. Returns what its wake-up is reckoned to cost.
    #[inline]
    fn note_wakeup(&mut self, timer_was_for: Time) -> Span {
        let now = self.cx.now();
        let costs = self.cx.jobs.queues_mut().costs_mut();
        let (asked_at, cost) = match self.came {
            Came::FromJob | Came::Again => return Span::ZERO,
            Came::ByTimer => (timer_was_for, costs.unpark()),
            Came::Unparked(since) => {
                costs.observe_unpark(now - since);
                (since, costs.unpark())
            }
            // Its start was reckoned when it enrolled.
            Came::Started(since) => {
                costs.observe_start(now - since);
                (since, Span::ZERO)
            }
        };
        let processor = self.cx.schedule().processor(self.id);
        if let (Some(job), Some(on_since)) = (processor.due(), processor.on_since()) {
            // A release that was left to wait turns its processor on only when the lane has come.
            let woken_for = on_since
                .min(asked_at)
                .min(self.cx.release_timer.last_rung(on_since));
            let due = self.worker.due_since(job.key.arrival, woken_for, now);
            let (late, stream) = ((now - due).or_zero(), job.data.terms.stream());
            self.worker.running_mut().losses().woke_late += late;
            let streams = &mut self.cx.jobs.books_mut().recorder().streams;
            streams[stream.0].latency.wakeup_lateness.record(late);
        }
        cost
    }

    fn come_back(&mut self, action: NextAction<H::Work>) -> Option<NextAction<H::Work>> {
        let has_room = self.worker.expect_back(self.lane, self.cx.now());
        has_room.then_some(action)
    }

    fn rest(&mut self, run_limit: impl Fn() -> Option<Span>) -> NextAction<H::Work> {
        // What this turn did may be what turns the processor off.
        self.cx.schedule_mut().handle_timeout();
        let wait = self.worker.rest(self.cx, self.lane, self.came);
        if wait == Some(Wait::Spinning) {
            self.cx.spinners_pause = run_limit().is_some();
        }
        wait.map_or(NextAction::Exit, NextAction::Wait)
    }
}
