//! Expressions and predicates over a table's columns, which they name by offset.
//!
//! A tree holds no types. It gets them when it is bound to a schema.

mod build;
mod function;
mod sql;

use std::collections::BTreeSet;

pub use function::{Function, IntervalUnit};
pub(crate) use sql::{CastTarget, Name, Text, write_list, write_literal};

use crate::{Collation, SqlType, Value};

/// An expression with MySQL's semantics. A predicate is an expression whose value is 1, 0 or NULL.
///
/// Negated forms such as `NOT IN` and `IS NOT NULL` are [`Expr::Not`] of the plain form.
///
/// ```
/// use datum::Expr;
///
/// let cheap = (Expr::column(0) * Expr::literal(2)).lt(Expr::literal(100));
/// let predicate = cheap.and(!Expr::column(2).like(Expr::literal("test%")));
/// assert_eq!(predicate.columns(), [0, 2]);
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Expr {
    /// The column at this offset.
    Column(usize),
    /// A constant.
    Literal(Value),
    /// `0x4142`: bytes, except that arithmetic and comparison with a number read it as a number.
    Hex(Vec<u8>),
    /// `left op right`.
    Compare {
        /// The relation.
        op: CompareOp,
        /// The first operand.
        left: Box<Expr>,
        /// The second operand.
        right: Box<Expr>,
    },
    /// `expr BETWEEN low AND high`.
    Between {
        /// What is tested.
        expr: Box<Expr>,
        /// The inclusive lower bound.
        low: Box<Expr>,
        /// The inclusive upper bound.
        high: Box<Expr>,
    },
    /// `expr IN (list)`.
    In {
        /// What is tested.
        expr: Box<Expr>,
        /// The candidates.
        list: Vec<Expr>,
    },
    /// `expr IS NULL`, `IS TRUE` or `IS FALSE`, which are never NULL themselves.
    Is {
        /// What is tested.
        expr: Box<Expr>,
        /// What it must be.
        test: IsTest,
    },
    /// `expr LIKE pattern ESCAPE escape`.
    Like {
        /// What is tested.
        expr: Box<Expr>,
        /// The pattern, in which `%` and `_` are wildcards.
        pattern: Box<Expr>,
        /// The character that makes the next one literal, if any. SQL's default is a backslash.
        escape: Option<char>,
    },
    /// All of these. A list, so that a long chain is not a deep tree.
    And(Vec<Expr>),
    /// Any of these.
    Or(Vec<Expr>),
    /// Exactly one of the two.
    Xor(Box<Expr>, Box<Expr>),
    /// `NOT expr`.
    Not(Box<Expr>),
    /// `left op right`.
    Arithmetic {
        /// The operation.
        op: ArithmeticOp,
        /// The first operand.
        left: Box<Expr>,
        /// The second operand.
        right: Box<Expr>,
    },
    /// `-expr`.
    Negate(Box<Expr>),
    /// `CASE operand WHEN .. THEN .. ELSE otherwise END`.
    Case {
        /// What each `WHEN` is compared with. Without it, each `WHEN` is a condition.
        operand: Option<Box<Expr>>,
        /// The `WHEN` and `THEN` pairs.
        branches: Vec<(Expr, Expr)>,
        /// The value when no branch applies; NULL if absent.
        otherwise: Option<Box<Expr>>,
    },
    /// `CAST(expr AS to)`. `SIGNED` is [`SqlType::BIGINT`], `CHAR(n)` a `VARCHAR(n)`, `CHAR` a `LONGTEXT`.
    Cast {
        /// What is converted.
        expr: Box<Expr>,
        /// The type of the result.
        to: SqlType,
    },
    /// `expr COLLATE collation`.
    Collate {
        /// A string.
        expr: Box<Expr>,
        /// The collation, which overrides that of any column it meets.
        collation: Collation,
    },
    /// `date + INTERVAL amount unit`, or `date - INTERVAL amount unit`.
    DateAdd {
        /// The date or time to move.
        date: Box<Expr>,
        /// How many units.
        amount: Box<Expr>,
        /// The unit.
        unit: IntervalUnit,
        /// Whether it moves backwards.
        subtract: bool,
    },
    /// A function call. `->` is [`Function::JsonExtract`], and `->>` is [`Function::JsonUnquote`] of that.
    Call {
        /// The function.
        function: Function,
        /// Its arguments.
        args: Vec<Expr>,
    },
}

/// A comparison operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CompareOp {
    /// `=`.
    Eq,
    /// `<>`.
    Ne,
    /// `<`.
    Lt,
    /// `<=`.
    Le,
    /// `>`.
    Gt,
    /// `>=`.
    Ge,
    /// `<=>`: equality under which NULL equals NULL and differs from all else.
    NullSafeEq,
}

/// The right-hand side of `IS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IsTest {
    /// `NULL` or `UNKNOWN`.
    Null,
    /// Neither zero nor NULL.
    True,
    /// Zero.
    False,
}

/// An operator on two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ArithmeticOp {
    /// `+`.
    Add,
    /// `-`.
    Subtract,
    /// `*`.
    Multiply,
    /// `/`.
    Divide,
    /// `DIV`.
    IntegerDivide,
    /// `%`.
    Modulo,
    /// `&`.
    BitAnd,
    /// `|`.
    BitOr,
    /// `^`.
    BitXor,
    /// `<<`.
    ShiftLeft,
    /// `>>`.
    ShiftRight,
}

impl CompareOp {
    /// The operator that says the same with its operands swapped.
    pub fn flipped(self) -> Self {
        match self {
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
            symmetric => symmetric,
        }
    }

    /// Whether two non-NULL operands in this order satisfy the operator.
    pub fn accepts(self, order: std::cmp::Ordering) -> bool {
        match self {
            Self::Eq | Self::NullSafeEq => order.is_eq(),
            Self::Ne => order.is_ne(),
            Self::Lt => order.is_lt(),
            Self::Le => order.is_le(),
            Self::Gt => order.is_gt(),
            Self::Ge => order.is_ge(),
        }
    }
}

impl Expr {
    /// The deepest tree that is accepted. Printing and evaluation recurse, and this many levels
    /// fit a 2 MiB thread stack with room to spare. Lists of any length count as one level.
    pub const MAX_DEPTH: usize = 128;

    /// The direct operands, left to right.
    pub fn children(&self) -> Vec<&Self> {
        match self {
            Self::Column(_) | Self::Literal(_) | Self::Hex(_) => Vec::new(),
            Self::Is { expr, .. }
            | Self::Not(expr)
            | Self::Negate(expr)
            | Self::Cast { expr, .. }
            | Self::Collate { expr, .. } => vec![expr],
            Self::Compare { left, right, .. }
            | Self::Arithmetic { left, right, .. }
            | Self::Xor(left, right)
            | Self::Like { expr: left, pattern: right, .. }
            | Self::DateAdd { date: left, amount: right, .. } => vec![left, right],
            Self::Between { expr, low, high } => vec![expr, low, high],
            Self::In { expr, list } => std::iter::once(&**expr).chain(list).collect(),
            Self::And(args) | Self::Or(args) | Self::Call { args, .. } => args.iter().collect(),
            Self::Case { operand, branches, otherwise } => {
                let branches = branches.iter().flat_map(|(when, then)| [when, then]);
                operand.as_deref().into_iter().chain(branches).chain(otherwise.as_deref()).collect()
            }
        }
    }

    /// The offsets of the columns that it reads, ascending and without repeats.
    pub fn columns(&self) -> Vec<usize> {
        let offsets = self.nodes().filter_map(|(node, _)| match node {
            Self::Column(offset) => Some(*offset),
            _ => None,
        });
        offsets.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The number of levels in the tree; 1 for a column or a constant.
    pub fn depth(&self) -> usize {
        self.nodes().map(|(_, level)| level).max().unwrap_or(1)
    }

    /// Every node with its level. It does not recurse, since it is what checks the depth.
    fn nodes(&self) -> impl Iterator<Item = (&Self, usize)> {
        let mut pending = vec![(self, 1)];
        std::iter::from_fn(move || {
            let (node, level) = pending.pop()?;
            pending.extend(node.children().into_iter().map(|child| (child, level + 1)));
            Some((node, level))
        })
    }
}
