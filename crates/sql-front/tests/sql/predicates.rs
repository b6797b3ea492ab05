//! Predicates and index lists: their trees, limits and errors.

use datum::{Expr, IndexPart, TableSchema, Value};
use sql_front::{parse_index, parse_predicate, parse_table};

fn table() -> TableSchema {
    parse_table("CREATE TABLE t (a int, l_shipdate date, `first name` text, date date)", "t").unwrap()
}

#[test]
fn text_and_constructors_give_the_same_tree() {
    let (a, name) = (|| Expr::column(0), || Expr::column(2));
    let expected = a()
        .gt(Expr::literal(-1))
        .and(!a().in_list([Expr::literal(2)]))
        .and(Expr::column(3).is_not_null())
        .or(name().like(Expr::literal("x%")));
    let sql = "WHERE (T.A > -1 AND a NOT IN (2)) AND date IS NOT NULL OR `first name` LIKE 'x%'; -- done";
    assert_eq!(parse_predicate(sql, &table()), Ok(expected));
}

#[test]
fn errors_give_the_place_and_the_cause() {
    for (sql, expected) in [
        (
            "a = 1 AND l_shipdaet > 0",
            "line 1, character 11: table \"t\" has no column \"l_shipdaet\"; did you mean \"l_shipdate\"?",
        ),
        ("shipdate > 0", "did you mean \"l_shipdate\"?"),
        ("u.a = 1", "the table is \"t\", not \"u\""),
        ("", "expected an expression, but the text ends"),
        ("a = 1 a", "expected an operator or the end"),
        ("a = 'x", "unterminated string"),
        ("a < NOW()", "NOW() is nondeterministic"),
        ("a < current_date", "CURRENT_DATE() is nondeterministic"),
        ("SOUNDEX(a)", "SOUNDEX() is not supported"),
        ("ABS(a, a)", "ABS() takes 1 argument, not 2"),
        ("a REGEXP 'x'", "REGEXP is not supported"),
        ("a IN (SELECT 1)", "subqueries"),
        ("a < 1e999", "out of range"),
    ] {
        let message = parse_predicate(sql, &table()).unwrap_err().to_string();
        assert!(message.contains(expected), "{sql}: {message}");
    }
}

#[test]
fn long_lists_and_chains_work() {
    let numbers = || (0..20_000).map(|number| (2 * number).to_string());
    let list = format!("a IN ({})", numbers().collect::<Vec<_>>().join(","));
    let chain = numbers().map(|number| format!("a = {number}")).collect::<Vec<_>>().join(" OR ");
    for sql in [list, chain] {
        let bound = parse_predicate(&sql, &table()).unwrap().bind(&table()).unwrap();
        assert_eq!(
            [39_998, 39_997].map(|a| bound.test(&[Value::Int(a)]).unwrap()),
            [Some(true), Some(false)]
        );
    }
}

#[test]
fn nesting_works_up_to_the_limit_and_is_refused_beyond_it() {
    let table = table();
    for (open, close) in [
        ("(", ")"),
        ("NOT ", ""),
        ("-(", ")"),
        ("ABS(", ")"),
        ("", "+1"),
        ("1/(", ")"),
        ("a IN (", ")"),
        ("", " XOR a"),
    ] {
        let nested =
            |levels| parse_predicate(&format!("{}a{}", open.repeat(levels), close.repeat(levels)), &table);
        let deepest = nested(Expr::MAX_DEPTH - 1).unwrap();
        assert!(deepest.bind(&table).unwrap().evaluate(&[Value::Int(1)]).is_ok());
        assert_eq!(parse_predicate(&deepest.display(&table).to_string(), &table), Ok(deepest.clone()));
        assert!(nested(10_000).unwrap_err().to_string().contains("nested more than"));
    }
}

#[test]
fn row_values_compare_member_by_member() {
    let table = parse_table("CREATE TABLE t (a int, `order` int)", "t").unwrap();
    // The row is (1, NULL).
    for (sql, truth) in [
        ("(a, order) IN ((2, 1), (3, 1))", Some(false)),
        ("(a, order) IN ((2, 1), (1, 1))", None),
        ("(a, order) NOT IN ((2, 1))", Some(true)),
        ("(a, order) <=> (1, NULL)", Some(true)),
        ("(a, order) <> (2, 2)", Some(true)),
        ("ROW(a, order) < ROW(2, 0)", Some(true)),
        ("(a, order) >= (1, 0)", None),
        ("(a, (a, a)) <= (1, (1, 1))", Some(true)),
    ] {
        let bound = parse_predicate(sql, &table).unwrap().bind(&table).unwrap();
        assert_eq!(bound.test(&[Value::Int(1), Value::Null]).unwrap(), truth, "{sql}");
    }
    let nested = format!("{}a{}", "(".repeat(40), ", a) < (1, 1)".repeat(40));
    for (sql, message) in
        [("(a, a) = (1, 2, 3)", "a row of 2 values"), ("(a, a) = 1", "row value"), (&nested, "too far")]
    {
        assert!(parse_predicate(sql, &table).unwrap_err().to_string().contains(message), "{sql}");
    }
}

#[test]
fn index_lists() {
    let (a, name) = (|| IndexPart::new(0), || IndexPart::new(2));
    assert_eq!(parse_index("A, first name", &table()), Ok(vec![a(), name()]));
    assert_eq!(parse_index("`first name`(3),a DESC", &table()), Ok(vec![name().with_prefix(3), a()]));
    assert!(parse_index("a,dat", &table()).unwrap_err().to_string().contains("did you mean \"date\""));
    assert!(parse_index("a,", &table()).is_err());
}
