//! The machine's RAPL energy counters.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::sysfs::{read_number, read_text};

/// More than any one zone draws. It bounds how soon a counter can come round to its old value.
const MOST_WATTS: u64 = 1000;

/// Sums the RAPL counters of all packages and their memory.
#[derive(Debug)]
pub struct EnergyMeter {
    zones: Vec<Zone>,
    sampled_at: Duration,
    /// `None` once a reading failed, or came too late to rule out a whole lap of a counter.
    microjoules: Option<u64>,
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
            microjoules: Some(0),
        })
    }

    /// The joules used since `open`. Counters wrap, so this must be called about once a minute.
    pub fn sample(&mut self, now: Duration) -> Option<f64> {
        let gap = now.saturating_sub(self.sampled_at);
        self.sampled_at = now;
        let rise: Option<u64> = self.zones.iter_mut().map(|zone| zone.rise(gap)).sum();
        self.microjoules = self.microjoules.zip(rise).map(|(sum, rise)| sum + rise);
        self.microjoules.map(|sum| sum as f64 / 1e6)
    }
}

impl Zone {
    fn rise(&mut self, gap: Duration) -> Option<u64> {
        let reading = read_number(&self.counter)?;
        let last = std::mem::replace(&mut self.last, reading);
        let may_have_lapped = gap >= Duration::from_micros(self.range / MOST_WATTS);
        let after_wrap = || (self.range + reading).checked_sub(last);
        let rise = reading.checked_sub(last).or_else(after_wrap);
        rise.filter(|_| !may_have_lapped)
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
