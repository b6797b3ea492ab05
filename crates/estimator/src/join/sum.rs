//! Joins one table's rows to those of the other tables on one key.

use std::borrow::Cow;

use super::domain::{BINS, Domain, sums_by_bin};
use super::rates::{Absence, Rates, Rows};

/// The pairs of sampled rows are counted apart for each run of this many bins.
const BINS_TOGETHER: usize = 6;
const RUNS: usize = BINS.div_ceil(BINS_TOGETHER);
/// By how many standard deviations those pairs must differ from the estimate to overrule it.
const DEVIATIONS: f64 = 2.0;
/// Even without a hit among the pairs, this many keys might have passed.
const UNSEEN_KEYS: f64 = 2.0;

/// How the rows that a key has in one table act on the rows that they are joined to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Role {
    /// The factor for each match.
    pub per_match: f64,
    /// The factor if there is any match, and if there is none.
    pub if_any: f64,
    pub if_none: f64,
}

impl Role {
    pub(crate) const INNER: Self = Self { per_match: 1.0, if_any: 0.0, if_none: 0.0 };
    pub(crate) const SEMI: Self = Self { per_match: 0.0, if_any: 1.0, if_none: 0.0 };
}

/// Another table of the join.
pub(crate) struct Partner<'r> {
    /// Its position in the domain.
    pub side: usize,
    pub role: Role,
    /// The result rows that each of its rows gives, if the role counts matches.
    pub counts: Option<Cow<'r, Rows>>,
    /// The chance that each of its rows gives any, if the role asks.
    pub chances: Option<Cow<'r, Rows>>,
}

/// A partner's rows by key.
struct Message<'d> {
    role: Role,
    growth: f64,
    counts: Option<Rates<'d>>,
    absence: Option<Absence<'d>>,
}

impl Message<'_> {
    fn rates(&self) -> Option<&Rates<'_>> {
        self.counts.as_ref().or(self.absence.as_ref().map(|absence| &absence.rates))
    }

    #[inline]
    fn factor(&self, key: usize, lift: f64) -> f64 {
        let Role { per_match, if_any, if_none } = self.role;
        let matches = self.counts.as_ref().map_or(0.0, |counts| counts.total(key) * self.growth * lift);
        let absent = self.absence.as_ref().map_or(0.0, |absence| absence.chance(key, self.growth, lift));
        per_match * matches + if_any + (if_none - if_any) * absent
    }
}

/// The `rows` of the table at `side`, each multiplied by what its key has in the `partners`.
///
/// Without `needs_sample`, only the mean is worked out.
pub(crate) fn join(
    domain: &Domain,
    side: usize,
    rows: &Rows,
    partners: &[Partner],
    needs_sample: bool,
) -> Rows {
    let own = Rates::new(domain, side, rows);
    let message = |partner: &Partner| Message {
        role: partner.role,
        growth: domain.members[partner.side].growth / domain.key_growth(),
        counts: partner.counts.as_ref().map(|rows| Rates::new(domain, partner.side, rows)),
        absence: partner.chances.as_ref().map(|rows| Absence::new(domain, partner.side, rows)),
    };
    let messages: Vec<Message> = partners.iter().map(message).collect();
    let all: Vec<&Rates> = [&own].into_iter().chain(messages.iter().filter_map(Message::rates)).collect();
    // A lift is put on the first partner. That is right if it is the only one, or if all are multiplied.
    let is_product = messages.iter().all(|message| message.role == Role::INNER);
    let can_lift = all.len() == domain.members.len() && (is_product || messages.len() == 1);
    let estimated = if can_lift { products(domain, &all) } else { [0.0; RUNS] };
    let lifts = lifts(domain, &all, &estimated);
    let growth: f64 = messages.iter().map(|message| message.growth).product();
    let factor = |key: usize| {
        let mut lift = lifts[usize::from(domain.bins[key]) / BINS_TOGETHER];
        messages.iter().map(|message| message.factor(key, std::mem::replace(&mut lift, 1.0))).product::<f64>()
    };
    let total: f64 = if is_product {
        estimated.iter().zip(lifts).map(|(rows, lift)| rows * lift * growth).sum()
    } else {
        let weighted = domain.weights.iter().zip(own.totals()).enumerate();
        weighted.map(|(key, (&weight, own))| f64::from(weight) * own * factor(key)).sum()
    };
    let mean = total / own.member.population;
    if !needs_sample {
        return Rows { sampled: Vec::new(), mean };
    }
    let mut sampled = rows.sampled.clone();
    let key_of = |row: u32| own.member.row_keys[row as usize] as usize;
    if own.member.row_keys.is_empty() {
        // Without the key in the sample, nothing tells one row's matches from another's.
        sampled.iter_mut().for_each(|(_, value)| *value *= (mean / rows.mean) as f32);
    } else if is_product && 4 * sampled.len() > domain.bins.len() {
        // One pass through the keys in order is quicker than finding each row's in several arrays.
        let by_bin: [f32; BINS] = std::array::from_fn(|bin| (growth * lifts[bin / BINS_TOGETHER]) as f32);
        let mut factors: Vec<f32> = domain.bins.iter().map(|&bin| by_bin[usize::from(bin) % BINS]).collect();
        for rates in &all[1..] {
            factors.iter_mut().zip(rates.totals()).for_each(|(factor, total)| *factor *= total as f32);
        }
        sampled.iter_mut().for_each(|(row, value)| *value *= factors[key_of(*row)]);
    } else {
        sampled.iter_mut().for_each(|(row, value)| *value *= factor(key_of(*row)) as f32);
    }
    sampled.retain(|&(_, value)| value > 0.0);
    Rows { sampled, mean }
}

/// The keys that at least one of `rows` has, in a domain of one table. NULL counts as a key.
pub(crate) fn keys_present(domain: &Domain, rows: &Rows) -> f64 {
    let absence = Absence::new(domain, 0, rows);
    let present = |(key, &weight): (usize, &f32)| f64::from(weight) * (1.0 - absence.chance(key, 1.0, 1.0));
    domain.weights.iter().enumerate().map(present).sum()
}

/// The inner join of `tables` in each run of bins.
fn products(domain: &Domain, tables: &[&Rates]) -> [f64; RUNS] {
    let mut products: Vec<f64> = domain.weights.iter().map(|&weight| weight.into()).collect();
    for rates in tables {
        products.iter_mut().zip(rates.totals()).for_each(|(product, total)| *product *= total);
    }
    by_run(&sums_by_bin(domain.bins.iter().copied().zip(products)))
}

fn by_run(bins: &[f64; BINS]) -> [f64; RUNS] {
    std::array::from_fn(|run| bins[run * BINS_TOGETHER..].iter().take(BINS_TOGETHER).sum())
}

/// By how much the tables' filters pass together more often than their rates say.
///
/// A key with few rows says little through its own hits. But the keys that happen to be sampled in
/// every table are a sample of the join itself, which shows such things as the tie between the date
/// of an order and those of its items. It is small, so it counts only where it refutes the estimate.
fn lifts(domain: &Domain, tables: &[&Rates], estimated: &[f64; RUNS]) -> [f64; RUNS] {
    #[derive(Clone, Copy, Default)]
    struct Run {
        /// The combinations of sampled rows, the sum of their values, and the sums of squares by key.
        pairs: f64,
        pair_squares: f64,
        passing: f64,
        passing_squares: f64,
    }
    let mut runs = [Run::default(); RUNS];
    for key in domain.jointly_sampled.iter().map(|&key| key as usize) {
        let pairs: f64 = tables.iter().map(|rates| f64::from(rates.member.cells[key].sampled)).product();
        let passing: f64 = tables.iter().map(|rates| f64::from(rates.hits[key])).product();
        let run = &mut runs[usize::from(domain.bins[key]) / BINS_TOGETHER];
        (run.pairs, run.pair_squares) = (run.pairs + pairs, run.pair_squares + pairs * pairs);
        (run.passing, run.passing_squares) = (run.passing + passing, run.passing_squares + passing * passing);
    }
    let unfiltered = by_run(&domain.bin_rows);
    let unit: f64 = tables.iter().map(|rates| rates.unit).product();
    std::array::from_fn(|at| {
        let run = runs[at];
        let expected = estimated[at] * run.pairs / unfiltered[at];
        if run.pairs == 0.0 || estimated[at] == 0.0 {
            return 1.0;
        }
        let (margin, unseen) =
            (DEVIATIONS * run.passing_squares.sqrt(), UNSEEN_KEYS * unit * run.pair_squares / run.pairs);
        expected.clamp(run.passing - margin, run.passing + margin + unseen) / expected
    })
}
