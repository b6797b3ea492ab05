//! The syntax trees of queries and expressions, with names that are not yet bound.

use datum::{CompareOp, Function, IsTest};

use crate::cursor::Cursor;
use crate::token::{Kind, Token};

/// One or more `SELECT`s under set operators. `UPDATE` and `DELETE` are held as the `SELECT` of their rows.
#[derive(Default)]
pub(crate) struct Compound<'a> {
    pub ctes: Vec<Cte<'a>>,
    pub branches: Vec<Branch<'a>>,
    /// The operator before each branch but the first.
    pub operators: Vec<SetOperator>,
    /// Each key, and whether it descends.
    pub order: Vec<(Node<'a>, bool)>,
    pub limit: Option<Limit>,
}

/// What joins two branches of a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperator {
    /// `UNION ALL`.
    UnionAll,
    /// `UNION`.
    Union,
    /// `EXCEPT`.
    Except,
    /// `INTERSECT`.
    Intersect,
}

#[derive(Clone, Copy)]
pub(crate) enum Limit {
    Rows { offset: u64, count: u64 },
    Unknown,
}

/// A common table expression or a view.
pub(crate) struct Cte<'a> {
    pub name: &'a str,
    pub columns: Vec<&'a str>,
    pub query: Compound<'a>,
    pub is_recursive: bool,
    pub is_view: bool,
}

pub(crate) enum Branch<'a> {
    Select(Box<Select<'a>>),
    Nested(Compound<'a>),
}

#[derive(Default)]
pub(crate) struct Select<'a> {
    pub is_distinct: bool,
    pub items: Vec<Item<'a>>,
    pub from: Vec<Chain<'a>>,
    pub filter: Option<Node<'a>>,
    pub group: Vec<Node<'a>>,
    pub has_rollup: bool,
    pub having: Option<Node<'a>>,
}

pub(crate) enum Item<'a> {
    /// `*` or `table.*`.
    Star(Option<&'a str>),
    Value(Node<'a>, Option<&'a str>),
}

/// Tables joined from left to right.
pub(crate) struct Chain<'a> {
    pub first: Factor<'a>,
    pub joins: Vec<Join<'a>>,
}

pub(crate) enum Factor<'a> {
    Table {
        database: Option<&'a str>,
        name: &'a str,
        alias: Option<&'a str>,
        /// Whether a `PARTITION` clause restricts it.
        is_partial: bool,
    },
    Derived {
        query: Compound<'a>,
        alias: Option<&'a str>,
        columns: Vec<&'a str>,
        is_lateral: bool,
    },
    /// A table function, whose columns are not followed.
    Function {
        alias: Option<&'a str>,
    },
    Nested(Vec<Chain<'a>>),
}

pub(crate) struct Join<'a> {
    pub side: Side,
    pub factor: Factor<'a>,
    pub constraint: Constraint<'a>,
}

/// Which side of a join keeps its unmatched rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Neither,
    Left,
    Right,
}

pub(crate) enum Constraint<'a> {
    None,
    On(Node<'a>),
    Using(Vec<&'a str>),
    Natural,
}

/// An expression, with the tokens that spell it.
pub(crate) struct Node<'a> {
    pub tokens: &'a [Token],
    /// The place of its first token.
    pub start: Cursor<'a>,
    /// The levels of the tree from here down, those in subqueries included.
    pub height: usize,
    pub form: Form<'a>,
}

pub(crate) enum Form<'a> {
    Column {
        database: Option<&'a str>,
        table: Option<&'a str>,
        name: &'a str,
    },
    /// A constant, a placeholder or a variable.
    Value,
    And(Vec<Node<'a>>),
    Or(Vec<Node<'a>>),
    Not(Box<Node<'a>>),
    /// The first operand is what is tested.
    Test(Test, Vec<Node<'a>>),
    /// `(a, b)`.
    Row(Vec<Node<'a>>),
    /// `(a)`.
    Parenthesized(Box<Node<'a>>),
    Subquery(Role, Box<Compound<'a>>),
    Aggregate(Vec<Node<'a>>),
    Window(Vec<Node<'a>>),
    /// Any other function or operator.
    Other(Operation<'a>, Vec<Node<'a>>),
}

/// What is done to the operands of a [`Form::Other`].
pub(crate) enum Operation<'a> {
    /// The operators between the operands, which all bind alike. A long sum is not a deep tree.
    Series(Vec<&'a Token>),
    /// `-`, `+` or `BINARY`.
    Prefix(&'a Token),
    Is(IsTest),
    /// The place of the collation's name.
    Collate(Cursor<'a>),
    /// The place of the `->` or `->>`.
    JsonPath(Cursor<'a>),
    /// The operands are what is compared, then each `WHEN` and `THEN`, then the `ELSE`.
    Case {
        has_operand: bool,
    },
    /// The place of the unit.
    Interval(Cursor<'a>),
    /// The place of the `AS`, `USING` or comma that comes before the type.
    Cast(Cursor<'a>),
    /// A function, by name.
    Call(&'a Token),
    /// A function with a syntax of its own.
    Function(Function),
    /// Something that cannot be evaluated, and the word that shows it.
    Unsupported(&'a Token),
}

/// Negated forms other than `<>` are [`Form::Not`] of the plain one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Test {
    Equal,
    In,
    NullSafeEqual,
    NotEqual,
    Order(CompareOp),
    Between,
    /// A third operand is the escape character.
    Like,
    Null,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Scalar,
    Exists,
    /// After `IN`, `ANY` or `ALL`.
    Set,
}

impl<'a> Node<'a> {
    /// The node without the parentheses around it.
    pub(crate) fn bare(&self) -> &Self {
        match &self.form {
            Form::Parenthesized(inner) => inner.bare(),
            _ => self,
        }
    }

    /// The operands, left to right. A subquery has none.
    pub(crate) fn children(&self) -> &[Self] {
        match &self.form {
            Form::Column { .. } | Form::Value | Form::Subquery(..) => &[],
            Form::Not(inner) | Form::Parenthesized(inner) => std::slice::from_ref(inner),
            Form::And(nodes)
            | Form::Or(nodes)
            | Form::Test(_, nodes)
            | Form::Row(nodes)
            | Form::Aggregate(nodes)
            | Form::Window(nodes)
            | Form::Other(_, nodes) => nodes,
        }
    }

    /// The node and all below it, in the order of the text, without entering subqueries.
    pub(crate) fn descendants(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            pending.extend(node.children().iter().rev());
            Some(node)
        })
    }

    /// The terms that `AND` joins, at any depth of parentheses.
    pub(crate) fn conjuncts(&self) -> Vec<&Self> {
        match &self.bare().form {
            Form::And(terms) => terms.iter().flat_map(Self::conjuncts).collect(),
            _ => vec![self.bare()],
        }
    }

    /// The number of an `ORDER BY 2` or a `GROUP BY 2`.
    pub(crate) fn ordinal(&self) -> Option<usize> {
        match self.tokens {
            [token] if token.kind == Kind::Number => token.text.parse().ok(),
            _ => None,
        }
    }
}
