//! Keeps statistics in step with their tables: recorded changes, feedback, staleness, and refreshing.

mod changes;
mod feedback;
mod refresh;
mod renewal;

pub use advisor::changes::Changes;
pub use advisor::staleness::{AUTO_ANALYZE_RATIO, Assessment, Finding, Reason};
pub use changes::{RowCounts, record_changes};
pub use feedback::{FeedbackReport, record_feedback};
pub use refresh::{RefreshOptions, RefreshReport, TableRefresh, refresh};

pub use crate::provenance::{Staleness, staleness};
