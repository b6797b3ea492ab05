//! The section of columns, or of indexes: a line and a card for each.

use super::markup::{Page, bar, escaped, put, share, value};
use super::{Budget, distribution};
use crate::render::text::{count, counted, percent, shortened};
use crate::{BucketDescription, ItemDescription, TableDescription, ValueCount};

/// The lines of a list that a card shows before it is unfolded.
const OPEN_LINES: usize = 5;
/// Names are longer than TiDB's 64 characters only if they come from a file's header.
const NAME_WIDTH: usize = 128;

pub(super) fn section(
    page: &mut Page,
    id: &str,
    title: &str,
    items: &[ItemDescription],
    table: &TableDescription,
    budget: Budget,
) {
    if items.is_empty() {
        return;
    }
    let line = |(number, item): (usize, &ItemDescription)| {
        let bound = |bound: &Option<String>| bound.as_deref().map(value).unwrap_or_default();
        [
            if number < budget.cards {
                format!("<a href=#{id}-{number}>{}</a>", name(item))
            } else {
                name(item)
            },
            value(item.short_definition()),
            count(item.ndv.value),
            item.ndv.interval(),
            percent(share(item.nulls, table.rows)),
            bound(&item.min),
            bound(&item.max),
        ]
    };
    page.section(id, title, items.len());
    let headings = ["Name", "Definition", ">Distinct", "95% interval", ">NULLs", "Min", "Max"];
    page.list(headings, items.iter().enumerate().take(budget.lines).map(line));
    page.omitted(items.len(), budget.lines, "lines");
    put!(
        page,
        "<p class=legend><span class=t>TopN</span><span class=h>histogram</span><span class=z>NULL</span></p>"
    );
    put!(page, "<div class=cards>");
    for (number, item) in items.iter().enumerate().take(budget.cards) {
        put!(page, "\n<div class=card id={id}-{number}>");
        card(page, item, table.rows, budget);
        put!(page, "</div>");
    }
    put!(page, "</div>");
    page.omitted(items.len(), budget.cards, "cards");
    put!(page, "</section>");
}

fn name(item: &ItemDescription) -> String {
    format!("<bdi>{}</bdi>", escaped(&shortened(&item.name, NAME_WIDTH)))
}

fn card(page: &mut Page, item: &ItemDescription, rows: u64, budget: Budget) {
    put!(page, "<h3>{}</h3><p class=dim>{}</p>", name(item), value(&item.definition));
    let in_top_n = item.top_n.iter().fold(0, |rows, entry| entry.rows.saturating_add(rows));
    let in_buckets = item.ranges(1).first().map_or(0, |all| all.rows);
    let [top_n, histogram, nulls] = [in_top_n, in_buckets, item.nulls].map(|part| share(part, rows));
    put!(page, "<div class=parts>{}{}{}</div>", bar("t", top_n), bar("h", histogram), bar("z", nulls));
    let mean_size = share(item.total_size, rows.saturating_sub(item.nulls));
    page.facts(
        "facts",
        [
            ("Distinct", format!("{} <small>{}</small>", count(item.ndv.value), item.ndv.interval())),
            ("NULLs", format!("{} <small>{}</small>", count(item.nulls), percent(nulls))),
            ("Mean size", format!("{mean_size:.1} B")),
            ("Correlation", format!("{:.2}", (item.correlation * 100.0).round() / 100.0 + 0.0)),
        ],
    );
    let has_chart = distribution::draw(page, item).is_some();
    if !item.top_n.is_empty() {
        put!(
            page,
            "<h4>TopN: {}, {} of the rows</h4>",
            counted(item.top_n.len() as u64, "value"),
            percent(top_n)
        );
        frequent_values(page, &item.top_n, rows, budget);
    }
    if !item.buckets.is_empty() {
        let buckets = counted(item.buckets.len() as u64, "bucket");
        put!(page, "<h4>Histogram: {buckets}, {} of the rows</h4>", percent(histogram));
        if !has_chart {
            ranges(page, &item.ranges(OPEN_LINES));
        }
        if has_chart || item.buckets.len() > OPEN_LINES {
            let finer = item.ranges(budget.values);
            put!(page, "<details><summary>{}</summary>", counted(finer.len() as u64, "range"));
            ranges(page, &finer);
            put!(page, "</details>");
        }
    }
    if item.top_n.is_empty() && item.buckets.is_empty() {
        put!(page, "<p class=dim>No TopN list and no histogram.</p>");
    }
}

fn frequent_values(page: &mut Page, entries: &[ValueCount], rows: u64, budget: Budget) {
    let line = |entry: &ValueCount| {
        let bar = bar("t", share(entry.rows, entries[0].rows));
        let share = percent(share(entry.rows, rows));
        [
            value(&entry.value),
            count(entry.rows),
            if share == "0.00%" { "&lt;0.01%".into() } else { share },
            bar,
        ]
    };
    let headings = ["Value", ">Rows", ">Share", ""];
    let shown = &entries[..entries.len().min(budget.values)];
    let (open, folded) = shown.split_at(shown.len().min(OPEN_LINES));
    page.table(headings, open.iter().map(line));
    if !folded.is_empty() {
        put!(page, "<details><summary>{} more</summary>", folded.len());
        page.table(headings, folded.iter().map(line));
        page.omitted(entries.len(), shown.len(), "values");
        put!(page, "</details>");
    }
}

fn ranges(page: &mut Page, ranges: &[BucketDescription]) {
    let line = |range: &BucketDescription| [value(&range.lower), value(&range.upper), count(range.rows)];
    page.table(["From", "To", ">Rows"], ranges.iter().map(line));
}
