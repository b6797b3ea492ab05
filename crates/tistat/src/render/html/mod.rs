//! Statistics as one HTML page that needs no network.
//!
//! The page is complete without its script, which only filters and sorts. The templates escape all text. As
//! a second defence, the page's content security policy refuses any other script and every request.

mod distribution;
mod items;
mod markup;
mod partitions;
mod run;

use maud::{Markup, PreEscaped, html};

use crate::TableDescription;
use crate::maintenance::Finding;
use crate::render::text::{count, counted, moment, percent};
use markup::{count_with_remark, facts, list, section, share, text};

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");
/// The policy admits the script by this hash, from `openssl dgst -sha256 -binary page.js | base64`.
const SCRIPT_HASH: &str = "JpdLpQ0U5cs9V9hAeqGwblwkEIZZCotw3Z+Z3GB7I2g=";

/// How much of each table a page shows, so that its size is bounded.
#[derive(Clone, Copy)]
struct Budget {
    /// The lines in a table of columns or of partitions.
    lines: usize,
    /// The columns, and the indexes, that get charts.
    cards: usize,
    /// The lines in a card's TopN list, and in its list of ranges.
    values: usize,
}

impl Budget {
    /// Enough for TiDB's limit of 8,192 partitions. A line takes about 150 bytes.
    const LINES: usize = 10_000;
    /// A card takes about 8 KB.
    const CARDS: usize = 500;
    /// Enough to show the default TopN list of 100 values in full for up to 40 columns.
    const VALUES: usize = 4000;

    fn of(tables: &[(TableDescription, Vec<Finding>)]) -> Self {
        let items: usize = tables.iter().map(|(table, _)| table.columns.len() + table.indexes.len()).sum();
        Self {
            lines: (Self::LINES / tables.len().max(1)).max(1),
            cards: if items <= Self::CARDS { Self::CARDS } else { Self::CARDS / tables.len() },
            values: (Self::VALUES / items.max(1)).clamp(8, 100),
        }
    }
}

/// One self-contained HTML page about `tables`: their columns, indexes, partitions and last runs.
///
/// Each table comes with what [`staleness`](crate::maintenance::staleness) found in it, if anything.
/// The page holds values of the tables, as TopN lists and bucket bounds do, but no sampled row.
///
/// ```
/// use tistat::sources::{SimulationSpec, simulate};
///
/// let store = tistat::Store::in_memory()?;
/// tistat::Analysis::of(simulate(&SimulationSpec::default().with_rows(1000))?).run(&store)?;
/// let table = tistat::describe(&store.read()?, "simulated", None)?;
/// let page = tistat::html_report(&[(table, Vec::new())]);
/// assert!(page.starts_with("<!doctype html>"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn html_report(tables: &[(TableDescription, Vec<Finding>)]) -> String {
    let title = match tables {
        [(only, _)] => name(only),
        _ => text(counted(tables.len() as u64, "table")),
    };
    let policy = format!(
        "default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{SCRIPT_HASH}'; \
         base-uri 'none'; form-action 'none'"
    );
    let budget = Budget::of(tables);
    let page = html! {
        (PreEscaped("<!doctype html>\n"))
        html lang="en" {
            head {
                meta charset="utf-8"; "\n"
                meta http-equiv="Content-Security-Policy" content=(policy); "\n"
                meta name="viewport" content="width=device-width,initial-scale=1"; "\n"
                title { (title) " · tistat" } "\n"
                style { (PreEscaped(STYLE)) }
            }
            body {
                main {
                    "\n"
                    @if tables.len() != 1 { h1 { (title) } (contents(tables)) "\n" }
                    @for (number, (table, stale)) in tables.iter().enumerate() {
                        (article(table, stale, &format!("t{number}"), budget)) "\n"
                    }
                    footer { "Made by tistat " (env!("CARGO_PKG_VERSION")) }
                }
                "\n"
                script { (PreEscaped(SCRIPT)) }
            }
        }
        "\n"
    };
    page.into_string()
}

fn name(table: &TableDescription) -> Markup {
    html! {
        (text(&table.table))
        @if let Some(partition) = &table.partition { ", partition " (text(partition)) }
    }
}

fn contents(tables: &[(TableDescription, Vec<Finding>)]) -> Markup {
    let line = |(number, (table, stale)): (usize, &(TableDescription, Vec<Finding>))| {
        [
            html! { a href={ "#t" (number) } { (name(table)) } },
            text(count(table.rows)),
            text(count(table.modified_rows)),
            text(count(table.columns.len() as u64)),
            text(count(table.partitions.len() as u64)),
            text(moment(table.analyzed_at)),
            html! { @if !stale.is_empty() { mark { "stale" } } },
        ]
    };
    let headings = ["Table", ">Rows", ">Modified", ">Columns", ">Partitions", "Analyzed", "State"];
    section("tables", "Tables", tables.len(), list(headings, tables.iter().enumerate().map(line)))
}

fn article(table: &TableDescription, stale: &[Finding], id: &str, budget: Budget) -> Markup {
    let links = [
        ("columns", "Columns", !table.columns.is_empty()),
        ("indexes", "Indexes", !table.indexes.is_empty()),
        ("partitions", "Partitions", !table.partitions.is_empty()),
        ("run", "Last run", table.last_run.is_some()),
    ];
    let first_item = table.columns.first().or(table.indexes.first());
    let warnings = table.last_run.iter().flat_map(|run| &run.warnings).take(budget.values);
    html! {
        article id=(id) {
            header {
                h1 { (name(table)) }
                nav {
                    @for (anchor, title, is_there) in links {
                        @if is_there { a href={ "#" (id) "-" (anchor) } { (title) } }
                    }
                }
            }
            p.dim {
                "Analyzed: " (moment(table.analyzed_at)) "."
                @if let Some(item) = first_item {
                    " Statistics version " (item.stats_version) ", " (item.provenance()) "."
                }
            }
            (totals(table))
            (staleness_warning(table, stale))
            @for warning in warnings { p.warning { (text(warning)) } }
            (items::draw(&format!("{id}-columns"), "Columns", &table.columns, table, budget))
            (items::draw(&format!("{id}-indexes"), "Indexes", &table.indexes, table, budget))
            (partitions::draw(&format!("{id}-partitions"), &table.partitions, stale, budget))
            @if let Some(report) = &table.last_run { (run::draw(&format!("{id}-run"), report, budget)) }
        }
    }
}

fn totals(table: &TableDescription) -> Markup {
    let with_share = |rows| count_with_remark(rows, &percent(share(rows, table.rows)));
    let totals = [
        Some(("Rows", text(count(table.rows)))),
        (table.sampled_rows > 0).then(|| ("Sampled", with_share(table.sampled_rows))),
        Some(("Modified since", with_share(table.modified_rows))),
        Some(("Columns", text(count(table.columns.len() as u64)))),
        Some(("Indexes", text(count(table.indexes.len() as u64)))),
        (!table.partitions.is_empty()).then(|| ("Partitions", text(count(table.partitions.len() as u64)))),
    ];
    facts("tiles", totals.into_iter().flatten())
}

fn staleness_warning(table: &TableDescription, stale: &[Finding]) -> Markup {
    let about_all = stale.iter().find(|finding| finding.partition.is_none() || table.partition.is_some());
    html! {
        @if let Some(finding) = about_all {
            p.warning { "These statistics are stale: " (text(finding.reason.to_string())) "." }
        } @else if !stale.is_empty() {
            p.warning {
                "The table has " (counted(stale.len() as u64, "stale partition")) ". "
                code { "tistat refresh" } " brings it up to date."
            }
        }
    }
}
