//! Collects one index of one partition from its keys.

use datum::{Handle, TableSchema, codec, key};
use region_worker::{WorkerError, read_index_reply};
use sketches::KeySummary;
use stats_builder::Item;
use stats_proto::coprocessor::KeyRange;
use stats_proto::tipb::{AnalyzeIndexReq, AnalyzeReq, AnalyzeType};
use stats_proto::{Bytes, Message};

use crate::scan::catalog::Catalog;
use crate::scan::fan_out::{Gather, Shared, fan_out};
use crate::{RootError, Target};

/// With fewer buckets than this, TiKV's histograms lose rows.
pub(super) const MIN_BUCKETS: usize = 2;
/// The index id under which our own stores hold an integer clustered key.
pub(super) const INT_HANDLE_INDEX_ID: i64 = 0;

/// Where the stores hold an item's values in order.
pub(crate) struct Keys {
    /// `None` for the record keys of a clustered table.
    index_id: Option<i64>,
    members: i32,
    may_be_null: bool,
}

impl Keys {
    /// The keys of `item`, if the stores have any.
    ///
    /// TiDB's layout has no index for a clustered key. Our own stores do, since a file's rows are not in the
    /// order of its key.
    pub(crate) fn of(shared: &Shared, catalog: Catalog<'_>, item: Item) -> Option<Self> {
        let (schema, is_plain) = (catalog.schema, shared.transport.is_plain());
        let offset = match (item, schema.handle()) {
            (Item::Index(offset), _) => offset,
            (Item::Column(offset), Handle::Int(handle)) if offset == handle && !is_plain => {
                return Some(Self { index_id: Some(INT_HANDLE_INDEX_ID), members: 1, may_be_null: false });
            }
            (Item::Column(_), _) => return None,
        };
        let index = &schema.indexes()[offset];
        let is_clustered = index.is_primary() && !catalog.has_integer_handles();
        Some(Self {
            index_id: if is_plain && is_clustered { None } else { Some(catalog.index_id(offset)?) },
            members: index.parts().len() as i32,
            may_be_null: matches!(index.parts(), [only] if schema.columns()[only.column()].is_nullable()),
        })
    }

    /// The summary that `request` asks for, without NULLs, and the number of NULLs.
    pub(crate) async fn collect(
        &self,
        shared: &Shared,
        target: &Target,
        request: AnalyzeIndexReq,
    ) -> Result<(KeySummary, u64), RootError> {
        let prefix = match self.index_id {
            Some(id) => key::index_prefix(target.id(), id).to_vec(),
            None => key::record_prefix(target.id()).to_vec(),
        };
        // A worker treats NULL like any other value. So the NULL keys, which sort first, get a request
        // of their own.
        let (mut start, mut nulls) = (prefix.clone(), 0);
        if self.may_be_null {
            start.push(codec::NULL + 1);
            nulls = self.scan(shared, target, counting(0), prefix.clone(), start.clone()).await?.rows();
        }
        Ok((self.scan(shared, target, request, start, key::prefix_end(&prefix)).await?, nulls))
    }

    async fn scan(
        &self,
        shared: &Shared,
        target: &Target,
        request: AnalyzeIndexReq,
        start: Vec<u8>,
        end: Vec<u8>,
    ) -> Result<KeySummary, RootError> {
        let tp = if self.index_id.is_some() { AnalyzeType::TypeIndex } else { AnalyzeType::TypeCommonHandle };
        let request = AnalyzeIndexReq { num_columns: Some(self.members), ..request };
        let mut index = Index { tp, request, merged: None };
        fan_out(shared, target, &[KeyRange { start: start.into(), end: end.into() }], &mut index, None)
            .await?;
        index.merged.ok_or_else(|| target.no_region())
    }
}

/// Asks only for the number of keys, and for a sketch of this size.
pub(crate) fn counting(sketch_size: usize) -> AnalyzeIndexReq {
    AnalyzeIndexReq {
        bucket_size: Some(MIN_BUCKETS as i64),
        sketch_size: Some(sketch_size as i64),
        ..Default::default()
    }
}

/// Fails if an index has no `keys` although its table has `rows`. TiKV answers a request with a wrong
/// index id as if the index were empty.
pub(crate) fn check_some(
    target: &Target,
    schema: &TableSchema,
    item: Item,
    keys: u64,
    rows: u64,
) -> Result<(), RootError> {
    let may_be_empty = matches!(item, Item::Index(offset) if schema.indexes()[offset].is_multi_valued());
    if keys > 0 || rows == 0 || may_be_empty {
        return Ok(());
    }
    let cause = format!(
        "there are {rows} rows, but no keys of `{}`; the table's definition may be out of date",
        item.name(schema)
    );
    Err(RootError::Refused { place: target.describe(&target.records()), cause })
}

struct Index {
    tp: AnalyzeType,
    request: AnalyzeIndexReq,
    merged: Option<KeySummary>,
}

impl Gather for Index {
    /// A histogram must cover one unbroken range.
    const BATCHES: bool = false;

    fn has_integer_handles(&self) -> bool {
        false
    }

    fn request(&self, _: &KeyRange) -> Bytes {
        AnalyzeReq { tp: Some(self.tp.into()), idx_req: Some(self.request), ..Default::default() }
            .encode_to_vec()
            .into()
    }

    fn merge(&mut self, _: &KeyRange, _: &Bytes, data: Bytes) -> Result<(), WorkerError> {
        let reply = read_index_reply(data, &self.request)?;
        match &mut self.merged {
            Some(merged) => merged.merge(reply)?,
            None => self.merged = Some(reply),
        }
        Ok(())
    }
}
