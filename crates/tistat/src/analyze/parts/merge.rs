//! Combines parts into a part, or into statistics.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Instant;

use datum::{SqlType, TableSchema, Value};
use root_collector::{Assembly, Builders, Combiner, Job};
use sketches::{ByteList, RowSample, Summary};
use stats_store::{PartFile, Store};

use super::manifest::{Manifest, STAND_IN, Section};
use super::share::Share;
use super::{PartReport, write_part};
use crate::analyze::archive::{Staged, StoreArchive};
use crate::analyze::commit::{Run, commit};
use crate::analyze::plan::ScanPlan;
use crate::analyze::update::{Request, Update};
use crate::analyze::{read_earlier, with_what_is_still_stale};
use crate::provenance::Listing;
use crate::{Cancel, Error, Execution, Report};

/// One merge of the parts that [`Collection`](crate::Collection)s and other merges have written.
///
/// Neither the order of the parts nor the shape of a tree of merges changes the result. Parts that
/// differ in schema, options or source, that share a row, or that are damaged are refused by name.
#[derive(Clone, Debug)]
pub struct Merge {
    parts: Vec<PathBuf>,
    table: Option<String>,
    execution: Execution,
}

impl Merge {
    /// A merge of the parts at these paths.
    pub fn new(parts: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self {
            parts: parts.into_iter().map(Into::into).collect(),
            table: None,
            execution: Execution::default(),
        }
    }

    /// Names the table. The default is the name that all parts have for it.
    #[must_use]
    pub fn table(mut self, name: impl Into<String>) -> Self {
        self.table = Some(name.into());
        self
    }

    /// Sets the threads, and the switch that stops the merge.
    #[must_use]
    pub fn execution(mut self, execution: Execution) -> Self {
        self.execution = execution;
        self
    }

    /// Writes one part that stands for them all to `path`, whole or not at all. Shards may be missing.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<PartReport, Error> {
        let inputs = Inputs::open(self)?;
        let plan = ScanPlan::new(inputs.manifest.schema(STAND_IN)?, &inputs.manifest.options)?;
        let job = inputs.job(&plan);
        write_part(path.as_ref(), &inputs.manifest, &inputs.cancel, |push| {
            inputs.sections.iter().try_for_each(|section| push(inputs.summary(&plan, &job, section)?))
        })
    }

    /// Builds the table's statistics, and stores them. No shard may be missing. On an error the store is as it was.
    pub fn run(&self, store: &Store) -> Result<Report, Error> {
        let started = Instant::now();
        let inputs = Inputs::open(self)?;
        if let Some(missing) = inputs.manifest.missing() {
            return Err(Error::Conflict(format!("the parts do not cover the table: they lack {missing}")));
        }
        let unnamed =
            || Error::Usage("the parts have different names for the table; give option `table`".into());
        let name = inputs.manifest.table.as_deref().ok_or_else(unnamed)?;
        let store = &self.execution.interrupting(store);
        let _lock = store.lock_table(name)?;
        let (schema, options) = (inputs.manifest.schema(name)?, &inputs.manifest.options);
        let earlier = read_earlier(store, name, options.chooses_columns())?;

        let mut report = Report { table: name.into(), ..Report::default() };
        let listing = inputs.listing(&schema);
        let request = Request {
            schema: &schema,
            options,
            listing: &listing,
            partitions: None,
            vanished: &[],
            source: None,
            has_schema: !inputs.manifest.lacks_schema,
            is_refresh: false,
        };
        let update = Update::new(&request, earlier.as_ref(), &store.read()?, &mut report)?;
        report.seconds.open = started.elapsed().as_secs_f64();
        let staged = inputs.build(&update, store, &mut report)?;
        inputs.cancel.check()?;
        let report = commit(store, &update, staged, Run::Analyze, started, report)?;
        if options.chooses_columns() { with_what_is_still_stale(store, report) } else { Ok(report) }
    }
}

/// Parts that fit together.
struct Inputs {
    parts: Vec<PartFile>,
    /// The manifest of all parts merged.
    manifest: Manifest,
    sections: Vec<Section>,
    /// By a partition's folded name, the parts that have it, each with the index and extent of its summary.
    holders: HashMap<Option<String>, Vec<(usize, usize, Section)>>,
    builders: Builders,
    cancel: Cancel,
}

impl Inputs {
    fn open(merge: &Merge) -> Result<Self, Error> {
        let root = merge.execution.root_options()?;
        let (mut parts, mut holders) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        let (mut merged, mut claims) = (None::<Manifest>, Claims::default());
        for (number, path) in merge.parts.iter().enumerate() {
            root.cancel.check()?;
            let part = PartFile::open(path)?;
            let manifest = Manifest::read(&part)?;
            let refusal = |other: usize, reason| {
                Error::Conflict(format!(
                    "cannot merge {} with {}: {reason}",
                    path.display(),
                    merge.parts[other].display()
                ))
            };
            if let Some(reason) = merged.as_ref().and_then(|merged| manifest.mismatch(merged)) {
                return Err(refusal(0, reason));
            }
            if let Some((other, common)) = claims.add(number, &manifest) {
                return Err(refusal(other, format!("both hold {common}, which would count twice")));
            }
            for (index, section) in manifest.sections().into_iter().enumerate() {
                holders.entry(section.folded_name()).or_default().push((number, index, section));
            }
            parts.push(part);
            let Some(merged) = &mut merged else {
                merged = Some(manifest);
                continue;
            };
            merged.table.take_if(|table| manifest.table.as_ref() != Some(table));
            match (&mut merged.share, &manifest.share) {
                (Some(share), Some(other)) => share.add(other),
                _ => merged.sources.extend(manifest.sources),
            }
        }
        let mut manifest = merged.ok_or_else(|| Error::Usage("no part was given".into()))?;
        manifest.table = merge.table.clone().or(manifest.table);
        manifest.sources.sort_by(|a, b| {
            sources::path_order(a.first_path(), b.first_path()).then_with(|| a.id().cmp(&b.id()))
        });
        let (sections, builders) = (manifest.sections(), Builders::new(&root)?);
        Ok(Self { parts, manifest, sections, holders, builders, cancel: root.cancel })
    }

    fn job(&self, plan: &ScanPlan) -> Job {
        let mut job = plan.job();
        job.set_ndv_rates(self.manifest.ndv_rates.clone());
        job
    }

    /// The partitions that the parts hold. Each one's fingerprint is made from the files that it came from.
    fn listing(&self, schema: &TableSchema) -> Listing {
        let fingerprint = |section: &Section| {
            (
                section.name.clone(),
                format!("{:016x}", sketches::hash64(format!("{:?}", section.sources).as_bytes())),
            )
        };
        Listing::of_files(schema, &self.sections.iter().map(fingerprint).collect())
    }

    /// Builds the statistics of each partition, and then those of the table.
    fn build(&self, update: &Update<'_>, store: &Store, report: &mut Report) -> Result<Staged, Error> {
        let (plan, names) = (&update.plan, update.partition_names());
        let (job, mut archive) = (self.job(plan), StoreArchive::new(store, update)?);
        let mut assembly = Assembly::start(&job, &mut archive, &names, [])?;
        for sections in self.sections.chunks(self.builders.threads()) {
            let summaries = self.builders.map(sections, |section| self.summary(plan, &job, section))?;
            for (section, summary) in sections.iter().zip(summaries) {
                let mut summary = summary?;
                let stats = self.builders.build(&mut summary, &plan.layout, &plan.settings.build)?;
                let (name, masks) = (section.name.as_deref(), Assembly::masks(&summary));
                archive.account(report, |archive| assembly.add(archive, name, summary, stats, &masks))?;
            }
        }
        report.seconds.build += self.builders.busy_time().as_secs_f64();
        archive.finish(assembly, &self.builders, report)
    }

    /// Merges the parts' summaries of one partition. Only one part's summary is in memory at a time.
    fn summary(&self, plan: &ScanPlan, job: &Job, merged: &Section) -> Result<Summary, Error> {
        let starts: HashMap<u64, u64> = starts(merged).collect();
        let mut combiner = Combiner::new(&plan.layout, job.collect_options());
        for (number, index, section) in self.holders.get(&merged.folded_name()).into_iter().flatten() {
            self.cancel.check()?;
            let part = &self.parts[*number];
            let mut summary = part.summary(*index)?;
            if summary.rows != section.rows() || summary.sample.len() as u64 > summary.rows {
                return Err(part.damaged("a summary has other rows than its manifest says").into());
            }
            if self.manifest.share.is_none() && plan.layout.has_row_id() {
                let renumbered = renumber(summary.sample, section, &starts);
                summary.sample =
                    renumbered.ok_or_else(|| part.damaged("a sampled row has no valid number"))?;
            }
            combiner.add(&summary).map_err(|error| part.damaged(error))?;
        }
        Ok(combiner.finish())
    }
}

/// Which part holds which rows.
#[derive(Default)]
struct Claims {
    shares: Vec<Share>,
    files: HashMap<u64, usize>,
}

impl Claims {
    /// Records the rows of part `number`. If an earlier part holds some of them too, returns that part and a
    /// description of the overlap.
    fn add(&mut self, number: usize, manifest: &Manifest) -> Option<(usize, String)> {
        let Some(share) = &manifest.share else {
            return manifest.sources.iter().flat_map(|source| &source.files).find_map(|file| {
                let other = self.files.insert(file.id, number).filter(|&other| other != number)?;
                Some((other, file.path.clone()))
            });
        };
        let clash =
            self.shares.iter().enumerate().find_map(|(other, share)| Some((other, manifest.overlap(share)?)));
        self.shares.push(share.clone());
        clash
    }
}

/// The id of each source of `section`, with the number of rows in the sources before it.
fn starts(section: &Section) -> impl Iterator<Item = (u64, u64)> {
    section.sources.iter().scan(0, |end, &(id, rows)| {
        *end += rows;
        Some((id, *end - rows))
    })
}

/// Renumbers sampled rows from their positions among the sources of `section` to their positions among the
/// `merged` sources. The correlation of values with row order is then that of the whole table.
fn renumber(sample: RowSample, section: &Section, merged: &HashMap<u64, u64>) -> Option<RowSample> {
    let own: Vec<(u64, u64)> = starts(section).collect();
    let (weights, mut columns) = sample.into_parts();
    let mut numbers = ByteList::new();
    for cell in columns.pop()?.iter() {
        let Ok(Value::Int(number @ 1..)) = SqlType::BIGINT.read_cell(cell) else { return None };
        let (id, start) = own[own.partition_point(|&(_, start)| start < number as u64).checked_sub(1)?];
        let number = (number - start as i64).checked_add_unsigned(*merged.get(&id)?)?;
        numbers.push_with(|out| SqlType::BIGINT.write_cell(&Value::Int(number), out)).ok()?;
    }
    columns.push(numbers);
    RowSample::from_parts(weights, Vec::new(), columns).ok()
}
