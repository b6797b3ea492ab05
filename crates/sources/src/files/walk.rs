//! Finds the data files among files and directories, without opening any.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::clutter::{self, Reason, Skipped};
use super::{STANDARD_INPUT, lakehouse};
use crate::SourceError;

/// The files of a table, with the notes and warnings from the search for them.
pub(super) struct Found {
    /// Each once, in path order.
    pub(super) files: Vec<PathBuf>,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

#[derive(Default)]
struct Search {
    /// The files below the present input.
    files: Vec<PathBuf>,
    skipped: Skipped,
    /// The real paths of the logs of table formats.
    logs: BTreeSet<PathBuf>,
    /// The real paths of the directories that are being listed.
    ancestors: Vec<PathBuf>,
}

/// The files that `inputs` name, hold or match.
pub(super) fn find_files(inputs: &[&Path]) -> Result<Found, SourceError> {
    let (mut search, mut files) = (Search::default(), Vec::new());
    for &input in inputs {
        files.extend(search.input(input)?);
    }
    // A shell that expands `data/*` names the README too.
    if files.iter().any(|path| !clutter::is_document(path)) {
        for path in files.extract_if(.., |path| clutter::is_document(path)) {
            search.skipped.add(Reason::NotData, path);
        }
    }
    let mut files: Vec<_> = files.into_iter().map(|path| (absolute(&path), path)).collect();
    files.sort_by(|(left, _), (right, _)| {
        natural_order(left.as_os_str().as_encoded_bytes(), right.as_os_str().as_encoded_bytes())
    });
    files.dedup_by(|(left, _), (right, _)| left == right);
    let files = files.into_iter().map(|(_, path)| path).collect();
    let mut files = clutter::keep_one_path_each(files, &mut search.skipped);

    if inputs.len() > 1 || files[0] != inputs[0] {
        search.logs.extend(lakehouse::log_around(&common_directory(inputs)));
    }
    if !search.logs.is_empty() && !files.iter().all(|path| lakehouse::is_delete_file(path)) {
        for path in files.extract_if(.., |path| lakehouse::is_delete_file(path)) {
            search.skipped.add(Reason::NotData, path);
        }
    }
    let warnings = search.logs.iter().map(|log| lakehouse::warning(log)).collect();
    Ok(Found { files, notes: search.skipped.notes(), warnings })
}

impl Search {
    /// At least one file.
    fn input(&mut self, input: &Path) -> Result<Vec<PathBuf>, SourceError> {
        let cause = if let Some((directory, pattern)) = split_pattern(input) {
            self.expand(input, directory, pattern)?;
            "the pattern matches no data files"
        } else if input != Path::new(STANDARD_INPUT) && input.metadata().map_err(io_error(input))?.is_dir() {
            self.directory(input)?;
            "the directory holds no data files"
        } else {
            return Ok(vec![input.to_owned()]);
        };
        let files = clutter::keep_data(std::mem::take(&mut self.files), &mut self.skipped);
        if files.is_empty() {
            return Err(SourceError::Data { place: input.display().to_string(), cause: cause.to_owned() });
        }
        Ok(files)
    }

    fn expand(&mut self, input: &Path, directory: &Path, pattern: &Path) -> Result<(), SourceError> {
        let literal = glob::Pattern::escape(&directory.to_string_lossy());
        let matches = glob::glob(&Path::new(&literal).join(pattern).to_string_lossy()).map_err(|error| {
            SourceError::Options(format!("{} is no file, and no pattern: {}", input.display(), error.msg))
        })?;
        // A pattern matches a hidden file only if it spells out the file's first character.
        let is_asked_for =
            |name: &str| pattern.iter().any(|part| part.to_string_lossy().get(..1) == name.get(..1));
        let is_hidden = |name: &std::ffi::OsStr| {
            let name = name.to_string_lossy();
            clutter::is_hidden(&name) && !is_asked_for(&name)
        };
        let depth = directory.iter().filter(|part| *part != ".").count();
        for path in matches {
            let path = path
                .map_err(|error| SourceError::Io { path: error.path().to_owned(), source: error.into() })?;
            if !path.iter().filter(|part| *part != ".").skip(depth).any(is_hidden) {
                let is_directory = path.is_dir();
                self.entry(path, is_directory)?;
            }
        }
        Ok(())
    }

    fn directory(&mut self, directory: &Path) -> Result<(), SourceError> {
        let real = directory.canonicalize().map_err(io_error(directory))?;
        if self.ancestors.contains(&real) {
            self.skipped.add(Reason::SecondPath, directory.to_owned());
            return Ok(());
        }
        self.ancestors.push(real);
        for entry in directory.read_dir().map_err(io_error(directory))? {
            let entry = entry.map_err(io_error(directory))?;
            let path = entry.path();
            if lakehouse::log_format(&path).is_some() {
                self.logs.insert(path.canonicalize().map_err(io_error(&path))?);
            } else if !clutter::is_hidden(&entry.file_name().to_string_lossy()) {
                let kind = entry.file_type().map_err(io_error(&path))?;
                let is_directory = kind.is_dir() || (kind.is_symlink() && path.is_dir());
                if is_directory || kind.is_file() || kind.is_symlink() {
                    self.entry(path, is_directory)?;
                }
            }
        }
        self.ancestors.pop();
        Ok(())
    }

    fn entry(&mut self, path: PathBuf, is_directory: bool) -> Result<(), SourceError> {
        if !is_directory {
            self.files.push(path);
        } else if clutter::is_backup_directory(&path) {
            self.skipped.add(Reason::Backup, path);
        } else if lakehouse::log_format(&path).is_none() {
            self.directory(&path)?;
        }
        Ok(())
    }
}

/// If `input` has wildcards and names no file as it stands: the directory before them, and the rest.
fn split_pattern(input: &Path) -> Option<(&Path, &Path)> {
    let has_wildcard = |path: &Path| path.to_string_lossy().contains(['*', '?', '[']);
    let is_literal = |path: &&Path| !has_wildcard(path) || path.symlink_metadata().is_ok();
    let directory = input.ancestors().find(is_literal)?;
    let pattern = input.strip_prefix(directory).ok().filter(|pattern| has_wildcard(pattern))?;
    Some((directory, pattern))
}

pub(crate) fn is_pattern(input: &Path) -> bool {
    split_pattern(input).is_some()
}

/// The deepest directory that is, or holds, each of `inputs` and whatever they may match.
pub(crate) fn common_directory(inputs: &[&Path]) -> PathBuf {
    let fixed_part = |input: &&Path| match split_pattern(input) {
        Some((directory, _)) => absolute(&directory.join(".")),
        None => absolute(input),
    };
    let mut common = inputs.first().map(fixed_part).unwrap_or_default();
    if !common.is_dir() {
        common.pop();
    }
    for input in inputs.iter().map(fixed_part) {
        while !input.starts_with(&common) && common.pop() {}
    }
    common
}

pub(super) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

pub(super) fn io_error(path: &Path) -> impl FnOnce(std::io::Error) -> SourceError {
    move |source| SourceError::Io { path: path.to_owned(), source }
}

/// Byte order, except that runs of digits compare as numbers: `part-2` comes before `part-10`.
pub(super) fn natural_order(left: &[u8], right: &[u8]) -> Ordering {
    fn tokens(text: &[u8]) -> impl Iterator<Item = (u8, usize, &[u8])> {
        text.chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()).map(|token| {
            let digits = &token[token.iter().take_while(|&&byte| byte == b'0').count()..];
            (if token[0].is_ascii_digit() { b'0' } else { token[0] }, digits.len(), digits)
        })
    }
    tokens(left).cmp(tokens(right)).then_with(|| left.cmp(right))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_sort_by_value() {
        let sorted = ["a", "a0", "a02", "a2", "a2b", "a10", "a99999999999999999999999", "ab"];
        let mut names = sorted;
        names.reverse();
        names.sort_by(|left, right| natural_order(left.as_bytes(), right.as_bytes()));
        assert_eq!(names, sorted);
    }
}
