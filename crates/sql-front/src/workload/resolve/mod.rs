//! Binds a query's names, following each column through derived tables to the tables that hold it.
//!
//! Every mention of a view or CTE is expanded afresh, so each gets its own reads and conditions.

mod conditions;
mod names;
mod usage;

use std::collections::BTreeSet;
use std::ops::Range;

use datum::{TableSchema, same_name};

use self::conditions::Target;
use self::names::{Field, Names, Reach, Relation};
use super::resolved::{ColumnUse, FirstRows, Lookup, ResolvedQuery, TableRead, UsageKind};
use crate::error::Result;
use crate::grammar::Parsed;
use crate::tree::{
    Branch, Chain, Compound, Constraint, Cte, Factor, Form, Item, Join, Limit, Node, Select, Side,
};

/// Bounds on expansion: CTEs that each read the one before twice would otherwise double at each step.
const MAX_QUERIES: usize = 2_000;
const MAX_DEPTH: usize = 256;

pub(super) fn statement(
    parsed: &Parsed<'_>,
    database: Option<&str>,
    schemas: &[&TableSchema],
) -> Result<ResolvedQuery> {
    let mut resolver = Resolver { database, schemas, ..Resolver::default() };
    let ctes = Ctes { defined: &parsed.views, outer: None };
    resolver.compound(&parsed.query, Context { names: None, ctes: &ctes });
    if resolver.is_exhausted {
        return Err(parsed.start.error("its views, CTEs and subqueries expand too far"));
    }
    Ok(resolver.finish())
}

#[derive(Default)]
struct Resolver<'r> {
    database: Option<&'r str>,
    schemas: &'r [&'r TableSchema],
    reads: Vec<TableRead>,
    /// The reads that an outer join pads with NULLs, unless a later condition rejects those rows.
    padded: BTreeSet<usize>,
    /// Lookups that become valid if the outer join of their source turns out to be an inner join. Each comes
    /// with the read that it searches.
    reverse_lookups: Vec<(usize, Lookup)>,
    usage: BTreeSet<ColumnUse>,
    unknown_columns: BTreeSet<String>,
    queries: usize,
    depth: usize,
    is_exhausted: bool,
}

/// What a part of a query can see.
#[derive(Clone, Copy)]
struct Context<'c> {
    names: Option<&'c Names<'c>>,
    ctes: &'c Ctes<'c>,
}

struct Ctes<'c> {
    defined: &'c [Cte<'c>],
    outer: Option<&'c Ctes<'c>>,
}

impl<'c> Context<'c> {
    fn with(self, names: &'c Names<'c>) -> Self {
        Self { names: Some(names), ..self }
    }
}

impl Resolver<'_> {
    fn finish(mut self) -> ResolvedQuery {
        for (read, lookup) in self.reverse_lookups {
            if !self.padded.contains(&lookup.source) {
                self.reads[read].lookups.push(lookup);
            }
        }
        let is_alone = self.reads.len() == 1;
        for read in &mut self.reads {
            read.lookups.sort_unstable();
            read.lookups.dedup();
            read.columns.sort_unstable();
            read.columns.dedup();
            read.first_rows.take_if(|_| !is_alone);
        }
        ResolvedQuery {
            usage: self.usage.into_iter().collect(),
            reads: self.reads,
            unknown_columns: self.unknown_columns.into_iter().collect(),
        }
    }

    /// Every recursion passes through here.
    fn nested<T: Default>(&mut self, inner: impl FnOnce(&mut Self) -> T) -> T {
        self.is_exhausted |= self.depth == MAX_DEPTH || self.queries > MAX_QUERIES;
        if self.is_exhausted {
            return T::default();
        }
        self.depth += 1;
        let value = crate::with_stack(|| inner(self));
        self.depth -= 1;
        value
    }

    /// The columns of a query's result.
    fn compound(&mut self, query: &Compound<'_>, context: Context<'_>) -> Relation {
        self.queries += 1;
        let ctes = Ctes { defined: &query.ctes, outer: Some(context.ctes) };
        let context = Context { ctes: &ctes, ..context };
        let is_single = query.branches.len() == 1;
        let mut branches = query.branches.iter().map(|branch| {
            self.nested(|resolver| match branch {
                Branch::Select(select) => resolver.select(select, is_single.then_some(query), context),
                Branch::Nested(inner) => resolver.compound(inner, context),
            })
        });
        let mut result = branches.next().unwrap_or_default();
        branches.for_each(|branch| result.unite(branch));
        if query.limit.is_some() {
            result.restrict(Reach::Nothing);
        }
        result
    }

    /// `whole` is the query around the `SELECT`, if its `ORDER BY` and `LIMIT` apply to this alone.
    fn select(&mut self, select: &Select<'_>, whole: Option<&Compound<'_>>, outer: Context<'_>) -> Relation {
        let first_read = self.reads.len();
        let mut names = Names { relations: Vec::new(), aliases: Vec::new(), outer: outer.names };
        self.chains(&select.from, &mut names, outer);
        if let Some(filter) = &select.filter {
            let target = Target { reads: first_read..self.reads.len(), is_where: true };
            self.condition(filter, &target, outer.with(&names));
        }

        let mut result = Relation::default();
        for item in &select.items {
            match item {
                Item::Star(table) => self.expand_star(*table, &names, &mut result),
                Item::Value(node, alias) => {
                    let mut field = self.value(node, outer.with(&names));
                    field.name = alias.map_or(field.name, str::to_owned);
                    result.fields.push(field);
                }
            }
        }
        names.aliases = result.fields.clone();
        let context = outer.with(&names);
        for key in &select.group {
            let field = self.key(key, &result, context);
            self.record(field.origins(), UsageKind::GroupBy);
        }
        if let Some(having) = &select.having {
            self.condition(having, &Target::NONE, context);
        }

        let has = |wanted: fn(&Form<'_>) -> bool| {
            select.items.iter().any(|item| {
                matches!(item, Item::Value(node, _) if node.descendants().any(|node| wanted(&node.form)))
            })
        };
        let reach = if has(|form| matches!(form, Form::Window(_))) {
            Reach::Nothing
        } else if select.is_distinct
            || !select.group.is_empty()
            || select.having.is_some()
            || has(|form| matches!(form, Form::Aggregate(_)))
        {
            Reach::Conditions
        } else {
            Reach::Lookups
        };
        if let Some(whole) = whole {
            let first_rows = self.first_rows(whole, &result, context);
            let is_plain = matches!(select.from[..], [Chain { first: Factor::Table { .. }, .. }]);
            let read = names.relations.first().and_then(|relation| relation.read);
            if let Some(read) = read.filter(|_| is_plain && reach == Reach::Lookups) {
                self.reads[read].first_rows = first_rows;
            }
        }
        result.restrict(reach);
        result
    }

    fn first_rows(
        &mut self,
        query: &Compound<'_>,
        result: &Relation,
        context: Context<'_>,
    ) -> Option<FirstRows> {
        let keys: Vec<_> = query
            .order
            .iter()
            .map(|(key, _)| {
                // Here an alias hides a column of the same name, unlike in GROUP BY.
                let alias = match key.form {
                    Form::Column { table: None, name, .. } => {
                        result.fields.iter().find(|field| same_name(&field.name, name))
                    }
                    _ => None,
                };
                alias.cloned().unwrap_or_else(|| self.key(key, result, context))
            })
            .collect();
        let Some(Limit::Rows { offset, count }) = query.limit else { return None };
        let rows = offset.saturating_add(count);
        let order = keys.iter().map(|key| key.bare.first()?.offset).collect::<Option<_>>()?;
        query.order.windows(2).all(|pair| pair[0].1 == pair[1].1).then_some(FirstRows { order, rows })
    }

    /// A key of `GROUP BY` or `ORDER BY`, which may be the number of a result column.
    fn key(&mut self, key: &Node<'_>, result: &Relation, context: Context<'_>) -> Field {
        match key.ordinal() {
            Some(number) => result.fields.get(number.wrapping_sub(1)).cloned().unwrap_or_default(),
            None => self.value(key, context),
        }
    }

    fn chains(&mut self, chains: &[Chain<'_>], names: &mut Names<'_>, outer: Context<'_>) {
        for chain in chains {
            let start = (names.relations.len(), self.reads.len());
            self.factor(&chain.first, names, outer);
            for join in &chain.joins {
                self.join(join, start, names, outer);
            }
        }
    }

    /// `start` is the first relation and the first read of the join's left side.
    fn join(&mut self, join: &Join<'_>, start: (usize, usize), names: &mut Names<'_>, outer: Context<'_>) {
        let middle = (names.relations.len(), self.reads.len());
        self.factor(&join.factor, names, outer);
        let reads: Range<usize> = match join.side {
            Side::Neither => start.1..self.reads.len(),
            Side::Left => middle.1..self.reads.len(),
            Side::Right => start.1..middle.1,
        };
        let target = Target { reads: reads.clone(), is_where: false };
        let (left, right) = names.relations[start.0..].split_at_mut(middle.0 - start.0);
        match &join.constraint {
            Constraint::None => {}
            Constraint::Using(columns) => {
                columns.iter().for_each(|name| self.using(name, left, right, join.side, &target))
            }
            Constraint::Natural => {
                for name in names::shared(left, right) {
                    self.using(&name, left, right, join.side, &target);
                }
            }
            Constraint::On(condition) => self.condition(condition, &target, outer.with(names)),
        }
        if join.side != Side::Neither {
            self.padded.extend(reads);
        }
    }

    fn using(
        &mut self,
        name: &str,
        left: &mut [Relation],
        right: &mut [Relation],
        side: Side,
        target: &Target,
    ) {
        let fields = [&*left, &*right].map(|relations| {
            let relations = Names { relations: relations.to_vec(), aliases: Vec::new(), outer: None };
            self.column(None, None, name, Some(&relations))
        });
        self.record(fields.iter().flat_map(|field| &field.bare), UsageKind::EqJoin);
        self.link(&fields[0], &fields[1], target);
        // The result has the column once, from the side that keeps its rows.
        let merged = if side == Side::Right { left } else { right };
        merged.iter_mut().for_each(|relation| relation.merged.push(name.to_owned()));
    }

    fn factor(&mut self, factor: &Factor<'_>, names: &mut Names<'_>, outer: Context<'_>) {
        let (mut relation, name) = match factor {
            Factor::Table { database, name, alias, .. } => {
                let relation =
                    self.cte(*database, name, outer).unwrap_or_else(|| self.table(*database, name, *alias));
                (relation, alias.or(Some(name)))
            }
            Factor::Derived { query, alias, columns, is_lateral } => {
                let context = if *is_lateral { outer.with(names) } else { outer };
                (self.compound(query, context).renamed(columns), *alias)
            }
            Factor::Function { alias } => (Relation::opaque(), *alias),
            Factor::Nested(chains) => return self.nested(|resolver| resolver.chains(chains, names, outer)),
        };
        relation.name = name.unwrap_or_default().to_owned();
        names.relations.push(relation);
    }

    fn cte(&mut self, database: Option<&str>, name: &str, context: Context<'_>) -> Option<Relation> {
        let fits = |cte: &Cte<'_>| same_name(cte.name, name) && (database.is_none() || cte.is_view);
        let (level, position) = std::iter::successors(Some(context.ctes), |ctes| ctes.outer)
            .find_map(|ctes| Some((ctes, ctes.defined.iter().rposition(fits)?)))?;
        let cte = &level.defined[position];
        if cte.query.branches.is_empty() {
            return Some(Relation::opaque());
        }
        // Inside a recursive CTE, its own name refers to an empty CTE, which stops the expansion.
        let itself = [Cte { query: Compound::default(), columns: Vec::new(), ..*cte }];
        let earlier = Ctes { defined: &level.defined[..position], outer: level.outer };
        let visible = Ctes { defined: &itself[..usize::from(cte.is_recursive)], outer: Some(&earlier) };
        Some(self.compound(&cte.query, Context { ctes: &visible, ..context }).renamed(&cte.columns))
    }

    fn table(&mut self, database: Option<&str>, name: &str, alias: Option<&str>) -> Relation {
        let database = database.or(self.database);
        let schema = self.schemas.iter().position(|schema| {
            same_name(schema.name(), name)
                && schema.database().zip(database).is_none_or(|(a, b)| same_name(a, b))
        });
        let name = match (schema, database) {
            (Some(schema), _) => self.schemas[schema].name().to_owned(),
            (None, Some(database)) => format!("{database}.{name}").to_lowercase(),
            (None, None) => name.to_lowercase(),
        };
        self.reads.push(TableRead { name, alias: alias.map(str::to_owned), schema, ..TableRead::default() });
        Relation::of_table(self.reads.len() - 1, database, schema.map(|schema| self.schemas[schema]))
    }
}
