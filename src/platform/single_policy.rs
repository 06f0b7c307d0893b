//! The scheduling policy of a backend that has only one, so that there is nothing to read or restore.

pub(crate) struct Policy;

impl Policy {
    pub fn inheritable() -> Self {
        Self
    }

    pub fn around<T>(&self, code: impl FnOnce() -> T) -> T {
        code()
    }
}
