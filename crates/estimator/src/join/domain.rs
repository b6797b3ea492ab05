//! The keys of one join, with each table's rows for each. Nothing here depends on a filter.

use datum::Expr;

use crate::estimate::Source;
use crate::sample::Sample;
use crate::table::Table;

/// Keys are binned by the binary logarithm of the rows that they join to, and bin 0 is for those with none.
pub(super) const BINS: usize = 64;
/// The weight of the usual rate in a key's own, in sampled rows.
const KEY_PRIOR: f32 = 2.0;
/// The place of the rows whose key is NULL.
pub(super) const NULL_KEY: u32 = 0;
/// The place of all the keys that some table is known to lack.
pub(super) const DEAD_KEY: u32 = 1;

/// Adds up values by bin. Neighbours are mostly in one bin, so each goes to another of four sums, and
/// no addition waits for the one before.
pub(super) fn sums_by_bin(values: impl Iterator<Item = (u8, f64)>) -> [f64; BINS] {
    let mut sums = [[0.0; 4]; BINS];
    values.enumerate().for_each(|(at, (bin, value))| sums[usize::from(bin) % BINS][at % 4] += value);
    sums.map(|lanes| lanes.iter().sum())
}

/// One table of a join.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    pub table: &'a Table,
    pub sample: Option<&'a Sample>,
    pub key: &'a [Expr],
    /// False for the inner side of an outer join or of a subquery. At least one side is required.
    pub is_required: bool,
}

pub(crate) struct Domain {
    /// How many keys each of the first keys stands for. The others have no weight.
    pub(super) weights: Vec<f32>,
    pub(super) bins: Vec<u8>,
    pub(super) members: Vec<Member>,
    /// The keys that have sampled rows in every table.
    pub(super) jointly_sampled: Vec<u32>,
    /// The rows of the inner join of the analyzed tables in each bin.
    pub(super) bin_rows: [f64; BINS],
    /// The squared coefficient of variation of the rows that a key joins to.
    pub(super) skew: f64,
    pub source: Source,
}

/// One table's part of a domain.
pub(super) struct Member {
    pub cells: Vec<Cell>,
    pub extrapolations: Vec<Extrapolation>,
    /// The place of each sampled row's key.
    pub row_keys: Vec<u32>,
    /// The bin of each sampled row's key.
    pub row_bins: Vec<u8>,
    pub bin_hits: [f64; BINS],
    pub population: f64,
    pub null_fraction: f64,
    /// Today's rows for each analyzed one.
    pub growth: f64,
    pub is_unique: bool,
}

/// One table's rows for one key.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell {
    pub rows: f32,
    pub sampled: f32,
    pub presence: f32,
}

/// A key's passing rows are `per_hit` for each sampled one that passes, and of `at_usual_rate` more
/// the part that passes among keys of like frequency.
#[derive(Clone, Copy)]
pub(super) struct Extrapolation {
    pub per_hit: f32,
    pub at_usual_rate: f32,
}

impl Extrapolation {
    fn of(&Cell { rows, sampled, .. }: &Cell) -> Self {
        if sampled > rows {
            // Only a count that was inferred can be less than the sample shows.
            return Self { per_hit: rows / sampled, at_usual_rate: 0.0 };
        }
        let each = (rows - sampled) / (sampled + KEY_PRIOR);
        Self { per_hit: 1.0 + each, at_usual_rate: each * KEY_PRIOR }
    }
}

impl Domain {
    /// The rows of the inner join of the analyzed tables.
    pub(crate) fn rows(&self) -> f64 {
        self.bin_rows.iter().sum()
    }

    /// The same for today's tables.
    pub(crate) fn rows_today(&self) -> f64 {
        let growth: f64 = self.members.iter().map(|member| member.growth).product();
        self.rows() * growth / self.key_growth().powi(self.members.len() as i32 - 1)
    }

    /// Whether the side at this position has at most one row for each key.
    pub(crate) fn is_unique(&self, side: usize) -> bool {
        self.members[side].is_unique
    }

    /// New rows of a table whose keys are unique are new keys, over which the other tables' rows spread.
    pub(super) fn key_growth(&self) -> f64 {
        self.members.iter().filter(|member| member.is_unique).map(|member| member.growth).fold(1.0, f64::max)
    }

    /// Sorts the keys of `members` into bins.
    pub(super) fn binned(
        weights: Vec<f32>,
        mut members: Vec<Member>,
        sides: &[Side<'_>],
        source: Source,
    ) -> Self {
        let (mut bins, mut jointly_sampled, mut bin_rows) = (Vec::new(), Vec::new(), [0.0; BINS]);
        let (mut keys, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for key in 0..members[0].cells.len() {
            let rows = || members.iter().map(|member| f64::from(member.cells[key].rows));
            let joined: f64 = rows()
                .zip(sides)
                .map(|(rows, side)| if side.is_required { rows } else { rows.max(0.5) })
                .product();
            let bin = if key <= DEAD_KEY as usize {
                0
            } else {
                (2.0 + joined.log2()).clamp(1.0, (BINS - 1) as f64) as usize
            };
            let weight = weights.get(key).filter(|_| bin > 0).map_or(0.0, |&weight| f64::from(weight));
            bin_rows[bin] += weight * rows().product::<f64>();
            (keys, sum, squares) = (keys + weight, sum + weight * joined, squares + weight * joined * joined);
            if bin > 0 && members.iter().all(|member| member.cells[key].sampled > 0.0) {
                jointly_sampled.push(key as u32);
            }
            members
                .iter_mut()
                .for_each(|member| member.bin_hits[bin] += f64::from(member.cells[key].sampled));
            bins.push(bin as u8);
        }
        // Two sides with one sample would pair each sampled row with itself.
        let is_twin = |at: usize| {
            sides[..at]
                .iter()
                .any(|side| std::ptr::eq(side.table, sides[at].table) && side.key == sides[at].key)
        };
        if (0..sides.len()).any(|at| is_twin(at) && !members[at].is_unique) {
            jointly_sampled.clear();
        }
        for member in &mut members {
            member.row_bins = member.row_keys.iter().map(|&key| bins[key as usize]).collect();
            member.extrapolations = member.cells.iter().map(Extrapolation::of).collect();
        }
        let skew = (keys * squares / (sum * sum) - 1.0).max(0.0);
        Self { weights, bins, members, jointly_sampled, bin_rows, skew, source }
    }
}
