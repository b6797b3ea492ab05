//! Histograms of one column in Oracle's and MySQL's styles. Unlike TiDB's, they have no TopN list
//! beside them: the buckets cover the frequent values too.

mod cut;
mod mysql_bound;
mod mysql_json;
mod spelling;
mod stored;
mod values;

use std::fmt;

use datum::Column;
use sketches::{ByteList, Extremes, Summary};

use crate::build::{Runs, column_keys, estimate_ndv};
use crate::{BuildError, Histogram, Layout};
use values::{Totals, Values};

/// The kind of a [`ColumnHistogram`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HistogramKind {
    /// Oracle's: a bucket for each value.
    Frequency,
    /// Oracle's: a bucket for each of the most frequent values, and none for the others.
    TopFrequency,
    /// Oracle's: ranges that end at the frequent values, with the rows of each end.
    Hybrid,
    /// MySQL's: a bucket for each value.
    Singleton,
    /// MySQL's: ranges of like height, with the distinct values of each.
    EquiHeight,
}

/// How the kind of a histogram is decided.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HistogramChoice {
    /// With n buckets: frequency for at most n values; else top-frequency if the n most frequent ones
    /// hold at least 1 − 1/n of the rows that are not NULL; else hybrid.
    #[default]
    Oracle,
    /// Singleton if each value can have a bucket, else equi-height.
    Mysql,
    /// This kind. Frequency and singleton fail if there are more values than buckets.
    Exactly(HistogramKind),
}

impl HistogramKind {
    /// The name, in lower case with hyphens.
    pub fn name(self) -> &'static str {
        match self {
            Self::Frequency => "frequency",
            Self::TopFrequency => "top-frequency",
            Self::Hybrid => "hybrid",
            Self::Singleton => "singleton",
            Self::EquiHeight => "equi-height",
        }
    }

    /// Whether each bucket is one value.
    pub fn lists_values(self) -> bool {
        !matches!(self, Self::Hybrid | Self::EquiHeight)
    }
}

impl fmt::Display for HistogramKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl HistogramChoice {
    /// The two rules, then every kind.
    pub const ALL: &[Self] = &[
        Self::Oracle,
        Self::Mysql,
        Self::Exactly(HistogramKind::Frequency),
        Self::Exactly(HistogramKind::TopFrequency),
        Self::Exactly(HistogramKind::Hybrid),
        Self::Exactly(HistogramKind::Singleton),
        Self::Exactly(HistogramKind::EquiHeight),
    ];

    /// `oracle`, `mysql` or the name of the kind.
    pub fn name(self) -> &'static str {
        match self {
            Self::Oracle => "oracle",
            Self::Mysql => "mysql",
            Self::Exactly(kind) => kind.name(),
        }
    }

    /// The choice with this [name](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|choice| choice.name() == name)
    }
}

/// A histogram of one column, with the column's basic statistics.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ColumnHistogram {
    /// How the buckets are to be read.
    pub kind: HistogramKind,
    /// The most buckets that it was allowed.
    pub bucket_limit: usize,
    /// All rows.
    pub rows: u64,
    /// The rows that are NULL.
    pub nulls: u64,
    /// The distinct values other than NULL.
    pub ndv: u64,
    /// The bytes of all values, as TiKV counts them.
    pub total_size: u64,
    /// The least and the greatest value.
    pub extremes: Extremes,
    /// The share of the rows from which the rarer values are known: 1 if every value was counted,
    /// and 0 if imported statistics do not tell.
    pub sampling_rate: f64,
    /// The buckets, each with its distinct values. Those of an equi-height histogram have no repeats.
    pub buckets: Histogram,
    /// Sampled texts for the bounds that are sort keys, since a sort key does not give back the
    /// original text.
    #[doc(hidden)]
    pub spellings: Vec<Vec<u8>>,
}

impl ColumnHistogram {
    /// Oracle's default number of buckets.
    pub const DEFAULT_BUCKETS: usize = 254;
    /// Oracle's greatest.
    pub const MAX_BUCKETS: usize = 2048;

    /// A histogram of no rows.
    pub fn new(kind: HistogramKind, bucket_limit: usize) -> Self {
        let (extremes, buckets) = Default::default();
        Self {
            kind,
            bucket_limit,
            rows: 0,
            nulls: 0,
            ndv: 0,
            total_size: 0,
            extremes,
            sampling_rate: 1.0,
            buckets,
            spellings: Vec::new(),
        }
    }

    /// Builds the histogram of the column at offset `column`, with 1 to [`MAX_BUCKETS`](Self::MAX_BUCKETS).
    ///
    /// `frequent` is what [`LossyCounter::settle`](sketches::LossyCounter::settle) gives: keys in
    /// ascending order with their exact counts. The row sample of `summary` stands for all other rows.
    pub fn build(
        summary: &Summary,
        layout: &Layout,
        column: usize,
        frequent: &[(&[u8], u64)],
        choice: HistogramChoice,
        buckets: usize,
    ) -> Result<Self, BuildError> {
        let position = layout.position(column).ok_or(BuildError::Shape)?;
        let slot =
            summary.slots.get(position).filter(|slot| slot.ndv_cutoff == 0).ok_or(BuildError::Shape)?;
        let cells = summary.sample.columns().get(position).ok_or(BuildError::Shape)?;
        let column = layout.schema().columns().get(column).ok_or(BuildError::Shape)?;
        Self::check(column, buckets)?;
        let totals = Totals {
            rows: summary.rows,
            nulls: slot.nulls,
            ndv: estimate_ndv(slot, summary.rows, summary.rows.saturating_sub(slot.nulls), 0, false).value,
            total_size: slot.total_size,
            extremes: &slot.extremes,
        };
        let runs = sampled_runs(column, cells)?;
        let values = Values::new(&totals, frequent, &runs);
        let rate = if values.is_complete { 1.0 } else { summary.sample.len() as f64 / summary.rows as f64 };
        Ok(Self::cut(column, &totals, &values, rate, choice, buckets)?
            .with_spellings(column.sql_type(), cells))
    }

    /// Fails unless `column` can have a histogram of so many buckets.
    pub fn check(column: &Column, buckets: usize) -> Result<(), BuildError> {
        if let Some(reason) = column.why_left_out() {
            return Err(refusal(column, format!("is left out: {reason}")));
        }
        if !column.sql_type().is_ordered() {
            return Err(refusal(column, "cannot have a histogram: JSON values have no order"));
        }
        if !(1..=Self::MAX_BUCKETS).contains(&buckets) {
            return Err(refusal(
                column,
                format!("can have 1 to {} buckets, not {buckets}", Self::MAX_BUCKETS),
            ));
        }
        Ok(())
    }

    fn cut(
        column: &Column,
        totals: &Totals<'_>,
        values: &Values<'_>,
        sampling_rate: f64,
        choice: HistogramChoice,
        buckets: usize,
    ) -> Result<Self, BuildError> {
        let refuse = |reason: String| Err(refusal(column, reason));
        if values.list.is_empty() && values.rows > 0 {
            return refuse(format!("has only values of over {} bytes", datum::MAX_SAMPLED_LEN));
        }
        let all_fit = values.is_complete && values.list.len() <= buckets;
        let kind = match choice {
            HistogramChoice::Oracle if all_fit => HistogramKind::Frequency,
            HistogramChoice::Oracle if cut::top_values_suffice(values, buckets) => {
                HistogramKind::TopFrequency
            }
            HistogramChoice::Oracle => HistogramKind::Hybrid,
            HistogramChoice::Mysql if all_fit => HistogramKind::Singleton,
            HistogramChoice::Mysql => HistogramKind::EquiHeight,
            HistogramChoice::Exactly(kind @ (HistogramKind::Frequency | HistogramKind::Singleton))
                if !all_fit =>
            {
                return refuse(match values.ndv {
                    ndv if ndv > buckets as u64 => format!(
                        "has {ndv} distinct values, which a {kind} histogram of {buckets} buckets cannot list"
                    ),
                    _ => format!(
                        "has values that are too long or were not sampled, and a {kind} histogram lists all"
                    ),
                });
            }
            HistogramChoice::Exactly(kind) => kind,
        };
        let mut extremes = Extremes::default();
        values
            .list
            .first()
            .into_iter()
            .chain(values.list.last())
            .for_each(|value| extremes.include(value.key));
        Ok(Self {
            kind,
            bucket_limit: buckets,
            rows: values.rows + totals.nulls,
            nulls: totals.nulls,
            ndv: values.ndv,
            total_size: totals.total_size,
            extremes,
            sampling_rate,
            spellings: Vec::new(),
            buckets: match kind {
                HistogramKind::Frequency | HistogramKind::Singleton => cut::one_each(&values.list),
                HistogramKind::TopFrequency => cut::top_frequency(values, buckets),
                HistogramKind::Hybrid => cut::hybrid(values, buckets),
                HistogramKind::EquiHeight => cut::equi_height(values, buckets),
            },
        })
    }

    /// The rows that are neither NULL nor in a bucket: those that a top-frequency histogram leaves out.
    pub fn unlisted_rows(&self) -> u64 {
        self.rows.saturating_sub(self.nulls).saturating_sub(self.buckets.rows())
    }

    /// The mean rows of a value that has no count of its own: Oracle's `NewDensity` times the rows.
    pub fn rows_per_other_value(&self) -> f64 {
        let counted = self.buckets.buckets().map(|bucket| bucket.repeat).filter(|&repeat| repeat > 0);
        let rows = counted.clone().fold(self.rows.saturating_sub(self.nulls), u64::saturating_sub);
        rows as f64 / self.ndv.saturating_sub(counted.count() as u64).max(1) as f64
    }

    /// Whether the buckets ascend and their counts fit each other, as those of a built histogram do.
    pub fn is_consistent(&self) -> bool {
        let mut previous = None;
        let mut buckets = self.buckets.buckets().enumerate();
        let is_orderly = buckets.all(|(index, bucket)| {
            let rows = bucket.cumulative.saturating_sub(self.buckets.rows_before(index));
            previous.replace(bucket.upper) < Some(bucket.lower)
                && bucket.lower <= bucket.upper
                && (1..=rows).contains(&bucket.ndv)
                && bucket.repeat <= rows
        });
        is_orderly
            && self.nulls.checked_add(self.buckets.rows()).is_some_and(|rows| rows <= self.rows)
            && (0.0..=1.0).contains(&self.sampling_rate)
    }
}

fn refusal(column: &Column, reason: impl fmt::Display) -> BuildError {
    BuildError::Histogram(format!("`{}` {reason}", column.name()))
}

fn sampled_runs(column: &Column, cells: &ByteList) -> Result<Runs, BuildError> {
    let keys = column_keys(cells, column.sql_type())
        .map_err(|source| BuildError::Value { name: column.name().into(), source })?;
    Ok(Runs::of(&keys))
}
