//! Scans some rows of a table into a part.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use root_collector::NdvPlan;
use sources::{FileInfo, Table};

use super::manifest::{FileEntry, Manifest, Origin, STAND_IN, file_id};
use super::share::Share;
use super::{PartReport, write_part};
use crate::analyze::memory::MemoryBudget;
use crate::analyze::plan::ScanPlan;
use crate::cluster::Deployment;
use crate::source::widening;
use crate::{Error, Execution, Options, Report, Source};

/// One scan of files into a part, for a [`Merge`](crate::Merge).
///
/// With a [shard](Self::shard), [files](Self::only) or [row groups](Self::row_groups), the source is the
/// whole table, and the merged parts give exactly the statistics of an [`Analysis`](crate::Analysis) of it.
/// Without any of these, the source is one piece of the table. The merged sample is then equally good, but
/// has other rows.
///
/// ```
/// use tistat::{Collection, Merge, Source, Store};
///
/// let directory = tempfile::tempdir()?;
/// let path = |name: &str| directory.path().join(name);
/// std::fs::write(path("t.csv"), "a\n1\n2\n3\n")?;
/// for (shard, part) in [(1, "1.part"), (2, "2.part")] {
///     Collection::new(Source::new([path("t.csv")])).shard(shard, 2).write(path(part))?;
/// }
/// let report = Merge::new([path("1.part"), path("2.part")]).run(&Store::in_memory()?)?;
/// assert_eq!((report.table.as_str(), report.rows), ("t", 3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Collection {
    source: Source,
    options: Options,
    execution: Execution,
    shard: Option<(u32, u32)>,
    only: Vec<PathBuf>,
    row_groups: Vec<(usize, usize)>,
}

impl Collection {
    /// A scan of all rows of `source`.
    pub fn new(source: Source) -> Self {
        let (options, execution) = Default::default();
        Self { source, options, execution, shard: None, only: Vec::new(), row_groups: Vec::new() }
    }

    /// Sets what statistics to make. All parts of a table need the same.
    #[must_use]
    pub fn options(mut self, options: Options) -> Self {
        self.options = options;
        self
    }

    /// Sets the threads and regions. A memory limit never shrinks the sample of a part.
    #[must_use]
    pub fn execution(mut self, execution: Execution) -> Self {
        self.execution = execution;
        self
    }

    /// Scans only shard `number`, from 1, of `count` shards with equally many rows.
    #[must_use]
    pub fn shard(mut self, number: u32, count: u32) -> Self {
        self.shard = Some((number, count));
        self
    }

    /// Scans only this file of the source, or the files under this directory. Calls add up.
    #[must_use]
    pub fn only(mut self, path: impl Into<PathBuf>) -> Self {
        self.only.push(path.into());
        self
    }

    /// Scans only the row groups from `first` to `last`, counted from 1, of the one Parquet file that the
    /// source has or that [`only`](Self::only) names. Calls add up.
    #[must_use]
    pub fn row_groups(mut self, first: usize, last: usize) -> Self {
        self.row_groups.push((first, last));
        self
    }

    /// Writes the part to `path`, whole or not at all, for only its owner to read.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<PartReport, Error> {
        let path = path.as_ref();
        self.check(path)?;
        let table = self.source.open_with(None, None, self.execution.root_options()?.threads)?;
        widening(table, |table| self.attempt(table, path))
    }

    fn chooses_files(&self) -> bool {
        !self.only.is_empty() || !self.row_groups.is_empty()
    }

    fn check(&self, path: &Path) -> Result<(), Error> {
        let settings = self.options.settings()?;
        let directory = std::path::absolute(path).ok().and_then(|path| path.parent()?.canonicalize().ok());
        let holds_part = |input: &PathBuf| {
            input
                .canonicalize()
                .ok()
                .zip(directory.as_ref())
                .is_some_and(|(input, directory)| directory.starts_with(input))
        };
        let refusal = match (self.shard, &settings.ndv) {
            (Some((number, count)), _) if !(1..=count).contains(&number) => {
                format!("there is no shard {number}/{count}: shards are numbered from 1 to their count")
            }
            (Some(_), _) if self.chooses_files() => "give option `shard`, or option `only` and option `row_groups`, not both".into(),
            (_, NdvPlan::Adaptive(_)) => "option `ndv` = adaptive needs a pilot scan of the whole table; use option `ndv` = progressive".into(),
            (None, NdvPlan::Progressive(_)) if !self.chooses_files() => {
                "option `ndv` = progressive needs the size of the whole table; give it as the source, and choose rows with option `shard` or option `only`".into()
            }
            _ if self.options.used_columns == Some(true) => "a part is made without a store, so name its columns with option `columns`".into(),
            _ if self.source.inputs().iter().any(holds_part) => {
                format!("{} would be read as a file of the table; write it outside the source", path.display())
            }
            _ => return Ok(()),
        };
        Err(Error::Usage(refusal))
    }

    fn attempt(&self, opened: &Arc<dyn Table>, path: &Path) -> Result<PartReport, Error> {
        let files =
            opened.files()?.ok_or_else(|| Error::Usage("only files can be collected into parts".into()))?;
        let mut plan = ScanPlan::new(opened.schema().clone(), &self.options)?;
        if !plan.is_version2() || !plan.key_scans().is_empty() {
            return Err(Error::Usage(
                "statistics version 1 and multi-valued indexes need all keys in order, so parts cannot hold them".into(),
            ));
        }
        let budget = MemoryBudget::new(&**opened, &plan, &self.execution, None)?;
        let table =
            budget.sorting(|| Ok(sources::prepare(Arc::clone(opened), plan.schema().clone(), None)?))?;
        if table.schema() != plan.schema() {
            return Err(Error::Conflict(
                "the rows do not fit the inferred types; give option `schema`".into(),
            ));
        }
        let origin = self.origin(&*table, &files);
        let share = self.share(&origin, &files)?;
        let mut chosen = Vec::new();
        for (partition, span) in table.partitions().iter().zip(origin.spans()) {
            let held: Vec<Range<u64>> =
                share.as_ref().map_or(vec![span.clone()], |share| share.within(span.clone()).collect());
            if !held.is_empty() || span.is_empty() {
                let own = held.iter().map(|range| range.start - span.start..range.end - span.start);
                chosen.push((partition.clone(), own.collect()));
            }
        }
        if share.is_none() {
            // Every source numbers its rows from 1, so with the same seed all sources would sample the same
            // row numbers.
            plan.settings.collect.seed ^= origin.id();
        }

        let table = sources::restrict(table, chosen);
        let deployment = Deployment::start(
            &table,
            table.partitions(),
            &budget.execution,
            plan.settings.collect.seed,
            &[],
        )?;
        let mut job = plan.job().with_passes(budget.passes.clone());
        job.choose_ndv_rates(&deployment.root, origin.rows(), &[])?;
        let manifest = Manifest {
            table: Some(plan.table().into()),
            schema: plan.schema().clone().with_name(STAND_IN).to_string(),
            lacks_schema: self.source.given_schema().is_none(),
            options: self.options.clone(),
            ndv_rates: job.collect_options().ndv_rates.clone(),
            sources: vec![origin],
            share,
        };
        let cancel = self.execution.root_options()?.cancel;
        let written = write_part(path, &manifest, &cancel, |push| {
            job.collect(&deployment.root, &deployment.targets, |_, summary| push(summary))
        })?;
        let mut remarks = Report { notes: table.notes(), ..Report::default() };
        budget.explain(&mut remarks);
        Ok(PartReport { notes: remarks.notes, warnings: table.warnings(), ..written })
    }

    fn origin(&self, table: &dyn Table, files: &[FileInfo]) -> Origin {
        let sized = |partition: &sources::Partition| {
            (partition.name().map(Into::into), partition.rows().unwrap_or(0))
        };
        let partitions = table.partitions().iter().map(sized).collect();
        let mut origin = Origin { files: Vec::new(), partitions, reading: self.source.reading() };
        let starts: HashMap<i64, u64> = table
            .partitions()
            .iter()
            .zip(origin.spans())
            .map(|(partition, span)| (partition.id(), span.start))
            .collect();
        let entry = |file: &FileInfo| {
            let start = starts.get(&file.partition_id).map(|start| start + file.rows_before);
            FileEntry {
                path: std::path::absolute(&file.path)
                    .unwrap_or_else(|_| file.path.clone())
                    .display()
                    .to_string(),
                id: file_id(&file.path, file.partition_id, file.digest),
                rows: start.map(|start| start..start + file.rows),
            }
        };
        origin.files = files.iter().map(entry).collect();
        origin
    }

    fn share(&self, origin: &Origin, files: &[FileInfo]) -> Result<Option<Share>, Error> {
        if !self.chooses_files() {
            return Ok(self.shard.map(|(number, count)| Share::shard(number, count, origin.rows())));
        }
        let mut chosen = Vec::new();
        for index in self.chosen_files(files)? {
            let routed = || {
                Error::Usage(
                    "the schema routes the rows of each file to partitions, so only option `shard` can choose rows"
                        .into(),
                )
            };
            chosen.push((&files[index], origin.files[index].rows.clone().ok_or_else(routed)?));
        }
        if self.row_groups.is_empty() {
            return Ok(Some(Share::new(chosen.into_iter().map(|(_, rows)| rows).collect())));
        }
        let [(file, rows)] = &chosen[..] else {
            return Err(Error::Usage(
                "option `row_groups` needs one file; name it with option `only`".into(),
            ));
        };
        let start_of = |group: usize| rows.start + file.row_groups[..group].iter().sum::<u64>();
        let range = |&(first, last): &(usize, usize)| match file.row_groups.len() {
            count if 1 <= first && first <= last && last <= count => Ok(start_of(first - 1)..start_of(last)),
            count => Err(Error::Usage(format!(
                "{} has {count} row groups, numbered from 1, so it has no row groups {first} to {last}",
                file.path.display()
            ))),
        };
        Ok(Some(Share::new(self.row_groups.iter().map(range).collect::<Result<_, _>>()?)))
    }

    /// The indexes of the files that `only` names, or of all.
    fn chosen_files(&self, files: &[FileInfo]) -> Result<Vec<usize>, Error> {
        let real =
            |path: &Path| path.canonicalize().map_err(Error::io(format!("cannot read {}", path.display())));
        let mut is_chosen = vec![self.only.is_empty(); files.len()];
        let paths: Vec<Option<PathBuf>> = files.iter().map(|file| real(&file.path).ok()).collect();
        for given in &self.only {
            let wanted = real(given)?;
            let is_under =
                |&index: &usize| paths[index].as_ref().is_some_and(|path| path.starts_with(&wanted));
            let found: Vec<usize> = (0..files.len()).filter(is_under).collect();
            if found.is_empty() {
                return Err(Error::NotFound(format!(
                    "{} is not among the source's files that have data",
                    given.display()
                )));
            }
            found.into_iter().for_each(|index| is_chosen[index] = true);
        }
        Ok((0..files.len()).filter(|&index| is_chosen[index]).collect())
    }
}
