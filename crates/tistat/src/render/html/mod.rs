//! Statistics as one HTML page that needs no network.
//!
//! The page is whole without its script, which only filters and sorts. Users' text reaches it through
//! [`markup`] alone, and its content security policy would refuse any other script and every request.

mod distribution;
mod items;
mod markup;
mod partitions;
mod run;

use crate::TableDescription;
use crate::maintenance::Finding;
use crate::render::text::{count, counted, moment, percent};
use markup::{Page, escaped, put, share};

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");
/// The policy admits the script by this: `openssl dgst -sha256 -binary page.js | base64`.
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
    /// More than TiDB's 8,192 partitions, at about 150 bytes each.
    const LINES: usize = 10_000;
    /// At about 8 KB each.
    const CARDS: usize = 500;
    /// The default TopN list of 100 is whole for up to 40 columns.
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
    let mut page = Page::default();
    let title = match tables {
        [(only, _)] => name(only),
        _ => counted(tables.len() as u64, "table"),
    };
    put!(
        page,
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>\n\
         <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'; \
         script-src 'sha256-{SCRIPT_HASH}'; base-uri 'none'; form-action 'none'\">\n\
         <meta name=viewport content=\"width=device-width,initial-scale=1\">\n\
         <title>{title} · tistat</title>\n<style>{STYLE}</style></head><body><main>\n"
    );
    if tables.len() != 1 {
        put!(page, "<h1>{title}</h1>");
        contents(&mut page, tables);
    }
    let budget = Budget::of(tables);
    for (number, (table, stale)) in tables.iter().enumerate() {
        article(&mut page, table, stale, &format!("t{number}"), budget);
    }
    let version = env!("CARGO_PKG_VERSION");
    put!(page, "<footer>Made by tistat {version}</footer></main>\n<script>{SCRIPT}</script></body></html>\n");
    page.into()
}

fn name(table: &TableDescription) -> String {
    match &table.partition {
        Some(partition) => format!("{}, partition {}", escaped(&table.table), escaped(partition)),
        None => escaped(&table.table),
    }
}

fn contents(page: &mut Page, tables: &[(TableDescription, Vec<Finding>)]) {
    let line = |(number, (table, stale)): (usize, &(TableDescription, Vec<Finding>))| {
        [
            format!("<a href=#t{number}>{}</a>", name(table)),
            count(table.rows),
            count(table.modified_rows),
            count(table.columns.len() as u64),
            count(table.partitions.len() as u64),
            moment(table.analyzed_at),
            if stale.is_empty() { String::new() } else { "<mark>stale</mark>".into() },
        ]
    };
    page.section("tables", "Tables", tables.len());
    let headings = ["Table", ">Rows", ">Modified", ">Columns", ">Partitions", "Analyzed", "State"];
    page.list(headings, tables.iter().enumerate().map(line));
    put!(page, "</section>\n");
}

fn article(page: &mut Page, table: &TableDescription, stale: &[Finding], id: &str, budget: Budget) {
    put!(page, "<article id={id}><header><h1>{}</h1><nav>", name(table));
    for (section, title, is_there) in [
        ("columns", "Columns", !table.columns.is_empty()),
        ("indexes", "Indexes", !table.indexes.is_empty()),
        ("partitions", "Partitions", !table.partitions.is_empty()),
        ("run", "Last run", table.last_run.is_some()),
    ] {
        if is_there {
            put!(page, "<a href=#{id}-{section}>{title}</a>");
        }
    }
    put!(page, "</nav></header><p class=dim>Analyzed: {}.", moment(table.analyzed_at));
    if let Some(first) = table.columns.iter().chain(&table.indexes).next() {
        put!(page, " Statistics version {}, {}.", first.stats_version, first.provenance());
    }
    put!(page, "</p>");
    let part = |rows| format!("{} <small>{}</small>", count(rows), percent(share(rows, table.rows)));
    let facts = [
        Some(("Rows", count(table.rows))),
        (table.sampled_rows > 0).then(|| ("Sampled", part(table.sampled_rows))),
        Some(("Modified since", part(table.modified_rows))),
        Some(("Columns", count(table.columns.len() as u64))),
        Some(("Indexes", count(table.indexes.len() as u64))),
        (!table.partitions.is_empty()).then(|| ("Partitions", count(table.partitions.len() as u64))),
    ];
    page.facts("tiles", facts.into_iter().flatten());
    let is_about_all = |finding: &&Finding| finding.partition.is_none() || table.partition.is_some();
    if let Some(finding) = stale.iter().find(is_about_all) {
        put!(page, "<p class=warning>These statistics are stale: {}.</p>", finding.reason);
    } else if !stale.is_empty() {
        let partitions = counted(stale.len() as u64, "stale partition");
        put!(
            page,
            "<p class=warning>The table has {partitions}. <code>tistat refresh</code> brings it up to date.</p>"
        );
    }
    for warning in table.last_run.iter().flat_map(|run| &run.warnings).take(budget.values) {
        put!(page, "<p class=warning>{}</p>", escaped(warning));
    }
    items::section(page, &format!("{id}-columns"), "Columns", &table.columns, table, budget);
    items::section(page, &format!("{id}-indexes"), "Indexes", &table.indexes, table, budget);
    partitions::section(page, &format!("{id}-partitions"), &table.partitions, stale, budget);
    if let Some(report) = &table.last_run {
        run::section(page, &format!("{id}-run"), report, budget);
    }
    put!(page, "</article>\n");
}
