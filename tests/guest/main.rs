//! Outcomes on a real PREEMPT_RT kernel with many cores. `.ci/guest` runs each test in a process of
//! its own, in an emulated machine where CPUs 0 and 1 are one core, 2 and 3 the next, and so on up
//! to 15. CPUs 12 to 15 are isolated.
//!
//! Emulation is slow and stalls at will, so every deadline and margin here is a matter of seconds.
#![cfg(target_os = "linux")]

mod command;
mod jobs;
mod losing_cores;
mod machine;
mod placement;
mod quota;
mod timers;
