//! Ranges of one column.

use stats_builder::Item;

use super::{Node, Walk};
use crate::error::Result;
use crate::estimate::Source;
use crate::hits::{Hits, Trust};
use crate::plan::Condition;
use crate::ranges::Ranges;
use crate::sample::Sample;
use crate::selectivity::{self, Selectivity};
use crate::table::describes_values;
use crate::{model, pseudo};

impl Walk<'_> {
    pub(super) fn column(self, condition: &Condition, keep_truths: bool) -> Result<(Node, String)> {
        let Condition { column, ref ranges, on_null } = *condition;
        let mut detail = String::new();
        let mut node = match &self.table.models[column] {
            Some(model) => {
                detail.extend(self.explain.then(|| model.name()));
                Node::new(model::selectivity(&**model, ranges), Source::Model)
            }
            None => self.column_statistics(column, ranges)?,
        };
        if let Some(sample) = self.sample.filter(|sample| sample.has(column)) {
            let is_weak = match node.source {
                Source::Pseudo => true,
                source if source == Source::Model || self.table.is_adjusted(column) => self.is_outdated(),
                source => self.is_outdated() || (sample.rate >= 1.0 && source != Source::ExactCounts),
            };
            if is_weak || keep_truths {
                node.truths = Some(sample.test_ranges(column, ranges)?);
            }
            if sample.is_fresh {
                // This sample is of today's rows, so it is today's estimate that it corrects.
                node.new_rows = self.new_rows_in_ranges(column, ranges, &node)?;
                (node.selectivity, node.new_rows) = (node.today(), None);
            }
            if is_weak {
                detail = self.correct_column(&mut node, condition, sample);
            } else if self.table.is_adjusted(column) {
                self.drop_refuted_truths(&mut node);
            }
        }
        if !self.sample.is_some_and(|sample| sample.is_fresh && sample.has(column)) {
            node.new_rows = self.new_rows_in_ranges(column, ranges, &node)?;
        }
        Ok((if on_null.is_some() { node.apply(selectivity::null_as(on_null)) } else { node }, detail))
    }

    pub(super) fn column_statistics(self, column: usize, ranges: &Ranges) -> Result<Node> {
        let table = self.table;
        let node = |matching, source| {
            Node::new(Selectivity::of_column(matching, table.null_fraction(column)), source)
        };
        if let Some((subject, plain)) = table.described(column)? {
            let mut matched = plain.matched(subject, ranges);
            if self.sample.is_some()
                && matched.source != Source::ExactCounts
                && let Some(refined) = table.distribution(subject, true)?
            {
                matched = refined.matched(subject, ranges);
            }
            return Ok(node(matched.selectivity, matched.source));
        }
        let is_known = table.subject(Item::Column(column)).is_some_and(|subject| {
            describes_values(subject.stats) || (ranges.is_trivial() && subject.stats.ndv.value > 0)
        });
        let point = table.ndv(column).map_or(pseudo::POINT, f64::recip);
        Ok(node(
            pseudo::selectivity(ranges, point),
            if is_known { Source::ExactCounts } else { Source::Pseudo },
        ))
    }

    /// [`correct`](Self::correct) for a condition on one column that is NULL where the column is.
    ///
    /// The NULLs are settled first, and then the matching fraction of the other rows. So each condition
    /// on the column has the same NULLs, and its complement has just the rows that it leaves.
    fn correct_column(self, node: &mut Node, condition: &Condition, sample: &Sample) -> String {
        let Some(truths) = &node.truths else { return String::new() };
        let (counts, clustering) = (truths.counts(), sample.clustering(truths, &[condition.column]));
        let (prior, is_partial) = (node.selectivity, sample.rate < 1.0);
        let null = match self.table.subject(Item::Column(condition.column)) {
            Some(_) if is_partial && !self.is_outdated() => prior.null,
            None if counts.null == 0 => 0.0,
            _ => sample.hits(counts.null).correct(prior.null, Trust::Low),
        };
        let ranges = &condition.ranges;
        let mut matching = prior.among_values().unwrap_or_else(|| pseudo::selectivity(ranges, pseudo::POINT));
        // That a key was sampled does not make it any less unique.
        let is_key_lookup = self.table.schema.is_unique_column(condition.column)
            && ranges.pieces().any(|piece| piece.point().is_some());
        if !(is_partial && is_key_lookup) {
            let present = Hits {
                matching: counts.matching,
                sampled: counts.matching + counts.failing,
                rate: sample.rate,
            };
            let (allowed, blind) =
                (present.correct(matching, Trust::Low), self.blind_fraction(node, clustering.blind));
            matching = matching.clamp(allowed - blind, allowed + blind);
        }
        node.selectivity = Selectivity::of_column(matching, null);
        node.intervals = Some(clustering.intervals(counts.map(|count| sample.hits(count))));
        let null_hits = if condition.on_null == Some(true) { counts.null } else { 0 };
        self.credit(node, prior, counts.matching + null_hits, sample)
    }
}
