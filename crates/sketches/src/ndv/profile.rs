//! The frequency profile: how many values a sample saw once, twice, and so on.

/// The largest count that has a cell of its own in a profile. A value that is seen more often had a
/// chance of under e⁻¹⁶ of being missed, so it says nothing about the missed values.
pub(super) const CELLS: usize = 16;

/// One number for each count from 1 to [`CELLS`].
pub(super) type Cells = [f64; CELLS];

/// The lowest row rate. Multiplicities reach a few dozen divided by the rate, and this keeps them small
/// enough for an `f64` to hold exactly.
pub(super) const LOWEST_RATE: f64 = 1e-9;

/// Clamps a row rate to the range from [`LOWEST_RATE`] to 1. NaN means that the rate is unknown, and
/// counts as 1.
pub(super) fn clamp_rate(rate: f64) -> f64 {
    if rate.is_nan() { 1.0 } else { rate.clamp(LOWEST_RATE, 1.0) }
}

/// What a sample saw of one column: f₁ values once, f₂ twice, and so on, and how it was drawn.
#[derive(Clone, Debug, PartialEq)]
pub struct FrequencyProfile {
    rare: [u64; CELLS],
    distinct: u64,
    occurrences: u64,
    row_rate: f64,
    value_scale: u64,
    rows: Option<Rows>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Rows {
    sampled: u64,
    total: u64,
}

impl FrequencyProfile {
    /// The profile of values seen `counts` times each, in any order. Zeros are skipped.
    pub fn new(counts: impl IntoIterator<Item = u64>) -> Self {
        Self::from_groups(counts.into_iter().map(|count| (count, 1)))
    }

    /// The profile f₁, f₂, …: the first item is the number of values seen once.
    pub fn from_frequencies(frequencies: impl IntoIterator<Item = u64>) -> Self {
        Self::from_groups((1..).zip(frequencies))
    }

    /// The profile of `(count, number of values seen that often)` pairs. Counts may repeat.
    pub fn from_groups(groups: impl IntoIterator<Item = (u64, u64)>) -> Self {
        let (mut rare, mut distinct, mut occurrences) = ([0u64; CELLS], 0u64, 0u64);
        for (count, values) in groups.into_iter().filter(|&(count, _)| count > 0) {
            if count <= CELLS as u64 {
                let cell = &mut rare[count as usize - 1];
                *cell = cell.saturating_add(values);
            }
            distinct = distinct.saturating_add(values);
            occurrences = occurrences.saturating_add(count.saturating_mul(values));
        }
        Self { rare, distinct, occurrences, row_rate: 1.0, value_scale: 1, rows: None }
    }

    /// Each row was read with this probability (default 1). Clamped to [10⁻⁹, 1]; NaN counts as 1.
    #[must_use]
    pub fn with_row_rate(mut self, rate: f64) -> Self {
        self.row_rate = clamp_rate(rate);
        self
    }

    /// The counts are those of a uniform 1-in-`scale` sample of the distinct values read: an FM
    /// sketch's mask + 1. The default is 1, and 0 counts as 1.
    #[must_use]
    pub fn with_value_scale(mut self, scale: u64) -> Self {
        self.value_scale = scale.max(1);
        self
    }

    /// The non-NULL rows read, and those of the whole table. The total caps every estimate; it is
    /// raised to `sampled` if it is less.
    #[must_use]
    pub fn with_rows(mut self, sampled: u64, total: u64) -> Self {
        self.rows = Some(Rows { sampled, total: total.max(sampled) });
        self
    }

    /// The probability with which each row was read.
    pub fn row_rate(&self) -> f64 {
        self.row_rate
    }

    /// How many distinct values each counted one stands for.
    pub fn value_scale(&self) -> u64 {
        self.value_scale
    }

    /// The distinct values counted, before scaling.
    pub fn distinct(&self) -> u64 {
        self.distinct
    }

    /// The values counted exactly once, before scaling.
    pub fn singletons(&self) -> u64 {
        self.rare[0]
    }

    pub(super) fn cells(&self) -> Cells {
        self.rare.map(|values| values as f64)
    }

    /// The sum of the counts, before scaling.
    pub(super) fn occurrences(&self) -> u64 {
        self.occurrences
    }

    /// The share of the rows that was really read, which differs from the nominal rate by chance. If it
    /// is more than five standard deviations away, the row counts describe some other sample, such as
    /// the one before thinning, and the nominal rate is used.
    pub(super) fn effective_rate(&self) -> f64 {
        let rate = self.row_rate;
        let Some(rows) = self.rows.filter(|rows| rows.sampled > 0) else { return rate };
        let (sampled, total) = (rows.sampled as f64, rows.total as f64);
        let plausible = (sampled - rate * total).abs() <= 5.0 * (total * rate * (1.0 - rate)).sqrt();
        if plausible { clamp_rate(sampled / total) } else { rate }
    }

    /// The least and the greatest NDV that do not contradict what was counted.
    pub(super) fn possible(&self) -> (u64, u64) {
        let Some(rows) = self.rows else { return (self.distinct, u64::MAX) };
        let least = self.distinct.max(rows.total.min(1));
        let repeats = self.occurrences - self.distinct;
        (least, rows.total.saturating_sub(repeats).max(least))
    }
}
