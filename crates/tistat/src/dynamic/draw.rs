//! Draws a sample through the pipeline of an analyze: each block is a region of its own.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datum::TableSchema;
use estimator::Level;
use root_collector::{CollectOptions, RootError, Sampling, Target};
use sketches::RowSample;
use sources::{Blocks, Table};
use stats_builder::{Item, KeptSample, Layout};

use super::DynamicSampling;
use crate::{Error, Execution, Source};

/// A sample of fewer blocks is too unreliable, so this many are read even if time is up.
const MIN_BLOCKS: usize = 8;
/// The extra time that those first blocks may take.
const GRACE: Duration = Duration::from_secs(10);
/// A server may need a query for each split key, so it is cut into fewer and longer pieces.
const SERVER_STRIDE: u64 = 32;
/// Workers send this many times the rows wanted, since the source's row count may be too high.
const HEADROOM: f64 = 1.1;

/// A sample, and what drawing it showed.
#[derive(Clone)]
pub(super) struct Drawn {
    /// In key order. The origin of a row is its block.
    pub(super) sample: Arc<KeptSample>,
    pub(super) table_rows: u64,
    /// `None` if the whole table was read.
    pub(super) blocks: Option<usize>,
    pub(super) is_cut_short: bool,
}

impl Drawn {
    pub(super) fn lacks(&self, columns: &BTreeSet<usize>) -> BTreeSet<usize> {
        columns.iter().copied().filter(|column| !self.sample.columns.contains(column)).collect()
    }
}

/// A source, opened when it is first needed.
pub(super) struct Reader {
    source: Source,
    /// `None` if it is to be inferred.
    schema: Option<TableSchema>,
    partition: Option<[String; 1]>,
    rows: usize,
    time: Duration,
    seed: u64,
    execution: Execution,
    is_skimming: bool,
    table: Option<Arc<dyn Table>>,
}

/// Why the root stopped before the last block.
enum Stop {
    TimeIsUp,
    Failed(Error),
}

impl From<RootError> for Stop {
    fn from(error: RootError) -> Self {
        Self::Failed(error.into())
    }
}

impl Reader {
    pub(super) fn new(
        source: Source,
        schema: Option<TableSchema>,
        options: &DynamicSampling,
        rows: usize,
        level: Level,
    ) -> Self {
        Self {
            is_skimming: true,
            source,
            schema,
            partition: options.partition.clone().map(|name| [name]),
            rows,
            time: options.time.unwrap_or(level.time()),
            seed: options.seed.unwrap_or(0),
            execution: options.execution.clone().unwrap_or_default(),
            table: None,
        }
    }

    pub(super) fn source(&self) -> &Source {
        &self.source
    }

    /// All that decides the sample, apart from the source.
    pub(super) fn settings(&self) -> String {
        format!("{} {:?} {}", self.rows, self.time, self.seed)
    }

    pub(super) fn schema(&mut self) -> Result<TableSchema, Error> {
        match &self.schema {
            Some(schema) => Ok(schema.clone()),
            None => self.with_table(|_, table| Ok(table.schema().clone())),
        }
    }

    pub(super) fn draw(&mut self, columns: &BTreeSet<usize>) -> Result<Drawn, Error> {
        let deadline = Instant::now().checked_add(self.time);
        self.with_table(|reader, table| reader.collect(table, columns, deadline))
    }

    /// Adds `columns` to the sample `held`. The same seed picks the same rows, so only the missing columns
    /// are read.
    pub(super) fn extend(&mut self, held: &Drawn, columns: &BTreeSet<usize>) -> Result<Drawn, Error> {
        let schema = self.schema()?;
        let more = self.draw(&held.lacks(columns))?;
        let (old, new) = (&held.sample, &more.sample);
        if old.rows.weights() != new.rows.weights() || self.schema()? != schema {
            return if more.lacks(columns).is_empty() { Ok(more) } else { self.draw(columns) };
        }
        let (mut offsets, mut cells) = (old.columns.clone(), old.rows.columns().to_vec());
        for (offset, column) in
            new.columns.iter().zip(new.rows.columns()).filter(|(at, _)| !old.columns.contains(at))
        {
            offsets.push(*offset);
            cells.push(column.clone());
        }
        Ok(Drawn { sample: kept(offsets, &new.rows, cells)?, ..more })
    }

    /// Runs `work` on the table, and tries again if it fails. A file whose rows were only estimated is first
    /// opened again with all rows counted, which either locates the error or removes it. After that, inferred
    /// types are widened.
    fn with_table<T>(
        &mut self,
        work: impl Fn(&Self, &Arc<dyn Table>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        loop {
            let error = match self.open().and_then(|table| work(self, &table)) {
                Err(error @ (Error::Root(_) | Error::Source(_))) if !error.is_cancelled() => error,
                outcome => return outcome,
            };
            self.table = match self.table.take() {
                _ if std::mem::take(&mut self.is_skimming) => None,
                Some(table) => Some(table.widened()?.ok_or(error)?),
                None => return Err(error),
            };
        }
    }

    fn open(&mut self) -> Result<Arc<dyn Table>, Error> {
        if let Some(table) = &self.table {
            return Ok(Arc::clone(table));
        }
        // Do not skim a pipe, which cannot be opened again if skimming fails, or a partition, whose routing
        // reads all rows anyway.
        self.is_skimming &= self.partition.is_none()
            && self
                .source
                .fingerprints(self.schema.as_ref())
                .is_ok_and(|fingerprints| !fingerprints.is_empty());
        let (threads, only) =
            (self.execution.root_options()?.threads, self.partition.as_ref().map(|name| &name[..]));
        let mut table = self.source.open_to_sample(self.schema.as_ref(), only, threads, self.is_skimming)?;
        if only.is_some() {
            let schema = table.schema().clone();
            table = sources::prepare(table, schema, only)?;
        }
        Ok(Arc::clone(self.table.insert(table)))
    }

    fn collect(
        &self,
        table: &Arc<dyn Table>,
        columns: &BTreeSet<usize>,
        deadline: Option<Instant>,
    ) -> Result<Drawn, Error> {
        let max_stride = if self.source.is_server() { SERVER_STRIDE } else { u64::MAX };
        let blocks = Arc::new(Blocks::choose(table, self.rows as u64, max_stride, self.seed)?);
        let layout =
            Layout::new(Arc::new(table.schema().clone()), columns.iter().map(|&offset| Item::Column(offset)));
        let mut options = CollectOptions::default();
        options.sampling = match blocks.expected_rows() {
            Some(expected) => Sampling::Rate((HEADROOM * self.rows as f64 / expected).min(1.0)),
            None => Sampling::Reservoir(self.rows),
        };
        (options.seed, options.sketch_size, options.ndv_rates) =
            (self.seed, 1, vec![0.0; layout.slot_count()]);

        let order = blocks.spread_order();
        let targets: Vec<Target> =
            order.iter().map(|&block| Target::new(Blocks::id(block), None, None)).collect();
        let limit =
            deadline.map(|deadline| deadline.max(Instant::now())).and_then(|end| end.checked_add(GRACE));
        let root = crate::cluster::serve_blocks(&blocks, &self.execution, self.seed, limit)?;
        let (mut sample, mut found) = (RowSample::new(layout.row_width()).with_limit(self.rows), Vec::new());
        let outcome = root.collect(&layout, &options, &targets, |at, summary| {
            sample.merge(&summary.sample, order[at] as u32).map_err(|error| Stop::Failed(misfit(error)))?;
            found.push(summary.rows);
            if found.len() >= MIN_BLOCKS && has_passed(deadline) { Err(Stop::TimeIsUp) } else { Ok(()) }
        });
        if let Err(Stop::Failed(error)) = outcome {
            let is_late = has_passed(limit) && !error.is_cancelled();
            let late = || {
                Error::Conflict(
                    "the source is too slow to sample in time; allow more with option `DynamicSampling::time`".into(),
                )
            };
            return Err(if is_late { late() } else { error });
        }

        sample.trim();
        let mut in_key_order: Vec<u32> = (0..sample.len() as u32).collect();
        in_key_order.sort_by_key(|&row| sample.origins()[row as usize]);
        sample.select(&in_key_order);
        let offsets = layout.scanned_columns().to_vec();
        let cells = sample.columns()[..offsets.len()].to_vec();
        Ok(Drawn {
            sample: kept(offsets, &sample, cells)?,
            table_rows: blocks.table_rows(&found),
            blocks: (found.len() < blocks.pieces()).then_some(found.len()),
            is_cut_short: found.len() < blocks.count(),
        })
    }
}

fn has_passed(moment: Option<Instant>) -> bool {
    moment.is_some_and(|moment| Instant::now() >= moment)
}

/// The rows of `rows`, with these `cells` of the columns at `offsets`.
fn kept(
    offsets: Vec<usize>,
    rows: &RowSample,
    cells: Vec<sketches::ByteList>,
) -> Result<Arc<KeptSample>, Error> {
    let rows =
        RowSample::from_parts(rows.weights().to_vec(), rows.origins().to_vec(), cells).map_err(misfit)?;
    Ok(Arc::new(KeptSample::new(offsets, rows, Vec::new())))
}

fn misfit(error: sketches::SketchError) -> Error {
    Error::Conflict(format!("the sampled rows do not fit together: {error}"))
}
