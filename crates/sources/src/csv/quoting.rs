//! Chooses the quote and the escape character from the whole file, if those of its first rows do not fit it.

use super::dialect::Dialect;
use super::index::{Body, Index};
use super::input::Fault;
use super::options::Settings;
use super::punctuation::{Expectation, Punctuation};

/// A pass over the file under one dialect.
struct Trial {
    dialect: Dialect,
    /// The row with a quote that is never closed, at which the pass stopped.
    unclosed_at: Option<u64>,
    rows: u64,
    found: Punctuation,
}

impl Trial {
    fn run(
        body: &Body<'_>,
        expected: &Expectation,
        quote: Option<u8>,
        escape: Option<u8>,
    ) -> Result<Self, Fault> {
        let dialect = Dialect::new(body.dialect.delimiter, quote, escape);
        let expected = Expectation { is_thorough: true, ..expected.clone() };
        let (index, unclosed_at) =
            match Index::build(&Body { dialect, expected: Some(&expected), ..body.clone() }) {
                Ok(index) => (index, None),
                Err(Fault::At { offset, .. }) => (Index::default(), Some(offset)),
                Err(fault) => return Err(fault),
            };
        Ok(Self { dialect, unclosed_at, rows: index.rows, found: index.punctuation })
    }

    fn is_unfinished(&self) -> bool {
        self.unclosed_at.is_some()
    }

    /// How badly the dialect fits. Lower is better.
    fn cost(&self) -> (bool, u64) {
        (self.is_unfinished(), self.found.troubles())
    }

    fn is_regular(&self) -> bool {
        self.cost() == (false, 0)
    }
}

/// The dialect that fits all of `body` best. `first_pass` is what the body's own dialect found, unless it
/// failed. `head_suggests_escapes` is how the backslashes of the first rows looked.
pub(super) fn settle(
    body: &Body<'_>,
    first_pass: Option<&Index>,
    head_suggests_escapes: bool,
    options: &Settings,
) -> Result<Dialect, Fault> {
    let is_open = options.quote.is_none() || options.escape.is_none();
    let Some(expected) = body.expected.filter(|_| is_open) else { return Ok(body.dialect) };
    let suggests_escapes =
        |found: &Punctuation| found.marks.suggest_escapes(options.dumpling, found.has_doubled_quote);
    let found = match first_pass {
        Some(Index { punctuation: found, rows, .. }) => {
            let is_quote_settled = body.dialect.quote.is_some()
                || options.quote.is_some()
                || (body.dialect.delimiter == b'\t' && 2 * found.marks.enclosed_fields <= *rows);
            let is_escape_settled =
                options.escape.is_some() || suggests_escapes(found) == head_suggests_escapes;
            if found.troubles() == 0 && is_quote_settled && is_escape_settled {
                return Ok(body.dialect);
            }
            *found
        }
        None => Trial::run(body, expected, None, None)?.found,
    };

    let escapes = match options.escape {
        Some(given) => vec![given],
        None if suggests_escapes(&found) => vec![Some(b'\\'), None],
        None if found.marks.has_backslash => vec![None, Some(b'\\')],
        None => vec![None],
    };
    let best_with = |quote| {
        let mut best = Trial::run(body, expected, quote, escapes[0])?;
        if let Some(&escape) = escapes.get(1).filter(|_| !best.is_regular()) {
            best = std::cmp::min_by_key(best, Trial::run(body, expected, quote, escape)?, Trial::cost);
        }
        Ok::<_, Fault>(best)
    };
    let usual = best_with(options.quote.unwrap_or(Some(b'"')))?;
    if usual.is_regular() || options.quote.is_some() {
        return Ok(usual.dialect);
    }
    if found.marks.has_opening_apostrophe {
        let apostrophes = best_with(Some(b'\''))?;
        if apostrophes.is_regular() && usual.found.misfits > 0 && !has_stray_quotes(&usual) {
            return Ok(apostrophes.dialect);
        }
    }
    let unquoted = best_with(None)?;
    let wins = unquoted.is_regular() && may_ignore_quotes(body, expected, &usual, &unquoted)?;
    Ok(if wins { unquoted.dialect } else { usual.dialect })
}

/// Whether the quotes themselves are at fault, rather than the number of fields.
fn has_stray_quotes(quoted: &Trial) -> bool {
    quoted.is_unfinished() || quoted.found.swallowing > 0 || quoted.found.has_malformed_field
}

/// Whether it is likelier that the writer knew nothing of quoting than that the file is damaged.
fn may_ignore_quotes(
    body: &Body<'_>,
    expected: &Expectation,
    quoted: &Trial,
    unquoted: &Trial,
) -> Result<bool, Fault> {
    let troubles = quoted.found.troubles().max(1);
    if unquoted.found.marks.enclosed_fields > troubles.max(unquoted.rows / 2) {
        return Ok(false);
    } else if body.dialect.delimiter == b'\t' {
        return Ok(true);
    }
    // Files with other separators are usually quoted, so some regular rows must show that this one is not.
    let last_byte = body.input.read(body.range.end.saturating_sub(1), 1)?;
    let is_cut_off = quoted.is_unfinished() && !matches!(last_byte[..], [b'\r' | b'\n']);
    let is_well_formed = quoted.found.troubles() == quoted.found.swallowing && !quoted.is_unfinished();
    let could_be_prose = is_well_formed && body.dialect.delimiter == b',' && !expected.typed.contains(&true);
    // A writer that doubles the quotes inside fields knows about quoting.
    let is_escaped = is_well_formed && quoted.found.has_doubled_quote;
    Ok(unquoted.rows > troubles
        && !is_cut_off
        && !could_be_prose
        && !is_escaped
        && !has_sound_line_breaks(body, expected, quoted)?)
}

/// Whether the rows above an unclosed quote are regular and have quoted line breaks, which would split them if
/// quotes meant nothing.
fn has_sound_line_breaks(body: &Body<'_>, expected: &Expectation, quoted: &Trial) -> Result<bool, Fault> {
    let Some(end) = quoted.unclosed_at else { return Ok(false) };
    let above = Body { range: body.range.start..end, ..body.clone() };
    let with_quotes = Trial::run(&above, expected, quoted.dialect.quote, quoted.dialect.escape)?;
    Ok(with_quotes.is_regular()
        && with_quotes.rows < Trial::run(&above, expected, None, quoted.dialect.escape)?.rows)
}
