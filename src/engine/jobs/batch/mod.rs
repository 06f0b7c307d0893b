//! Batches: the way in which short jobs run, whether they are closures, polls or releases.
//!
//! A step costs about as much as a job of a microsecond, and only one thread can take a step at a
//! time. So a lane takes several jobs in one step, and reports on them all in its next.
//!
//! - `fill.rs` moves the first entries of a queue into the lane's [`Batch`]. One entry stands for
//!   them all in the queue.
//! - `members.rs` is the part that the lane runs without the executor's lock. It times the jobs,
//!   collects the wakes that they make, and polls a woken future again if the batch holds it.
//! - `reclaim.rs` takes the batch back: it records the jobs that have ended, returns those that have
//!   not started to their queues, and delivers the wakes. What is left is an ordinary running job.
//!
//! # Why batches keep the promises
//!
//! 1. **The queue's demand is unchanged.** The batch's entry has the members' work, and must start as
//!    early as they must. Polls that the batch adds use only time that the queue can spare.
//! 2. **A more urgent job does not wait for the batch.** When one reaches the head of the queue, the
//!    engine closes the batch, and the lane starts no further member.
//! 3. **An overrun costs what it would cost alone.** The lane starts no further member once it is
//!    behind the batch's plan, and the watchdog rings a grace after the end of that plan. The
//!    supervisor reclaims the batch, and then judges only the job that is running.
//! 4. **Nothing waits long in a batch.** A batch is reclaimed at its lane's next turn, and before
//!    any other lane of its processor takes a turn. It is also reclaimed for the watchdog, a join, a
//!    cancel, a report and a shutdown. So an end or a wake is unknown to the engine for at most
//!    `LONGEST_BATCH` and a grace. A wake that cannot spare that time is delivered at once.
//! 5. **Each job runs once.** The lane and the engine reach the batch only through its slot. A
//!    member leaves the batch for one of the two, and a reclaimed batch gives the lane nothing more.

mod fill;
mod members;
mod reclaim;

pub(in crate::engine) use fill::{Started, fill, starts_a_batch};
pub(crate) use members::{Batch, BatchSlot, JobEnd};
pub(in crate::engine) use reclaim::{RecentFutures, reclaim};
