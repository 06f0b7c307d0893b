//! Sockets, pipes and serial ports, for futures from [`spawn_future`](crate::Stream::spawn_future).
//! Only on Unix.
//!
//! The executor watches descriptors itself. While traffic flows it looks at them at wake-ups that it
//! makes anyway, and often enough that each event's poll meets its future's deadline. In silence it never
//! wakes. A peer that answers a write within about the break-even time is not delayed.

pub use crate::runtime::Async;
