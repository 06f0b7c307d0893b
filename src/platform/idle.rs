//! A core's idle states, and the time that it has spent in each.

use std::path::Path;
use std::thread;
use std::time::Duration;

use super::sysfs::{read_number, read_text};
use super::{CoreId, os};

/// One of a core's idle states. The figures are what the kernel asked for, which the hardware may
/// not have reached.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IdleState {
    /// The driver's name for it, such as `C6`.
    pub name: String,
    /// How long leaving it takes.
    pub exit_latency: Duration,
    /// How long a stay must be to save energy.
    pub break_even: Duration,
    /// The time spent in it since boot. A stay counts only once it has ended: see [`on_each_core`].
    pub time: Duration,
    /// How many stays have ended.
    pub stays: u64,
    /// Whether it has been switched off.
    pub disabled: bool,
}

/// The core's idle states, shallowest first. Empty without a cpuidle driver.
pub fn idle_states(sysfs: &Path, core: CoreId) -> Vec<IdleState> {
    let read = |index: usize| {
        let folder = sysfs.join(format!("devices/system/cpu/cpu{core}/cpuidle/state{index}"));
        let micros = |file| read_number(&folder.join(file)).map(Duration::from_micros);
        Some(IdleState {
            name: read_text(&folder.join("name"))?,
            exit_latency: micros("latency")?,
            break_even: micros("residency")?,
            time: micros("time")?,
            stays: read_number(&folder.join("usage")).unwrap_or(0),
            disabled: read_number(&folder.join("disable")) == Some(1),
        })
    };
    (0..).map_while(read).collect()
}

/// Calls `read` for each of `cores`, on that core where this process may run there. That ends the
/// core's present sleep, which its idle states would otherwise leave out, however long it has been.
pub fn on_each_core<T: Send>(cores: &[CoreId], read: impl Fn(CoreId) -> T + Sync) -> Vec<T> {
    let visit = |core: &CoreId| {
        os::pin(*core);
        read(*core)
    };
    // On a thread of its own, so that the caller keeps its affinity.
    let visited = thread::scope(|scope| {
        let tour = thread::Builder::new().spawn_scoped(scope, || cores.iter().map(visit).collect());
        tour.ok()?.join().ok()
    });
    visited.unwrap_or_else(|| cores.iter().copied().map(&read).collect())
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;
    use crate::platform::sysfs::write;

    #[test]
    fn reads_idle_states_in_order() {
        let sysfs = TempDir::new().unwrap();
        for (index, name, residency, disable) in [(0, "POLL", 0, 0), (1, "C6", 600, 1)] {
            let files: [(_, &dyn ToString); 6] = [
                ("name", &name),
                ("latency", &133),
                ("residency", &residency),
                ("time", &2_000_000),
                ("usage", &40),
                ("disable", &disable),
            ];
            write(
                &sysfs,
                &format!("devices/system/cpu/cpu3/cpuidle/state{index}"),
                &files,
            );
        }
        let states = idle_states(sysfs.path(), CoreId(3));
        let deep = IdleState {
            name: "C6".into(),
            exit_latency: Duration::from_micros(133),
            break_even: Duration::from_micros(600),
            time: Duration::from_secs(2),
            stays: 40,
            disabled: true,
        };
        assert_eq!((states.len(), &states[1]), (2, &deep));
        assert_eq!(idle_states(sysfs.path(), CoreId(0)), []);
    }
}
