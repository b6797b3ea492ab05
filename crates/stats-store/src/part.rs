//! Part files: the summaries of some rows of a table, on their way from one machine to another.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use sketches::Summary;

use crate::blob::{Damage, partition};
use crate::frames::{self, FILE_HEAD_BYTES, Frame};
use crate::{EncodedSummary, Result, StoreError};

const MAGIC: &[u8; 8] = b"tistpart";
/// Format 2 adds compact encodings of sampled columns, and its decoders still read those of format 1.
const FORMAT_VERSION: u32 = 2;

/// Writes a part: a manifest, then any number of summaries with their samples.
#[derive(Debug)]
pub struct PartWriter<W> {
    out: W,
    len: u64,
}

impl<W: Write> PartWriter<W> {
    /// Starts a part. This crate does not interpret `manifest`.
    pub fn new(mut out: W, manifest: &[u8]) -> io::Result<Self> {
        frames::write_head(&mut out, MAGIC, FORMAT_VERSION)?;
        let len = frames::write(&mut out, FILE_HEAD_BYTES, &[manifest])?;
        Ok(Self { out, len })
    }

    /// Appends a summary.
    pub fn push(&mut self, summary: &Summary) -> io::Result<()> {
        let mut slots = Vec::new();
        partition::write_summary(&EncodedSummary::new(summary), &mut slots);
        self.len =
            frames::write(&mut self.out, self.len, &[&partition::encode_sample(&summary.sample), &slots])?;
        Ok(())
    }

    /// Marks the part as whole, and returns its size in bytes.
    pub fn finish(mut self) -> io::Result<u64> {
        let len = frames::write(&mut self.out, self.len, &[])?;
        self.out.flush().map(|()| len)
    }
}

/// A part that is known to be whole. It holds no descriptor, so thousands can be open at once.
#[derive(Clone, Debug)]
pub struct PartFile {
    path: PathBuf,
    manifest: Frame,
    summaries: Vec<Frame>,
}

impl PartFile {
    /// Finds the frames of the part at `path`. Each checksum is verified when its frame is read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let failed = |cause| unreadable(path, &cause);
        let mut file = File::open(path).map_err(failed)?;
        match frames::read_head(&mut file, MAGIC).map_err(failed)? {
            Some(1..=FORMAT_VERSION) => {}
            None | Some(0) => return Err(refusal(path, "it is not a part file".into())),
            Some(found) => {
                let known = format!("this release knows only format {FORMAT_VERSION}; use a newer release");
                return Err(refusal(path, format!("it has part format {found}, but {known}")));
            }
        }
        let len = file.metadata().map_err(failed)?.len();
        let manifest = Frame::at(&mut file, FILE_HEAD_BYTES, len).map_err(failed)?;
        let (mut summaries, mut last) =
            (Vec::new(), Frame::at(&mut file, manifest.end(), len).map_err(failed)?);
        while !last.is_empty() {
            summaries.push(last);
            last = Frame::at(&mut file, last.end(), len).map_err(failed)?;
        }
        let part = Self { path: path.to_owned(), manifest, summaries };
        part.read(last)?;
        if last.end() < len { Err(part.damaged("there are bytes past the end")) } else { Ok(part) }
    }

    /// Whether a part may take the place of what is at `path`: nothing, an empty file, or a part in any state.
    pub fn may_replace(path: &Path) -> bool {
        let Ok(metadata) = path.metadata() else { return true };
        let head = || File::open(path).and_then(|mut file| frames::read_head(&mut file, MAGIC));
        metadata.is_file()
            && head().map_or_else(|error| error.kind() == ErrorKind::UnexpectedEof, |head| head.is_some())
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What was given to [`PartWriter::new`].
    pub fn manifest(&self) -> Result<Vec<u8>> {
        self.read(self.manifest)
    }

    /// The number of summaries.
    pub fn summary_count(&self) -> usize {
        self.summaries.len()
    }

    /// The summary at `index`, with its sample.
    pub fn summary(&self, index: usize) -> Result<Summary> {
        let frame = self.summaries.get(index).ok_or_else(|| self.damaged("a summary is missing"))?;
        partition::decode_summary(&self.read(*frame)?).map_err(|Damage(reason)| self.damaged(reason))
    }

    /// The error for contents that cannot be right.
    pub fn damaged(&self, reason: impl std::fmt::Display) -> StoreError {
        refusal(&self.path, format!("it is damaged: {reason}; collect it again"))
    }

    fn read(&self, frame: Frame) -> Result<Vec<u8>> {
        let payload = File::open(&self.path).and_then(|mut file| frame.read(&mut file));
        payload
            .map_err(|cause| unreadable(&self.path, &cause))?
            .ok_or_else(|| self.damaged(Damage::CHECKSUM.0))
    }
}

fn refusal(path: &Path, reason: String) -> StoreError {
    StoreError::Part { path: path.to_owned(), reason }
}

fn unreadable(path: &Path, cause: &io::Error) -> StoreError {
    match cause.kind() {
        ErrorKind::UnexpectedEof => {
            refusal(path, "it is cut off or damaged; copy or collect it again".into())
        }
        _ => refusal(path, cause.to_string()),
    }
}
