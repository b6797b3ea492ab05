//! Sort keys, against TiKV's.

use std::collections::BTreeSet;

use datum::{Collation, SqlType};
use proptest::prelude::*;
use sha2::{Digest, Sha256};

use crate::{hex, key_of, seeded, written};

const CI: [Collation; 3] =
    [Collation::Utf8mb4GeneralCi, Collation::Utf8mb4UnicodeCi, Collation::Utf8mb40900AiCi];

fn sort_key(collation: Collation, text: impl AsRef<[u8]>) -> Vec<u8> {
    collation.sort_key(text.as_ref(), &mut vec![0xaa]).to_vec()
}

/// The key of one character. The `x` after it keeps a space from being trimmed.
fn char_key(collation: Collation, character: char) -> Vec<u8> {
    let mut key = sort_key(collation, format!("{character}x"));
    key.truncate(key.len() - 2);
    key
}

#[test]
fn tables_have_the_sums_of_tikvs() {
    for (collation, last, sum) in [
        (CI[0], '\u{ffff}', "0b4058211e79234cd966e45e059bbaa9d28f93c1c9b06f4331a1d6bcca716e3b"),
        (CI[1], '\u{ffff}', "7337eb5b5521d42633452862c2d70b6ac0c94470ffdb348e541fb78e3a1c7718"),
        (CI[2], '\u{2cea0}', "cd9aecb07c9d61ff874926628c54416bc5c6dae64d13e50bbb818a292a315aae"),
    ] {
        let mut hasher = Sha256::new();
        for key in ('\0'..=last).map(|character| char_key(collation, character)) {
            hasher.update([key.len() as u8]);
            hasher.update(key);
        }
        assert_eq!(hasher.finalize().to_vec(), hex(sum), "{collation}");
    }
}

#[test]
fn keys_from_tikvs_tests() {
    let mixed = [
        "0046004f004f002000a900200042004100520020fffd002000420041005a002026030020005100550058",
        "0eb90f820f82020902c502090e4a0e330fc00209fffd02090e4a0e33106a020906ff02090fb4101f105a",
        "1ce51ddd1ddd0209058402091c601c471e3302090ef002091c601c471f210209091b02091e211eb51eff",
    ];
    for (text, keys) in [
        ("a", ["0041", "0e33", "1c47"]),
        ("A", ["0041", "0e33", "1c47"]),
        ("A ", ["0041", "0e33", "1c470209"]),
        ("😃", ["fffd", "fffd", "15fe"]),
        ("\u{fdfb}", ["fdfb", "135e13ab0209135e13ab135013ab13b7", "2325239c02092325239c230b239c23b1"]),
        ("中文", ["4e2d6587", "fb40ce2dfb40e587", "fb40ce2dfb40e587"]),
        ("Foo © bar 𝌆 baz ☃ qux", mixed),
    ] {
        assert_eq!(CI.map(|collation| sort_key(collation, text)), keys.map(hex), "{text}");
        assert_eq!(sort_key(Collation::Utf8mb4Bin, text), text.trim_end().as_bytes());
        assert_eq!(sort_key(Collation::Latin1Bin, text), text.trim_end().as_bytes());
        assert_eq!(sort_key(Collation::Utf8mb40900Bin, text), text.as_bytes());
    }
    assert_eq!(sort_key(Collation::Latin1Bin, hex("ff880013202020")), hex("ff880013"));
    assert!(sort_key(Collation::Latin1Bin, hex("ff880013090909")) > hex("ff880013"));
}

#[test]
fn keys_beyond_the_tables_and_of_invalid_text() {
    assert_eq!(sort_key(CI[2], "\u{2cea1}\u{e0100}"), hex("fbc5cea1 fbdc8100"));
    assert_eq!(sort_key(CI[0], b"a\xffb"), hex("0041"));
}

#[test]
fn every_characters_key_has_a_text() {
    for collation in CI {
        for key in ('\0'..='\u{2d000}').map(|character| char_key(collation, character)) {
            let text = String::from_utf8(collation.text_of_key(&key)).unwrap();
            assert_eq!(text.chars().flat_map(|part| char_key(collation, part)).collect::<Vec<_>>(), key);
        }
        assert_eq!(
            collation.text_of_key(&sort_key(collation, "Café no. 5, 中文")),
            "CAFE NO. 5, 中文".as_bytes()
        );
    }
}

#[test]
fn keys_of_the_chinese_collations() {
    let collations = [Collation::GbkBin, Collation::GbkChineseCi, Collation::Gb18030Bin];
    for (text, keys) in [
        (&b"aZ~ "[..], ["615a7e", "415a59", "615a7e"]),
        ("中文".as_bytes(), ["d6d0cec4", "d321c1ad", "d6d0cec4"]),
        ("€".as_bytes(), ["80", "3f", "a2e3"]),
        ("ǹ䦃".as_bytes(), ["a8bffe89", "3f3f", "a8bffe89"]),
        ("ḿ\u{e7c7}".as_bytes(), ["3f3f", "3f3f", "a8bc 8135f437"]),
        ("\u{fe11}\u{9fbb}\u{e864}".as_bytes(), ["3f3f3f", "3f3f3f", "a6db fea0 82359134"]),
        ("\u{20087}\u{10ffff}".as_bytes(), ["3f3f", "3f3f", "95329031 e3329a35"]),
        (b"x\xe4\xb8y", ["783f3f79", "58", "783f3f79"]),
    ] {
        assert_eq!(collations.map(|collation| sort_key(collation, text)), keys.map(hex), "{text:x?}");
    }
    for collation in collations {
        for key in ('!'..='\u{10400}').map(|character| sort_key(collation, character.to_string())) {
            assert_eq!(sort_key(collation, collation.text_of_key(&key)), key);
        }
    }
    let name = SqlType::varchar(9, Collation::GbkChineseCi);
    assert!(name.parse("中文?".as_bytes()).is_ok());
    assert!(name.parse("한".as_bytes()).unwrap_err().to_string().contains("not valid gbk text"));
}

#[test]
fn case_and_prefixes_merge_values() {
    let city = SqlType::varchar(9, CI[0]);
    let names = ["Oslo", "OSLO", "oslo ", "Osaka", "Rome"];
    assert_eq!(BTreeSet::from(names.map(|name| key_of(&city, name))).len(), 3);
    let prefixes = names.map(|name| written(|out| city.write_index_key(&name.into(), Some(2), out)));
    assert_eq!(BTreeSet::from(prefixes).len(), 2);
}

#[test]
fn names_and_ids() {
    for &collation in Collation::ALL {
        assert_eq!(Collation::from_name(&collation.name().to_uppercase()), Ok(collation));
        assert_eq!(Collation::from_wire_id(collation.wire_id()), Ok(collation));
    }
    assert_eq!(Collation::from_name("utf8mb3_general_ci").map(Collation::charset), Ok("utf8"));
    assert_eq!(Collation::from_wire_id(45), Ok(Collation::Binary));
    assert!(
        Collation::from_name("big5_bin")
            .unwrap_err()
            .to_string()
            .starts_with("collation \"big5_bin\" is not")
    );
    assert!(Collation::from_wire_id(i32::MIN).is_err());
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_ascii_path_agrees_with_the_general_one(text in "[\\x00-\\x7f]{0,40}") {
        for collation in CI {
            let (fast, general) = (sort_key(collation, format!("{text}e")), sort_key(collation, format!("{text}é")));
            prop_assert_eq!(fast, general);
        }
    }

    #[test]
    fn a_prefix_counts_characters(text in "[aé中😃]{0,8}", chars in 0..10_u32) {
        let expected: String = text.chars().take(chars as usize).collect();
        prop_assert_eq!(CI[0].prefix(text.as_bytes(), chars), expected.as_bytes());
        prop_assert_eq!(Collation::Binary.prefix(text.as_bytes(), chars).len(), text.len().min(chars as usize));
    }
}
