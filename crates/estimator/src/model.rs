//! The interface behind which other kinds of histogram stand in for a column's statistics.

use std::ops::Bound;

use crate::ranges::{Cut, Ranges};
use crate::selectivity::Selectivity;

/// A summary of one column that does its own point and range estimation.
///
/// Keys are [column keys](datum::SqlType::write_key). Counts are of the rows that the summary was
/// built from; the estimator scales them to the table's present size.
pub trait ColumnModel: Send + Sync {
    /// What explanations call it, such as `hybrid histogram`.
    fn name(&self) -> &str;

    /// All rows, NULLs included.
    fn rows(&self) -> f64;

    /// The rows that are NULL.
    fn nulls(&self) -> f64;

    /// The rows equal to `key`.
    fn equal(&self, key: &[u8]) -> f64;

    /// The rows between two bounds, which never admit NULL.
    fn range(&self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> f64;
}

pub(crate) fn selectivity(model: &dyn ColumnModel, ranges: &Ranges) -> Selectivity {
    fn bound(cut: Option<&Cut>, is_high: bool) -> Bound<&[u8]> {
        match cut {
            Some(cut) if cut.after == is_high => Bound::Included(&cut.key),
            Some(cut) => Bound::Excluded(&cut.key),
            None => Bound::Unbounded,
        }
    }
    // A set and its complement must agree, so the model is always asked about the one without the top end.
    let side = !ranges.pieces().last().is_some_and(|piece| piece.is_inside);
    let rows = ranges.pieces().filter(|piece| piece.is_inside == side).map(|piece| match piece.point() {
        Some(key) => model.equal(key),
        None => model.range(bound(piece.low, false), bound(piece.high, true)),
    });
    let ratio = |part: f64, whole: f64| Some(part / whole).filter(|ratio| ratio.is_finite()).unwrap_or(0.0);
    let matching = ratio(rows.sum(), model.rows() - model.nulls());
    Selectivity::of_column(if side { matching } else { 1.0 - matching }, ratio(model.nulls(), model.rows()))
}
