//! Guesses for when nothing is known. The figures are TiDB's pseudo statistics.

use crate::ranges::{Piece, Ranges};

/// The rows of a table that was never counted.
pub(crate) const ROWS: u64 = 10_000;
/// The selectivity of one value, and of NULL.
pub(crate) const POINT: f64 = 1.0 / 1000.0;
/// The selectivity of one side of a value.
pub(crate) const ONE_SIDED: f64 = 1.0 / 3.0;
/// The selectivity of a pattern.
pub(crate) const PATTERN: f64 = 0.1;
/// The selectivity of any other condition.
pub(crate) const OTHER: f64 = 0.8;
const BETWEEN: f64 = 1.0 / 40.0;

/// The fraction of a column's values in `ranges`, where one value has the selectivity `point`.
///
/// TiDB gives a third to both `x < 5` and `x >= 5`. Here the second is the rest, so that they add up.
pub(crate) fn selectivity(ranges: &Ranges, point: f64) -> f64 {
    let side = !ranges.pieces().last().is_some_and(|piece| piece.is_inside);
    let guess = |piece: Piece| match piece.low {
        _ if piece.point().is_some() => point,
        Some(_) => BETWEEN.max(point),
        None => ONE_SIDED.max(point),
    };
    let selectivity =
        ranges.pieces().filter(|piece| piece.is_inside == side).map(guess).sum::<f64>().min(1.0);
    if side { selectivity } else { 1.0 - selectivity }
}
