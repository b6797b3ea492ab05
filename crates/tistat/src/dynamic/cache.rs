//! Keeps a drawn sample in the store, as an attachment: a line of JSON, then the sample's bytes.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use stats_store::{Snapshot, Store, TableRecord, Transaction, sample_bytes};

use super::draw::{Drawn, Reader};
use crate::Error;
use crate::source::{Fingerprints, Remembered};

const ATTACHMENT: &str = "dynamic sample";
const FORMAT_VERSION: u32 = 1;
/// A server has no fingerprint, so its sample is trusted for this many seconds.
const SERVER_LIFETIME: u64 = 600;
/// An estimate does not wait for an analyze to end.
const WRITE_WAIT: Duration = Duration::from_millis(100);

#[derive(Serialize, Deserialize)]
struct Head {
    version: u32,
    /// A hash of all that the sample depends on.
    key: u64,
    /// In seconds since 1970.
    drawn_at: u64,
    table_rows: u64,
    blocks: Option<usize>,
    is_cut_short: bool,
}

pub(super) struct Cache {
    store: Store,
    /// The partition's folded name, or nothing for the table.
    name: String,
    /// Whether the table has no statistics, in which case the cache may write its record.
    is_bare: bool,
    is_allowed: bool,
    /// The source's fingerprints and the table's counts from before anything was read.
    before: Option<(Fingerprints, [u64; 2])>,
}

impl Cache {
    pub(super) fn new(store: &Store, partition: Option<&str>, is_bare: bool, is_allowed: bool) -> Self {
        let (store, name) =
            (store.clone().with_wait(WRITE_WAIT), partition.unwrap_or_default().to_lowercase());
        Self { store, name, is_bare, is_allowed, before: None }
    }

    /// The cached sample, if the source has not changed since it was drawn. Call this before drawing a new
    /// one.
    pub(super) fn read(&mut self, reader: &mut Reader) -> Result<Option<Drawn>, Error> {
        let (schema, snapshot) = (reader.schema()?, self.store.read()?);
        self.before = Some((reader.source().fingerprints(Some(&schema))?, counts(&snapshot, schema.name())?));
        let Some((key, _)) = self.identify(reader)? else { return Ok(None) };
        // A cache that cannot be read is only a miss.
        let bytes =
            snapshot.attachment(schema.name(), ATTACHMENT, &self.name).ok().flatten().unwrap_or_default();
        let decode = || {
            let (head, sample) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n')? + 1);
            let Head { version, key: stored_key, drawn_at, table_rows, blocks, is_cut_short } =
                serde_json::from_slice(head).ok()?;
            let is_expired = reader.source().is_server() && now().abs_diff(drawn_at) > SERVER_LIFETIME;
            let is_valid = version == FORMAT_VERSION && stored_key == key && !is_expired;
            let sample = Arc::new(is_valid.then(|| sample_bytes::decode(sample))??);
            Some(Drawn { sample, table_rows, blocks, is_cut_short })
        };
        Ok(decode())
    }

    /// Stores `drawn`. A table that the store does not know is added, with its source.
    pub(super) fn write(&self, reader: &mut Reader, drawn: &Drawn) -> Result<(), Error> {
        let Some((key, source)) = self.identify(reader)? else { return Ok(()) };
        let (schema, mut transaction) = (reader.schema()?, self.store.write()?);
        let table = schema.name().to_owned();
        // An analyze may have stored statistics in the meantime.
        if self.is_bare && transaction.stats(&table, None)?.is_none() {
            let mut record = transaction.table(&table)?.unwrap_or_else(|| TableRecord::new(schema.clone()));
            (record.schema, record.source) = (schema, Some(source));
            transaction.put_table(&record)?;
        }
        let &Drawn { table_rows, blocks, is_cut_short, .. } = drawn;
        let head = Head { version: FORMAT_VERSION, key, drawn_at: now(), table_rows, blocks, is_cut_short };
        let mut bytes = serde_json::to_vec(&head).unwrap_or_default();
        bytes.push(b'\n');
        sample_bytes::encode(&drawn.sample, &mut bytes);
        transaction.put_attachment(&table, ATTACHMENT, &self.name, &bytes)?;
        Ok(transaction.commit()?)
    }

    /// The key, and the source as the store keeps it. `None` if nothing is to be cached.
    fn identify(&self, reader: &mut Reader) -> Result<Option<(u64, String)>, Error> {
        let Some((fingerprints, counts)) = self.before.as_ref().filter(|_| self.is_allowed) else {
            return Ok(None);
        };
        let schema = reader.schema()?;
        let has_schema = reader.source().given_schema().is_some();
        let Some(source) = Remembered::encode(&reader.source().lasting(fingerprints), has_schema) else {
            return Ok(None);
        };
        let identity = format!("{source} {fingerprints:?} {counts:?} {schema} {}", reader.settings());
        Ok(Some((sketches::hash64(identity.as_bytes()), source)))
    }
}

/// Removes the cached samples of a stored table.
pub(crate) fn forget_samples(store: &mut Transaction, table: &str) -> Result<(), Error> {
    // A damaged sample must not stop an analyze. The next sample overwrites it.
    for (name, _) in store.attachments(table, ATTACHMENT).unwrap_or_default() {
        store.remove_attachment(table, ATTACHMENT, &name)?;
    }
    Ok(())
}

fn counts(store: &Snapshot, table: &str) -> Result<[u64; 2], Error> {
    Ok(store.table(table)?.map_or([0, 0], |record| [record.rows, record.modified_rows]))
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs())
}
