//! Rows that hold their values in every way that TiDB may have written them, against counts made from
//! what was written.

use std::collections::BTreeMap;

use datum::row::RowWriter;
use datum::{Collation, DecimalLayout, SqlType, Storage, Value, codec, key};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use region_worker::{Collector, ColumnSpec, WorkerError, column_info, read_sampling_reply};
use sketches::{Extremes, Summary, hash128};
use stats_proto::tipb::{AnalyzeColumnGroup, AnalyzeColumnsReq, AnalyzeReq, AnalyzeType};
use stats_proto::{Message, tistat};

const TYPES: [SqlType; 7] = [
    SqlType::BIGINT,
    SqlType::BIGINT_UNSIGNED,
    SqlType::Double,
    SqlType::Decimal { precision: 15, scale: 2 },
    SqlType::Decimal { precision: 30, scale: 2 },
    SqlType::varchar(99, Collation::Utf8mb4GeneralCi),
    SqlType::varchar(99, Collation::Utf8mb4Bin),
];
const GROUPS: [[usize; 2]; 2] = [[0, 1], [6, 3]];

/// What varies between the rows of one table. Each habit is taken up by all rows, by some or by none.
struct Writer {
    random: Xoshiro256PlusPlus,
    ids: [i64; 7],
    /// Out of 8 rows or values: in format 1, NULL, at their own precision, out of order, with a dropped column.
    shares: [u64; 5],
    spread: u32,
}

impl Writer {
    fn new(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let shares = [[0, 8, 8, 3], [0, 0, 1, 8], [0, 0, 8, 3], [0, 0, 0, 1], [0, 0, 8, 3]];
        let shares = shares.map(|choices| choices[random.next_u64() as usize % 4]);
        let ids = [[2, 3, 4, 5, 6, 7, 8], [9, 3, 64, 5, 255, 7, 8], [2, 3, 4, 5, 6, 300, 70_000]]
            [seed as usize % 3];
        Self { random, ids, shares, spread: [61, 50, 20, 0][seed as usize % 4] }
    }

    fn has_habit(&mut self, habit: usize) -> bool {
        self.random.next_u64() % 8 < self.shares[habit]
    }

    fn value(&mut self, sql_type: &SqlType) -> Value {
        let number = self.random.next_u64() >> self.spread;
        let text = match sql_type.storage() {
            Storage::Signed => (number as i64).wrapping_sub(3).to_string(),
            Storage::Unsigned => number.to_string(),
            Storage::String(_) => {
                format!("{}{} ", ["a", "A"][number as usize % 2].repeat(number as usize % 70), number % 900)
            }
            _ => format!("{}.{}5", (number % 10_u64.pow(13)) as i64 - 2, number % 7),
        };
        if self.has_habit(1) { Value::Null } else { sql_type.parse(text.as_bytes()).unwrap() }
    }

    /// A row, and the cell that TiKV's scanner makes of each column.
    fn row(&mut self) -> (Vec<u8>, Vec<Vec<u8>>) {
        let is_format1 = self.has_habit(0);
        let (mut writer, mut datums, mut cells) = (RowWriter::new(), Vec::new(), Vec::new());
        for (id, sql_type) in self.ids.into_iter().zip(&TYPES) {
            let (value, mut cell) = (self.value(sql_type), Vec::new());
            let stored_type = match &value {
                Value::Decimal(number) if self.has_habit(2) => {
                    SqlType::Decimal { precision: number.precision().max(3), scale: 2 }
                }
                _ => sql_type.clone(),
            };
            let write = if is_format1 { SqlType::write_value_form } else { SqlType::write_cell };
            write(&stored_type, &value, &mut cell).unwrap();
            if !value.is_null() || self.random.next_u64().is_multiple_of(2) {
                writer.value(id as u32, &stored_type, &value).unwrap();
                datums.push((id, cell.clone()));
            }
            cells.push(cell);
        }
        if self.has_habit(3) {
            datums.reverse();
        }
        if self.has_habit(4) {
            writer.bytes(1, b"dropped");
            datums.insert(self.random.next_u64() as usize % (datums.len() + 1), (1, vec![codec::VARINT, 5]));
        }
        let mut row = Vec::new();
        match is_format1 {
            true => datums.into_iter().for_each(|(id, datum)| {
                row.push(codec::VARINT);
                codec::write_varint(id, &mut row);
                row.extend(datum);
            }),
            false => writer.finish(&mut row),
        }
        (row, cells)
    }
}

fn summary_of(rows: &[Vec<u8>], ids: [i64; 7], compact: bool) -> Result<Summary, WorkerError> {
    let group = |offsets: [usize; 2]| AnalyzeColumnGroup {
        column_offsets: offsets.map(|at| at as i64).into(),
        ..Default::default()
    };
    let columns = AnalyzeColumnsReq {
        columns_info: ids
            .into_iter()
            .zip(TYPES)
            .map(|(id, sql_type)| column_info(&ColumnSpec::new(id, sql_type)))
            .collect(),
        column_groups: GROUPS.map(group).into(),
        sample_rate: Some(1.0),
        sketch_size: Some(10_000),
        sampling: Some(tistat::Sampling { compact, ..Default::default() }),
        ..Default::default()
    };
    let tp = Some(AnalyzeType::TypeFullSampling.into());
    let request = AnalyzeReq { tp, col_req: Some(columns.clone()), ..Default::default() };
    let mut collector = Collector::from_parts(&request.encode_to_vec(), [])?;
    let keys: Vec<_> = (0..rows.len() as i64).map(|handle| key::record_key(0, handle)).collect();
    let pairs: Vec<_> = keys.iter().zip(rows).map(|(key, row)| (&key[..], &row[..])).collect();
    pairs.chunks(150).try_for_each(|batch| collector.push_pairs(batch))?;
    read_sampling_reply(collector.finish()?, &columns, 0)
}

/// The size and the count of each hash of these columns. The compact reply gives equal values one hash.
fn obvious_slot(cells: &[Vec<Vec<u8>>], members: &[usize], compact: bool) -> (u64, BTreeMap<u64, u64>) {
    let (mut size, mut counts) = (0, BTreeMap::new());
    for row in cells.iter().filter(|row| members.len() > 1 || row[members[0]] != [codec::NULL]) {
        let mut input = Vec::new();
        for &at in members {
            let mut cell = row[at].clone();
            if compact {
                let value = TYPES[at].read_cell(&std::mem::take(&mut cell)).unwrap();
                TYPES[at].write_cell(&value, &mut cell).unwrap();
            }
            size += cell.len() as u64 - 1;
            TYPES[at].cell_to_hash_input(&cell, &mut input).unwrap();
        }
        counts.entry(hash128(&input).0).and_modify(|count| *count += u64::from(compact)).or_insert(1);
    }
    (size, counts)
}

#[test]
fn every_way_of_storing_a_row_gives_the_obvious_summary() {
    for seed in 0..90 {
        let mut writer = Writer::new(seed);
        let (rows, cells): (Vec<_>, Vec<_>) = (0..310).map(|_| writer.row()).unzip();
        for compact in [false, true] {
            let summary = summary_of(&rows, writer.ids, compact).unwrap();
            let slots = (0..TYPES.len()).map(|at| vec![at]).chain(GROUPS.map(Vec::from));
            for (slot, members) in summary.slots.iter().zip(slots) {
                let found = (slot.total_size, slot.sketch.entries().collect());
                assert!(
                    found == obvious_slot(&cells, &members, compact),
                    "seed {seed}, {compact}, {members:?}"
                );
            }
            for (at, sql_type) in TYPES.iter().enumerate() {
                let column = cells.iter().map(|row| &row[at][..]);
                assert!(summary.sample.columns()[at].iter().eq(column.clone()), "seed {seed}, {sql_type}");
                let (nulls, present): (Vec<_>, Vec<_>) = column.partition(|cell| *cell == [codec::NULL]);
                let mut extremes = Extremes::default();
                for cell in present.into_iter().filter(|_| compact) {
                    let mut key = Vec::new();
                    sql_type.cell_to_key(cell, &mut key).unwrap();
                    extremes.include(&key);
                }
                let slot = &summary.slots[at];
                assert_eq!(
                    (slot.nulls, &slot.extremes),
                    (nulls.len() as u64, &extremes),
                    "seed {seed}, {sql_type}"
                );
            }
        }
    }
}

#[test]
fn a_damaged_row_never_causes_a_panic_and_a_cut_one_is_named() {
    for seed in 0..16 {
        let mut writer = Writer { shares: [8 * (seed % 2), 0, 4, 0, 0], ..Writer::new(seed) };
        let row = writer.row().0;
        for (at, compact) in (0..row.len()).zip([false, true].into_iter().cycle()) {
            let mut damaged = row.clone();
            damaged[at] ^= 1 << (writer.random.next_u64() % 8);
            if let Ok(summary) = summary_of(&[row.clone(), damaged], writer.ids, compact) {
                assert_eq!(summary.rows, 2);
            }
        }
        let error = summary_of(&[row[..row.len() - 1].to_vec()], writer.ids, false).unwrap_err();
        assert!(error.to_string().starts_with("the row with key 7480"), "{error}");
    }
}

#[test]
fn a_decimal_with_impossible_digits_is_refused() {
    let (mut stored, mut writer, mut row) = (Vec::new(), RowWriter::new(), Vec::new());
    DecimalLayout::new(15, 2).unwrap().write_unscaled(199, &mut stored);
    *stored.last_mut().unwrap() = 100;
    writer.bytes(4, &stored);
    writer.finish(&mut row);
    assert!(
        summary_of(&[row], [1, 2, 3, 4, 5, 6, 7], true)
            .unwrap_err()
            .to_string()
            .contains("impossible digits")
    );
}
