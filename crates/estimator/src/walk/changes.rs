//! The selectivity of a condition on one column among the rows written since the analyze.

use datum::{BoundExpr, Value};
use stats_builder::Item;

use super::{Node, Walk};
use crate::error::Result;
use crate::estimate::Source;
use crate::new_rows::{NewRows, PERIODS, Tails};
use crate::plan::{Condition, Plan};
use crate::ranges::Ranges;
use crate::sample::Cells;
use crate::selectivity::Selectivity;
use crate::{pruning, pseudo};

/// New rows are taken to spread over at least this many values, as in TiDB.
const LEAST_NEW_VALUES: f64 = 100.0;
/// The most of the new rows that any list of values gets for values that the analyze did not meet.
const MOST_UNSEEN: f64 = 0.25;
/// The fraction of new rows expected to have a value in a column that was all NULL.
const FILLED: f64 = 0.1;

impl<'a> Walk<'a> {
    /// The new rows' fraction of the table.
    pub(super) fn new_fraction(self) -> f64 {
        self.new_rows / self.table.rows.max(1) as f64
    }

    /// `old` is the estimate of the same ranges among the analyzed rows.
    pub(super) fn new_rows_in_ranges(
        self,
        column: usize,
        ranges: &Ranges,
        old: &Node,
    ) -> Result<Option<Box<NewRows>>> {
        if self.new_rows == 0.0 || old.source == Source::Model {
            return Ok(None);
        }
        let written = self.unknown_to(column);
        let Some((subject, distribution)) = self.table.described(column)? else {
            return Ok(self.new_rows_without_values(column, ranges, old.selectivity));
        };
        let (mut inside, mut outside) = (Unseen::default(), Unseen::default());
        for piece in ranges.pieces() {
            let side = if piece.is_inside { &mut inside } else { &mut outside };
            match piece.point() {
                Some(key) => side.points += usize::from(distribution.point(subject, key).0 == 0.0),
                None => side.has_interval = true,
            }
        }
        let one_value = self.unseen_value(column, written);
        let unseen_inside = inside.fraction(one_value);
        let seen = 1.0 - unseen_inside - outside.fraction(one_value);
        let tails = self.tails(column, written)?;
        let resemblance = seen * (1.0 - tails.as_ref().map_or(0.0, Tails::weight));
        let beyond = tails.map_or([0.0; PERIODS], |tails| tails.within(ranges));
        let steady = unseen_inside + resemblance * old.selectivity.among_values().unwrap_or(0.0);
        let periods =
            beyond.map(|beyond| Selectivity::of_column(steady + seen * beyond, old.selectivity.null));
        Ok(self.diluted(periods, resemblance, old.selectivity, written))
    }

    /// For a column that was all NULL, and for the key of a partition that was empty.
    fn new_rows_without_values(
        self,
        column: usize,
        ranges: &Ranges,
        old: Selectivity,
    ) -> Option<Box<NewRows>> {
        let stats = self.table.subject(Item::Column(column))?.stats;
        let selectivity = if stats.rows() == 0 && self.is_partitioned_by(column) {
            let (router, own) = self.table.routing.as_ref()?;
            let reaches = |ranges: Ranges| {
                let plan = Plan::Column(Condition { column, ranges, on_null: Some(false) });
                pruning::reached(&self.table.schema, router, &plan)
                    .is_none_or(|reached| reached.contains(own))
            };
            let matching = match (reaches(ranges.clone()), reaches(ranges.clone().complement())) {
                (true, true) => pseudo::selectivity(ranges, LEAST_NEW_VALUES.recip()),
                (is_inside, _) => f64::from(is_inside),
            };
            Selectivity::of_column(matching, 0.0)
        } else if stats.ndv.value == 0 && stats.nulls > 0 {
            Selectivity::of_column(pseudo::selectivity(ranges, pseudo::POINT), 1.0 - FILLED)
        } else {
            return None;
        };
        self.diluted([selectivity; PERIODS], 0.0, old, self.unknown_to(column))
    }

    /// An expression of one column is evaluated on values that stand for the new ones.
    pub(super) fn new_rows_in_expression(
        self,
        bound: &BoundExpr,
        old: Selectivity,
    ) -> Result<Option<Box<NewRows>>> {
        let (&[column], true) = (bound.columns(), self.new_rows > 0.0) else { return Ok(None) };
        let written = self.unknown_to(column);
        let (tails, one_value) = (self.tails(column, written)?, self.unseen_value(column, written));
        let present = 1.0 - self.table.null_fraction(column);
        let mut resemblance = 1.0;
        let periods = std::array::from_fn(|period| {
            let mut beyond = Selectivity::default();
            for (value, weight) in tails.iter().flat_map(|tails| tails.witnesses(period)) {
                *beyond.get_mut(bound.test(&Cells(&[(column, &value)])).unwrap_or(None)) += weight * present;
            }
            resemblance = 1.0 - beyond.matching - beyond.failing - beyond.null;
            // A value that the analyze did not meet may have either outcome.
            old.mixed(beyond.normalized(), 1.0 - resemblance)
                .mixed(Selectivity::of_column(0.5, 0.0), one_value)
        });
        Ok(self.diluted(periods, resemblance, old, written))
    }

    /// The new rows that the column's statistics do not show. Feedback may have added the others.
    fn unknown_to(self, column: usize) -> f64 {
        let stats = self.table.subject(Item::Column(column)).map(|subject| subject.stats);
        let adjusted = stats.filter(|_| self.table.is_adjusted(column));
        let written =
            adjusted.map(|stats| self.table.written_since(stats.rows(), self.table.changes_since(stats)));
        written.map_or(self.new_rows, |written| written.min(self.new_rows))
    }

    /// The new rows, of which only `written` follow `periods`, and the others the statistics.
    fn diluted(
        self,
        periods: [Selectivity; PERIODS],
        resemblance: f64,
        old: Selectivity,
        written: f64,
    ) -> Option<Box<NewRows>> {
        let part = Some(written / self.new_rows).filter(|&part| part > 0.0)?;
        Some(Box::new(NewRows {
            weight: self.new_fraction(),
            periods: periods.map(|period| old.mixed(period, part)),
            resemblance: 1.0 - part * (1.0 - resemblance),
        }))
    }

    /// The fraction of `written` rows to expect of one value that the analyze did not meet.
    fn unseen_value(self, column: usize, written: f64) -> f64 {
        let values = self.table.ndv(column).unwrap_or(0.0).max(LEAST_NEW_VALUES);
        values.min(written).recip().min(MOST_UNSEEN)
    }

    fn tails(self, column: usize, written: f64) -> Result<Option<Tails<'a>>> {
        let routing = self.table.routing.as_ref().filter(|_| self.is_partitioned_by(column));
        let admits = |value: Option<Value>| {
            routing.is_none_or(|(router, own)| {
                value
                    .is_some_and(|value| router.route(&Cells(&[(column, &value)])).is_ok_and(|to| to == *own))
            })
        };
        let growth = written / self.table.population().max(1) as f64;
        Ok(self.table.trend(column)?.map(|trend| trend.tails(growth, admits)))
    }

    fn is_partitioned_by(self, column: usize) -> bool {
        self.table.routing.as_ref().is_some_and(|(router, _)| router.columns() == [column])
    }
}

/// The room that a set of ranges has for values that the analyze did not meet.
#[derive(Default)]
struct Unseen {
    points: usize,
    has_interval: bool,
}

impl Unseen {
    fn fraction(&self, one_value: f64) -> f64 {
        (self.points.max(self.has_interval.into()) as f64 * one_value).min(MOST_UNSEEN)
    }
}
