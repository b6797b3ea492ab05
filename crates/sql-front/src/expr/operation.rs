//! Arithmetic, `CASE`, casts and function calls.

use datum::{ArithmeticOp, Collation, Expr, Function, IntervalUnit, SqlType, StringKind};

use super::{Lowering, too_deep, within_depth};
use crate::cursor::Cursor;
use crate::error::{Result, SqlError};
use crate::literal;
use crate::token::Token;
use crate::tree::{Form, Node, Operation};
use crate::types::{self, TextOptions};

/// The type of `BINARY x`.
const BYTES: SqlType = SqlType::String { kind: StringKind::LongText, collation: Collation::Binary };

impl Lowering<'_> {
    pub(super) fn operation(
        &mut self,
        node: &Node<'_>,
        operation: &Operation<'_>,
        operands: &[Node<'_>],
    ) -> Result<Expr> {
        match *operation {
            Operation::Series(ref operators) if operators.len() > Expr::MAX_DEPTH => Err(too_deep(node)),
            Operation::Series(ref operators) => within_depth(self.series(operators, operands)?, node),
            Operation::Prefix(operator) if operator.is("-") => Ok(-self.lower(&operands[0])?),
            Operation::Prefix(operator) if operator.is("+") => self.lower(&operands[0]),
            Operation::Prefix(operator) if operator.is("BINARY") => Ok(self.lower(&operands[0])?.cast(BYTES)),
            Operation::Prefix(word) | Operation::Unsupported(word) => Err(unsupported(word)),
            Operation::Is(test) => Ok(self.lower(&operands[0])?.is(test)),
            Operation::Collate(mut name) => {
                Ok(self.lower(&operands[0])?.collate(types::collation(name.setting()?)?))
            }
            Operation::JsonPath(mut cursor) => {
                let arrow = cursor.advance();
                let path = literal::parse(&mut cursor)?.ok_or_else(|| cursor.unexpected("a JSON path"))?;
                let extract = Expr::call(Function::JsonExtract, [self.lower(&operands[0])?, path]);
                Ok(if arrow.is("->") { extract } else { Expr::call(Function::JsonUnquote, [extract]) })
            }
            Operation::Case { has_operand } => self.case(has_operand, operands),
            Operation::Interval(_) => Err(node.start.peek().error("an INTERVAL must be added to a date")),
            Operation::Cast(target) => Ok(self.lower(&operands[0])?.cast(cast_type(target)?)),
            Operation::Call(name) => self.call(name, operands),
            Operation::Function(function) => Ok(Expr::call(function, self.each(operands)?)),
        }
    }

    fn series(&mut self, operators: &[&Token], operands: &[Node<'_>]) -> Result<Expr> {
        let mut rest = operators.iter().zip(&operands[1..]);
        let mut left = match self.interval(&operands[0])? {
            Some((amount, unit)) if operators[0].is("+") => {
                rest.next();
                self.lower(&operands[1])?.add_interval(amount, unit)
            }
            _ => self.lower(&operands[0])?,
        };
        for (operator, right) in rest {
            left = match self.interval(right)? {
                Some((amount, unit)) if operator.is("+") => left.add_interval(amount, unit),
                Some((amount, unit)) if operator.is("-") => left.sub_interval(amount, unit),
                _ if operator.is("XOR") => left.xor(self.lower(right)?),
                _ => left.arithmetic(arithmetic(operator)?, self.lower(right)?),
            };
        }
        Ok(left)
    }

    /// The amount and the unit, if `node` is an `INTERVAL`.
    fn interval(&mut self, node: &Node<'_>) -> Result<Option<(Expr, IntervalUnit)>> {
        let Form::Other(Operation::Interval(word), amount) = &node.form else { return Ok(None) };
        let unit = IntervalUnit::ALL.iter().find(|unit| word.at(unit.name()));
        let unit = unit.ok_or_else(|| word.unexpected("a single unit from MICROSECOND to YEAR"))?;
        Ok(Some((self.lower(&amount[0])?, *unit)))
    }

    fn case(&mut self, has_operand: bool, operands: &[Node<'_>]) -> Result<Expr> {
        let (operand, rest) = operands.split_at(usize::from(has_operand));
        let (pairs, otherwise) = rest.as_chunks::<2>();
        let operand = self.each(operand)?.pop().map(Box::new);
        let branches = pairs.iter().map(|[when, then]| Ok((self.lower(when)?, self.lower(then)?)));
        let branches = branches.collect::<Result<_>>()?;
        Ok(Expr::Case { operand, branches, otherwise: self.each(otherwise)?.pop().map(Box::new) })
    }

    fn call(&mut self, name: &Token, arguments: &[Node<'_>]) -> Result<Expr> {
        match arguments {
            [dividend, divisor] if name.is("MOD") => Ok(self.lower(dividend)? % self.lower(divisor)?),
            [date, step] if name.is_any("DATE_ADD ADDDATE DATE_SUB SUBDATE") => {
                let date = self.lower(date)?;
                let (amount, unit) = match self.interval(step)? {
                    Some(interval) => interval,
                    None => (self.lower(step)?, IntervalUnit::Day),
                };
                let is_added = name.is_any("DATE_ADD ADDDATE");
                Ok(if is_added { date.add_interval(amount, unit) } else { date.sub_interval(amount, unit) })
            }
            _ if name.is_any("MOD DATE_ADD ADDDATE DATE_SUB SUBDATE") => {
                Err(name.error(format!("{}() takes 2 arguments", name.text.to_ascii_uppercase())))
            }
            _ => {
                let function = Function::from_name(&name.text).map_err(|error| name.error(error))?;
                function.check_arity(arguments.len()).map_err(|error| name.error(error))?;
                Ok(Expr::call(function, self.each(arguments)?))
            }
        }
    }
}

/// `cursor` is at the `AS`, `USING` or comma.
fn cast_type(mut cursor: Cursor<'_>) -> Result<SqlType> {
    let sql_type = if cursor.advance().is("USING") {
        let collation = TextOptions::of_charset(cursor.setting()?).resolve()?;
        SqlType::String { kind: StringKind::LongText, collation }
    } else {
        types::cast_type(&mut cursor)?
    };
    if cursor.at("ARRAY") {
        return Err(cursor.peek().error("a CAST to an ARRAY can only be a whole member of an index"));
    }
    cursor.expect(")").map(|()| sql_type)
}

fn arithmetic(operator: &Token) -> Result<ArithmeticOp> {
    Ok(match operator.text.to_ascii_uppercase().as_str() {
        "|" => ArithmeticOp::BitOr,
        "&" => ArithmeticOp::BitAnd,
        "<<" => ArithmeticOp::ShiftLeft,
        ">>" => ArithmeticOp::ShiftRight,
        "+" => ArithmeticOp::Add,
        "-" => ArithmeticOp::Subtract,
        "*" => ArithmeticOp::Multiply,
        "/" => ArithmeticOp::Divide,
        "DIV" => ArithmeticOp::IntegerDivide,
        "%" | "MOD" => ArithmeticOp::Modulo,
        "^" => ArithmeticOp::BitXor,
        _ => return Err(unsupported(operator)),
    })
}

fn unsupported(word: &Token) -> SqlError {
    word.error(format!("{} is not supported", word.text.to_ascii_uppercase().escape_debug()))
}
