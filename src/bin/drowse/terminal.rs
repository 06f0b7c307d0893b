//! Results go to standard output, and everything else to standard error.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};

/// Prints a result. A reader that has left, as `head` does, is no failure: the exit code and the
/// output files still matter.
pub fn print(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    let mut text = String::new();
    for c in serde_json::to_string_pretty(value)?.chars() {
        // JSON escapes only the ASCII controls, and it too ends up on terminals.
        if c != '\n' && crate::workload::acts_on_display(c) {
            text += &format!("\\u{:04x}", u32::from(c));
        } else {
            text.push(c);
        }
    }
    print(&(text + "\n"))
}

pub fn note(message: impl Display) {
    tell("note", message);
}

/// Tells how a step of a long command went.
pub fn progress(message: impl Display) {
    tell("step", message);
}

/// Names a file that was written.
pub fn wrote(file: impl Display) {
    tell("wrote", file);
}

pub fn error(message: impl Display) {
    tell("error", message);
}

fn tell(kind: &str, message: impl Display) {
    // Where standard error is closed, there is nobody left to tell.
    let _ = writeln!(
        io::stderr(),
        "{kind}: {}",
        crate::workload::safe(&message.to_string())
    );
}
