//! The expectations of TiKV's coprocessor tests, and requests and replies that must be refused.

use std::collections::BTreeMap;

use datum::{Collation, SqlType, Value, codec, key, row};
use sketches::{ByteList, ColumnSummary};
use stats_proto::coprocessor::{KeyRange, Request, Response};
use stats_proto::tipb::{
    AnalyzeColumnGroup, AnalyzeColumnsReq, AnalyzeColumnsResp, AnalyzeIndexReq, AnalyzeIndexResp, AnalyzeReq,
    AnalyzeType, ColumnInfo,
};
use stats_proto::{Bytes, Message, REQUEST_TYPE_ANALYZE};

use crate::{
    BatchSink, ColumnSpec, ColumnsReply, KeySink, RegionSource, RowDecoder, ScanSpec, WorkerError,
    column_info, handle_request, read_columns_reply, read_index_reply, read_mixed_reply,
};

mod refusals;
mod vectors;

const TABLE: i64 = 7;
const NAME: SqlType = SqlType::varchar(20, Collation::Binary);

#[derive(Default)]
struct Pairs(BTreeMap<Vec<u8>, Vec<u8>>);

impl Pairs {
    fn within(&self, range: &KeyRange) -> Vec<(&[u8], &[u8])> {
        self.0
            .range(range.start.to_vec()..range.end.to_vec())
            .map(|(key, value)| (&key[..], &value[..]))
            .collect()
    }

    fn respond(&self, analyze: &AnalyzeReq, range: KeyRange) -> Response {
        let data = analyze.encode_to_vec().into();
        let request = Request { tp: REQUEST_TYPE_ANALYZE, data, ranges: vec![range], ..Default::default() };
        Response::decode(handle_request(&request.encode_to_vec(), self)).unwrap()
    }

    fn answer(&self, analyze: &AnalyzeReq, range: KeyRange) -> Bytes {
        let response = self.respond(analyze, range);
        assert_eq!(response.other_error, "");
        response.data
    }
}

impl RegionSource for Pairs {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.within(range).chunks(7).try_for_each(|pairs| RowDecoder::new(spec).decode(pairs, sink))
    }

    fn scan_keys(&self, range: &KeyRange, sink: &mut KeySink<'_>) -> Result<(), WorkerError> {
        let keys: Vec<&[u8]> = self.within(range).into_iter().map(|(key, _)| key).collect();
        keys.chunks(7).try_for_each(sink)
    }
}

fn prefixed(prefix: &[u8]) -> KeyRange {
    KeyRange { start: prefix.to_vec().into(), end: key::prefix_end(prefix).into() }
}

fn records() -> KeyRange {
    prefixed(&key::record_prefix(TABLE))
}

fn index_keys() -> KeyRange {
    prefixed(&key::index_prefix(TABLE, 1))
}

fn handles(start: i64, end: i64) -> KeyRange {
    let [start, end] = [start, end].map(|handle| key::record_key(TABLE, handle).to_vec().into());
    KeyRange { start, end }
}

fn key_of(members: &[(&SqlType, &Value)]) -> Vec<u8> {
    let mut key = Vec::new();
    members.iter().for_each(|(sql_type, value)| sql_type.write_key(value, &mut key).unwrap());
    key
}

/// Rows of (id, name, count) in row format 1, and an index on (name, count).
fn products(rows: impl IntoIterator<Item = (i64, Option<String>, i64)>) -> Pairs {
    let mut pairs = Pairs::default();
    for (id, name, count) in rows {
        let (name, count) = (name.map_or(Value::Null, |name| Value::Bytes(name.into())), Value::Int(count));
        let mut value = Vec::new();
        row::write_v1_cell(2, &NAME, &name, &mut value).unwrap();
        row::write_v1_cell(3, &SqlType::BIGINT, &count, &mut value).unwrap();
        pairs.0.insert(key::record_key(TABLE, id).to_vec(), value);
        let members =
            key_of(&[(&NAME, &name), (&SqlType::BIGINT, &count), (&SqlType::BIGINT, &Value::Int(id))]);
        pairs.0.insert([&key::index_prefix(TABLE, 1)[..], &members].concat(), Vec::new());
    }
    pairs
}

/// The table of TiKV's tests.
fn tikvs_table() -> Pairs {
    let rows =
        [(1, 0, 2), (2, 4, 3), (4, 3, 1), (5, -1, 4), (6, 1, 1), (7, 1, 1), (8, 1, 1), (9, 2, 1), (10, 2, 1)];
    products(rows.map(|(id, name, count)| (id, (name >= 0).then(|| format!("name:{name}")), count)))
}

/// Row `id` has the count `id`, and a name unless `id` is a multiple of 4.
fn numbered(rows: i64) -> Pairs {
    products((0..rows).map(|id| (id, (id % 4 > 0).then(|| format!("name:{}", id % 50)), id)))
}

fn product_columns() -> Vec<ColumnInfo> {
    let id = ColumnSpec { is_handle: true, ..ColumnSpec::new(1, SqlType::BIGINT) };
    [id, ColumnSpec::new(2, NAME), ColumnSpec::new(3, SqlType::BIGINT)].iter().map(column_info).collect()
}

fn columns_request(size: i64, seed: Option<u64>) -> AnalyzeColumnsReq {
    AnalyzeColumnsReq {
        columns_info: product_columns(),
        bucket_size: Some(3),
        sample_size: Some(size),
        sketch_size: Some(size),
        cmsketch_depth: Some(4),
        cmsketch_width: Some(32),
        sampling: seed.map(|seed| stats_proto::tistat::Sampling { seed, ..Default::default() }),
        ..Default::default()
    }
}

fn index_request() -> AnalyzeIndexReq {
    AnalyzeIndexReq {
        bucket_size: Some(3),
        num_columns: Some(2),
        cmsketch_depth: Some(4),
        cmsketch_width: Some(32),
        sketch_size: Some(100),
        top_n_size: Some(2),
        version: Some(2),
        ..Default::default()
    }
}

fn of_columns(tp: AnalyzeType, request: &AnalyzeColumnsReq) -> AnalyzeReq {
    AnalyzeReq { tp: Some(tp.into()), col_req: Some(request.clone()), ..Default::default() }
}

fn of_keys(tp: AnalyzeType, request: &AnalyzeIndexReq) -> AnalyzeReq {
    AnalyzeReq { tp: Some(tp.into()), idx_req: Some(*request), ..Default::default() }
}

fn read_columns(table: &Pairs, request: &AnalyzeColumnsReq, range: KeyRange) -> ColumnsReply {
    read_columns_reply(table.answer(&of_columns(AnalyzeType::TypeColumn, request), range), request).unwrap()
}

fn sampled_numbers(summary: &ColumnSummary) -> Vec<i64> {
    summary.sample.columns()[0].iter().map(|value| codec::read_varint(&mut &value[1..]).unwrap()).collect()
}

#[test]
fn merged_reservoirs_do_not_depend_on_regions_or_pushdown() {
    let (table, mut request) = (numbered(1000), columns_request(40, Some(5)));
    let whole = read_columns(&table, &request, records()).columns;
    assert_eq!(whole.iter().map(|column| column.sample.len()).collect::<Vec<_>>(), [40, 40]);
    assert!(sampled_numbers(&whole[1]).is_sorted());

    let mut merged = read_columns(&table, &request, handles(0, 3)).columns;
    for cuts in [3, 4, 300, 310, 990, 1000].windows(2) {
        let extension = request.sampling.as_mut().unwrap();
        extension.sketch_masks = merged.iter().map(|column| column.slot.sketch.mask()).collect();
        extension.weight_cutoff = merged.iter().map(|column| column.sample.cutoff()).min().unwrap();
        let region = read_columns(&table, &request, handles(cuts[0], cuts[1])).columns;
        assert!(
            region.iter().zip(&merged).all(|(new, old)| new.slot.sketch.mask() >= old.slot.sketch.mask())
        );
        merged.iter_mut().zip(&region).for_each(|(merged, region)| merged.merge(region, 0).unwrap());
    }
    for (merged, whole) in merged.iter_mut().zip(&whole) {
        merged.sample.trim();
        assert_eq!((merged.sample.columns(), &merged.count_min), (whole.sample.columns(), &whole.count_min));
        assert_eq!(
            (merged.slot.nulls, merged.slot.sketch.ndv()),
            (whole.slot.nulls, whole.slot.sketch.ndv())
        );
    }
}

#[test]
fn replies_without_weights_merge_in_proportion_to_their_rows() {
    let (table, mut from_small) = (numbered(1000), 0);
    for seed in 0..100 {
        let read = |range| {
            let data =
                table.answer(&of_columns(AnalyzeType::TypeColumn, &columns_request(50, Some(seed))), range);
            let mut reply = AnalyzeColumnsResp::decode(data).unwrap();
            reply.collectors.iter_mut().for_each(|collector| collector.weighted = None);
            read_columns_reply(reply.encode_to_vec().into(), &columns_request(50, None))
                .unwrap()
                .columns
                .remove(1)
        };
        let mut merged = read(handles(0, 100));
        merged.merge(&read(handles(100, 1000)), 0).unwrap();
        merged.sample.trim();
        from_small += sampled_numbers(&merged).iter().filter(|&&count| count < 100).count();
    }
    // A tenth of 5,000 samples, give or take three standard deviations of 21.
    assert!(from_small.abs_diff(500) < 63, "{from_small}");
}

#[test]
fn values_are_rewritten_alike_from_both_row_formats() {
    let text = SqlType::varchar(9, Collation::Utf8mb4GeneralCi);
    let columns = [
        (SqlType::BIGINT, "-1", vec![0x08, 1]),
        (SqlType::BIGINT_UNSIGNED, "3", vec![0x09, 3]),
        (SqlType::Time { fsp: 6 }, "00:00:00.000001", vec![0x08, 0xd0, 0x0f]),
        (SqlType::Date, "0000-00-00", vec![0x09, 0]),
        (text, "ab ", vec![0x02, 8, 0, b'A', 0, b'B']),
        (SqlType::Decimal { precision: 4, scale: 2 }, "-10.55", vec![0x06, 4, 2, 0x75, 0xc8]),
    ];
    let (mut old, mut new, mut writer) = (Vec::new(), Vec::new(), row::RowWriter::default());
    let mut request = AnalyzeColumnsReq { columns_info: Vec::new(), ..columns_request(5, None) };
    for (id, (sql_type, text, _)) in (1..).zip(&columns) {
        let (value, mut stored) = (sql_type.parse(text.as_bytes()).unwrap(), Vec::new());
        row::write_v1_cell(id, sql_type, &value, &mut old).unwrap();
        sql_type.write_stored(&value, &mut stored).unwrap();
        writer.bytes(id as _, &stored);
        request.columns_info.push(column_info(&ColumnSpec::new(id, sql_type.clone())));
    }
    writer.finish(&mut new);
    let table =
        Pairs([(key::record_key(TABLE, 1).to_vec(), old), (key::record_key(TABLE, 2).to_vec(), new)].into());

    for range in [records(), handles(2, 3)] {
        let reply = read_columns(&table, &request, range);
        for (summary, (sql_type, _, expected)) in reply.columns.iter().zip(&columns) {
            assert_eq!(
                summary.sample.columns()[0],
                ByteList::from_iter(vec![expected; reply.rows as usize]),
                "{sql_type}"
            );
            assert_eq!(summary.count_min.as_ref().unwrap().upper_bound(expected), reply.rows);
            assert_eq!(
                (summary.slot.sketch.ndv(), summary.slot.total_size),
                (1, reply.rows * (expected.len() as u64 - 1))
            );
        }
    }
}

#[test]
fn a_clustered_key_is_counted_alike_from_keys_and_from_rows() {
    let mut table = Pairs::default();
    for number in 0..40 {
        let handle = key_of(&[
            (&NAME, &Value::Bytes(vec![b'a' + number as u8 / 8])),
            (&SqlType::BIGINT, &Value::Int(number)),
        ]);
        table.0.insert([&key::record_prefix(TABLE)[..], &handle].concat(), Vec::new());
    }
    let request = AnalyzeIndexReq { version: None, ..index_request() };
    let from_keys = read_index_reply(
        table.answer(&of_keys(AnalyzeType::TypeCommonHandle, &request), records()),
        &request,
    )
    .unwrap();
    assert_eq!((from_keys.rows(), from_keys.sketch.ndv(), from_keys.frequent.len()), (40, 40, 0));
    let first_member = key_of(&[(&NAME, &Value::Bytes(vec![b'b']))]);
    assert!((8..12).contains(&from_keys.count_min.as_ref().unwrap().upper_bound(&first_member)));

    let mut request = AnalyzeColumnsReq { primary_column_ids: vec![2, 3], ..columns_request(100, None) };
    request.columns_info.remove(0);
    let (columns, from_rows) =
        read_mixed_reply(table.answer(&of_columns(AnalyzeType::TypeMixed, &request), records()), &request)
            .unwrap();
    assert_eq!(from_rows, from_keys);
    assert_eq!(columns.columns.iter().map(|column| column.slot.sketch.ndv()).collect::<Vec<_>>(), [5, 40]);
    assert_eq!(columns.columns[0].sample.columns()[0].get(0), [0x02, 2, b'a']);
}
