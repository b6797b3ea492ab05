//! Chooses among the models of a profile. The simplest model that fits gives the estimate. The most
//! general one gives the range, unless the sample is large enough that it could have refuted a simple
//! model and did not.

use super::mixture::Mixture;
use super::one_class::{OneClass, Spread};
use super::power_law::PowerLaw;
use super::profile::{Cells, FrequencyProfile};

/// The 97.5% point of the normal distribution. Its square is the 95% point of χ² with one degree
/// of freedom.
pub(super) const Z: f64 = 1.96;

/// A simple model is accepted unless the best mixture lowers χ² by more than this. A mixture has in
/// effect about four more degrees of freedom, for which 16 is the 99.7% point.
const SIMPLE_SLACK: f64 = 16.0;

/// The models fitted to one profile. All numbers of values count those in the sketch, before scaling.
pub(super) struct FittedModels {
    cells: Cells,
    rate: f64,
    mixture: Mixture,
    /// The greatest χ² at which a simple model is accepted.
    acceptable: f64,
    /// The one-class models that are accepted, best first.
    classes: Vec<OneClass>,
}

impl FittedModels {
    /// `None` if nothing suggests that a value was missed: every row was read, or no value was seen
    /// fewer than four times.
    pub(super) fn of(profile: &FrequencyProfile) -> Option<Self> {
        let (cells, rate) = (profile.cells(), profile.effective_rate());
        let no_rare_values = profile.distinct() > 0 && cells[..3] == [0.0; 3];
        if rate == 1.0 || no_rare_values {
            return None;
        }
        let mixture = Mixture::fit(&cells, rate);
        let acceptable = mixture.chi_square() + SIMPLE_SLACK;
        let mut classes: Vec<_> = [Spread::Even, Spread::Random]
            .into_iter()
            .map(|spread| OneClass::fit(&cells, rate, spread))
            .filter(|class| class.chi_square <= acceptable)
            .collect();
        classes.sort_by(|a, b| a.chi_square.total_cmp(&b.chi_square));
        Some(Self { cells, rate, mixture, acceptable, classes })
    }

    /// The estimate of the number of values missed.
    pub(super) fn unseen(&self) -> f64 {
        if let Some(class) = self.classes.first() {
            return class.unseen();
        }
        let law = PowerLaw::fit(&self.cells, self.rate);
        if law.chi_square <= self.acceptable {
            return law.unseen;
        }
        // The best mixture jumps between the ends of the range from one sample to the next. The
        // geometric mean of the ends is stable, and is off by the same ratio whichever end is true.
        let (fewest, most) = self.mixture.unseen_range(Z * Z);
        (fewest * most).sqrt()
    }

    /// The 95% range of the expected number of values missed.
    pub(super) fn unseen_range(&self) -> (f64, f64) {
        if !self.classes.first().is_some_and(OneClass::is_tested) {
            return self.mixture.unseen_range(Z * Z);
        }
        let ranges = self.classes.iter().map(|class| class.unseen_range(Z * Z));
        ranges.fold((f64::INFINITY, 0.0), |(fewest, most), (low, high)| (fewest.min(low), most.max(high)))
    }
}
