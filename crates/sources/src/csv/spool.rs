//! Private copies of data that cannot be read in place: compressed or re-encoded.
//!
//! All files of a table share one temporary file. It has no name, so no other user can open it and it
//! disappears however the process ends.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use super::MAX_RECORD_BYTES;
use super::input::Input;
use crate::SourceError;
use crate::files::{DataFile, FileCursor};

/// Copies are stored in pages, so that several can be written at once.
const PAGE_BYTES: usize = 1 << 20;

/// The temporary file, made on first use, and its length.
#[derive(Debug, Default)]
pub(super) struct Spool(Mutex<Option<(Arc<File>, u64)>>);

impl Spool {
    /// Starts a copy of `file`.
    pub(super) fn writer<'a>(&'a self, file: &'a DataFile) -> SpoolWriter<'a> {
        SpoolWriter { spool: self, file, page: Vec::new(), copy: Spooled::default(), line_bytes: 0 }
    }

    fn append(&self, page: &[u8]) -> io::Result<(Arc<File>, u64)> {
        let mut state = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (file, len) = match &mut *state {
            Some(state) => state,
            empty => empty.insert((Arc::new(tempfile::tempfile()?), 0)),
        };
        let offset = *len;
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(page)?;
        *len += page.len() as u64;
        Ok((Arc::clone(file), offset))
    }
}

/// One finished copy.
#[derive(Clone, Debug, Default)]
pub(super) struct Spooled {
    pages: Vec<(Arc<File>, u64)>,
    len: u64,
}

impl Spooled {
    pub(super) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn read_at(&self, mut out: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !out.is_empty() {
            let (page, within) = (offset / PAGE_BYTES as u64, offset % PAGE_BYTES as u64);
            let (file, start) = self.pages.get(page as usize).ok_or(io::ErrorKind::UnexpectedEof)?;
            let (now, later) = out.split_at_mut(out.len().min(PAGE_BYTES - within as usize));
            FileCursor::at(Arc::clone(file), start + within).read_exact(now)?;
            offset += now.len() as u64;
            out = later;
        }
        Ok(())
    }
}

/// A copy that is being written.
pub(super) struct SpoolWriter<'a> {
    spool: &'a Spool,
    file: &'a DataFile,
    page: Vec<u8>,
    copy: Spooled,
    line_bytes: usize,
}

impl SpoolWriter<'_> {
    /// Appends `bytes`. An endless line is refused here, before it can fill the disk.
    pub(super) fn write(&mut self, mut bytes: &[u8]) -> Result<(), SourceError> {
        self.line_bytes = match memchr::memrchr2(b'\r', b'\n', bytes) {
            Some(at) => bytes.len() - at - 1,
            None => self.line_bytes + bytes.len(),
        };
        if self.line_bytes > MAX_RECORD_BYTES {
            return Err(self
                .file
                .error(format!("a line is longer than the limit of {} MiB", MAX_RECORD_BYTES >> 20)));
        }
        while !bytes.is_empty() {
            let (now, later) = bytes.split_at(bytes.len().min(PAGE_BYTES - self.page.len()));
            self.page.extend_from_slice(now);
            if self.page.len() == PAGE_BYTES {
                self.flush()?;
            }
            bytes = later;
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Input, SourceError> {
        self.flush()?;
        Ok(Input::new(self.file, Some(self.copy)))
    }

    fn flush(&mut self) -> Result<(), SourceError> {
        let page = self.spool.append(&self.page).map_err(|error| {
            let directory = std::env::temp_dir();
            self.file.error(format!(
                "cannot keep a copy in {} (TMPDIR chooses the place): {error}",
                directory.display()
            ))
        })?;
        self.copy.pages.push(page);
        self.copy.len += self.page.len() as u64;
        self.page.clear();
        Ok(())
    }
}
