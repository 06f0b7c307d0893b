//! `drowse compare`

mod args;
mod choice;
mod conclusion;
mod live;
mod simulated;
#[cfg(test)]
mod tests;

use anyhow::Result;

use crate::status::Status;
pub use args::Args;

pub fn main(args: &Args) -> Result<Status> {
    if args.live {
        live::main(args)
    } else {
        simulated::main(args)
    }
}
