//! Small tables, analyzed in memory.

use std::sync::Arc;

use datum::{Expr, TableSchema, Value};
use estimator::{Estimator, Method, q_error};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use sketches::{ByteList, RowSample, SlotSummary, Summary, Weigher};
use stats_builder::{BuildOptions, Item, KeptSample, Layout, TableStats, build_item};

pub(crate) struct Table {
    pub schema: Arc<TableSchema>,
    pub rows: Vec<Vec<Value>>,
}

/// Draws a number below its argument.
pub(crate) type Draw<'a> = &'a mut dyn FnMut(u64) -> u64;

impl Table {
    /// `row` gives the values of a row as text, joined by `|`.
    pub(crate) fn new(definition: &str, rows: u64, row: impl Fn(u64, Draw) -> String) -> Self {
        let schema = Arc::new(sql_front::parse_table(&format!("CREATE TABLE t {definition}"), "t").unwrap());
        let mut random = Xoshiro256PlusPlus::seed_from_u64(7);
        let parse = |(text, column): (&str, &datum::Column)| match text {
            "NULL" => Value::Null,
            _ => column.sql_type().parse(text.as_bytes()).unwrap(),
        };
        let values = |id| {
            row(id, &mut |below| random.next_u64() % below)
                .split('|')
                .zip(schema.columns())
                .map(parse)
                .collect()
        };
        let rows = (0..rows).map(values).collect();
        Self { schema, rows }
    }

    pub(crate) fn named(self, name: &str) -> Self {
        Self { schema: Arc::new((*self.schema).clone().with_name(name)), ..self }
    }

    /// An estimator with only what an export holds.
    pub(crate) fn imported(&self, sampled: usize) -> Estimator {
        Estimator::new(self.schema.clone(), Some(as_imported(self.analyze(sampled, 1 << 16, 20).0)))
    }

    pub(crate) fn analyze(&self, sampled: usize, sketch: usize, top_n: usize) -> (TableStats, KeptSample) {
        let layout = Layout::new(self.schema.clone(), Item::all(&self.schema));
        let mut weights: Vec<_> =
            (0..self.rows.len()).map(|row| (Weigher::new(1, 1).weight(row as i64), row)).collect();
        weights.sort_unstable_by(|left, right| right.cmp(left));
        weights.truncate(sampled);
        weights.sort_unstable_by_key(|(_, row)| *row);
        let mut cells = vec![ByteList::new(); layout.row_width()];
        for &(_, row) in &weights {
            for (list, (value, column)) in
                cells.iter_mut().zip(self.rows[row].iter().zip(self.schema.columns()))
            {
                list.push_with(|out| column.sql_type().write_cell(value, out)).unwrap();
            }
            cells.iter_mut().skip(self.schema.columns().len()).for_each(|row_ids| row_ids.push(&[0]));
        }
        let sample =
            RowSample::from_parts(weights.iter().map(|entry| entry.0).collect(), Vec::new(), cells).unwrap();

        let mut slots = vec![SlotSummary::new(sketch); layout.slot_count()];
        for &item in layout.items() {
            let members = match item {
                Item::Column(offset) => vec![offset],
                Item::Index(offset) => {
                    self.schema.indexes()[offset].parts().iter().map(|part| part.column()).collect()
                }
            };
            let slot = &mut slots[layout.slot(item).unwrap()];
            for row in &self.rows {
                let mut key = Vec::new();
                members.iter().for_each(|&at| {
                    self.schema.columns()[at].sql_type().write_key(&row[at], &mut key).unwrap()
                });
                slot.counted_rows += 1;
                if key == [0] {
                    slot.nulls += 1;
                } else {
                    slot.sketch.insert(item.hash(&self.schema, &key, &mut Vec::new()).unwrap(), 1);
                    slot.extremes.include(&key);
                }
            }
        }
        let summary = Summary::new(self.rows.len() as u64, sample, slots);
        let (mut stats, mut options) = (TableStats::new(&self.schema, summary.rows), BuildOptions::default());
        (options.top_n, options.buckets) = (top_n, 32);
        for &item in layout.items() {
            let mut built = build_item(&summary, &layout, item, &options).unwrap();
            built.counts = Some(summary.slots[layout.slot(item).unwrap()].sketch.clone());
            stats.set(item, built);
        }
        (stats, KeptSample::new(layout.scanned_columns().into(), summary.sample, vec![(String::new(), 0)]))
    }

    pub(crate) fn estimator(&self, sampled: usize, sketch: usize, top_n: usize) -> Estimator {
        let (stats, sample) = self.analyze(sampled, sketch, top_n);
        Estimator::new(self.schema.clone(), Some(stats)).with_sample(sample)
    }

    pub(crate) fn count(&self, sql: &str) -> f64 {
        let bound = parse(sql, &self.schema).bind(&self.schema).unwrap();
        self.rows.iter().filter(|row| bound.test(*row).unwrap() == Some(true)).count() as f64
    }
}

pub(crate) fn parse(sql: &str, schema: &TableSchema) -> Expr {
    sql_front::parse_predicate(sql, schema).unwrap()
}

pub(crate) fn rows(estimator: &Estimator, sql: &str, method: Method) -> f64 {
    estimator.estimate(&parse(sql, estimator.schema()), method).unwrap().rows()
}

#[track_caller]
pub(crate) fn assert_near(estimate: f64, truth: f64, factor: f64) {
    assert!(q_error(estimate, truth) <= factor, "{estimate} for {truth}");
}

/// The date that many days after the start of 2020.
pub(crate) fn day(number: u64) -> String {
    datum::SqlType::Date
        .format(&Value::DateTime(datum::DateTime::from_unix_days(18_262 + number as i64).unwrap()))
}

/// Statistics as an import has them: without counts or extremes.
pub(crate) fn as_imported(mut stats: TableStats) -> TableStats {
    for item in stats.columns.iter_mut().chain(&mut stats.indexes).flatten() {
        (item.counts, item.extremes) = Default::default();
    }
    stats
}
