//! Forecasts each column's share of the memory from a few batches of the table.

use sources::{Glance, Table};

use crate::Error;
use crate::analyze::plan::ScanPlan;

/// A flag and a 64-bit word. Values of other lengths need an 8-byte offset too.
const WORD_WIDTH: f64 = 9.0;
const OFFSET_BYTES: f64 = 8.0;
/// The width that is assumed for a column whose values are not looked at.
const UNKNOWN_WIDTH: f64 = 32.0;
/// A batch is held as read and as converted, and its buffers are on average a quarter empty.
const BATCH_COPIES: f64 = 2.7;
/// A worker counts words in an array if they span fewer than this many values.
const WINDOW_SPAN: u64 = 1 << 16;
/// With twice as many rows as values, it does so up to this span.
const DENSE_WINDOW_SPAN: u64 = 1 << 18;
/// That array has 4-byte counters, and a quarter of the span as a margin on each side.
const WINDOW_BYTES_PER_VALUE: f64 = 6.0;
/// A few batches miss the rarer half of a skewed column's values.
const UNSEEN_VALUES: f64 = 2.0;

/// The expected memory needs of a column, or of an index on several columns.
#[derive(Clone, Copy)]
pub(super) struct Load {
    /// The mean bytes of a sampled value.
    pub(super) width: f64,
    /// What a worker holds to read and count it, apart from its sample and sketch.
    pub(super) reader: f64,
    distinct: f64,
    /// The share of rows that bring a new value.
    novelty: f64,
}

impl Load {
    const UNKNOWN: Self = Self { width: UNKNOWN_WIDTH, reader: 0.0, distinct: 0.0, novelty: 1.0 };

    /// One for each scanned column. Looks at a few at a time, whose readers hold at most `reader_limit` bytes.
    pub(super) fn of_columns(
        table: &dyn Table,
        plan: &ScanPlan,
        reader_limit: f64,
    ) -> Result<Vec<Self>, Error> {
        let scanned = plan.layout.scanned_columns();
        let stored =
            (0..scanned.len()).filter(|&position| !plan.schema().columns()[scanned[position]].is_virtual());
        let rows = table.partitions().iter().map(|partition| partition.rows().unwrap_or(u64::MAX)).max();
        let widest_window = (rows.unwrap_or(0) / 2).clamp(WINDOW_SPAN, DENSE_WINDOW_SPAN);
        let mut loads = vec![Self::UNKNOWN; scanned.len()];
        stored
            .clone()
            .for_each(|position| loads[position].reader = table.column_memory(scanned[position]) as f64);
        for group in groups(stored.collect(), reader_limit, |&position| loads[position].reader) {
            // Reading a column this large now would break the limit, and it is refused later.
            if loads[group[0]].reader > 3.0 * reader_limit {
                continue;
            }
            let offsets: Vec<usize> = group.iter().map(|&position| scanned[position]).collect();
            for (position, glance) in group.into_iter().zip(sources::glance(table, &offsets)?) {
                loads[position] =
                    Self::seen(&glance, loads[position].reader, widest_window, plan.settings.collect.compact);
            }
        }
        Ok(loads)
    }

    /// Only `compact` replies leave out the values that are too long for statistics.
    fn seen(glance: &Glance, reader: f64, widest_window: u64, compact: bool) -> Self {
        let window = glance.span.filter(|&span| span < widest_window).unwrap_or(0) as f64;
        Self {
            width: if compact { glance.width } else { glance.full_width },
            reader: reader + BATCH_COPIES * glance.batch_bytes as f64 + WINDOW_BYTES_PER_VALUE * window,
            distinct: glance.distinct as f64,
            novelty: glance.novelty,
        }
    }

    /// An index on several columns may have a new value in every row.
    pub(super) fn of_index(members: &[Self]) -> Self {
        let sum = |field: fn(&Self) -> f64| members.iter().map(field).sum();
        match members {
            [only] => *only,
            _ => Self { width: sum(|load| load.width), reader: sum(|load| load.reader), ..Self::UNKNOWN },
        }
    }

    pub(super) fn distinct_in(&self, rows: f64) -> f64 {
        rows.min(UNSEEN_VALUES * self.distinct + self.novelty * rows)
    }

    pub(super) fn sampled_bytes(&self) -> f64 {
        if self.width == WORD_WIDTH { self.width } else { self.width + OFFSET_BYTES }
    }
}

/// Cuts `items` into runs that each weigh at most `limit`, unless they have only one item.
pub(super) fn groups<T>(items: Vec<T>, limit: f64, weight: impl Fn(&T) -> f64) -> Vec<Vec<T>> {
    let (mut groups, mut filled) = (Vec::<Vec<T>>::new(), 0.0);
    for item in items {
        filled += weight(&item);
        match groups.last_mut() {
            Some(group) if filled <= limit => group.push(item),
            _ => {
                filled = weight(&item);
                groups.push(vec![item]);
            }
        }
    }
    groups
}
