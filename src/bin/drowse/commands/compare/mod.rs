//! `drowse compare`

mod args;
mod conclusion;
mod live;
mod simulated;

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
