//! The rewrites that an optimizer makes before it estimates, so that equal queries get equal estimates.

use std::collections::BTreeSet;

use datum::{CompareOp, Expr, IsTest, Value};

use super::{Block, JoinKind, LogicalQuery, Nested, Step};

impl LogicalQuery {
    pub(super) fn simplified(&self, mut block: Block) -> Block {
        block.conditions = std::mem::take(&mut block.conditions).into_iter().flat_map(conjuncts).collect();
        while let Some(at) = block.nested.iter().position(|nested| self.is_inner(nested, &block)) {
            let mut inner = block.nested.remove(at).block;
            inner.conditions = inner.conditions.into_iter().flat_map(conjuncts).collect();
            block.absorb(inner);
        }
        while let Some(at) = block.nested.iter().position(|nested| nested.kind == JoinKind::Derived) {
            let mut derived = block.nested.remove(at).block;
            self.push_below_groups(&mut block, &mut derived);
            let derived = self.simplified(derived);
            self.merge_derived(&mut block, derived);
        }
        self.nest_chains(&mut block);
        block.nested = std::mem::take(&mut block.nested)
            .into_iter()
            .map(|nested| self.simplified_join(nested))
            .collect();
        for (_, branch) in block.sets.iter_mut().flatten() {
            *branch = self.simplified(std::mem::take(branch));
        }
        block
    }

    /// An outer join is an inner one if a later condition rejects the rows that it pads with NULLs.
    fn is_inner(&self, nested: &Nested, around: &Block) -> bool {
        let padded = nested.block.all_tables();
        let required = around
            .nested
            .iter()
            .filter(|other| other.kind == JoinKind::Semi)
            .flat_map(|other| &other.block.conditions);
        nested.kind == JoinKind::Left
            && around.conditions.iter().chain(required).any(|term| self.rejects_nulls(term, &padded))
    }

    /// Whether `term` cannot be true when all columns of `padded` are NULL.
    fn rejects_nulls(&self, term: &Expr, padded: &BTreeSet<usize>) -> bool {
        let tables = self.tables_of(term);
        match term {
            _ if tables.is_disjoint(padded) => false,
            _ if tables.is_subset(padded) => term
                .bind(&self.schema)
                .and_then(|bound| bound.test(&|_| Ok(Value::Null)))
                .is_ok_and(|truth| truth != Some(true)),
            Expr::And(terms) => terms.iter().any(|term| self.rejects_nulls(term, padded)),
            Expr::Or(terms) => terms.iter().all(|term| self.rejects_nulls(term, padded)),
            Expr::Compare { op: CompareOp::NullSafeEq, .. } => false,
            Expr::Compare { .. } | Expr::Between { .. } | Expr::Like { .. } => term
                .children()
                .into_iter()
                .any(|operand| self.rejects_nulls(&!operand.clone().is(IsTest::Null), padded)),
            _ => false,
        }
    }

    /// A condition on the keys of a grouped table removes whole groups, so it can apply before the grouping.
    fn push_below_groups(&self, block: &mut Block, derived: &mut Block) {
        let keeps_groups_apart =
            |step: &Step| matches!(step, Step::Group { has_rollup: false, .. } | Step::Having(_));
        if derived.steps.iter().all(keeps_groups_apart) {
            let own = derived.all_tables();
            derived.conditions.extend(block.conditions.extract_if(.., |term| {
                let read = self.tables_of(term);
                !read.is_empty() && read.is_subset(&own)
            }));
        }
    }

    /// Merges a derived table into `block`. If it is grouped by the join key, the join is a semi-join.
    /// Otherwise its tables are joined directly, and the result shrinks by the same factor as its steps
    /// shrink it.
    fn merge_derived(&self, block: &mut Block, mut derived: Block) {
        if !block.tables.is_empty() && self.is_grouped_by_join_key(&derived, &block.conditions) {
            let own = derived.all_tables();
            derived
                .conditions
                .extend(block.conditions.extract_if(.., |term| !self.tables_of(term).is_disjoint(&own)));
            derived.steps.remove(0);
            block.nested.push(Nested { kind: JoinKind::Semi, block: derived });
        } else {
            block.reductions.push(derived.clone());
            block.absorb(derived);
        }
    }

    fn is_grouped_by_join_key(&self, derived: &Block, conditions: &[Expr]) -> bool {
        let [Step::Group { keys, has_rollup: false }, rest @ ..] = &derived.steps[..] else { return false };
        let own = derived.all_tables();
        let is_outside = |side: &Expr| {
            Some(self.tables_of(side)).is_some_and(|tables| !tables.is_empty() && tables.is_disjoint(&own))
        };
        let is_joined = |key: &Expr| {
            conditions.iter().any(|term| match term {
                Expr::Compare { op: CompareOp::Eq, left, right } => {
                    **left == *key && is_outside(right) || **right == *key && is_outside(left)
                }
                _ => false,
            })
        };
        !keys.is_empty()
            && keys.iter().all(|key| key.as_ref().is_some_and(is_joined))
            && rest.iter().all(|step| matches!(step, Step::Having(_)))
    }

    /// `a LEFT JOIN b ON .. LEFT JOIN c ON c.x = b.x` is `a LEFT JOIN (b LEFT JOIN c ON c.x = b.x) ON ..`.
    fn nest_chains(&self, block: &mut Block) {
        for at in (0..block.nested.len()).rev() {
            let Nested { kind, block: last } = &block.nested[at];
            let read = &last.conditions.iter().flat_map(|term| self.tables_of(term)).collect::<BTreeSet<_>>()
                - &last.all_tables();
            let is_home =
                |other: &Nested| other.kind == JoinKind::Left && read.is_subset(&other.block.all_tables());
            let can_move = *kind == JoinKind::Left && !read.is_empty();
            if let Some(home) = block.nested[..at].iter().position(is_home).filter(|_| can_move) {
                let moved = block.nested.remove(at);
                block.nested[home].block.nested.insert(0, moved);
            }
        }
    }

    fn simplified_join(&self, Nested { mut kind, mut block }: Nested) -> Nested {
        if let (JoinKind::Left, [], [only]) = (kind, &block.tables[..], &mut block.nested[..])
            && only.kind == JoinKind::Derived
            && self.is_grouped_by_join_key(&only.block, &block.conditions)
        {
            only.block.steps.remove(0);
            let mut derived = block.nested.remove(0).block;
            derived.absorb(block);
            (kind, block) = (JoinKind::LeftDistinct, derived);
        }
        Nested { kind, block: crate::with_stack(|| self.simplified(block)) }
    }
}

/// Splits an `AND` into its terms. A term that occurs in every branch of an `OR` is factored out, which finds
/// a join condition that each branch repeats.
fn conjuncts(expr: Expr) -> Vec<Expr> {
    match expr {
        Expr::And(terms) => terms.into_iter().flat_map(conjuncts).collect(),
        Expr::Or(branches) => {
            let mut branches: Vec<Vec<Expr>> = branches.into_iter().map(conjuncts).collect();
            let mut shared = branches[0].clone();
            shared.retain(|term| branches.iter().all(|branch| branch.contains(term)));
            branches.iter_mut().for_each(|branch| branch.retain(|term| !shared.contains(term)));
            // A branch with nothing left is true, and so is the whole OR.
            let rest: Option<Vec<Expr>> =
                branches.into_iter().map(|branch| branch.into_iter().reduce(Expr::and)).collect();
            shared.extend(rest.map(Expr::Or));
            shared
        }
        other => vec![other],
    }
}
