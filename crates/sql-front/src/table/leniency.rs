//! Decides whether an unsupported part of a definition fails the whole table, or is left out with a warning.

use crate::error::{Result, SqlError};

pub(crate) enum Leniency {
    Strict,
    /// With a sentence for each part that was left out.
    Lenient(Vec<String>),
}

impl Leniency {
    pub(super) fn is_lenient(&self) -> bool {
        matches!(self, Self::Lenient(_))
    }

    /// The value of `outcome`. When lenient, a failure becomes the reason why there is no value.
    pub(super) fn reason<T>(&self, outcome: Result<T>) -> Result<std::result::Result<T, String>> {
        match outcome {
            // Input that exceeds a documented limit is refused even when lenient.
            Err(SqlError::Invalid { reason, .. })
                if self.is_lenient() && !reason.ends_with("levels deep") =>
            {
                // The list of all supported collations would drown the warning.
                Ok(Err(reason.split("; use one of").next().unwrap_or_default().to_owned()))
            }
            outcome => outcome.map(Ok),
        }
    }

    /// The value, or if lenient `None` and a warning that `what` is left out.
    pub(super) fn or_leave_out<T>(
        &mut self,
        outcome: Result<T>,
        what: impl FnOnce() -> String,
    ) -> Result<Option<T>> {
        let outcome = self.reason(outcome)?;
        Ok(outcome.map_err(|reason| self.warn(format!("{} is left out: {reason}.", what()))).ok())
    }

    pub(super) fn warn(&mut self, sentence: String) {
        if let Self::Lenient(warnings) = self {
            warnings.push(sentence);
        }
    }
}
