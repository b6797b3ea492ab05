//! What is known of one table's rows per join key.

use std::borrow::Cow;

use datum::Expr;
use sketches::FmSketch;

use crate::distribution::{Distribution, Subject};
use crate::error::Result;
use crate::groups::{self, Grouped};
use crate::key_hashes::{self, HashMap, Hashing, NULL};
use crate::sample::Sample;
use crate::table::Table;

/// A key with this many sampled rows has a count that is good to a third, so it is listed by itself.
const FREQUENT_HITS: u32 = 10;

/// A mean over 100 keys that vary by their own size is good to a tenth.
pub(super) const RELIABLE_KEYS: usize = 100;

/// Counts are of the analyzed rows, and keys are hashes.
pub(super) struct Profile<'a> {
    pub table: &'a Table,
    /// All rows, and those whose key has a NULL.
    pub population: f64,
    pub nulls: f64,
    /// `None` without statistics or a sample.
    pub distinct: Option<f64>,
    /// The key of each sampled row.
    pub row_keys: Vec<u64>,
    /// The sampled rows of each key.
    pub sampled: HashMap<u64, u32>,
    pub rate: f64,
    /// The keys that are too frequent to be left to the sketch's sample of keys, with their rows.
    pub frequent: HashMap<u64, f64>,
    pub sketch: Option<Cow<'a, FmSketch>>,
    /// The column's statistics, if the key is one column that is hashed as in those.
    pub column: Option<(Subject<'a>, &'a Distribution)>,
}

impl<'a> Profile<'a> {
    pub(super) fn new(
        table: &'a Table,
        sample: Option<&Sample>,
        key: &[Expr],
        hashings: &[Hashing],
    ) -> Result<Self> {
        let sample = key_hashes::covering(sample, key);
        let is_fresh = sample.is_some_and(|sample| sample.is_fresh);
        let population = if is_fresh {
            table.rows
        } else {
            Some(table.population()).filter(|&rows| rows > 0).unwrap_or(table.rows)
        } as f64;
        let present: f64 =
            key.iter().flat_map(Expr::columns).map(|column| 1.0 - table.null_fraction(column)).product();
        let mut profile = Self {
            table,
            population,
            nulls: population * (1.0 - present),
            distinct: None,
            row_keys: Vec::new(),
            sampled: HashMap::default(),
            rate: 0.0,
            frequent: HashMap::default(),
            sketch: None,
            column: None,
        };
        if let Some(sample) = sample {
            profile.read_sample(sample, key, hashings)?;
        }
        let described = match (key, hashings) {
            (&[Expr::Column(offset)], &[hashing]) if !is_fresh => {
                table.described(offset)?.map(|found| (offset, hashing, found))
            }
            _ => None,
        };
        // The keys of a text column have forgotten what another collation may tell apart.
        match described.filter(|(_, hashing, _)| sample.is_none() || !matches!(hashing, Hashing::Text(_))) {
            Some((offset, hashing, (subject, distribution))) => {
                profile.read_statistics(offset, hashing, subject, distribution)
            }
            None => profile.infer(sample, key)?,
        }
        if profile.rate >= 1.0 && profile.sketch.as_ref().is_none_or(|sketch| sketch.mask() > 0) {
            profile.sketch =
                Some(Cow::Owned(complete(profile.sampled.iter().map(|(&hash, &hits)| (hash, hits.into())))));
        }
        Ok(profile)
    }

    fn read_sample(&mut self, sample: &Sample, key: &[Expr], hashings: &[Hashing]) -> Result<()> {
        self.row_keys = key_hashes::of_part(self.table, sample, &key[0], hashings[0])?;
        for (part, &hashing) in key.iter().zip(hashings).skip(1) {
            for (hash, own) in
                self.row_keys.iter_mut().zip(key_hashes::of_part(self.table, sample, part, hashing)?)
            {
                *hash = if *hash == NULL || own == NULL { NULL } else { key_hashes::combined(*hash, own) };
            }
        }
        self.row_keys
            .iter()
            .filter(|&&hash| hash != NULL)
            .for_each(|&hash| *self.sampled.entry(hash).or_default() += 1);
        self.rate = sample.rate;
        Ok(())
    }

    fn read_statistics(
        &mut self,
        offset: usize,
        hashing: Hashing,
        subject: Subject<'a>,
        distribution: &'a Distribution,
    ) {
        let (stats, mut scratch) = (subject.stats, Vec::new());
        // Feedback may have brought the column up to a later row count.
        (self.population, self.nulls) = (stats.rows() as f64, stats.nulls as f64);
        self.distinct = Some(stats.ndv.value as f64);
        let mut hash = |key| hashing.of_key(self.table, offset, key, &mut scratch);
        for (key, _) in stats.top_n.iter() {
            *self.frequent.entry(hash(key)).or_default() += distribution.point(subject, key).0;
        }
        self.frequent.remove(&NULL);
        if hashing == Hashing::Native {
            self.column = Some((subject, distribution));
            let is_useful = |counts: &&FmSketch| counts.mask() == 0 || counts.len() >= RELIABLE_KEYS;
            self.sketch = stats
                .counts
                .as_ref()
                .filter(|_| distribution.has_counts())
                .filter(is_useful)
                .map(Cow::Borrowed);
        }
        if self.sketch.is_none() && distribution.is_closed() {
            // Every value can be named, so the counts can be had under any hash.
            let counts = distribution.knots().map(|(key, rows, _)| (hash(key), rows.round() as u64));
            self.sketch = Some(Cow::Owned(complete(counts.filter(|&(hash, _)| hash != NULL))));
        }
    }

    /// For a key that has no statistics of its own.
    fn infer(&mut self, sample: Option<&Sample>, key: &[Expr]) -> Result<()> {
        let mut present = Vec::new();
        if sample.is_some() {
            present.extend((0..).zip(&self.row_keys).filter(|(_, hash)| **hash != NULL).map(|(row, _)| row));
            self.nulls = self.population * (1.0 - present.len() as f64 / self.row_keys.len() as f64);
            let frequent = self.sampled.iter().filter(|(_, hits)| **hits >= FREQUENT_HITS);
            self.frequent = frequent.map(|(&hash, &hits)| (hash, f64::from(hits) / self.rate)).collect();
        }
        if sample.is_some()
            || key.iter().flat_map(Expr::columns).all(|column| self.table.ndv(column).is_some())
        {
            let rows = self.table.rows as f64 * self.rows() / self.population.max(1.0);
            let distinct =
                groups::distinct(self.table, sample, key, Grouped { rows, sampled: Some(&present) })?;
            self.distinct = Some(distinct.min(self.rows()));
        }
        Ok(())
    }

    /// The rows that have a key.
    pub(super) fn rows(&self) -> f64 {
        self.population - self.nulls
    }

    /// The rows of a key, if they are known.
    pub(super) fn count(&self, hash: u64) -> Option<f64> {
        let counted = self.sketch.as_ref().and_then(|sketch| sketch.count(hash));
        counted.map(|count| count as f64).or_else(|| self.frequent.get(&hash).copied())
    }

    pub(super) fn hits(&self, hash: u64) -> f64 {
        self.sampled.get(&hash).map_or(0.0, |&hits| hits.into())
    }

    /// Whether each key has one row, as far as an estimated number of keys can tell.
    pub(super) fn is_unique(&self) -> bool {
        self.distinct.is_some_and(|distinct| distinct >= 0.95 * self.rows())
            && self.sampled.values().all(|&hits| hits == 1)
    }
}

/// A sketch that holds all of these keys.
fn complete(counts: impl Iterator<Item = (u64, u64)>) -> FmSketch {
    let mut sketch = FmSketch::new(u32::MAX as usize);
    counts.for_each(|(hash, count)| _ = sketch.insert(hash, count));
    sketch
}
