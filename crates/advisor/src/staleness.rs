//! Which statistics no longer describe their rows, and which to renew first.

use std::fmt;

use serde::Serialize;

/// TiDB's default `tidb_auto_analyze_ratio`.
pub const AUTO_ANALYZE_RATIO: f64 = 0.5;

/// What has become of the files of a table or partition since its analyze.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Files {
    /// They are the same, or there is no way to tell.
    #[default]
    Unchanged,
    /// Some were written, added or removed.
    Changed,
    /// The partition is no longer in the source.
    Vanished,
    /// The partition has other bounds, or the table has other columns.
    Redefined,
    /// They are now read with other options.
    ReadOtherwise,
}

/// What is known of one partition, or of a whole table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Scope {
    /// The partition's name, or `None` for the table.
    pub partition: Option<String>,
    /// The rows that its statistics describe, if it has any.
    pub analyzed_rows: Option<u64>,
    /// The rows inserted, deleted or updated since.
    pub modified_rows: u64,
    /// The state of its files.
    pub files: Files,
}

/// Why statistics are stale.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "reason", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// There are none, as for a new partition.
    Unanalyzed,
    /// The recorded changes are past the ratio.
    Modified {
        /// The modified rows divided by the analyzed rows.
        ratio: f64,
    },
    /// The files are not those that were analyzed.
    FilesChanged,
    /// The partition is no longer in the source.
    Vanished,
    /// The partition has other bounds, or the table has other columns, indexes or partitioning.
    Redefined,
    /// The files were read with other options or in another time zone than the latest analyze gave.
    ReadOtherwise,
    /// Some partitions were analyzed with other options than the rest.
    OtherOptions,
    /// A later analyze read other rows or another source, and left these columns out.
    LeftBehind,
    /// Too little was kept of the other partitions to rebuild the global statistics in full.
    Incomplete,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unanalyzed => f.write_str("not analyzed yet"),
            Self::Modified { ratio } => write!(f, "{:.1}% of the rows modified", 100.0 * ratio),
            Self::FilesChanged => f.write_str("files changed"),
            Self::Vanished => f.write_str("no longer in the source"),
            Self::Redefined => f.write_str("its definition changed"),
            Self::ReadOtherwise => f.write_str("read with other options than the latest analyze"),
            Self::OtherOptions => f.write_str("its partitions were analyzed with different options"),
            Self::LeftBehind => f.write_str("some columns are older than the latest analyze"),
            Self::Incomplete => f.write_str("the global statistics were rebuilt from too little"),
        }
    }
}

/// A stale partition, or a table that is stale as a whole.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The partition's name, or `None` for the table.
    pub partition: Option<String>,
    /// Why it is stale.
    #[serde(flatten)]
    pub reason: Reason,
    /// The columns and indexes that are stale, if the others are not.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<String>,
}

impl Finding {
    /// A finding about a table as a whole, or about some of its `columns`.
    #[doc(hidden)]
    pub fn of_table(reason: Reason, columns: Vec<String>) -> Self {
        Self { partition: None, reason, columns }
    }
}

/// How stale a table is.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Assessment {
    /// What is stale, the most changed first. Empty if nothing is.
    pub stale: Vec<Finding>,
    /// The changed rows in the stale parts, divided by the table's analyzed rows. If a part's files
    /// changed, all its rows count as changed. A new partition counts as one of mean size.
    pub urgency: f64,
}

/// The modified rows divided by the analyzed rows, which is how TiDB's auto-analyze measures change.
pub fn change_ratio(analyzed_rows: u64, modified_rows: u64) -> f64 {
    modified_rows as f64 / analyzed_rows.max(1) as f64
}

/// Judges a table from its `scopes`: its partitions, or else itself. Recorded changes make a scope
/// stale once they exceed `ratio`.
pub fn assess(scopes: &[Scope], ratio: f64) -> Assessment {
    let analyzed = || scopes.iter().filter_map(|scope| scope.analyzed_rows);
    let table_rows = analyzed().map(|rows| rows as f64).sum::<f64>().max(1.0);
    let mean_rows = table_rows / analyzed().count().max(1) as f64;
    let judge = |scope: &Scope| {
        let rows = scope.analyzed_rows.map_or(mean_rows, |rows| rows as f64);
        let modified = scope.modified_rows as f64;
        let all_rows = rows.max(modified).max(1.0);
        let (reason, changed_rows) = match (scope.files, scope.analyzed_rows) {
            (Files::Vanished, _) => (Reason::Vanished, rows),
            (_, None) => (Reason::Unanalyzed, rows),
            (Files::Changed, _) => (Reason::FilesChanged, all_rows),
            (Files::Redefined, _) => (Reason::Redefined, all_rows),
            (Files::ReadOtherwise, _) => (Reason::ReadOtherwise, all_rows),
            (Files::Unchanged, Some(rows)) => match change_ratio(rows, scope.modified_rows) {
                changed if changed > ratio => (Reason::Modified { ratio: changed }, modified),
                _ => return None,
            },
        };
        Some((Finding { partition: scope.partition.clone(), reason, columns: Vec::new() }, changed_rows))
    };
    let mut found: Vec<(Finding, f64)> = scopes.iter().filter_map(judge).collect();
    found.sort_by(|(_, left), (_, right)| right.total_cmp(left));
    let urgency = found.iter().fold(0.0, |sum, (_, rows)| sum + rows) / table_rows;
    Assessment { stale: found.into_iter().map(|(finding, _)| finding).collect(), urgency }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scope(name: &str, analyzed_rows: Option<u64>, modified_rows: u64, files: Files) -> Scope {
        Scope { partition: Some(name.into()), analyzed_rows, modified_rows, files }
    }

    #[test]
    fn the_ratio_must_be_exceeded() {
        let stale = |analyzed, modified| {
            assess(&[scope("p", Some(analyzed), modified, Files::Unchanged)], AUTO_ANALYZE_RATIO).stale.len()
        };
        assert_eq!([stale(100, 50), stale(100, 51), stale(0, 0), stale(0, 1)], [0, 1, 0, 1]);
    }

    #[test]
    fn the_most_changed_rows_come_first() {
        let scopes = [
            scope("written", Some(100), 0, Files::Changed),
            scope("fresh", Some(300), 30, Files::Unchanged),
            scope("new", None, 0, Files::Unchanged),
            scope("busy", Some(550), 440, Files::Unchanged),
            scope("gone", Some(50), 0, Files::Vanished),
        ];
        let assessment = assess(&scopes, AUTO_ANALYZE_RATIO);
        assert_eq!(
            assessment.stale.iter().map(|finding| finding.reason).collect::<Vec<_>>(),
            [Reason::Modified { ratio: 0.8 }, Reason::Unanalyzed, Reason::FilesChanged, Reason::Vanished]
        );
        assert_eq!(assessment.urgency, (440.0 + 250.0 + 100.0 + 50.0) / 1000.0);
    }
}
