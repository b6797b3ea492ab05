//! Files that appear whole or not at all.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::NamedTempFile;

/// The unfinished files of this process, so that an exit that runs no destructors can remove them.
static OPEN: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn open_drafts() -> MutexGuard<'static, Vec<PathBuf>> {
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A hidden file beside `target`. It replaces `target` when it is finished, and is removed if it is dropped
/// before that.
pub(crate) struct Draft {
    file: NamedTempFile,
    target: PathBuf,
    _listing: Listing,
}

struct Listing(PathBuf);

impl Drop for Listing {
    fn drop(&mut self) {
        open_drafts().retain(|path| *path != self.0);
    }
}

impl Draft {
    /// `mode` gives the Unix permissions, before the umask.
    pub(crate) fn new(target: &Path, mode: u32) -> io::Result<Self> {
        let target = target.canonicalize().unwrap_or_else(|_| target.into());
        let directory =
            target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
        options.write(true).create_new(true);
        let mut drafts = open_drafts();
        let file =
            tempfile::Builder::new().prefix(".tistat").make_in(directory, |path| options.open(path))?;
        drafts.push(file.path().into());
        Ok(Self { _listing: Listing(file.path().into()), file, target })
    }

    pub(crate) fn file(&self) -> &File {
        self.file.as_file()
    }

    pub(crate) fn finish(self) -> io::Result<()> {
        self.file.persist(&self.target).map(drop).map_err(|error| error.error)
    }
}

/// Ends the process at once, and leaves no draft behind.
#[cfg(feature = "cli")]
pub(crate) fn exit(status: u8) -> ! {
    // The lock is kept, so that no other thread starts a draft.
    let drafts = open_drafts();
    drafts.iter().for_each(|path| drop(std::fs::remove_file(path)));
    std::process::exit(status.into())
}
