//! How far a key lies between two others.
//!
//! Read as numbers in base 256, texts crowd into a small part of the line, and a prefix of a few
//! letters gets almost none of a bucket. So text is placed as an arithmetic coder would place it:
//! each byte takes as much room as it is likely after the one before. The likelihoods come from the
//! bounds and TopN values, which are a small sample of the column. If those are all of one length
//! they are codes, such as `Clerk#0042`, and a byte goes by its position instead.

use datum::SqlType;
use stats_builder::Scale;

use super::Subject;

/// The end of a string, which sorts first, and then the bytes.
const SYMBOLS: usize = 257;
const END: usize = 0;
/// A group of a string key: 8 bytes, then a marker of 255 less the padding among them.
const GROUP: usize = 9;
/// The symbols that place a string. At 2 bits each they resolve a bucket to one part in 16 million.
const DEPTH: usize = 12;
/// The symbols of a key that are learnt from, so that a few long values do not decide.
const LEARNT: usize = 64;
/// How many observations the overall frequencies count for, beside those after one symbol: about
/// one for each letter, so that a pair is not taken to be rare before it had a chance to be seen.
const BACK_OFF: f64 = 32.0;

#[derive(Debug)]
pub(super) enum Spacing {
    Numbers(Scale),
    Text(Box<Letters>),
}

/// The cumulative likelihoods of the next symbol.
#[derive(Debug)]
pub(super) struct Letters {
    /// The first is for symbols that were never seen.
    tables: Vec<[f32; SYMBOLS + 1]>,
    /// The table of each [`context`].
    table_of: [u16; SYMBOLS],
    are_codes: bool,
}

impl Spacing {
    pub(super) fn of(subject: Subject) -> Self {
        if !matches!(subject.sql_type(), Some(SqlType::String { .. })) {
            return Self::Numbers(Scale::of(subject.schema, subject.item));
        }
        let listed = subject.stats.top_n.iter().map(|(key, _)| key);
        let bounds = subject.stats.histogram.buckets().flat_map(|bucket| [bucket.lower, bucket.upper]);
        Self::Text(Letters::learn(&listed.chain(bounds).collect::<Vec<_>>()).into())
    }

    /// From 0 at `lower` to 1 at `upper`. A greater key never gets less.
    pub(super) fn fraction(&self, lower: &[u8], upper: &[u8], key: &[u8]) -> f64 {
        match self {
            Self::Numbers(scale) => scale.fraction(lower, upper, key),
            Self::Text(_) if key <= lower || key >= upper => f64::from(key >= upper),
            Self::Text(letters) => {
                let shared = symbols(lower).zip(symbols(upper)).take_while(|(low, high)| low == high).count();
                let [lower, upper, key] = [lower, upper, key].map(|key| letters.place(key, shared));
                if lower < upper { ((key - lower) / (upper - lower)).clamp(0.0, 1.0) } else { 0.5 }
            }
        }
    }
}

impl Letters {
    fn learn(keys: &[&[u8]]) -> Self {
        let mut lengths = keys.iter().map(|key| symbols(key).count());
        let are_codes = lengths.next().is_some_and(|first| lengths.all(|length| length == first));
        // Every key has shown every position, so what was not seen there is rare.
        let back_off = if are_codes { 1.0 } else { BACK_OFF };
        let mut counts = vec![[0u32; SYMBOLS]];
        let mut table_of = [0; SYMBOLS];
        for key in keys {
            let mut previous = END;
            for (position, symbol) in symbols(key).take(LEARNT).enumerate() {
                let context = context(are_codes, position, previous);
                if table_of[context] == 0 {
                    table_of[context] = counts.len() as u16;
                    counts.push([0; SYMBOLS]);
                }
                counts[usize::from(table_of[context])][symbol] += 1;
                counts[0][symbol] += 1;
                previous = symbol;
            }
        }
        let blend = |counts: &[u32; SYMBOLS], prior: &[f64; SYMBOLS]| -> [f64; SYMBOLS] {
            let total = counts.iter().copied().map(f64::from).sum::<f64>() + back_off;
            std::array::from_fn(|symbol| (f64::from(counts[symbol]) + back_off * prior[symbol]) / total)
        };
        let overall = blend(&counts[0], &[1.0 / SYMBOLS as f64; SYMBOLS]);
        let table = |counts| {
            let (mut table, mut sum) = ([0.0; SYMBOLS + 1], 0.0);
            for (entry, likelihood) in table[1..].iter_mut().zip(blend(counts, &overall)) {
                sum += likelihood;
                *entry = sum.min(1.0) as f32;
            }
            table
        };
        Self { tables: counts.iter().map(table).collect(), table_of, are_codes }
    }

    /// The fraction of all strings that sort before `key`, among those with its first `shared` symbols.
    fn place(&self, key: &[u8], shared: usize) -> f64 {
        let mut symbols = symbols(key);
        let mut previous = symbols.by_ref().take(shared).last().unwrap_or(END);
        let (mut start, mut width) = (0.0, 1.0);
        for (position, symbol) in (shared..).zip(symbols.take(DEPTH)) {
            let table = &self.tables[usize::from(self.table_of[context(self.are_codes, position, previous)])];
            let (low, high) = (f64::from(table[symbol]), f64::from(table[symbol + 1]));
            (start, width, previous) = (start + width * low, width * (high - low), symbol);
        }
        start
    }
}

/// What the likelihood of a symbol depends on. At the start, `previous` is [`END`].
fn context(are_codes: bool, position: usize, previous: usize) -> usize {
    if are_codes { position.min(LEARNT) } else { previous }
}

fn symbols(key: &[u8]) -> impl Iterator<Item = usize> {
    let groups = key.get(1..).unwrap_or_default().chunks(GROUP);
    let bytes = groups.flat_map(|group| {
        let padding = group.get(GROUP - 1).map_or(0, |marker| usize::from(u8::MAX - marker));
        group.iter().take((GROUP - 1).saturating_sub(padding))
    });
    bytes.map(|&byte| usize::from(byte) + 1).chain([END])
}
