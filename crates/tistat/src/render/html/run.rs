//! The section on how the last analyze went.

use maud::{Markup, html};

use super::Budget;
use super::markup::{bar, facts, omitted, section, table, text};
use crate::Report;
use crate::render::text::{bytes, count};

pub(super) fn draw(id: &str, report: &Report, budget: Budget) -> Markup {
    let seconds = &report.seconds;
    let figures = [
        Some(("Time", format!("{:.2} s", seconds.total))),
        Some(("Rows scanned", count(report.scanned_rows))),
        (report.scanned_partitions > 0).then(|| ("Partitions scanned", count(report.scanned_partitions))),
        Some(("Regions", count(report.regions))),
        Some(("Requests", count(report.requests))),
        Some(("Retries", count(report.retries))),
        (report.timeouts > 0).then(|| ("Timeouts", count(report.timeouts))),
        (report.rejected_replies > 0).then(|| ("Replies rejected", count(report.rejected_replies))),
        (report.ignored_replies > 0).then(|| ("Replies not needed", count(report.ignored_replies))),
        Some(("Sent", bytes(report.bytes_sent))),
        Some(("Received", bytes(report.bytes_received))),
        Some(("Rows received", count(report.sampled_rows_received))),
        (report.global_memory > 0).then(|| ("Global step's memory", bytes(report.global_memory))),
    ];

    let stages = [
        ("Open the source", seconds.open),
        ("Scan the regions", seconds.scan),
        ("Merge the replies", seconds.merge),
        ("Build statistics", seconds.build),
        ("Global statistics", seconds.global),
        ("Store", seconds.store),
    ];
    let longest = stages.iter().map(|(_, seconds)| *seconds).fold(f64::MIN_POSITIVE, f64::max);
    let line = |(stage, seconds): (&str, f64)| {
        [text(stage), text(format!("{seconds:.3}")), bar("h", seconds / longest)]
    };
    let lines = stages.into_iter().filter(|(_, seconds)| *seconds > 0.0).map(line);
    let faults: Vec<String> =
        report.faults.iter().map(|(name, times)| format!("{name} {}", count(*times))).collect();
    let content = html! {
        (facts("tiles", figures.into_iter().flatten().map(|(name, figure)| (name, text(figure)))))
        div.card.stages {
            (table(["Stage", ">Seconds", ""], lines))
            p.dim { "Stages overlap and add up over threads, so together they may exceed the time." }
        }
        @if !faults.is_empty() { p.note { "Injected faults: " (text(faults.join(", "))) } }
        @for note in report.notes.iter().take(budget.values) { p.note { (text(note)) } }
        (omitted(report.notes.len(), budget.values, "notes"))
    };
    section(id, "Last run", 0, content)
}
