//! Results to standard output; progress, notes and warnings to standard error.

use std::io::Write;
use std::time::Duration;

use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use serde::Serialize;

use super::option_names::as_flags;
use super::text::{count, counted, printable};
use crate::{Error, Execution, Report};

/// Work that ends sooner than this shows no progress bar.
const QUIET_START: Duration = Duration::from_millis(400);

pub(super) struct Output {
    json: bool,
}

impl Output {
    pub(super) fn new(json: bool) -> Self {
        Self { json }
    }

    /// Prints `value` as JSON if that was asked for, and otherwise what `render` makes.
    pub(super) fn result(
        &self,
        value: &impl Serialize,
        render: impl FnOnce() -> String,
    ) -> Result<(), Error> {
        let text = match self.json {
            true => serde_json::to_string_pretty(value)
                .map(|json| inert_json(&json))
                .map_err(std::io::Error::from),
            false => Ok(render()),
        };
        let write = |text: String| writeln!(std::io::stdout().lock(), "{}", text.trim_end());
        text.and_then(write).map_err(Error::io("cannot write to standard output"))
    }
}

/// The same JSON, with `\u` escapes for the characters that JSON allows raw but a terminal acts on.
pub(super) fn inert_json(json: &str) -> String {
    let mut inert = String::with_capacity(json.len());
    for c in json.chars() {
        match c {
            '\u{7f}'.. if crate::render::text::needs_escaping(c) => {
                inert += &format!("\\u{:04x}", u32::from(c))
            }
            _ => inert.push(c),
        }
    }
    inert
}

/// Prints one line to standard error. Its kind has a colour on a terminal, unless `NO_COLOR` is set.
pub(super) fn message(kind: &str, text: &str) {
    let style = match kind {
        "error" => AnsiColor::Red.on_default().bold(),
        "warning" => AnsiColor::Yellow.on_default().bold(),
        _ => Style::new().dimmed(),
    };
    let line = format!("{style}{kind}:{style:#} {}\n", printable(&as_flags(text)));
    // There is nowhere left to report a failure to.
    let _ = anstream::stderr().write_all(line.as_bytes());
}

/// Prints a report's notes and warnings.
pub(super) fn remarks(report: &Report) {
    report.notes.iter().for_each(|note| message("note", note));
    report.warnings.iter().for_each(|warning| message("warning", warning));
}

/// The line that ends an analyze.
pub(super) fn summary(report: &Report) -> String {
    let partitions = match report.scanned_partitions {
        0 => String::new(),
        scanned => format!(" of {}", counted(scanned, "partition")),
    };
    let basis = match report.sampled_rows {
        0 if report.global == Some(crate::GlobalMethod::Merge) => ", merged from its partitions".into(),
        0 => String::new(),
        sampled => format!(", {} sampled", count(sampled)),
    };
    let regions = counted(report.regions, "region");
    format!(
        "{}: scanned {} in {regions}{partitions} in {:.2} s; the table has {}{basis}",
        printable(&report.table),
        counted(report.scanned_rows, "row"),
        report.seconds.total,
        counted(report.rows, "row")
    )
}

/// Runs `work` with an execution that moves a progress bar. The bar shows only on a terminal.
pub(super) fn with_progress<T>(execution: Execution, work: impl FnOnce(Execution) -> T) -> T {
    // Traced lines would tear the bar.
    let is_traced = tracing::event_enabled!(tracing::Level::INFO);
    let target = if is_traced { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr_with_hz(8) };
    let bar = ProgressBar::with_draw_target(None, target);
    if let Ok(style) = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} rows, {eta} left") {
        bar.set_style(style);
    }
    let moved = bar.clone();
    let result = work(execution.on_progress(move |progress| {
        if !moved.is_hidden() && moved.elapsed() > QUIET_START {
            moved.update(|state| {
                state.set_len(progress.expected_rows.max(progress.rows));
                state.set_pos(progress.rows);
            });
        }
    }));
    bar.finish_and_clear();
    result
}
