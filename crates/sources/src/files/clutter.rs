//! Tells by their names which files of a directory are not the table's data.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

/// Files that describe data, with no extension or with `.txt`.
const DOCUMENTS: [&str; 17] = [
    "about",
    "authors",
    "changelog",
    "checksums",
    "citation",
    "codebook",
    "copying",
    "dockerfile",
    "licence",
    "license",
    "makefile",
    "md5sums",
    "metadata",
    "notes",
    "notice",
    "requirements",
    "sha256sums",
];

/// Extensions of documents, programs, settings, checksums and logs.
const OTHER_FORMATS: [&str; 33] = [
    "bin", "cff", "db", "doc", "docx", "htm", "html", "ini", "ipynb", "jpeg", "jpg", "json", "lock", "log",
    "md", "md5", "metadata", "pdf", "png", "py", "r", "rst", "sh", "sha1", "sha256", "svg", "toml", "xls",
    "xlsx", "xml", "yaml", "yml", "zip",
];

/// Extensions that editors and downloads give to backups and unfinished files.
const BACKUP_EXTENSIONS: [&str; 9] =
    ["backup", "bak", "crdownload", "old", "orig", "partial", "save", "swp", "tmp"];

/// What file managers add to the name of a copy, before its extension.
const COPY_MARKS: [&str; 4] = [" - Copy", " copy", " (copy)", " (1)"];

const COMPRESSIONS: [&str; 3] = ["gz", "zst", "zstd"];

/// Why a file is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reason {
    NotData,
    Backup,
    SecondPath,
}

/// What was left out, to tell the user.
#[derive(Debug, Default)]
pub(super) struct Skipped(Vec<(Reason, PathBuf)>);

impl Skipped {
    pub(super) fn add(&mut self, reason: Reason, path: PathBuf) {
        self.0.push((reason, path));
    }

    /// One sentence for each reason.
    pub(super) fn notes(mut self) -> Vec<String> {
        const SHOWN: usize = 5;
        self.0.sort();
        self.0.dedup();
        let sentence = |group: &[(Reason, PathBuf)]| {
            let names: Vec<_> =
                group.iter().take(SHOWN).map(|(_, path)| path.display().to_string()).collect();
            let more = match group.len().saturating_sub(SHOWN) {
                0 => String::new(),
                more => format!(" and {more} more"),
            };
            let what = match group[0].0 {
                Reason::NotData => "what is not table data",
                Reason::Backup => "backups and copies",
                Reason::SecondPath => "second paths to the same data",
            };
            format!("Skipped {what}: {}{more}.", names.join(", "))
        };
        self.0.chunk_by(|left, right| left.0 == right.0).map(sentence).collect()
    }
}

fn lower_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn extension(name: &str) -> &str {
    name.rsplit_once('.').map_or("", |(_, extension)| extension)
}

/// Hidden files, Hadoop's markers and checksums, and schemas, which are too common to be worth a note.
pub(super) fn is_hidden(name: &str) -> bool {
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || [".crc", "_$folder$", ".sql"].iter().any(|end| name.ends_with(end))
}

pub(super) fn is_backup_directory(path: &Path) -> bool {
    let name = lower_name(path);
    !name.contains('=') && (["backup", "backups"].contains(&name.as_str()) || is_backup(&name))
}

fn is_backup(name: &str) -> bool {
    BACKUP_EXTENSIONS.contains(&extension(name))
        || name.ends_with('~')
        || name.starts_with("~$")
        || (name.starts_with('#') && name.ends_with('#'))
}

/// A README, a licence or a manifest. Redshift and Athena end a manifest's name with that word.
pub(super) fn is_document(path: &Path) -> bool {
    let name = lower_name(path);
    let stem = name.strip_suffix(".txt").unwrap_or(&name);
    DOCUMENTS.contains(&stem)
        || stem.starts_with("readme")
        || stem.ends_with("manifest")
        || stem.ends_with("-manifest.csv")
        || stem == "manifest.csv"
}

/// Whether `path` is a compressed or duplicated form of another of `all`.
fn is_copy(path: &Path, all: &HashSet<&Path>) -> bool {
    if COMPRESSIONS.contains(&extension(&lower_name(path))) && all.contains(&*path.with_extension("")) {
        return true;
    }
    let Some(name) = path.file_name().and_then(|name| name.to_str()) else { return false };
    let len = |path: &Path| path.metadata().map(|metadata| metadata.len()).ok();
    COPY_MARKS.iter().filter(|mark| name.contains(*mark)).any(|mark| {
        let original = path.with_file_name(name.replacen(mark, "", 1));
        all.contains(&*original) && len(&original) == len(path)
    })
}

/// The files that were found by a search, less those that are not data.
pub(super) fn keep_data(found: Vec<PathBuf>, skipped: &mut Skipped) -> Vec<PathBuf> {
    let all: HashSet<&Path> = found.iter().map(PathBuf::as_path).collect();
    let has_extension = |wanted: &str| found.iter().any(|path| extension(&lower_name(path)) == wanted);
    let has_parquet = has_extension("parquet");
    // A `.log` file may be a table, so it is left out only if there are CSV, TSV or Parquet files too.
    let has_clear_names = has_parquet || has_extension("csv") || has_extension("tsv");
    let reason = |path: &PathBuf| {
        let name = lower_name(path);
        let is_other_format = match extension(&name) {
            "log" => has_clear_names,
            "txt" => has_parquet,
            other => OTHER_FORMATS.contains(&other),
        };
        if is_backup(&name) || is_copy(path, &all) {
            Some(Reason::Backup)
        } else {
            (is_other_format || is_document(path)).then_some(Reason::NotData)
        }
    };
    let reasons: Vec<Option<Reason>> = found.iter().map(reason).collect();
    // If no file looks like data, keep them, so that their content decides and an error can say what they
    // are.
    let has_data = reasons.contains(&None);
    let mut kept = Vec::new();
    for (path, reason) in found.into_iter().zip(reasons) {
        match reason.filter(|_| has_data || is_document(&path)) {
            Some(reason) => skipped.add(reason, path),
            None => kept.push(path),
        }
    }
    kept
}

/// Keeps one path of each file, preferring one without links. Partitions may share a file, as they do where
/// equal files are stored once.
pub(super) fn keep_one_path_each(files: Vec<PathBuf>, skipped: &mut Skipped) -> Vec<PathBuf> {
    let mut paths_of = HashMap::<_, Vec<usize>>::new();
    for (at, path) in files.iter().enumerate() {
        if let Some(identity) = identity(path) {
            paths_of.entry(identity).or_default().push(at);
        }
    }
    let mut is_second = vec![false; files.len()];
    for mut group in paths_of.into_values().filter(|group| group.len() > 1) {
        let links = |at: usize| files[at].ancestors().filter(|path| path.is_symlink()).count();
        group.sort_by_cached_key(|&at| (std::cmp::Reverse(keys(&files[at]).len()), links(at), at));
        let depth = keys(&files[group[0]]).len();
        let mut partitions = HashSet::new();
        for at in group {
            let keys = keys(&files[at]);
            is_second[at] = keys.len() < depth || !partitions.insert(keys);
        }
    }
    let mut kept = Vec::new();
    for (path, is_second) in files.into_iter().zip(is_second) {
        if is_second { skipped.add(Reason::SecondPath, path) } else { kept.push(path) }
    }
    kept
}

/// The `key=value` directories above a file.
fn keys(path: &Path) -> Vec<PathBuf> {
    let path = super::walk::absolute(path);
    let directories = path.parent().into_iter().flatten();
    directories.filter(|name| name.as_encoded_bytes().contains(&b'=')).map(PathBuf::from).collect()
}

#[cfg(unix)]
fn identity(path: &Path) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    // Some network file systems have no inode numbers.
    let metadata = path.metadata().ok().filter(|metadata| metadata.is_file() && metadata.ino() != 0)?;
    Some((metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
fn identity(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok()
}
