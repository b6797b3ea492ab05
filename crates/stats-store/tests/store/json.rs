//! Export and import of TiDB's JSON.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datum::{DateTime, SqlType, TableSchema, Value};
use serde_json::{Value as Json, json};
use sketches::CountMin;
use stats_builder::{Bucket, Item, ItemStats, Ndv, Origin, StatsVersion, TableStats};
use stats_store::tidb_json::{self, Dump};
use stats_store::{Store, StoreError};

use crate::fixtures;

fn table(definition: &str) -> TableSchema {
    sql_front::parse_table(&format!("CREATE TABLE t {definition}"), "t").unwrap()
}

fn key(sql_type: &SqlType, text: &[u8]) -> Vec<u8> {
    let mut key = Vec::new();
    sql_type.write_key(&sql_type.parse(text).unwrap(), &mut key).unwrap();
    key
}

/// Statistics with each key both as a bucket and as a TopN value.
fn stats_of(schema: &TableSchema, item: Item, keys: &[Vec<u8>], version: StatsVersion) -> TableStats {
    let mut stats = ItemStats::default();
    (stats.version, stats.origin, stats.nulls, stats.correlation) = (version, Origin::Import, 4, -1e-9);
    stats.ndv = Ndv::reported(keys.len() as u64);
    stats.top_n = keys.iter().zip(10..).collect();
    stats.histogram = keys.iter().zip(1..).map(|(key, rows)| Bucket::new(key, key, rows, 1)).collect();
    if version == StatsVersion::V1 {
        stats.count_min = Some(CountMin::from_counters(2, vec![1, 2, 3, 0], 5).unwrap());
    }
    let mut table = TableStats::new(schema, 50);
    table.set(item, stats);
    table
}

fn import(schema: &TableSchema, text: &str) -> Result<Option<Dump>, StoreError> {
    tidb_json::import(text.as_bytes(), |_| Ok(schema.clone()))
}

/// Exports `stats`, checks that they import unchanged, and returns the JSON.
fn round_trip(schema: &TableSchema, stats: &TableStats) -> Json {
    let text = tidb_json::to_string(schema, None, stats, &[]).unwrap();
    let dump = import(schema, &text).unwrap_or_else(|error| panic!("{schema}: {error}")).unwrap();
    assert_eq!((dump.global.as_ref(), dump.notices), (Some(stats), vec![]), "{schema}");
    serde_json::from_str(&text).unwrap()
}

fn decoded(list: &Json, field: &str) -> Vec<Vec<u8>> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|entry| STANDARD.decode(entry[field].as_str().unwrap()).unwrap())
        .collect()
}

fn bucket(lower: &str, upper: &str, count: i64, repeats: i64) -> Json {
    json!({"lower_bound": STANDARD.encode(lower), "upper_bound": STANDARD.encode(upper), "count": count, "repeats": repeats})
}

fn dump_of(column: Json) -> String {
    json!({"table_name": "t", "count": 9, "columns": {"Qty": column}}).to_string()
}

fn with_buckets(buckets: &[Json]) -> String {
    dump_of(json!({"histogram": {"ndv": 3, "buckets": buckets}, "stats_ver": 2}))
}

#[test]
fn bounds_of_every_type_are_written_as_tidb_reads_them_and_read_back() {
    let cases: &[(&str, &[&[u8]])] = &[
        ("BIGINT", &[b"-9223372036854775808", b"-12", b"35"]),
        ("BIGINT UNSIGNED", &[b"0", b"18446744073709551615"]),
        ("FLOAT", &[b"-0.1", b"0.0000001", b"300000000000000000000000000000000000000"]),
        ("DOUBLE", &[b"-0.1", b"0", b"0.30000000000000004", b"1000000000000000000000"]),
        ("DECIMAL(30,10)", &[b"-1.5000000000", b"2.0000000000"]),
        ("DATE", &[b"0000-00-00", b"1992-01-31"]),
        ("DATETIME", &[b"0000-00-00 00:00:00", b"2020-00-15 00:00:00", b"2020-05-01 10:00:00"]),
        ("TIMESTAMP(3)", &[b"2024-06-01 00:00:00.120"]),
        ("TIME(1)", &[b"-838:59:59.0", b"00:00:01.5"]),
        ("YEAR", &[b"0", b"1901"]),
        ("ENUM('s','l')", &[b"", b"l", b"s"]),
        ("ENUM('2','1','b','A') COLLATE utf8mb4_general_ci", &[b"1", b"2", b"A", b"b"]),
        ("SET('y','x')", &[b"", b"x", b"y", b"y,x"]),
        ("VARBINARY(9)", &[b"", b"\0", b"a ", b"\xf0\x9f\x98\x80", b"\xff\xfe"]),
        ("VARCHAR(20)", &[b"\"episode\"", b"tv movie"]),
    ];
    for (sql_type, texts) in cases {
        let schema = table(&format!("(c {sql_type})"));
        let keys: Vec<_> = texts.iter().map(|text| key(schema.columns()[0].sql_type(), text)).collect();
        for version in [StatsVersion::V1, StatsVersion::V2] {
            let json = round_trip(&schema, &stats_of(&schema, Item::Column(0), &keys, version));
            assert_eq!(decoded(&json["columns"]["c"]["histogram"]["buckets"], "upper_bound"), *texts);
        }
    }
}

#[test]
fn case_insensitive_bounds_are_sort_keys_and_are_not_collated_twice() {
    let schema = table("(c VARCHAR(9) COLLATE utf8mb4_general_ci, KEY i (c))");
    let keys = [b"ap".as_slice(), b"Ba"].map(|text| key(schema.columns()[0].sql_type(), text));
    for version in [StatsVersion::V1, StatsVersion::V2] {
        let json = round_trip(&schema, &stats_of(&schema, Item::Column(0), &keys, version));
        assert_eq!(
            decoded(&json["columns"]["c"]["histogram"]["buckets"], "lower_bound"),
            [b"\0A\0P", b"\0B\0A"]
        );
        let json = round_trip(&schema, &stats_of(&schema, Item::Index(0), &keys, version));
        assert_eq!(decoded(&json["indices"]["i"]["histogram"]["buckets"], "lower_bound"), keys);
    }
}

#[test]
fn days_that_a_month_lacks_round_trip() {
    let schema = table("(c DATETIME)");
    let march = DateTime::new(2021, 3, 31, 10, 0, 0, 0).unwrap();
    let mut key = Vec::new();
    let february = Value::DateTime(DateTime::from_packed(march.packed() - (1 << 46)));
    schema.columns()[0].sql_type().write_key(&february, &mut key).unwrap();
    let json = round_trip(&schema, &stats_of(&schema, Item::Column(0), &[key], StatsVersion::V2));
    assert_eq!(
        decoded(&json["columns"]["c"]["histogram"]["buckets"], "lower_bound"),
        [b"2021-02-31 10:00:00"]
    );
}

#[test]
fn top_n_values_have_tidbs_bytes() {
    let cases = [
        ("INT", "1", StatsVersion::V2, "A4AAAAAAAAAB"),
        ("TEXT", "episode", StatsVersion::V2, "AWVwaXNvZGUA/g=="),
        ("TEXT", "tv movie", StatsVersion::V2, "AXR2IG1vdmll/wAAAAAAAAAA9w=="),
        ("ENUM('s','l')", "l", StatsVersion::V2, "BAAAAAAAAAAC"),
        ("INT", "1", StatsVersion::V1, "CAI="),
        ("TEXT", "a", StatsVersion::V1, "AgJh"),
    ];
    for (sql_type, text, version, expected) in cases {
        let schema = table(&format!("(c {sql_type})"));
        let keys = [key(schema.columns()[0].sql_type(), text.as_bytes())];
        let json = round_trip(&schema, &stats_of(&schema, Item::Column(0), &keys, version));
        assert_eq!(json["columns"]["c"]["cm_sketch"]["top_n"], json!([{"data": expected, "count": 10}]));
    }
}

#[test]
fn index_keys_must_have_the_members_of_the_index() {
    let schema = table("(a INT, b TEXT, KEY i (a, b(5)))");
    let (one, text) = (key(&SqlType::BIGINT, b"1"), key(&SqlType::TEXT, b"episo"));
    let stats = |members: &[&[u8]]| stats_of(&schema, Item::Index(0), &[members.concat()], StatsVersion::V2);
    round_trip(&schema, &stats(&[&one, &text]));
    round_trip(&schema, &stats(&[&[0], &[0]]));
    let cases: [(&[&[u8]], _); 4] = [
        (&[&one], "fewer members"),
        (&[&one, &text, &one], "more members"),
        (&[&text, &one], "flag"),
        (&[&one, &one], "flag"),
    ];
    for (members, expected) in cases {
        let text = tidb_json::to_string(&schema, None, &stats(members), &[]).unwrap();
        let message = import(&schema, &text).unwrap_err().to_string();
        assert!(message.contains(r#"index "i""#) && message.contains(expected), "{message}");
    }
}

#[test]
fn a_stored_table_exports_its_partitions_and_global_statistics() {
    let store = Store::in_memory().unwrap();
    fixtures::commit(&store, 10, 5).unwrap();
    let mut out = Vec::new();
    tidb_json::export(&store.read().unwrap(), "ORDERS", Some("sh\"op"), &mut out).unwrap();
    let partitions: Vec<_> =
        fixtures::PARTITIONS.map(String::from).into_iter().zip((11..).map(fixtures::stats)).collect();
    let direct = tidb_json::to_string(&fixtures::schema(), Some("sh\"op"), &fixtures::stats(10), &partitions);
    assert_eq!(str::from_utf8(&out).unwrap(), direct.unwrap());

    let json: Json = serde_json::from_slice(&out).unwrap();
    assert_eq!(
        [&json["database_name"], &json["table_name"], &json["columns"], &json["count"]],
        [&json!("sh\"op"), &json!("orders"), &json["partitions"]["global"]["columns"], &json!(10)]
    );
    assert_eq!(
        ["global", "p0", "p1", "märz"].map(|name| json["partitions"][name]["count"].as_u64().unwrap()),
        [10, 11, 12, 13]
    );

    let dump = import(&fixtures::schema(), str::from_utf8(&out).unwrap()).unwrap().unwrap();
    let again =
        tidb_json::to_string(&dump.schema, Some(&dump.database), &dump.global.unwrap(), &dump.partitions);
    assert_eq!(again.unwrap().as_bytes(), out);
}

#[test]
fn exports_that_tidb_would_misread_are_refused() {
    let (schema, stats) = (fixtures::schema(), fixtures::stats(1));
    let error = tidb_json::to_string(&schema, None, &stats, &[("Global".into(), stats.clone())]).unwrap_err();
    assert!(error.to_string().contains(r#"partition "Global""#), "{error}");

    let mut transaction = Store::in_memory().unwrap().write().unwrap();
    transaction.put_table(&stats_store::TableRecord::new(schema)).unwrap();
    let error = tidb_json::export(&transaction, "orders", None, &mut Vec::new()).unwrap_err();
    assert_eq!(error.to_string(), r#"table "orders": it has no statistics"#);
}

#[test]
fn names_match_ignoring_case_and_the_others_are_noticed() {
    let schema = table(
        "(qty INT) PARTITION BY LIST (qty) (PARTITION jan VALUES IN (1), PARTITION Feb VALUES IN (2), PARTITION mar VALUES IN (3))",
    );
    let entry = |count| json!({"count": count, "columns": {"QTY": {"histogram": {"ndv": 1}}, "gone": {"histogram": {}}}});
    let text = json!({"table_name": "t", "partitions": {"FEB": entry(2), "Jan": entry(1), "dec": entry(3), "mar": null}});
    let dump = import(&schema, &text.to_string()).unwrap().unwrap();
    let read = dump
        .partitions
        .iter()
        .map(|(name, stats)| (name.as_str(), stats.rows, stats.get(Item::Column(0)).unwrap().version));
    assert_eq!(read.collect::<Vec<_>>(), [("jan", 1, StatsVersion::V1), ("Feb", 2, StatsVersion::V1)]);
    assert_eq!(
        dump.notices,
        [
            r#"skipped column "gone", which the schema does not have"#,
            r#"skipped partition "dec", which the schema does not have"#,
            r#"the dump has no statistics for partition "mar""#,
            "the dump has no global statistics",
        ]
    );
}

#[test]
fn what_tidb_itself_writes_is_tolerated() {
    let schema = table("(qty INT)");
    assert_eq!(import(&schema, "\u{feff}null\n").unwrap(), None);
    let unanalyzed = dump_of(json!({"histogram": {"ndv": 0}, "cm_sketch": null, "stats_ver": 0}));
    assert_eq!(import(&schema, &unanalyzed).unwrap().unwrap().global, Some(TableStats::new(&schema, 9)));

    let merged = with_buckets(&[bucket("1", "5", 4, 1), bucket("5", "8", 6, 3), bucket("8", "9", 6, 0)]);
    let dump = import(&schema, &merged).unwrap().unwrap();
    let stats = dump.global.unwrap().columns.remove(0).unwrap();
    assert_eq!(stats.histogram.buckets().map(|bucket| bucket.repeat).collect::<Vec<_>>(), [1, 2, 0]);
    assert_eq!(dump.notices, [r#"lowered repeats of column "qty" that exceeded the rows of their buckets"#]);
}

#[test]
fn faults_in_a_column_name_it() {
    let sketch = |sketch| dump_of(json!({"histogram": {"ndv": 1}, "cm_sketch": sketch}));
    let cases = [
        (with_buckets(&[bucket("1", "many", 4, 1)]), r#"upper bound of bucket 1: "many" is not a valid int"#),
        (with_buckets(&[bucket("10", "9", 4, 1)]), "lower bound of bucket 1 is above"),
        (with_buckets(&[bucket("1", "5", 4, 1), bucket("4", "8", 6, 1)]), "bucket 2 begins below"),
        (with_buckets(&[bucket("1", "5", 4, 1), bucket("6", "8", 3, 1)]), "count of bucket 2 falls"),
        (with_buckets(&[bucket("1", "5", -4, 1)]), "-4"),
        (with_buckets(&[json!({"count": 1, "lower_bound": "?"})]), "not base64"),
        (
            sketch(json!({"top_n": [{"data": "AWVwaXNvZGUA/g==", "count": 1}]})),
            "cannot be a value of type int",
        ),
        (sketch(json!({"top_n": [{"data": "A4AA", "count": 1}]})), "a TopN value: malformed"),
        (sketch(json!({"top_n": [{"data": "AA==", "count": 1}]})), "NULL"),
        (sketch(json!({"rows": [{"counters": [1, 2]}, {"counters": [1]}]})), "differ in length"),
        (sketch(json!({"rows": [{"counters": []}]})), "Count-Min"),
        (dump_of(json!({"null_count": 1})), "missing field `histogram`"),
        (dump_of(json!({"histogram": {}, "stats_ver": 3})), "version 3"),
    ];
    for (text, expected) in cases {
        let message = import(&table("(Qty INT)"), &text).unwrap_err().to_string();
        assert!(message.contains(r#""Qty""#) && message.contains(expected), "{message}");
    }
}

#[test]
fn files_that_are_no_dump_are_refused() {
    let schema = table("(qty INT)");
    let whole = with_buckets(&[bucket("1", "5", 4, 1)]);
    for end in 1..whole.len() {
        let message = import(&schema, &whole[..end]).unwrap_err().to_string();
        assert!(message.contains("EOF") && message.contains("line 1"), "{message}");
    }
    let nested = r#"{"partitions":{"p":"#.repeat(10_000);
    for (text, expected) in [
        ("", "empty"),
        ("{}", "table_name"),
        ("7", "statistics of a table"),
        ("PK\x03\x04", "compressed"),
        (&nested, "recursion"),
    ] {
        let message = import(&schema, text).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    let error = tidb_json::import(whole.as_bytes(), |name| Err(format!("no schema for {name}"))).unwrap_err();
    assert_eq!(error.to_string(), "cannot import the statistics: no schema for t");
}

#[test]
fn bit_bounds_are_written_as_bytes_and_read_in_both_forms() {
    for (bits, number, bytes) in
        [(1, "1", &b"\x01"[..]), (8, "55", b"7"), (12, "258", b"\x01\x02"), (64, "3", b"\0\0\0\0\0\0\0\x03")]
    {
        let schema = table(&format!("(qty BIT({bits}))"));
        let keys = [key(schema.columns()[0].sql_type(), number.as_bytes())];
        let json = round_trip(&schema, &stats_of(&schema, Item::Column(0), &keys, StatsVersion::V2));
        assert_eq!(decoded(&json["columns"]["qty"]["histogram"]["buckets"], "upper_bound"), [bytes]);

        let as_text = import(&schema, &with_buckets(&[bucket(number, number, 1, 1)])).unwrap().unwrap();
        let stats = as_text.global.unwrap().columns.remove(0).unwrap();
        assert_eq!(stats.histogram.buckets().next().unwrap().upper, keys[0]);
    }
    let doubtful = import(&table("(qty BIT(8))"), &with_buckets(&[bucket("1", "7", 4, 1)])).unwrap().unwrap();
    assert!(doubtful.notices[0].contains("as decimal text"));
}

#[test]
fn plain_text_keys_under_a_collation_with_sort_keys_are_noticed() {
    let collation_after = |collation: &str, bounds: [&str; 2], size: u64| {
        let schema = table(&format!("(qty VARCHAR(9) COLLATE {collation})"));
        let buckets = [bucket(bounds[0], bounds[1], 4, 1)];
        let text = dump_of(json!({"histogram": {"ndv": 2, "buckets": buckets}, "tot_col_size": size}));
        let dump = import(&schema, &text).unwrap().unwrap();
        assert_eq!(dump.notices.concat().contains("plain text"), dump.schema != schema);
        dump.schema.columns()[0].sql_type().collation().unwrap().name()
    };
    assert_eq!(collation_after("utf8mb4_general_ci", ["Bergen", "Bodø"], 0), "utf8mb4_bin");
    assert_eq!(collation_after("utf8mb4_0900_ai_ci", ["Lima", "Rome"], 20), "utf8mb4_bin");
    assert_eq!(collation_after("utf8mb4_general_ci", ["\0A", "\0B"], 0), "utf8mb4_general_ci");
    // These are also the sort keys of 女 and 男, each of which takes four bytes in a row.
    assert_eq!(collation_after("utf8mb4_general_ci", ["Ys", "u7"], 16), "utf8mb4_general_ci");
    assert_eq!(collation_after("utf8mb4_general_ci", ["Ys", "u7"], 12), "utf8mb4_bin");
}
