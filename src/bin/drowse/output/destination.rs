//! An output file: checked before a run, and replaced only by a complete result.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use tempfile::NamedTempFile;

use crate::terminal;

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

pub(super) struct Destination {
    /// The flag and its value, for messages.
    pub label: String,
    /// The path as it was given.
    name: String,
    path: PathBuf,
    kind: Kind,
}

#[derive(PartialEq)]
enum Kind {
    /// Written beside the file, then renamed over it.
    Replaced,
    /// A writable file in a folder that is not.
    Overwritten,
    /// A device or a pipe.
    Stream,
}

impl Destination {
    /// Checks that `path` can be written, and leaves no trace of the check.
    pub fn check(flag: &str, path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let label = format!("{flag} {name}");
        match probe(path) {
            Ok((path, kind)) => Ok(Self {
                label,
                name,
                path,
                kind,
            }),
            Err(error) => Err(anyhow!(
                "{label}: cannot write there: {error}; choose another path"
            )),
        }
    }

    /// The file's one true path; `None` for a device or a pipe, which may be named twice.
    pub fn file(&self) -> Option<&Path> {
        (self.kind != Kind::Stream).then_some(&self.path)
    }

    pub fn write(&self, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let fill = |file: &File| {
            let mut out = BufWriter::new(file);
            content(&mut out).and_then(|()| out.flush())
        };
        let written = match self.kind {
            Kind::Replaced => draft_beside(&self.path).and_then(|draft| {
                if let Ok(old) = fs::metadata(&self.path) {
                    draft.as_file().set_permissions(old.permissions())?;
                }
                fill(draft.as_file())?;
                draft
                    .persist(&self.path)
                    .map(drop)
                    .map_err(|failure| failure.error)
            }),
            Kind::Overwritten | Kind::Stream => {
                File::create(&self.path).and_then(|file| fill(&file))
            }
        };
        match written {
            Ok(()) => terminal::wrote(&self.name),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
            Err(error) => bail!("{}: cannot write it: {error}", self.label),
        }
        Ok(())
    }
}

fn probe(path: &Path) -> io::Result<(PathBuf, Kind)> {
    if path == "-" {
        return Err(io::Error::other("standard output carries the report"));
    }
    let names_folder = path.to_string_lossy().ends_with(std::path::is_separator);
    match fs::metadata(path) {
        _ if names_folder || path.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        // Opening a named pipe would wait for its reader, and closing it would end the reading.
        Ok(found) if !found.is_file() => Ok((path.to_owned(), Kind::Stream)),
        Ok(_) => {
            File::options().write(true).open(path)?;
            let path = path.canonicalize()?;
            let kind = draft_beside(&path).map_or(Kind::Overwritten, |_| Kind::Replaced);
            Ok((path, kind))
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let path = future_path(path)?;
            draft_beside(&path)?;
            Ok((path, Kind::Replaced))
        }
        Err(error) => Err(error),
    }
}

/// What `canonicalize` will return once the file exists.
fn future_path(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else {
            break;
        };
        path.pop();
        path.push(target);
    }
    let (folder, name) = path
        .parent()
        .zip(path.file_name())
        .ok_or(io::ErrorKind::NotFound)?;
    Ok(folder.canonicalize()?.join(name))
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().ok_or(io::ErrorKind::NotFound)?;
    // Created like any file, since a temporary file's usual mode would hide it from other users.
    tempfile::Builder::new()
        .prefix(".drowse-")
        .make_in(folder, |path| File::create_new(path))
}
