//! The tables and joins of a `FROM` clause.

use datum::same_name;

use super::bind::{Binder, Bound, Ctes};
use super::names::{Field, FieldValue, Names, Relation};
use super::{Block, ColumnRef, JoinKind, Nested, TableRef, Unknown, UnknownForm};
use crate::error::Result;
use crate::scope::suggestion;
use crate::tree::{Chain, Constraint, Factor, Join, Side};

/// MySQL joins at most 61 tables, and this leaves room for subqueries.
const MAX_TABLES: usize = 128;

impl Binder<'_> {
    pub(super) fn chains(
        &mut self,
        chains: &[Chain<'_>],
        names: &mut Names<'_>,
        ctes: &Ctes<'_>,
    ) -> Result<Block> {
        let mut block = Block::default();
        for chain in chains {
            let first = names.relations.len();
            let mut left = self.factor(&chain.first, names, ctes)?;
            for join in &chain.joins {
                left = self.join(left, first, join, names, ctes)?;
            }
            block.absorb(left);
        }
        Ok(block)
    }

    /// `first` is the position of the left side's first relation.
    fn join(
        &mut self,
        left: Block,
        first: usize,
        join: &Join<'_>,
        names: &mut Names<'_>,
        ctes: &Ctes<'_>,
    ) -> Result<Block> {
        let middle = names.relations.len();
        let right = self.factor(&join.factor, names, ctes)?;
        let (mut kept, mut other) = if join.side == Side::Right { (right, left) } else { (left, right) };
        let (lefts, rights) = names.relations[first..].split_at_mut(middle - first);
        let (kept_relations, others) =
            if join.side == Side::Right { (rights, lefts) } else { (lefts, rights) };
        let shared: Vec<String> = match &join.constraint {
            Constraint::Using(columns) => columns.iter().map(|&name| name.to_owned()).collect(),
            Constraint::Natural => {
                let fields = kept_relations.iter().flat_map(|relation| &relation.fields);
                fields
                    .map(|field| field.name.clone())
                    .filter(|name| unmerged(others, name).is_some())
                    .collect()
            }
            Constraint::None | Constraint::On(_) => Vec::new(),
        };
        for name in shared {
            self.using(&name, kept_relations, others, &mut other)?;
        }
        if let Constraint::On(condition) = &join.constraint {
            // `ON` sees only the two sides of its join, so a name that an earlier table also has is not
            // ambiguous.
            let sides = names.relations.split_off(first);
            let sides = Names { relations: sides, aliases: Vec::new(), outer: Some(names) };
            self.restrict(&mut other, condition, &sides, ctes)?;
            let relations = sides.relations;
            names.relations.extend(relations);
        }
        if join.side == Side::Neither {
            kept.absorb(other);
        } else {
            kept.nested.push(Nested { kind: JoinKind::Left, block: other });
        }
        Ok(kept)
    }

    /// Applies `USING`. The result has each column once, taken from the side that keeps its unmatched rows.
    fn using(
        &mut self,
        name: &str,
        kept: &mut [Relation],
        others: &mut [Relation],
        block: &mut Block,
    ) -> Result<()> {
        let Some((own, other)) = unmerged(kept, name).zip(unmerged(others, name)) else {
            return Err(self
                .start
                .error(format!("the column {name:?} of USING is not on both sides of its join")));
        };
        other.is_merged = true;
        match self.expression_of(&own.value).zip(self.expression_of(&other.value)) {
            Some((own, other)) => block.conditions.push(own.eq(other)),
            None => block.unknowns.push(Unknown {
                text: format!("USING ({name})"),
                reason: format!("nothing is known of the values of {name:?}"),
                form: UnknownForm::Equal { column: None, values: 1 },
                group_size: None,
                is_negated: false,
                tables: block.all_tables(),
            }),
        }
        Ok(())
    }

    fn factor(&mut self, factor: &Factor<'_>, names: &mut Names<'_>, ctes: &Ctes<'_>) -> Result<Block> {
        let (bound, name) = match *factor {
            Factor::Table { database, name, alias, is_partial } => {
                // MySQL reads `a FULL JOIN b` as an inner join in which `a` is called `FULL`.
                if alias.is_some_and(|alias| same_name(alias, "full")) {
                    return Err(self.start.error(
                        "MySQL has no FULL JOIN; write a LEFT JOIN and a NOT EXISTS under UNION ALL",
                    ));
                }
                if is_partial {
                    self.notes
                        .push(format!("the PARTITION clause of {name:?} is left out, so all its rows count"));
                }
                let bound = match self.cte(name, ctes).filter(|_| database.is_none()) {
                    Some(bound) => bound?,
                    None => self.table(database, name, alias)?,
                };
                (bound, alias.unwrap_or(name))
            }
            Factor::Derived { ref query, alias, ref columns, is_lateral } => {
                let outer = if is_lateral { Some(&*names) } else { names.outer };
                (self.compound(query, outer, ctes)?.renamed(columns), alias.unwrap_or_default())
            }
            Factor::Function { .. } => return Err(self.start.error("JSON_TABLE cannot be estimated")),
            Factor::Nested(ref chains) => return crate::with_stack(|| self.chains(chains, names, ctes)),
        };
        if !name.is_empty() && names.relations.iter().any(|relation| same_name(&relation.name, name)) {
            return Err(self.start.error(format!("two tables are called {name:?}; give one an alias")));
        }
        names.relations.push(Relation { name: name.to_owned(), fields: bound.fields });
        Ok(bound.block.into_operand())
    }

    fn cte(&mut self, name: &str, ctes: &Ctes<'_>) -> Option<Result<Bound>> {
        let (level, position) = std::iter::successors(Some(ctes), |ctes| ctes.outer)
            .find_map(|ctes| Some((ctes, ctes.defined.iter().rposition(|cte| same_name(cte.name, name))?)))?;
        let (cte, earlier) =
            (&level.defined[position], Ctes { defined: &level.defined[..position], outer: level.outer });
        Some(self.compound(&cte.query, None, &earlier).map(|bound| bound.renamed(&cte.columns)))
    }

    fn table(&mut self, database: Option<&str>, name: &str, alias: Option<&str>) -> Result<Bound> {
        let found = self.schemas.iter().position(|schema| {
            same_name(schema.name(), name)
                && schema.database().zip(database).is_none_or(|(own, asked)| same_name(own, asked))
        });
        let Some(schema) = found else {
            let hint = suggestion(
                name,
                self.schemas.iter().map(|schema| schema.name()).filter(|&known| !same_name(known, name)),
            );
            let name = database.map_or(name.to_owned(), |database| format!("{database}.{name}"));
            return Err(self.start.error(format!("there is no table {name:?}{hint}")));
        };
        let table = self.tables.len();
        if table == MAX_TABLES {
            return Err(self.start.error(format!("the query reads more than {MAX_TABLES} tables")));
        }
        self.tables.push(TableRef { schema, label: alias.unwrap_or(name).to_owned() });
        let columns =
            self.schemas[schema].columns().iter().enumerate().filter(|(_, column)| !column.is_hidden());
        let fields = columns.map(|(offset, column)| {
            Field::new(column.name(), FieldValue::Column(ColumnRef { table, offset }))
        });
        Ok(Bound { block: Block { tables: vec![table], ..Block::default() }, fields: fields.collect() })
    }
}

impl Bound {
    fn renamed(mut self, names: &[&str]) -> Self {
        self.fields.iter_mut().zip(names).for_each(|(field, name)| field.name = (*name).to_owned());
        self
    }
}

fn unmerged<'r>(relations: &'r mut [Relation], name: &str) -> Option<&'r mut Field> {
    let mut fields = relations.iter_mut().flat_map(|relation| &mut relation.fields);
    fields.find(|field| !field.is_merged && same_name(&field.name, name))
}
