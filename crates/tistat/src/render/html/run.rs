//! The section on how the last analyze went.

use super::Budget;
use super::markup::{Page, bar, escaped, put};
use crate::Report;
use crate::render::text::{bytes, count};

pub(super) fn section(page: &mut Page, id: &str, report: &Report, budget: Budget) {
    let seconds = &report.seconds;
    page.section(id, "Last run", 0);
    let facts = [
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
    page.facts("tiles", facts.into_iter().flatten());

    let stages = [
        ("Open the source", seconds.open),
        ("Scan the regions", seconds.scan),
        ("Merge the replies", seconds.merge),
        ("Build statistics", seconds.build),
        ("Global statistics", seconds.global),
        ("Store", seconds.store),
    ];
    let longest = stages.iter().map(|(_, seconds)| *seconds).fold(f64::MIN_POSITIVE, f64::max);
    let line =
        |(stage, seconds): (&str, f64)| [stage.into(), format!("{seconds:.3}"), bar("h", seconds / longest)];
    put!(page, "<div class=\"card stages\">");
    page.table(["Stage", ">Seconds", ""], stages.into_iter().filter(|(_, seconds)| *seconds > 0.0).map(line));
    put!(
        page,
        "<p class=dim>Stages overlap and add up over threads, so together they may exceed the time.</p></div>"
    );
    if !report.faults.is_empty() {
        let faults: Vec<String> =
            report.faults.iter().map(|(name, times)| format!("{name} {}", count(*times))).collect();
        put!(page, "<p class=note>Injected faults: {}</p>", escaped(&faults.join(", ")));
    }
    for note in report.notes.iter().take(budget.values) {
        put!(page, "<p class=note>{}</p>", escaped(note));
    }
    page.omitted(report.notes.len(), budget.values, "notes");
    put!(page, "</section>");
}
