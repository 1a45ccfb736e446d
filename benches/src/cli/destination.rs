//! A file that a run ends by writing.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// A path that proved writable before the run, so that a bad one wastes no measurements.
pub(super) struct Destination(PathBuf);

impl Destination {
    /// Leaves what is at `path` as it is, in case the run fails.
    pub(super) fn new(path: &Path) -> Result<Self> {
        let existed = path.symlink_metadata().is_ok();
        let opened = OpenOptions::new().append(true).create(true).open(path);
        drop(opened.with_context(|| cannot_write(path))?);
        if !existed {
            fs::remove_file(path).with_context(|| cannot_write(path))?;
        }
        Ok(Self(path.into()))
    }

    /// The page of a report.
    pub(super) fn in_folder(folder: &Path) -> Result<Self> {
        let complaint = || format!("cannot make the folder {}", folder.display());
        fs::create_dir_all(folder).with_context(complaint)?;
        Self::new(&folder.join("index.html"))
    }

    /// Another file in the same folder.
    pub(super) fn sibling(&self, name: &str) -> Self {
        Self(self.0.with_file_name(name))
    }

    pub(super) fn write(&self, contents: &[u8]) -> Result<()> {
        fs::write(&self.0, contents).with_context(|| cannot_write(&self.0))?;
        let _ = writeln!(io::stderr(), "wrote {}", self.0.display());
        Ok(())
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
