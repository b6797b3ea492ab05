//! The finished partitions of an analyze that has not committed, in a file beside the store.
//!
//! Frames are only appended and never synced. A frame that a crash leaves incomplete fails its
//! checksum, and then its partition and all later ones are scanned again. Only the holder of the
//! table's lock may use the file.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::PathBuf;

use sketches::{RowSample, Summary};
use stats_builder::TableStats;

use crate::blob::partition;
use crate::frames::{self, FILE_HEAD_BYTES, Frame};
use crate::{EncodedStats, EncodedSummary, Store};

const MAGIC: &[u8; 8] = b"tistckpt";
const FORMAT_VERSION: u32 = 1;

/// A [`RowSample`] ready for [`Checkpoint::append`].
#[derive(Clone, Debug)]
pub struct EncodedSample(Vec<u8>);

impl EncodedSample {
    /// Encodes `rows`.
    pub fn new(rows: &RowSample) -> Self {
        Self(partition::encode_sample(rows))
    }
}

/// A partition as it was [appended](Checkpoint::append).
#[derive(Debug)]
#[non_exhaustive]
pub struct Finished {
    /// Its sample and sketches.
    pub summary: Summary,
    /// Its statistics.
    pub stats: TableStats,
    /// The masks that its sketches had before they were pruned.
    pub masks: Vec<u64>,
}

/// The checkpoint of one table. No file is made before the first [`append`](Self::append).
#[derive(Debug)]
pub struct Checkpoint {
    path: PathBuf,
    key: Vec<u8>,
    file: Option<File>,
    len: u64,
    finished: HashMap<Vec<u8>, Frame>,
}

impl Store {
    /// An empty checkpoint of `table`, or `None` for a store in memory. `key` must hold all that decides
    /// the statistics of a partition, apart from its rows.
    #[doc(hidden)]
    pub fn checkpoint(&self, table: &str, key: &[u8]) -> Option<Checkpoint> {
        let path = self.table_file("resume", table)?;
        Some(Checkpoint { path, key: key.to_vec(), file: None, len: 0, finished: HashMap::new() })
    }

    /// Removes the checkpoint of `table`, and tells whether there was one.
    #[doc(hidden)]
    pub fn remove_checkpoint(&self, table: &str) -> bool {
        self.table_file("resume", table).is_some_and(|path| std::fs::remove_file(path).is_ok())
    }
}

impl Checkpoint {
    /// Loads what an earlier run with the same key has left. Returns whether there was such a run.
    pub fn load(&mut self) -> bool {
        // Errors are ignored, since a partition that cannot be read is simply scanned again.
        let _ = self.read_frames();
        self.file.is_some()
    }

    fn read_frames(&mut self) -> Option<()> {
        let mut file = OpenOptions::new().read(true).write(true).open(&self.path).ok()?;
        frames::read_head(&mut file, MAGIC).ok()?.filter(|&version| version == FORMAT_VERSION)?;
        let len = file.metadata().ok()?.len();
        let key = Frame::at(&mut file, FILE_HEAD_BYTES, len).ok()?;
        key.read(&mut file).ok()?.filter(|key| *key == self.key)?;
        self.len = key.end();
        let file = self.file.insert(file);
        loop {
            let frame = Frame::at(file, self.len, len).ok()?;
            self.finished.insert(partition::decode_label(&frame.read(file).ok()??).ok()?.to_vec(), frame);
            self.len = frame.end();
        }
    }

    /// Whether a partition with this label was loaded.
    pub fn has(&self, label: &str) -> bool {
        self.finished.contains_key(label.as_bytes())
    }

    /// The loaded partition with this label, unless it can no longer be read.
    pub fn get(&mut self, label: &str) -> Option<Finished> {
        let payload = self.finished.get(label.as_bytes())?.read(self.file.as_mut()?).ok()??;
        partition::decode_finished(&payload).ok()
    }

    /// Adds a finished partition. `label` must change when its rows do.
    pub fn append(
        &mut self,
        label: &str,
        masks: &[u64],
        stats: &EncodedStats,
        summary: &EncodedSummary,
        sample: &EncodedSample,
    ) -> io::Result<()> {
        let file = match self.file.take() {
            Some(file) => file,
            None => self.create()?,
        };
        let file = self.file.insert(file);
        file.seek(SeekFrom::Start(self.len))?;
        let mut slots = Vec::with_capacity(summary.size() + 8 * summary.sketches.len() + 8);
        partition::write_summary(summary, &mut slots);
        let mut out = BufWriter::new(file);
        self.len = frames::write(
            &mut out,
            self.len,
            &[&partition::encode_finished(label, masks, stats), &sample.0, &slots],
        )?;
        out.flush()
    }

    /// Removes the file. The partitions that were loaded can still be read where the system allows that.
    pub fn discard(&self) {
        let _ = std::fs::remove_file(&self.path);
    }

    fn create(&mut self) -> io::Result<File> {
        self.discard();
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.read(true).write(true).create_new(true).open(&self.path)?;
        frames::write_head(&mut file, MAGIC, FORMAT_VERSION)?;
        self.len = frames::write(&mut file, FILE_HEAD_BYTES, &[&self.key])?;
        Ok(file)
    }
}
