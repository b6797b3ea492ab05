//! Estimates beside the true counts of a workload.

use datum::{Expr, TableSchema};
use estimator::{Estimate, Estimator, Evaluation, Method};
use sql_front::SqlError;

use crate::Error;

/// The class of a line that names none.
const DEFAULT_CLASS: &str = "all";

/// Estimates each predicate of a workload, and records the estimate beside the true count.
///
/// A line holds a class, the true rows and a predicate, with tabs between. The class may be left
/// out. A header, blank lines and lines that start with `#` or `-- ` are skipped.
///
/// ```
/// use tistat::estimator::Method;
/// use tistat::sources::{SimulationSpec, simulate};
///
/// let spec = SimulationSpec::default().with_rows(5_000).with_data("id=sequence")?;
/// let store = tistat::Store::in_memory()?;
/// tistat::Analysis::of(simulate(&spec)?).run(&store)?;
///
/// let workload = "class\trows\tpredicate\nrange\t200\tid BETWEEN 101 AND 300\n";
/// let evaluation = tistat::evaluate(&tistat::estimator(&store, "simulated")?, workload, Method::Auto)?;
/// assert_eq!(evaluation.classes()[0].max, 1.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn evaluate(estimator: &Estimator, workload: &str, method: Method) -> Result<Evaluation, Error> {
    run(cases(workload, estimator.schema())?, |predicate| Ok(estimator.estimate(predicate, method)?))
}

pub(crate) fn run(
    cases: Vec<Case>,
    mut estimate: impl FnMut(&Expr) -> Result<Estimate, Error>,
) -> Result<Evaluation, Error> {
    let mut evaluation = Evaluation::default();
    for Case { line, predicate } in cases {
        let estimate = estimate(&predicate).map_err(|error| on_line(line.number, error))?;
        evaluation.record(line.class, line.text, estimate.count(), line.rows);
    }
    Ok(evaluation)
}

/// One line of a workload.
pub(crate) struct Line<'a> {
    pub(crate) number: usize,
    pub(crate) class: &'a str,
    pub(crate) rows: u64,
    pub(crate) text: &'a str,
}

/// A line with its predicate.
pub(crate) struct Case<'a> {
    line: Line<'a>,
    pub(crate) predicate: Expr,
}

pub(crate) fn cases<'a>(workload: &'a str, schema: &TableSchema) -> Result<Vec<Case<'a>>, Error> {
    let case = |line: Line<'a>| {
        let predicate = crate::parse_predicate(&unquoted(line.text), schema)
            .map_err(|error| on_line(line.number, error))?;
        Ok(Case { line, predicate })
    };
    lines(workload, "predicate")?.into_iter().map(case).collect()
}

/// The lines of a workload whose header calls the column with the SQL text `heading`.
pub(crate) fn lines<'a>(workload: &'a str, heading: &str) -> Result<Vec<Line<'a>>, Error> {
    let noun = if heading == "sql" { "query" } else { heading };
    let mut lines = content_lines(workload).peekable();
    let names = |text: &str| text.split('\t').map(|name| unquoted(name).to_lowercase()).collect::<Vec<_>>();
    let header = lines.next_if(|(_, text)| names(text).iter().any(|name| name == heading));
    let header = header.map(|(_, text)| names(text)).unwrap_or_default();
    let position = |wanted: &str| header.iter().position(|name| name == wanted);
    let named = position("rows").zip(position(heading));
    let line = |(number, text): (usize, &'a str)| {
        let cells: Vec<_> = text.splitn(header.len().max(3), '\t').map(str::trim).collect();
        let (class, rows, text) = match (named, &cells[..]) {
            (Some((rows, text)), _) if rows.max(text) < cells.len() => {
                let class = position("class").and_then(|class| cells.get(class));
                (*class.unwrap_or(&DEFAULT_CLASS), cells[rows], cells[text])
            }
            (None, &[class, rows, text]) => (class, rows, text),
            (_, &[rows, text]) => (DEFAULT_CLASS, rows, text),
            _ => {
                return Err(at(
                    number,
                    format!("expected a class, the true rows and a {noun}, with tabs between"),
                ));
            }
        };
        let (class, rows) = (class.trim_matches('"'), rows.trim_matches('"').trim_end_matches(".0"));
        let rows = rows.parse().map_err(|_| at(number, format!("`{rows}` is not a number of rows")))?;
        Ok(Line { number, class, rows, text })
    };
    let lines = lines.map(line).collect::<Result<Vec<_>, _>>()?;
    if lines.is_empty() {
        return Err(at(workload.lines().count().max(1), format!("the workload ends without a {noun}")));
    }
    Ok(lines)
}

/// Removes the quotes that a spreadsheet puts around a cell with commas or quotes. With them, a predicate
/// would be read as a string constant.
pub(crate) fn unquoted(cell: &str) -> String {
    let cell = cell.trim();
    let inner = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    match inner.filter(|inner| !inner.replace("\"\"", "").contains('"')) {
        Some(inner) => inner.replace("\"\"", "\""),
        None => cell.into(),
    }
}

/// The lines that are neither blank nor a comment, with their numbers.
pub(crate) fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_comment = |line: &str| line == "--" || line.starts_with('#') || line.starts_with("-- ");
    (1..).zip(text.lines().map(str::trim)).filter(move |(_, line)| !line.is_empty() && !is_comment(line))
}

/// Adds to a predicate's error the line that the predicate was read from.
pub(crate) fn on_line(line: usize, error: Error) -> Error {
    in_text("predicate", line, error)
}

/// Like [`on_line`], for a query.
#[cfg(feature = "cli")]
pub(crate) fn on_query_line(line: usize, error: Error) -> Error {
    in_text("query", line, error)
}

fn in_text(noun: &str, line: usize, error: Error) -> Error {
    match error {
        Error::Sql(SqlError::Invalid { place, reason }) => {
            at(line, format!("character {} of the {noun}: {reason}", place.character))
        }
        error => at(line, error),
    }
}

fn at(line: usize, cause: impl ToString) -> Error {
    Error::Source(sources::SourceError::Data { place: format!("line {line}"), cause: cause.to_string() })
}
