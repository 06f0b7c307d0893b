//! What a running job can learn about itself.

pub use crate::runtime::{Current, current};
