//! Running out of memory ends the command with a message, like any other input that is too large.

use std::io::{self, Write};
use std::process;

use drowse::__command::Allocator;

use crate::status::Status;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator::new(give_up);

extern "C" fn give_up() -> ! {
    // Not through `terminal`, which allocates.
    _ = io::stderr().write_all(
        b"error: out of memory; split the workload, pass a shorter --duration, or raise the limit \
          that `ulimit -v` or `ulimit -l` shows\n",
    );
    process::exit(Status::BadInput as i32)
}
