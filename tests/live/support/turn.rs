//! Taking turns on the cores.

use std::env;
use std::fs::File;

/// Set in the environment of a child process whose parent holds the turn for it.
pub const HAS_TURN: &str = "DROWSE_TEST_CHILD";

/// Holds the cores until it is dropped, against this process's other tests and other processes'.
pub fn take_turn() -> Option<File> {
    env::var_os(HAS_TURN).is_none().then(|| {
        let file = File::open(env!("CARGO_MANIFEST_PATH")).unwrap();
        file.lock().unwrap();
        file
    })
}
