//! The errors that a job's handle gives in place of a result. They are all `Send` and `Sync`.

use std::any::Any;
use std::fmt;

use parking_lot::Mutex;

use crate::engine::Refusal;

/// Why a job has no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JoinError {
    /// The job panicked.
    #[error("the job panicked: {}", .0.message())]
    Panicked(Panic),
    /// The job was cancelled before it started, or the future before it completed. The cause was its
    /// handle, a shutdown, or that no thread could be started for it for a whole second.
    #[error("the job was cancelled before it started")]
    Cancelled,
    /// The job was spawned for a later time, and did not fit when that time came.
    #[error("the job was refused at its start time: {0}")]
    Refused(Refusal),
}

/// A panic caught in a job.
pub struct Panic {
    message: String,
    /// The mutex is there only to make the error `Sync`, which `anyhow` needs.
    payload: Mutex<Box<dyn Any + Send>>,
}

impl Panic {
    pub(super) fn new(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<&str>().copied();
        let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
        Self {
            message: text.unwrap_or("(not text)").to_owned(),
            payload: Mutex::new(payload),
        }
    }

    /// What the panic said, if its payload was text.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The payload, for [`std::panic::resume_unwind`].
    pub fn into_payload(self) -> Box<dyn Any + Send> {
        self.payload.into_inner()
    }
}

impl fmt::Debug for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Panic").field(&self.message).finish()
    }
}
