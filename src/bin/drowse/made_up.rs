//! Stand-ins for `/proc` and `/sys`, for tests.

use std::fs;

use tempfile::TempDir;

/// A tree made from folders, file names and contents.
pub fn tree(files: &[(&str, &str, &str)]) -> TempDir {
    let root = TempDir::new().unwrap();
    for (folder, name, content) in files {
        write(&root, folder, name, content);
    }
    root
}

pub fn write(root: &TempDir, folder: &str, name: &str, content: &str) {
    fs::create_dir_all(root.path().join(folder)).unwrap();
    fs::write(root.path().join(folder).join(name), format!("{content}\n")).unwrap();
}
