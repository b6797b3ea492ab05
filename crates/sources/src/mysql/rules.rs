//! The server's own rule for each partition, for tables whose schema does not show it.

use super::address::Address;
use super::pool::{Cells, ConnectionPool};
use super::sql;

/// The name of each partition, and a text that changes when other rows belong to it.
pub(super) fn partition_rules(pool: &ConnectionPool, address: &Address) -> Vec<(Option<String>, String)> {
    let rows = pool.rows(&format!(
        "SELECT PARTITION_NAME, MIN(PARTITION_METHOD), MIN(PARTITION_EXPRESSION), MIN(PARTITION_DESCRIPTION) \
         FROM information_schema.PARTITIONS WHERE TABLE_SCHEMA = {} AND TABLE_NAME = {} \
         GROUP BY PARTITION_NAME ORDER BY MIN(PARTITION_ORDINAL_POSITION)",
        sql::text(address.database.as_bytes()),
        sql::text(address.table.as_bytes()),
    ));
    // A server that does not tell can still be analyzed.
    let rows = rows.unwrap_or_default();
    let text = |row: &Cells, at: usize| super::catalog::text(row, at);
    let all_values =
        sketches::hash64(rows.iter().map(|row| text(row, 3) + ";").collect::<String>().as_bytes());
    let rule = |(at, row): (usize, &Cells)| {
        let (method, values) = (text(row, 1), text(row, 3));
        // A LIST partition without values, or with DEFAULT among them, takes what no other lists.
        let takes_the_rest = matches!(values.as_str(), "" | "0") || values.contains("DEFAULT");
        let share = match method.split(' ').next() {
            Some("RANGE") => {
                format!("from {} to {values}", rows[..at].last().map(|row| text(row, 3)).unwrap_or_default())
            }
            Some("LIST") if !takes_the_rest => format!("in {values}"),
            _ => format!("{at} of {} in {all_values}", rows.len()),
        };
        (Some(text(row, 0)), format!("{method} {} {share}", text(row, 2)))
    };
    rows.iter().enumerate().map(rule).collect()
}
