//! Hive's convention of naming directories `key=value`.

use std::cmp::Ordering;
use std::path::Path;

use datum::Column;

use super::key_values::KeySpellings;
use super::walk::natural_order;
use crate::SourceError;

/// How Hive and Spark spell a NULL value.
const NULL_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

/// The value of each key for one file.
pub(super) type KeyValues = Vec<Option<String>>;

/// The keys of a table's directories, outermost first, as columns that fit all their values.
#[derive(Debug, Default)]
pub(super) struct Keys {
    pub(super) columns: Vec<Column>,
    pub(super) spellings: Vec<KeySpellings>,
}

impl Keys {
    /// Reads the keys, and each file's values, from its path and its directories below the table's root.
    pub(super) fn parse(files: &[(&Path, Vec<String>)]) -> Result<(Self, Vec<KeyValues>), SourceError> {
        let mut names: Option<Vec<String>> = None;
        let mut all_values: Vec<KeyValues> = Vec::with_capacity(files.len());
        for (path, directories) in files {
            let pairs =
                directories.iter().filter_map(|name| name.split_once('=')).filter(|(key, _)| !key.is_empty());
            let decode =
                |(key, value)| (percent_decode(key), (value != NULL_VALUE).then(|| percent_decode(value)));
            let (keys, values): (Vec<String>, KeyValues) = pairs.map(decode).unzip();
            let names = names.get_or_insert_with(|| keys.clone());
            if *names != keys {
                let first = files[0].0.display();
                let cause =
                    format!("its directories have the keys {keys:?}, but those of {first} have {names:?}");
                return Err(SourceError::Data { place: path.display().to_string(), cause });
            }
            all_values.push(values);
        }
        let mut keys = Self::default();
        for (level, name) in names.into_iter().flatten().enumerate() {
            let spellings = KeySpellings::new(all_values.iter().map(|values| values[level].as_deref()));
            keys.columns.push(Column::new(name, spellings.sql_type()));
            keys.spellings.push(spellings);
        }
        Ok((keys, all_values))
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.columns.iter().map(|column| column.name().to_owned()).collect()
    }
}

/// The values joined by `_`.
pub(super) fn partition_name(values: &KeyValues) -> String {
    let parts = values.iter().map(|value| match value.as_deref() {
        None => NULL_VALUE,
        Some("") => "__EMPTY__",
        Some(value) => value,
    });
    parts.collect::<Vec<_>>().join("_")
}

/// Level by level: NULL, negative integers, then the rest in natural order.
pub(super) fn value_order(left: &KeyValues, right: &KeyValues) -> Ordering {
    let negative = |text: &str| text.parse::<i64>().map_or(0, |number| number.min(0));
    let compare = |pair: (&Option<String>, &Option<String>)| match pair {
        (Some(left), Some(right)) => negative(left)
            .cmp(&negative(right))
            .then_with(|| natural_order(left.as_bytes(), right.as_bytes())),
        (left, right) => left.is_some().cmp(&right.is_some()),
    };
    left.iter().zip(right).map(compare).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

/// Replaces each `%XX` with its byte. Text that would then not be UTF-8 is left as it is.
pub(crate) fn percent_decode(text: &str) -> String {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut decoded = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, tail @ ..] = rest {
        if let (b'%', [high, low, after @ ..]) = (first, tail)
            && let (Some(high), Some(low)) = (digit(high), digit(low))
        {
            decoded.push((high * 16 + low) as u8);
            rest = after;
        } else {
            decoded.push(*first);
            rest = tail;
        }
    }
    String::from_utf8(decoded).unwrap_or_else(|_| text.to_owned())
}
