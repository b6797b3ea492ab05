//! From the syntax tree of an expression to an [`Expr`] that can be evaluated.

mod operation;

use datum::{CompareOp, Expr, Function, Value, same_name};

use crate::cursor::Cursor;
use crate::error::{Result, SqlError};
use crate::scope::Scope;
use crate::token::Kind;
use crate::tree::{Form, Node, Test};
use crate::{grammar, literal};

/// A comparison of rows repeats their members when it is expanded. This limits the growth when such
/// comparisons nest.
const NODES_PER_TOKEN: usize = 64;

/// Parses one expression, and stops at the first token that cannot continue it.
pub(crate) fn parse(cursor: &mut Cursor<'_>, scope: &Scope<'_>) -> Result<Expr> {
    let mut column = |node: &Node<'_>| {
        let name = match node.tokens {
            [.., table, _, _] if !same_name(&table.text, scope.table) => {
                return Err(table.error(format!("the table is {:?}, not {:?}", scope.table, table.text)));
            }
            tokens => &tokens[tokens.len() - 1],
        };
        scope.resolve(name).map(Expr::column)
    };
    let node = grammar::parse_expression(cursor)?;
    Lowering { ansi_quotes: scope.ansi_quotes, is_in_query: false, ..Lowering::new(&node, &mut column) }
        .whole(&node)
}

/// Converts a node of a query to an expression. `column` gives the expression for each column name.
pub(crate) fn lower(node: &Node<'_>, column: &mut dyn FnMut(&Node<'_>) -> Result<Expr>) -> Result<Expr> {
    Lowering::new(node, column).whole(node)
}

struct Lowering<'c> {
    column: &'c mut dyn FnMut(&Node<'_>) -> Result<Expr>,
    /// Whether double quotes hold names.
    ansi_quotes: bool,
    is_in_query: bool,
    nodes_left: usize,
}

impl<'c> Lowering<'c> {
    fn new(root: &Node<'_>, column: &'c mut dyn FnMut(&Node<'_>) -> Result<Expr>) -> Self {
        Self {
            column,
            ansi_quotes: false,
            is_in_query: true,
            nodes_left: NODES_PER_TOKEN * root.tokens.len(),
        }
    }

    fn whole(&mut self, node: &Node<'_>) -> Result<Expr> {
        within_depth(self.lower(node)?, node)
    }

    fn lower(&mut self, node: &Node<'_>) -> Result<Expr> {
        let first = node.start.peek();
        self.nodes_left =
            self.nodes_left.checked_sub(1).ok_or_else(|| first.error("row values expand too far"))?;
        crate::with_stack(|| match &node.form {
            Form::Column { .. } => (self.column)(node),
            Form::Value => self.value(node),
            Form::And(terms) => Ok(all(self.each(terms)?)),
            Form::Or(terms) => Ok(any(self.each(terms)?)),
            Form::Not(inner) => Ok(!self.lower(inner)?),
            Form::Parenthesized(inner) => self.lower(inner),
            Form::Test(test, operands) => self.test(*test, operands),
            Form::Other(operation, operands) => self.operation(node, operation, operands),
            Form::Row(_) => Err(first.error("a row value can only be compared with another")),
            Form::Subquery(..) => Err(first.error("subqueries are not supported here")),
            Form::Aggregate(_) | Form::Window(_) => {
                Err(first.error(format!("the function {}() is not supported", first.text.to_uppercase())))
            }
        })
    }

    fn each(&mut self, nodes: &[Node<'_>]) -> Result<Vec<Expr>> {
        nodes.iter().map(|node| self.lower(node)).collect()
    }

    fn value(&mut self, node: &Node<'_>) -> Result<Expr> {
        let first = node.start.peek();
        if self.ansi_quotes && first.kind == Kind::DoubleQuoted {
            return (self.column)(node);
        }
        match literal::parse(&mut { node.start })? {
            Some(constant) => Ok(constant),
            None if !self.is_in_query && (first.is("DEFAULT") || first.text.starts_with('@')) => {
                (self.column)(node)
            }
            None if first.kind == Kind::Word && node.tokens.len() == 1 && !first.text.starts_with('@') => {
                // CURRENT_DATE and its kin are calls without parentheses.
                Ok(Expr::call(Function::from_name(&first.text).map_err(|error| first.error(error))?, []))
            }
            None => Err(first.error(format!("the value of {:?} is not known", first.text))),
        }
    }

    fn test(&mut self, test: Test, operands: &[Node<'_>]) -> Result<Expr> {
        let (left, others) = (&operands[0], &operands[1..]);
        match test {
            Test::Equal => self.compare(left, CompareOp::Eq, &others[0]),
            Test::NullSafeEqual => self.compare(left, CompareOp::NullSafeEq, &others[0]),
            Test::NotEqual => self.compare(left, CompareOp::Ne, &others[0]),
            Test::Order(op) => self.compare(left, op, &others[0]),
            Test::In if matches!(left.bare().form, Form::Row(_)) => others
                .iter()
                .map(|row| self.compare(left, CompareOp::Eq, row))
                .collect::<Result<_>>()
                .map(any),
            Test::In => Ok(self.lower(left)?.in_list(self.each(others)?)),
            Test::Between => Ok(self.lower(left)?.between(self.lower(&others[0])?, self.lower(&others[1])?)),
            Test::Null => Ok(self.lower(left)?.is_null()),
            Test::Like => self.like(left, &others[0], others.get(1)),
        }
    }

    /// Rows are equal if all their members are, and are ordered by the first members that differ.
    fn compare(&mut self, left: &Node<'_>, op: CompareOp, right: &Node<'_>) -> Result<Expr> {
        let (Form::Row(lefts), Form::Row(rights)) = (&left.bare().form, &right.bare().form) else {
            return Ok(self.lower(left)?.compare(op, self.lower(right)?));
        };
        if lefts.len() != rights.len() {
            let reason = format!("a row of {} values is compared with one of {}", lefts.len(), rights.len());
            return Err(right.start.peek().error(reason));
        }
        let mut compare = |at: usize, op| crate::with_stack(|| self.compare(&lefts[at], op, &rights[at]));
        let strict = match op {
            CompareOp::Lt | CompareOp::Le => CompareOp::Lt,
            CompareOp::Gt | CompareOp::Ge => CompareOp::Gt,
            _ => {
                let members = (0..lefts.len()).map(|at| compare(at, op)).collect::<Result<_>>()?;
                return Ok(if op == CompareOp::Ne { any(members) } else { all(members) });
            }
        };
        let last = lefts.len() - 1;
        (0..last).rev().try_fold(compare(last, op)?, |rest, at| {
            within_depth(compare(at, strict)?.or(compare(at, CompareOp::Eq)?.and(rest)), left)
        })
    }

    fn like(&mut self, text: &Node<'_>, pattern: &Node<'_>, escape: Option<&Node<'_>>) -> Result<Expr> {
        if let Some(word) = pattern.start.since(text.start).last().filter(|word| word.is("ILIKE")) {
            return Err(word.error("ILIKE is not supported"));
        }
        let (text, pattern) = (self.lower(text)?, self.lower(pattern)?);
        let Some(escape) = escape else { return Ok(text.like(pattern)) };
        match literal::parse(&mut { escape.start })? {
            Some(Expr::Literal(Value::Bytes(bytes)))
                if String::from_utf8_lossy(&bytes).chars().count() <= 1 =>
            {
                Ok(text.like_escape(pattern, String::from_utf8_lossy(&bytes).chars().next()))
            }
            _ => Err(escape.start.peek().error("ESCAPE takes a single character")),
        }
    }
}

fn all(terms: Vec<Expr>) -> Expr {
    terms.into_iter().reduce(Expr::and).unwrap_or(Expr::literal(1))
}

fn any(terms: Vec<Expr>) -> Expr {
    terms.into_iter().reduce(Expr::or).unwrap_or(Expr::literal(0))
}

fn within_depth(expr: Expr, node: &Node<'_>) -> Result<Expr> {
    if expr.depth() > Expr::MAX_DEPTH { Err(too_deep(node)) } else { Ok(expr) }
}

fn too_deep(node: &Node<'_>) -> SqlError {
    node.start.peek().error(format!("the expression is nested more than {} levels deep", Expr::MAX_DEPTH))
}
