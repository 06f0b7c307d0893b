//! Text for a terminal of 80 columns.

mod report;
pub mod sleep;
mod table;
mod tasks;
pub mod units;
pub mod usage;
mod wrap;

pub use report::report;
pub use table::Table;
pub use wrap::paragraph;
