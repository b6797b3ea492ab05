//! A plan as text, for explanations.

use datum::{SqlType, TableSchema, Value};

use super::{Condition, Plan, literal};
use crate::ranges::{Cut, Piece};
use crate::selectivity::{Mapping, NOT, Truth};

/// How many ranges or terms are spelt out.
const SHOWN: usize = 6;

impl Plan<'_> {
    pub(crate) fn describe(&self, schema: &TableSchema) -> String {
        match self {
            Self::Constant(truth) => name(*truth).into(),
            Self::Column(condition) => condition.describe(schema),
            Self::Expression(expr, _) => expr.display(schema).to_string(),
            Self::And(terms) => joined(terms.iter().map(|term| term.operand(schema)), " AND "),
            Self::Map(inner, mapping) => match (&**inner, *mapping) {
                (Self::And(terms), NOT) => {
                    joined(terms.iter().map(|term| term.clone().negated().operand(schema)), " OR ")
                }
                _ => mapped(&inner.describe(schema), *mapping),
            },
        }
    }

    fn operand(&self, schema: &TableSchema) -> String {
        let text = self.describe(schema);
        if text.contains(" OR ") { format!("({text})") } else { text }
    }
}

impl Condition {
    fn describe(&self, schema: &TableSchema) -> String {
        let column = &schema.columns()[self.column];
        let name = column.name();
        let value = |cut: &Cut| constant(column.sql_type(), &cut.key);
        let less = |inclusive| if inclusive { "<=" } else { "<" };
        let piece = |piece: Piece| match (piece.low, piece.high) {
            (Some(low), _) if piece.point().is_some() => format!("{name} = {}", value(low)),
            (Some(low), Some(high)) => {
                format!("{} {} {name} {} {}", value(low), less(!low.after), less(high.after), value(high))
            }
            (Some(low), None) => format!("{name} {} {}", if low.after { ">" } else { ">=" }, value(low)),
            (None, Some(high)) => format!("{name} {} {}", less(high.after), value(high)),
            (None, None) => format!("{name} IS NOT NULL"),
        };
        let null = (self.on_null == Some(true)).then(|| format!("{name} IS NULL"));
        let text = joined(null.into_iter().chain(self.ranges.inside().map(piece)), " OR ");
        if text.is_empty() { format!("no value of {name}") } else { text }
    }
}

fn constant(sql_type: &SqlType, key: &[u8]) -> String {
    // An ENUM's key is a name, though perhaps not that of a member.
    let sql_type = sql_type.collation().map_or_else(|| sql_type.clone(), literal::text_type);
    match sql_type.read_key(key) {
        Ok(value @ (Value::Bytes(_) | Value::DateTime(_) | Value::Time(_))) => {
            format!("'{}'", sql_type.format(&value).replace('\'', "''"))
        }
        Ok(value) => value.to_string(),
        Err(_) => "?".into(),
    }
}

fn mapped(inner: &str, mapping: Mapping) -> String {
    let is_true = mapping.map(|truth| truth == Some(true));
    let (yes, no, null) = (name(mapping.matching), name(mapping.failing), name(mapping.null));
    match (is_true.matching, is_true.failing, is_true.null) {
        _ if mapping == NOT => format!("NOT ({inner})"),
        (false, false, true) => format!("({inner}) IS NULL"),
        (true, true, false) => format!("({inner}) IS NOT NULL"),
        (true, false, false) => format!("({inner}) IS TRUE"),
        (false, true, false) => format!("({inner}) IS FALSE"),
        _ => format!("CASE ({inner}) WHEN TRUE THEN {yes} WHEN FALSE THEN {no} ELSE {null} END"),
    }
}

fn name(truth: Truth) -> &'static str {
    truth.map_or("NULL", |truth| if truth { "TRUE" } else { "FALSE" })
}

fn joined(mut parts: impl Iterator<Item = String>, separator: &str) -> String {
    let mut shown: Vec<String> = parts.by_ref().take(SHOWN).collect();
    shown.extend(parts.next().map(|_| "...".into()));
    shown.join(separator)
}
