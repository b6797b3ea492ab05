//! The batched kernel against a collector that takes one datum at a time.

use std::collections::BTreeMap;
use std::sync::Arc;

use datum::row::RowWriter;
use datum::{Collation, SqlType, Value, key};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use region_worker::*;
use sketches::{ByteList, Summary, Weigher, cutoff_for_rate, hash128};
use stats_proto::coprocessor::{KeyRange, Request, Response};
use stats_proto::tipb::{AnalyzeColumnGroup, AnalyzeColumnsReq, AnalyzeColumnsResp, AnalyzeReq, AnalyzeType};
use stats_proto::{Message, tistat};

const TABLE: i64 = 7;
const SKETCH_SIZE: usize = 64;

#[derive(Clone, Copy, Debug)]
enum Form {
    Typed,
    Dictionary,
    Cells,
    KeyValue,
}

struct Rows {
    types: Vec<SqlType>,
    rows: Vec<Vec<Value>>,
    form: Form,
}

fn cell(sql_type: &SqlType, value: &Value) -> Vec<u8> {
    let mut cell = Vec::new();
    sql_type.write_cell(value, &mut cell).unwrap();
    cell
}

impl RegionSource for Rows {
    fn scan(&self, _: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let buffer = |column: usize, rows: &[Vec<Value>]| {
            let mut buffer = ColumnBuffer::new(self.types[column].clone());
            rows.iter().for_each(|row| buffer.push(&row[column]).unwrap());
            buffer
        };
        let columns = 0..self.types.len();
        let dictionaries: Vec<_> =
            columns.clone().map(|column| Arc::new(buffer(column, &self.rows))).collect();
        for (first, rows) in (0..).step_by(301).zip(self.rows.chunks(301)) {
            let handles: Vec<i64> = (first..).take(rows.len()).collect();
            let keys: Vec<u32> = handles.iter().map(|&handle| handle as u32).collect();
            let nulls: Vec<Vec<bool>> =
                columns.clone().map(|at| rows.iter().map(|row| row[at] == Value::Null).collect()).collect();
            let buffers: Vec<_> = columns.clone().map(|column| buffer(column, rows)).collect();
            let cells: Vec<ByteList> = columns
                .clone()
                .map(|at| rows.iter().map(|row| cell(&self.types[at], &row[at])).collect())
                .collect();
            let column = |at: usize| match self.form {
                Form::Dictionary => Column::dictionary(&keys, &dictionaries[at]).with_nulls(&nulls[at]),
                Form::Cells => Column::new(Values::Cells(ByteValues::List(&cells[at]))),
                _ => buffers[at].column(),
            };
            if let Form::KeyValue = self.form {
                let owned: Vec<_> = handles
                    .iter()
                    .zip(rows)
                    .map(|(&handle, row)| (key::record_key(TABLE, handle), self.encode(row)))
                    .collect();
                let pairs: Vec<(&[u8], &[u8])> =
                    owned.iter().map(|(key, value)| (&key[..], &value[..])).collect();
                RowDecoder::new(spec).decode(&pairs, sink)?;
            } else {
                sink(&Batch::new(&handles, &columns.clone().map(column).collect::<Vec<_>>()))?;
            }
        }
        Ok(())
    }
}

impl Rows {
    fn random(seed: u64, form: Form) -> Self {
        let types = vec![
            SqlType::BIGINT,
            SqlType::BIGINT_UNSIGNED,
            SqlType::Double,
            SqlType::Decimal { precision: 15, scale: 2 },
            SqlType::Decimal { precision: 40, scale: 3 },
            SqlType::Date,
            SqlType::Time { fsp: 0 },
            SqlType::varchar(60, Collation::Utf8mb4Bin),
        ];
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (spread, null_share) = (2 << (seed % 7 * 5), seed % 3);
        let mut value = |sql_type: &SqlType, row: u64| {
            // The drift makes the kernel move its counting window.
            let number = random.next_u64() % spread + row * (seed % 2);
            let signed = number as i64 - 9;
            let text = match sql_type {
                _ if random.next_u64() % 8 < null_share => return Value::Null,
                SqlType::Int { unsigned: true, .. } => (u64::MAX - number).to_string(),
                SqlType::Int { .. } => (signed * 4).to_string(),
                SqlType::Date => {
                    format!("{}-{:02}-{:02}", 1990 + number / 336 % 99, 1 + number / 28 % 12, 1 + number % 28)
                }
                SqlType::Time { .. } => format!("{}:00:{:02}", number / 60 % 800, number % 60),
                SqlType::String { .. } => {
                    format!("{}{}", "long prefix ".repeat(number as usize % 3), number / 6)
                        + [" ", ""][number as usize % 2]
                }
                _ => format!("{signed}.25"),
            };
            sql_type.parse(text.as_bytes()).unwrap()
        };
        let rows = (0..seed * 97 % 1500)
            .map(|row| types.iter().map(|sql_type| value(sql_type, row)).collect())
            .collect();
        Self { types, rows, form }
    }

    fn encode(&self, row: &[Value]) -> Vec<u8> {
        let (mut writer, mut encoded) = (RowWriter::default(), Vec::new());
        for ((id, sql_type), value) in
            (1..).zip(&self.types).zip(row).filter(|(_, value)| **value != Value::Null)
        {
            let mut stored = Vec::new();
            sql_type.write_stored(value, &mut stored).unwrap();
            writer.bytes(id, &stored);
        }
        writer.finish(&mut encoded);
        encoded
    }

    fn request(&self, compact: bool) -> AnalyzeColumnsReq {
        let group =
            |offsets: &[i64]| AnalyzeColumnGroup { column_offsets: offsets.into(), prefix_lengths: vec![] };
        AnalyzeColumnsReq {
            sample_size: Some(40),
            sketch_size: Some(SKETCH_SIZE as i64),
            columns_info: (1..)
                .zip(&self.types)
                .map(|(id, sql_type)| column_info(&ColumnSpec::new(id, sql_type.clone())))
                .collect(),
            column_groups: vec![group(&[7]), group(&[0, 5]), group(&[7, 3, 2])],
            sampling: Some(tistat::Sampling { seed: 5, compact, ..Default::default() }),
            ..Default::default()
        }
    }

    fn ask(&self, request: &AnalyzeColumnsReq) -> Response {
        let data = AnalyzeReq {
            tp: Some(AnalyzeType::TypeFullSampling.into()),
            col_req: Some(request.clone()),
            ..Default::default()
        };
        let range = KeyRange {
            start: key::record_key(TABLE, 0).to_vec().into(),
            end: key::record_key(TABLE, i64::MAX).to_vec().into(),
        };
        let request =
            Request { tp: 104, data: data.encode_to_vec().into(), ranges: vec![range], ..Default::default() };
        Response::decode(handle_request(&request.encode_to_vec(), self)).unwrap()
    }

    fn summary(&self, request: &AnalyzeColumnsReq) -> Summary {
        let response = self.ask(request);
        assert_eq!(response.other_error, "");
        read_sampling_reply(response.data, request, TABLE).unwrap()
    }

    fn weighted(&self) -> impl Iterator<Item = (u64, &Vec<Value>)> {
        (0..).map(|handle| Weigher::new(5, TABLE).weight(handle)).zip(&self.rows)
    }

    /// The NULLs, size, mask and counts of these columns, over the rows that reach `cutoff`.
    fn obvious_slot(&self, members: &[usize], cutoff: u64) -> (u64, u64, u64, Vec<(u64, u64)>) {
        let (mut nulls, mut size, mut mask, mut counts) = (0, 0, 0, BTreeMap::new());
        for (_, row) in self.weighted().filter(|(weight, _)| *weight >= cutoff) {
            let input = |&at: &usize| match &row[at] {
                Value::Bytes(text) => text.trim_ascii_end().to_vec(),
                value => cell(&self.types[at], value),
            };
            size += members.iter().map(|&at| cell(&self.types[at], &row[at]).len() as u64 - 1).sum::<u64>();
            match members {
                [only] if row[*only] == Value::Null => nulls += 1,
                _ => {
                    *counts
                        .entry(hash128(&members.iter().flat_map(input).collect::<Vec<_>>()).0)
                        .or_insert(0) += 1
                }
            }
        }
        while counts.len() > SKETCH_SIZE {
            mask = mask * 2 + 1;
            counts.retain(|hash, _| hash & mask == 0);
        }
        (nulls, size, mask, counts.into_iter().collect())
    }

    fn check_sample(&self, summary: &Summary) {
        let cells = |row: &Vec<Value>| {
            self.types.iter().zip(row).map(|(sql_type, value)| cell(sql_type, value)).collect()
        };
        let all: BTreeMap<u64, Vec<Vec<u8>>> =
            self.weighted().map(|(weight, row)| (weight, cells(row))).collect();
        let row = |at: usize| summary.sample.columns().iter().map(|column| column.get(at).to_vec()).collect();
        let sampled: BTreeMap<u64, Vec<Vec<u8>>> =
            summary.sample.weights().iter().copied().zip((0..).map(row)).collect();
        assert_eq!(sampled, all.into_iter().rev().take(40).collect());
    }
}

const SLOTS: [&[usize]; 11] = [&[0], &[1], &[2], &[3], &[4], &[5], &[6], &[7], &[7], &[0, 5], &[7, 3, 2]];

#[test]
fn every_form_of_batch_gives_the_obvious_summary() {
    for seed in 0..42 {
        for form in [Form::Typed, Form::Dictionary, Form::Cells, Form::KeyValue] {
            let table = Rows::random(seed, form);
            let cutoff = cutoff_for_rate(if seed % 4 == 3 { 0.3 } else { 1.0 });
            let mut request = table.request(true);
            request.sampling.as_mut().unwrap().ndv_cutoffs = vec![cutoff; SLOTS.len()];
            let summary = table.summary(&request);

            assert_eq!(summary.rows, table.rows.len() as u64);
            table.check_sample(&summary);
            for (slot, members) in summary.slots.iter().zip(SLOTS) {
                let found =
                    (slot.nulls, slot.total_size, slot.sketch.mask(), slot.sketch.entries().collect());
                assert_eq!(
                    found,
                    table.obvious_slot(members, cutoff),
                    "seed {seed}, {form:?}, columns {members:?}"
                );
            }
            for (at, sql_type) in table.types.iter().enumerate() {
                let mut expected = sketches::Extremes::default();
                for (_, row) in
                    table.weighted().filter(|(weight, row)| *weight >= cutoff && row[at] != Value::Null)
                {
                    let mut key = Vec::new();
                    sql_type.write_key(&row[at], &mut key).unwrap();
                    expected.include(&key);
                }
                assert_eq!(summary.slots[at].extremes, expected, "seed {seed}, {form:?}, {sql_type}");
            }
        }
    }
}

#[test]
fn the_plain_reply_has_only_tikvs_fields_and_the_same_content() {
    let table = Rows::random(11, Form::KeyValue);
    let request = table.request(false);
    assert_eq!(
        AnalyzeColumnsResp::decode(table.ask(&request).data).unwrap().row_collector.unwrap().compact,
        None
    );
    let (plain, compact) = (table.summary(&request), table.summary(&table.request(true)));
    table.check_sample(&plain);
    for (plain, compact) in plain.slots.iter().zip(&compact.slots) {
        assert_eq!(
            (plain.nulls, plain.total_size, plain.sketch.ndv()),
            (compact.nulls, compact.total_size, compact.sketch.ndv())
        );
        assert!(!plain.has_counts && compact.has_counts);
    }
}

#[test]
fn tipbs_ndv_rate_samples_the_sketches_and_scales_the_counters() {
    let table = Rows::random(14, Form::KeyValue);
    let request = AnalyzeColumnsReq { ndv_rate: Some(0.5), sampling: None, ..table.request(false) };
    let reply = AnalyzeColumnsResp::decode(table.ask(&request).data).unwrap().row_collector.unwrap();
    let rows = table.rows.len() as i64;
    assert_eq!((reply.count(), reply.samples.len(), reply.singleton_sketch.len()), (rows, 40, SLOTS.len()));
    assert!((reply.sketch_sample_count() - rows / 2).abs() < 60);
    assert!((reply.null_counts[0] - rows / 4).abs() < 60, "{}", reply.null_counts[0]);
}

#[test]
fn pushed_down_cutoffs_and_masks_only_leave_out_what_they_name() {
    let table = Rows::random(13, Form::Typed);
    let mut request = table.request(true);
    let mut expected = table.summary(&request);
    let extension = request.sampling.as_mut().unwrap();
    (extension.weight_cutoff, extension.sketch_masks) = (cutoff_for_rate(0.01), vec![127; SLOTS.len()]);
    expected.sample.raise_cutoff(cutoff_for_rate(0.01));
    expected.slots.iter_mut().for_each(|slot| slot.sketch.raise_mask(127));
    let found = table.summary(&request);
    assert!(!found.sample.is_empty() && found.sample.len() < 40);
    assert_eq!((found.sample.weights(), found.slots), (expected.sample.weights(), expected.slots));
}

#[test]
fn impossible_requests_are_answered_with_their_cause() {
    let table = Rows::random(1, Form::Typed);
    let error = |change: fn(&mut AnalyzeColumnsReq)| {
        let mut request = table.request(false);
        change(&mut request);
        table.ask(&request).other_error
    };
    assert!(error(|request| request.column_groups[0].column_offsets[0] = 8).contains("column offset is 8"));
    assert!(error(|request| request.columns_info.clear()).contains("0 columns"));
    assert!(error(|request| request.columns_info[7].collation = Some(-1)).contains("column 8"));
    assert!(error(|request| request.sketch_size = Some(i64::MAX)).contains("sketch_size"));
    assert!(error(|request| request.ndv_rate = Some(f64::NAN)).contains("ndv_rate"));
    assert!(error(|request| request.columns_info.swap(0, 2)).contains("bad batch"));
    assert!(
        Response::decode(handle_request(b"\xff", &table)).unwrap().other_error.starts_with("bad request")
    );
}

#[test]
fn a_reply_to_another_request_is_refused() {
    let table = Rows::random(2, Form::Typed);
    for compact in [false, true] {
        let mut request = table.request(compact);
        let data = table.ask(&request).data;
        assert!(read_sampling_reply(data.slice(..data.len() / 2), &request, TABLE).is_err());
        request.column_groups.pop();
        assert!(read_sampling_reply(data, &request, TABLE).is_err());
    }
}
