//! Recognising a `PREEMPT_RT` kernel.

use std::path::Path;

use super::sysfs::read_text;

/// `build` is what `uname -v` gives.
pub(super) fn is_preempt_rt(build: &str, sysfs: &Path) -> bool {
    // Older real-time patches spell it with a space.
    build.replace(' ', "_").contains("PREEMPT_RT")
        || read_text(&sysfs.join("kernel/realtime")).is_some_and(|it| it == "1")
}
