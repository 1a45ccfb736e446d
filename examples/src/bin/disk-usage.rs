//! The size of a directory tree in bytes, as `du -sb` gives it, with a job for each directory.

use std::collections::HashSet;
use std::fs::{self, Metadata};
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Mutex;
// The end of the scope orders every job before the totals are read, so `Relaxed` is enough.
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use ts_scheduler::Scope;

#[derive(Default)]
struct Survey {
    /// Leaves out the sizes of directories themselves, as GNU du does from version 9.2 on.
    files_only: bool,
    bytes: AtomicU64,
    incomplete: AtomicBool,
    hard_links: Mutex<HashSet<(u64, u64)>>,
}

impl Survey {
    /// `metadata` is that of a symbolic link itself, not of its target, so loops do no harm.
    fn visit<'s>(&'s self, scope: &Scope<'s>, path: &Path, metadata: io::Result<Metadata>) {
        let metadata = match metadata {
            Ok(metadata) => metadata,
            Err(error) => return self.report(path, &error),
        };
        let counts = if metadata.is_dir() {
            let path = path.to_owned();
            scope.spawn(move |scope| {
                if let Err(error) = self.list(scope, &path) {
                    self.report(&path, &error);
                }
            });
            !self.files_only
        } else {
            shared_inode(&metadata).is_none_or(|id| self.hard_links.lock().unwrap().insert(id))
        };
        if counts {
            self.bytes.fetch_add(metadata.len(), Relaxed);
        }
    }

    fn list<'s>(&'s self, scope: &Scope<'s>, directory: &Path) -> io::Result<()> {
        for entry in fs::read_dir(directory)? {
            let entry = entry?;
            self.visit(scope, &entry.path(), entry.metadata());
        }
        Ok(())
    }

    fn report(&self, path: &Path, error: &io::Error) {
        eprintln!("disk-usage: cannot read {path:?}: {error}");
        self.incomplete.store(true, Relaxed);
    }
}

/// The device and inode of a file that has several names.
fn shared_inode(metadata: &Metadata) -> Option<(u64, u64)> {
    cfg_select! {
        unix => {
            use std::os::unix::fs::MetadataExt;
            (metadata.nlink() > 1).then(|| (metadata.dev(), metadata.ino()))
        }
        _ => {
            let _ = metadata;
            None
        }
    }
}

fn main() -> io::Result<ExitCode> {
    let mut arguments = std::env::args_os().skip(1).peekable();
    let survey = Survey {
        files_only: arguments.next_if(|first| first == "--files-only").is_some(),
        ..Survey::default()
    };
    let root = arguments.next().unwrap_or(".".into());
    if root.as_encoded_bytes().starts_with(b"-") || arguments.next().is_some() {
        eprintln!("usage: disk-usage [--files-only] [PATH]");
        return Ok(ExitCode::from(2));
    }
    let metadata = match fs::symlink_metadata(&root) {
        Ok(metadata) => metadata,
        Err(error) => {
            survey.report(root.as_ref(), &error);
            return Ok(ExitCode::FAILURE);
        }
    };

    // The jobs borrow `survey`, and the scope returns once the last of them is done.
    ts_scheduler::scope(|scope| survey.visit(scope, root.as_ref(), Ok(metadata)));

    // The name goes out as bytes, because it need not be UTF-8.
    let total = format!("{}\t", survey.bytes.into_inner());
    io::stdout().write_all(&[total.as_bytes(), root.as_encoded_bytes(), b"\n"].concat())?;
    Ok(u8::from(survey.incomplete.into_inner()).into())
}
