//! The header of a part file, and the check that two parts can be merged.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use datum::TableSchema;
use serde::{Deserialize, Serialize};
use stats_store::PartFile;

use super::share::Share;
use crate::{Error, Options};

/// The JSON at the head of a part.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    /// The name that all collections gave the table, if they agree.
    pub(super) table: Option<String>,
    /// The `CREATE TABLE` statement, with [`STAND_IN`] for a name.
    pub(super) schema: String,
    /// Whether that statement was taken from the source, rather than given.
    #[serde(default)]
    pub(super) lacks_schema: bool,
    pub(super) options: Options,
    pub(super) ndv_rates: Vec<f64>,
    /// In path order.
    pub(super) sources: Vec<Origin>,
    /// Which rows of its only source the part holds. `None` if it holds all rows of each of its sources, each
    /// sampled with a seed of its own.
    pub(super) share: Option<Share>,
}

pub(super) const STAND_IN: &str = "part";

/// Files that were opened together.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Origin {
    pub(super) files: Vec<FileEntry>,
    /// The name and the rows of each partition.
    pub(super) partitions: Vec<(Option<String>, u64)>,
    /// The time zone and CSV format that were given.
    pub(super) reading: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FileEntry {
    /// The file's path on the machine that collected it.
    pub(super) path: String,
    /// A hash of its name, its partition, its size and its first and last bytes.
    pub(super) id: u64,
    /// Where its rows are among those of the source, unless they were routed to partitions.
    pub(super) rows: Option<Range<u64>>,
}

/// What a part holds of one partition.
#[derive(Clone, Debug)]
pub(super) struct Section {
    pub(super) name: Option<String>,
    /// The id of each source that has the partition, and the rows held of it.
    pub(super) sources: Vec<(u64, u64)>,
}

impl Section {
    pub(super) fn folded_name(&self) -> Option<String> {
        self.name.as_deref().map(str::to_lowercase)
    }

    pub(super) fn rows(&self) -> u64 {
        self.sources.iter().map(|(_, rows)| rows).sum()
    }
}

impl Origin {
    pub(super) fn id(&self) -> u64 {
        sketches::hash64(&self.files.iter().flat_map(|file| file.id.to_le_bytes()).collect::<Vec<_>>())
    }

    pub(super) fn rows(&self) -> u64 {
        self.partitions.iter().map(|(_, rows)| rows).sum()
    }

    /// Where the rows of each partition are.
    pub(super) fn spans(&self) -> impl Iterator<Item = Range<u64>> {
        self.partitions.iter().scan(0, |end, (_, rows)| {
            *end += rows;
            Some(*end - rows..*end)
        })
    }

    pub(super) fn first_path(&self) -> &str {
        self.files.first().map_or("", |file| &file.path)
    }

    fn is_partitioned(&self) -> bool {
        self.partitions.iter().any(|(name, _)| name.is_some())
    }

    /// Describes `rows` in terms of the files that hold them.
    fn describe(&self, rows: &Range<u64>) -> Vec<String> {
        let in_file = |file: &FileEntry| {
            let own = file.rows.clone()?;
            match own.start.max(rows.start)..own.end.min(rows.end) {
                common if common.is_empty() => None,
                common if common == own => Some(file.path.clone()),
                common => Some(format!(
                    "rows {} to {} of {}",
                    common.start - own.start + 1,
                    common.end - own.start,
                    file.path
                )),
            }
        };
        let found: Vec<String> = self.files.iter().filter_map(in_file).collect();
        if found.is_empty() { vec![format!("rows {} to {}", rows.start + 1, rows.end)] } else { found }
    }
}

impl Manifest {
    pub(super) fn read(part: &PartFile) -> Result<Self, Error> {
        let manifest: Self =
            serde_json::from_slice(&part.manifest()?).map_err(|error| part.damaged(error))?;
        let mut sizes = manifest.sources.iter().flat_map(|source| &source.partitions);
        let total = sizes
            .try_fold(0u64, |total, (_, rows)| total.checked_add(*rows))
            .filter(|&total| total < 1 << 48);
        let is_valid = total.is_some_and(|total| match &manifest.share {
            Some(share) => manifest.sources.len() == 1 && share.is_valid(total),
            None => !manifest.sources.is_empty(),
        });
        if !is_valid || manifest.sections().len() != part.summary_count() {
            return Err(part.damaged("its manifest contradicts itself or its summaries").into());
        }
        Ok(manifest)
    }

    pub(super) fn schema(&self, name: &str) -> Result<TableSchema, Error> {
        Ok(sql_front::parse_table(&self.schema, STAND_IN)?.with_name(name))
    }

    /// The partitions that the part has a summary of, in order. These are the ones that it holds rows of, and
    /// the empty ones.
    pub(super) fn sections(&self) -> Vec<Section> {
        let (mut sections, mut places) = (Vec::<Section>::new(), HashMap::new());
        for source in &self.sources {
            let id = source.id();
            for ((name, rows), span) in source.partitions.iter().zip(source.spans()) {
                let held = self
                    .share
                    .as_ref()
                    .map_or(*rows, |share| share.within(span).map(|range| range.end - range.start).sum());
                if held > 0 || *rows == 0 {
                    let place = *places.entry(name.as_deref().map(str::to_lowercase)).or_insert_with(|| {
                        sections.push(Section { name: name.clone(), sources: Vec::new() });
                        sections.len() - 1
                    });
                    sections[place].sources.push((id, held));
                }
            }
        }
        sections
    }

    /// The shards or rows of its source that the part lacks.
    pub(super) fn missing(&self) -> Option<String> {
        let (share, source) = (self.share.as_ref()?, self.sources.first()?);
        let gaps = Some(share.gaps(source.rows())).filter(|gaps| !gaps.is_empty())?;
        let names: Vec<String> = match share.missing_shards(source.rows()) {
            Some((runs, count)) => {
                let name = |(first, last)| match first == last {
                    true => format!("shard {first}/{count}"),
                    false => format!("shards {first}/{count} to {last}/{count}"),
                };
                runs.into_iter().map(name).collect()
            }
            None => gaps.iter().flat_map(|gap| source.describe(gap)).collect(),
        };
        Some(list(&names))
    }

    /// Why this part cannot be merged with `other`, whatever rows they hold.
    pub(super) fn mismatch(&self, other: &Self) -> Option<String> {
        const ONE_SOURCE: &str = "give every collect the whole source, and choose its rows with option `shard`, option `only` or option `row_groups`";
        let (own, theirs) = (&self.sources[0], &other.sources[0]);
        if self.share.is_some() != other.share.is_some() {
            return Some(format!("only one of them was told where its rows lie in the table; {ONE_SOURCE}"));
        }
        if self.share.is_some() && own.id() != theirs.id() {
            let lacks =
                |source: &Origin, file: &&FileEntry| source.files.iter().all(|held| held.id != file.id);
            let odd = own
                .files
                .iter()
                .find(|file| lacks(theirs, file))
                .or(theirs.files.iter().find(|file| lacks(own, file)));
            let odd = odd.map_or("their files are in another order".into(), |file| {
                format!("{} is missing from one, or has changed", file.path)
            });
            return Some(format!("they come from different sources: {odd}; {ONE_SOURCE}"));
        }
        if self.schema != other.schema {
            return Some(format!(
                "their schemas differ{}; give every collect the same option `schema`",
                self.odd_column(other).unwrap_or_default()
            ));
        }
        if let Some(option) = odd_option(&self.options, &other.options) {
            return Some(format!("their options differ in {option}"));
        }
        if own.is_partitioned() != theirs.is_partitioned() {
            return Some("only one of them is partitioned".into());
        }
        let is_read_alike = own.reading == theirs.reading && own.partitions == theirs.partitions;
        (self.ndv_rates != other.ndv_rates || (self.share.is_some() && !is_read_alike))
            .then(|| "their source was read in different ways; give every collect the same options".into())
    }

    fn odd_column(&self, other: &Self) -> Option<String> {
        let (own, theirs) = (self.schema(STAND_IN).ok()?, other.schema(STAND_IN).ok()?);
        let (own, theirs) = (own.columns(), theirs.columns());
        let offset =
            (0..own.len().max(theirs.len())).find(|&offset| own.get(offset) != theirs.get(offset))?;
        let describe = |column: Option<&datum::Column>| {
            column.map_or("missing".into(), |column| {
                format!(
                    "`{}` {}{}",
                    column.name(),
                    column.sql_type(),
                    if column.is_nullable() { "" } else { " NOT NULL" }
                )
            })
        };
        Some(format!(
            ": column {} is {} in one and {} in the other",
            offset + 1,
            describe(own.get(offset)),
            describe(theirs.get(offset))
        ))
    }

    /// Describes some rows that both this part and `other` hold, if there are any.
    pub(super) fn overlap(&self, other: &Share) -> Option<String> {
        let own = self.share.as_ref()?;
        if let Some((number, count)) =
            own.shards.iter().find(|shard| other.shards.binary_search(shard).is_ok())
        {
            return Some(format!("shard {number}/{count}"));
        }
        let common = own.rows.iter().find_map(|range| other.within(range.clone()).next())?;
        Some(list(&self.sources[0].describe(&common)))
    }
}

fn list(phrases: &[String]) -> String {
    const SHOWN: usize = 8;
    match phrases.split_at_checked(SHOWN) {
        Some((shown, rest)) if !rest.is_empty() => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => phrases.join(", "),
    }
}

fn odd_option(own: &Options, theirs: &Options) -> Option<String> {
    let (own, theirs) = (serde_json::to_value(own).ok()?, serde_json::to_value(theirs).ok()?);
    let (name, value) = own.as_object()?.iter().find(|(name, value)| theirs[name] != **value)?;
    let show = |value: &serde_json::Value| if value.is_null() { "unset".into() } else { value.to_string() };
    Some(format!("`{name}`, which is {} in one and {} in the other", show(value), show(&theirs[name])))
}

/// The id of a file, wherever it is kept.
pub(super) fn file_id(path: &Path, partition_id: i64, digest: u64) -> u64 {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    sketches::hash64(&[name, &partition_id.to_le_bytes(), &digest.to_le_bytes()].concat())
}
