//! Reading the kernel's one-value files.

use std::fs;
use std::path::Path;

pub(super) fn read_text(file: &Path) -> Option<String> {
    Some(fs::read_to_string(file).ok()?.trim().to_owned())
}

pub(super) fn read_number(file: &Path) -> Option<u64> {
    read_text(file)?.parse().ok()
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
