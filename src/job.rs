//! What a running job can learn about itself, and how a future gives a request a deadline.

pub use crate::runtime::{Current, current, within};
