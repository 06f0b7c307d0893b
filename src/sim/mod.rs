//! Virtual time: what a workload would cost on a machine that you do not have.
//!
//! A [`Simulation`] drives the very scheduling code that the live executor runs, on an ideal
//! machine: waking takes no time, and each job takes exactly its budget. It is deterministic.
//!
//! ```
//! use std::time::Duration;
//! use drowse::Policy;
//! use drowse::sim::{Simulation, Task, Workload};
//!
//! let ms = Duration::from_millis;
//! let sensor = Task::new(ms(5), ms(1) / 10).deadline(ms(50));
//! let workload = Workload::tasks(vec![sensor], ms(1000));
//! let joules = |policy| {
//!     let report = Simulation::new().policy(policy).run(&workload);
//!     report.map(|report| report.energy.modelled_joules)
//! };
//! assert!(joules(Policy::Shared)? < joules(Policy::Eager)? / 3.0);
//! # Ok::<(), drowse::sim::Error>(())
//! ```

mod bound;
mod check;
mod driver;
mod error;
pub(crate) mod machine;
mod optimum;
mod results;
pub(crate) mod rows;
pub(crate) mod simulation;
mod workload;

pub use check::{Overload, StreamCheck, Verdict, check, pack};
pub use error::Error;
pub use simulation::Simulation;
pub use workload::{Job, Task, Workload};
