//! Round trips of every encoding, and what the decoders make of damaged bytes.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sketches::{ByteList, CountMin, FmSketch, RowSample, SlotSummary, Summary, hash64};
use stats_builder::{Bucket, ItemStats, KeptSample, NdvMethod, Origin, StatsVersion};

use super::primitives::{Put, Reader};
use super::*;

fn config() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() }
}

fn int_key(number: u64) -> Vec<u8> {
    [&[3][..], &(number ^ 1 << 63).to_be_bytes()].concat()
}

fn sketch_of(values: u64, capacity: usize) -> FmSketch {
    let mut sketch = FmSketch::new(capacity);
    for value in 0..values {
        sketch.insert(hash64(&value.to_le_bytes()), 1);
    }
    sketch
}

fn full_item() -> ItemStats {
    let mut stats = ItemStats::default();
    (stats.version, stats.origin, stats.ndv.method) = (StatsVersion::V1, Origin::Merge, NdvMethod::Sampled);
    (stats.ndv.value, stats.ndv.low, stats.ndv.high, stats.ndv.counted_rows) = (50, 40, 60, 900);
    (stats.ndv.rate, stats.correlation, stats.nulls, stats.total_size) = (0.25, -0.5, 3, u64::MAX);
    stats.extremes.include(b"a");
    stats.extremes.include(b"zz");
    stats.top_n = [("apple", 9), ("apricot", 4), ("", 2)].into_iter().collect();
    stats.histogram.push(Bucket::new(&int_key(1), &int_key(5), 10, 2).with_ndv(4));
    stats.histogram.push(Bucket::new(&int_key(5), &int_key(900), 25, 1));
    stats.counts = Some(sketch_of(40, 8));
    stats.count_min = Some(CountMin::from_counters(2, vec![1, 2, u32::MAX, 0], 7).unwrap());
    stats
}

fn summary() -> Summary {
    let mut slot = SlotSummary::new(77);
    (slot.ndv_cutoff, slot.counted_rows, slot.nulls, slot.total_size, slot.has_counts) = (1, 2, 3, 4, false);
    slot.doubtful_values = 300;
    slot.extremes.include(b"key");
    Summary::new(9, RowSample::new(2), vec![slot, SlotSummary::new(5)])
}

fn kept_sample() -> KeptSample {
    let columns = vec![
        ByteList::from_iter(["ab", "cd"]),
        ByteList::from_iter(["", ""]),
        ByteList::from_iter(["e", "fgh"]),
    ];
    let mut rows = RowSample::from_parts(vec![70, 50], vec![1, 0], columns).unwrap();
    rows.raise_cutoff(20);
    KeptSample::new(vec![0, 2, 5], rows, vec![("p0".into(), 20), ("März".into(), 30)])
}

fn decode_sample(head: &[u8], chunks: &[&[u8]]) -> Decoded<KeptSample> {
    let mut decoder = sample::Decoder::new(head)?;
    chunks.iter().try_for_each(|chunk| decoder.push(chunk))?;
    decoder.finish()
}

/// Every truncation must be refused. Any other damage may also decode, but must not panic.
fn damage<T>(bytes: &[u8], decode: impl Fn(&[u8]) -> Decoded<T>) {
    let mut huge = Vec::new();
    huge.number(u64::MAX >> 3);
    assert!(decode(&[bytes, &[0]].concat()).is_err());
    for at in 0..bytes.len() {
        assert!(decode(&bytes[..at]).is_err(), "cut at {at}");
        for patch in (0..=255).map(|byte| vec![byte]).chain([huge.clone()]) {
            let _ = decode(&[&bytes[..at], &patch, &bytes[at + 1..]].concat());
        }
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn numbers_of_any_width_round_trip(numbers in vec(any::<u64>(), 0..200), shift in 0u32..=64) {
        let numbers: Vec<u64> = numbers.iter().map(|number| number.unbounded_shr(shift)).collect();
        let mut out = Vec::new();
        packed::write(numbers.iter().copied(), &mut out);
        packed::write_ascending(numbers.iter().copied(), &mut out);
        let len = numbers.len();
        let read = Reader::whole(&out, |reader| Ok((packed::read(reader, len)?, packed::read_ascending(reader, len)?)));
        prop_assert_eq!(read, Ok((numbers.clone(), numbers)));
    }

    #[test]
    fn keys_round_trip(
        prefix in vec(any::<u8>(), 0..80),
        tails in prop_oneof![vec(vec(0u8..3, 0..12), 0..90), vec(vec(0u8..3, 8), 0..90), vec(vec(0u8..1, 8), 0..3)],
    ) {
        let keys: ByteList = tails.iter().map(|tail| [&prefix[..], tail].concat()).collect();
        let mut out = Vec::new();
        keys::write(&keys.iter().collect::<Vec<_>>(), &mut out);
        prop_assert_eq!(Reader::whole(&out, |reader| keys::read(reader, keys.len())), Ok(keys));
    }

    #[test]
    fn sketches_round_trip(values in 0u64..600, capacity in 0usize..300, extra in prop_oneof![Just(0), Just(u64::MAX)]) {
        let mut original = sketch_of(values, capacity);
        original.insert(extra, u64::MAX);
        let decoded = sketch::decode(&sketch::encode(&original)).unwrap();
        prop_assert_eq!(decoded.capacity(), capacity);
        prop_assert_eq!(decoded, original);
    }
}

#[test]
fn items_round_trip_and_withstand_damage() {
    for stats in [ItemStats::default(), full_item()] {
        let bytes = item::encode(&stats);
        assert_eq!(item::decode(&bytes), Ok(stats));
        damage(&bytes, item::decode);
    }
}

#[test]
fn counters_round_trip_and_withstand_damage() {
    let bytes = summary::encode_counters(&summary());
    assert_eq!(summary::decode_counters(&bytes), Ok(summary()));
    assert_eq!(summary::decode_counters(&bytes).unwrap().slots[0].sketch.capacity(), 77);
    damage(&bytes, summary::decode_counters);
}

#[test]
fn samples_round_trip_and_withstand_damage() {
    let mut chunks = Vec::new();
    let Ok(head) = sample::encode(&kept_sample(), |chunk| {
        chunks.push(chunk.to_vec());
        Ok::<_, std::convert::Infallible>(())
    });
    let chunks: Vec<&[u8]> = chunks.iter().map(Vec::as_slice).collect();
    assert_eq!(decode_sample(&head, &chunks), Ok(kept_sample()));
    assert_eq!(decode_sample(&head, &chunks[..1]), Err(Damage::INCOMPLETE));
    assert!(decode_sample(&head, &[&chunks[..], &[b"more"]].concat()).is_err());
    damage(&head, |head| decode_sample(head, &chunks));
}

#[test]
fn a_sample_of_format_1_is_read_whole_or_by_column() {
    let head = [
        &[3, 0, 2, 5][..],         // column offsets
        b"\x02\x02p0\x14",         // partitions and their cut-offs
        "\x05März\x1e".as_bytes(), //
        &[20, 2, 50, 5, 20, 0],    // cut-off, length, weights
        &[0, 1, 0b01],             // origins
        &[3, 4, 0, 0, 0],          // columns: two of equally long values,
        &[4, 1, 1, 2, 0b1000],     // and one with lengths
    ]
    .concat();
    assert_eq!(decode_sample(&head, &[b"abcd", b"efgh"]), Ok(kept_sample()));

    let mut decoder = sample::Decoder::new(&head).unwrap();
    assert_eq!(decoder.narrow(|offset| offset > 0), [1..1, 1..2]);
    decoder.push(b"efgh").unwrap();
    let narrow = decoder.finish().unwrap();
    assert_eq!(
        (&narrow.columns[..], narrow.rows.columns()),
        (&[2, 5][..], &kept_sample().rows.columns()[1..])
    );
}

#[test]
fn sampled_columns_take_their_smallest_form_and_withstand_damage() {
    type Cell<'a> = &'a dyn Fn(u64) -> Vec<u8>;
    let random = |row: u64| hash64(&row.to_le_bytes());
    let or_null = |row: u64, cell| if row % 7 < 2 { vec![0] } else { cell };
    // Each with the most bytes that 64 rows may take.
    let columns: [(Cell<'_>, usize); 7] = [
        (&|row| int_key(row << 41), 70),
        (&|row| or_null(row, int_key(5000 + random(row) % 256)), 80),
        (&|row| or_null(row, int_key(random(row % 3))), 60),
        (&|row| int_key(random(row)), 64 * 8 + 30),
        (&|row| "status".repeat(row as usize % 4).into(), 64),
        (&|row| random(row).to_string().into(), 64 * 20),
        (&|_| vec![0], 10),
    ];
    for (cell, most) in columns {
        for len in [0, 1, 64, 1000] {
            let (column, mut bytes) = ((0..len as u64).map(cell).collect::<ByteList>(), Vec::new());
            cells::write(&column, &mut bytes);
            assert_eq!(cells::decode(&bytes, len), Ok(column));
            if len == 64 {
                assert!(bytes.len() <= most, "{} > {most}", bytes.len());
            }
            if len == 64 && most < 100 {
                damage(&bytes, |bytes| cells::decode(bytes, len));
            }
        }
    }
}

/// Stores outlive releases: if this changes, so must the format version.
#[test]
fn the_layout_of_an_item_is_fixed() {
    let mut stats = ItemStats::default();
    stats.nulls = 300;
    stats.top_n = [("ab", 5), ("ac", 6)].into_iter().collect();
    stats.histogram.push(Bucket::new(&[4, 0, 0, 0, 0, 0, 0, 0, 8], &[4, 0, 0, 0, 0, 0, 0, 0, 20], 7, 1));
    let expected = [
        &[1, 0, 0][..],               // version, origin, method
        &[0, 0, 0, 0, 0xac, 2, 0],    // NDV, NULLs, size
        &[0; 17],                     // rate, correlation, no extremes
        &[2, 5, 1, 0b10],             // TopN counts
        &[0, 0, 1, 0b10, 1, 1, 0b01], // front-coded: shared and own lengths
        b"abc",                       // and own bytes
        &[1, 7, 1, 0, 0, 0],          // bucket counts, repeats and NDVs
        &[1, 1, 4, 2, 2, 3, 0],       // words: prefix, zeros, first, gap
        &[0, 0],                      // no sketches
    ];
    assert_eq!(item::encode(&stats), expected.concat());
}

#[test]
fn hashes_take_little_more_than_their_entropy() {
    // 3,750 sorted 64-bit hashes have log2(2^64 / 3,750) + log2(e) = 53.6 bits of entropy each.
    assert!(sketch::encode(&sketch_of(3750, 65_536)).len() * 8 < 3750 * 57);
}

#[test]
fn an_integer_histogram_takes_a_few_bytes_a_bucket() {
    let mut stats = ItemStats::default();
    let value = |rank: u64| int_key(rank * 8000 + hash64(&rank.to_le_bytes()) % 8000);
    for bucket in 0..256 {
        stats.histogram.push(Bucket::new(&value(bucket * 14), &value(bucket * 14 + 13), bucket * 14 + 14, 1));
    }
    assert!(item::encode(&stats).len() < 256 * 5);
}
