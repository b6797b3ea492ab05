//! What is known about one table or partition.

use std::sync::{Arc, OnceLock};

use datum::{Router, SqlType, TableSchema};
use stats_builder::{Item, ItemStats, KeptSample, Origin, TableStats};

use crate::distribution::{Distribution, Subject};
use crate::error::Result;
use crate::model::ColumnModel;
use crate::new_rows::Trend;
use crate::observations::Observations;
use crate::pseudo;
use crate::sample::Sample;

pub(crate) struct Table {
    pub schema: Arc<TableSchema>,
    pub stats: Option<Arc<TableStats>>,
    pub rows: u64,
    pub modified_rows: u64,
    pub sample: Option<Sample>,
    pub models: Vec<Option<Arc<dyn ColumnModel>>>,
    pub observations: Observations,
    /// Whether the rows have changed in ways that `modified_rows` does not count.
    pub is_superseded: bool,
    /// For a partition: the router, which sends each of its rows to the offset beside it.
    pub routing: Option<(Arc<Router>, usize)>,
    /// For each column and then each index.
    prepared: Vec<Prepared>,
}

/// What is worked out for a column or an index when it is first needed.
#[derive(Default)]
struct Prepared {
    plain: OnceLock<Option<Box<Distribution>>>,
    refined: OnceLock<Option<Box<Distribution>>>,
    trend: OnceLock<Option<Box<Trend>>>,
}

impl Table {
    pub(crate) fn new(schema: Arc<TableSchema>, stats: Option<TableStats>) -> Self {
        Self {
            rows: stats.as_ref().map_or(pseudo::ROWS, |stats| stats.rows),
            modified_rows: stats.as_ref().map_or(0, |stats| stats.modified_rows),
            stats: stats.map(Arc::new),
            sample: None,
            observations: Observations::default(),
            is_superseded: false,
            routing: None,
            models: vec![None; schema.columns().len()],
            prepared: Item::all(&schema).map(|_| Prepared::default()).collect(),
            schema,
        }
    }

    /// Takes the rows of `kept`, or those of one partition, as a sample of `population` rows.
    pub(crate) fn set_sample(
        &mut self,
        kept: Arc<KeptSample>,
        partition: Option<&str>,
        population: u64,
        is_fresh: bool,
    ) {
        self.sample = Sample::new(self.schema.clone(), kept, partition, population, is_fresh);
        self.prepared.iter_mut().for_each(|prepared| prepared.refined = OnceLock::new());
    }

    /// The rows that the statistics describe, or without statistics those of today.
    pub(crate) fn population(&self) -> u64 {
        let was_empty = self.stats.as_ref().is_some_and(|stats| {
            stats.items().next().is_some()
                && stats.items().all(|(_, item)| item.rows() == 0 && item.ndv.value == 0)
        });
        if was_empty { 0 } else { self.analyzed_rows().unwrap_or(self.rows) }
    }

    /// How many of today's rows were written after the analyze.
    pub(crate) fn new_rows(&self) -> f64 {
        if self.modified_rows == 0 || self.stats.is_none() {
            return 0.0;
        }
        self.written_since(self.population(), self.modified_rows)
    }

    /// How many of today's rows were written by the `changes` to a table of `rows_then`.
    pub(crate) fn written_since(&self, rows_then: u64, changes: u64) -> f64 {
        // Changes that the row count does not explain are updates, of which half touch a given
        // column, or as many inserts as deletes.
        let unexplained = changes.saturating_sub(self.rows.abs_diff(rows_then)) as f64;
        (self.rows.saturating_sub(rows_then) as f64 + unexplained / 2.0).min(self.rows as f64)
    }

    /// The changes that `stats` do not show. Feedback has brought them up to the rows of its time.
    pub(crate) fn changes_since(&self, stats: &ItemStats) -> u64 {
        if stats.origin == Origin::Feedback { self.rows.abs_diff(stats.rows()) } else { self.modified_rows }
    }

    /// Whether feedback has adjusted the statistics of the column at `offset`.
    pub(crate) fn is_adjusted(&self, offset: usize) -> bool {
        let stats = self.stats.as_ref().and_then(|table| table.get(Item::Column(offset)));
        stats.is_some_and(|stats| stats.origin == Origin::Feedback)
    }

    /// The statistics of the column at `offset` with its plain distribution, if it has one.
    pub(crate) fn described(&self, offset: usize) -> Result<Option<(Subject<'_>, &Distribution)>> {
        let Some(subject) = self.subject(Item::Column(offset)) else { return Ok(None) };
        Ok(self.distribution(subject, false)?.map(|distribution| (subject, distribution)))
    }

    /// Where the values of the column at `offset` are heading, if they have a direction.
    pub(crate) fn trend(&self, offset: usize) -> Result<Option<&Trend>> {
        let Some((subject, distribution)) = self.described(offset)? else { return Ok(None) };
        Ok(self.prepared[offset]
            .trend
            .get_or_init(|| Trend::of(subject, distribution).map(Box::new))
            .as_deref())
    }

    pub(crate) fn analyzed_rows(&self) -> Option<u64> {
        let items = self.stats.as_ref()?.items();
        // A multi-valued index counts entries, not rows.
        let counts_rows =
            |item| !matches!(item, Item::Index(at) if self.schema.indexes()[at].is_multi_valued());
        let items = items
            .filter(|&(item, stats)| counts_rows(item) && describes_values(stats))
            .map(|(_, stats)| stats);
        // Feedback brings a column up to the rows of its own time.
        items.map(|stats| (stats.origin != Origin::Feedback, stats.rows())).max().map(|(_, rows)| rows)
    }

    /// The statistics of `item`. An index of a whole column stands in for that column.
    pub(crate) fn subject(&self, item: Item) -> Option<Subject<'_>> {
        let table = self.stats.as_ref()?;
        let stats = table.get(item).or_else(|| {
            let Item::Column(column) = item else { return None };
            let mut indexes = self.schema.indexes().iter().enumerate().filter(|(_, index)| {
                matches!(index.parts(), [part] if part.column() == column && self.has_column_keys(part))
            });
            indexes.find_map(|(offset, _)| table.get(Item::Index(offset)))
        })?;
        Some(Subject { schema: &self.schema, item, stats })
    }

    /// Whether an index member's keys are those of its column.
    pub(crate) fn has_column_keys(&self, part: &datum::IndexPart) -> bool {
        let column = &self.schema.columns()[part.column()];
        let is_numbered = matches!(column.sql_type(), SqlType::Enum { .. } | SqlType::Set { .. });
        part.prefix().is_none() && !is_numbered && !column.is_array()
    }

    /// The distribution of `subject`, refined if that is wanted and the kept sample allows.
    pub(crate) fn distribution(&self, subject: Subject, refined: bool) -> Result<Option<&Distribution>> {
        let (slot, sample) = match subject.item {
            Item::Column(offset) => {
                let is_usable = |sample: &&Sample| {
                    refined && !sample.is_fresh && sample.has(offset) && !self.is_adjusted(offset)
                };
                (offset, self.sample.as_ref().filter(is_usable))
            }
            Item::Index(offset) => (self.schema.columns().len() + offset, None),
        };
        let Prepared { plain, refined: with_sample, .. } = &self.prepared[slot];
        let plain = plain.get_or_init(|| Distribution::new(subject, None).map(Box::new)).as_deref();
        let Some(sample) = sample.filter(|_| plain.is_some_and(|plain| !plain.is_closed())) else {
            return Ok(plain);
        };
        let column = sample.ranked(slot)?;
        Ok(with_sample
            .get_or_init(|| Distribution::new(subject, Some((column, sample.rate))).map(Box::new))
            .as_deref())
    }

    /// The fraction of the column at `offset` that is NULL.
    pub(crate) fn null_fraction(&self, offset: usize) -> f64 {
        match self.subject(Item::Column(offset)).map(|subject| subject.stats) {
            Some(stats) if describes_values(stats) => stats.nulls as f64 / stats.rows() as f64,
            Some(stats) if stats.ndv.value > 0 => {
                let analyzed = self.analyzed_rows().unwrap_or(self.rows);
                (stats.nulls as f64 / analyzed.max(1) as f64).min(1.0)
            }
            _ if self.schema.columns()[offset].is_nullable() => pseudo::POINT,
            _ => 0.0,
        }
    }

    /// The distinct values of the column at `offset`, if that is known.
    pub(crate) fn ndv(&self, offset: usize) -> Option<f64> {
        let analyzed = self.subject(Item::Column(offset)).map(|subject| subject.stats.ndv.value);
        let unique = self.schema.is_unique_column(offset).then_some(self.rows);
        unique.or(analyzed).filter(|&ndv| ndv > 0).map(|ndv| ndv as f64)
    }
}

/// Whether the NULLs, TopN list and histogram of `stats` account for its rows, and there are some.
pub(crate) fn describes_values(stats: &ItemStats) -> bool {
    stats.rows() > stats.nulls || (stats.ndv.value == 0 && stats.nulls > 0)
}
