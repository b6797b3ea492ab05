use std::collections::BTreeMap;

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use super::*;
use crate::hash64;

fn sketch_of(capacity: usize, hashes: &[u64]) -> FmSketch {
    let mut sketch = FmSketch::new(capacity);
    hashes.chunks(100).for_each(|chunk| sketch.insert_all(&mut chunk.to_vec()));
    sketch
}

/// Count everything, then find the narrowest mask that fits.
fn obvious(capacity: usize, hashes: &[u64]) -> (u64, Vec<(u64, u64)>) {
    let mut counts = BTreeMap::new();
    hashes.iter().for_each(|&hash| *counts.entry(hash).or_insert(0) += 1);
    let mut mask = 0;
    while counts.len() > capacity {
        mask = mask * 2 + 1;
        counts.retain(|hash, _| hash & mask == 0);
    }
    (mask, counts.into_iter().collect())
}

fn random_hashes(random: &mut Xoshiro256PlusPlus) -> Vec<u64> {
    let distinct = 1 << (random.next_u64() % 13);
    (0..random.next_u64() % 3000).map(|_| crate::hash::avalanche(random.next_u64() % distinct)).collect()
}

#[test]
fn any_split_and_order_of_merging_gives_the_obvious_result() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..200 {
        let hashes = random_hashes(&mut random);
        let capacity = 1 + random.next_u64() as usize % 600;
        let mut merged = FmSketch::new(capacity);
        for part in hashes.chunks(1 + random.next_u64() as usize % 1500).rev() {
            merged.merge(&sketch_of(capacity, part));
        }
        assert_eq!((merged.mask(), merged.entries().collect()), obvious(capacity, &hashes));
        assert_eq!(merged, sketch_of(capacity, &hashes));
        assert_eq!(merged, sketch_of(4 * capacity, &hashes).with_capacity(capacity));
        assert_eq!(Ok(&merged), FmSketch::from_entries(capacity, merged.mask(), merged.entries()).as_ref());
    }
}

#[test]
fn sifting_and_counted_inserts_give_the_obvious_result() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
    let mut sifts_that_widened = 0;
    for _ in 0..300 {
        let (hashes, capacity) = (random_hashes(&mut random), 1 + random.next_u64() as usize % 600);
        let (mut sifted, mut left) = (FmSketch::new(capacity), hashes.clone());
        let distinct = sifted.sift(&mut left);
        assert!(distinct <= obvious(usize::MAX, &left).1.len());
        sifts_that_widened += usize::from(sifted.mask() > 0);
        sifted.merge_hashes(&mut left);
        assert_eq!((sifted.mask(), sifted.entries().collect()), obvious(capacity, &hashes));

        let (distinct, counts): (Vec<u64>, Vec<u64>) =
            obvious(usize::MAX, &hashes).1.into_iter().rev().unzip();
        for (hashes, counts) in [(&distinct, counts), (&hashes, vec![1; hashes.len()])] {
            let mut counted = FmSketch::new(capacity);
            counted.insert_counted(hashes, &counts);
            assert_eq!(counted, sifted);
            let (hashes, counts) = counted.ascending();
            assert!(hashes.iter().copied().zip(counts).eq(sifted.entries()));
        }
    }
    assert!(sifts_that_widened > 30);
}

#[test]
fn subtracting_undoes_merging() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    for _ in 0..100 {
        let (mut kept, dropped) = (sketch_of(500, &random_hashes(&mut random)), random_hashes(&mut random));
        let mut both = kept.clone();
        both.merge(&sketch_of(500, &dropped));
        both.subtract(&sketch_of(500, &dropped)).unwrap();
        kept.raise_mask(both.mask());
        assert_eq!(both, kept);
    }
    assert!(sketch_of(9, &[2]).subtract(&sketch_of(9, &[2, 2])).is_err());
}

fn tidbs_sample(len: u64) -> Vec<u64> {
    let value = |at: u64| match at {
        0 => 0,
        1..1000 => 2,
        _ => at + u64::from((at - 1000).is_multiple_of(3)) + 2 * u64::from((at - 1000).is_multiple_of(5)),
    };
    (0..len).map(value).collect()
}

#[test]
fn matches_the_numbers_pinned_by_tikv_and_tidb() {
    let as_varint = |value: &u64| {
        let (mut bytes, mut rest) = (vec![0x08], value * 2);
        while rest >= 0x80 {
            bytes.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        bytes.push(rest as u8);
        hash64(&bytes)
    };
    let mut merged = FmSketch::new(1000);
    for (values, expected) in [
        (tidbs_sample(10_000), (6232, 7, 779)),
        (tidbs_sample(100_000), (73344, 127, 573)),
        ((0..100_000).collect(), (100_480, 127, 785)),
    ] {
        let sketch = sketch_of(1000, &values.iter().map(as_varint).collect::<Vec<_>>());
        assert_eq!((sketch.ndv(), sketch.mask(), sketch.len()), expected);
        merged.merge(&sketch);
    }
    assert_eq!(merged.ndv(), 100_480);

    let tiny = sketch_of(2, &[1, 2, 4]);
    assert_eq!((tiny.mask(), tiny.entries().collect()), (1, vec![(2, 1), (4, 1)]));
}

#[test]
fn a_capacity_of_zero_ends() {
    assert_eq!(sketch_of(0, &[0, 1, 2]).len(), 1);
}

#[test]
fn refuses_contradictory_parts() {
    let rebuild = |mask, entries: &[(u64, u64)]| FmSketch::from_entries(9, mask, entries.iter().copied());
    assert!(rebuild(2, &[]).is_err());
    assert!(rebuild(1, &[(3, 1)]).is_err());
    assert!(rebuild(1, &[(2, 0)]).is_err());
    assert!(rebuild(1, &[(2, 1), (2, 1)]).is_err());
}

#[test]
fn packed_sketches_do_what_tables_do() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
    for round in 0..200 {
        // Small hashes defeat the search by interpolation and the buckets of the sort.
        let hashes: Vec<u64> =
            random_hashes(&mut random).iter().map(|hash| hash >> (round % 2 * 50)).collect();
        let capacity = 1 + random.next_u64() as usize % 3000;
        let mut packed = FmSketch::new(capacity);
        packed.pack();
        for part in hashes.chunks(1 + random.next_u64() as usize % 700) {
            match random.next_u64() % 3 {
                0 => packed.merge_hashes(&mut part.to_vec()),
                _ => packed.merge(&sketch_of(capacity, part)),
            }
        }
        assert!(matches!(packed.held, Held::Sorted(_)));
        assert_eq!((packed.mask(), packed.entries().collect()), obvious(capacity, &hashes));

        let mut table = sketch_of(capacity, &hashes);
        let probes = hashes.iter().flat_map(|&hash| [hash, hash ^ 1 << 40]).chain([0, u64::MAX]);
        probes.for_each(|hash| assert_eq!(packed.count(hash), table.count(hash)));
        let (half, rest) = hashes.split_at(hashes.len() / 2);
        for sketch in [&mut packed, &mut table] {
            sketch.subtract(&sketch_of(usize::MAX, half)).unwrap();
            sketch.insert_all(&mut rest.to_vec());
        }
        assert_eq!(packed, table);
    }
}

#[test]
fn counts_beyond_32_bits_survive_packing_and_merging() {
    let large = u64::from(u32::MAX);
    let mut sketch = FmSketch::from_entries(9, 0, [(1, large), (2, 1)].into_iter()).unwrap();
    sketch.merge(&sketch.clone());
    sketch.pack();
    assert_eq!(sketch.entries().collect::<Vec<_>>(), [(1, 2 * large), (2, 2)]);
}
