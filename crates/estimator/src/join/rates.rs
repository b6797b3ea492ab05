//! Which part of each key's rows passes a table's filter.
//!
//! A key has n rows, of which s are sampled and h of those pass. Its other rows are taken to pass at
//! the rate (h + 2m) / (s + 2), where m is the rate among keys of like frequency. Every step rises with
//! h and with the filter's selectivity, so a stricter filter cannot enlarge a join.

use super::domain::{BINS, Cell, Domain, Extrapolation, Member, sums_by_bin};

/// The weight that the bin below has in a bin's rate: so many sampled rows, and so many hits.
/// Both are small, as in Jeffreys's prior, since the bins of frequent keys may have only a row or two.
const BIN_PRIOR_ROWS: f64 = 0.5;
const BIN_PRIOR_HITS: f64 = 0.5;
/// The filter's selectivity and the bin's rate weigh the same where the rows of a key vary by half their mean.
const SKEW_SCALE: f64 = 4.0;
/// The correlation between the outcomes of two rows with one key, when the sample has no such pair.
const USUAL_CORRELATION: f64 = 0.1;

/// A table's rows, each with a value: 1 if it passes the filter, times its matches in the tables joined so far.
#[derive(Clone)]
pub(crate) struct Rows {
    /// The sampled rows whose value is not 0.
    pub sampled: Vec<(u32, f32)>,
    /// The mean value of all rows. The statistics give this more precisely than the sample.
    pub mean: f64,
}

impl Rows {
    pub(crate) fn scale(&mut self, factor: f64) {
        if factor != 1.0 {
            self.sampled.iter_mut().for_each(|(_, value)| *value *= factor as f32);
            self.mean *= factor;
        }
    }
}

/// The values of one table's rows, by key.
pub(super) struct Rates<'d> {
    pub member: &'d Member,
    bins: &'d [u8],
    /// The sum of the sampled values of each key.
    pub hits: Vec<f32>,
    bin_rates: [f64; BINS],
    /// The usual size of a value that is not 0, and at least 1.
    pub unit: f64,
}

impl<'d> Rates<'d> {
    pub(super) fn new(domain: &'d Domain, side: usize, rows: &Rows) -> Self {
        let member = &domain.members[side];
        let sampled = if member.row_keys.is_empty() { &[] } else { &rows.sampled[..] };
        let (mut hits, mut squares) = (vec![0.0; member.cells.len()], 0.0);
        for &(row, value) in sampled {
            hits[member.row_keys[row as usize] as usize] += value;
            squares += f64::from(value).powi(2);
        }
        let bin_sums =
            sums_by_bin(sampled.iter().map(|&(row, value)| (member.row_bins[row as usize], value.into())));
        let sum: f64 = bin_sums.iter().sum();
        // Where all keys join to about as many rows, it matters little which of them pass. Then the
        // mean is the better guess, unless it is also about rows without a key or without a match.
        let unmatched = (member.bin_hits[0] / member.row_keys.len().max(1) as f64).max(member.null_fraction);
        let trust_in_mean = (1.0 - 10.0 * unmatched).max(0.0) / (1.0 + (SKEW_SCALE * domain.skew).powi(2));
        let (mut below, mut bin_rates) = (rows.mean, [0.0; BINS]);
        for bin in 0..BINS {
            let prior =
                if below > 0.0 { BIN_PRIOR_ROWS + BIN_PRIOR_HITS / below.min(1.0) } else { BIN_PRIOR_ROWS };
            let rate = (bin_sums[bin] + prior * below) / (member.bin_hits[bin] + prior);
            bin_rates[bin] = rate + trust_in_mean * (rows.mean - rate);
            if bin > 0 {
                below = rate;
            }
        }
        Self { member, bins: &domain.bins, hits, bin_rates, unit: (squares / sum).max(1.0) }
    }

    /// The sum of the values of all rows with the key at this place.
    #[inline]
    pub(super) fn total(&self, key: usize) -> f64 {
        self.value(self.member.extrapolations[key], self.hits[key], self.bins[key])
    }

    /// The [`total`](Self::total) of each key in turn.
    pub(super) fn totals(&self) -> impl Iterator<Item = f64> {
        let keys = self.member.extrapolations.iter().zip(&self.hits).zip(self.bins);
        keys.map(|((&extrapolation, &hits), &bin)| self.value(extrapolation, hits, bin))
    }

    #[inline]
    fn value(&self, extrapolation: Extrapolation, hits: f32, bin: u8) -> f64 {
        f64::from(extrapolation.per_hit * hits)
            + f64::from(extrapolation.at_usual_rate) * self.bin_rates[usize::from(bin) % BINS]
    }
}

/// The chance that a key has no row that passes, where each value of `rows` is a chance to pass.
///
/// Rows with one key tend to pass or fail together, so the unsampled ones are beta-binomial.
pub(super) struct Absence<'d> {
    pub rates: Rates<'d>,
    /// For each key, the chance that none of its sampled rows passes.
    sampled_fail: Vec<f32>,
    /// The weight of the bin's rate in a key's own, in sampled rows.
    prior: f64,
}

impl<'d> Absence<'d> {
    pub(super) fn new(domain: &'d Domain, side: usize, rows: &Rows) -> Self {
        let rates = Rates::new(domain, side, rows);
        let member = rates.member;
        let (mut sampled_fail, mut excess, mut variance) = (vec![1.0; member.cells.len()], 0.0, 0.0);
        for &(row, value) in rows.sampled.iter().filter(|_| !member.row_keys.is_empty()) {
            let key = member.row_keys[row as usize] as usize;
            sampled_fail[key] *= 1.0 - value.min(1.0);
            let others = f64::from(member.cells[key].sampled) - 1.0;
            if others > 0.0 && domain.bins[key] > 0 {
                // Each row's deviation from the usual rate, times the mean deviation of its key's other rows.
                let usual = rates.bin_rates[usize::from(domain.bins[key])];
                excess += f64::from(value) * (f64::from(rates.hits[key] - value) / others - usual);
                variance += f64::from(value) * (1.0 - usual).max(0.0);
            }
        }
        let correlation = ((excess + USUAL_CORRELATION) / (variance + 1.0)).clamp(1e-3, 0.99);
        Self { rates, sampled_fail, prior: correlation.recip() - 1.0 }
    }

    /// `growth` scales the key's rows, and `lift` their chances.
    pub(super) fn chance(&self, key: usize, growth: f64, lift: f64) -> f64 {
        let Cell { rows, sampled, presence } = self.rates.member.cells[key];
        let (sampled, presence) = (f64::from(sampled), f64::from(presence));
        if rows == 0.0 || presence == 0.0 {
            return 1.0;
        }
        let usual = (self.rates.bin_rates[usize::from(self.rates.bins[key])] * lift).min(1.0);
        let passing = f64::from(self.rates.hits[key]).min(sampled) + self.prior * usual;
        let failing = (sampled + self.prior - passing).max(0.0);
        let unsampled = (f64::from(rows) / presence * growth - sampled).max(0.0);
        // The first of them fails as the mean says. For the others, a ratio of gamma functions is
        // approximated by a power: G(x + a) / G(x) is about (x + (a - 1) / 2)^a.
        let first = 1.0 - unsampled.min(1.0) * passing / (passing + failing);
        let base = failing + (passing + 1.0) / 2.0;
        let others = if unsampled > 1.0 && first > 0.0 {
            (base / (base + unsampled - 1.0)).powf(passing)
        } else {
            1.0
        };
        1.0 - presence + presence * f64::from(self.sampled_fail[key]) * first * others
    }
}
