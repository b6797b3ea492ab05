//! Regions as ranges of the table's key, and back.
//!
//! If the key is one integer, it is the handle, and record keys are as in TiKV. Other keys sort under the
//! server's collations, which a record key cannot reproduce. A split key is then made of the record prefix,
//! the split's number, which keeps split keys ascending, and the bound's values as the server printed them.

use datum::{codec, key};
use stats_proto::coprocessor::KeyRange;

use super::catalog::{Catalog, Family};
use super::pool::ConnectionPool;
use super::sql;
use crate::SourceError;

/// An integer key whose range is at most this many times the row count is cut evenly, without reading the
/// index.
const DENSE_SPAN: u64 = 4;

/// The most rows that are guessed from a key's least and greatest value. A wider range probably means a
/// sparse key.
const MAX_GUESSED_ROWS: u64 = 4 << 20;

/// Values for some leading columns of the key.
pub(super) type Bound = Vec<Vec<u8>>;

/// One partition of a table with a key.
pub(super) struct KeyedPartition<'a> {
    pub(super) catalog: &'a Catalog,
    /// What follows `FROM`.
    pub(super) from: &'a str,
    pub(super) id: i64,
    /// Whether the server knows about how many rows there are.
    pub(super) has_estimate: bool,
}

impl KeyedPartition<'_> {
    /// A number of rows to plan with where the server has no estimate, if the partition can be split at all.
    pub(super) fn guess_rows(&self, pool: &ConnectionPool) -> Result<Option<u64>, SourceError> {
        if self.catalog.bounding == 0 {
            return Ok(None);
        }
        let rows = if self.starts_with_integer() {
            self.extremes(pool)?.map(|(min, max)| (max - min + 1).min(MAX_GUESSED_ROWS.into()))
        } else {
            let counted = pool.rows(&format!("SELECT COUNT(*) FROM {}", self.from))?;
            counted.iter().flatten().flatten().find_map(|text| integer(text))
        };
        Ok(rows.and_then(|rows| rows.try_into().ok()))
    }

    fn starts_with_integer(&self) -> bool {
        matches!(self.catalog.key[0].family, Family::Integer { .. })
    }

    /// The least and greatest value of the key's first column, which is an integer. `None` if there is no row.
    fn extremes(&self, pool: &ConnectionPool) -> Result<Option<(i128, i128)>, SourceError> {
        let name = sql::name(&self.catalog.key[0].name);
        let row = pool.rows(&format!("SELECT MIN({name}), MAX({name}) FROM {}", self.from))?;
        let mut values = row.iter().flatten().flatten().filter_map(|text| integer(text));
        Ok(values.next().zip(values.next()))
    }

    pub(super) fn split(
        &self,
        pool: &ConnectionPool,
        rows: u64,
        regions: u64,
    ) -> Result<Vec<Vec<u8>>, SourceError> {
        let regions = regions.min(rows);
        if regions < 2 || self.catalog.bounding == 0 {
            return Ok(Vec::new());
        }
        let bounds = self
            .even_bounds(pool, rows, regions)?
            .map_or_else(|| self.walked_bounds(pool, rows, regions), Ok)?;
        if self.catalog.integer_key().is_some() {
            let mut handles: Vec<i64> =
                bounds.iter().filter_map(|bound| integer(&bound[0])).map(|value| value as i64).collect();
            // Unsigned values from 2^63 on are negative handles.
            handles.sort_unstable();
            return Ok(handles.into_iter().map(|handle| key::record_key(self.id, handle).to_vec()).collect());
        }
        let encode = |(number, bound): (i64, &Bound)| {
            let mut key = key::record_key(self.id, number).to_vec();
            bound.iter().for_each(|value| codec::write_groups(value, &mut key));
            key
        };
        Ok((1..).zip(&bounds).map(encode).collect())
    }

    fn even_bounds(
        &self,
        pool: &ConnectionPool,
        rows: u64,
        regions: u64,
    ) -> Result<Option<Vec<Bound>>, SourceError> {
        if !self.starts_with_integer() {
            return Ok(None);
        }
        let Some((min, max)) = self.extremes(pool)? else { return Ok(Some(Vec::new())) };
        let (span, regions) = (max - min + 1, i128::from(regions));
        // Without an estimate there is no telling how far to step through the index.
        let is_dense =
            span >= regions && (!self.has_estimate || span <= i128::from(rows) * i128::from(DENSE_SPAN));
        Ok(is_dense.then(|| {
            (1..regions)
                .map(|region| vec![(min + span * region / regions).to_string().into_bytes()])
                .collect()
        }))
    }

    /// Finds the bounds by stepping through the index. Over all steps, the server reads the index once.
    fn walked_bounds(
        &self,
        pool: &ConnectionPool,
        rows: u64,
        regions: u64,
    ) -> Result<Vec<Bound>, SourceError> {
        let (names, step) = (self.order(), rows / regions);
        let mut bounds: Vec<Bound> = Vec::new();
        for _ in 1..regions {
            let (after, offset) = bounds
                .last()
                .map_or(("TRUE".to_owned(), step), |last| (self.compare(last, ">", ">"), step - 1));
            let query = format!(
                "SELECT {names} FROM {} WHERE {after} ORDER BY {names} LIMIT 1 OFFSET {offset}",
                self.from
            );
            let Some(row) = pool.rows(&query)?.pop() else { break };
            bounds.push(row.into_iter().map(Option::unwrap_or_default).collect());
        }
        Ok(bounds)
    }

    /// The `WHERE` conditions of the queries that together read `range`, in order.
    pub(super) fn conditions(&self, range: &KeyRange) -> Result<Vec<String>, SourceError> {
        let order = self.order();
        let Some(unsigned) = self.catalog.integer_key() else {
            let start = self.bound(&range.start)?.map(|bound| self.compare(&bound, ">", ">="));
            let end = self.bound(&range.end)?.map(|bound| self.compare(&bound, "<", "<"));
            let [start, end] = [start, end].map(|condition| condition.unwrap_or_else(|| "TRUE".to_owned()));
            return Ok(vec![format!("({start}) AND ({end})")]);
        };
        let (first, last) = key::handle_range(&range.start, &range.end)?.into_inner();
        let spans =
            if unsigned { vec![(first, last.min(-1)), (first.max(0), last)] } else { vec![(first, last)] };
        let value = |handle: i64| if unsigned { i128::from(handle as u64) } else { i128::from(handle) };
        let between = |(first, last)| format!("{order} BETWEEN {} AND {}", value(first), value(last));
        Ok(spans.into_iter().filter(|(first, last)| first <= last).map(between).collect())
    }

    /// The query for the rows that meet `condition`, in key order, and if given only those after the key `after`.
    pub(super) fn select(&self, list: &str, condition: &str, after: Option<&Bound>) -> String {
        let mut query = format!("SELECT {list} FROM {} WHERE {condition}", self.from);
        query.extend(after.map(|key| format!(" AND ({})", self.compare(key, ">", ">"))));
        if self.catalog.bounding > 0 {
            query += &format!(" ORDER BY {}", self.order());
        }
        query
    }

    /// The bound in a split key, or `None` for a key before or after all rows.
    fn bound(&self, split: &[u8]) -> Result<Option<Bound>, SourceError> {
        let prefix = key::record_prefix(self.id);
        // A root may append a zero byte to the bare prefix. That is not a bound either.
        let Some(handle) = split.strip_prefix(&prefix).filter(|handle| handle.len() > 1) else {
            return Ok(None);
        };
        let mut rest = handle.get(size_of::<i64>()..).unwrap_or_default();
        let mut bound = Bound::new();
        while !rest.is_empty() {
            let mut value = Vec::new();
            codec::read_groups(&mut rest, &mut value)?;
            bound.push(value);
        }
        if !(1..=self.catalog.bounding).contains(&bound.len()) {
            return Err(SourceError::Options(
                "this table can be scanned only between its own split keys".to_owned(),
            ));
        }
        Ok(Some(bound))
    }

    /// A comparison of tuples, spelled out, since servers use no index for `(a, b) > (1, 2)`.
    fn compare(&self, bound: &Bound, strict: &str, last: &str) -> String {
        let members = self
            .catalog
            .key
            .iter()
            .zip(bound)
            .map(|(column, value)| (sql::name(&column.name), column.literal(value)));
        members.rev().fold(String::new(), |rest, (name, value)| match rest.is_empty() {
            true => format!("{name} {last} {value}"),
            false => format!("{name} {strict} {value} OR {name} = {value} AND ({rest})"),
        })
    }

    fn order(&self) -> String {
        let names = self.catalog.key[..self.catalog.bounding].iter().map(|column| sql::name(&column.name));
        names.collect::<Vec<_>>().join(", ")
    }
}

pub(super) fn integer(text: &[u8]) -> Option<i128> {
    std::str::from_utf8(text).ok()?.parse().ok()
}
