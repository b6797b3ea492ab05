//! What one scan collects and builds.

use std::sync::Arc;

use datum::TableSchema;
use root_collector::Job;
use sources::Table;
use stats_builder::{Item, Layout, StatsVersion};

use crate::options::Settings;
use crate::{Error, GlobalMethod, Options};

/// All that is decided before the first request.
#[derive(Clone)]
pub(crate) struct ScanPlan {
    pub(crate) settings: Settings,
    pub(crate) layout: Layout,
}

impl ScanPlan {
    pub(crate) fn new(schema: TableSchema, options: &Options) -> Result<Self, Error> {
        Ok(Self { settings: options.settings()?, layout: options.layout(schema)? })
    }

    /// The part of the plan that the root carries out.
    pub(crate) fn job(&self) -> Job {
        let Settings { collect, build, global, ndv, keep_sample } = self.settings.clone();
        let job = Job::new(self.layout.clone()).with_collect(collect).with_build(build).with_ndv(ndv);
        job.with_merging(global == GlobalMethod::Merge).with_kept_sample(keep_sample)
    }

    /// Whether whole rows are sampled.
    pub(crate) fn is_version2(&self) -> bool {
        self.settings.collect.version != StatsVersion::V1
    }

    /// The items that are read from index keys instead of rows, each with the index id in its keys.
    pub(crate) fn key_scans(&self) -> Vec<(Item, i64)> {
        root_collector::key_scans(&self.layout, self.settings.collect.version)
    }

    /// `table` with the keys of the [key scans](Self::key_scans), which are sorted now.
    pub(crate) fn with_keys(&self, table: Arc<dyn Table>) -> Result<Arc<dyn Table>, Error> {
        let (mut indexes, mut clustered) = (Vec::new(), false);
        for (item, _) in self.key_scans() {
            match item {
                Item::Index(offset) => indexes.push(offset),
                Item::Column(_) => clustered = true,
            }
        }
        Ok(sources::with_index_keys(table, &indexes, clustered)?)
    }

    /// The columns and indexes that get statistics.
    pub(crate) fn items(&self) -> impl Iterator<Item = Item> {
        crate::provenance::layout_items(&self.layout)
    }

    pub(crate) fn schema(&self) -> &TableSchema {
        self.layout.schema()
    }

    pub(crate) fn table(&self) -> &str {
        self.schema().name()
    }
}
