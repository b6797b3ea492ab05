//! The section of columns, or of indexes: a line and a card for each.

use maud::{Markup, html};

use super::markup::{self, bar, count_with_remark, facts, list, omitted, section, share, text, value};
use super::{Budget, distribution};
use crate::render::text::{count, counted, percent, shortened};
use crate::{BucketDescription, ItemDescription, TableDescription, ValueCount};

/// The lines of a list that a card shows before it is unfolded.
const OPEN_LINES: usize = 5;
/// Names are longer than TiDB's 64 characters only if they come from a file's header.
const NAME_WIDTH: usize = 128;

pub(super) fn draw(
    id: &str,
    title: &str,
    items: &[ItemDescription],
    table: &TableDescription,
    budget: Budget,
) -> Markup {
    if items.is_empty() {
        return Markup::default();
    }
    let line = |(number, item): (usize, &ItemDescription)| {
        let bound = |bound: &Option<String>| bound.as_deref().map(value).unwrap_or_default();
        let has_card = number < budget.cards;
        [
            html! { @if has_card { a href={ "#" (id) "-" (number) } { (name(item)) } } @else { (name(item)) } },
            value(item.short_definition()),
            text(count(item.ndv.value)),
            text(item.ndv.interval()),
            text(percent(share(item.nulls, table.rows))),
            bound(&item.min),
            bound(&item.max),
        ]
    };
    let headings = ["Name", "Definition", ">Distinct", "95% interval", ">NULLs", "Min", "Max"];
    let content = html! {
        (list(headings, items.iter().enumerate().take(budget.lines).map(line)))
        (omitted(items.len(), budget.lines, "lines"))
        p.legend { span.t { "TopN" } span.h { "histogram" } span.z { "NULL" } }
        div.cards {
            @for (number, item) in items.iter().enumerate().take(budget.cards) {
                "\n"
                div.card id={ (id) "-" (number) } { (card(item, table.rows, budget)) }
            }
        }
        (omitted(items.len(), budget.cards, "cards"))
    };
    section(id, title, items.len(), content)
}

fn name(item: &ItemDescription) -> Markup {
    html! { bdi { (text(shortened(&item.name, NAME_WIDTH))) } }
}

fn card(item: &ItemDescription, rows: u64, budget: Budget) -> Markup {
    let in_top_n = item.top_n.iter().fold(0, |rows, entry| entry.rows.saturating_add(rows));
    let in_buckets = item.ranges(1).first().map_or(0, |all| all.rows);
    let [top_n, histogram, nulls] = [in_top_n, in_buckets, item.nulls].map(|part| share(part, rows));
    let mean_size = share(item.total_size, rows.saturating_sub(item.nulls));
    let figures = [
        ("Distinct", count_with_remark(item.ndv.value, &item.ndv.interval())),
        ("NULLs", count_with_remark(item.nulls, &percent(nulls))),
        ("Mean size", text(format!("{mean_size:.1} B"))),
        ("Order correlation", text(format!("{:.2}", (item.correlation * 100.0).round() / 100.0 + 0.0))),
    ];
    let chart = distribution::draw(item);
    html! {
        h3 { (name(item)) }
        p.dim { (value(&item.definition)) }
        div.parts { (bar("t", top_n)) (bar("h", histogram)) (bar("z", nulls)) }
        (facts("facts", figures))
        @if let Some(chart) = &chart { (chart) }
        @if !item.top_n.is_empty() {
            h4 { "TopN: " (counted(item.top_n.len() as u64, "value")) ", " (percent(top_n)) " of the rows" }
            (frequent_values(&item.top_n, rows, budget))
        }
        @if !item.buckets.is_empty() {
            @let buckets = counted(item.buckets.len() as u64, "bucket");
            h4 { "Histogram: " (buckets) ", " (percent(histogram)) " of the rows" }
            @if chart.is_none() { (ranges(&item.ranges(OPEN_LINES))) }
            @if chart.is_some() || item.buckets.len() > OPEN_LINES {
                @let finer = item.ranges(budget.values);
                details { summary { "Show as " (counted(finer.len() as u64, "range")) } (ranges(&finer)) }
            }
        }
        @if item.top_n.is_empty() && item.buckets.is_empty() {
            p.dim { "No TopN list and no histogram." }
        }
    }
}

fn frequent_values(entries: &[ValueCount], rows: u64, budget: Budget) -> Markup {
    let line = |entry: &ValueCount| {
        let percentage = percent(share(entry.rows, rows));
        [
            value(&entry.value),
            text(count(entry.rows)),
            text(if percentage == "0.00%" { "<0.01%" } else { percentage.as_str() }),
            bar("t", share(entry.rows, entries[0].rows)),
        ]
    };
    let headings = ["Value", ">Rows", ">Share", ""];
    let shown = &entries[..entries.len().min(budget.values)];
    let (open, folded) = shown.split_at(shown.len().min(OPEN_LINES));
    html! {
        (markup::table(headings, open.iter().map(line)))
        @if !folded.is_empty() {
            details {
                summary { (folded.len()) " more" }
                (markup::table(headings, folded.iter().map(line)))
                (omitted(entries.len(), shown.len(), "values"))
            }
        }
    }
}

fn ranges(ranges: &[BucketDescription]) -> Markup {
    let line =
        |range: &BucketDescription| [value(&range.lower), value(&range.upper), text(count(range.rows))];
    markup::table(["From", "To", ">Rows"], ranges.iter().map(line))
}
