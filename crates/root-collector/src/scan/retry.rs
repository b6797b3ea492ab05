//! When to ask again, and when to give up.

use std::time::Duration;

use transport::TransportError;

const FIRST_BACKOFF: Duration = Duration::from_millis(2);
const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// A busy store may ask for a longer wait than ours, but not for one that looks like a hang.
const MAX_ASKED_BACKOFF: Duration = Duration::from_secs(10);
/// The limit on tries that end in a panic or an invalid reply. It is low, because a worker with a bug
/// fails the same way each time and each try costs a scan. The backoffs add up to 1 s.
const MAX_WORKER_FAILURES: u32 = 10;

/// How a root treats requests that fail or get no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RetryPolicy {
    /// How often a key is asked for. The default of 32 waits 23 s in all, which outlasts an election.
    pub max_tries: u32,
    /// How long to wait for a reply before asking again. The first reply to come is taken, whichever
    /// request it answers. There is no timeout by default, since a healthy scan can take minutes.
    pub timeout: Option<Duration>,
    /// Whether replies for keys that were already counted are dropped. Turning this off makes the
    /// statistics wrong, and is useful only to check that a test notices.
    pub suppress_duplicates: bool,
}

impl Default for RetryPolicy {
    fn default() -> Self {
        Self { max_tries: 32, timeout: None, suppress_duplicates: true }
    }
}

impl RetryPolicy {
    /// The wait before the next try, if there is to be one. `spent` includes `failure`.
    pub(crate) fn backoff(&self, spent: Spent, failure: &Failure) -> Option<Duration> {
        let is_hopeless = matches!(failure.kind, Kind::Permanent | Kind::Unusable)
            || spent.tries >= self.max_tries
            || spent.worker_failures >= MAX_WORKER_FAILURES;
        let doubled = FIRST_BACKOFF.saturating_mul(2u32.saturating_pow(spent.tries - 1));
        (!is_hopeless).then(|| doubled.min(MAX_BACKOFF).max(failure.asked_backoff))
    }
}

/// The tries that some keys have used up. The halves of a split region inherit them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Spent {
    pub(crate) tries: u32,
    worker_failures: u32,
}

impl Spent {
    pub(crate) fn after(self, failure: &Failure) -> Self {
        let is_workers = matches!(failure.kind, Kind::Invalid | Kind::Panic | Kind::Overdue);
        Self { tries: self.tries + 1, worker_failures: self.worker_failures + u32::from(is_workers) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The cluster is changing or busy.
    Transient,
    /// The reply was harmed on its way.
    Damaged,
    /// The reply came whole, but contradicts itself or its request.
    Invalid,
    Panic,
    /// The store gave up at the request's deadline, after scanning for all that time.
    Overdue,
    /// The worker says that another try would not help.
    Permanent,
    /// The transport says that another try would not help.
    Unusable,
}

/// Why some keys were not merged.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub(crate) kind: Kind,
    pub(crate) cause: String,
    asked_backoff: Duration,
}

impl Failure {
    pub(crate) fn new(kind: Kind, cause: impl ToString) -> Self {
        Self { kind, cause: cause.to_string(), asked_backoff: Duration::ZERO }
    }

    /// Notes the wait that the store asked for.
    pub(crate) fn not_before(self, millis: u64) -> Self {
        Self { asked_backoff: Duration::from_millis(millis).min(MAX_ASKED_BACKOFF), ..self }
    }

    pub(crate) fn is_bad_reply(&self) -> bool {
        matches!(self.kind, Kind::Damaged | Kind::Invalid)
    }
}

impl From<TransportError> for Failure {
    fn from(error: TransportError) -> Self {
        let kind = match error {
            TransportError::Panicked { .. } => Kind::Panic,
            TransportError::Lasting(_) => Kind::Unusable,
            _ => Kind::Transient,
        };
        Self::new(kind, error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The number of waits until the root gives up, and their sum in seconds.
    fn waits(failure: Failure) -> (usize, u64) {
        let spending = std::iter::successors(Some(Spent::default()), |spent| Some(spent.after(&failure)));
        let waits: Vec<_> =
            spending.skip(1).map_while(|spent| RetryPolicy::default().backoff(spent, &failure)).collect();
        (waits.len(), waits.iter().sum::<Duration>().as_secs())
    }

    #[test]
    fn the_budget_depends_on_the_failure() {
        assert_eq!(waits(Failure::new(Kind::Transient, "")), (31, 23));
        assert_eq!(waits(Failure::new(Kind::Transient, "").not_before(u64::MAX)), (31, 310));
        assert_eq!(waits(Failure::new(Kind::Panic, "")), (9, 1));
        assert_eq!(waits(Failure::new(Kind::Permanent, "")), (0, 0));
    }
}
