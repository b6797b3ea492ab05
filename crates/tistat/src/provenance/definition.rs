//! Definitions of columns, indexes and partitions as text. Statistics stay valid as long as that text is
//! unchanged.

use datum::{Column, Expr, Handle, PartitionScheme, RangeBound, TableSchema, Value};
use stats_builder::{Item, Layout};

/// The name of a column or index and all that decides its values. Its place in the table is left out,
/// and so are its default and whether it may be NULL.
pub(crate) fn item_definition(schema: &TableSchema, item: Item) -> String {
    match item {
        Item::Column(offset) => column_definition(schema, &schema.columns()[offset]),
        Item::Index(offset) => {
            let index = &schema.indexes()[offset];
            let member = |part: &datum::IndexPart| {
                let prefix = part.prefix().map(|length| format!(" PREFIX {length}")).unwrap_or_default();
                column_definition(schema, &schema.columns()[part.column()]) + &prefix
            };
            let members: Vec<String> = index.parts().iter().map(member).collect();
            let kind = if index.is_unique() { "UNIQUE KEY" } else { "KEY" };
            format!("{kind} `{}` ({})", index.name().to_lowercase(), members.join(", "))
        }
    }
}

fn column_definition(schema: &TableSchema, column: &Column) -> String {
    let generated = column.expression().map(|expression| format!(" AS ({})", expression.display(schema)));
    format!("`{}` {}{}", column.name().to_lowercase(), column.sql_type(), generated.unwrap_or_default())
}

/// All columns and indexes that `layout` makes statistics of.
pub(crate) fn layout_items(layout: &Layout) -> impl Iterator<Item = Item> {
    layout.items().iter().chain(layout.multi_valued()).copied()
}

/// Describes the first way in which `schema` differs from `stored` in its primary key, or in the definition
/// or position of one of `items`. After such a change, the samples and sketches kept under `stored` cannot be
/// used.
pub(crate) fn first_difference(
    stored: &TableSchema,
    schema: &TableSchema,
    items: impl IntoIterator<Item = Item>,
) -> Option<String> {
    for item in items {
        let (kind, offset, now) = match item {
            Item::Column(offset) => {
                ("column", offset, schema.column_offset(item.name(stored)).map(Item::Column))
            }
            Item::Index(offset) => ("index", offset, schema.index_offset(item.name(stored)).map(Item::Index)),
        };
        let change = match now {
            None => "is gone".into(),
            Some(now) if item_definition(schema, now) != item_definition(stored, item) => {
                format!("is now {}", item_definition(schema, now))
            }
            Some(now) if now != item || members(schema, now) != members(stored, item) => {
                format!("is no longer number {}, or its members have moved", offset + 1)
            }
            Some(_) => continue,
        };
        return Some(format!("{kind} `{}` {change}", item.name(stored)));
    }
    let key = |schema: &TableSchema| match schema.handle() {
        Handle::RowId => Vec::new(),
        Handle::Int(offset) => vec![offset],
        Handle::Common(index) => index.parts().iter().map(datum::IndexPart::column).collect(),
    };
    (key(stored) != key(schema)).then(|| "the primary key differs".into())
}

fn members(schema: &TableSchema, item: Item) -> Vec<usize> {
    match item {
        Item::Column(_) => Vec::new(),
        Item::Index(offset) => {
            schema.indexes()[offset].parts().iter().map(datum::IndexPart::column).collect()
        }
    }
}

/// For each partition that `schema` declares, a text that changes when the rule for which rows belong to it
/// changes.
pub(super) fn partition_definitions(schema: &TableSchema) -> Vec<String> {
    let Some(partitioning) = schema.partitioning() else { return Vec::new() };
    let sql = schema.to_string();
    let rule =
        sql.rsplit_once("\nPARTITION BY ").and_then(|(_, clause)| clause.lines().next()).unwrap_or_default();
    let literal = |value: &Value| Expr::Literal(value.clone()).display(schema).to_string() + ",";
    let bound = |members: &Vec<RangeBound>| -> String {
        let member = |member: &RangeBound| match member {
            RangeBound::Value(value) => literal(value),
            RangeBound::Max => "MAXVALUE,".into(),
        };
        members.iter().map(member).collect()
    };
    let listed = |keys: &[&Vec<Value>]| {
        let mut keys: Vec<String> = keys.iter().map(|key| key.iter().map(literal).collect()).collect();
        keys.sort_unstable();
        keys.concat()
    };
    let count = partitioning.names().len();
    let share = |at: usize| match partitioning.scheme() {
        PartitionScheme::Range { bounds, .. } => {
            let lower = at.checked_sub(1).map(|below| bound(&bounds[below]));
            format!("from {} to {}", lower.unwrap_or_default(), bound(&bounds[at]))
        }
        PartitionScheme::List { keys, default, .. } if *default == Some(at) => {
            let others = keys.iter().enumerate().filter(|(other, _)| *other != at).flat_map(|(_, keys)| keys);
            format!("not in {}", listed(&others.collect::<Vec<_>>()))
        }
        PartitionScheme::List { keys, .. } => format!("in {}", listed(&keys[at].iter().collect::<Vec<_>>())),
        _ => format!("{at} of {count}"),
    };
    (0..count).map(|at| format!("{rule} {}", share(at))).collect()
}
