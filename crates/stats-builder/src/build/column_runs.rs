//! The runs of a sampled column, found without making a key of every datum where that can be avoided.

use datum::{DatumError, SqlType, Storage, codec};
use sketches::{ByteList, Dictionary, Words};

use super::keys;
use super::sort::{self, Runs};

/// Words are counted in an array, not sorted, if that needs at most this many counters for each.
const COUNTERS_PER_WORD: u64 = 3;

/// The runs of the datums that are neither NULL nor over-long.
pub(super) fn of(cells: &ByteList, sql_type: &SqlType) -> Result<Runs, DatumError> {
    if let Some(words) = key_words(cells, sql_type) {
        let is_dense = words.offset(words.max) < COUNTERS_PER_WORD * words.words.len() as u64;
        return Ok(if is_dense { by_counting(&words) } else { by_sorting(&words) });
    }
    match Dictionary::of(cells) {
        Some(dictionary) => of_dictionary(&dictionary, sql_type),
        None => Ok(Runs::of(&keys::of_column(cells, sql_type)?)),
    }
}

/// The words of the datums other than NULL, if each of those is its own key.
pub(super) fn key_words<'a>(cells: &'a ByteList, sql_type: &SqlType) -> Option<Words<'a>> {
    if matches!(sql_type.storage(), Storage::String(_) | Storage::Json) {
        return None;
    }
    let words = Words::of(cells, codec::NULL)?;
    // That depends only on the flag and a decimal's header, so it is enough to test the two extremes.
    let is_own_key = |cell: &[u8]| {
        let mut key = Vec::new();
        sql_type.cell_to_key(cell, &mut key).is_ok() && key == cell
    };
    let has_negative_zero =
        sql_type.storage() == Storage::Float && words.words.contains(&codec::order_f64(-0.0));
    let extremes = Words::strings(words.prefix, [words.min, words.max].into_iter());
    (!has_negative_zero && extremes.iter().all(is_own_key)).then_some(words)
}

fn by_counting(words: &Words<'_>) -> Runs {
    let offsets = words.words.iter().map(|&word| words.offset(word) as usize);
    let (counts, rank_products) = tally(offsets, words.offset(words.max) as usize + 1);
    // Which counters are in use cannot be predicted, so this has no branch.
    let (mut used, mut len) = (vec![(0, 0); words.words.len().min(counts.len()) + 1], 0);
    for (offset, &count) in (0u64..).zip(&counts) {
        used[len] = (words.min + (offset << words.shift), count);
        len += usize::from(count > 0);
    }
    let keys = Words::strings(words.prefix, used[..len].iter().map(|&(word, _)| word));
    Runs::new(keys, used[..len].iter().map(|&(_, count)| count).collect(), rank_products)
}

/// Sorts the words' positions by the 32 highest bits that vary. The lower bits only break ties.
fn by_sorting(words: &Words<'_>) -> Runs {
    let dropped = words.bits().saturating_sub(u32::BITS);
    let entry = |(&word, position): (&u64, u64)| words.offset(word) >> dropped << u32::BITS | position;
    let mut entries: Vec<u64> = words.words.iter().zip(0..words.words.len() as u64).map(entry).collect();
    let word_of = |entry: &u64| words.words[*entry as u32 as usize];
    if entries.len() < sort::MIN_RADIX_LEN {
        entries.sort_unstable();
    } else if !entries.is_sorted() {
        sort::by_digits(&mut entries, &mut Vec::new(), words.bits() - dropped, |entry| entry >> u32::BITS);
    }
    if dropped > 0 {
        let ties = entries.chunk_by_mut(|a, b| a >> u32::BITS == b >> u32::BITS);
        ties.for_each(|ties| ties.sort_by_key(word_of));
    }

    let mut counts = vec![0; entries.len()];
    let (mut len, mut count, mut previous, mut rank_products) = (0, 0, None, 0);
    for rank in 0..entries.len() {
        let (word, position) = (word_of(&entries[rank]), entries[rank] as u32);
        rank_products += u128::from(rank as u64 * u64::from(position));
        let is_new = previous != Some(word);
        len += usize::from(is_new);
        count = if is_new { 1 } else { count + 1 };
        // The distinct words take the places of the entries that have been read.
        (entries[len - 1], counts[len - 1], previous) = (word, count, Some(word));
    }
    counts.truncate(len);
    Runs::new(Words::strings(words.prefix, entries[..len].iter().copied()), counts, rank_products)
}

fn of_dictionary(dictionary: &Dictionary, sql_type: &SqlType) -> Result<Runs, DatumError> {
    // Under a collation, several entries may have one key.
    let (keys, ranks) = sort::ranks(&keys::of_column(&dictionary.entries, sql_type)?);
    let mut ranks = ranks.into_iter();
    let ranks: Vec<Option<u32>> =
        dictionary.entries.iter().map(|cell| keys::has_key(cell).then(|| ranks.next())?).collect();
    let places = dictionary.codes.iter().filter_map(|&code| Some(ranks[code as usize]? as usize));
    let (counts, rank_products) = tally(places, keys.len());
    Ok(Runs::new(keys, counts, rank_products))
}

/// How often each of `len` places occurs, and the sum of each occurrence's position times the rank
/// that a stable sort by place would give it.
fn tally(places: impl Iterator<Item = usize> + Clone, len: usize) -> (Vec<u32>, u128) {
    let mut counts = vec![0u32; len];
    places.clone().for_each(|place| counts[place] += 1);
    let mut total = 0;
    let start = |count: &u32| {
        total += count;
        total - count
    };
    let mut ranks: Vec<u32> = counts.iter().map(start).collect();
    let product = |(position, place): (usize, usize)| {
        ranks[place] += 1;
        u128::from(position as u64 * u64::from(ranks[place] - 1))
    };
    (counts, places.enumerate().map(product).sum())
}

#[cfg(test)]
mod tests {
    use datum::{Collation, Value};
    use rand_xoshiro::Xoshiro256PlusPlus;
    use rand_xoshiro::rand_core::{Rng, SeedableRng};

    use super::*;

    fn cell(kind: u64, number: u64) -> (SqlType, Vec<u8>) {
        let (signed, small) = (number as i64 - 3, number % 10_000_000_000);
        let text = SqlType::varchar(99, Collation::from_name("utf8mb4_general_ci").unwrap());
        let (sql_type, value) = match kind {
            0 => (SqlType::BIGINT, Value::Int(signed)),
            1 => (SqlType::BIGINT_UNSIGNED, Value::UInt(number << 1)),
            2 => (SqlType::Double, Value::Float(signed as f64 / 7.0)),
            3 => (SqlType::Double, Value::Float(if number == 2 { -0.0 } else { signed as f64 })),
            4 => (SqlType::Decimal { precision: 15, scale: 2 }, Value::Int(small as i64 - 3)),
            5 => (SqlType::Decimal { precision: 30, scale: 0 }, Value::Int(signed)),
            6 => (text, Value::Bytes(format!("{}{}", ["a", "A"][number as usize % 2], number / 2).into())),
            // A signed datum in an unsigned column is not its own key.
            _ => return (SqlType::BIGINT_UNSIGNED, cell(0, number + 3).1),
        };
        let mut cell = Vec::new();
        sql_type.write_cell(&value, &mut cell).unwrap();
        (sql_type, cell)
    }

    #[test]
    fn every_shortcut_gives_what_sorting_the_keys_gives() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(5);
        for round in 0..480 {
            let (kind, len) = (round % 8, random.next_u64() % 700);
            let (bits, far) = (1 + random.next_u64() % [12, 61][round as usize / 8 % 2], round % 5 == 0);
            let row = |_| match (random.next_u64() % 20, round % 3) {
                (0, 1..) => vec![codec::NULL],
                (1, 2) => datum::OVERLONG_CELL.to_vec(),
                (2, _) if far => cell(kind, 1 << 61).1,
                _ => cell(kind, random.next_u64() >> (64 - bits)).1,
            };
            let (cells, sql_type): (ByteList, _) = ((0..len).map(row).collect(), cell(kind, 0).0);
            let expected = Runs::of(&keys::of_column(&cells, &sql_type).unwrap());
            assert_eq!(of(&cells, &sql_type).unwrap(), expected, "round {round}");
        }
    }
}
