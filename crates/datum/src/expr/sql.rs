//! Expressions, names and constants as SQL text that reads back as the same thing.

use std::fmt::{self, Display, Formatter, Write};

use super::{ArithmeticOp, CompareOp, Expr, Function, IsTest};
use crate::{Collation, Column, SqlType, StringKind, TableSchema, Value};

/// An identifier, in backquotes.
pub(crate) struct Name<'a>(pub &'a str);

impl Display for Name<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.0.replace('`', "``"))
    }
}

/// A string literal.
pub(crate) struct Text<'a>(pub &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_char('\'')?;
        for character in self.0.chars() {
            match character {
                '\'' => f.write_str("''")?,
                '\\' => f.write_str("\\\\")?,
                '\0' => f.write_str("\\0")?,
                '\n' => f.write_str("\\n")?,
                '\r' => f.write_str("\\r")?,
                other => f.write_char(other)?,
            }
        }
        f.write_char('\'')
    }
}

pub(crate) fn write_list<T>(
    f: &mut Formatter<'_>,
    items: impl IntoIterator<Item = T>,
    separator: &str,
    mut write: impl FnMut(&mut Formatter<'_>, T) -> fmt::Result,
) -> fmt::Result {
    items.into_iter().enumerate().try_for_each(|(position, item)| {
        f.write_str(if position == 0 { "" } else { separator })?;
        write(f, item)
    })
}

/// Writes a constant so that it is read back as the same kind of value.
pub(crate) fn write_literal(f: &mut Formatter<'_>, value: &Value) -> fmt::Result {
    match value {
        Value::Null => f.write_str("NULL"),
        Value::Int(number) => write!(f, "{number}"),
        Value::UInt(number) => write!(f, "{number}"),
        Value::Float(number) => write!(f, "{number:e}"),
        Value::Decimal(number) => write!(f, "{number}{}", if number.scale() == 0 { "." } else { "" }),
        Value::Bytes(bytes) => match std::str::from_utf8(bytes) {
            Ok(text) => Text(text).fmt(f),
            Err(_) => f.write_str("_binary ").and_then(|()| write_hex(f, bytes)),
        },
        Value::DateTime(date) if *date == date.date() => write!(f, "DATE '{}'", SqlType::Date.format(value)),
        Value::DateTime(date) => write!(f, "TIMESTAMP '{date}'"),
        Value::Time(time) => write!(f, "TIME '{time}'"),
        Value::Json(json) => write!(f, "JSON {}", Text(&json.to_string())),
    }
}

fn write_hex(f: &mut Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    f.write_str("x'")?;
    bytes.iter().try_for_each(|byte| write!(f, "{byte:02X}"))?;
    f.write_char('\'')
}

impl Display for CompareOp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Eq => "=",
            Self::Ne => "<>",
            Self::Lt => "<",
            Self::Le => "<=",
            Self::Gt => ">",
            Self::Ge => ">=",
            Self::NullSafeEq => "<=>",
        })
    }
}

impl Display for ArithmeticOp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::IntegerDivide => "DIV",
            Self::Modulo => "%",
            Self::BitAnd => "&",
            Self::BitOr => "|",
            Self::BitXor => "^",
            Self::ShiftLeft => "<<",
            Self::ShiftRight => ">>",
        })
    }
}

impl Expr {
    /// The expression as SQL, with the column names of `schema`.
    pub fn display<'a>(&'a self, schema: &'a TableSchema) -> impl Display + 'a {
        Sql { expr: self, columns: schema.columns(), is_operand: false }
    }
}

#[derive(Clone, Copy)]
struct Sql<'a> {
    expr: &'a Expr,
    columns: &'a [Column],
    /// Whether the expression is an operand of an operator. It is then put in parentheses, so that
    /// precedence never matters.
    is_operand: bool,
}

impl Display for Sql<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let operand = |expr| Self { expr, is_operand: true, ..*self };
        let bare = |expr| Self { expr, is_operand: false, ..*self };
        let is_delimited = match self.expr {
            Expr::Call { function, .. } => *function != Function::MemberOf,
            Expr::Column(_) | Expr::Literal(_) | Expr::Hex(_) | Expr::Case { .. } | Expr::Cast { .. } => true,
            _ => false,
        };
        if self.is_operand && !is_delimited {
            return write!(f, "({})", bare(self.expr));
        }
        match self.expr {
            Expr::Column(offset) => match self.columns.get(*offset) {
                Some(column) => Name(column.name()).fmt(f),
                None => write!(f, "`column {offset}`"),
            },
            Expr::Literal(value) => write_literal(f, value),
            Expr::Hex(bytes) => write_hex(f, bytes),
            Expr::Compare { op, left, right } => write!(f, "{} {op} {}", operand(left), operand(right)),
            Expr::Arithmetic { op, left, right } => write!(f, "{} {op} {}", operand(left), operand(right)),
            Expr::Between { expr, low, high } => {
                write!(f, "{} BETWEEN {} AND {}", operand(expr), operand(low), operand(high))
            }
            Expr::In { expr, list } => {
                write!(f, "{} IN (", operand(expr))?;
                write_list(f, list, ", ", |f, item| bare(item).fmt(f))?;
                f.write_char(')')
            }
            Expr::Is { expr, test: IsTest::Null } => write!(f, "{} IS NULL", operand(expr)),
            Expr::Is { expr, test: IsTest::True } => write!(f, "{} IS TRUE", operand(expr)),
            Expr::Is { expr, test: IsTest::False } => write!(f, "{} IS FALSE", operand(expr)),
            Expr::Like { expr, pattern, escape } => {
                write!(f, "{} LIKE {}", operand(expr), operand(pattern))?;
                match escape {
                    Some('\\') => Ok(()),
                    other => write!(f, " ESCAPE {}", Text(&other.iter().collect::<String>())),
                }
            }
            Expr::And(terms) if terms.is_empty() => f.write_str("TRUE"),
            Expr::Or(terms) if terms.is_empty() => f.write_str("FALSE"),
            Expr::And(terms) => write_list(f, terms, " AND ", |f, term| operand(term).fmt(f)),
            Expr::Or(terms) => write_list(f, terms, " OR ", |f, term| operand(term).fmt(f)),
            Expr::Xor(left, right) => write!(f, "{} XOR {}", operand(left), operand(right)),
            Expr::Not(expr) => write!(f, "NOT {}", operand(expr)),
            Expr::Negate(expr) => write!(f, "-({})", bare(expr)),
            Expr::Case { operand: subject, branches, otherwise } => {
                f.write_str("CASE")?;
                subject.iter().try_for_each(|subject| write!(f, " {}", operand(subject)))?;
                for (when, then) in branches {
                    write!(f, " WHEN {} THEN {}", bare(when), bare(then))?;
                }
                otherwise.iter().try_for_each(|otherwise| write!(f, " ELSE {}", bare(otherwise)))?;
                f.write_str(" END")
            }
            Expr::Cast { expr, to } => write!(f, "CAST({} AS {})", bare(expr), CastTarget(to)),
            Expr::Collate { expr, collation } => write!(f, "{} COLLATE {}", operand(expr), collation.name()),
            Expr::DateAdd { date, amount, unit, subtract } => {
                let sign = if *subtract { '-' } else { '+' };
                write!(f, "{} {sign} INTERVAL {} {}", operand(date), operand(amount), unit.name())
            }
            Expr::Call { function, args } => match (function, args.as_slice()) {
                (Function::MemberOf, [value, array]) => {
                    write!(f, "{} MEMBER OF ({})", operand(value), bare(array))
                }
                (Function::Trim | Function::LTrim | Function::RTrim, [text, unwanted]) => {
                    let side = match function {
                        Function::LTrim => "LEADING",
                        Function::RTrim => "TRAILING",
                        _ => "BOTH",
                    };
                    write!(f, "TRIM({side} {} FROM {})", operand(unwanted), bare(text))
                }
                _ => {
                    write!(f, "{}(", function.name())?;
                    write_list(f, args, ", ", |f, arg| bare(arg).fmt(f))?;
                    f.write_char(')')
                }
            },
        }
    }
}

/// A type as `CAST` spells it.
pub(crate) struct CastTarget<'a>(pub &'a SqlType);

impl Display for CastTarget<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            &SqlType::BIGINT => f.write_str("SIGNED"),
            &SqlType::BIGINT_UNSIGNED => f.write_str("UNSIGNED"),
            SqlType::String { kind: kind @ (StringKind::VarChar(_) | StringKind::LongText), collation } => {
                f.write_str(if *collation == Collation::Binary { "BINARY" } else { "CHAR" })?;
                if let StringKind::VarChar(length) = kind {
                    write!(f, "({length})")?;
                }
                match collation {
                    Collation::Binary | Collation::Utf8mb4Bin => Ok(()),
                    other => write!(f, " COLLATE {}", other.name()),
                }
            }
            other => other.fmt(f),
        }
    }
}
