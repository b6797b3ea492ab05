//! AND of conditions on different columns, and through negation OR.

use super::node::{Term, columns_of};
use super::{Node, Walk, index};
use crate::error::Result;
use crate::estimate::Source;
use crate::hits::Trust;
use crate::new_rows::NewRows;
use crate::plan::Plan;
use crate::sample::{Sample, Truths};
use crate::selectivity::{ByTruth, Selectivity};

impl Walk<'_> {
    /// `plan` is the AND of `terms`.
    pub(super) fn conjunction(self, plan: &Plan, terms: &[Plan]) -> Result<(Node, String)> {
        let mut terms =
            terms.iter().map(|term| Ok((term, self.node(term, true)?))).collect::<Result<Vec<_>>>()?;
        let mut factors: Vec<_> =
            terms.iter_mut().flat_map(|(_, node)| std::mem::take(&mut node.factors)).collect();
        let terms: Vec<&Term> = terms.iter().collect();
        let independent = product(&terms);
        let cases = self
            .by_cases(plan, independent)?
            .map_or_else(|| self.by_named_values(&terms, independent), |cases| Ok(Some(cases)))?;
        let (mut whole, detail) = self.combine(&terms, cases)?;
        factors.append(&mut whole.factors);
        whole.factors = factors;
        let matching = terms.iter().map(|(_, node)| ceiling(node).matching).fold(1.0, f64::min);
        whole.ceiling = Some(ByTruth { matching, ..whole.selectivity });
        whole.new_rows = self.new_rows_in_all(&terms, whole.selectivity)?.map(Box::new);
        Ok((whole, detail))
    }

    /// Starts from the sum over `cases`, from an index or from independence; lets the sample correct
    /// that; and keeps the result within what the terms' own selectivities allow, which are often exact.
    fn combine(self, terms: &[&Term], cases: Option<Selectivity>) -> Result<(Node, String)> {
        let mut whole = Node::new(Selectivity::constant(Some(true)), Source::Independence);
        // A term whose column was not sampled can only be taken as independent of those that were.
        let (sampled, others): (Vec<&Term>, Vec<&Term>) =
            terms.iter().partition(|(_, node)| node.truths.is_some());
        let sample = self.sample.filter(|_| sampled.len() > 1);
        let mut detail = String::new();
        if let Some(cases) = cases {
            whole = Node::new(cases, Source::Cases);
            if let Some(sample) = sample.filter(|_| others.is_empty()) {
                whole.truths = all_true(terms);
                let hits = sample.hits(whole.truths.as_ref().map_or(0, |truths| truths.counts().matching));
                let is_refuted = hits.correct(cases.matching, Trust::High) != cases.matching;
                let trust = if is_refuted { Trust::Low } else { Trust::High };
                detail = self.correct(&mut whole, sample, &columns_of(terms), trust);
            }
            whole.selectivity = within_bounds(whole.selectivity, terms);
        } else if let Some(sample) = sample {
            let is_exact = self.multiply(&sampled, &mut whole)? && !self.is_outdated();
            whole.truths = all_true(&sampled);
            if !is_exact {
                let trust = self.by_groups(sample, &sampled, &mut whole)?;
                detail = match trust {
                    Trust::High => self.correct(&mut whole, sample, &columns_of(&sampled), trust),
                    Trust::Low => self.count_dependent(&mut whole, sample, &sampled),
                };
                whole.selectivity = within_bounds(whole.selectivity, &sampled);
            }
            if !others.is_empty() {
                (whole.truths, whole.intervals, whole.source) = (None, None, Source::Independence);
                self.multiply(&others, &mut whole)?;
            }
        } else {
            self.multiply(terms, &mut whole)?;
        }
        Ok((whole, detail))
    }

    /// The conjunction among the new rows, where `joint` is its selectivity among the old ones.
    ///
    /// The terms whose columns mostly keep their old values also keep their dependence on each other.
    /// The other terms go together through the periods of the new rows.
    fn new_rows_in_all(self, terms: &[&Term], joint: Selectivity) -> Result<Option<NewRows>> {
        if terms.iter().all(|(_, node)| node.new_rows.is_none()) {
            return Ok(None);
        }
        let steady = |selectivity| NewRows::steady(self.new_fraction(), selectivity);
        let times = |all: NewRows, (_, node): &&Term| match &node.new_rows {
            Some(new) => all.and(new),
            None => all.and(&steady(node.selectivity)),
        };
        let (settled, moving): (Vec<&Term>, Vec<&Term>) = terms
            .iter()
            .partition(|(_, node)| node.new_rows.as_ref().is_none_or(|new| new.resemblance >= 0.5));
        let settled_joint = match settled.len() {
            _ if moving.is_empty() => joint,
            0 | 1 => product(&settled),
            _ => Self { explain: false, ..self }.combine(&settled, None)?.0.selectivity,
        };
        let new = settled.iter().fold(steady(Selectivity::constant(Some(true))), times);
        let new = moving.iter().fold(new.with_dependence(product(&settled), settled_joint), times);
        Ok(Some(new.with_dependence(settled_joint.and(product(&moving)), joint)))
    }

    /// Counts the hits of each group of dependent terms, and multiplies the groups into `whole`. A
    /// group has many more hits than all terms together, and so less noise. Returns how far `whole`
    /// can then be trusted.
    fn by_groups(self, sample: &Sample, terms: &[&Term], whole: &mut Node) -> Result<Trust> {
        // The test for dependence goes by the order of the values, which an expression need not follow.
        if sample.rate >= 1.0 || terms.iter().any(|(term, _)| term.has_expressions()) {
            return Ok(Trust::Low);
        }
        let groups = dependent_groups(sample, terms)?;
        if groups.len() == terms.len() {
            return Ok(Trust::High);
        }
        if groups.len() == 1 || whole.source == Source::Index {
            return Ok(Trust::Low);
        }
        whole.selectivity = Selectivity::constant(Some(true));
        for group in groups {
            let mut node = Node::new(product(&group), Source::Independence);
            if group.len() > 1 {
                node.truths = all_true(&group);
                let detail = self.count_dependent(&mut node, sample, &group);
                node.selectivity = within_bounds(node.selectivity, &group);
                if self.explain {
                    node.explain(self.describe(&group), detail);
                    whole.factors.append(&mut node.factors);
                }
            }
            whole.selectivity = whole.selectivity.and(node.selectivity);
        }
        Ok(Trust::High)
    }

    /// Lets the sample decide `node`, the AND of terms that may depend on each other, and describes its hits.
    fn count_dependent(self, node: &mut Node, sample: &Sample, terms: &[&Term]) -> String {
        let has_hit = node.truths.as_ref().is_some_and(|truths| truths.counts().matching > 0);
        let mut matching = node.selectivity.matching;
        // An index has counted the terms together, which is better than anything that follows.
        if node.source != Source::Index && sample.rate < 1.0 && sample.blocks().is_none() {
            if terms.len() > 2 {
                matching = self.chained(terms);
            }
            if !has_hit {
                matching = matching.min(self.ceiling_without_hit(sample, self.doubt(sample, terms)));
            }
        }
        if matching != node.selectivity.matching {
            (node.selectivity, node.source) =
                (Selectivity::new(matching, node.selectivity.null), Source::Sample);
        }
        self.correct(node, sample, &columns_of(terms), Trust::Low)
    }

    fn describe(self, terms: &[&Term]) -> String {
        Plan::And(terms.iter().map(|(term, _)| (*term).clone()).collect()).describe(&self.table.schema)
    }

    /// Multiplies `whole` by the terms, taking as many together as indexes allow. Returns whether
    /// one index counted them all exactly.
    fn multiply(self, terms: &[&Term], whole: &mut Node) -> Result<bool> {
        let mut left: Vec<&Term> = terms.to_vec();
        let mut is_exact = false;
        while let Some(cover) = index::best_cover(self.table, left.iter().map(|(term, _)| *term))? {
            let covered: Vec<_> = left.extract_if(.., |(term, _)| cover.includes(term)).collect();
            let independent = product(&covered);
            let (matching, source) = cover.selectivity(independent.matching);
            is_exact = source == Source::ExactCounts && covered.len() == terms.len();
            let selectivity = within_bounds(Selectivity::new(matching, independent.null), &covered);
            (whole.selectivity, whole.source) = (whole.selectivity.and(selectivity), Source::Index);
            if self.explain {
                let mut line = Node::new(selectivity, Source::Index);
                line.explain(self.describe(&covered), format!("{}: {source}", cover.name()));
                whole.factors.append(&mut line.factors);
            }
        }
        whole.selectivity = whole.selectivity.and(product(&left));
        Ok(is_exact)
    }
}

/// The terms in groups, so that no column of one group depends on a column of another.
fn dependent_groups<'t, 'a, 'e>(
    sample: &Sample,
    terms: &[&'t Term<'a, 'e>],
) -> Result<Vec<Vec<&'t Term<'a, 'e>>>> {
    let mut groups: Vec<(Vec<usize>, Vec<&Term>)> = Vec::new();
    for &term in terms {
        let own = columns_of(&[term]);
        let (mut columns, mut members) = (own.clone(), Vec::new());
        for (other_columns, others) in std::mem::take(&mut groups) {
            let mut is_dependent = false;
            for (&first, &second) in own.iter().flat_map(|first| std::iter::repeat(first).zip(&other_columns))
            {
                is_dependent = is_dependent || sample.dependence(first, second)? > 0.0;
            }
            if is_dependent {
                columns.extend(other_columns);
                members.extend(others);
            } else {
                groups.push((other_columns, others));
            }
        }
        members.push(term);
        columns.sort_unstable();
        columns.dedup();
        groups.push((columns, members));
    }
    Ok(groups.into_iter().map(|(_, members)| members).collect())
}

fn all_true(terms: &[&Term]) -> Option<Truths> {
    let mut truths = terms.iter().filter_map(|(_, node)| node.truths.as_ref());
    let first = truths.next()?.clone();
    Some(truths.fold(first, Truths::and))
}

fn product(terms: &[&Term]) -> Selectivity {
    terms.iter().fold(Selectivity::constant(Some(true)), |all, (_, node)| all.and(node.selectivity))
}

fn ceiling(node: &Node) -> ByTruth<f64> {
    node.ceiling.unwrap_or(node.selectivity)
}

/// Fréchet's bounds: no more rows pass all terms than pass any one, and no more fail than fail each, added up.
fn within_bounds(selectivity: Selectivity, terms: &[&Term]) -> Selectivity {
    let (mut least, mut most, mut nulls) = (1.0, 1.0_f64, 0.0);
    for (_, node) in terms {
        least -= ceiling(node).failing + ceiling(node).null;
        most = most.min(node.selectivity.matching);
        nulls += node.selectivity.null;
    }
    Selectivity::new(selectivity.matching.max(least).min(most), selectivity.null.min(nulls))
}
