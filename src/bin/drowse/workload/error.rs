//! Why a file cannot be read.

use std::fmt;

/// Shown as `file:line: cause; remedy`.
#[derive(Debug, PartialEq, thiserror::Error)]
pub struct Error {
    file: String,
    fault: Fault,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if let Some(line) = self.fault.line {
            write!(f, ":{line}")?;
        }
        write!(f, ": {}; {}", self.fault.cause, self.fault.remedy)
    }
}

/// An [`Error`] that does not know its file yet. Text from the file goes in through `quoted`.
#[derive(Debug, PartialEq)]
pub(super) struct Fault {
    line: Option<u64>,
    /// The index of the table's column to blame.
    column: Option<usize>,
    cause: String,
    remedy: String,
}

impl Fault {
    pub fn at(line: u64, cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            line: Some(line),
            ..Self::whole_file(cause, remedy)
        }
    }

    pub fn whole_file(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            line: None,
            column: None,
            cause: cause.into(),
            remedy: remedy.into(),
        }
    }

    pub fn in_column(self, column: usize) -> Self {
        Self {
            column: Some(column),
            ..self
        }
    }

    /// Adds another way out.
    pub fn or(mut self, remedy: &str) -> Self {
        self.remedy += &format!(". {remedy}");
        self
    }

    pub fn column(&self) -> Option<usize> {
        self.column
    }

    /// For a fault that the reader found a way round, by doing `what`.
    pub fn as_note(&self, what: &str) -> String {
        let line = self.line.map(|line| format!("line {line}: "));
        format!(
            "{}{}, so {what}; {}",
            line.unwrap_or_default(),
            self.cause,
            self.remedy
        )
    }

    pub fn in_file(self, file: &str) -> Error {
        Error {
            file: file.to_owned(),
            fault: self,
        }
    }
}
