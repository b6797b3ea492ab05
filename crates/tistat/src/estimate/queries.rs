//! Estimates a batch of queries, reading only the columns that they name.

use std::collections::{BTreeMap, BTreeSet};

use estimator::{Catalog, Estimator, Query};
use sql_front::logical::LogicalQuery;
use stats_store::Store;

use crate::{Error, lookup};

/// Queries, with a catalog that has what they need.
pub(crate) struct Batch {
    catalog: Catalog,
    queries: Vec<LogicalQuery>,
}

impl Batch {
    /// Reads `texts`, the queries of a session in `zone`. `placed` says where the one at a position came from.
    pub(crate) fn load(
        store: &Store,
        texts: &[&str],
        zone: &str,
        placed: impl Fn(usize, Error) -> Error,
    ) -> Result<Self, Error> {
        let zone = sources::SourceOptions::default().with_time_zone(zone)?.time_zone();
        let snapshot = store.read()?;
        let schema = |name: &String| Ok(lookup::table(&snapshot, name)?.schema);
        let schemas = snapshot.tables()?.iter().map(schema).collect::<Result<Vec<_>, Error>>()?;
        let known: Vec<_> = schemas.iter().collect();
        let parse = |(at, text): (usize, &&str)| {
            LogicalQuery::parse(text, &known, Some(&zone)).map_err(|error| placed(at, error.into()))
        };
        let queries = texts.iter().enumerate().map(parse).collect::<Result<Vec<_>, _>>()?;

        let mut needed = BTreeMap::<usize, BTreeSet<usize>>::new();
        for query in &queries {
            for (position, table) in query.tables.iter().enumerate() {
                let own = query.columns.iter().filter(|column| column.table == position);
                needed.entry(table.schema).or_default().extend(own.map(|column| column.offset));
            }
        }
        let estimator = |(position, schema): (usize, datum::TableSchema)| match needed.get(&position) {
            Some(columns) => super::load(store, &snapshot, schema.name(), Some(columns)),
            None => Ok(Estimator::new(schema, None)),
        };
        let estimators = schemas.into_iter().enumerate().map(estimator).collect::<Result<Vec<_>, _>>()?;
        Ok(Self { catalog: Catalog::new(estimators), queries })
    }

    pub(crate) fn queries(&self) -> impl Iterator<Item = Query<'_>> {
        self.queries.iter().map(|query| self.catalog.bound(query.clone()))
    }
}
