//! Membership in a JSON array, answered by the statistics of a multi-valued index.

use datum::{Expr, Function, Json, JsonRef, SqlType, Value};
use stats_builder::Item;

use super::{Node, Walk};
use crate::error::Result;
use crate::estimate::Source;
use crate::plan;
use crate::selectivity::Selectivity;

impl Walk<'_> {
    /// `MEMBER OF`, `JSON_CONTAINS` or `JSON_OVERLAPS` of constants, if an index has the array's elements.
    pub(super) fn by_multi_valued_index(self, expr: &Expr) -> Result<Option<Node>> {
        let Some((array, values, needs_all)) = membership(expr) else { return Ok(None) };
        let (table, schema) = (self.table, &self.table.schema);
        for (offset, index) in schema.indexes().iter().enumerate() {
            let [part] = index.parts() else { continue };
            let column = &schema.columns()[part.column()];
            let is_of_array = column.is_array() && column.expression() == Some(array);
            let Some(subject) = table.subject(Item::Index(offset)).filter(|_| is_of_array) else { continue };
            let Some(distribution) = table.distribution(subject, false)? else { continue };
            let rows = table.analyzed_rows().unwrap_or(table.rows).max(1) as f64;
            let selectivity = |value: &Value| {
                // In JSON, the string "1" is not the number 1.
                let is_text = matches!(value, Value::Bytes(_)) == column.sql_type().collation().is_some();
                let key = plan::key_of(value, column.sql_type())
                    .filter(|_| is_text || !is_number(column.sql_type()));
                key.map_or(0.0, |key| (distribution.point(subject, &key).0 / rows).min(1.0))
            };
            let each = values.iter().map(selectivity);
            let matching =
                if needs_all { each.product() } else { 1.0 - each.map(|own| 1.0 - own).product::<f64>() };
            let present: f64 =
                array.columns().into_iter().map(|column| 1.0 - table.null_fraction(column)).product();
            return Ok(Some(Node::new(Selectivity::new(matching, 1.0 - present), Source::Index)));
        }
        Ok(None)
    }
}

fn is_number(sql_type: &SqlType) -> bool {
    matches!(sql_type, SqlType::Int { .. } | SqlType::Decimal { .. } | SqlType::Double | SqlType::Float)
}

/// The array, the values that are looked for in it, and whether it must have them all.
fn membership(expr: &Expr) -> Option<(&Expr, Vec<Value>, bool)> {
    let Expr::Call { function, args } = expr else { return None };
    match (function, &args[..]) {
        (Function::MemberOf, [value, array]) => Some((array, vec![value.constant().ok()?], true)),
        (Function::JsonContains, [array, values]) => Some((array, elements(values)?, true)),
        (Function::JsonOverlaps, [left, right]) => {
            let (array, values) = if left.columns().is_empty() { (right, left) } else { (left, right) };
            Some((array, elements(values)?, false))
        }
        _ => None,
    }
}

/// The scalars of a constant JSON array, or a constant scalar by itself.
fn elements(constant: &Expr) -> Option<Vec<Value>> {
    let document = match constant.constant().ok()? {
        Value::Json(document) => document,
        Value::Bytes(text) => Json::parse(&text).ok()?,
        _ => return None,
    };
    let scalar = |element: JsonRef<'_>| match element {
        JsonRef::String(text) => Some(Value::from(text)),
        other => other.to_json().to_string().parse().ok().map(Value::Decimal),
    };
    match document.root() {
        JsonRef::Array(array) => array.iter().map(scalar).collect(),
        single => Some(vec![scalar(single)?]),
    }
}
