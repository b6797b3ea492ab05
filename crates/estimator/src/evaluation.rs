//! Estimates against true counts: the q-error, summed up by class of predicate.

/// The factor by which `estimated` misses `actual`, either way. Both count as at least 1.
///
/// ```
/// assert_eq!(estimator::q_error(50.0, 200.0), 4.0);
/// assert_eq!(estimator::q_error(3.0, 0.0), 3.0);
/// ```
pub fn q_error(estimated: f64, actual: f64) -> f64 {
    let (estimated, actual) = (estimated.max(1.0), actual.max(1.0));
    estimated.max(actual) / estimated.min(actual)
}

/// One predicate's estimate beside its true count.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The group that it is summed up in.
    pub class: String,
    /// Its text.
    pub predicate: String,
    /// The estimated rows.
    pub estimated: u64,
    /// The true rows.
    pub actual: u64,
}

impl Outcome {
    /// Its [`q_error`].
    pub fn q_error(&self) -> f64 {
        q_error(self.estimated as f64, self.actual as f64)
    }
}

/// The q-errors of one class. Percentiles are by nearest rank, so each is one that occurred.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClassSummary {
    /// The class.
    pub class: String,
    /// How many predicates it has.
    pub predicates: usize,
    /// The median.
    pub median: f64,
    /// The 95th percentile.
    pub p95: f64,
    /// The greatest.
    pub max: f64,
}

/// The outcomes of a workload.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Evaluation {
    outcomes: Vec<Outcome>,
}

impl Evaluation {
    /// Adds an outcome.
    pub fn record(
        &mut self,
        class: impl Into<String>,
        predicate: impl Into<String>,
        estimated: u64,
        actual: u64,
    ) {
        self.outcomes.push(Outcome { class: class.into(), predicate: predicate.into(), estimated, actual });
    }

    /// The outcomes, as they were recorded.
    pub fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    /// A summary of each class, in order of first appearance.
    pub fn classes(&self) -> Vec<ClassSummary> {
        let mut positions = std::collections::HashMap::new();
        let mut classes: Vec<(&str, Vec<f64>)> = Vec::new();
        for outcome in &self.outcomes {
            let position = *positions.entry(&outcome.class).or_insert(classes.len());
            if position == classes.len() {
                classes.push((&outcome.class, Vec::new()));
            }
            classes[position].1.push(outcome.q_error());
        }
        let summary = |(class, mut errors): (&str, Vec<f64>)| {
            errors.sort_unstable_by(f64::total_cmp);
            let [median, p95, max] = [50, 95, 100].map(|percent| nearest_rank(&errors, percent));
            ClassSummary { class: class.into(), predicates: errors.len(), median, p95, max }
        };
        classes.into_iter().map(summary).collect()
    }

    /// The q-error that `percent` of all outcomes stay within, by nearest rank. Without outcomes it is 1.
    pub fn percentile(&self, percent: usize) -> f64 {
        let mut errors: Vec<f64> = self.outcomes.iter().map(Outcome::q_error).collect();
        errors.sort_unstable_by(f64::total_cmp);
        nearest_rank(&errors, percent)
    }

    /// The `count` outcomes with the greatest q-error, worst first.
    pub fn worst(&self, count: usize) -> Vec<&Outcome> {
        let mut outcomes: Vec<&Outcome> = self.outcomes.iter().collect();
        outcomes.sort_by(|left, right| right.q_error().total_cmp(&left.q_error()));
        outcomes.truncate(count);
        outcomes
    }
}

fn nearest_rank(sorted: &[f64], percent: usize) -> f64 {
    sorted.get((sorted.len() * percent.min(100)).div_ceil(100).saturating_sub(1)).copied().unwrap_or(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_keep_their_order_and_percentiles_go_by_rank() {
        let mut evaluation = Evaluation::default();
        (1..=40).for_each(|estimated| evaluation.record("low", format!("p{estimated}"), estimated, 0));
        evaluation.record("high", "q", 10, 1000);
        let figures: Vec<_> =
            evaluation.classes().into_iter().map(|c| (c.class, c.median, c.p95, c.max)).collect();
        assert_eq!(figures, [("low".into(), 20.0, 38.0, 40.0), ("high".into(), 100.0, 100.0, 100.0)]);
        assert_eq!(
            evaluation.worst(2).iter().map(|worst| &worst.predicate).collect::<Vec<_>>(),
            ["q", "p40"]
        );
    }
}
