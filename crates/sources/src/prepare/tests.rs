//! Virtual columns and routing, against plain arithmetic on the source's rows.

use datum::{Column, Expr, Index, IndexPart, PartitionKey, Partitioning, RangeBound, SqlType, Value};
use region_worker::RowFilter;
use sketches::{Weigher, cutoff_for_rate};

use super::*;
use crate::read_back::{Row, TooNarrow, lines, regions, rows, scan, table_of};
use crate::{SimulationSpec, scan_partition, simulate};

fn simulated(data: &str, rows: u64, partitions: usize) -> Arc<dyn Table> {
    simulate(&SimulationSpec::default().with_rows(rows).with_partitions(partitions).with_data(data).unwrap())
        .unwrap()
}

fn computed(name: &str, expression: Expr) -> Column {
    Column::new(name, SqlType::BIGINT).generated(expression, false)
}

fn extended(table: &dyn Table, more: Vec<Column>) -> TableSchema {
    TableSchema::new("t", [table.schema().columns().to_vec(), more].concat()).unwrap()
}

fn hashed(schema: TableSchema, column: usize, partitions: usize) -> TableSchema {
    let names = (0..partitions).map(|number| format!("p{number}"));
    schema.with_partitioning(Partitioning::hash(PartitionKey::Column(column), names)).unwrap()
}

fn refusal(result: Result<Arc<dyn Table>, SourceError>) -> String {
    result.err().unwrap().to_string()
}

#[test]
fn returns_the_table_itself_when_there_is_nothing_to_do() {
    let table = simulated("mixed", 10, 2);
    assert!(Arc::ptr_eq(&prepare(Arc::clone(&table), table.schema().clone(), None).unwrap(), &table));
}

#[test]
fn computes_virtual_columns_from_columns_that_were_not_asked_for() {
    let source = simulated("a=uniform(100):nulls(0.2),b=sequence", 3000, 0);
    let sum = computed("sum", Expr::column(0) + Expr::column(1));
    let schema = extended(&*source, vec![sum, computed("twice", Expr::column(2) * Expr::literal(2))]);
    let negated = IndexPart::expression(Expr::literal(0) - Expr::column(1));
    let table =
        prepare(Arc::clone(&source), schema.with_index(Index::new("i", vec![negated])).unwrap(), None)
            .unwrap();

    let expect = |(handle, texts): Row| {
        let twice = texts[0].parse::<i64>().map_or("NULL".into(), |a| (2 * (a + handle)).to_string());
        (handle, vec![(-handle).to_string(), texts[1].clone(), twice])
    };
    let mut expected: Vec<Row> = rows(&*source, 1).concat().into_iter().map(expect).collect();
    let ranges = regions(&*table, &Partition::whole(), 2);
    assert_eq!(scan(&*table, &ranges, &[4, 1, 3], None), (expected.clone(), 0));

    let filter = RowFilter::new(Weigher::new(0, 1), cutoff_for_rate(0.5));
    expected.retain(|(handle, _)| filter.wants(*handle));
    let skipped = 3000 - expected.len() as u64;
    assert_eq!(scan(&*table, &ranges, &[4, 1, 3], Some(filter)), (expected, skipped));
}

#[test]
fn an_expression_that_fails_names_its_column() {
    let source = simulated("a=sequence", 5, 0);
    let schema = extended(&*source, vec![computed("huge", Expr::column(0) * Expr::literal(i64::MAX))]);
    let table = prepare(source, schema, None).unwrap();
    let scanned = |column| scan_partition(&*table, &Partition::whole(), &[column], &mut |_| Ok(()));
    assert!(scanned(0).is_ok() && table.warnings().is_empty());
    assert!(scanned(1).is_ok() && table.warnings().concat().contains("huge"));
}

#[test]
fn routed_rows_keep_their_order_and_are_numbered_by_partition() {
    let source = simulated("mixed", 12_000, 0);
    for partitions in [1, 3, 8000] {
        let mut expected = vec![Vec::<Row>::new(); partitions];
        for (_, texts) in rows(&*source, 1).concat() {
            let rows = &mut expected[texts[1].parse::<usize>().unwrap() % partitions];
            rows.push((rows.len() as i64 + 1, texts));
        }
        let table =
            prepare(Arc::clone(&source), hashed(source.schema().clone(), 1, partitions), None).unwrap();
        assert!(rows(&*table, 3) == expected, "{partitions} partitions");
        let sizes = table.partitions().iter().map(Partition::rows);
        assert!(sizes.eq(expected.iter().map(|rows| Some(rows.len() as u64))));
    }
}

#[test]
fn routes_by_a_virtual_column_and_keeps_only_the_named_partitions() {
    let source = simulated("a=sequence", 7, 0);
    let schema = hashed(extended(&*source, vec![computed("next", Expr::column(0) + Expr::literal(1))]), 1, 3);
    let table = prepare(source, schema, Some(&["P2".into(), "p0".into()])).unwrap();
    assert_eq!(
        table.partitions(),
        [Partition::named("p0").with_rows(2), Partition::named("p2").with_rows(3)]
    );
    assert_eq!(lines(&*table), ["2|3", "5|6", "1|2", "4|5", "7|8"]);
}

#[test]
fn partitions_of_the_source_are_selected_and_not_routed_again() {
    let source = simulated("a=sequence", 6, 3);
    let table =
        prepare(Arc::clone(&source), hashed(source.schema().clone(), 0, 3), Some(&["p1".into()])).unwrap();
    assert_eq!(lines(&*table), ["3", "4"]);
}

#[test]
fn refuses_what_it_cannot_place() {
    let source = simulated("a=sequence", 5000, 0);
    let prepared =
        |schema: TableSchema, only: Option<&[String]>| refusal(prepare(Arc::clone(&source), schema, only));
    let partitioned = |rule| source.schema().clone().with_partitioning(rule).unwrap();
    let below_42 =
        Partitioning::range(PartitionKey::Column(0), [("p0", vec![RangeBound::Value(Value::Int(42))])]);
    assert!(prepared(partitioned(below_42.clone()), None).contains("42"));
    assert!(prepared(partitioned(below_42), Some(&["p9".into()])).ends_with(r#"has no partition "p9""#));
    assert!(prepared(partitioned(Partitioning::unroutable("KEY", ["p0"])), None).contains("KEY"));
    assert!(prepared(source.schema().clone(), Some(&["p0".into()])).contains("is not partitioned"));
    assert!(
        prepared(extended(&*source, vec![Column::new("b", SqlType::Date)]), None)
            .contains("column 2 is b date")
    );
}

#[test]
fn wider_types_get_the_same_preparation() {
    let schema =
        |b| TableSchema::new("t", vec![Column::new("a", SqlType::BIGINT), Column::new("b", b)]).unwrap();
    let wider = table_of(schema(SqlType::Double), &["1|0.5", "2|1.5"]);
    let source: Arc<dyn Table> = Arc::new(TooNarrow { schema: schema(SqlType::BIGINT), wider });
    let next = IndexPart::expression(Expr::column(1) + Expr::literal(1));
    let indexed = source.schema().clone().with_index(Index::new("i", vec![next]).unique()).unwrap();

    let table = prepare(Arc::clone(&source), indexed.clone(), None).unwrap();
    assert_eq!(table.notes(), source.notes());
    let widened = table.widened().unwrap().unwrap();
    assert_eq!(lines(&*widened), ["1|0.5|1.5", "2|1.5|2.5"]);
    assert_eq!(widened.schema().indexes(), indexed.indexes());
    assert_eq!(lines(&*prepare(source, hashed(indexed, 0, 2), None).unwrap()), ["2|1.5|2.5", "1|0.5|1.5"]);
}
