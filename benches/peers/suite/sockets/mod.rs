//! Sockets and pipes, beside tokio with and without a nap. The other end is always the calling thread
//! or costs no CPU time that matters, so the kernel's counts for the other threads are the runtime's.

mod backend;
mod datagrams;
mod lines;

pub use backend::run as backend;
pub use datagrams::{one_deadline, saturated, unlike_deadlines};
pub use lines::run as lines;
