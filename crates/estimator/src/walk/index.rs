//! Conditions on several columns, answered together by the statistics of an index.

use datum::codec;
use stats_builder::Item;

use crate::distribution::{Distribution, Subject};
use crate::error::Result;
use crate::estimate::Source;
use crate::plan::{Condition, Plan};
use crate::ranges::{Cut, Piece};
use crate::table::Table;

/// The most key ranges that `IN` lists are multiplied out to.
const MAX_RANGES: usize = 1024;

/// Conditions on the leading members of an index: single values on all but perhaps the last.
pub(super) struct Cover<'a> {
    subject: Subject<'a>,
    distribution: &'a Distribution,
    conditions: Vec<&'a Condition>,
    /// Whether they reach the index's last member.
    is_whole: bool,
}

/// The index that covers the most of `terms`, and at least two; among equals the narrowest.
pub(super) fn best_cover<'a, 'e: 'a>(
    table: &'a Table,
    terms: impl Iterator<Item = &'a Plan<'e>> + Clone,
) -> Result<Option<Cover<'a>>> {
    let mut best: Option<Cover> = None;
    for (offset, index) in table.schema.indexes().iter().enumerate() {
        let Some(subject) = table.subject(Item::Index(offset)) else { continue };
        let (mut conditions, mut ranges) = (Vec::new(), 1);
        for part in index.parts().iter().take_while(|part| table.has_column_keys(part)) {
            let on_member = terms.clone().find_map(|term| match term {
                Plan::Column(condition) if condition.column == part.column() => Some(condition),
                _ => None,
            });
            let Some(condition) = on_member.filter(|_| table.models[part.column()].is_none()) else { break };
            ranges *= condition.ranges.inside().count() + usize::from(condition.on_null == Some(true));
            if ranges > MAX_RANGES {
                break;
            }
            conditions.push(condition);
            if condition.ranges.as_points().is_none() {
                break;
            }
        }
        let is_whole = conditions.len() == index.parts().len();
        let to_beat = best.as_ref().map_or((1, true), |best| (best.conditions.len(), best.is_whole));
        if (conditions.len(), is_whole) > to_beat
            && let Some(distribution) = table.distribution(subject, false)?
        {
            best = Some(Cover { subject, distribution, conditions, is_whole });
        }
    }
    Ok(best)
}

impl Cover<'_> {
    pub(super) fn name(&self) -> &str {
        self.subject.item.name(self.subject.schema)
    }

    pub(super) fn includes(&self, term: &Plan) -> bool {
        matches!(term, Plan::Column(term) if self.conditions.iter().any(|own| own.column == term.column))
    }

    /// The selectivity of all the conditions together.
    ///
    /// Interpolation means little between keys of several members. So for a range, the buckets
    /// only set limits, and within those the selectivity under independence stands.
    pub(super) fn selectivity(&self, independent: f64) -> (f64, Source) {
        const NULL: &[u8] = &[codec::NULL];
        let null = |condition: &Condition| (condition.on_null == Some(true)).then_some(NULL);
        let (mut prefixes, mut intervals) = (vec![Vec::new()], Vec::new());
        for condition in &self.conditions {
            for piece in condition.ranges.inside().filter(|piece| piece.point().is_none()) {
                let ends = |prefix: &Vec<u8>| {
                    let cut = |cut: &Cut| beside(&[prefix, &cut.key[..]].concat(), cut.after);
                    let low = piece.low.map_or_else(|| beside(&[prefix, NULL].concat(), true), cut);
                    (low, piece.high.map_or_else(|| beside(prefix, true), cut))
                };
                intervals.extend(prefixes.iter().map(ends));
            }
            let keys = null(condition).into_iter().chain(condition.ranges.inside().filter_map(Piece::point));
            prefixes =
                keys.flat_map(|key| prefixes.iter().map(move |prefix| [prefix, key].concat())).collect();
        }
        if !self.is_whole {
            intervals
                .extend(prefixes.drain(..).map(|prefix| (beside(&prefix, false), beside(&prefix, true))));
        }

        let (mut least, mut most, mut source) = (0.0, 0.0, Source::ExactCounts);
        for key in &prefixes {
            let (rows, from) = self.distribution.point(self.subject, key);
            (least, most) = (least + rows, most + rows);
            source = if from == Source::ExactCounts { source } else { from };
        }
        for (low, high) in &intervals {
            let bounds =
                self.distribution.bounds(Piece { low: Some(low), high: Some(high), is_inside: true });
            (least, most, source) = (least + bounds.0, most + bounds.1, Source::Histogram);
        }
        let total = self.subject.stats.rows() as f64;
        (independent.max(least / total).min(most / total), source)
    }
}

/// The cut before all keys that start with `prefix`, or after them.
fn beside(prefix: &[u8], after: bool) -> Cut {
    Cut { key: prefix.iter().copied().chain(after.then_some(codec::MAX)).collect(), after: false }
}
