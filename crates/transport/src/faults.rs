//! What may go wrong and how often, as a value and as text.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

/// With every transient fault at this rate, about a third of all tries fail.
const USUAL_RATE: f64 = 0.03;

macro_rules! faults {
    ($($(#[$doc:meta])* $fault:ident = $name:literal,)*) => {
        /// One way in which a cluster fails.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Fault {
            $($(#[$doc])* $fault,)*
        }

        impl Fault {
            /// Every kind.
            pub const ALL: &[Self] = &[$(Self::$fault,)*];

            /// Its word in a specification and in reports.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$fault => $name,)*
                }
            }
        }
    };
}

faults! {
    /// No reply comes.
    Lost = "lost",
    /// The reply comes after the root has timed out and asked again.
    Late = "late",
    /// The reply comes twice.
    Repeat = "repeat",
    /// The reply is held back while later ones pass it.
    Reorder = "reorder",
    /// The reply is cut off.
    Cut = "cut",
    /// One bit of the reply is flipped.
    Flip = "flip",
    /// The reply is whole and decodes, but has the wrong shape for its request.
    Shape = "shape",
    /// A region answers `NotLeader`.
    NotLeader = "not_leader",
    /// A region answers `ServerIsBusy`.
    Busy = "busy",
    /// A region answers `RegionNotFound`.
    NotFound = "not_found",
    /// A region answers `EpochNotMatch`.
    StaleEpoch = "stale_epoch",
    /// A region's scan meets a lock.
    Lock = "lock",
    /// A region splits just before it is asked.
    Split = "split",
    /// A region merges with a neighbour just before it is asked.
    Merge = "merge",
    /// A region moves to another store just before it is asked.
    Move = "move",
    /// The store panics over one request.
    Panic = "panic",
    /// The store dies. Some seconds later others take its regions over or, if none is left, it restarts.
    Crash = "crash",
    /// The store dies, and its regions never come back. The only fault that is permanent.
    Outage = "outage",
}

/// A seeded fault schedule: the chance of each [`Fault`], per request or per region asked.
///
/// It reads and prints as text such as `all,lost=0.2,seed=7`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Faults {
    rates: BTreeMap<Fault, f64>,
    pub(crate) seed: u64,
    plain_stores: bool,
    reshapes_indexes: bool,
}

impl Faults {
    /// Every fault but [`Fault::Outage`], each with a chance of 3%.
    pub fn all() -> Self {
        Self::default().with_all(USUAL_RATE)
    }

    /// A mix that the seed chooses: about half of the kinds, at chances of up to 10%. One mix in ten
    /// has [`Fault::Outage`]. Leaving some kinds out exposes bugs that those kinds would hide.
    pub fn random(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(!seed);
        Fault::ALL.iter().fold(Self::default().with_seed(seed), |faults, &fault| {
            let one_in = if fault == Fault::Outage { 10 } else { 2 };
            let percent = if random.next_u64() % one_in == 0 { 1 + random.next_u64() % 10 } else { 0 };
            faults.with(fault, percent as f64 / 100.0)
        })
    }

    /// Sets the chance of `fault`, which is held to between 0 and 1.
    #[must_use]
    pub fn with(mut self, fault: Fault, rate: f64) -> Self {
        match rate > 0.0 {
            true => self.rates.insert(fault, rate.min(1.0)),
            false => self.rates.remove(&fault),
        };
        self
    }

    /// Sets the seed that decides when each fault strikes.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Makes the stores check requests as TiKV does and be [plain](crate::Transport::is_plain). Their
    /// replies have no checksum, so [`Fault::Flip`] can go unnoticed.
    #[must_use]
    pub fn with_plain_stores(self) -> Self {
        Self { plain_stores: true, ..self }
    }

    /// Lets the regions of index keys split and merge too. That moves the bounds of histograms that
    /// are streamed from keys, as it does in TiDB.
    #[must_use]
    pub fn with_reshaped_indexes(self) -> Self {
        Self { reshapes_indexes: true, ..self }
    }

    /// The chance of `fault`.
    pub fn rate(&self, fault: Fault) -> f64 {
        self.rates.get(&fault).copied().unwrap_or(0.0)
    }

    /// Whether the stores are [plain](Self::with_plain_stores).
    #[doc(hidden)]
    pub fn has_plain_stores(&self) -> bool {
        self.plain_stores
    }

    /// Whether the regions of index keys may split and merge.
    pub fn reshapes_indexes(&self) -> bool {
        self.reshapes_indexes
    }

    fn with_all(self, rate: f64) -> Self {
        let passing = Fault::ALL.iter().filter(|&&fault| fault != Fault::Outage);
        passing.fold(self, |faults, &fault| faults.with(fault, rate))
    }

    fn with_item(self, item: &str) -> Result<Self, FaultSpecError> {
        let refuse = |cause: &str| FaultSpecError(format!("`{item}`: {cause}"));
        let (name, value) = match item.split_once('=') {
            Some((name, value)) => (name.trim(), Some(value.trim())),
            None => (item, None),
        };
        let rate = || match value.map_or(Ok(USUAL_RATE), str::parse) {
            Ok(rate) if (0.0..=1.0).contains(&rate) => Ok(rate),
            _ => Err(refuse("a chance is a number from 0 to 1")),
        };
        match (name, value) {
            ("all", _) => Ok(self.with_all(rate()?)),
            ("none", None) => Ok(Self { rates: BTreeMap::new(), ..self }),
            ("plain", None) => Ok(self.with_plain_stores()),
            ("indexes", None) => Ok(self.with_reshaped_indexes()),
            ("none" | "plain" | "indexes", Some(_)) => Err(refuse("this word takes no value")),
            ("seed", _) => match value.map(str::parse) {
                Some(Ok(seed)) => Ok(self.with_seed(seed)),
                _ => Err(refuse("a seed is a whole number, as in seed=7")),
            },
            _ => match Fault::ALL.iter().find(|fault| fault.name() == name) {
                Some(&fault) => Ok(self.with(fault, rate()?)),
                None => {
                    let names: Vec<_> = Fault::ALL.iter().map(|fault| fault.name()).collect();
                    Err(refuse(&format!(
                        "expected all, none, seed, plain, indexes or one of {}",
                        names.join(", ")
                    )))
                }
            },
        }
    }
}

impl FromStr for Faults {
    type Err = FaultSpecError;

    fn from_str(text: &str) -> Result<Self, FaultSpecError> {
        text.split(',').map(str::trim).try_fold(Self::default(), Self::with_item)
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (fault, rate) in &self.rates {
            write!(formatter, "{}={rate},", fault.name())?;
        }
        let plain = if self.plain_stores { "plain," } else { "" };
        let indexes = if self.reshapes_indexes { "indexes," } else { "" };
        write!(formatter, "{plain}{indexes}seed={}", self.seed)
    }
}

/// Why a text is not a fault specification.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct FaultSpecError(String);

/// Counts the faults that struck. Clones share the counts.
#[derive(Clone, Debug, Default)]
pub struct FaultLog(Arc<Mutex<BTreeMap<Fault, u64>>>);

impl FaultLog {
    /// How often each fault has struck, without those that have not.
    pub fn counts(&self) -> BTreeMap<Fault, u64> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn record(&self, fault: Fault) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(fault).or_default() += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_schedule_reads_back_from_its_text() {
        for faults in
            (0..50).map(Faults::random).chain([Faults::all().with_plain_stores().with_reshaped_indexes()])
        {
            assert_eq!(faults.to_string().parse(), Ok(faults));
        }
        let expected = Faults::all().with(Fault::Lost, 0.5).with(Fault::Flip, 0.0).with_seed(7);
        assert_eq!("all, lost = 0.5,flip=0,seed=7".parse(), Ok(expected));
    }

    #[test]
    fn a_bad_item_is_named() {
        for item in ["lots", "lost=2", "lost=NaN", "lost=", "seed", "seed=-1", "plain=1", ""] {
            let error = format!("all,{item}").parse::<Faults>().unwrap_err();
            assert!(error.to_string().starts_with(&format!("`{item}`: ")), "{error}");
        }
    }
}
