//! Which files belong to which partition, judged from their paths alone.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use datum::{Partitioning, TableSchema};

use super::STANDARD_INPUT;
use super::hive::{self, KeyValues, Keys};
use super::walk::{self, Found, absolute, io_error};
use crate::{Partition, SourceError, SourceOptions};

/// The selected partitions of a table, and their files.
#[derive(Debug)]
pub(crate) struct Layout {
    pub(super) partitions: Vec<Partition>,
    /// In path order.
    pub(super) files: Vec<ListedFile>,
    /// The files of the partitions that are not selected.
    pub(super) unselected: Vec<PathBuf>,
    pub(super) keys: Keys,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

#[derive(Debug)]
pub(super) struct ListedFile {
    pub(super) path: PathBuf,
    /// An offset in [`Layout::partitions`].
    pub(super) partition: usize,
    pub(super) values: KeyValues,
}

/// The partitions' names, and for each file the offset of its partition.
type Assignment = (Vec<String>, Vec<usize>);

impl Layout {
    pub(crate) fn discover(inputs: &[&Path], options: &SourceOptions) -> Result<Self, SourceError> {
        if inputs.is_empty() {
            return Err(SourceError::Options("no source was given".to_owned()));
        }
        let Found { files: paths, notes, warnings } = walk::find_files(inputs)?;
        let root = walk::common_directory(inputs);
        let located: Vec<_> = paths.iter().map(|path| (path.as_path(), directories(&root, path))).collect();
        let (keys, values) = Keys::parse(&located)?;

        let declared = options.schema().and_then(TableSchema::partitioning);
        let assignment = match declared {
            Some(partitioning) => assign_by_schema(partitioning, &located, &values),
            None if keys.columns.is_empty() => None,
            None => Some(assign_by_values(&values)),
        };
        let (partitions, offsets): (_, Vec<Option<usize>>) = match assignment {
            Some((names, offsets)) => {
                let selected = options.select(&names.iter().map(String::as_str).collect::<Vec<_>>())?;
                let mut partitions = Vec::new();
                let mut keep = |name| {
                    partitions.push(Partition::named(name));
                    partitions.len() - 1
                };
                let kept: Vec<_> = names
                    .into_iter()
                    .zip(selected)
                    .map(|(name, is_kept)| is_kept.then(|| keep(name)))
                    .collect();
                (partitions, offsets.into_iter().map(|offset| kept[offset]).collect())
            }
            None => {
                options.select(
                    &declared
                        .iter()
                        .flat_map(|declared| declared.names())
                        .map(String::as_str)
                        .collect::<Vec<_>>(),
                )?;
                (vec![Partition::whole()], vec![Some(0); paths.len()])
            }
        };
        let unselected = paths.iter().zip(&offsets).filter(|(_, offset)| offset.is_none());
        let unselected = unselected.map(|(path, _)| path.clone()).collect();
        let list = |((path, values), partition): (_, Option<usize>)| {
            Some(ListedFile { path, partition: partition?, values })
        };
        let files = paths.into_iter().zip(values).zip(offsets).filter_map(list).collect();
        Ok(Self { partitions, files, unselected, keys, notes, warnings })
    }

    /// These files, of which there may be none, as one unpartitioned table.
    #[cfg(feature = "csv")]
    pub(crate) fn whole(
        paths: Vec<PathBuf>,
        warnings: Vec<String>,
        options: &SourceOptions,
    ) -> Result<Self, SourceError> {
        let declared = options.schema().and_then(TableSchema::partitioning);
        options.select(
            &declared.iter().flat_map(|declared| declared.names()).map(String::as_str).collect::<Vec<_>>(),
        )?;
        let files =
            paths.into_iter().map(|path| ListedFile { path, partition: 0, values: Vec::new() }).collect();
        Ok(Self {
            partitions: vec![Partition::whole()],
            files,
            unselected: Vec::new(),
            keys: Keys::default(),
            notes: Vec::new(),
            warnings,
        })
    }

    /// See [`fingerprint`](crate::fingerprint).
    pub(crate) fn fingerprints(self) -> Result<Vec<(Partition, String)>, SourceError> {
        let mut facts = vec![Vec::new(); self.partitions.len()];
        for ListedFile { path, partition, .. } in &self.files {
            if path == Path::new(STANDARD_INPUT) {
                return Ok(Vec::new());
            }
            let metadata = path.metadata().map_err(io_error(path))?;
            if !metadata.is_file() {
                return Ok(Vec::new());
            }
            let modified = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
            let facts = &mut facts[*partition];
            // Use the real path, so that the fingerprint does not depend on the working directory or on
            // links.
            facts.extend_from_slice(
                path.canonicalize().map_err(io_error(path))?.as_os_str().as_encoded_bytes(),
            );
            facts.extend_from_slice(
                format!("\0{} {}\0", metadata.len(), modified.unwrap_or_default().as_nanos()).as_bytes(),
            );
        }
        let fingerprints = facts.iter().map(|facts| format!("{:016x}", sketches::hash64(facts)));
        Ok(self.partitions.into_iter().zip(fingerprints).collect())
    }
}

/// The names of the directories between `root` and the file at `path`.
fn directories(root: &Path, path: &Path) -> Vec<String> {
    let path = absolute(path);
    let between = path.parent().and_then(|parent| parent.strip_prefix(root).ok());
    between.into_iter().flatten().map(|name| name.to_string_lossy().into_owned()).collect()
}

/// `None` unless the directories of every file name a declared partition.
fn assign_by_schema(
    declared: &Partitioning,
    files: &[(&Path, Vec<String>)],
    values: &[KeyValues],
) -> Option<Assignment> {
    let offsets: HashMap<String, usize> =
        declared.names().iter().map(|name| name.to_lowercase()).zip(0..).collect();
    let assign = |((_, directories), values): (&(&Path, Vec<String>), &KeyValues)| {
        let joined = hive::partition_name(values);
        std::iter::once(&joined)
            .chain(directories)
            .find_map(|name| offsets.get(&name.to_lowercase()).copied())
    };
    Some((declared.names().to_vec(), files.iter().zip(values).map(assign).collect::<Option<_>>()?))
}

/// Partition names ignore case, so directories whose names differ only in case share a partition.
fn assign_by_values(values: &[KeyValues]) -> Assignment {
    let mut files: Vec<usize> = (0..values.len()).collect();
    files.sort_by(|&left, &right| hive::value_order(&values[left], &values[right]));
    let (mut names, mut offsets, mut known) = (Vec::new(), vec![0; values.len()], HashMap::new());
    for file in files {
        let name = hive::partition_name(&values[file]);
        offsets[file] = *known.entry(name.to_lowercase()).or_insert_with(|| {
            names.push(name);
            names.len() - 1
        });
    }
    (names, offsets)
}
