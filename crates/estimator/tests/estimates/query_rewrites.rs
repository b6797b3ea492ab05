//! Queries whose conditions depend on their joins or groups, on tables whose counts follow from their definitions.

use std::sync::LazyLock;

use estimator::{Catalog, Method};

use crate::table::{Table, assert_near, day};

/// With a tenth of the rows sampled, and with only an export.
///
/// Every fourth order has no client. The others are spread evenly over the clients below 1,000, but for
/// those of client 0, who has a quarter of all orders. The first half of the orders have two items each.
static CATALOGS: LazyLock<[Catalog; 2]> = LazyLock::new(|| {
    let clients = Table::new("(id INT PRIMARY KEY, tier INT)", 1500, |id, _| format!("{id}|{}", id % 5));
    let orders = Table::new("(id INT, client DECIMAL(9, 1), placed DATE)", 4000, |id, _| {
        let client = ["NULL".into(), "0".into(), (id / 4).to_string(), (id / 4).to_string()];
        format!("{id}|{}|{}", client[id as usize % 4], day(id / 11))
    });
    let items = Table::new("(ord INT, size INT)", 4000, |id, _| format!("{}|{}", id / 2, id % 3));
    let tables = [clients.named("clients"), orders.named("orders"), items.named("items")];
    [
        Catalog::new(tables.iter().map(|table| table.estimator(table.rows.len() / 10, 1 << 16, 20))),
        Catalog::new(tables.iter().map(|table| table.imported(4000))),
    ]
});

fn rows(catalog: &Catalog, sql: &str) -> f64 {
    catalog.query(sql).unwrap().estimate(Method::Auto).unwrap().rows()
}

#[track_caller]
fn check(sql: &str, truth: u32, factor: f64) {
    println!("{sql}");
    CATALOGS.iter().for_each(|catalog| assert_near(rows(catalog, sql), truth.into(), factor));
}

#[test]
fn a_condition_on_a_key_reaches_a_column_of_another_type() {
    let join = "SELECT * FROM clients c JOIN orders ON client = c.id WHERE";
    check(&format!("{join} c.id = 0"), 1002, 1.2);
    // An export has no exact extremes, so a range beyond its last bound keeps one value's rows.
    check(&format!("{join} c.id >= 1200"), 0, 2.1);
    check(&format!("{join} client IS NULL"), 0, 1.0);
    check(&format!("{join} client IS NOT NULL"), 3000, 1.1);
    check(&format!("{join} client < 500"), 2000, 1.15);
}

#[test]
fn a_self_join_on_a_unique_key_meets_the_same_row() {
    check("SELECT * FROM clients a JOIN clients b USING (id) WHERE a.tier = 1 AND b.tier = 1", 300, 1.05);
    check("SELECT * FROM clients a JOIN clients b USING (id) WHERE a.tier = 1 AND b.tier = 2", 0, 1.0);
}

#[test]
fn a_filter_that_passes_only_rows_without_a_match_empties_the_join() {
    let sql = "SELECT * FROM orders o JOIN items ON ord = o.id WHERE placed >= '2020-09-01'";
    // Independence would give 1,316.
    assert!(rows(&CATALOGS[0], sql) < 50.0, "{}", rows(&CATALOGS[0], sql));
}

#[test]
fn equalities_under_or_are_estimated_as_joins() {
    check("SELECT * FROM orders o JOIN items ON ord = o.id OR ord + 2000 = o.id", 8000, 2.0);
    check("SELECT * FROM clients a JOIN clients b ON a.tier = b.tier AND a.id <> b.id", 448_500, 1.05);
}

#[test]
fn a_condition_after_a_chain_of_outer_joins_sees_the_last_padding() {
    let chain = "SELECT * FROM orders o LEFT JOIN items ON ord = o.id LEFT JOIN clients c ON c.id = ord";
    // 2,000 orders have no item, and 1,000 items have no client.
    check(&format!("{chain} WHERE c.id IS NULL"), 3000, 1.15);
}

#[test]
fn groups_follow_functions_and_ranges_without_a_sample() {
    check("SELECT YEAR(placed), MONTH(placed) FROM orders GROUP BY 1, 2", 12, 1.3);
    check("SELECT DISTINCT client FROM orders WHERE client < 100", 100, 1.5);
}

#[test]
fn a_condition_on_a_grouped_table_removes_whole_groups() {
    check("SELECT * FROM (SELECT client, COUNT(*) FROM orders GROUP BY client) g WHERE client = 0", 1, 1.01);
}

#[test]
fn null_is_not_in_an_empty_table() {
    let some = Table::new("(a INT)", 100, |id, _| if id < 40 { "NULL".into() } else { id.to_string() });
    let empty =
        estimator::Estimator::new(Table::new("(b INT)", 0, |_, _| String::new()).named("e").schema, None);
    let catalog = Catalog::new([some.estimator(100, 1 << 16, 20), empty.with_changes(0, 0)]);
    assert_near(rows(&catalog, "SELECT * FROM t WHERE a NOT IN (SELECT b FROM e)"), 100.0, 1.01);
}

#[test]
fn the_sides_of_a_union_must_be_equally_wide() {
    let error = CATALOGS[0].query("SELECT id FROM clients UNION SELECT * FROM items").unwrap_err();
    assert!(error.to_string().contains("have 1 and 2 columns"), "{error}");
}

#[test]
fn a_table_that_was_analyzed_empty_has_groups_once_it_is_filled() {
    let empty = Table::new("(a INT)", 0, |_, _| String::new()).estimator(0, 1 << 16, 20);
    let groups = rows(&Catalog::new([empty.with_changes(100, 100)]), "SELECT DISTINCT a FROM t");
    assert!((1.0..=100.0).contains(&groups), "{groups}");
}

#[test]
fn the_counting_sketch_knows_the_sizes_of_groups() {
    // NULL and client 0 have about a thousand orders each, and 999 other clients have two.
    for (having, truth) in
        [("> 2", 2.0), (">= 2", 1001.0), ("= 2", 999.0), ("< 2", 0.0), ("BETWEEN 3 AND 1001", 1.0)]
    {
        let sql = format!("SELECT client FROM orders GROUP BY client HAVING COUNT(*) {having}");
        assert_near(rows(&CATALOGS[0], &sql), truth, 1.01);
    }
    let notes = |catalog: &Catalog, filter: &str| {
        let sql = format!("SELECT client FROM orders {filter} GROUP BY client HAVING COUNT(*) > 2");
        catalog.query(&sql).unwrap().estimate(Method::Auto).unwrap().notes().len()
    };
    assert_eq!(
        [notes(&CATALOGS[0], ""), notes(&CATALOGS[0], "WHERE id < 9"), notes(&CATALOGS[1], "")],
        [0, 1, 1]
    );
}
