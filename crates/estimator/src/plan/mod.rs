//! Reduces a predicate to what can be estimated: ranges of one column, and expressions, under AND and NOT.

mod describe;
mod literal;
mod monotonic;
mod reduce;

use datum::{BoundExpr, Expr, TableSchema};

pub(crate) use self::literal::{exact_like, key_of};
use self::reduce::Reducer;
use crate::error::Result;
use crate::ranges::Ranges;
use crate::selectivity::{self, Mapping, NOT, Truth};

/// A reduced predicate. `a OR b` is `NOT (NOT a AND NOT b)`.
#[derive(Clone, Debug)]
pub(crate) enum Plan<'e> {
    Constant(Truth),
    Column(Condition),
    /// A condition that is not a set of ranges.
    Expression(&'e Expr, Box<BoundExpr>),
    /// At least two terms, with at most one [`Plan::Column`] for each column.
    And(Vec<Self>),
    Map(Box<Self>, Mapping),
}

/// True for a column's values within `ranges`, and false for its other values.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub column: usize,
    pub ranges: Ranges,
    pub on_null: Truth,
}

impl Condition {
    /// Its keys, if it names single values and their keys spell them. Those of a case-insensitive text do not.
    pub(crate) fn values(&self, schema: &TableSchema) -> Option<Vec<&[u8]>> {
        let collation = schema.columns()[self.column].sql_type().collation();
        let is_spelt = collation.is_none_or(|collation| collation.is_byte_order());
        self.ranges.as_points().filter(|_| is_spelt && self.on_null != Some(true))
    }
}

/// What a predicate asks of statistics, for deciding whether a sample is worth drawing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shape {
    /// The offsets of the columns that it reads, ascending.
    pub columns: Vec<usize>,
    /// Whether some part is not a range of a bare column: arithmetic, a function, a `LIKE` that is
    /// more than a prefix, or a comparison of two columns.
    pub has_expressions: bool,
}

impl Shape {
    /// The shape of `predicate`, which must fit `schema`.
    pub fn of(predicate: &Expr, schema: &TableSchema) -> Result<Self> {
        let has_expressions =
            Reducer { schema, inverts_functions: false }.reduce(predicate, 1)?.has_expressions();
        Ok(Self { columns: predicate.columns(), has_expressions })
    }

    /// Whether it reads several columns, which may be correlated.
    pub fn has_several_columns(&self) -> bool {
        self.columns.len() > 1
    }
}

impl<'e> Plan<'e> {
    pub(crate) fn new(predicate: &'e Expr, schema: &TableSchema) -> Result<Self> {
        Reducer { schema, inverts_functions: true }.reduce(predicate, 1)
    }

    /// The plan that remains where each condition on `column` has the truth that `test` gives.
    pub(crate) fn given(&self, column: usize, test: &impl Fn(&Condition) -> Truth) -> Self {
        match self {
            Self::Column(condition) if condition.column == column => Self::Constant(test(condition)),
            Self::And(terms) => Self::all(terms.iter().map(|term| term.given(column, test)).collect()),
            Self::Map(inner, mapping) => inner.given(column, test).map(*mapping),
            other => other.clone(),
        }
    }

    /// Appends each condition on a single column.
    pub(crate) fn conditions<'p>(&'p self, out: &mut Vec<&'p Condition>) {
        match self {
            Self::Constant(_) | Self::Expression(..) => {}
            Self::Column(condition) => out.push(condition),
            Self::And(terms) => terms.iter().for_each(|term| term.conditions(out)),
            Self::Map(inner, _) => inner.conditions(out),
        }
    }

    /// Equal for predicates that reduce to the same ranges and expressions, in whatever order.
    pub(crate) fn signature(&self) -> String {
        match self {
            Self::Constant(truth) => format!("{truth:?}"),
            Self::Column(condition) => format!("{condition:?}"),
            Self::Expression(expr, _) => format!("{expr:?}"),
            Self::And(terms) => {
                let mut terms: Vec<String> = terms.iter().map(Self::signature).collect();
                terms.sort_unstable();
                format!("({})", terms.join(" and "))
            }
            Self::Map(inner, mapping) => format!("{mapping:?} of {}", inner.signature()),
        }
    }

    pub(crate) fn has_expressions(&self) -> bool {
        match self {
            Self::Constant(_) | Self::Column(_) => false,
            Self::Expression(..) => true,
            Self::And(terms) => terms.iter().any(Self::has_expressions),
            Self::Map(inner, _) => inner.has_expressions(),
        }
    }

    /// Appends the column of each condition, with repeats.
    pub(crate) fn columns(&self, out: &mut Vec<usize>) {
        match self {
            Self::Constant(_) => {}
            Self::Column(condition) => out.push(condition.column),
            Self::Expression(_, bound) => out.extend(bound.columns()),
            Self::And(terms) => terms.iter().for_each(|term| term.columns(out)),
            Self::Map(inner, _) => inner.columns(out),
        }
    }

    pub(crate) fn negated(self) -> Self {
        self.map(NOT)
    }

    pub(crate) fn map(self, mapping: Mapping) -> Self {
        let apply = |truth| mapping.get(truth);
        match (self, mapping) {
            (plan, selectivity::IDENTITY) => plan,
            (Self::Constant(truth), _) => Self::Constant(apply(truth)),
            (
                Self::Column(Condition { column, ranges, on_null }),
                Mapping { matching: Some(inside), failing: Some(outside), .. },
            ) => {
                let ranges = match (inside, outside) {
                    (true, false) => ranges,
                    (false, true) => ranges.complement(),
                    (same, _) => Ranges::everything(same),
                };
                Self::Column(Condition { column, ranges, on_null: apply(on_null) })
            }
            (Self::Map(inner, first), _) => inner.map(first.map(apply)),
            (plan, _) => Self::Map(plan.into(), mapping),
        }
    }

    pub(crate) fn all(terms: Vec<Self>) -> Self {
        let (mut columns, mut rest) = (Vec::<(usize, Vec<Ranges>, Truth)>::new(), Vec::new());
        let mut constant = Some(true);
        let mut add = |term| match term {
            Self::Constant(truth) => constant = selectivity::and(constant, truth),
            Self::Column(Condition { column, ranges, on_null }) => {
                match columns.iter_mut().find(|known| known.0 == column) {
                    Some((_, sets, truth)) => {
                        sets.push(ranges);
                        *truth = selectivity::and(*truth, on_null);
                    }
                    None => columns.push((column, vec![ranges], on_null)),
                }
            }
            other => rest.push(other),
        };
        for term in terms {
            match term {
                Self::And(inner) => inner.into_iter().for_each(&mut add),
                term => add(term),
            }
        }
        let merged = columns.into_iter().map(|(column, sets, on_null)| {
            Self::Column(Condition { column, ranges: Ranges::intersection(sets), on_null })
        });
        let mut terms: Vec<Self> = merged.chain(rest).collect();
        let plan = match terms.len() {
            0 => Self::Constant(Some(true)),
            1 => terms.swap_remove(0),
            _ => Self::And(terms),
        };
        match constant {
            Some(false) => Self::Constant(constant),
            _ => plan.map(Mapping::from_fn(|truth| selectivity::and(truth, constant))),
        }
    }

    fn any(terms: Vec<Self>) -> Self {
        Self::all(terms.into_iter().map(Self::negated).collect()).negated()
    }
}
