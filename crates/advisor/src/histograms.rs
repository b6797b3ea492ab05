//! Decides which columns are worth a histogram, by Oracle's three rules. Each rule needs both a
//! property of the data and a kind of predicate that the column is used in.

use std::fmt;

use datum::{SqlType, TableSchema};
use serde::Serialize;
use sql_front::{TableUsage, UsageKind};
use stats_builder::{ColumnHistogram, Item, ItemStats, Scale, StatsVersion, TableStats};

/// A column has value skew if some value has at least this many times the mean rows.
const VALUE_SKEW: f64 = 2.0;
/// A column has range skew if assuming an even spread misjudges some range by at least this share of
/// the rows.
const RANGE_SKEW: f64 = 0.1;
/// The significance level: the accepted chance that sampling noise is mistaken for skew.
const FALSE_ALARMS: f64 = 0.01;
/// The critical value of Kuiper's statistic at that level, times the square root of the sample size
/// (Stephens, 1970).
const KUIPER_CRITICAL: f64 = 2.0;
/// The sample size that is assumed for merged or imported statistics: TiDB's default.
const USUAL_SAMPLE: u64 = 110_000;

/// The property of a column's data that a histogram would capture.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "rule", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rule {
    /// Some value is far more frequent than the others.
    ValueSkew {
        /// The rows of the most frequent value, divided by the mean rows of a value.
        times_mean: f64,
    },
    /// The rows are not evenly spread between the least and the greatest value.
    RangeSkew {
        /// The most by which an even spread misses a range, as a share of the rows that are not NULL.
        missed_share: f64,
    },
    /// Values repeat, and there are few enough that each can have a bucket. Even without skew, the
    /// histogram then shows which values do not occur.
    FewValues {
        /// The distinct values.
        ndv: u64,
    },
}

impl Rule {
    /// The kinds of usage whose estimates suffer from it.
    pub fn affects(self) -> &'static [UsageKind] {
        use UsageKind::{Eq, EqJoin, Like, Range};
        match self {
            Self::RangeSkew { .. } => &[Range, Like],
            Self::ValueSkew { .. } | Self::FewValues { .. } => &[Eq, Range, Like, EqJoin],
        }
    }
}

/// Why a column should have a histogram.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Reason {
    /// What its data is like.
    #[serde(flatten)]
    pub rule: Rule,
    /// Those of the kinds of usage that the rule [affects](Rule::affects) which were recorded.
    pub usage: Vec<UsageKind>,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.rule {
            Rule::ValueSkew { times_mean } => {
                write!(f, "value skew (one value has {times_mean:.1} times the mean rows)")
            }
            Rule::RangeSkew { missed_share } => {
                write!(f, "range skew (an even spread misplaces {:.0}% of the rows)", 100.0 * missed_share)
            }
            Rule::FewValues { ndv } => write!(f, "few distinct values ({ndv})"),
        }?;
        write!(f, " with {} usage", self.usage.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(", "))
    }
}

/// The offsets of the columns that should have a histogram, ascending, each with all its reasons.
pub fn worthwhile(schema: &TableSchema, stats: &TableStats, usage: &TableUsage) -> Vec<(usize, Vec<Reason>)> {
    let assess = |(offset, column): (usize, &datum::Column)| {
        let is_used = |kind: &UsageKind| usage.count(column.name(), *kind) > 0;
        let reason =
            |rule: Rule| Reason { rule, usage: rule.affects().iter().copied().filter(is_used).collect() };
        let rules = rules(column.sql_type(), stats.get(Item::Column(offset))?, stats.sampled_rows);
        let reasons: Vec<Reason> = rules.map(reason).filter(|reason| !reason.usage.is_empty()).collect();
        (!reasons.is_empty()).then_some((offset, reasons))
    };
    schema.columns().iter().enumerate().filter_map(assess).collect()
}

/// The rules that a column's data meets. One without TopN list and histogram, such as JSON, meets none.
fn rules(sql_type: &SqlType, stats: &ItemStats, sampled_rows: u64) -> impl Iterator<Item = Rule> + use<> {
    let (present, ndv) = (stats.rows() - stats.nulls, stats.ndv.value);
    let sampled_rows = if sampled_rows > 0 { sampled_rows } else { USUAL_SAMPLE };
    let rate = (sampled_rows as f64 / stats.rows() as f64).min(1.0);
    let has_few = ndv <= ColumnHistogram::DEFAULT_BUCKETS as u64 && ndv < present;
    let rules = (present > 0 && ndv > 0).then(|| {
        [
            value_skew(stats, present as f64, rate),
            range_skew(sql_type, stats, present as f64, rate),
            has_few.then_some(Rule::FewValues { ndv }),
        ]
    });
    rules.into_iter().flatten().flatten()
}

fn value_skew(stats: &ItemStats, present: f64, sample_rate: f64) -> Option<Rule> {
    let repeats = stats.histogram.buckets().map(|bucket| bucket.repeat);
    let most = stats.top_n.iter().map(|(_, rows)| rows).chain(repeats).max()? as f64;
    let is_counted = stats.counts.as_ref().is_some_and(|counts| counts.mask() == 0);
    let (ndv, rate) = (stats.ndv.value as f64, if is_counted { 1.0 } else { sample_rate });
    let mean = present / ndv;
    // By Bernstein's inequality, `by_chance` bounds the highest sample count among `ndv` equally likely
    // values.
    let surprise = (ndv / FALSE_ALARMS).ln();
    let by_chance = mean * rate + (2.0 * mean * rate * surprise).sqrt() + 2.0 / 3.0 * surprise;
    (most >= VALUE_SKEW * mean && most * rate > by_chance)
        .then_some(Rule::ValueSkew { times_mean: most / mean })
}

/// Kuiper's statistic against the even spread, taken at the values that the statistics name.
fn range_skew(sql_type: &SqlType, stats: &ItemStats, present: f64, sample_rate: f64) -> Option<Rule> {
    if matches!(sql_type, SqlType::Enum { .. } | SqlType::Set { .. }) {
        return None;
    }
    let histogram = &stats.histogram;
    // The histogram of version 1 holds the TopN rows too.
    let listed = stats.top_n.iter().filter(|_| stats.version != StatsVersion::V1);
    let bounds = histogram.buckets().flat_map(|bucket| [(bucket.lower, 0), (bucket.upper, 0)]);
    let mut named: Vec<(&[u8], u64)> = listed.chain(bounds).collect();
    named.sort_unstable();
    let (least, greatest) = (named.first()?.0, named.last()?.0);

    let (scale, mut listed_rows) = (Scale::of_type(sql_type), 0);
    let (mut ahead, mut behind) = (0.0_f64, 0.0_f64);
    for same in named.chunk_by(|a, b| a.0 == b.0) {
        let (key, bucket) = (same[0].0, histogram.locate(same[0].0));
        let surely_below = listed_rows + histogram.rows_before(bucket);
        listed_rows += same.iter().map(|(_, rows)| rows).sum::<u64>();
        let is_inside = histogram.get(bucket).is_some_and(|bucket| bucket.lower <= key);
        let at_most = listed_rows + histogram.rows_before(bucket + usize::from(is_inside));
        let even = scale.fraction(least, greatest, key);
        ahead = ahead.max(surely_below as f64 / present - even);
        behind = behind.max(even - at_most as f64 / present);
    }
    let (missed_share, by_chance) = (ahead + behind, KUIPER_CRITICAL / (present * sample_rate).sqrt());
    (missed_share >= RANGE_SKEW.max(by_chance)).then_some(Rule::RangeSkew { missed_share })
}
