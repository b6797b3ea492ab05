//! Makes the domain of a join.
//!
//! One table *drives*: the sum runs over the keys in its sketch, each of which stands for as many keys
//! as the sketch has left out. Frequent keys stand only for themselves. The keys of sampled rows are
//! there too, with no weight, so that each sampled row can look up its matches.

use datum::Expr;

use super::domain::{BINS, Cell, DEAD_KEY, Domain, Member, NULL_KEY, Side};
use super::matching::{Expected, Rest};
use super::profile::Profile;
use crate::error::Result;
use crate::estimate::Source;
use crate::key_hashes::{self, HashMap, Hashing};
use crate::pseudo;

/// A key, and the side through which it is known.
#[derive(Clone, Copy)]
struct Key {
    /// `None` stands for all the keys that a driver without a sketch does not list.
    hash: Option<u64>,
    weight: f64,
    origin: usize,
}

struct Builder<'a> {
    sides: &'a [Side<'a>],
    profiles: Vec<Profile<'a>>,
    rests: Vec<Rest>,
    /// By origin and target.
    expected: HashMap<(usize, usize), Expected>,
    /// The column keys of some hashes, by which a histogram can be asked.
    names: HashMap<u64, &'a [u8]>,
}

impl Domain {
    /// With `points`, the join has only those column keys.
    pub(crate) fn new(sides: &[Side<'_>], points: Option<&[Vec<u8>]>) -> Result<Self> {
        let hashings =
            (0..sides[0].key.len()).map(|part| hashing(sides, part)).collect::<Result<Vec<_>>>()?;
        let profiles = sides.iter().map(|side| Profile::new(side.table, side.sample, side.key, &hashings));
        let profiles = profiles.collect::<Result<Vec<_>>>()?;
        let known = profiles.iter().filter_map(|profile| profile.distinct).reduce(f64::max);
        let rests = profiles
            .iter()
            .map(|profile| Rest::of(profile, known.unwrap_or(pseudo::POINT.recip())))
            .collect();
        let mut builder =
            Builder { sides, profiles, rests, expected: HashMap::default(), names: HashMap::default() };
        let driver = builder.driver();
        let keys = match points {
            Some(points) => builder.named(driver, points.iter().map(Vec::as_slice)),
            None => builder.keys(driver),
        };
        Ok(builder.finish(keys, driver, points.is_some()))
    }
}

fn hashing(sides: &[Side<'_>], part: usize) -> Result<Hashing> {
    let sql_type = |side: &Side<'_>| match &side.key[part] {
        Expr::Column(offset) => Ok(side.table.schema.columns()[*offset].sql_type().clone()),
        other => Ok(other.bind(&side.table.schema)?.sql_type().clone()),
    };
    let types = sides.iter().map(sql_type).collect::<Result<Vec<_>>>()?;
    let are_columns = sides.iter().all(|side| matches!(side.key[part], Expr::Column(_)));
    Ok(Hashing::common(
        &types,
        are_columns,
        sides.iter().all(|side| key_hashes::covering(side.sample, side.key).is_some()),
    ))
}

impl<'a> Builder<'a> {
    /// The required side whose sketch holds the greatest part of its keys.
    fn driver(&self) -> usize {
        let cost = |&side: &usize| {
            let profile = &self.profiles[side];
            let mask = profile.sketch.as_ref().map_or(u64::MAX, |sketch| sketch.mask());
            (mask, profile.distinct.map_or(u64::MAX, |distinct| distinct as u64), profile.rows() as u64)
        };
        (0..self.sides.len()).filter(|&side| self.sides[side].is_required).min_by_key(cost).unwrap_or(0)
    }

    /// Keys of weight 1, from the column keys of the side `origin`.
    fn named(&mut self, origin: usize, names: impl Iterator<Item = &'a [u8]>) -> Vec<Key> {
        let (Side { table, key, .. }, mut scratch) = (self.sides[origin], Vec::new());
        let [Expr::Column(offset)] = *key else { return Vec::new() };
        let key = |name| {
            let hash = Hashing::Native.of_key(table, offset, name, &mut scratch);
            self.names.insert(hash, name);
            Key { hash: Some(hash), weight: 1.0, origin }
        };
        names.map(key).collect()
    }

    /// All keys, those with weight first. A key may come again, and then its first mention counts.
    fn keys(&mut self, driver: usize) -> Vec<Key> {
        let others = (0..self.sides.len()).filter(|&side| side != driver);
        let sides: Vec<usize> = [driver].into_iter().chain(others).collect();
        let mut keys = Vec::new();
        for &origin in &sides {
            if let Some((subject, _)) = self.profiles[origin].column {
                self.named(origin, subject.stats.top_n.iter().map(|(key, _)| key));
            }
            let mut frequent: Vec<u64> = self.profiles[origin].frequent.keys().copied().collect();
            frequent.sort_unstable();
            keys.extend(frequent.into_iter().map(|hash| Key { hash: Some(hash), weight: 1.0, origin }));
        }
        let (profile, rest) = (&self.profiles[driver], self.rests[driver]);
        let is_listed = |hash: &u64| self.profiles.iter().any(|profile| profile.frequent.contains_key(hash));
        let mut listed: Vec<Key> = keys
            .iter()
            .copied()
            .filter(|key| key.hash.is_some_and(|hash| !profile.frequent.contains_key(&hash)))
            .collect();
        listed.sort_by_key(|key| key.hash);
        listed.dedup_by_key(|key| key.hash);
        let held: Option<Vec<(u64, u64)>> = profile
            .sketch
            .as_ref()
            .map(|sketch| sketch.entries().filter(|(hash, _)| !is_listed(hash)).collect());
        let is_complete = profile.sketch.as_ref().is_some_and(|sketch| sketch.mask() == 0);
        // The rows that the other sides' frequent keys leave. Weighing by them makes the driver's total exact.
        let left =
            (rest.rows - listed.into_iter().map(|key| self.expect(key, driver).rows).sum::<f64>()).max(0.0);
        match held.filter(|held| is_complete || !held.is_empty()) {
            Some(held) => {
                let weight = if is_complete {
                    1.0
                } else {
                    left / held.iter().map(|&(_, count)| count as f64).sum::<f64>()
                };
                keys.extend(held.into_iter().map(|(hash, _)| Key {
                    hash: Some(hash),
                    weight,
                    origin: driver,
                }));
            }
            None if left > 0.0 => keys.push(Key { hash: None, weight: left / rest.mean(), origin: driver }),
            None => {}
        }
        for origin in sides {
            let sampled = self.profiles[origin].row_keys.iter().filter(|&&hash| hash != key_hashes::NULL);
            keys.extend(sampled.map(|&hash| Key { hash: Some(hash), weight: 0.0, origin }));
        }
        keys
    }

    /// The rows that the side `target` has for `key`.
    fn expect(&mut self, key: Key, target: usize) -> Expected {
        let (profile, rest) = (&self.profiles[target], self.rests[target]);
        if let Some(rows) = key.hash.and_then(|hash| profile.count(hash)) {
            return Expected::known(rows);
        }
        let by_histogram = key.hash.and_then(|hash| self.names.get(&hash)).zip(profile.column);
        let by_histogram =
            by_histogram.map(|(name, (subject, distribution))| distribution.point(subject, name).0);
        let (own, other) = (self.sides[key.origin], self.sides[target]);
        let is_same = std::ptr::eq(own.table, other.table) && own.key == other.key;
        match (key.hash, by_histogram) {
            (_, Some(rows)) if rows == 0.0 || is_same => Expected::known(rows),
            (None, _) if is_same => {
                Expected::known(if key.origin == target { rest.mean() } else { rest.size_biased })
            }
            (Some(_), _) if is_same && key.weight > 0.0 => Expected::known(rest.mean()),
            (Some(hash), _) if is_same => {
                // One sampled row is how the key came to be known, so only the others are news.
                let others = Expected { rows: (rest.size_biased - 1.0).max(0.0), presence: 1.0 };
                let spread = Rest { size_biased: rest.size_biased + 1.0, ..rest };
                Expected::known(1.0 + others.given_hits(profile.hits(hash) - 1.0, profile.rate, spread).rows)
            }
            _ => {
                let origin = (&self.profiles[key.origin], self.rests[key.origin]);
                let usual = *self
                    .expected
                    .entry((key.origin, target))
                    .or_insert_with(|| Expected::between(origin, (profile, rest)));
                key.hash.map_or(usual, |hash| usual.given_hits(profile.hits(hash), profile.rate, rest))
            }
        }
    }

    fn finish(mut self, keys: Vec<Key>, driver: usize, is_restricted: bool) -> Domain {
        let mut members: Vec<Member> = self.profiles.iter().map(Member::new).collect();
        // NULL matches nothing, so those rows count only where no other table is required.
        if !is_restricted && self.sides.iter().filter(|side| side.is_required).count() == 1 {
            members[driver].cells[NULL_KEY as usize].rows = self.profiles[driver].nulls as f32;
        }
        let (mut weights, mut places) =
            (vec![1.0, 0.0], HashMap::from_iter([(Some(key_hashes::NULL), NULL_KEY)]));
        let mut counts = Vec::new();
        for key in keys {
            if places.contains_key(&key.hash) {
                continue;
            }
            counts.clear();
            counts.extend((0..members.len()).map(|target| self.expect(key, target)));
            let is_dead =
                counts.iter().zip(self.sides).any(|(count, side)| side.is_required && count.rows == 0.0);
            places.insert(key.hash, if is_dead { DEAD_KEY } else { members[0].cells.len() as u32 });
            if !is_dead {
                weights.extend((key.weight > 0.0).then_some(key.weight as f32));
                for (member, count) in members.iter_mut().zip(&counts) {
                    member.cells.push(Cell {
                        rows: count.rows as f32,
                        sampled: 0.0,
                        presence: count.presence as f32,
                    });
                }
            }
        }
        for (member, profile) in members.iter_mut().zip(&self.profiles) {
            member.row_keys = profile
                .row_keys
                .iter()
                .map(|&hash| places.get(&Some(hash)).copied().unwrap_or(DEAD_KEY))
                .collect();
            member.row_keys.iter().for_each(|&key| member.cells[key as usize].sampled += 1.0);
        }
        Domain::binned(weights, members, self.sides, self.source())
    }

    fn source(&self) -> Source {
        let masks: Option<Vec<u64>> =
            self.profiles.iter().map(|profile| Some(profile.sketch.as_ref()?.mask())).collect();
        let is_counted = |profile: &Profile| {
            profile.rate >= 1.0 || profile.column.is_some_and(|(_, column)| column.has_counts())
        };
        match masks {
            Some(masks) if masks.iter().all(|&mask| mask == 0) && self.profiles.iter().all(is_counted) => {
                Source::ExactCounts
            }
            Some(_) if self.profiles.iter().all(is_counted) => Source::Sketches,
            _ if self.profiles.iter().all(|profile| profile.column.is_some()) => Source::Histogram,
            _ if self.profiles.iter().any(|profile| profile.distinct.is_some()) => Source::Frequency,
            _ => Source::Pseudo,
        }
    }
}

impl Member {
    fn new(profile: &Profile) -> Self {
        let population = profile.population.max(1.0);
        Self {
            cells: vec![Cell::default(); 2],
            extrapolations: Vec::new(),
            row_keys: Vec::new(),
            row_bins: Vec::new(),
            bin_hits: [0.0; BINS],
            population,
            null_fraction: profile.nulls / population,
            growth: profile.table.rows as f64 / population,
            is_unique: profile.is_unique(),
        }
    }
}
