//! What statistics to make.

mod selection;

use root_collector::{CollectOptions, NdvPlan, Sampling};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sketches::ndv::Schedule;
use sources::setters;
use stats_builder::{BuildOptions, Formulas, StatsVersion};

use crate::Error;

/// TiDB's limits on `WITH n SAMPLES`, `BUCKETS` and `TOPN`, and the worker's on a sketch.
pub(crate) const MAX_SAMPLES: usize = 5_000_000;
const MAX_ENTRIES: usize = 100_000;
const MAX_SKETCH_SIZE: usize = 1 << 22;
/// The capacity of TiDB's FM sketches.
const TIDB_SKETCH_SIZE: usize = 10_000;
/// TiDB's TopN size in statistics version 1.
const VERSION1_TOP_N: usize = 20;

/// A preset of [`Options`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Profile {
    /// The best statistics that we can make.
    #[default]
    Default,
    /// What TiDB 8.5 would make, less its known defects.
    Tidb,
}

/// How a partitioned table gets its global statistics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GlobalMethod {
    /// Built from the pooled samples of the partitions.
    Sample,
    /// Merged from the partitions' TopN lists and histograms, as TiDB does.
    Merge,
}

/// Which rows are counted for the number of distinct values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NdvMode {
    /// All.
    #[default]
    Full,
    /// A share that falls as the table grows.
    Progressive,
    /// A share for each column, around the progressive one, chosen from a pilot scan.
    Adaptive,
}

/// The options that decide what statistics an analyze makes. Those left unset come from the profile
/// or, when only some partitions are analyzed, from the table's last analyze.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Options {
    pub(crate) profile: Option<Profile>,
    pub(crate) samples: Option<usize>,
    pub(crate) sample_rate: Option<f64>,
    pub(crate) buckets: Option<usize>,
    pub(crate) top_n: Option<usize>,
    pub(crate) sketch_size: Option<usize>,
    pub(crate) global: Option<GlobalMethod>,
    pub(crate) ndv: Option<NdvMode>,
    pub(crate) ndv_schedule: Option<String>,
    pub(crate) ndv_threshold: Option<u64>,
    pub(crate) ndv_min_rate: Option<f64>,
    pub(crate) stats_version: Option<u8>,
    pub(crate) seed: Option<u64>,
    pub(crate) keep_sample: Option<bool>,
    pub(crate) columns: Option<Vec<String>>,
    pub(crate) used_columns: Option<bool>,
    pub(crate) indexes: Option<Vec<String>>,
    pub(crate) index_only: Option<bool>,
    /// Indexes of the schema that earlier analyzes chose. They stay chosen even if the other options would
    /// leave them out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) named_indexes: Vec<String>,
}

/// [`Options`], checked and with every default filled in.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub(crate) collect: CollectOptions,
    pub(crate) build: BuildOptions,
    pub(crate) global: GlobalMethod,
    pub(crate) ndv: NdvPlan,
    pub(crate) keep_sample: bool,
}

impl Options {
    setters! {
        /// The preset that unset options come from.
        profile: Profile,
        /// Samples this many rows of each partition and of the table.
        samples: usize,
        /// Samples each row with this probability instead.
        sample_rate: f64,
        /// The most buckets in a histogram.
        buckets: usize,
        /// The most values in a TopN list.
        top_n: usize,
        /// The most hashes in a sketch. A column with no more distinct values is counted exactly.
        sketch_size: usize,
        /// How a partitioned table gets its global statistics.
        global: GlobalMethod,
        /// Which rows are counted for the number of distinct values.
        ndv: NdvMode,
        /// The progressive schedule, such as `500K:0.5,1M:0.25`: past so many rows, this rate.
        ndv_schedule: impl Into<String>,
        /// The rows up to which a table is counted in full.
        ndv_threshold: u64,
        /// The least rate of the schedule.
        ndv_min_rate: f64,
        /// TiDB's statistics version: 2, or 1 for a sample per column and Count-Min sketches.
        stats_version: u8,
        /// Seeds the choice of sampled rows.
        seed: u64,
        /// Whether the store keeps the sampled rows, for estimates and for refreshing single partitions.
        keep_sample: bool,
        /// Whether to analyze the indexes and no column.
        index_only: bool,
        /// Whether to analyze the columns that [recorded queries](crate::record_queries) use, in place of
        /// all or of those named.
        used_columns: bool,
    }

    /// Analyzes only these columns, and the indexes that consist of them.
    #[must_use]
    pub fn columns(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.columns = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// Also analyzes an index that the schema lacks, given as in SQL: `a, b(3)`.
    #[must_use]
    pub fn index(mut self, parts: impl Into<String>) -> Self {
        self.indexes.get_or_insert_default().push(parts.into());
        self
    }

    /// These options, with the unset ones taken from `earlier`.
    pub(crate) fn or(&self, earlier: &Self) -> Self {
        let mut earlier = earlier.clone();
        if self.samples.is_some() || self.sample_rate.is_some() {
            (earlier.samples, earlier.sample_rate) = (None, None);
        }
        if self.ndv == Some(NdvMode::Full) {
            (earlier.ndv_schedule, earlier.ndv_threshold, earlier.ndv_min_rate) = (None, None, None);
        }
        if self.is_scheduled() && earlier.ndv == Some(NdvMode::Full) {
            earlier.ndv = None;
        }
        overlay(self, &earlier)
    }

    /// The options that a table was last analyzed with.
    pub(crate) fn stored(record: &stats_store::TableRecord) -> Result<Self, Error> {
        if record.options.is_empty() {
            return Ok(Self::default());
        }
        let damaged = |error| {
            Error::Conflict(format!("the stored options of `{}` are damaged: {error}", record.schema.name()))
        };
        serde_json::from_str(&record.options).map_err(damaged)
    }

    pub(crate) fn settings(&self) -> Result<Settings, Error> {
        match self.stats_version {
            None | Some(2) => self.common_settings(),
            Some(1) => self.version1_settings(),
            Some(other) => Err(Error::Usage(format!("option `stats_version` must be 1 or 2, not {other}"))),
        }
    }

    fn version1_settings(&self) -> Result<Settings, Error> {
        let needing_version2 = [
            (self.sample_rate.is_some(), "option `sample_rate`"),
            (self.global == Some(GlobalMethod::Sample), "option `global` = sample"),
            (self.ndv_plan()? != NdvPlan::Full, "sampled NDV"),
            (self.keep_sample == Some(true), "a kept sample"),
        ];
        if let Some((_, what)) = needing_version2.iter().find(|(is_set, _)| *is_set) {
            return Err(Error::Usage(format!(
                "{what} needs option `stats_version` = 2: version 1 samples no whole rows"
            )));
        }
        let preset = Self::default()
            .samples(CollectOptions::VERSION1_SAMPLES)
            .top_n(VERSION1_TOP_N)
            .global(GlobalMethod::Merge)
            .keep_sample(false);
        let mut settings = self.or(&preset).common_settings()?;
        settings.collect.version = StatsVersion::V1;
        Ok(settings)
    }

    fn common_settings(&self) -> Result<Settings, Error> {
        let profile = self.profile.unwrap_or_default();
        let is_tidb = profile == Profile::Tidb;
        let ndv = self.ndv_plan()?;

        let mut collect = CollectOptions::default();
        collect.sampling = match (self.samples, self.sample_rate) {
            (Some(_), Some(_)) => {
                return Err(Error::Usage("give option `samples` or option `sample_rate`, not both".into()));
            }
            (Some(size), None) => Sampling::Reservoir(within("samples", size, 1, MAX_SAMPLES)?),
            (None, Some(rate)) => Sampling::Rate(share("sample_rate", rate)?),
            (None, None) if is_tidb => Sampling::AutoRate,
            (None, None) => collect.sampling,
        };
        let sketch_size =
            self.sketch_size.unwrap_or(if is_tidb { TIDB_SKETCH_SIZE } else { collect.sketch_size });
        collect.sketch_size = within("sketch_size", sketch_size, 1, MAX_SKETCH_SIZE)?;
        collect.compact = !is_tidb;
        collect.seed = self.seed.unwrap_or(0);

        let mut build = BuildOptions::default();
        build.buckets = within("buckets", self.buckets.unwrap_or(build.buckets), 1, MAX_ENTRIES)?;
        build.top_n = within("top_n", self.top_n.unwrap_or(build.top_n), 0, MAX_ENTRIES)?;
        build.formulas = if is_tidb { Formulas::Tidb } else { Formulas::Counted };

        let global = self.global.unwrap_or(if is_tidb { GlobalMethod::Merge } else { GlobalMethod::Sample });
        Ok(Settings { collect, build, global, ndv, keep_sample: self.keep_sample.unwrap_or(!is_tidb) })
    }

    fn is_scheduled(&self) -> bool {
        self.ndv_schedule.is_some() || self.ndv_threshold.is_some() || self.ndv_min_rate.is_some()
    }

    fn ndv_plan(&self) -> Result<NdvPlan, Error> {
        let mut schedule = match &self.ndv_schedule {
            Some(text) => {
                text.parse().map_err(|error| Error::Usage(format!("option `ndv_schedule`: {error}")))?
            }
            None => Schedule::default(),
        };
        if let Some(rows) = self.ndv_threshold {
            schedule = schedule.with_threshold(rows);
        }
        if let Some(rate) = self.ndv_min_rate {
            schedule = schedule.with_min_rate(share("ndv_min_rate", rate)?);
        }
        let is_scheduled = self.is_scheduled();
        match self.ndv {
            Some(NdvMode::Full) if is_scheduled => Err(Error::Usage(
                "option `ndv` = full counts every row, so it takes no schedule, threshold or rate".into(),
            )),
            Some(NdvMode::Adaptive) => Ok(NdvPlan::Adaptive(schedule)),
            Some(NdvMode::Progressive) => Ok(NdvPlan::Progressive(schedule)),
            None if is_scheduled => Ok(NdvPlan::Progressive(schedule)),
            Some(NdvMode::Full) | None => Ok(NdvPlan::Full),
        }
    }
}

/// `earlier`, with every field that `given` sets.
pub(crate) fn overlay<T: Clone + Default + Serialize + DeserializeOwned>(given: &T, earlier: &T) -> T {
    let (unset, mut fields) = (as_fields(&T::default()), as_fields(earlier));
    let is_set =
        |(name, value): &(String, serde_json::Value)| !value.is_null() && unset.get(name) != Some(value);
    fields.extend(as_fields(given).into_iter().filter(is_set));
    serde_json::from_value(fields.into()).unwrap_or_else(|_| given.clone())
}

fn as_fields(options: &impl Serialize) -> serde_json::Map<String, serde_json::Value> {
    match serde_json::to_value(options) {
        Ok(serde_json::Value::Object(fields)) => fields,
        _ => serde_json::Map::new(),
    }
}

pub(crate) fn within(option: &str, value: usize, least: usize, most: usize) -> Result<usize, Error> {
    if (least..=most).contains(&value) {
        return Ok(value);
    }
    Err(Error::Usage(format!("option `{option}` must be from {least} to {most}, not {value}")))
}

fn share(option: &str, rate: f64) -> Result<f64, Error> {
    if rate > 0.0 && rate <= 1.0 {
        return Ok(rate);
    }
    Err(Error::Usage(format!("option `{option}` must be above 0 and at most 1, not {rate}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unset_options_come_from_the_earlier_ones() {
        let earlier = Options::default().samples(500).buckets(8).seed(u64::MAX);
        let merged = Options::default().sample_rate(0.5).top_n(3).or(&earlier);
        assert_eq!(merged, Options::default().sample_rate(0.5).top_n(3).buckets(8).seed(u64::MAX));
    }

    #[test]
    fn impossible_options_are_named() {
        let message = |options: Options| options.settings().unwrap_err().to_string();
        assert_eq!(
            message(Options::default().buckets(0)),
            "option `buckets` must be from 1 to 100000, not 0"
        );
        assert!(message(Options::default().sample_rate(f64::NAN)).starts_with("option `sample_rate`"));
        assert!(message(Options::default().samples(1).sample_rate(0.1)).contains("not both"));
        assert!(
            message(Options::default().ndv(NdvMode::Full).ndv_threshold(9)).contains("option `ndv` = full")
        );
    }
}
