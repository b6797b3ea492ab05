//! Operators, by precedence climbing over MySQL's table of precedence.

mod operand;

use datum::{ArithmeticOp, CompareOp, Expr, Function, IntervalUnit, IsTest};

use crate::cursor::Cursor;
use crate::error::{Result, SqlError};
use crate::scope::Scope;
use crate::token::{Kind, Token};
use crate::{literal, types};

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Any,
    Or,
    Xor,
    And,
    Not,
    Comparison,
    /// `BETWEEN`, `IN`, `LIKE` and `MEMBER OF`.
    Predicate,
    BitOr,
    BitAnd,
    Shift,
    Sum,
    Product,
    BitXor,
    Unary,
    Collate,
}

#[derive(Clone, Copy)]
enum Infix {
    Logic(fn(Expr, Expr) -> Expr),
    Compare(CompareOp),
    Arithmetic(ArithmeticOp),
    Is,
    Predicate,
    Collate,
}

/// Parses one expression, and stops at the first token that cannot continue it.
pub(crate) fn parse(cursor: &mut Cursor<'_>, scope: &Scope<'_>) -> Result<Expr> {
    Parser { scope, depth: 0 }.expression(cursor)
}

#[derive(Clone, Copy)]
struct Parser<'a> {
    scope: &'a Scope<'a>,
    depth: usize,
}

impl Parser<'_> {
    /// A fully parenthesized tree takes two calls a level: one for the operand, one for what it encloses.
    const MAX_CALLS: usize = 2 * Expr::MAX_DEPTH + 2;

    fn expression(self, cursor: &mut Cursor<'_>) -> Result<Expr> {
        self.above(Level::Any, cursor)
    }

    /// An expression whose operators all bind more tightly than `floor`.
    fn above(mut self, floor: Level, cursor: &mut Cursor<'_>) -> Result<Expr> {
        self.depth += 1;
        let start = cursor.peek();
        if self.depth > Self::MAX_CALLS {
            return Err(too_deep(start));
        }
        let mut left = crate::with_stack(|| self.prefixed(cursor))?;
        while let Some((level, infix)) = infix(cursor).filter(|&(level, _)| level > floor) {
            left = crate::with_stack(|| self.extend(left, level, infix, cursor))?;
            // AND and OR chains stay flat, and measuring them at each link would take quadratic time.
            if !matches!(left, Expr::And(_) | Expr::Or(_)) && left.depth() > Expr::MAX_DEPTH {
                return Err(too_deep(start));
            }
        }
        if left.depth() > Expr::MAX_DEPTH { Err(too_deep(start)) } else { Ok(left) }
    }

    fn prefixed(self, cursor: &mut Cursor<'_>) -> Result<Expr> {
        let is_name = self.scope.ansi_quotes && cursor.peek().kind == Kind::DoubleQuoted;
        if !is_name && let Some(constant) = literal::parse(cursor)? {
            Ok(constant)
        } else if cursor.eat("NOT") {
            Ok(!self.above(Level::Not, cursor)?)
        } else if cursor.eat("!") {
            Ok(!self.above(Level::Unary, cursor)?)
        } else if cursor.eat("-") {
            Ok(-self.above(Level::Unary, cursor)?)
        } else if cursor.eat("+") {
            self.above(Level::Unary, cursor)
        } else if cursor.eat("BINARY") {
            Ok(self.above(Level::Unary, cursor)?.cast(operand::BYTES))
        } else if cursor.eat("INTERVAL") {
            let (amount, unit) = self.interval(cursor)?;
            cursor.expect("+")?;
            Ok(self.above(Level::Sum, cursor)?.add_interval(amount, unit))
        } else {
            self.operand(cursor)
        }
    }

    /// Applies the operator that comes next to `left`.
    fn extend(self, left: Expr, level: Level, infix: Infix, cursor: &mut Cursor<'_>) -> Result<Expr> {
        if !matches!(infix, Infix::Predicate) {
            cursor.advance();
        }
        Ok(match infix {
            Infix::Logic(join) => join(left, self.above(level, cursor)?),
            Infix::Compare(op) => left.compare(op, self.above(level, cursor)?),
            Infix::Arithmetic(op) if level == Level::Sum && cursor.eat("INTERVAL") => {
                let (amount, unit) = self.interval(cursor)?;
                if op == ArithmeticOp::Add {
                    left.add_interval(amount, unit)
                } else {
                    left.sub_interval(amount, unit)
                }
            }
            Infix::Arithmetic(op) => left.arithmetic(op, self.above(level, cursor)?),
            Infix::Collate => left.collate(types::collation(cursor.setting()?)?),
            Infix::Is | Infix::Predicate => {
                let negated = cursor.eat("NOT");
                let plain = if matches!(infix, Infix::Is) {
                    left.is(is_test(cursor)?)
                } else {
                    self.predicate(left, cursor)?
                };
                if negated { !plain } else { plain }
            }
        })
    }

    fn predicate(self, left: Expr, cursor: &mut Cursor<'_>) -> Result<Expr> {
        if cursor.eat("BETWEEN") {
            let low = self.above(Level::Predicate, cursor)?;
            cursor.expect("AND")?;
            Ok(left.between(low, self.above(Level::Comparison, cursor)?))
        } else if cursor.eat("IN") {
            Ok(left.in_list(cursor.parenthesized_list(|cursor| self.expression(cursor))?))
        } else if cursor.eat("LIKE") {
            let pattern = self.above(Level::Predicate, cursor)?;
            if !cursor.eat("ESCAPE") {
                return Ok(left.like(pattern));
            }
            cursor.eat_any(literal::INTRODUCERS);
            let start = cursor.peek();
            match literal::string(cursor)?.chars().collect::<Vec<_>>()[..] {
                [] => Ok(left.like_escape(pattern, None)),
                [escape] => Ok(left.like_escape(pattern, Some(escape))),
                _ => Err(start.error("ESCAPE takes a single character")),
            }
        } else if cursor.eat("MEMBER") {
            cursor.eat("OF");
            Ok(Expr::call(
                Function::MemberOf,
                [left, cursor.parenthesized(|cursor| self.expression(cursor))?],
            ))
        } else {
            Err(cursor.peek().error(format!("{} is not supported", cursor.peek().text.to_ascii_uppercase())))
        }
    }

    /// What follows the word `INTERVAL`.
    fn interval(self, cursor: &mut Cursor<'_>) -> Result<(Expr, IntervalUnit)> {
        Ok((self.expression(cursor)?, unit(cursor)?))
    }
}

fn infix(cursor: &Cursor<'_>) -> Option<(Level, Infix)> {
    const PREDICATES: &str = "BETWEEN IN LIKE MEMBER REGEXP RLIKE ILIKE";
    let token = cursor.peek();
    if !matches!(token.kind, Kind::Word | Kind::Symbol) || cursor.at_item_end() {
        return None;
    }
    let compare = |op| (Level::Comparison, Infix::Compare(op));
    Some(match token.text.to_ascii_uppercase().as_str() {
        "OR" | "||" => (Level::Or, Infix::Logic(Expr::or)),
        "XOR" => (Level::Xor, Infix::Logic(Expr::xor)),
        "AND" | "&&" => (Level::And, Infix::Logic(Expr::and)),
        "=" => compare(CompareOp::Eq),
        "<>" => compare(CompareOp::Ne),
        "<" => compare(CompareOp::Lt),
        "<=" => compare(CompareOp::Le),
        ">" => compare(CompareOp::Gt),
        ">=" => compare(CompareOp::Ge),
        "<=>" => compare(CompareOp::NullSafeEq),
        "IS" => (Level::Comparison, Infix::Is),
        "|" => (Level::BitOr, Infix::Arithmetic(ArithmeticOp::BitOr)),
        "&" => (Level::BitAnd, Infix::Arithmetic(ArithmeticOp::BitAnd)),
        "<<" => (Level::Shift, Infix::Arithmetic(ArithmeticOp::ShiftLeft)),
        ">>" => (Level::Shift, Infix::Arithmetic(ArithmeticOp::ShiftRight)),
        "+" => (Level::Sum, Infix::Arithmetic(ArithmeticOp::Add)),
        "-" => (Level::Sum, Infix::Arithmetic(ArithmeticOp::Subtract)),
        "*" => (Level::Product, Infix::Arithmetic(ArithmeticOp::Multiply)),
        "/" => (Level::Product, Infix::Arithmetic(ArithmeticOp::Divide)),
        "DIV" => (Level::Product, Infix::Arithmetic(ArithmeticOp::IntegerDivide)),
        "%" | "MOD" => (Level::Product, Infix::Arithmetic(ArithmeticOp::Modulo)),
        "^" => (Level::BitXor, Infix::Arithmetic(ArithmeticOp::BitXor)),
        "COLLATE" => (Level::Collate, Infix::Collate),
        _ if cursor.peek_at(usize::from(token.is("NOT"))).is_any(PREDICATES) => {
            (Level::Predicate, Infix::Predicate)
        }
        _ => return None,
    })
}

fn is_test(cursor: &mut Cursor<'_>) -> Result<IsTest> {
    let tests = [("NULL UNKNOWN", IsTest::Null), ("TRUE", IsTest::True), ("FALSE", IsTest::False)];
    let found = tests.into_iter().find(|(words, _)| cursor.eat_any(words));
    found.map(|(_, test)| test).ok_or_else(|| cursor.unexpected("NULL, TRUE or FALSE"))
}

fn unit(cursor: &mut Cursor<'_>) -> Result<IntervalUnit> {
    let found = IntervalUnit::ALL.iter().copied().find(|unit| cursor.eat(unit.name()));
    found.ok_or_else(|| cursor.unexpected("a single unit from MICROSECOND to YEAR"))
}

fn too_deep(start: &Token) -> SqlError {
    start.error(format!("the expression is nested more than {} levels deep", Expr::MAX_DEPTH))
}
