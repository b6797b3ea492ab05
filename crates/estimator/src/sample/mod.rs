//! A uniform row sample, evaluated by column. A column is decoded when it is first needed.

mod blocks;
mod ranked;
mod truths;

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use datum::{BoundExpr, DatumError, Row, TableSchema, Value, is_overlong};
use sketches::ByteList;
use stats_builder::KeptSample;

use blocks::{Blocks, Clustering};
pub(crate) use ranked::Ranked;
pub(crate) use truths::Truths;

use crate::error::{EstimateError, Result};
use crate::hits::Hits;
use crate::ranges::Ranges;

type Decoded<T> = OnceLock<datum::Result<T>>;

pub(crate) struct Sample {
    schema: Arc<TableSchema>,
    kept: Arc<KeptSample>,
    /// The rows of `kept` that make up this sample.
    rows: Vec<u32>,
    /// The fraction of the table that they are.
    pub rate: f64,
    /// Whether it was drawn from today's rows, not from those that were analyzed.
    pub is_fresh: bool,
    /// Set if it consists of runs of neighbouring rows.
    blocks: Option<Blocks>,
    ranked: Vec<Decoded<Ranked>>,
    values: Vec<Decoded<Values>>,
    dependent: Mutex<HashMap<[usize; 2], f64>>,
}

/// A column's values as they were written, which its keys forget under some collations.
struct Values {
    /// `None` for a value that was too long to keep.
    distinct: Vec<Option<Value>>,
    codes: Vec<u32>,
}

impl Sample {
    /// The uniform part of `kept`, or all of it that is from one partition, as a sample of `population` rows.
    pub(crate) fn new(
        schema: Arc<TableSchema>,
        kept: Arc<KeptSample>,
        partition: Option<&str>,
        population: u64,
        is_fresh: bool,
    ) -> Option<Self> {
        let (origin, cutoff) = match partition {
            Some(name) => {
                let origin = kept.cutoffs.iter().position(|(known, _)| datum::same_name(known, name))?;
                (Some(origin as u32), kept.cutoffs[origin].1)
            }
            None => (None, kept.common_cutoff()),
        };
        let is_wanted = |&row: &u32| {
            kept.rows.weights()[row as usize] >= cutoff
                && origin.is_none_or(|origin| kept.rows.origins()[row as usize] == origin)
        };
        let rows: Vec<u32> = (0..kept.rows.len() as u32).filter(is_wanted).collect();
        (!rows.is_empty() || population == 0).then(|| Self {
            rate: (rows.len() as f64 / population as f64).min(1.0),
            ranked: schema.columns().iter().map(|_| OnceLock::new()).collect(),
            values: schema.columns().iter().map(|_| OnceLock::new()).collect(),
            dependent: Mutex::default(),
            blocks: None,
            schema,
            kept,
            rows,
            is_fresh,
        })
    }

    /// Takes the origin of each row to be the block that it was read in.
    pub(crate) fn in_blocks(mut self) -> Self {
        let origins: Vec<u32> = self.rows.iter().map(|&row| self.kept.rows.origins()[row as usize]).collect();
        self.blocks = Some(Blocks::new(&origins));
        self
    }

    /// The number of blocks, unless the rows were drawn one by one.
    pub(crate) fn blocks(&self) -> Option<usize> {
        self.blocks.as_ref().map(Blocks::len)
    }

    /// How much less than a uniform sample it says about `truths`, which depend on `columns`.
    pub(crate) fn clustering(&self, truths: &Truths, columns: &[usize]) -> Clustering {
        let Some(blocks) = &self.blocks else { return Clustering::NONE };
        // A column whose values have no order has no ranks to be alike.
        let ranked: Vec<&Ranked> = columns.iter().filter_map(|&column| self.ranked(column).ok()).collect();
        blocks.clustering(truths, &ranked)
    }

    pub(crate) fn kept(&self) -> &Arc<KeptSample> {
        &self.kept
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn has(&self, column: usize) -> bool {
        self.cells(column).is_some()
    }

    pub(crate) fn hits(&self, matching: usize) -> Hits {
        Hits { matching, sampled: self.len(), rate: self.rate }
    }

    pub(crate) fn ranked(&self, column: usize) -> Result<&Ranked> {
        self.decoded(&self.ranked, column, |cells| {
            let cells = self.rows.iter().map(|&row| cells.get(row as usize));
            Ranked::new(cells, self.schema.columns()[column].sql_type())
        })
    }

    /// True within `ranges`, and NULL where the column is.
    pub(crate) fn test_ranges(&self, column: usize, ranges: &Ranges) -> Result<Truths> {
        Ok(self.ranked(column)?.test(ranges))
    }

    /// A row for which `expr` fails, as by overflow, counts as NULL, and an overlong value as no match.
    pub(crate) fn test_expression(&self, expr: &BoundExpr) -> Result<Truths> {
        let columns = expr.columns().iter().map(|&column| Ok((column, self.values(column)?)));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        if let [(column, values)] = columns[..] {
            let test = |value: &Option<Value>| {
                value
                    .as_ref()
                    .map_or(Some(false), |value| expr.test(&Cells(&[(column, value)])).unwrap_or(None))
            };
            let truths: Vec<_> = values.distinct.iter().map(test).collect();
            return Ok(Truths::of_codes(&values.codes, |code| truths[code as usize]));
        }
        let mut cells = Vec::with_capacity(columns.len());
        let test = |row: usize| {
            cells.clear();
            for &(column, values) in &columns {
                let Some(value) = &values.distinct[values.codes[row] as usize] else { return Some(false) };
                cells.push((column, value));
            }
            expr.test(&Cells(&cells)).unwrap_or(None)
        };
        let truths: Vec<_> = (0..self.len()).map(test).collect();
        Ok(Truths::of_codes(&truths, |truth| truth))
    }

    /// The value of `column` in a sampled row, unless it was too long to keep.
    pub(crate) fn value(&self, column: usize, row: usize) -> Result<Option<&Value>> {
        self.values(column).map(|values| values.distinct[values.codes[row] as usize].as_ref())
    }

    /// From 0, if the sample shows no dependence between the columns, to 1.
    pub(crate) fn dependence(&self, first: usize, second: usize) -> Result<f64> {
        let (left, right) = (self.ranked(first)?, self.ranked(second)?);
        let mut known = self.dependent.lock().unwrap_or_else(PoisonError::into_inner);
        let pair = [first.min(second), first.max(second)];
        Ok(if first == second { 1.0 } else { *known.entry(pair).or_insert_with(|| left.dependence(right)) })
    }

    fn values(&self, column: usize) -> Result<&Values> {
        self.decoded(&self.values, column, |cells| {
            let sql_type = self.schema.columns()[column].sql_type();
            let mut values = Values { distinct: Vec::new(), codes: Vec::with_capacity(self.len()) };
            let mut codes = HashMap::new();
            for cell in self.rows.iter().map(|&row| cells.get(row as usize)) {
                let code = *codes.entry(cell).or_insert(values.distinct.len() as u32);
                if code as usize == values.distinct.len() {
                    values.distinct.push((!is_overlong(cell)).then(|| sql_type.read_cell(cell)).transpose()?);
                }
                values.codes.push(code);
            }
            Ok(values)
        })
    }

    fn cells(&self, column: usize) -> Option<&ByteList> {
        self.kept.rows.columns().get(self.kept.columns.iter().position(|&offset| offset == column)?)
    }

    fn decoded<'a, T>(
        &self,
        cache: &'a [Decoded<T>],
        column: usize,
        decode: impl FnOnce(&ByteList) -> datum::Result<T>,
    ) -> Result<&'a T> {
        let name = || self.schema.columns()[column].name().to_owned();
        let cells = self.cells(column).ok_or_else(|| EstimateError::NotSampled { column: name() })?;
        let decoded = cache[column].get_or_init(|| decode(cells)).as_ref();
        decoded.map_err(|source| EstimateError::DamagedSample { column: name(), source: source.clone() })
    }
}

/// Some values of a row, each with its column's offset.
pub(crate) struct Cells<'a>(pub &'a [(usize, &'a Value)]);

impl Row for Cells<'_> {
    fn value(&self, offset: usize) -> datum::Result<Cow<'_, Value>> {
        let found = self.0.iter().find(|(column, _)| *column == offset);
        found.map(|(_, value)| Cow::Borrowed(*value)).ok_or(DatumError::Malformed("a row lacks a column"))
    }
}
