//! The machine's RAPL energy counters.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::sysfs::{read_number, read_text};

/// More than any one zone draws. It bounds how far a counter can have risen since its last reading.
const MOST_WATTS: u128 = 1000;
/// How much later than its stated time a counter may be read, on a busy machine.
const READING_DELAY: Duration = Duration::from_secs(1);

/// Sums the RAPL counters of all packages and their memory.
#[derive(Debug)]
pub struct EnergyMeter {
    zones: Vec<Zone>,
    sampled_at: Duration,
    microjoules: Result<u64, Fault>,
}

/// Why a meter has given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
enum Fault {
    #[error("a counter could no longer be read; keep the right to read it")]
    Unreadable,
    #[error("a counter may have wrapped unseen; take a report at least once a minute")]
    ReadTooLate,
    #[error("a counter jumped, as it can after a suspend or a reset; measure again")]
    Jumped,
}

#[derive(Debug)]
struct Zone {
    counter: PathBuf,
    range: u64,
    last: u64,
}

impl EnergyMeter {
    /// Starts measuring at time `now`. `None` if there is no meter, or no right to read it.
    pub fn open(sysfs: &Path, now: Duration) -> Option<Self> {
        let mut zones = Vec::new();
        for entry in fs::read_dir(sysfs.join("class/powercap")).ok()?.flatten() {
            let folder = entry.path();
            let name = read_text(&folder.join("name")).unwrap_or_default();
            // A package includes `core` and `uncore` but not `dram`; `psys` overlaps them all, and
            // `intel-rapl-mmio` is a second view of a package.
            if entry
                .file_name()
                .to_string_lossy()
                .starts_with("intel-rapl:")
                && (name.starts_with("package") || name == "dram")
            {
                let counter = folder.join("energy_uj");
                zones.push(Zone {
                    range: read_number(&folder.join("max_energy_range_uj"))?,
                    last: read_number(&counter)?,
                    counter,
                });
            }
        }
        (!zones.is_empty()).then_some(Self {
            zones,
            sampled_at: now,
            microjoules: Ok(0),
        })
    }

    /// The joules used since `open`. Counters wrap, so this must be called about once a minute.
    pub fn sample(&mut self, now: Duration) -> Option<f64> {
        let gap = now.saturating_sub(self.sampled_at);
        self.sampled_at = now;
        let add = |sum, zone: &mut Zone| Ok(sum + zone.rise(gap)?);
        self.microjoules =
            (self.microjoules).and_then(|sum| self.zones.iter_mut().try_fold(sum, add));
        self.microjoules.ok().map(|sum| sum as f64 / 1e6)
    }

    /// Why [`sample`](Self::sample) gives nothing any more, as a note for a report.
    pub fn note(&self) -> Option<String> {
        let fault = self.microjoules.err()?;
        Some(format!("energy was not measured: {fault}"))
    }
}

impl Zone {
    fn rise(&mut self, gap: Duration) -> Result<u64, Fault> {
        let reading = read_number(&self.counter).ok_or(Fault::Unreadable)?;
        let last = std::mem::replace(&mut self.last, reading);
        let most_in = |time: Duration| time.as_micros() * MOST_WATTS;
        if most_in(gap) >= self.range.into() {
            return Err(Fault::ReadTooLate);
        }
        let after_wrap = || self.range.checked_add(reading)?.checked_sub(last);
        let rise = reading.checked_sub(last).or_else(after_wrap);
        let is_possible = |rise: &u64| u128::from(*rise) <= most_in(gap + READING_DELAY);
        rise.filter(is_possible).ok_or(Fault::Jumped)
    }
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;
    use crate::platform::sysfs::write;

    const RANGE: u64 = 65_000_000_000;
    const SECOND: Duration = Duration::from_secs(1);

    fn zone(sysfs: &TempDir, folder: &str, name: &str, microjoules: u64) {
        let files: [(_, &dyn ToString); 3] = [
            ("name", &name),
            ("energy_uj", &microjoules),
            ("max_energy_range_uj", &RANGE),
        ];
        write(sysfs, &format!("class/powercap/{folder}"), &files);
    }

    #[test]
    fn sums_packages_and_memory_but_no_zone_that_overlaps_them() {
        let sysfs = TempDir::new().unwrap();
        let set_all = |microjoules| {
            zone(&sysfs, "intel-rapl:0", "package-0", microjoules);
            zone(&sysfs, "intel-rapl:1", "package-1", microjoules);
            zone(&sysfs, "intel-rapl:0:2", "dram", microjoules);
            zone(&sysfs, "intel-rapl:0:0", "core", microjoules);
            zone(&sysfs, "intel-rapl:2", "psys", microjoules);
            zone(&sysfs, "intel-rapl-mmio:0", "package-0", microjoules);
        };
        set_all(5_000_000);
        let mut meter = EnergyMeter::open(sysfs.path(), Duration::ZERO).unwrap();
        set_all(7_000_000);
        assert_eq!(meter.sample(SECOND), Some(6.0));
    }

    #[test]
    fn counts_across_a_wrap_and_gives_up_when_a_lap_could_hide() {
        let sysfs = TempDir::new().unwrap();
        zone(&sysfs, "intel-rapl:0", "package-0", RANGE - 1_000_000);
        let mut meter = EnergyMeter::open(sysfs.path(), Duration::ZERO).unwrap();
        zone(&sysfs, "intel-rapl:0", "package-0", 2_000_000);
        assert_eq!(meter.sample(SECOND), Some(3.0));
        assert_eq!(meter.sample(SECOND * 300), None);
        assert_eq!(meter.sample(SECOND * 301), None);
        assert!(meter.note().unwrap().contains("wrapped unseen"));
    }

    #[test]
    fn a_change_that_no_machine_could_draw_gives_a_note_and_no_reading() {
        for (before, after) in [(25_000_000_000, 5_000_000), (5_000_000, 25_000_000_000)] {
            let sysfs = TempDir::new().unwrap();
            zone(&sysfs, "intel-rapl:0", "package-0", before);
            let mut meter = EnergyMeter::open(sysfs.path(), Duration::ZERO).unwrap();
            assert_eq!((meter.sample(SECOND), meter.note()), (Some(0.0), None));
            zone(&sysfs, "intel-rapl:0", "package-0", after);
            assert_eq!(meter.sample(SECOND * 3), None);
            assert_eq!(meter.sample(SECOND * 4), None);
            assert!(meter.note().unwrap().contains("jumped"));
        }
    }

    #[test]
    fn a_missing_or_unreadable_counter_is_no_meter() {
        let sysfs = TempDir::new().unwrap();
        assert!(EnergyMeter::open(sysfs.path(), Duration::ZERO).is_none());
        zone(&sysfs, "intel-rapl:0", "package-0", 1);
        fs::remove_file(sysfs.path().join("class/powercap/intel-rapl:0/energy_uj")).unwrap();
        assert!(EnergyMeter::open(sysfs.path(), Duration::ZERO).is_none());
    }
}
