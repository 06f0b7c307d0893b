//! What runs the jobs. Each processor has a *controller*, and *lanes*: threads pinned to its core.
//!
//! Jobs that have started and are within their budgets form a *stack*, latest deadline at the
//! bottom, each on its own lane and a priority above the last, so the kernel does the preempting. A
//! lane takes a *turn*, which gives it one next action: run a job, wait, or exit. After a job or a
//! wait, it takes another turn.
//!
//! ```text
//! wanted -> starting -> new -> (turn) -> working ----------------> (turn)
//!                                    \-> idle -> woken or timer -> (turn)
//!                                    \-> gone
//! ```
//!
//! # Why no job is stranded
//!
//! Every step ends with `Controller::direct` on each processor that changed, and every turn counts as
//! a change. It leaves one of these true of a processor whose first job has not started:
//!
//! 1. A lane is *coming* (wanted, starting, new or woken), so it will take a turn.
//! 2. A timer is set for the time by which one must come: the *timer owner's*, if the stack is
//!    empty and a lane waits on the processor's timer, and otherwise the supervisor's.
//! 3. Some lane is working and will take a turn after its job. The supervisor's timer is set for
//!    just after that job's budget, unless the job has been demoted and no further lane can be had.
//!
//! Background work that waits has a processor recruited for it, or the supervisor's timer set to
//! recruit one, or is starved. Then every processor has been directed, and each takes it in a later turn.
//!
//! States change only in steps, and each of the three rests on a thread that will take one:
//!
//! - **Parking.** A lane becomes idle in its turn and waits after it. The driver keeps a wake that
//!   comes in between. A spurious wake-up is just another turn. A timer has one owner, which gives
//!   it up only in its own next turn.
//! - **Waking.** Idle becomes woken in the step that asks for the wake. A driver may put that off
//!   until just after the step, so the watchdog asks again if the lane has not come.
//! - **Teardown.** Nobody stops a lane; it is woken, and finds in its own turn that it is not
//!   needed. A job that arrives before that turn finds it coming, and is run by it. One that
//!   arrives after has a thread started.
//! - **Starting.** A lane is wanted together with a wake for the supervisor, which asks for its next
//!   duty before it sleeps. If the start fails, a retry is timed; if that is hopeless, the jobs are
//!   cancelled.
//! - **Shutdown** turns on every processor that has work, and lanes exit only when theirs has none.

mod controller;
mod controllers;
mod finish;
mod housekeeping;
mod joins;
mod lanes;
mod pace;
mod pauses;
mod pool;
mod release_timer;
mod retention;
mod running;
mod stack;
mod start;
mod supervisor;
mod timer;
mod turn;
mod watchdog;

pub(super) use controllers::Controllers;
pub(crate) use finish::{Finished, LaneReport, Returned};
pub(super) use housekeeping::Housekeeping;
pub(crate) use housekeeping::{ChoreUrgency, Chores};
pub(crate) use joins::Awaited;
pub(crate) use lanes::{Class, Effect, Enrolment, LaneId, Wait};
pub(super) use lanes::{Lane, Lanes};
pub(crate) use stack::MOST_LEVELS;
pub(crate) use supervisor::Duty;
pub(crate) use turn::{NextAction, Outcome};
pub(crate) use watchdog::Observation;
