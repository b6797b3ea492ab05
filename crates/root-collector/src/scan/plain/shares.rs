//! How many rows to ask of a region, in a table whose size is known only from the replies so far.
//!
//! Asking too little costs a second scan of the region and asking too much costs bytes. Neither can
//! bias the sample.

/// With fewer replies than this, the spread of their sizes says nothing.
const PILOT_REGIONS: u64 = 4;

/// How a region is to sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Draw {
    /// This many rows, or all that it has.
    Reservoir(usize),
    /// Each row with this probability.
    Rate(f64),
}

/// The sizes of the regions that have answered. They are treated as a random sample of all regions.
#[derive(Debug, Default)]
pub(super) struct RegionSizes {
    pub(super) regions: u64,
    answered: u64,
    rows: f64,
    squares: f64,
}

impl RegionSizes {
    pub(super) fn add(&mut self, rows: u64) {
        self.answered += 1;
        self.rows += rows as f64;
        self.squares += (rows as f64).powi(2);
    }

    /// The next region's draw, for a sample of `size` rows in all. No region sends more than `limit`
    /// in a reservoir.
    pub(super) fn draw(&self, size: usize, limit: usize) -> Draw {
        let wanted = with_margin(size);
        if self.answered < PILOT_REGIONS {
            // With the table's size unknown, a rate could return any number of rows. This reservoir is
            // enough for a region of twice the mean size.
            let share = wanted / self.regions.max(1) as f64;
            return Draw::Reservoir(limit.min((2.0 * (share + share.sqrt() + 1.0)) as usize));
        }
        match wanted / self.least_rows() {
            rate if rate < 1.0 => Draw::Rate(rate),
            _ => Draw::Reservoir(limit),
        }
    }

    /// The rows in the table, at the low end of what is likely: two standard errors below the estimate.
    fn least_rows(&self) -> f64 {
        let (answered, mean) = (self.answered as f64, self.rows / self.answered as f64);
        if mean == 0.0 {
            return 0.0;
        }
        // A few regions can have the same size by chance, so the variance includes one imaginary region
        // that is off by the whole mean.
        let relative_variance = ((self.squares / mean.powi(2) - answered).max(0.0) + 1.0) / answered;
        let unanswered = self.regions.saturating_sub(self.answered) as f64;
        self.rows + unanswered * mean / (1.0 + 2.0 * (relative_variance / answered).sqrt())
    }
}

/// The mean of a binomial count that reaches `size` in all but about 1 draw in 10,000.
pub(super) fn with_margin(size: usize) -> f64 {
    size as f64 + 4.0 * (size as f64).sqrt() + 8.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_nears_the_true_one_from_above() {
        let mut sizes = RegionSizes { regions: 1000, ..RegionSizes::default() };
        assert_eq!(sizes.draw(10_000, 10_000), Draw::Reservoir(29));
        let mut excess = Vec::new();
        for region in 0..1000 {
            sizes.add([500, 1500][region % 2]);
            if let Draw::Rate(rate) = sizes.draw(10_000, 10_000) {
                excess.push(rate * 1e6 / with_margin(10_000));
            }
        }
        assert!(excess.len() == 997 && excess.iter().all(|excess| (0.999..2.0).contains(excess)));
        assert!(excess[100] < 1.11);
    }

    #[test]
    fn empty_regions_do_not_unleash_a_full_one() {
        let mut sizes = RegionSizes { regions: 1000, ..RegionSizes::default() };
        (0..500).for_each(|_| sizes.add(0));
        assert_eq!(sizes.draw(100, 100), Draw::Reservoir(100));
    }
}
