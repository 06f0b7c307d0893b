//! Pictures of finished runs: a page, a trace for Perfetto and an HdrHistogram log.

mod capacity;
mod chrome;
mod findings;
mod hdr_log;
mod page;
mod recording;
mod run;
#[cfg(test)]
mod tests;
mod text;

pub use capacity::{Capacity, Curve, Mark, Point, write_capacity};
pub use chrome::write_trace;
pub use findings::{Bar, Chart, Findings};
pub use hdr_log::write_hdr_log;
pub use page::{Topic, write_html};
pub use run::Run;
