//! From what a user names to a table.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;

use crate::files::{self, Layout};
use crate::{Partition, SourceError, SourceOptions, Table};

const MYSQL_SCHEME: &str = "mysql:";

/// Opens files, directories and patterns such as `sales/*.csv` that together hold one table, `-` for standard
/// input, or one `mysql://user@host/database/table` URL.
///
/// ```no_run
/// let table = sources::open(&["lineitem.parquet"], &sources::SourceOptions::default())?;
/// println!("{}", table.schema());
/// # Ok::<(), sources::SourceError>(())
/// ```
pub fn open(inputs: &[impl AsRef<OsStr>], options: &SourceOptions) -> Result<Arc<dyn Table>, SourceError> {
    let paths = as_paths(inputs);
    // An impossible option is refused whatever the source turns out to be.
    #[cfg(feature = "csv")]
    options.csv().clone().checked()?;
    if let Some(url) = find_url(&paths)? {
        return open_url(url, options);
    }
    #[cfg(feature = "csv")]
    if let Some((name, layout, options)) = crate::dumpling::select(&paths, options)? {
        return files::open(&name, layout, &options);
    }
    let name = options.table_name().map_or_else(|| default_table_name(inputs), str::to_owned);
    files::open(&name, Layout::discover(&paths, options)?, options)
}

/// The name of a table that is given none: the first file's name without its extensions, the
/// directory's name, the table in a URL, the only table of a Dumpling export, or `stdin`. Several inputs,
/// or a pattern, take their common directory's name.
pub fn default_table_name(inputs: &[impl AsRef<OsStr>]) -> String {
    let paths = as_paths(inputs);
    #[cfg(feature = "csv")]
    if let [export] = paths[..]
        && crate::dumpling::is_export(export)
        && let Ok([(_, table)]) = crate::dumpling::tables(export).as_deref()
    {
        return table.clone();
    }
    let name = match paths[..] {
        [path] if path == Path::new(files::STANDARD_INPUT) => Some("stdin".to_owned()),
        [path] if is_url(path) => {
            let url = redacted(path);
            url.split('?').next().and_then(|url| url.rsplit('/').next()).map(files::percent_decode)
        }
        [path] if !path.is_dir() && !files::is_pattern(path) => {
            let is_compressed =
                path.extension().is_some_and(|last| ["gz", "zst", "zstd"].iter().any(|e| last == *e));
            let path = if is_compressed { path.with_extension("") } else { path.to_owned() };
            path.file_stem().map(|stem| stem.to_string_lossy().into_owned())
        }
        _ => {
            let root = files::common_directory(&paths);
            let root = root.canonicalize().unwrap_or(root);
            root.file_name().map(|name| name.to_string_lossy().into_owned())
        }
    };
    name.filter(|name| !name.is_empty()).unwrap_or_else(|| "table".to_owned())
}

/// For each partition that [`open`] would list, a short text that changes when one of its files is
/// added, removed, renamed, resized or modified. No file is opened.
///
/// The list is empty for sources that cannot tell: servers, standard input and pipes.
pub fn fingerprint(
    inputs: &[impl AsRef<OsStr>],
    options: &SourceOptions,
) -> Result<Vec<(Partition, String)>, SourceError> {
    let paths = as_paths(inputs);
    if find_url(&paths)?.is_some() {
        return Ok(Vec::new());
    }
    #[cfg(feature = "csv")]
    if let Some(fingerprints) = crate::dumpling::fingerprint(&paths, options)? {
        return Ok(fingerprints);
    }
    Layout::discover(&paths, options)?.fingerprints()
}

/// An input as it may be shown or stored: a URL loses any password, and a path stays as it is.
pub fn redacted(input: impl AsRef<OsStr>) -> String {
    let text = input.as_ref().to_string_lossy();
    if !is_url(Path::new(&input)) {
        return text.into_owned();
    }
    let start = text.find("://").map_or(MYSQL_SCHEME.len(), |at| at + "://".len());
    let (scheme, rest) = text.split_at(start);
    let is_secret = |&at: &usize| {
        let key = rest[at + 1..].split_once('=').map(|(key, _)| key.to_lowercase());
        key.is_some_and(|key| key.contains("pass") || key.contains("pwd"))
    };
    // A password may hold any delimiter, so all that follows its key goes, and all up to the last `@`.
    let secret = rest.match_indices(['?', '&']).map(|(at, _)| at).find(is_secret);
    let rest = &rest[..secret.unwrap_or(rest.len())];
    let user = |account: &str| account.split(':').next().unwrap_or_default().to_owned();
    match rest.rsplit_once('@') {
        Some((account, place)) => format!("{scheme}{}@{place}", user(account)),
        None if secret.is_some() => format!("{scheme}{}", user(rest)),
        None => format!("{scheme}{rest}"),
    }
}

fn as_paths(inputs: &[impl AsRef<OsStr>]) -> Vec<&Path> {
    inputs.iter().map(Path::new).collect()
}

fn is_url(input: &Path) -> bool {
    let is_scheme = |scheme: &str| scheme.len() > 1 && !scheme.contains(['/', '\\', '.']);
    let text = input.to_string_lossy();
    // A mistyped URL may still hold a password, so it must not be reported as a missing file.
    text.starts_with(MYSQL_SCHEME) || text.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme))
}

fn find_url<'a>(inputs: &[&'a Path]) -> Result<Option<&'a str>, SourceError> {
    let Some(url) = inputs.iter().find(|input| is_url(input)) else { return Ok(None) };
    let refuse = |cause| Err(SourceError::Options(format!("{}: {cause}", redacted(url))));
    match url.to_str().filter(|url| url.starts_with(MYSQL_SCHEME)) {
        None => refuse(
            "only mysql:// and tikv:// URLs are supported, in lower case; download or mount other sources first",
        ),
        Some(_) if inputs.len() > 1 => refuse("a URL must be the only source"),
        url => Ok(url),
    }
}

#[cfg(feature = "mysql")]
fn open_url(url: &str, options: &SourceOptions) -> Result<Arc<dyn Table>, SourceError> {
    Ok(Arc::new(crate::mysql::ServerTable::open(url, options)?))
}

#[cfg(not(feature = "mysql"))]
fn open_url(url: &str, _: &SourceOptions) -> Result<Arc<dyn Table>, SourceError> {
    Err(SourceError::Options(format!("{}: this build lacks the `mysql` feature", redacted(url))))
}
