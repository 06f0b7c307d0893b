//! Every public item that the second release, commit e172ef2, added. The rule of `main.rs` holds
//! here too: if a change breaks this, the change is wrong.

mod executor;
mod items;
mod simulation;
#[cfg(feature = "serde")]
mod stored;
