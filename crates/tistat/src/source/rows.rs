//! An opened table: rows that this process reads, or rows that a cluster's own stores scan.

use std::sync::Arc;

use datum::{TableIds, TableSchema};
use root_collector::Target;
use sources::Table;
use transport::Transport;

use crate::Error;

#[derive(Clone)]
pub(crate) enum Rows {
    Local(Arc<dyn Table>),
    Remote(Arc<RemoteTable>),
}

/// A table on the stores behind a transport.
pub(crate) struct RemoteTable {
    pub(crate) transport: Arc<dyn Transport>,
    pub(crate) schema: TableSchema,
    /// All its partitions, in order. An unpartitioned table has one, without a name.
    pub(crate) targets: Vec<Target>,
    /// The ids of its columns and indexes, if the cluster has told them.
    pub(crate) ids: Option<Arc<TableIds>>,
}

impl Rows {
    pub(crate) fn schema(&self) -> &TableSchema {
        match self {
            Self::Local(table) => table.schema(),
            Self::Remote(table) => &table.schema,
        }
    }

    /// The name and id of each partition that was opened.
    pub(crate) fn partitions(&self) -> Vec<(Option<&str>, i64)> {
        match self {
            Self::Local(table) => table.partitions().iter().map(|each| (each.name(), each.id())).collect(),
            Self::Remote(table) => table.targets.iter().map(|each| (each.name(), each.id())).collect(),
        }
    }

    pub(crate) fn is_remote(&self) -> bool {
        matches!(self, Self::Remote(_))
    }
}

/// Runs `attempt` on `table`. As long as it fails because an inferred type is too narrow, it runs again with
/// wider types.
pub(crate) fn widening<T>(
    mut table: Arc<dyn Table>,
    mut attempt: impl FnMut(&Arc<dyn Table>) -> Result<T, Error>,
) -> Result<T, Error> {
    loop {
        let error = match attempt(&table) {
            Err(error @ (Error::Root(_) | Error::Source(_))) if !error.is_cancelled() => error,
            outcome => return outcome,
        };
        // Types are inferred from the first rows, and a later one may not fit them.
        table = table.widened()?.ok_or(error)?;
        tracing::info!("starting again with wider types");
    }
}
