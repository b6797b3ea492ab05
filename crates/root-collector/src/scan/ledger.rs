//! The keys that a scan has merged.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;

/// A set of keys. It goes by keys and not by region ids, since regions split and merge.
#[derive(Debug, Default)]
pub(crate) struct Ledger {
    /// The end of each run by its start. Runs neither overlap nor touch, so they stay few.
    runs: BTreeMap<Bytes, Bytes>,
}

impl Ledger {
    pub(crate) fn insert(&mut self, range: &KeyRange) {
        let (mut start, mut end) = (range.start.clone(), range.end.clone());
        while let Some((first, last)) = self.last_run(Included(&end)).filter(|(_, last)| *last >= start) {
            self.runs.remove(&first);
            (start, end) = (start.min(first), end.max(last));
        }
        self.runs.insert(start, end);
    }

    /// Whether all keys of `range` are here.
    pub(crate) fn covers(&self, range: &KeyRange) -> bool {
        self.last_run(Included(&range.start)).is_some_and(|(_, end)| end >= range.end)
    }

    /// Whether any key of `range` is here.
    pub(crate) fn overlaps(&self, range: &KeyRange) -> bool {
        self.last_run(Excluded(&range.end)).is_some_and(|(_, end)| end > range.start)
    }

    /// The parts of `range` that are not here, from the last to the first.
    pub(crate) fn missing(&self, range: &KeyRange) -> Vec<KeyRange> {
        let (mut gaps, mut end) = (Vec::new(), range.end.clone());
        while end > range.start {
            let (first, last) = self.last_run(Excluded(&end)).unwrap_or_default();
            if last < end {
                gaps.push(KeyRange { start: last.max(range.start.clone()), end });
            }
            end = first;
        }
        gaps
    }

    /// The last run that starts within `bound`.
    fn last_run(&self, bound: std::ops::Bound<&Bytes>) -> Option<(Bytes, Bytes)> {
        let run = self.runs.range::<Bytes, _>((Unbounded, bound)).next_back();
        run.map(|(start, end)| (start.clone(), end.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_bit_for_each_key() {
        let spans: Vec<(u8, u8)> =
            (0..6).flat_map(|start| (start + 1..7).map(move |end| (start, end))).collect();
        let range = |(start, end): (u8, u8)| KeyRange { start: vec![start].into(), end: vec![end].into() };
        let bits = |(start, end): (u8, u8)| (1u32 << end) - (1 << start);
        for choice in 0..spans.len().pow(3) {
            let (mut ledger, mut held) = (Ledger::default(), 0);
            for span in [0, 1, 2].map(|digit| spans[choice / spans.len().pow(digit) % spans.len()]) {
                ledger.insert(&range(span));
                held |= bits(span);
            }
            for &span in &spans {
                let gaps = ledger.missing(&range(span));
                let missing: u32 = gaps.iter().map(|gap| bits((gap.start[0], gap.end[0]))).sum();
                assert_eq!(missing, bits(span) & !held);
                assert_eq!(ledger.covers(&range(span)), missing == 0);
                assert_eq!(ledger.overlaps(&range(span)), missing != bits(span));
            }
        }
    }
}
