//! Every public item that the third release, commit 83c57c2, added. The rule of `main.rs` holds
//! here too: if a change breaks this, the change is wrong.

mod executor;
#[cfg(unix)]
mod io;
mod items;
#[cfg(feature = "serde")]
mod stored;
