//! Estimates a plan from its leaves up, choosing between statistics and the sample at each step.

mod cases;
mod changes;
mod column;
mod conjunction;
mod expression;
mod index;
mod multi_valued;
mod no_hit;
mod node;

pub(crate) use node::Node;

use crate::error::{EstimateError, Result};
use crate::estimate::{Method, Source};
use crate::hits::Trust;
use crate::plan::{Condition, Plan};
use crate::sample::{Sample, Truths};
use crate::selectivity::{self, Selectivity, TRUTHS};
use crate::table::Table;

/// One pass over a plan.
#[derive(Clone, Copy)]
pub(crate) struct Walk<'a> {
    pub table: &'a Table,
    pub method: Method,
    /// The sample whose hits are counted, and which refines histograms.
    pub sample: Option<&'a Sample>,
    pub explain: bool,
    /// How many of today's rows were written after the analyze.
    new_rows: f64,
}

impl<'a> Walk<'a> {
    pub(crate) fn new(table: &'a Table, method: Method, explain: bool) -> Result<Self> {
        let sample = table.sample.as_ref().filter(|_| method != Method::Statistics);
        if sample.is_none() && method == Method::Sample {
            return Err(EstimateError::NoSample { table: table.schema.name().into() });
        }
        Ok(Self { table, method, sample, explain, new_rows: table.new_rows() })
    }

    /// `keep_truths` asks for the sampled rows' truths even where the estimate does not need them.
    pub(crate) fn node(self, plan: &Plan, keep_truths: bool) -> Result<Node> {
        if let Some(sample) = self.sample.filter(|_| self.method == Method::Sample) {
            return self.only_sample(sample, plan);
        }
        let (mut node, mut detail) = match plan {
            Plan::Constant(truth) => {
                (Node::new(Selectivity::constant(*truth), Source::Constant), String::new())
            }
            Plan::Column(condition) => self.column(condition, keep_truths)?,
            Plan::Expression(expr, bound) => self.expression(expr, bound)?,
            Plan::And(terms) => self.conjunction(plan, terms)?,
            Plan::Map(inner, mapping) => {
                (self.node(inner, keep_truths)?.apply(*mapping), "from the condition below".into())
            }
        };
        if let Some(observed) =
            self.table.observations.get(plan, node.today()).filter(|_| !self.is_outdated())
        {
            detail = format!("{} gave {:.6}", node.source, node.today().matching);
            node =
                Node { truths: node.truths, factors: node.factors, ..Node::new(observed, Source::Feedback) };
            self.drop_refuted_truths(&mut node);
        }
        if self.explain {
            if node.new_rows.is_some() && !matches!(plan, Plan::Map(..)) {
                let separator = if detail.is_empty() { "" } else { "; " };
                detail = format!("{detail}{separator}adjusted for {} changed rows", self.table.modified_rows);
            }
            node.explain(plan.describe(&self.table.schema), detail);
        }
        Ok(node)
    }

    /// A sample that feedback contradicts cannot tell how the matching rows go with other conditions.
    fn drop_refuted_truths(self, node: &mut Node) {
        let (matching, Some(sample)) = (node.selectivity.matching, self.sample) else { return };
        let allowed = |truths: &Truths| sample.hits(truths.counts().matching).correct(matching, Trust::High);
        node.truths.take_if(|truths| (allowed(truths) - matching).abs() > 1e-12);
    }

    /// Whether today's sample should overrule even exact counts.
    fn is_outdated(self) -> bool {
        let table = self.table;
        self.sample.is_some_and(|sample| sample.is_fresh)
            && (table.is_superseded || table.modified_rows > 0 || table.analyzed_rows() != Some(table.rows))
    }

    /// Moves `node`, a condition on `columns`, into the band that its truths allow, and says how many
    /// hits there were.
    fn correct(self, node: &mut Node, sample: &Sample, columns: &[usize], trust: Trust) -> String {
        let Some(truths) = &node.truths else { return String::new() };
        let (counts, clustering) = (truths.counts(), sample.clustering(truths, columns));
        let (hits, prior) = (counts.map(|count| sample.hits(count)), node.selectivity);
        // Otherwise half a row's worth of guessed NULLs would be taken from the false rows of a rare negation.
        let is_guessed = counts.null == 0 && node.source == Source::Pseudo;
        let null = if is_guessed { 0.0 } else { hits.null.correct(prior.null, trust) };
        let blind = self.blind_fraction(node, clustering.blind);
        let allowed = hits.matching.correct(prior.matching, trust);
        node.selectivity = Selectivity::new(prior.matching.clamp(allowed - blind, allowed + blind), null);
        node.intervals = Some(clustering.intervals(hits));
        self.credit(node, prior, counts.matching, sample)
    }

    /// What lies between blocks cannot refute statistics. Without any, there is only a guess to refute.
    fn blind_fraction(self, node: &Node, between_blocks: f64) -> f64 {
        if self.table.stats.is_some() && node.source != Source::Pseudo { between_blocks } else { 0.0 }
    }

    /// Names the sample as the source if it has moved `node` from `prior`, and describes its hits.
    fn credit(self, node: &mut Node, prior: Selectivity, hits: usize, sample: &Sample) -> String {
        let is_moved =
            TRUTHS.into_iter().any(|truth| (prior.get(truth) - node.selectivity.get(truth)).abs() > 1e-12);
        let before = node.source;
        if is_moved || sample.rate >= 1.0 {
            node.source = Source::Sample;
        }
        match (self.explain, is_moved) {
            (false, _) => String::new(),
            (true, false) => describe_hits(hits, sample),
            (true, true) => format!("{}; overrules {before}", describe_hits(hits, sample)),
        }
    }

    fn only_sample(self, sample: &Sample, plan: &Plan) -> Result<Node> {
        let (truths, mut columns) = (truths(sample, plan)?, Vec::new());
        plan.columns(&mut columns);
        let counts = truths.counts();
        let mut node = Node::new(counts.map(|count| count as f64).normalized(), Source::Sample);
        node.intervals =
            Some(sample.clustering(&truths, &columns).intervals(counts.map(|count| sample.hits(count))));
        node.truths = Some(truths);
        if self.explain {
            if let Plan::And(terms) = plan {
                for term in terms {
                    node.factors.extend(self.only_sample(sample, term)?.factors);
                }
            }
            node.explain(plan.describe(&self.table.schema), describe_hits(counts.matching, sample));
        }
        Ok(node)
    }
}

fn truths(sample: &Sample, plan: &Plan) -> Result<Truths> {
    match plan {
        Plan::Constant(truth) => Ok(Truths::constant(*truth, sample.len())),
        Plan::Column(Condition { column, ranges, on_null }) => {
            Ok(sample.test_ranges(*column, ranges)?.apply(selectivity::null_as(*on_null)))
        }
        Plan::Expression(_, bound) => sample.test_expression(bound),
        Plan::And(terms) => {
            let all = Truths::constant(Some(true), sample.len());
            terms.iter().try_fold(all, |all, term| Ok(all.and(&truths(sample, term)?)))
        }
        Plan::Map(inner, mapping) => Ok(truths(sample, inner)?.apply(*mapping)),
    }
}

fn describe_hits(matching: usize, sample: &Sample) -> String {
    let blocks = sample.blocks().map(|blocks| format!(" in {blocks} blocks")).unwrap_or_default();
    let kind = if sample.is_fresh { "freshly sampled" } else { "sampled" };
    format!("{matching} of {} {kind} rows{blocks}", sample.len())
}
