//! The pieces that a page is made of. Arguments are markup, unless a function says that it escapes them.

use crate::render::text::{count, printable, shortened};

/// Longer values are cut.
const VALUE_WIDTH: usize = 60;
/// A list of up to this many lines is taken in at a glance, and needs no filter.
const FEW: usize = 8;

/// Markup so far.
#[derive(Default)]
pub(super) struct Page(pub(super) String);

/// Appends formatted markup to a [`Page`].
macro_rules! put {
    ($page:expr, $($arguments:tt)*) => {
        $page.0.push_str(&format!($($arguments)*))
    };
}
pub(super) use put;

impl From<Page> for String {
    fn from(page: Page) -> Self {
        page.0
    }
}

impl Page {
    /// Opens a section, with a filter for its `lines` if they are many.
    pub(super) fn section(&mut self, id: &str, title: &str, lines: usize) {
        put!(self, "\n<section id={id}><header><h2>{title}</h2>");
        if lines > FEW {
            put!(self, "<input type=search placeholder=Filter aria-label=\"Filter {title}\" hidden>");
        }
        put!(self, "</header>");
    }

    /// Named figures.
    pub(super) fn facts<'a>(&mut self, class: &str, facts: impl IntoIterator<Item = (&'a str, String)>) {
        put!(self, "<dl class={class}>");
        for (name, value) in facts {
            put!(self, "<div><dt>{name}<dd>{value}</div>");
        }
        put!(self, "</dl>");
    }

    /// A table that the script sorts, filters and pages.
    pub(super) fn list<const N: usize>(
        &mut self,
        headings: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) {
        put!(self, "<div class=list>");
        self.table(headings, rows);
        put!(self, "</div>");
    }

    /// Headings that start with `>` are those of numbers.
    pub(super) fn table<const N: usize>(
        &mut self,
        headings: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) {
        let class = |heading: &str| if heading.starts_with('>') { " class=n" } else { "" };
        put!(self, "<table><thead><tr>");
        for heading in headings {
            put!(self, "<th{}>{}", class(heading), heading.trim_start_matches('>'));
        }
        put!(self, "<tbody>");
        for row in rows {
            put!(self, "\n<tr>");
            for (cell, heading) in row.iter().zip(headings) {
                put!(self, "<td{}>{cell}", class(heading));
            }
        }
        put!(self, "</table>");
    }

    /// Says that there are more than `shown` of `what`, if so.
    pub(super) fn omitted(&mut self, all: usize, shown: usize, what: &str) {
        if all > shown {
            let (more, all) = (count((all - shown) as u64), count(all as u64));
            put!(
                self,
                "<p class=dim>{more} of {all} {what} are left out; <code>tistat show</code> has them.</p>"
            );
        }
    }
}

/// Escapes users' text, for an element or a quoted attribute.
pub(super) fn escaped(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.into_iter().fold(printable(text), |text, (special, entity)| text.replace(special, entity))
}

/// Escapes and cuts one of users' values, and keeps its spaces and its direction to itself.
pub(super) fn value(text: &str) -> String {
    match text {
        "" => "<i>empty</i>".into(),
        _ => format!("<bdi>{}</bdi>", escaped(&shortened(text, VALUE_WIDTH))),
    }
}

/// A horizontal bar of `share` of its cell.
pub(super) fn bar(class: &str, share: f64) -> String {
    match share > 0.0 {
        true => format!("<b class={class} style=width:{:.1}%></b>", 100.0 * share.min(1.0)),
        false => String::new(),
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
}

/// A bar chart over evenly spread `labels`. `peak` words the height of its tallest bar.
pub(super) fn chart(page: &mut Page, stacks: &[Stack], labels: &[String], peak: impl Fn(u64) -> String) {
    /// In hundredths of the chart's height. Nothing above 0 is invisible.
    const LOWEST: f64 = 1.2;
    let tallest = stacks.iter().map(Stack::height).fold(f64::MIN_POSITIVE, f64::max);
    let (peak, width) = (peak(tallest.round() as u64), stacks.len());
    put!(page, "<figure><figcaption>{peak}</figcaption>");
    put!(
        page,
        "<svg viewBox=\"0 0 {width} 100\" preserveAspectRatio=none role=img aria-label=\"Bar chart\">"
    );
    for (x, stack) in stacks.iter().enumerate().filter(|(_, stack)| stack.height() > 0.0) {
        let scale = (100.0 / tallest).max(LOWEST / stack.height());
        let mut bottom = 100.0;
        put!(page, "<g><title>{}</title>", stack.tooltip);
        for (class, height) in stack.pieces.iter().filter(|(_, height)| *height > 0.0) {
            put!(
                page,
                "<path class={class} d=\"M{x}.06 {bottom:.1}v-{:.1}h.88V{bottom:.1}\"/>",
                height * scale
            );
            bottom -= height * scale;
        }
        put!(page, "</g>");
    }
    put!(page, "</svg><div class=axis>");
    labels.iter().for_each(|label| put!(page, "<span>{label}</span>"));
    put!(page, "</div></figure>");
}
