//! Each source of knowledge, on a table that needs it.

use std::sync::{Arc, Mutex};

use estimator::Method::{Auto, Sample, Statistics};
use estimator::{EstimateError, Estimator, Shape, Source, q_error};
use stats_builder::{Item, TableStats};

use crate::table::{Table, as_imported, assert_near, parse, rows};

#[test]
fn days_added_since_the_analyze_are_not_empty() {
    for shuffled in [false, true] {
        let table = Table::new("(day INT)", 100_000, |id, _| {
            (if shuffled { id % 100 } else { id / 1000 }).to_string()
        });
        let fresh = table.estimator(5000, 1 << 16, 100);
        assert_eq!(rows(&fresh, "day >= 110", Auto), 0.0);
        let grown = fresh.with_changes(120_000, 20_000);
        for (sql, method) in [("day >= 110", Auto), ("day BETWEEN 110 AND 119", Statistics)] {
            let estimate = rows(&grown, sql, method);
            assert!((1000.0..=20_000.0).contains(&estimate), "{sql}: {estimate}");
        }
    }
}

#[test]
fn an_absent_value_is_rare_once_rows_have_changed() {
    let table = Table::new("(c CHAR(1))", 3000, |id, _| ["a", "b", "c"][id as usize / 1000].into());
    let estimator = table.estimator(3000, 100, 100);
    assert_eq!(rows(&estimator, "c = 'z'", Auto), 0.0);
    let changed = estimator.with_changes(3000, 3000);
    for method in [Auto, Statistics] {
        assert!((1.0..100.0).contains(&rows(&changed, "c = 'z'", method)));
    }
}

#[test]
fn literals_take_the_collation_of_the_column() {
    let fruit = |id| {
        if id < 300 {
            "apple"
        } else if id < 320 {
            "Banana"
        } else {
            "cherry"
        }
    };
    let table = Table::new("(c VARCHAR(9) COLLATE utf8mb4_general_ci)", 325, |id, _| fruit(id).into());
    let (stats, _) = table.analyze(325, 100, 0);
    for stats in [as_imported(stats.clone()), stats] {
        let estimator = Estimator::new(table.schema.clone(), Some(stats));
        for sql in ["c = 'APPLE'", "c < 'b'", "c LIKE 'AP%'", "c LIKE '%PL%'"] {
            assert_near(rows(&estimator, sql, Statistics), 300.0, 1.01);
        }
    }
}

#[test]
fn the_sample_or_an_index_sees_correlation_and_no_hit_is_not_zero() {
    let table = Table::new("(a INT, b INT, c INT, KEY ac (a, c))", 50_000, |_, draw| {
        let city = draw(100);
        format!("{city}|{city}|{}", if draw(1000) == 0 { draw(100) } else { city })
    });
    let estimator = table.estimator(10_000, 1 << 16, 100);
    let sql = "a = 7 AND b = 7";
    assert!(rows(&estimator, sql, Statistics) < 10.0);
    assert_near(rows(&estimator, sql, Auto), table.count(sql), 1.2);
    for sql in ["a = 7 AND c = 7", "a IN (1, 2) AND c IN (2, 3)"] {
        assert_near(rows(&estimator, sql, Statistics), table.count(sql), 1.0001);
    }
    assert_near(rows(&estimator, "a = 7 AND c < 20", Statistics), table.count("a = 7 AND c < 20"), 1.1);
    assert_eq!(rows(&estimator, "a < 50 AND b > 50", Sample), 0.0);
    assert!((0.5..10.0).contains(&rows(&estimator, "a < 50 AND b > 50", Auto)));

    let explained = estimator.explain(&parse(sql, &table.schema), Auto).unwrap();
    let sources: Vec<_> =
        explained.factors().iter().map(|factor| (factor.depth, &*factor.condition, factor.source)).collect();
    assert_eq!(sources[1..], [(1, "a = 7", Source::ExactCounts), (1, "b = 7", Source::ExactCounts)]);
    let (low, high) = explained.interval().unwrap();
    assert!((low..high).contains(&table.count(sql)));
}

#[test]
fn a_condition_on_an_independent_column_narrows_a_pair_without_hits() {
    let table = Table::new("(a INT, b INT, c INT)", 40_000, |_, draw| {
        let city = draw(100);
        format!("{city}|{city}|{}", draw(100))
    });
    let estimator = table.estimator(2000, 1 << 16, 100);
    let pair = rows(&estimator, "a < 50 AND b > 50", Auto);
    assert_near(rows(&estimator, "a < 50 AND b > 50 AND c < 20", Auto), pair / 5.0, 1.05);
    // All three together have about one hit, and the pair has a hundred.
    let sql = "a < 5 AND b < 5 AND c = 7";
    assert_near(rows(&estimator, sql, Auto), table.count("a < 5") / 100.0, 1.3);
}

#[test]
fn a_prefix_gets_its_share_of_a_bucket_of_text() {
    let table = Table::new("(code CHAR(9))", 20_000, |_, draw| format!("no.{:06}", draw(1_000_000)));
    let estimator = Estimator::new(table.schema.clone(), Some(as_imported(table.analyze(20_000, 64, 0).0)));
    // Each has about 20 rows, of which interpolation in base 256 would find less than one.
    let error = |step: u32| {
        let sql = format!("code LIKE 'no.{:03}%'", step * 37);
        q_error(rows(&estimator, &sql, Statistics), table.count(&sql))
    };
    let mut errors: Vec<f64> = (0..27).map(error).collect();
    errors.sort_by(f64::total_cmp);
    assert!(errors[13] < 2.0, "{errors:?}");
}

#[test]
fn unsampled_values_of_a_sparse_tail_stay_in_the_tail() {
    let table = Table::new("(x DOUBLE)", 40_000, |id, draw| {
        if id % 100 == 0 { 1000 + draw(300) } else { draw(5) * 10 + u64::from(draw(50) == 0) * draw(3) }
            .to_string()
    });
    let estimator = table.estimator(2000, 1 << 16, 5);
    for method in [Auto, Statistics] {
        assert_near(rows(&estimator, "x > 1150", method), table.count("x > 1150"), 1.6);
    }
}

#[test]
fn a_prefix_has_at_least_the_rows_of_the_value_that_it_spells() {
    let table = Table::new("(tag CHAR(6))", 20_000, |_, draw| format!("N{:05}", draw(1000) * 97));
    let estimator = table.estimator(200, 1 << 16, 5);
    assert!(rows(&estimator, "tag LIKE 'N00970%'", Auto) + 0.01 >= table.count("tag = 'N00970'"));
}

#[test]
fn join_sizes_follow_skew_and_overlap() {
    let left =
        Table::new("(k INT)", 30_000, |_, draw| (draw(5000) * draw(100) / 100 / (1 + draw(4))).to_string());
    let right = Table::new("(k BIGINT)", 8000, |id, _| (1000 + id / 2).to_string());
    let truth = 2.0 * left.count("k >= 1000");
    for (sketch, factor) in [(1 << 16, 1.0001), (1000, 1.2), (16, 1.2)] {
        let join = left.estimator(5000, sketch, 20).join(0, &right.estimator(5000, sketch, 20), 0).unwrap();
        assert_near(join.rows(), truth, factor);
    }
}

#[test]
fn pruning_reads_only_the_partitions_that_can_match() {
    let definition = "(k INT NOT NULL, v INT) PARTITION BY RANGE (k) (PARTITION p0 VALUES LESS THAN (100),
        PARTITION p1 VALUES LESS THAN (200), PARTITION p2 VALUES LESS THAN MAXVALUE)";
    let part = |first: u64, count| {
        Table::new(definition, count, |id, _| format!("{}|{}", first + id % 300 / 3, first))
    };
    let table = Table::new(definition, 900, |id, _| format!("{}|{}", id / 3, id / 300 * 100));
    let stats: Vec<TableStats> =
        [0, 100, 200].map(|first| as_imported(part(first, 300).analyze(300, 100, 5).0)).into();
    let asked = Arc::new(Mutex::new(Vec::new()));
    let log = asked.clone();
    let estimator = Estimator::new(table.schema.clone(), Some(as_imported(table.analyze(900, 100, 5).0)))
        .with_partitions(move |name: &str| {
            log.lock().unwrap().push(name.to_owned());
            Ok(Some(stats[name[1..].parse::<usize>()?].clone()))
        });
    for sql in ["k BETWEEN 100 AND 149 AND v = 100", "NOT (k BETWEEN 100 AND 149 AND v = 100)", "k <> 120"] {
        assert_near(rows(&estimator, sql, Statistics), table.count(sql), 1.02);
    }
    assert_eq!(*asked.lock().unwrap(), ["p1"]);
    assert_eq!(estimator.partition("P2").unwrap().rows(), 300);
    assert!(matches!(estimator.partition("p9"), Err(EstimateError::UnknownPartition { .. })));
}

#[test]
fn version_1_asks_its_count_min_sketch() {
    let table = Table::new("(k INT)", 20_000, |id, _| if id % 100 == 0 { 5001 } else { id }.to_string());
    let mut stats = as_imported(table.analyze(50, 100, 0).0);
    let (mut sketch, mut value) = (sketches::CountMin::new(5, 2048).unwrap(), Vec::new());
    for row in &table.rows {
        value.clear();
        datum::SqlType::BIGINT.write_value_form(&row[0], &mut value).unwrap();
        sketch.insert(&value, 1);
    }
    stats.get_mut(Item::Column(0)).unwrap().count_min = Some(sketch);
    assert_near(rows(&Estimator::new(table.schema.clone(), Some(stats)), "k = 5001", Auto), 201.0, 1.1);
}

#[test]
fn a_table_without_statistics_gets_guesses_or_a_clear_refusal() {
    let table = Table::new("(id INT PRIMARY KEY, a INT NOT NULL)", 0, |_, _| String::new());
    let estimator = Estimator::new(table.schema.clone(), None);
    let guesses = ["id = 3", "a = 3", "a < 3", "a BETWEEN 1 AND 9", "a IS NULL"]
        .map(|sql| rows(&estimator, sql, Auto).round());
    assert_eq!(guesses, [1.0, 10.0, 3333.0, 250.0, 0.0]);
    assert!(matches!(
        estimator.estimate(&parse("a = 3", &table.schema), Sample),
        Err(EstimateError::NoSample { .. })
    ));

    let shape = |sql| {
        Shape::of(&parse(sql, &table.schema), &table.schema)
            .map(|shape| (shape.has_expressions, shape.has_several_columns()))
            .unwrap()
    };
    assert_eq!(
        [shape("a < 1 + 2"), shape("a + 1 < 2"), shape("a = 1 OR id = 2")],
        [(false, false), (true, false), (false, true)]
    );
}
