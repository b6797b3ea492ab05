//! What column names mean at a place in a query.

use datum::{TableSchema, same_name};

use super::Resolver;

/// What an outer query can push down to a table's column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reach {
    /// Nothing can be pushed down: a `LIMIT` or a window lies between, so filtering first would change the
    /// result.
    Nothing,
    /// Conditions can be pushed down, but not lookups: a grouping or set operation lies between, and is
    /// computed before any join.
    Conditions,
    Lookups,
}

/// A column of one read.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    pub read: usize,
    pub column: String,
    pub offset: Option<usize>,
    pub reach: Reach,
}

/// A column of a relation, or the value of an expression.
#[derive(Clone, Default)]
pub(super) struct Field {
    pub name: String,
    /// The table columns that it equals, unchanged. Only a set operation gives more than one.
    pub bare: Vec<Origin>,
    /// The columns that it is computed from, row by row.
    pub wrapped: Vec<Origin>,
    /// Whether it changes from row to row, even if no origin says so.
    pub varies: bool,
}

impl Field {
    fn of(origin: Origin) -> Self {
        Self { name: origin.column.clone(), bare: vec![origin], wrapped: Vec::new(), varies: true }
    }

    pub(super) fn origins(&self) -> impl Iterator<Item = &Origin> {
        self.bare.iter().chain(&self.wrapped)
    }
}

/// A table, or the result of a query.
#[derive(Clone, Default)]
pub(super) struct Relation {
    pub name: String,
    database: Option<String>,
    /// Set if it is a table.
    pub read: Option<usize>,
    pub fields: Vec<Field>,
    /// Where columns that are not among `fields` may come from: reads without a schema, or `None`.
    open: Vec<Option<usize>>,
    /// The columns that `USING` has merged into those of another relation.
    pub merged: Vec<String>,
}

impl Relation {
    pub(super) fn of_table(read: usize, database: Option<&str>, schema: Option<&TableSchema>) -> Self {
        let columns = schema.into_iter().flat_map(|schema| schema.columns().iter().enumerate());
        let fields = columns.filter(|(_, column)| !column.is_hidden()).map(|(offset, column)| {
            Field::of(Origin {
                read,
                column: column.name().to_owned(),
                offset: Some(offset),
                reach: Reach::Lookups,
            })
        });
        Self {
            database: database.map(str::to_owned),
            read: Some(read),
            fields: fields.collect(),
            open: if schema.is_some() { Vec::new() } else { vec![Some(read)] },
            ..Self::default()
        }
    }

    /// A relation that may have any column, none of which leads to a table.
    pub(super) fn opaque() -> Self {
        Self { open: vec![None], ..Self::default() }
    }

    pub(super) fn renamed(mut self, names: &[&str]) -> Self {
        if !names.is_empty() {
            // After the `*` of a table without a schema, the positions of the columns are unknown.
            if !std::mem::take(&mut self.open).is_empty() {
                self.fields.clear();
            }
            self.fields.resize(names.len(), Field { varies: true, ..Field::default() });
            self.fields.iter_mut().zip(names).for_each(|(field, name)| field.name = (*name).to_owned());
        }
        self
    }

    /// Adds another branch of a set operation.
    pub(super) fn unite(&mut self, other: Self) {
        if self.open.is_empty() && other.open.is_empty() {
            for (field, other) in self.fields.iter_mut().zip(other.fields) {
                field.bare.extend(other.bare);
                field.wrapped.extend(other.wrapped);
                field.varies = true;
            }
        }
        self.restrict(Reach::Conditions);
    }

    pub(super) fn restrict(&mut self, reach: Reach) {
        for origin in self.fields.iter_mut().flat_map(|field| &mut field.bare) {
            origin.reach = origin.reach.min(reach);
        }
    }

    /// The fields that a name without a table can mean.
    fn unmerged(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| !self.is_merged(&field.name))
    }

    fn is_merged(&self, name: &str) -> bool {
        self.merged.iter().any(|merged| same_name(merged, name))
    }
}

/// The columns that a natural join compares.
pub(super) fn shared(left: &[Relation], right: &[Relation]) -> Vec<String> {
    let is_right =
        |name: &String| right.iter().flat_map(Relation::unmerged).any(|field| same_name(&field.name, name));
    left.iter().flat_map(Relation::unmerged).map(|field| field.name.clone()).filter(is_right).collect()
}

/// The names of one `SELECT`, within those of the queries around it.
pub(super) struct Names<'n> {
    pub relations: Vec<Relation>,
    /// The result columns, once the clause that is being read can see them.
    pub aliases: Vec<Field>,
    pub outer: Option<&'n Names<'n>>,
}

impl Resolver<'_> {
    /// What a column name means. The query then needs that column.
    pub(super) fn column(
        &mut self,
        database: Option<&str>,
        table: Option<&str>,
        name: &str,
        names: Option<&Names<'_>>,
    ) -> Field {
        let mut open = Vec::new();
        for level in std::iter::successors(names, |names| names.outer) {
            let mut relations = level.relations.iter().filter(|relation| match table {
                Some(table) => {
                    same_name(&relation.name, table)
                        && relation.database.as_deref().zip(database).is_none_or(|(a, b)| same_name(a, b))
                }
                None => !relation.is_merged(name),
            });
            let aliases = level.aliases.iter().filter(|_| table.is_none());
            let mut fields = relations.clone().flat_map(|relation| &relation.fields).chain(aliases);
            if let Some(field) = fields.find(|field| same_name(&field.name, name)) {
                self.need(field);
                return field.clone();
            }
            open.extend(relations.clone().flat_map(|relation| &relation.open).copied());
            if table.is_some() && relations.next().is_some() {
                break;
            }
        }
        match open[..] {
            [Some(read)] => {
                return Field::of(Origin {
                    read,
                    column: name.to_lowercase(),
                    offset: None,
                    reach: Reach::Nothing,
                });
            }
            [] if !same_name(name, "_tidb_rowid") => {
                self.unknown_columns
                    .insert(table.map_or_else(|| name.to_owned(), |table| format!("{table}.{name}")));
            }
            _ => {}
        }
        Field { name: name.to_owned(), varies: true, ..Field::default() }
    }

    pub(super) fn expand_star(&mut self, table: Option<&str>, names: &Names<'_>, result: &mut Relation) {
        for relation in names
            .relations
            .iter()
            .filter(|relation| table.is_none_or(|table| same_name(&relation.name, table)))
        {
            for field in
                relation.fields.iter().filter(|field| table.is_some() || !relation.is_merged(&field.name))
            {
                self.need(field);
                result.fields.push(field.clone());
            }
            result.open.extend(&relation.open);
        }
    }

    fn need(&mut self, field: &Field) {
        for origin in &field.bare {
            self.reads[origin.read].columns.extend(origin.offset);
        }
    }
}
