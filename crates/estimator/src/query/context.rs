//! What the estimates of a query's parts draw on: its tables, the join keys prepared so far, and its notes.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use datum::Expr;

use super::tables::{Member, Tables};
use crate::error::Result;
use crate::estimate::Method;
use crate::hits::Trust;
use crate::join::{Domain, Rows, Side};
use crate::plan::Plan;
use crate::sample::Sample;
use crate::walk::Walk;

/// A domain takes up to a few megabytes, so no more than this many are kept.
const KEPT_DOMAINS: usize = 128;

/// The domains that were built so far, by their sides.
pub(super) type Domains = Mutex<HashMap<String, Arc<Domain>>>;

/// What all the estimates of one call share.
#[derive(Clone, Copy)]
pub(super) struct Context<'q> {
    pub tables: Tables<'q>,
    pub domains: &'q Domains,
    pub method: Method,
    pub notes: &'q RefCell<Vec<String>>,
}

impl<'q> Context<'q> {
    pub(super) fn note(&self, note: String) {
        let mut notes = self.notes.borrow_mut();
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// An expression of the query as text, for notes and explanations.
    pub(super) fn display(&self, expr: &Expr) -> String {
        expr.display(&self.tables.query.schema).to_string().replace('`', "")
    }

    pub(super) fn sample(&self, table: usize) -> Option<&'q Sample> {
        self.tables.get(table).sample.as_ref().filter(|_| self.method != Method::Statistics)
    }

    /// The rows of `table` that satisfy all of `terms`.
    pub(super) fn filtered(&self, table: usize, terms: &[Expr]) -> Result<Rows> {
        let (estimator, filter) = (self.tables.estimator(table), Expr::And(terms.to_vec()));
        let walk = Walk::new(&estimator.table, self.method, false)?;
        let node = estimator.node(&Plan::new(&filter, estimator.schema())?, walk, true)?;
        let mean = node.today().matching;
        let all = 0..walk.sample.map_or(0, Sample::len) as u32;
        let Some((sample, truths)) = walk.sample.zip(node.truths) else {
            return Ok(Rows { sampled: all.map(|row| (row, mean as f32)).collect(), mean });
        };
        // New rows and feedback can move the selectivity further than the sample allows. What is added
        // to it is spread over all the rows that fail, and what is taken away over those that pass.
        let allowed = sample.hits(truths.counts().matching).correct(mean, Trust::High);
        let passing = if mean < allowed { (mean / allowed) as f32 } else { 1.0 };
        let mut sampled: Vec<(u32, f32)> = truths.matching_rows().map(|row| (row as u32, passing)).collect();
        if mean > allowed + 1e-9 {
            let mut everyone: Vec<_> =
                all.map(|row| (row, ((mean - allowed) / (1.0 - allowed)) as f32)).collect();
            sampled.iter().for_each(|&(row, value)| everyone[row as usize].1 = value);
            sampled = everyone;
        }
        Ok(Rows { sampled, mean })
    }

    pub(super) fn domain(
        &self,
        required: &[Member],
        attached: &[Member],
        points: Option<&[Vec<u8>]>,
    ) -> Result<Arc<Domain>> {
        let members = || required.iter().chain(attached);
        let sides: Vec<Side> = (members().enumerate())
            .map(|(at, Member { table, key })| Side {
                table: self.tables.get(*table),
                sample: self.sample(*table),
                key,
                is_required: at < required.len(),
            })
            .collect();
        let names: Vec<String> = members().map(|member| self.tables.name_of(member)).collect();
        let name = format!("{names:?} {} {} {points:?}", required.len(), self.method == Method::Statistics);
        let kept = || self.domains.lock().unwrap_or_else(PoisonError::into_inner);
        let known = kept().get(&name).cloned();
        if let Some(domain) = known {
            return Ok(domain);
        }
        let (domain, mut kept) = (Arc::new(Domain::new(&sides, points)?), kept());
        if kept.len() == KEPT_DOMAINS {
            kept.clear();
        }
        kept.insert(name, domain.clone());
        Ok(domain)
    }
}
