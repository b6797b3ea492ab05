//! Operators, by precedence climbing over MySQL's table of precedence.
//!
//! This is the only grammar of expressions. It takes any function, subqueries and placeholders, and
//! leaves it to [`crate::expr`] to refuse what cannot be evaluated.

use datum::{CompareOp, Function, IsTest};

use super::Parser;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::token::Kind;
use crate::tree::{Form, Node, Operation, Role, Test};

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    Any,
    Assignment,
    Or,
    Xor,
    And,
    Not,
    Comparison,
    /// `BETWEEN`, `IN`, `LIKE` and their kin.
    Predicate,
    BitOr,
    BitAnd,
    Shift,
    Sum,
    Product,
    BitXor,
    Prefix,
    /// `COLLATE`, `->` and `->>`.
    Suffix,
}

/// The tree may be this many levels higher for each level of parentheses, as `(a OR b AND c = d + ...)`
/// needs.
const HEIGHT_PER_DEPTH: usize = 5;

impl<'a> Parser<'a> {
    pub(super) fn expression(&mut self) -> Result<Node<'a>> {
        self.above(Level::Any)
    }

    /// An expression whose operators all bind more tightly than `floor`.
    pub(super) fn above(&mut self, floor: Level) -> Result<Node<'a>> {
        let start = self.cursor;
        let mut left = self.operand()?;
        while let Some(level) = next_level(&self.cursor).filter(|&level| level > floor) {
            let (form, is_negated) = match level {
                Level::Comparison => self.comparison(left)?,
                Level::Predicate => {
                    let is_negated = self.cursor.eat("NOT");
                    (self.predicate(left)?, is_negated)
                }
                Level::Suffix => (self.suffix(left), false),
                _ => (self.series(left, level)?, false),
            };
            left = self.node(start, form)?;
            if is_negated {
                left = self.node(start, Form::Not(left.into()))?;
            }
        }
        Ok(left)
    }

    /// All operators of one level, as one flat node.
    fn series(&mut self, first: Node<'a>, level: Level) -> Result<Form<'a>> {
        let (mut operators, mut operands) = (Vec::new(), vec![first]);
        while next_level(&self.cursor) == Some(level) {
            operators.push(self.cursor.advance());
            operands.push(self.above(level)?);
        }
        Ok(match level {
            Level::Or => Form::Or(operands),
            Level::And => Form::And(operands),
            _ => Form::Other(Operation::Series(operators), operands),
        })
    }

    /// The test, and whether it is negated.
    fn comparison(&mut self, left: Node<'a>) -> Result<(Form<'a>, bool)> {
        let test = match self.cursor.advance().text.as_str() {
            "=" => Test::Equal,
            "<=>" => Test::NullSafeEqual,
            "<>" => Test::NotEqual,
            "<" => Test::Order(CompareOp::Lt),
            "<=" => Test::Order(CompareOp::Le),
            ">" => Test::Order(CompareOp::Gt),
            ">=" => Test::Order(CompareOp::Ge),
            _ => return self.is_test(left),
        };
        if !(self.cursor.peek().is_any("ANY SOME ALL") && self.cursor.peek_at(1).is("(")) {
            return Ok((Form::Test(test, vec![left, self.above(Level::Comparison)?]), false));
        }
        let (test, is_negated) = match (test, self.cursor.advance().is("ALL")) {
            (Test::Equal, false) => (Test::In, false),
            (Test::NotEqual, true) => (Test::In, true),
            _ => (test, false),
        };
        Ok((Form::Test(test, vec![left, self.subquery(Role::Set)?]), is_negated))
    }

    /// What follows `IS`.
    fn is_test(&mut self, left: Node<'a>) -> Result<(Form<'a>, bool)> {
        let is_negated = self.cursor.eat("NOT");
        let form = if self.cursor.eat_any("NULL UNKNOWN") {
            Form::Test(Test::Null, vec![left])
        } else if self.cursor.eat("TRUE") {
            Form::Other(Operation::Is(IsTest::True), vec![left])
        } else if self.cursor.eat("FALSE") {
            Form::Other(Operation::Is(IsTest::False), vec![left])
        } else {
            return Err(self.cursor.unexpected("NULL, TRUE or FALSE"));
        };
        Ok((form, is_negated))
    }

    fn predicate(&mut self, left: Node<'a>) -> Result<Form<'a>> {
        let (operator, mut operands) = (self.cursor.advance(), vec![left]);
        if operator.is("IN") {
            if self.at_subquery() {
                operands.push(self.subquery(Role::Set)?);
            } else {
                operands.extend(self.parenthesized(|parser| parser.list(Self::expression))?);
            }
            return Ok(Form::Test(Test::In, operands));
        }
        self.cursor.eat_any(if operator.is("SOUNDS") { "LIKE" } else { "OF" });
        operands.push(self.above(Level::Predicate)?);
        Ok(if operator.is("BETWEEN") {
            self.cursor.expect("AND")?;
            operands.push(self.nested(|parser| parser.above(Level::Comparison))?);
            Form::Test(Test::Between, operands)
        } else if operator.is_any("LIKE ILIKE") {
            if self.cursor.eat("ESCAPE") {
                operands.push(self.operand()?);
            }
            Form::Test(Test::Like, operands)
        } else if operator.is("MEMBER") {
            Form::Other(Operation::Function(Function::MemberOf), operands)
        } else {
            Form::Other(Operation::Unsupported(operator), operands)
        })
    }

    fn suffix(&mut self, operand: Node<'a>) -> Form<'a> {
        let (operator, start) = (self.cursor, self.position());
        let is_collation = self.cursor.advance().is("COLLATE");
        let operation =
            if is_collation { Operation::Collate(self.cursor) } else { Operation::JsonPath(operator) };
        self.cursor.eat_any(crate::literal::INTRODUCERS);
        self.cursor.advance();
        self.syntax_spans.push(start..self.position());
        Form::Other(operation, vec![operand])
    }

    /// Limits the height, since trees are walked and dropped recursively.
    pub(super) fn node(&mut self, start: Cursor<'a>, form: Form<'a>) -> Result<Node<'a>> {
        let mut node = Node { tokens: self.cursor.since(start), start, height: 1, form };
        node.height += node.children().iter().map(|child| child.height).max().unwrap_or(0);
        self.tallest = self.tallest.max(node.height);
        if node.height > HEIGHT_PER_DEPTH * self.max_depth() { Err(self.too_deep()) } else { Ok(node) }
    }
}

/// The level of the operator that comes next, if one does.
fn next_level(cursor: &Cursor<'_>) -> Option<Level> {
    let token = cursor.peek();
    if !matches!(token.kind, Kind::Word | Kind::Symbol) {
        return None;
    }
    Some(match token.text.to_ascii_uppercase().as_str() {
        ":=" => Level::Assignment,
        "OR" | "||" => Level::Or,
        "XOR" => Level::Xor,
        "AND" | "&&" => Level::And,
        "=" | "<>" | "<" | "<=" | ">" | ">=" | "<=>" | "IS" => Level::Comparison,
        "BETWEEN" | "IN" | "LIKE" | "ILIKE" | "REGEXP" | "RLIKE" => Level::Predicate,
        "NOT" if cursor.peek_at(1).is_any("BETWEEN IN LIKE ILIKE REGEXP RLIKE MEMBER") => Level::Predicate,
        "MEMBER" if cursor.peek_at(1).is_any("OF (") => Level::Predicate,
        "SOUNDS" if cursor.peek_at(1).is("LIKE") => Level::Predicate,
        "|" => Level::BitOr,
        "&" => Level::BitAnd,
        "<<" | ">>" => Level::Shift,
        "+" | "-" => Level::Sum,
        "*" | "/" | "DIV" | "%" | "MOD" => Level::Product,
        "^" => Level::BitXor,
        "COLLATE" | "->" | "->>" => Level::Suffix,
        _ => return None,
    })
}
