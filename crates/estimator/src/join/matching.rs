//! How many rows one table has for a key of another, where neither its sketch nor its TopN list says.

use super::profile::{Profile, RELIABLE_KEYS};

/// No witness weighs more than this many average keys, so that one odd key cannot decide.
const HEAVIEST_WITNESS: f64 = 4.0;
/// Chance exceeds this many standard deviations once in 80 times.
const DEVIATIONS: f64 = 2.5;

/// The keys of a table that are not listed as frequent.
#[derive(Clone, Copy)]
pub(super) struct Rest {
    pub rows: f64,
    pub keys: f64,
    /// The rows of the key of a random row. It exceeds the mean as far as the keys are skewed.
    pub size_biased: f64,
}

impl Rest {
    /// `usual_distinct` stands in for a number of keys that is not known.
    pub(super) fn of(profile: &Profile, usual_distinct: f64) -> Self {
        // The counts are added in a fixed order, so that the sum does not depend on the hash table.
        let mut listed: Vec<f64> = profile.frequent.values().copied().collect();
        listed.sort_unstable_by(f64::total_cmp);
        let rows = (profile.rows() - listed.iter().sum::<f64>()).max(0.0);
        let keys = (profile.distinct.unwrap_or(usual_distinct) - listed.len() as f64).max(1.0).min(rows);
        let is_rest = |hash: &u64| !profile.frequent.contains_key(hash);
        let moments = |(sum, squares): (f64, f64), count: f64| (sum + count, squares + count * count);
        let size_biased = match &profile.sketch {
            Some(sketch) => {
                let counts =
                    sketch.entries().filter(|(hash, _)| is_rest(hash)).map(|(_, count)| count as f64);
                let (sum, squares) = counts.fold((0.0, 0.0), moments);
                squares / sum
            }
            None => {
                let hits =
                    profile.sampled.iter().filter(|(hash, _)| is_rest(hash)).map(|(_, &hits)| hits.into());
                let (sum, squares) = hits.fold((0.0, 0.0), moments);
                1.0 + (squares / sum - 1.0) / profile.rate
            }
        };
        let rest = Self { rows, keys, size_biased };
        // `max` also replaces the NaN of a table without such keys.
        Self { size_biased: size_biased.max(rest.mean()), ..rest }
    }

    pub(super) fn mean(self) -> f64 {
        if self.keys > 0.0 { self.rows / self.keys } else { 0.0 }
    }
}

/// What a table is expected to have for one key.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    pub rows: f64,
    /// The chance that it has any row.
    pub presence: f64,
}

impl Expected {
    pub(super) fn known(rows: f64) -> Self {
        Self { rows, presence: rows.min(1.0) }
    }

    /// For a key of `origin` that `target` does not list.
    ///
    /// The first guess is containment. The join of the two samples overrules that where it refutes it,
    /// and the keys that the target's sketch can look up overrule both.
    pub(super) fn between(origin: (&Profile, Rest), target: (&Profile, Rest)) -> Self {
        let mean = target.1.mean();
        if mean == 0.0 {
            return Self::known(0.0);
        }
        let rows = by_samples(origin, target, containment(origin, target) * mean);
        let guess = Self { rows, presence: (rows / mean).min(1.0) };
        let Some(sketch) = &target.0.sketch else { return guess };
        let mut witnesses: Vec<(u64, f64)> = match &origin.0.sketch {
            Some(own) => own
                .entries()
                .map(|(hash, count)| (hash, (count as f64 / origin.1.mean()).min(HEAVIEST_WITNESS)))
                .collect(),
            None => {
                origin.0.sampled.keys().chain(origin.0.frequent.keys()).map(|&hash| (hash, 1.0)).collect()
            }
        };
        witnesses.sort_unstable_by_key(|&(hash, _)| hash);
        witnesses.dedup_by_key(|&mut (hash, _)| hash);
        let (mut keys, mut weights, mut rows, mut present) = (0.0, 0.0, 0.0, 0.0);
        for (hash, weight) in witnesses.into_iter().filter(|(hash, _)| !target.0.frequent.contains_key(hash))
        {
            if let Some(count) = sketch.count(hash) {
                (keys, weights) = (keys + 1.0, weights + weight);
                (rows, present) = (rows + weight * count as f64, present + weight * f64::from(count > 0));
            }
        }
        if keys == 0.0 {
            return guess;
        }
        // The guess counts as one more witness, so that finding none does not mean that there is none.
        let blend = |seen: f64, guessed: f64| (seen / weights * keys + guessed) / (keys + 1.0);
        let deviation = (guess.presence * (1.0 - guess.presence) / keys).sqrt();
        let is_refuted = (present / weights - guess.presence).abs() > DEVIATIONS * deviation + 1.0 / keys;
        if keys >= RELIABLE_KEYS as f64 || is_refuted {
            Self { rows: blend(rows, guess.rows), presence: blend(present, guess.presence) }
        } else {
            guess
        }
    }

    /// The same once the key is seen to have `hits` in a sample drawn at `rate`. The blend is linear
    /// (Bühlmann's credibility), so a sum over many keys stays unbiased.
    pub(super) fn given_hits(self, hits: f64, rate: f64, rest: Rest) -> Self {
        if rate == 0.0 || self.rows == 0.0 {
            return self;
        }
        let variance = (self.rows * (rest.size_biased - self.rows)).max(0.0);
        let credibility = variance / (variance + self.rows * (1.0 - rate) / rate).max(f64::MIN_POSITIVE);
        let missed = self.presence * (1.0 - rate).powf(rest.mean());
        let presence =
            if hits > 0.0 || self.presence == 1.0 { 1.0 } else { missed / (missed + 1.0 - self.presence) };
        Self { rows: self.rows + credibility * (hits / rate - self.rows), presence }
    }
}

/// The chance that the target has a key of the origin, if the side with fewer keys where their
/// ranges overlap has only keys of the other.
fn containment(origin: (&Profile, Rest), target: (&Profile, Rest)) -> f64 {
    let (mut own, mut other) = (1.0, 1.0);
    if let Some(((_, first), (_, second))) = origin.0.column.zip(target.0.column) {
        let (low, high) =
            (first.extremes().0.max(second.extremes().0), first.extremes().1.min(second.extremes().1));
        [own, other] = [origin, target].map(|(profile, rest)| {
            let Some((subject, distribution)) = profile.column.filter(|_| rest.rows > 0.0) else {
                return 1.0;
            };
            let listed = subject.stats.top_n.iter().filter(|(key, _)| (low..=high).contains(key));
            let listed: f64 = listed.map(|(key, _)| distribution.point(subject, key).0).sum();
            ((distribution.between(low, high) - listed) / rest.rows).clamp(0.0, 1.0)
        });
    }
    let unlisted =
        origin.0.frequent.keys().filter(|hash| !target.0.frequent.contains_key(hash)).count() as f64;
    let candidates = own * origin.1.keys + unlisted;
    if candidates > 0.0 { own * (other * target.1.keys / candidates).min(1.0) } else { 0.0 }
}

/// `guess`, or the rows for each key that the pairs of sampled rows show, if those refute it.
fn by_samples((origin, own): (&Profile, Rest), (target, other): (&Profile, Rest), guess: f64) -> f64 {
    let (mut sampled, mut pairs, mut squares) = (0.0, 0.0, 0.0);
    for (hash, &hits) in &origin.sampled {
        if !origin.frequent.contains_key(hash) && !target.frequent.contains_key(hash) {
            let own_pairs = f64::from(hits) * target.hits(*hash);
            (sampled, pairs, squares) =
                (sampled + f64::from(hits), pairs + own_pairs, squares + own_pairs * own_pairs);
        }
    }
    let exposure = sampled * target.rate;
    if exposure == 0.0 || own.rows == 0.0 {
        return guess;
    }
    let margin = DEVIATIONS * squares.sqrt();
    let unit = (own.size_biased * origin.rate).max(1.0) * (other.size_biased * target.rate).max(1.0);
    // Tables in the same order have the same rows sampled, and then the samples show too many pairs.
    // By the Cauchy-Schwarz inequality, no join exceeds the geometric mean of the two self-joins.
    let most = if target.is_unique() {
        1.0
    } else {
        (own.size_biased * other.size_biased * other.rows / own.rows).sqrt()
    };
    let band = pairs - margin..=pairs + margin + DEVIATIONS * DEVIATIONS * unit;
    if band.contains(&(guess * exposure)) {
        guess
    } else {
        (pairs.max(unit / 2.0) / exposure).min(most.max(guess))
    }
}
