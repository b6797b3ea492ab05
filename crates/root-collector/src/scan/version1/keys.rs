//! Collects one index of one partition with `TypeIndex`.

use datum::{codec, key};
use region_worker::{WorkerError, read_index_reply};
use sketches::KeySummary;
use stats_builder::{Item, StatsVersion};
use stats_proto::coprocessor::KeyRange;
use stats_proto::tipb::{AnalyzeIndexReq, AnalyzeReq, AnalyzeType};
use stats_proto::{Bytes, Message};

use super::{COUNT_MIN, Scans};
use crate::scan::fan_out::{Gather, fan_out};
use crate::{RootError, Target};

/// The summary of the keys of `item`, and apart from it the number of NULLs.
pub(super) async fn collect(
    scans: &Scans,
    target: &Target,
    item: Item,
    index_id: i64,
) -> Result<(KeySummary, u64), RootError> {
    let schema = scans.layout.schema();
    let (members, counts_nulls) = match item {
        Item::Column(_) => (1, false),
        Item::Index(offset) => match schema.indexes()[offset].parts() {
            [only] => (1, schema.columns()[only.column()].is_nullable()),
            parts => (parts.len() as i32, false),
        },
    };
    let (depth, width) = match (scans.collect.version, item) {
        // Every value of a clustered key has one row.
        (StatsVersion::V1, Item::Column(_)) => (0, 0),
        (StatsVersion::V1, Item::Index(_)) => COUNT_MIN,
        // A TopN list travels inside a Count-Min sketch, however small.
        _ => (1, 1),
    };
    let counting = AnalyzeIndexReq { num_columns: Some(members), bucket_size: Some(1), ..Default::default() };
    let request = AnalyzeIndexReq {
        bucket_size: Some(scans.build.buckets as i64),
        cmsketch_depth: Some(depth),
        cmsketch_width: Some(width),
        sketch_size: Some(scans.collect.sketch_size as i64),
        top_n_size: Some(scans.build.top_n as i32),
        // This makes regions count their most frequent keys. TiDB's version 1 guesses them from bounds.
        version: Some(2),
        ..counting
    };

    // A worker takes NULL for a value like any other, so its keys, which sort first, are asked apart.
    let prefix = key::index_prefix(target.id(), index_id);
    let (mut start, mut nulls) = (prefix.to_vec(), 0);
    if counts_nulls {
        start.push(codec::NULL + 1);
        nulls = scan(scans, target, counting, prefix.to_vec(), start.clone()).await?.rows();
    }
    Ok((scan(scans, target, request, start, key::prefix_end(&prefix)).await?, nulls))
}

async fn scan(
    scans: &Scans,
    target: &Target,
    request: AnalyzeIndexReq,
    start: Vec<u8>,
    end: Vec<u8>,
) -> Result<KeySummary, RootError> {
    let (range, mut index) =
        (KeyRange { start: start.into(), end: end.into() }, Index { request, merged: None });
    fan_out(&scans.shared, target, range.clone(), &mut index, None).await?;
    index.merged.ok_or_else(|| RootError::Worker {
        place: target.describe(&range),
        cause: "no region holds these keys".into(),
    })
}

struct Index {
    request: AnalyzeIndexReq,
    merged: Option<KeySummary>,
}

impl Gather for Index {
    /// A histogram must cover one unbroken range.
    const BATCHES: bool = false;

    fn request(&self) -> Bytes {
        let tp = Some(AnalyzeType::TypeIndex.into());
        AnalyzeReq { tp, idx_req: Some(self.request), ..Default::default() }.encode_to_vec().into()
    }

    fn merge(&mut self, _: &Bytes, data: Bytes) -> Result<(), WorkerError> {
        let reply = read_index_reply(data, &self.request)?;
        match &mut self.merged {
            Some(merged) => merged.merge(reply)?,
            None => self.merged = Some(reply),
        }
        Ok(())
    }
}
