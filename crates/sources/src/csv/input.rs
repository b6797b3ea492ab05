//! Bytes that can be read at any offset, and errors that point into them.

use std::io::{self, Read, Seek, SeekFrom};

use super::spool::Spooled;
use super::{BLOCK_BYTES, MAX_COLUMNS, MAX_RECORD_BYTES};
use crate::SourceError;
use crate::files::{DataFile, FileCursor};

/// A failure whose line has not been looked up yet, as that means reading all that comes before it.
#[derive(Debug)]
pub(super) enum Fault {
    Io(io::Error),
    Changed,
    Explained(SourceError),
    At { offset: u64, column: Option<String>, cause: String },
}

impl Fault {
    pub(super) fn at(offset: u64, cause: impl Into<String>) -> Self {
        Self::At { offset, column: None, cause: cause.into() }
    }

    pub(super) fn too_many_fields(offset: u64) -> Self {
        Self::at(offset, format!("the row has more than {MAX_COLUMNS} fields, which is the limit"))
    }

    pub(super) fn too_long(offset: u64) -> Self {
        let limit = MAX_RECORD_BYTES >> 20;
        Self::at(
            offset,
            format!("the row is longer than the limit of {limit} MiB, or has a quote that is never closed"),
        )
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Changed } else { Self::Io(error) }
    }
}

impl From<SourceError> for Fault {
    fn from(error: SourceError) -> Self {
        Self::Explained(error)
    }
}

/// A file, or the copy that stands in for it.
#[derive(Clone, Debug)]
pub(super) struct Input {
    file: DataFile,
    copy: Option<Spooled>,
    len: u64,
}

impl Input {
    pub(super) fn new(file: &DataFile, copy: Option<Spooled>) -> Self {
        Self { file: file.clone(), len: copy.as_ref().map_or(file.len(), Spooled::len), copy }
    }

    /// The first `len` bytes.
    pub(super) fn truncated(&self, len: u64) -> Self {
        Self { len: len.min(self.len), ..self.clone() }
    }

    pub(super) fn file(&self) -> &DataFile {
        &self.file
    }

    pub(super) fn len(&self) -> u64 {
        self.len
    }

    /// Fails if the file has been written to since it was found.
    pub(super) fn open(&self) -> Result<Handle<'_>, Fault> {
        Ok(match &self.copy {
            Some(copy) => Handle::Spool(copy),
            None => Handle::Disk(self.file.open()?),
        })
    }

    /// Up to `len` bytes from `offset`.
    pub(super) fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>, Fault> {
        let mut bytes = vec![0; self.len().saturating_sub(offset).min(len as u64) as usize];
        self.open()?.read_at(&mut bytes, offset)?;
        Ok(bytes)
    }

    /// The error for the user.
    pub(super) fn explain(&self, fault: Fault) -> SourceError {
        let mut place = self.file.name();
        let cause = match fault {
            Fault::Io(source) => return self.file.io_error(source),
            Fault::Explained(error) => return error,
            Fault::Changed => "the file changed while it was being read".into(),
            Fault::At { offset, column, cause } => {
                match self.line_at(offset) {
                    Ok(line) => place += &format!(", line {line}"),
                    Err(fault) => return self.explain(fault),
                }
                place.extend(column.map(|name| format!(", column {}", name.escape_debug())));
                cause
            }
        };
        SourceError::Data { place, cause }
    }

    /// The line, from 1, that an editor shows for the byte at `offset`.
    pub(super) fn line_at(&self, offset: u64) -> Result<u64, Fault> {
        let (mut line, mut previous) = (1, 0);
        for start in (0..offset).step_by(BLOCK_BYTES) {
            let bytes = self.read(start, (offset - start).min(BLOCK_BYTES as u64) as usize)?;
            let before = |at: usize| at.checked_sub(1).map_or(previous, |at| bytes[at]);
            let ends = memchr::memchr2_iter(b'\r', b'\n', &bytes);
            line += ends.filter(|&at| [before(at), bytes[at]] != *b"\r\n").count() as u64;
            previous = bytes.last().copied().unwrap_or(0);
        }
        Ok(line)
    }
}

/// An open [`Input`].
pub(super) enum Handle<'a> {
    Disk(FileCursor),
    Spool(&'a Spooled),
}

impl Handle<'_> {
    pub(super) fn read_at(&mut self, out: &mut [u8], offset: u64) -> io::Result<()> {
        match self {
            Self::Disk(cursor) => cursor.seek(SeekFrom::Start(offset)).and_then(|_| cursor.read_exact(out)),
            Self::Spool(copy) => copy.read_at(out, offset),
        }
    }
}
