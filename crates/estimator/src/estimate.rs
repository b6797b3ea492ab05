//! What is asked of the estimator, and what it answers.

use std::fmt;

/// Which knowledge an estimate may use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Statistics and the sample, each where it is strong, or whichever there is.
    #[default]
    Auto,
    /// TopN lists, histograms and sketches. Columns that no index covers are taken as independent.
    Statistics,
    /// The matching fraction of the sample, as it is.
    Sample,
}

/// An estimated number of rows.
#[derive(Clone, Debug, PartialEq)]
pub struct Estimate {
    pub(crate) selectivity: f64,
    pub(crate) table_rows: f64,
    /// As fractions of the table.
    pub(crate) interval: Option<(f64, f64)>,
    pub(crate) source: Source,
    pub(crate) factors: Vec<Factor>,
}

impl Estimate {
    /// The rows, from 0 to those of the table.
    pub fn rows(&self) -> f64 {
        self.selectivity * self.table_rows
    }

    /// [`rows`](Self::rows) as a whole number. A fraction of a row is 1, so 0 means that none is expected.
    pub fn count(&self) -> u64 {
        // Less than this is what rounding leaves of a selectivity of 0.
        const NOISE: f64 = 1e-14;
        let least = u64::from(self.selectivity > NOISE && self.table_rows > 0.0);
        (self.rows().round() as u64).max(least)
    }

    /// The fraction of the table's rows, or for a join that of all pairs of rows.
    pub fn selectivity(&self) -> f64 {
        self.selectivity
    }

    /// The sample's 95% interval for the rows, widened to hold the estimate, if hits were counted.
    pub fn interval(&self) -> Option<(f64, f64)> {
        self.interval.map(|(low, high)| {
            (low.min(self.selectivity) * self.table_rows, high.max(self.selectivity) * self.table_rows)
        })
    }

    /// What decided the estimate as a whole.
    pub fn source(&self) -> Source {
        self.source
    }

    /// The steps behind it, each before its parts. Only [`Estimator::explain`](crate::Estimator::explain)
    /// and joins record them.
    pub fn factors(&self) -> &[Factor] {
        &self.factors
    }
}

/// One step of an explanation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Factor {
    /// How many steps it is a part of.
    pub depth: usize,
    /// The condition, as the estimator understood it.
    pub condition: String,
    /// The fraction of the rows that it keeps.
    pub selectivity: f64,
    /// Where that came from.
    pub source: Source,
    /// The sample's 95% interval for the selectivity.
    pub interval: Option<(f64, f64)>,
    /// Anything more: sample hits, the name of an index or of a histogram.
    pub detail: String,
}

/// Where a figure came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// The condition does not depend on the row.
    Constant,
    /// Counts that had no error at the time of the analyze.
    ExactCounts,
    /// The TopN list.
    TopN,
    /// The histogram, with the TopN list.
    Histogram,
    /// The same, with the sample's values inside the buckets.
    RefinedHistogram,
    /// The usual number of rows for a value that is not listed.
    Frequency,
    /// Version 1's Count-Min sketch.
    CountMin,
    /// An expression, evaluated on the values that the statistics name.
    KnownValues,
    /// The statistics of an index over several of the columns.
    Index,
    /// The product of the parts.
    Independence,
    /// The hits in the sample.
    Sample,
    /// The sum over the partitions that can hold a match.
    Partitions,
    /// The counting sketches of both sides of a join.
    Sketches,
    /// A [`ColumnModel`](crate::ColumnModel).
    Model,
    /// A row count that was observed.
    Feedback,
    /// A fixed guess.
    Pseudo,
    /// The sum over the disjoint ranges that nested `AND` and `OR` come to.
    Cases,
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Constant => "constant",
            Self::ExactCounts => "exact counts",
            Self::TopN => "TopN",
            Self::Histogram => "histogram",
            Self::RefinedHistogram => "histogram and sample",
            Self::Frequency => "typical frequency",
            Self::CountMin => "Count-Min sketch",
            Self::KnownValues => "known values",
            Self::Index => "index",
            Self::Independence => "independence",
            Self::Sample => "sample",
            Self::Partitions => "partitions",
            Self::Sketches => "counting sketches",
            Self::Model => "column model",
            Self::Feedback => "feedback",
            Self::Cases => "disjoint ranges",
            Self::Pseudo => "pseudo statistics",
        })
    }
}
