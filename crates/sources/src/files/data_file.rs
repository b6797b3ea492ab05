//! One file of a table, readable at any offset from many threads.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use crate::SourceError;

/// The input that stands for standard input.
pub(crate) const STANDARD_INPUT: &str = "-";

/// What a file's first bytes say that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Parquet,
    /// Anything else, compressed or not.
    Text,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Parquet => "Parquet",
            Self::Text => "text",
        })
    }
}

/// A file, or a copy of what a pipe delivered. A file is open only while it is read, since a table can
/// have more files than a process can have descriptors.
#[derive(Clone, Debug)]
pub(crate) struct DataFile {
    path: PathBuf,
    len: u64,
    modified: Option<SystemTime>,
    format: Format,
    /// The copy has no name, so nothing is left behind however the process ends.
    copy: Option<Arc<File>>,
}

impl DataFile {
    pub(crate) fn new(path: &Path) -> Result<Self, SourceError> {
        let mut file =
            Self { path: path.to_owned(), len: 0, modified: None, format: Format::Text, copy: None };
        let head = file.load().map_err(|error| file.io_error(error))?;
        let is_named_parquet =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("parquet"));
        match head[..] {
            // A CSV header could start with these letters too, but its next byte would be text.
            [b'P', b'A', b'R', b'1' | b'E', next]
                if !is_named_parquet && (next >= b' ' || next.is_ascii_whitespace()) => {}
            [b'P', b'A', b'R', b'1' | b'E', ..] => file.format = Format::Parquet,
            [_, ..] if is_named_parquet => {
                return Err(file.error("this is not Parquet: it does not start with PAR1"));
            }
            _ => {}
        }
        Ok(file)
    }

    /// Copies a pipe, notes the length, and returns the first bytes.
    fn load(&mut self) -> io::Result<Vec<u8>> {
        let is_standard_input = self.path == Path::new(STANDARD_INPUT);
        if is_standard_input || !self.path.metadata()?.is_file() {
            let mut copy = tempfile::tempfile()?;
            if is_standard_input {
                io::copy(&mut io::stdin().lock(), &mut copy)?;
            } else {
                io::copy(&mut File::open(&self.path)?, &mut copy)?;
            }
            self.copy = Some(Arc::new(copy));
        }
        let file = self.handle()?;
        let metadata = file.metadata()?;
        (self.len, self.modified) = (metadata.len(), metadata.modified().ok());
        let mut head = Vec::new();
        FileCursor { file, offset: 0 }.take(5).read_to_end(&mut head)?;
        Ok(head)
    }

    fn handle(&self) -> io::Result<Arc<File>> {
        self.copy.clone().map_or_else(|| File::open(&self.path).map(Arc::new), Ok)
    }

    /// Opens the file at its start. Fails if it has changed, since what is known of it no longer holds.
    pub(crate) fn open(&self) -> Result<FileCursor, SourceError> {
        let file = self.handle().map_err(|error| self.io_error(error))?;
        let now = file.metadata().map_err(|error| self.io_error(error))?;
        if (now.len(), now.modified().ok()) != (self.len, self.modified) {
            return Err(self.error("the file changed while it was being read"));
        }
        Ok(FileCursor { file, offset: 0 })
    }

    /// What to call it in messages.
    pub(crate) fn name(&self) -> String {
        display_name(&self.path)
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn format(&self) -> Format {
        self.format
    }

    pub(crate) fn error(&self, cause: impl fmt::Display) -> SourceError {
        SourceError::Data { place: self.name(), cause: cause.to_string() }
    }

    pub(crate) fn io_error(&self, source: io::Error) -> SourceError {
        SourceError::Io { path: self.name().into(), source }
    }
}

pub(super) fn display_name(path: &Path) -> String {
    if path == Path::new(STANDARD_INPUT) { "standard input".to_owned() } else { path.display().to_string() }
}

/// An unbuffered reader. Clones share the descriptor, and each has its own offset.
#[derive(Clone, Debug)]
pub(crate) struct FileCursor {
    file: Arc<File>,
    offset: u64,
}

#[cfg(feature = "csv")]
impl FileCursor {
    pub(crate) fn at(file: Arc<File>, offset: u64) -> Self {
        Self { file, offset }
    }
}

impl Read for FileCursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        #[cfg(unix)]
        let read = std::os::unix::fs::FileExt::read_at(&*self.file, buffer, self.offset)?;
        #[cfg(windows)]
        let read = std::os::windows::fs::FileExt::seek_read(&*self.file, buffer, self.offset)?;
        self.offset += read as u64;
        Ok(read)
    }
}

impl Seek for FileCursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(distance) => self.offset.checked_add_signed(distance),
            SeekFrom::End(distance) => self.file.metadata()?.len().checked_add_signed(distance),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}
