//! Numbers, users' text and tables, for a terminal.

use comfy_table::{CellAlignment, Table, presets};

pub(super) use crate::render::text::{bytes, count, counted, moment, percent, printable, shortened};

/// A table without borders. Headings that start with `>` are those of right-aligned columns.
pub(super) fn table<const COLUMNS: usize>(
    headings: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(headings.map(|heading| heading.trim_start_matches('>')));
    table.add_rows(rows.into_iter().map(|row| row.map(|cell| printable(&cell))));
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_stay_text() {
        assert!(!table(["name"], [["\u{1b}]0;title\u{7}".into()]]).contains('\u{1b}'));
    }
}
