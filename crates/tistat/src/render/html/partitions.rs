//! The section of partitions: how uneven they are, and how stale.

use std::collections::HashMap;

use maud::{Markup, html};

use super::Budget;
use super::markup::{Stack, bar, chart, facts, list, omitted, section, share, text, value};
use crate::PartitionDescription;
use crate::maintenance::Finding;
use crate::render::text::{count, counted, moment, percent, shortened};

const BARS: usize = 120;

/// Why partitions are stale, by name.
type Reasons<'a> = HashMap<&'a str, &'a Finding>;

pub(super) fn draw(
    id: &str,
    partitions: &[PartitionDescription],
    stale: &[Finding],
    budget: Budget,
) -> Markup {
    if partitions.is_empty() {
        return Markup::default();
    }
    let mut sizes: Vec<u64> = partitions.iter().filter(|one| one.analyzed).map(|one| one.rows).collect();
    sizes.sort_unstable();
    let [smallest, median, largest] =
        [sizes.first(), sizes.get(sizes.len() / 2), sizes.last()].map(|rows| rows.copied().unwrap_or(0));
    let mean = sizes.iter().map(|&rows| rows as f64).sum::<f64>() / sizes.len() as f64;
    let stale: Reasons<'_> =
        stale.iter().filter_map(|finding| Some((finding.partition.as_deref()?, finding))).collect();
    let figures = [
        ("Fewest rows", count(smallest)),
        ("Median", count(median)),
        ("Most rows", count(largest)),
        ("Skew: most over mean", format!("{:.2}×", if mean > 0.0 { largest as f64 / mean } else { 1.0 })),
        ("Stale", count(stale.len() as u64)),
        ("Without statistics", count((partitions.len() - sizes.len()) as u64)),
    ];

    let mut listed: Vec<&PartitionDescription> = partitions.iter().collect();
    if listed.len() > budget.lines {
        // Those that need attention must not be the ones left out.
        listed.sort_by_key(|partition| partition.analyzed && !stale.contains_key(&*partition.name));
    }
    let line = |partition: &&PartitionDescription| {
        let (state, class) = match stale.get(&*partition.name) {
            _ if !partition.analyzed => (html! { mark { "no statistics" } }, "z"),
            Some(finding) => (html! { mark { "stale: " (text(finding.reason.to_string())) } }, "t"),
            None => (Markup::default(), "h"),
        };
        [
            value(&partition.name),
            text(count(partition.rows)),
            bar(class, share(partition.rows, largest)),
            text(count(partition.modified_rows)),
            text(percent(share(partition.modified_rows, partition.rows))),
            html! { @if partition.analyzed_at > 0 { (moment(partition.analyzed_at)) } },
            state,
        ]
    };
    let headings = ["Partition", ">Rows", "", ">Modified", ">Of rows", "Analyzed", "State"];
    let content = html! {
        (facts("tiles", figures.map(|(name, figure)| (name, text(figure)))))
        @if largest > 0 { (sizes_chart(partitions, &stale)) }
        (list(headings, listed.iter().take(budget.lines).map(line)))
        (omitted(partitions.len(), budget.lines, "partitions"))
    };
    section(id, "Partitions", partitions.len(), content)
}

/// The partitions in their order. A bar that stands for several shows the largest, so that no outlier hides.
fn sizes_chart(partitions: &[PartitionDescription], stale: &Reasons<'_>) -> Markup {
    let name = |partition: &PartitionDescription| shortened(&partition.name, 32);
    let per_bar = partitions.len().div_ceil(BARS);
    let stack = |group: &[PartitionDescription]| {
        let largest = group.iter().max_by_key(|partition| partition.rows)?;
        let class = if group.iter().any(|one| stale.contains_key(&*one.name)) { "t" } else { "h" };
        let tooltip = format!("{}: {}", name(largest), count(largest.rows));
        Some(Stack { pieces: vec![(class, largest.rows as f64)], tooltip })
    };
    let stacks: Vec<Stack> = partitions.chunks(per_bar).filter_map(stack).collect();
    let labels = [name(&partitions[0]), name(&partitions[partitions.len() - 1])];
    let grouping =
        if per_bar > 1 { format!("; each bar is the largest of {per_bar}") } else { String::new() };
    let caption = |rows| format!("Up to {} a partition{grouping}", counted(rows, "row"));
    html! {
        div.card {
            (chart(&stacks, &labels, caption))
            p.legend { span.h { "fresh" } span.t { "stale" } }
        }
    }
}
