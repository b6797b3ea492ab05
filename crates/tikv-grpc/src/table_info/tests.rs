use datum::{Handle, TableIds, Value};
use serde_json::json;

use super::*;

fn column(id: i64, name: &str, field_type: serde_json::Value) -> serde_json::Value {
    json!({"id": id, "name": {"O": name, "L": name.to_lowercase()}, "origin_default": null, "origin_default_bit": null,
           "default": null, "generated_expr_string": "", "type": field_type, "state": 5, "hidden": false, "version": 2})
}

fn field(tp: i32, flag: i32, flen: i64, collate: &str) -> serde_json::Value {
    json!({"Tp": tp, "Flag": flag, "Flen": flen, "Decimal": 0, "Collate": collate, "Elems": null, "Array": false})
}

fn index(id: i64, name: &str, member: &str, length: i64) -> serde_json::Value {
    json!({"id": id, "idx_name": {"O": name}, "idx_cols": [{"name": {"O": member}, "length": length}], "state": 5})
}

/// A table in the middle of its life, in the form that TiDB 8.5 writes.
fn altered() -> serde_json::Value {
    let mut columns = [
        column(7, "Added", field(3, 1, 11, "binary")),
        column(1, "id", field(8, 3 | 32, 20, "binary")),
        column(3, "note", field(251, 0, 4_294_967_295, "utf8mb4_general_ci")),
        column(8, "flags", field(16, 32, 9, "binary")),
        column(9, "going", field(3, 0, 11, "binary")),
        column(10, "odd", field(15, 0, 5, "gb18030_chinese_ci")),
        column(11, "tags", field(245, 128, 4_294_967_295, "binary")),
        column(12, "_V$_old_name_0", field(8, 0, 22, "binary")),
    ];
    columns[0]["origin_default"] = "42".into();
    (columns[3]["origin_default"], columns[3]["origin_default_bit"]) = ("\u{1}\u{2}".into(), "AQI=".into());
    columns[4]["state"] = 2.into();
    columns[7]["generated_expr_string"] = "cast(json_extract(`tags`, _utf8mb4'$.a') as signed array)".into();
    (columns[7]["hidden"], columns[7]["type"]["Array"]) = (true.into(), true.into());
    let mut indexes = [
        index(4, "by_note", "note", 8),
        index(5, "building", "id", -1),
        index(6, "everywhere", "Added", -1),
        index(7, "by_tag", "_V$_old_name_0", -1),
        index(8, "partial", "Added", -1),
    ];
    (indexes[1]["state"], indexes[2]["is_global"]) = (3.into(), true.into());
    indexes[4]["condition_expr_string"] = "`id` > 3".into();
    let definitions = json!([{"id": 201, "name": {"O": "low"}, "less_than": ["10"], "in_values": null},
                             {"id": 305, "name": {"O": "rest"}, "less_than": ["MAXVALUE"], "in_values": null}]);
    json!({"id": 200, "name": {"O": "Orders"}, "cols": columns, "index_info": indexes, "state": 5, "pk_is_handle": true,
           "partition": {"type": 1, "expr": "`id`", "columns": null, "enable": true, "definitions": definitions}, "view": null})
}

fn read(json: &serde_json::Value) -> Result<TableInfo, crate::GrpcError> {
    TableInfo::from_json(json.to_string().as_bytes(), "shop")
}

#[test]
fn ids_and_original_defaults_are_taken_as_tidb_gives_them() {
    let TableInfo { schema, ids, partitions } = read(&altered()).unwrap();
    let columns: Vec<_> = (0..schema.columns().len())
        .map(|offset| (schema.columns()[offset].name(), ids.column(offset).unwrap()))
        .collect();
    assert_eq!(
        columns,
        [("Added", 7), ("id", 1), ("note", 3), ("flags", 8), ("odd", 10), ("tags", 11), ("_V$_by_tag_0", 12)]
    );
    assert_eq!(
        [0, 1, 3].map(|offset| ids.original_default(offset)),
        [Some(&Value::Int(42)), None, Some(&Value::UInt(258))]
    );
    let indexes: Vec<_> = schema
        .indexes()
        .iter()
        .enumerate()
        .map(|(offset, index)| (index.name(), ids.index(offset)))
        .collect();
    assert_eq!(indexes, [("by_note", Some(4)), ("everywhere", None), ("by_tag", Some(7))]);
    assert!(schema.handle() == Handle::Int(1) && schema.indexes()[2].is_multi_valued());
    assert_eq!(
        partitions,
        [PhysicalTable::new(201, Some("low"), None), PhysicalTable::new(305, Some("rest"), None)]
    );
    assert_eq!((schema.database(), schema.partitioning().unwrap().names().len()), (Some("shop"), 2));
    let warnings = schema.warnings().join("\n");
    assert!(
        warnings.contains("\"odd\" is left out") && warnings.contains("\"partial\" is left out"),
        "{warnings}"
    );
}

#[test]
fn partitioning_that_is_not_enabled_leaves_the_rows_under_the_tables_id() {
    let mut json = altered();
    json["partition"]["enable"] = false.into();
    assert_eq!(read(&json).unwrap().partitions, [PhysicalTable::new(200, None, None)]);
}

#[test]
fn what_is_not_one_stored_table_is_refused() {
    let mut view = altered();
    view["view"] = json!({"view_select": "SELECT 1"});
    let mut keyless = altered();
    keyless["cols"][1]["type"]["Flag"] = 0.into();
    for (json, cause) in [
        (view, "a view"),
        (keyless, "clustered key"),
        (json!([altered()]), "one table"),
        (json!({}), "no id"),
    ] {
        let error = read(&json).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_schema_reads_back_from_its_json() {
    let definitions = [
        "(a TINYINT UNSIGNED NOT NULL, b DECIMAL(12,3), c DATETIME(3), d TIME(2), e YEAR, f BIT(9), g FLOAT, h DOUBLE, \
          i ENUM('x','it''s') COLLATE utf8mb4_general_ci, j SET('p','q'), k BINARY(4), `l``m` LONGTEXT, n JSON, o DATE)",
        "(a INT PRIMARY KEY CLUSTERED, s VARCHAR(20), v INT AS (a + 1) VIRTUAL, w INT AS (a * 2) STORED, UNIQUE KEY u (s(3), v))",
        "(a INT, s CHAR(5), j JSON, KEY e ((LOWER(s))), PRIMARY KEY (s, a) CLUSTERED, KEY m (a, (CAST(j AS CHAR(4) ARRAY))))",
        "(a INT, PRIMARY KEY (a) NONCLUSTERED) PARTITION BY HASH (a) PARTITIONS 3",
        "(a INT, s CHAR(5)) PARTITION BY KEY (a, s) PARTITIONS 2",
        "(d DATE) PARTITION BY RANGE (YEAR(d)) (PARTITION x VALUES LESS THAN (2020), PARTITION y VALUES LESS THAN MAXVALUE)",
        "(d DATE, s CHAR(3)) PARTITION BY RANGE COLUMNS (d, s) (PARTITION x VALUES LESS THAN ('2020-01-02', 'a''b'))",
        "(a INT) PARTITION BY LIST (a DIV 3) (PARTITION x VALUES IN (1, NULL), PARTITION y DEFAULT)",
        "(a INT, s CHAR(2)) PARTITION BY LIST COLUMNS (a, s) (PARTITION x VALUES IN ((1, 'a'), (2, 'b')))",
    ];
    for definition in definitions {
        let schema = sql_front::parse_table(&format!("CREATE TABLE shop.t {definition}"), "t").unwrap();
        let partitions = match schema.partitioning() {
            Some(rule) => (1..)
                .zip(rule.names())
                .map(|(id, name)| PhysicalTable::new(id, Some(name), Some(9)))
                .collect(),
            None => vec![PhysicalTable::new(77, None, None)],
        };
        let info = TableInfo::new(schema.clone(), TableIds::by_position(&schema), partitions);
        assert_eq!(TableInfo::from_json(info.to_json().as_bytes(), "shop").unwrap(), info, "{definition}");
    }
}

#[test]
fn partitions_need_no_rule() {
    let schema = sql_front::parse_table("CREATE TABLE shop.t (a INT, b BIT(3))", "t").unwrap();
    let ids = TableIds::default().with_column(4, Value::Int(-1)).with_column(2, Value::UInt(5));
    let info = TableInfo::new(schema, ids, vec![PhysicalTable::new(5, Some("day=1"), None)]);
    assert_eq!(TableInfo::from_json(info.to_json().as_bytes(), "shop").unwrap(), info);
}
