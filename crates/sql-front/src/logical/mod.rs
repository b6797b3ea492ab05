//! A `SELECT` as tables, conditions and joins: all that decides how many rows it returns.
//!
//! This is the input of the `estimator` crate, and no part of the stable interface.

mod bind;
mod conditions;
mod from;
mod names;
mod simplify;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use datum::{Column, Expr, TableSchema};
use jiff::tz::TimeZone;

use crate::error::{Result, SqlError};
pub use crate::tree::SetOperator;
use crate::{grammar, token, zone};

/// A query whose names are bound. In its expressions, a column's offset is a position in `columns`.
#[derive(Clone, Debug)]
pub struct LogicalQuery {
    /// Each mention of a table, in the order of the text.
    pub tables: Vec<TableRef>,
    /// The columns that its expressions read.
    pub columns: Vec<ColumnRef>,
    /// The same columns with their types, named `alias.column`, for binding and printing expressions.
    pub schema: TableSchema,
    /// The outermost `SELECT`.
    pub root: Block,
    /// What was left out.
    pub notes: Vec<String>,
}

/// One mention of a table.
#[derive(Clone, Debug)]
pub struct TableRef {
    /// The position of its schema among those given.
    pub schema: usize,
    /// Its alias, or else its name.
    pub label: String,
}

/// A column of one mention of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnRef {
    /// A position in [`LogicalQuery::tables`].
    pub table: usize,
    /// The column's offset in that table.
    pub offset: usize,
}

/// The inner join of some tables, with the blocks that are joined to it in other ways.
#[derive(Clone, Debug, Default)]
pub struct Block {
    /// Positions in [`LogicalQuery::tables`].
    pub tables: Vec<usize>,
    /// What each row must satisfy. In a nested block, they may read the columns of the blocks around it.
    pub conditions: Vec<Expr>,
    /// The conditions that cannot be evaluated.
    pub unknowns: Vec<Unknown>,
    /// Outer joins and subqueries.
    pub nested: Vec<Nested>,
    /// Derived tables that group or limit their rows. Their tables and conditions are merged into this block,
    /// whose row count then shrinks by the same factor as theirs.
    pub reductions: Vec<Block>,
    /// Set operations, each of which multiplies the rows. The first branch has no meaningful operator.
    pub sets: Vec<Vec<(SetOperator, Block)>>,
    /// What is done to the joined rows, in order.
    pub steps: Vec<Step>,
}

/// A block, and how it is joined to the one around it.
#[derive(Clone, Debug)]
pub struct Nested {
    /// The kind of join.
    pub kind: JoinKind,
    /// The inner side, whose conditions include those of the join.
    pub block: Block,
}

/// How a nested block is joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum JoinKind {
    /// A derived table with steps. None remains in a finished query.
    Derived,
    /// A row without a match is kept.
    Left,
    /// The same, where the inner side is grouped by the join key and so has at most one match.
    LeftDistinct,
    /// `IN` and `EXISTS`.
    Semi,
    /// `NOT EXISTS`.
    Anti,
    /// `NOT IN`, which one NULL on the inner side makes false. Its first condition is the comparison.
    NotIn,
}

/// An operation on the rows of a block.
#[derive(Clone, Debug)]
pub enum Step {
    /// `GROUP BY` or `DISTINCT`. Without keys, it is an aggregate of all rows.
    Group {
        /// A key that cannot be evaluated is `None`.
        keys: Vec<Option<Expr>>,
        /// `WITH ROLLUP`.
        has_rollup: bool,
    },
    /// A condition on the groups.
    Having(Unknown),
    /// `LIMIT`.
    Limit {
        /// The rows that are skipped.
        offset: u64,
        /// The most rows that are kept.
        count: u64,
    },
}

/// A condition that cannot be evaluated.
#[derive(Clone, Debug)]
pub struct Unknown {
    /// Its text.
    pub text: String,
    /// Why it cannot be evaluated.
    pub reason: String,
    /// What is known of it.
    pub form: UnknownForm,
    /// Whether `NOT` applies to that form.
    pub is_negated: bool,
    /// The tables that it reads.
    pub tables: BTreeSet<usize>,
    /// What it asks of a group's rows, where a column's counts can answer that.
    pub group_size: Option<GroupSize>,
}

/// A `HAVING` that compares `COUNT(*)` with a number, after a whole table is grouped by one column.
#[derive(Clone, Debug)]
pub struct GroupSize {
    /// The position in [`LogicalQuery::columns`] of the group key.
    pub column: usize,
    /// The sizes that pass.
    pub sizes: RangeInclusive<u64>,
}

/// The outline of a condition that cannot be evaluated.
#[derive(Clone, Copy, Debug)]
pub enum UnknownForm {
    /// Something equals one of some values.
    Equal {
        /// The position in [`LogicalQuery::columns`], if it is a column.
        column: Option<usize>,
        /// How many values there are.
        values: usize,
    },
    /// An inequality.
    Bound,
    /// `BETWEEN`.
    Range,
    /// Anything else.
    Other,
}

impl LogicalQuery {
    /// Parses one `SELECT` of a session in `zone`, or else in UTC, and binds it to `schemas`.
    pub fn parse(sql: &str, schemas: &[&TableSchema], zone: Option<&TimeZone>) -> Result<Self> {
        let tokens = token::tokenize(sql)?;
        let parsed = grammar::parse(&tokens)?;
        if parsed.is_write {
            return Err(parsed.start.error("only a SELECT can be estimated"));
        }
        let (mut root, bind::Binder { tables, columns, notes, .. }) = bind::statement(&parsed, schemas)?;
        let schema = joint_schema(&tables, &columns, schemas).map_err(|error| parsed.start.error(error))?;
        let mut to_utc = |expr: &mut Expr| {
            *expr =
                zone::to_utc(std::mem::replace(expr, Expr::NULL), &schema, zone.unwrap_or(&TimeZone::UTC))?;
            expr.bind(&schema).map(drop).map_err(|error| parsed.start.error(error))
        };
        root.each_expression(&mut to_utc)?;
        let mut query = Self { tables, columns, schema, root: Block::default(), notes };
        query.root = query.simplified(root);
        Ok(query)
    }

    /// The tables that `expr` reads.
    pub fn tables_of(&self, expr: &Expr) -> BTreeSet<usize> {
        expr.columns().into_iter().map(|column| self.columns[column].table).collect()
    }

    /// `expr`, which reads one table, with that table's own column offsets.
    pub fn local(&self, expr: &Expr) -> Expr {
        renumbered(expr, &|column| self.columns[column].offset)
    }
}

/// `expr` with other column offsets.
pub fn renumbered(expr: &Expr, offset: &dyn Fn(usize) -> usize) -> Expr {
    let mut copy = expr.clone();
    let mut pending = vec![&mut copy];
    while let Some(node) = pending.pop() {
        match node {
            Expr::Column(column) => *column = offset(*column),
            other => pending.extend(zone::operands(other)),
        }
    }
    copy
}

impl Block {
    /// Its tables and those of the blocks that are joined to it.
    pub fn all_tables(&self) -> BTreeSet<usize> {
        let nested = self.nested.iter().flat_map(|nested| nested.block.all_tables());
        self.tables.iter().copied().chain(nested).collect()
    }

    /// Makes `other`, which has no steps, a part of this inner join.
    fn absorb(&mut self, other: Self) {
        self.tables.extend(other.tables);
        self.conditions.extend(other.conditions);
        self.unknowns.extend(other.unknowns);
        self.nested.extend(other.nested);
        self.reductions.extend(other.reductions);
        self.sets.extend(other.sets);
    }

    fn each_expression(&mut self, visit: &mut dyn FnMut(&mut Expr) -> Result<()>) -> Result<()> {
        self.conditions.iter_mut().try_for_each(&mut *visit)?;
        for step in &mut self.steps {
            if let Step::Group { keys, .. } = step {
                keys.iter_mut().flatten().try_for_each(&mut *visit)?;
            }
        }
        let branches = self.sets.iter_mut().flatten().map(|(_, block)| block);
        self.nested
            .iter_mut()
            .map(|nested| &mut nested.block)
            .chain(branches)
            .try_for_each(|block| block.each_expression(visit))
    }
}

fn joint_schema(
    tables: &[TableRef],
    columns: &[ColumnRef],
    schemas: &[&TableSchema],
) -> datum::Result<TableSchema> {
    let mut names = BTreeSet::new();
    let mut column = |&ColumnRef { table, offset }: &ColumnRef| {
        let original = &schemas[tables[table].schema].columns()[offset];
        let mut name = format!("{}.{}", tables[table].label, original.name());
        // A subquery may use an alias again.
        while !names.insert(name.to_lowercase()) {
            name.push('\'');
        }
        Column::new(name, original.sql_type().clone())
    };
    // A schema needs a column even where the query reads none.
    let spare = Column::new("_", datum::SqlType::BIGINT);
    TableSchema::new("query", columns.iter().map(&mut column).chain([spare]).collect())
}

fn reason_of(error: SqlError) -> String {
    match error {
        SqlError::Invalid { reason, .. } => reason,
        other => other.to_string(),
    }
}
