//! The pieces that a page is made of.
//!
//! Tables and lists of facts can have thousands of entries, so they leave out the end tags that HTML makes
//! optional. Maud writes only the start tag for an element such as `td;`.

use maud::{Markup, PreEscaped, html};

use crate::render::text::{count, printable, shortened};

/// Longer values are cut to this many characters.
const VALUE_WIDTH: usize = 60;
/// A list of up to this many lines is taken in at a glance, and needs no filter.
const FEW: usize = 8;

/// A section with a title, and with a filter box if it has many `lines`.
pub(super) fn section(id: &str, title: &str, lines: usize, content: Markup) -> Markup {
    html! {
        "\n"
        section id=(id) {
            header {
                h2 { (title) }
                @if lines > FEW {
                    input type="search" placeholder="Filter" aria-label={ "Filter " (title) } hidden;
                }
            }
            (content)
        }
    }
}

/// A list of figures, each under its name.
pub(super) fn facts<'a>(class: &str, facts: impl IntoIterator<Item = (&'a str, Markup)>) -> Markup {
    html! {
        dl class=(class) {
            @for (name, value) in facts {
                div { dt; (name) dd; (value) }
            }
        }
    }
}

/// A table that the script sorts, filters and pages.
pub(super) fn list<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = [Markup; N]>) -> Markup {
    html! { div.list { (table(headings, rows)) } }
}

/// A plain table. A heading that starts with `>` marks a column of numbers, which is aligned to the right.
pub(super) fn table<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = [Markup; N]>) -> Markup {
    /// The most frequent tag of a page, in its shortest spelling.
    const NUMBER_CELL: PreEscaped<&str> = PreEscaped("<td class=n>");
    html! {
        table {
            thead; tr;
            @for heading in headings {
                @if let Some(heading) = heading.strip_prefix('>') { th class="n"; (heading) } @else { th; (heading) }
            }
            tbody;
            @for row in rows {
                "\n" tr;
                @for (cell, heading) in row.iter().zip(headings) {
                    @if heading.starts_with('>') { (NUMBER_CELL) } @else { td; }
                    (cell)
                }
            }
        }
    }
}

/// Says how many of `what` the page leaves out, if it leaves out any.
pub(super) fn omitted(all: usize, shown: usize, what: &str) -> Markup {
    html! {
        @if all > shown {
            p.dim {
                (count((all - shown) as u64)) " of " (count(all as u64)) " " (what) " are left out; "
                code { "tistat show" } " has them."
            }
        }
    }
}

/// Any text as markup. Beyond what maud escapes, this escapes control characters and apostrophes.
pub(super) fn text(text: impl AsRef<str>) -> Markup {
    let escaped = html! { (printable(text.as_ref())) };
    PreEscaped(escaped.into_string().replace('\'', "&#39;"))
}

/// A value from a table, shortened. `bdi` stops right-to-left text from reordering its neighbours.
pub(super) fn value(value: &str) -> Markup {
    html! {
        @if value.is_empty() { i { "empty" } } @else { bdi { (text(shortened(value, VALUE_WIDTH))) } }
    }
}

/// A count, followed by a remark in small print.
pub(super) fn count_with_remark(number: u64, remark: &str) -> Markup {
    html! { (count(number)) " " small { (remark) } }
}

/// A horizontal bar that fills `share` of its cell.
pub(super) fn bar(class: &str, share: f64) -> Markup {
    html! {
        @if share > 0.0 {
            b class=(class) style=(format!("width:{:.1}%", 100.0 * share.min(1.0))) {}
        }
    }
}

/// `part` over `whole`, where a whole of 0 counts as 1.
pub(super) fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// One upright bar of a chart.
pub(super) struct Stack {
    /// The class and height of each piece, from the bottom.
    pub(super) pieces: Vec<(&'static str, f64)>,
    pub(super) tooltip: String,
}

impl Stack {
    fn height(&self) -> f64 {
        self.pieces.iter().map(|(_, height)| height).sum()
    }

    /// Draws this as bar number `x` of a chart whose tallest bar has the height `tallest`.
    fn draw(&self, x: usize, tallest: f64) -> Markup {
        /// The least height of a bar, in hundredths of the chart's, so that small bars stay visible.
        const LOWEST: f64 = 1.2;
        let scale = (100.0 / tallest).max(LOWEST / self.height());
        let mut bottom = 100.0;
        let outlines = self.pieces.iter().filter(|(_, height)| *height > 0.0).map(|&(class, height)| {
            let outline = format!("M{x}.06 {bottom:.1}v-{:.1}h.88V{bottom:.1}", height * scale);
            bottom -= height * scale;
            (class, outline)
        });
        html! {
            g {
                title { (text(&self.tooltip)) }
                @for (class, outline) in outlines { path class=(class) d=(outline) {} }
            }
        }
    }
}

/// A bar chart over evenly spread `labels`. `caption` is given the height of the tallest bar.
pub(super) fn chart(stacks: &[Stack], labels: &[String], caption: impl Fn(u64) -> String) -> Markup {
    let tallest = stacks.iter().map(Stack::height).fold(f64::MIN_POSITIVE, f64::max);
    html! {
        figure {
            figcaption { (caption(tallest.round() as u64)) }
            svg viewBox={ "0 0 " (stacks.len()) " 100" } preserveAspectRatio="none" role="img" aria-label="Bar chart" {
                @for (x, stack) in stacks.iter().enumerate() {
                    @if stack.height() > 0.0 { (stack.draw(x, tallest)) }
                }
            }
            div.axis {
                @for label in labels { span { (text(label)) } }
            }
        }
    }
}
