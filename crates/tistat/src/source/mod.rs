//! Where a table's rows are, in a form that the store can remember.

mod rows;
#[cfg(feature = "tikv")]
mod tikv;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datum::TableSchema;
use serde::{Deserialize, Serialize};
use sources::{SourceOptions, Table, setters};
use stats_store::TableRecord;

pub(crate) use self::rows::{RemoteTable, Rows, widening};
use crate::options::overlay;
use crate::{CsvFormat, Error};

/// Files, a directory, `-` for standard input, or a `mysql://` or `tikv://` URL, and how to read them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Source {
    inputs: Vec<PathBuf>,
    table: Option<String>,
    /// The store has the schema already, and remembers only that there was one.
    #[serde(skip)]
    schema: Option<TableSchema>,
    time_zone: Option<String>,
    csv: Option<CsvFormat>,
    #[serde(skip_serializing_if = "Option::is_none")]
    table_info: Option<PathBuf>,
    /// The files of the authority, the certificate and the key.
    #[serde(skip_serializing_if = "Option::is_none")]
    tls: Option<[PathBuf; 3]>,
}

/// The source of all of a table's partitions, as [`TableRecord::source`] has it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Remembered {
    pub(crate) source: Source,
    /// Whether the types were given, rather than inferred.
    pub(crate) has_schema: bool,
    /// The fingerprint of an unpartitioned table's files, in store format 1. Later formats keep it in the
    /// provenance.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) fingerprint: Option<String>,
}

impl Remembered {
    /// The text that the store keeps of a [lasting](Source::lasting) source.
    pub(crate) fn encode(source: &Source, has_schema: bool) -> Option<String> {
        let remembered = Self { source: source.clone(), has_schema, fingerprint: None };
        serde_json::to_string(&remembered).ok().filter(|_| !source.inputs.is_empty())
    }

    /// The source of a stored table, with its schema if that was given.
    pub(crate) fn of(record: &TableRecord) -> Result<Option<Self>, Error> {
        let Some(text) = &record.source else { return Ok(None) };
        let mut remembered: Self = serde_json::from_str(text).map_err(|error| {
            Error::Conflict(format!("the stored source of `{}` is damaged: {error}", record.schema.name()))
        })?;
        remembered.source.schema = remembered.has_schema.then(|| record.schema.clone());
        Ok(Some(remembered))
    }
}

/// The name, if any, and the fingerprint of each partition in a source.
pub(crate) type Fingerprints = Vec<(Option<String>, String)>;

impl Source {
    /// The table that these inputs hold together.
    pub fn new(inputs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { inputs: inputs.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    setters! {
        /// Names the table. The default is the file's name without its extension.
        table: impl Into<String>,
        /// Gives the types, keys and partitions, which are otherwise inferred. It names the table too.
        schema: TableSchema,
        /// The zone of wall-clock times in `TIMESTAMP` columns, such as `+09:00` or `Asia/Tokyo`.
        time_zone: impl Into<String>,
        /// Says how CSV and TSV files are written, where that is not to be detected.
        csv: CsvFormat,
        /// For a `tikv://` URL: a file of the table's JSON, in the place of TiDB's status port.
        table_info: impl Into<PathBuf>,
    }

    /// For a `tikv://` URL: the PEM files of the cluster's authority, and of the client's certificate and key.
    #[must_use]
    pub fn tls(
        self,
        authority: impl AsRef<Path>,
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> Self {
        Self { tls: Some([authority.as_ref(), certificate.as_ref(), key.as_ref()].map(Into::into)), ..self }
    }

    /// Takes the schema from `CREATE TABLE` statements: the one with the table's name or, if the
    /// table was given no name, the only one.
    pub fn schema_sql(self, sql: &str) -> Result<Self, Error> {
        let named = sql_front::parse_table_leniently(sql, &self.table_name());
        let only = || sql_front::parse_tables_leniently(sql).ok().filter(|tables| tables.len() == 1)?.pop();
        let schema = match named {
            Err(error) if self.table.is_none() => only().ok_or(error)?,
            named => named?,
        };
        Ok(self.schema(schema))
    }

    /// Opens the table.
    pub fn open(&self) -> Result<Arc<dyn Table>, Error> {
        self.open_with(None, None, 0)
    }

    pub(crate) fn inputs(&self) -> &[PathBuf] {
        &self.inputs
    }

    /// All that was given of how to read the values, as text to compare.
    pub(crate) fn reading(&self) -> String {
        serde_json::to_string(&(&self.time_zone, self.csv.clone().unwrap_or_default())).unwrap_or_default()
    }

    pub(crate) fn table_name(&self) -> String {
        let given = self.schema.as_ref().map(TableSchema::name).or(self.table.as_deref());
        given.map_or_else(|| sources::default_table_name(&self.inputs), Into::into)
    }

    /// The name under which the store will have the table. That of `database.table` in an export is `table`.
    pub(crate) fn stored_name(&self) -> String {
        let name = self.table_name();
        #[cfg(feature = "csv")]
        if let [export] = &self.inputs[..]
            && name.contains('.')
            && sources::dumpling::is_export(export)
        {
            let mut tables = sources::dumpling::tables(export).unwrap_or_default().into_iter();
            let found =
                tables.find(|(database, table)| datum::same_name(&format!("{database}.{table}"), &name));
            return found.map_or(name, |(_, table)| table);
        }
        name
    }

    /// Like [`open_with`](Self::open_with), for callers that can also scan a remote cluster. A server has all
    /// its partitions opened, which costs nothing and shows which have come and gone.
    pub(crate) fn connect(
        &self,
        stored: Option<&TableSchema>,
        partitions: Option<&[String]>,
        threads: usize,
    ) -> Result<Rows, Error> {
        if self.is_cluster() {
            #[cfg(feature = "tikv")]
            return Ok(Rows::Remote(Arc::new(tikv::connect(self)?)));
            #[cfg(not(feature = "tikv"))]
            return Err(Error::Usage("a tikv:// source needs the feature `tikv`".into()));
        }
        Ok(Rows::Local(self.open_with(stored, partitions.filter(|_| !self.is_server()), threads)?))
    }

    /// Opens `partitions`, or all. `stored` stands in for a schema that was not given.
    pub(crate) fn open_with(
        &self,
        stored: Option<&TableSchema>,
        partitions: Option<&[String]>,
        threads: usize,
    ) -> Result<Arc<dyn Table>, Error> {
        let options =
            self.options(stored)?.with_partitions(partitions.unwrap_or_default()).with_threads(threads);
        Ok(sources::open(&self.inputs, &options)?)
    }

    /// Opens the table for [`sources::Blocks`], under `schema` even if another was given.
    pub(crate) fn open_to_sample(
        &self,
        schema: Option<&TableSchema>,
        partitions: Option<&[String]>,
        threads: usize,
        is_skimming: bool,
    ) -> Result<Arc<dyn Table>, Error> {
        let options = Self { schema: None, ..self.clone() }.options(schema)?.with_skimming(is_skimming);
        Ok(sources::open(
            &self.inputs,
            &options.with_partitions(partitions.unwrap_or_default()).with_threads(threads),
        )?)
    }

    /// This source, named `table`, with the reading options of `remembered` where it has none of its own.
    pub(crate) fn standing_in_for(&self, table: &str, remembered: Option<&Remembered>) -> Self {
        let earlier = remembered.map(|remembered| &remembered.source);
        Self {
            table: Some(table.into()),
            schema: self.schema.clone().map(|schema| schema.with_name(table)),
            time_zone: self.time_zone.clone().or_else(|| earlier?.time_zone.clone()),
            csv: self.csv.clone().or_else(|| earlier?.csv.clone()),
            ..self.clone()
        }
    }

    /// This source, with the reading options of `earlier` where it has none of its own.
    pub(crate) fn or_read_like(mut self, earlier: &Self) -> Self {
        let (given, before) = (self.csv.unwrap_or_default(), earlier.csv.clone().unwrap_or_default());
        self.csv = Some(overlay(&given, &before));
        self.time_zone = self.time_zone.or_else(|| earlier.time_zone.clone());
        self
    }

    /// Whether both have the same inputs and reading options.
    pub(crate) fn is_read_like(&self, other: &Self) -> bool {
        let options = |source: &Self| {
            (
                source.time_zone.as_deref().unwrap_or("UTC").to_uppercase(),
                source.csv.clone().unwrap_or_default(),
            )
        };
        options(self) == options(other) && (self.inputs == other.inputs || self.has_inputs_of(other))
    }

    pub(crate) fn given_schema(&self) -> Option<&TableSchema> {
        self.schema.as_ref()
    }

    pub(crate) fn is_server(&self) -> bool {
        self.is_cluster() || self.inputs.iter().any(|input| sources::redacted(input).starts_with("mysql://"))
    }

    /// A warning to give if this source has no rows, in cases where that may be a mistake that nothing else
    /// reveals.
    pub(crate) fn doubt_if_empty(&self) -> Option<String> {
        let cause = "the file is out of date, or the cluster uses keyspaces, which are not supported";
        let path = self.table_info.as_ref()?.display();
        Some(format!("the cluster has no rows under the ids in {path}; if the table is not empty, {cause}"))
    }

    /// Whether the stores of a TiKV cluster hold the rows, which then never reach this process.
    fn is_cluster(&self) -> bool {
        self.inputs.iter().any(|input| input.to_string_lossy().starts_with("tikv://"))
    }

    /// Whether both name the same files or server, however they spell them.
    pub(crate) fn has_inputs_of(&self, other: &Self) -> bool {
        let real = |input: &PathBuf| input.canonicalize().unwrap_or_else(|_| sources::redacted(input).into());
        self.inputs.iter().map(real).eq(other.inputs.iter().map(real))
    }

    pub(crate) fn fingerprints(&self, stored: Option<&TableSchema>) -> Result<Fingerprints, Error> {
        if self.is_cluster() {
            return Ok(Vec::new());
        }
        let fingerprints = sources::fingerprint(&self.inputs, &self.options(stored)?)?;
        Ok(fingerprints
            .into_iter()
            .map(|(partition, fingerprint)| (partition.name().map(Into::into), fingerprint))
            .collect())
    }

    /// This source as the store keeps it: with absolute paths, and without a password. An input that cannot
    /// be read twice has no `fingerprints`, and only its reading options are kept.
    pub(crate) fn lasting(&self, fingerprints: &Fingerprints) -> Self {
        let lasting = |input: &PathBuf| match self.is_server() {
            true => Some(sources::redacted(input).into()),
            false if fingerprints.is_empty() => None,
            // JSON holds only Unicode.
            false => std::path::absolute(input).ok().filter(|path| path.to_str().is_some()),
        };
        let inputs = self.inputs.iter().map(lasting).collect::<Option<_>>().unwrap_or_default();
        let table = Some(self.table.clone().unwrap_or_else(|| self.table_name()));
        let absolute = |path: PathBuf| std::path::absolute(&path).unwrap_or(path);
        let (table_info, tls) =
            (self.table_info.clone().map(absolute), self.tls.clone().map(|files| files.map(absolute)));
        Self { inputs, table, schema: None, table_info, tls, ..self.clone() }
    }

    fn options(&self, stored: Option<&TableSchema>) -> Result<SourceOptions, Error> {
        if self.is_cluster() {
            return Err(Error::Usage(
                "only `analyze` and `refresh` can read a tikv:// source, since its rows stay in the cluster"
                    .into(),
            ));
        } else if self.table_info.is_some() || self.tls.is_some() {
            return Err(Error::Usage(
                "option `table_info` and TLS files are only for a tikv:// source".into(),
            ));
        }
        // `database.table` tells the tables of a Dumpling export apart, which a schema's name cannot.
        let name = self.table.clone().unwrap_or_else(|| self.table_name());
        if name.trim().is_empty() {
            return Err(Error::Usage("option `table` needs a name".into()));
        }
        let mut options = SourceOptions::default().with_table_name(name);
        if let Some(schema) = self.schema.as_ref().or(stored) {
            options = options.with_schema(schema.clone());
        }
        if let Some(zone) = &self.time_zone {
            options = options.with_time_zone(zone)?;
        }
        if let Some(format) = &self.csv {
            options = options.with_csv(format.clone());
        }
        Ok(options)
    }
}
