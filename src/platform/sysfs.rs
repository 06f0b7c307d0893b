//! Reading the kernel's one-value files.

use std::fs;
use std::path::Path;

/// Where the kernel describes the machine.
pub const SYSFS: &str = "/sys";

pub(super) fn read_text(file: &Path) -> Option<String> {
    Some(fs::read_to_string(file).ok()?.trim().to_owned())
}

pub(super) fn read_number(file: &Path) -> Option<u64> {
    read_text(file)?.parse().ok()
}

/// A list of CPUs such as `0-3,8`, which may be empty.
pub(super) fn read_cpus(file: &Path) -> Option<Vec<usize>> {
    let mut cpus = Vec::new();
    for part in read_text(file)?.split_terminator(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        // Sixteen bits hold any CPU's number, and keep a garbled range small.
        let (first, last): (u16, u16) = (first.parse().ok()?, last.parse().ok()?);
        cpus.extend((first..=last).map(usize::from));
    }
    Some(cpus)
}

/// Adds a folder to a made-up tree.
#[cfg(test)]
pub(super) fn write(sysfs: &tempfile::TempDir, folder: &str, files: &[(&str, &dyn ToString)]) {
    let folder = sysfs.path().join(folder);
    fs::create_dir_all(&folder).unwrap();
    for (name, value) in files {
        fs::write(folder.join(name), value.to_string() + "\n").unwrap();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpu_list_is_read_whole_or_not_at_all() {
        let read = |list: &str| {
            let sysfs = tempfile::TempDir::new().unwrap();
            write(&sysfs, "", &[("list", &list)]);
            read_cpus(&sysfs.path().join("list"))
        };
        assert_eq!(read("0-2,8,10-11"), Some(vec![0, 1, 2, 8, 10, 11]));
        assert_eq!(read(""), Some(vec![]));
        for garbled in ["(null)", "0-", "1,x", "0-99999999999"] {
            assert_eq!(read(garbled), None, "{garbled}");
        }
    }
}
