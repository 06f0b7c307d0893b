//! The types that a driver gives the engine to hold.
//!
//! The engine never runs a closure or touches a thread. It stores them, and hands them back.

/// In the methods, `B` is a value that the engine shares with other threads outside its own lock: a
/// group that spawners are filling, or a batch that a lane is running.
pub(crate) trait Host: 'static {
    /// A job's or task's closure. The engine hands every one back, and drops only clones of those
    /// that it still holds.
    type Work: Clone + Send + 'static;
    /// A place for one `B`, to which `with` gives sole access.
    type Cell<B: Send + 'static>: Clone;
    /// The driver's handle on a lane's thread.
    type Thread: Clone;

    fn with<B: Send + 'static, R>(cell: &Self::Cell<B>, visit: impl FnOnce(&mut B) -> R) -> R;

    /// Like `with`, but gives up if somebody else has access.
    fn try_with<B: Send + 'static, R>(
        cell: &Self::Cell<B>,
        visit: impl FnOnce(&mut B) -> R,
    ) -> Option<R>;

    /// A hint that the closure will be run or dropped soon.
    fn prefetch(_work: &Self::Work) {}

    /// The same hint for the memory that the closure points to. This reads the closure.
    fn prefetch_contents(_work: &Self::Work) {}
}
