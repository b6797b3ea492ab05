//! The rules that TiDB applies to a file in `LOAD STATS`, and to the statistics afterwards.
//!
//! Every export that a test takes through `Analyzed::export` is held to them. They read the JSON without the help
//! of our own import. Each rule names the function of TiDB 8.5 that it comes from.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datum::{IntWidth, SqlType, TableSchema};
use serde_json::Value;

type Verdict = Result<(), String>;
type TableRule = fn(&TableSchema, &Value) -> Verdict;
type ItemRule = fn(&Entry<'_>) -> Verdict;

/// A column's or index's entry, with the column's type.
struct Entry<'a> {
    json: &'a Value,
    sql_type: Option<&'a SqlType>,
}

const TABLE_RULES: [(&str, TableRule); 3] = [
    ("LoadStatsFromJSONNoUpdate finds the table by its names", finds_the_table),
    ("LoadStatsFromJSONNoUpdate reads the top level into an unpartitioned table", has_global_on_top),
    ("LoadStatsFromJSONNoUpdate finds a partition by Name.L", finds_the_partitions),
];

const ITEM_RULES: [(&str, ItemRule); 6] = [
    ("TableStatsFromJSON needs a histogram, and takes a missing version for 1", has_its_members),
    ("Histogram.ConvertTo turns each bound into the column's type", bounds_convert),
    ("Histogram.LocateBucket searches ascending buckets", buckets_ascend),
    ("Column.TotalRowCount adds up buckets, TopN and NULLs", shows_its_values),
    ("TopN.QueryTopN looks up codec.EncodeKey of a value", top_n_has_keys),
    ("FMSketch.MergeFMSketch assumes MaxSketchSize and a mask of low bits", sketch_merges),
];

/// The first rule that `export` breaks.
pub(crate) fn check(schema: &TableSchema, export: &str) -> Verdict {
    let top: Value = serde_json::from_str(export).map_err(|error| error.to_string())?;
    for (rule, holds) in TABLE_RULES {
        holds(schema, &top).map_err(|fault| format!("{rule}: {fault}"))?;
    }
    for table in std::iter::once(&top).chain(members(&top["partitions"]).map(|(_, table)| table)) {
        require(
            table["count"].is_i64() && table["modify_count"].is_i64(),
            "JSONTable holds counts as int64",
        )?;
        for (list, is_column) in [("columns", true), ("indices", false)] {
            for (name, json) in members(&table[list]) {
                let column = schema.columns().iter().find(|it| is_column && go_lower(it.name()) == *name);
                let is_index = !is_column && schema.indexes().iter().any(|it| go_lower(it.name()) == *name);
                require(column.is_some() || is_index, &format!("TableStatsFromJSON matches Name.L: {name}"))?;
                let entry = Entry { json, sql_type: column.map(datum::Column::sql_type) };
                for (rule, holds) in ITEM_RULES {
                    holds(&entry).map_err(|fault| format!("{rule}: {name}: {fault}"))?;
                }
            }
        }
    }
    Ok(())
}

fn require(holds: bool, fault: &str) -> Verdict {
    if holds { Ok(()) } else { Err(fault.to_owned()) }
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn list(array: &Value) -> &[Value] {
    array.as_array().map_or(&[], Vec::as_slice)
}

fn bytes(base64: &Value) -> Vec<u8> {
    STANDARD.decode(base64.as_str().unwrap()).unwrap()
}

fn go_lower(name: &str) -> String {
    name.chars()
        .map(|letter| if letter == 'İ' { "i".into() } else { letter.to_lowercase().to_string() })
        .collect()
}

fn finds_the_table(schema: &TableSchema, top: &Value) -> Verdict {
    let has_database = top["database_name"].as_str().is_some_and(|name| !name.is_empty());
    require(has_database && top["table_name"] == go_lower(schema.name()), "a name is wrong")
}

fn has_global_on_top(_: &TableSchema, top: &Value) -> Verdict {
    let Some(global) = top["partitions"].get("global") else { return Ok(()) };
    require(
        ["count", "modify_count", "columns", "indices"].iter().all(|key| top[key] == global[key]),
        "it differs",
    )
}

fn finds_the_partitions(schema: &TableSchema, top: &Value) -> Verdict {
    members(&top["partitions"]).filter(|(name, _)| *name != "global").try_for_each(|(name, _)| {
        let is_declared = |it: &datum::Partitioning| it.names().iter().any(|known| go_lower(known) == *name);
        require(go_lower(name) == *name && schema.partitioning().is_none_or(is_declared), name)
    })
}

fn has_its_members(Entry { json, .. }: &Entry<'_>) -> Verdict {
    let has_counts =
        [&json["histogram"]["ndv"], &json["null_count"], &json["tot_col_size"]].iter().all(|it| it.is_i64());
    require(has_counts && matches!(json["stats_ver"].as_i64(), Some(1 | 2)), "a member is missing")
}

impl Entry<'_> {
    fn buckets(&self) -> &[Value] {
        list(&self.json["histogram"]["buckets"])
    }

    fn bounds(&self) -> impl Iterator<Item = Vec<u8>> {
        self.buckets()
            .iter()
            .flat_map(|bucket| [bytes(&bucket["lower_bound"]), bytes(&bucket["upper_bound"])])
    }

    /// What a bound becomes, as a number and bytes that sort as it does. `None` if the conversion fails.
    fn converted(&self, bound: &[u8]) -> Option<(f64, Vec<u8>)> {
        let text = || str::from_utf8(bound).ok();
        let has_shape = |marks: &str| {
            let text = text()?.split('.').next()?.trim_start_matches('-');
            (text.replace(|it: char| it.is_ascii_digit(), "") == marks).then_some(text)
        };
        let number = match self.sql_type {
            None => return Some((0.0, bound.to_vec())),
            Some(SqlType::String { .. }) => return (bound.len() <= 65_535).then(|| (0.0, bound.to_vec())),
            Some(SqlType::Date) => return has_shape("--").map(|_| (0.0, bound.to_vec())),
            Some(SqlType::DateTime { .. } | SqlType::Timestamp { .. }) => {
                return has_shape("-- ::").map(|_| (0.0, bound.to_vec()));
            }
            Some(SqlType::Time { .. }) => has_shape("::").and(text()?.replace(':', "").parse().ok())?,
            // Datum.convertToMysqlBit reads the bytes as one big-endian number.
            Some(SqlType::Bit { bits }) => {
                let number = bound.iter().fold(0, |number, &byte| number << 8 | u128::from(byte));
                (bound.len() <= 8 && number >> bits == 0).then_some(number as f64)?
            }
            Some(SqlType::Int { width, unsigned }) => {
                let widths =
                    [IntWidth::Tiny, IntWidth::Small, IntWidth::Medium, IntWidth::Int, IntWidth::Big];
                let bits = [8, 16, 24, 32, 64][widths.iter().position(|it| it == width)?];
                let least: i128 = if *unsigned { 0 } else { -(1 << (bits - 1)) };
                text()?.parse().ok().filter(|number: &i128| (least..least + (1 << bits)).contains(number))?
                    as f64
            }
            Some(SqlType::Year) => {
                text()?.parse::<u16>().ok().filter(|it| matches!(it, 0 | 1901..=2155))?.into()
            }
            Some(SqlType::Float | SqlType::Double | SqlType::Decimal { .. }) => text()?.parse().ok()?,
            // Their order is that of the names under a collation, which is not checked here.
            Some(SqlType::Enum { members, .. }) => {
                members.iter().any(|it| it.as_bytes() == bound).then_some(0.0)?
            }
            Some(SqlType::Set { members, .. }) => text()?
                .split_terminator(',')
                .all(|name| members.iter().any(|it| it == name))
                .then_some(0.0)?,
            Some(_) => return None,
        };
        Some((number, Vec::new()))
    }
}

fn bounds_convert(entry: &Entry<'_>) -> Verdict {
    entry
        .bounds()
        .find(|bound| entry.converted(bound).is_none())
        .map_or(Ok(()), |bound| Err(format!("{bound:?}")))
}

fn buckets_ascend(entry: &Entry<'_>) -> Verdict {
    require(entry.bounds().map(|bound| entry.converted(&bound)).is_sorted(), "the bounds do not")?;
    let mut before = 0;
    entry.buckets().iter().try_for_each(|bucket| {
        let count = bucket["count"].as_i64().unwrap();
        let rows = count - std::mem::replace(&mut before, count);
        require((0..=rows).contains(&bucket["repeats"].as_i64().unwrap()), "the counts do not")
    })
}

fn shows_its_values(entry: &Entry<'_>) -> Verdict {
    let has_values = !entry.buckets().is_empty() || !list(&entry.json["cm_sketch"]["top_n"]).is_empty();
    require(has_values || entry.json["histogram"]["ndv"] == 0, "its values would be taken for NULL")
}

fn top_n_has_keys(entry: &Entry<'_>) -> Verdict {
    let mut keys: Vec<_> =
        list(&entry.json["cm_sketch"]["top_n"]).iter().map(|it| bytes(&it["data"])).collect();
    keys.sort();
    require(keys.is_sorted_by(|a, b| a < b), "a value is there twice")?;
    let flag = match entry.sql_type.filter(|_| entry.json["stats_ver"] == 2) {
        None => return Ok(()),
        Some(SqlType::String { .. }) => 1,
        Some(SqlType::Int { unsigned: false, .. } | SqlType::Year) => 3,
        Some(SqlType::Float | SqlType::Double) => 5,
        Some(SqlType::Decimal { .. }) => 6,
        Some(SqlType::Time { .. }) => 7,
        Some(_) => 4,
    };
    require(keys.iter().all(|key| key[0] == flag), "a key has another type's flag")
}

fn sketch_merges(Entry { json, .. }: &Entry<'_>) -> Verdict {
    let Some(mask) = json["fm_sketch"]["mask"].as_u64() else {
        return require(json["fm_sketch"].is_null(), "no mask");
    };
    let hashes = list(&json["fm_sketch"]["hashset"]);
    require(hashes.len() <= 10_000 && mask & mask.wrapping_add(1) == 0, "its size or mask is wrong")?;
    require(hashes.iter().all(|hash| hash.as_u64().is_some_and(|hash| hash & mask == 0)), "a hash is masked")
}

#[test]
fn each_rule_can_be_broken() {
    let schema = sql_front::parse_table("CREATE TABLE t (f BIT(8))", "t").unwrap();
    let column = r#"{"histogram":{"ndv":2,"buckets":[{"count":2,"lower_bound":"AQ==","upper_bound":"Ag==","repeats":1}]},
        "cm_sketch":null,"fm_sketch":null,"null_count":0,"tot_col_size":2,"stats_ver":2}"#;
    let good = format!(
        r#"{{"database_name":"d","table_name":"t","count":2,"modify_count":0,"columns":{{"f":{column}}}}}"#
    );
    assert_eq!(check(&schema, &good), Ok(()));
    for (old, new, function) in [
        (r#""t","#, r#""u","#, "finds the table"),
        (r#""modify"#, r#""partitions":{"global":{"count":9}},"modify"#, "reads the top level"),
        (r#""modify"#, r#""partitions":{"P0":{}},"modify"#, "finds a partition"),
        (r#""f":"#, r#""F":"#, "matches Name.L"),
        (r#","stats_ver":2"#, "", "missing version"),
        ("Ag==", "MTk5", "ConvertTo"),
        ("Ag==", "AA==", "LocateBucket"),
        ("buckets", "unknown", "TotalRowCount"),
        (r#""cm_sketch":null"#, r#""cm_sketch":{"top_n":[{"data":"AwA="}]}"#, "QueryTopN"),
        (r#""fm_sketch":null"#, r#""fm_sketch":{"mask":1,"hashset":[3]}"#, "MergeFMSketch"),
    ] {
        let fault = check(&schema, &good.replace(old, new)).unwrap_err();
        assert!(fault.contains(function), "{fault}");
    }
}
