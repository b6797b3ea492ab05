//! Makes a source's rows into the table that a schema describes.

mod absent;
mod retype;
mod routed;
mod view;

use std::collections::HashSet;
use std::sync::Arc;

use datum::TableSchema;

pub(crate) use self::absent::{with_computed, without_uncomputable};
use self::routed::Routed;
use self::view::View;
use crate::scan::stored_columns;
use crate::{Partition, SourceError, Table};

/// Presents `table` under `schema`, which is its own, perhaps with more indexes, virtual columns or a
/// `PARTITION BY`. It returns `table` itself if there is nothing to do.
///
/// - Virtual columns are computed during each scan. The hidden column of a multi-valued index has no
///   single value, and reads as NULL.
/// - If `schema` has partitions and `table` has none, its rows are routed now, on rayon's threads,
///   into a temporary file. A row's handle becomes its number within its partition, from 1, so a
///   change in one partition leaves the statistics of the others as they were.
/// - `only_partitions` leaves out all partitions that it does not name.
///
/// Should routing show that inferred types are too narrow, the result has the [wider](Table::widened) ones.
pub fn prepare(
    table: Arc<dyn Table>,
    schema: TableSchema,
    only_partitions: Option<&[String]>,
) -> Result<Arc<dyn Table>, SourceError> {
    check_columns(table.schema(), &schema)?;
    let is_whole = matches!(table.partitions(), [only] if only.name().is_none());
    let routed_partitions =
        schema.partitioning().filter(|_| is_whole).map(|rule| rule.names().iter().map(Partition::named));
    let has_virtual_columns = schema.columns().iter().any(|column| column.is_virtual());
    if routed_partitions.is_none()
        && only_partitions.is_none()
        && !has_virtual_columns
        && table.schema() == &schema
    {
        return Ok(table);
    }

    let recipe =
        Recipe { source: table, schema: schema.clone(), only_partitions: only_partitions.map(<[_]>::to_vec) };
    let Some(all) = routed_partitions else {
        let partitions = recipe.select(recipe.source.partitions().to_vec())?;
        return Ok(Arc::new(View::new(Arc::clone(&recipe.source), partitions, recipe)?));
    };
    let partitions = recipe.select(all.collect())?;
    let unrouted =
        View::new(Arc::clone(&recipe.source), recipe.source.partitions().to_vec(), recipe.clone())?;
    match Routed::new(&unrouted, partitions) {
        Ok(routed) => {
            let partitions = routed.partitions().to_vec();
            Ok(Arc::new(View::new(Arc::new(routed), partitions, recipe)?))
        }
        Err(error) => recipe.widened()?.ok_or(error),
    }
}

/// `table`, with its virtual columns computed.
pub(crate) fn with_virtual_columns(table: &Arc<dyn Table>) -> Result<impl Table + use<>, SourceError> {
    let recipe = Recipe { source: Arc::clone(table), schema: table.schema().clone(), only_partitions: None };
    View::new(Arc::clone(table), table.partitions().to_vec(), recipe)
}

/// The arguments of [`prepare`].
#[derive(Clone)]
struct Recipe {
    source: Arc<dyn Table>,
    schema: TableSchema,
    only_partitions: Option<Vec<String>>,
}

impl Recipe {
    /// The wanted ones of `partitions`.
    fn select(&self, mut partitions: Vec<Partition>) -> Result<Vec<Partition>, SourceError> {
        let Some(names) = &self.only_partitions else { return Ok(partitions) };
        let known: HashSet<String> =
            partitions.iter().filter_map(Partition::name).map(str::to_lowercase).collect();
        if let Some(name) = names.iter().find(|name| !known.contains(&name.to_lowercase())) {
            let why = if known.is_empty() { "is not partitioned, so it " } else { "" };
            return Err(SourceError::Options(format!(
                "table {} {why}has no partition {name:?}",
                self.schema.name()
            )));
        }
        let wanted: HashSet<String> = names.iter().map(|name| name.to_lowercase()).collect();
        partitions
            .retain(|partition| partition.name().is_some_and(|name| wanted.contains(&name.to_lowercase())));
        Ok(partitions)
    }

    fn widened(&self) -> Result<Option<Arc<dyn Table>>, SourceError> {
        let Some(wider) = self.source.widened()? else { return Ok(None) };
        let schema = retype::with_types_of(&self.schema, wider.schema())?;
        prepare(wider, schema, self.only_partitions.as_deref()).map(Some)
    }
}

/// Scans name columns by offset, so each stored column must be where the source has it.
fn check_columns(source: &TableSchema, schema: &TableSchema) -> Result<(), SourceError> {
    for offset in stored_columns(schema) {
        let column = &schema.columns()[offset];
        if source
            .columns()
            .get(offset)
            .is_none_or(|held| held.is_virtual() || held.sql_type() != column.sql_type())
        {
            return Err(SourceError::Options(format!(
                "the schema's column {} is {} {}, which table {} does not have in that place",
                offset + 1,
                column.name(),
                column.sql_type(),
                source.name(),
            )));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
