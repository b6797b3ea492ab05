//! Whole queries, beside counts made by nested loops.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use datum::Value;
use estimator::{Catalog, Method};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::table::{Table, assert_near};

/// Early users have a high rank and most of the posts. A post's votes come on its day or soon after.
static TABLES: LazyLock<[Table; 3]> = LazyLock::new(|| {
    let users = Table::new("(id INT PRIMARY KEY, grade INT, land INT)", 600, |id, draw| {
        format!("{id}|{}|{}", 600 / (id + 6) + draw(3), draw(8))
    });
    let posts = Table::new("(id INT PRIMARY KEY, owner INT, day INT, kind INT)", 3000, |id, draw| {
        let owner = if draw(20) == 0 {
            "NULL".into()
        } else {
            (draw(600) * draw(600) * draw(600) / 360_000).to_string()
        };
        format!("{id}|{owner}|{}|{}", id * 7 % 100, draw(4))
    });
    let votes = Table::new("(post INT, voter INT, day INT)", 6000, |_, draw| {
        let post = draw(2500);
        format!("{post}|{}|{}", draw(600) * draw(600) / 600, post * 7 % 100 + draw(3))
    });
    [users.named("users"), posts.named("posts"), votes.named("votes")]
});

/// With every row sampled; with a fifth; with a fifth and sketches that overflow; and with only an export.
static CATALOGS: LazyLock<[Catalog; 4]> = LazyLock::new(|| {
    let sampled = |part: usize, sketch| {
        Catalog::new(TABLES.iter().map(|table| table.estimator(table.rows.len() / part, sketch, 20)))
    };
    [
        sampled(1, 1 << 16),
        sampled(5, 1 << 16),
        sampled(5, 512),
        Catalog::new(TABLES.iter().map(|table| table.imported(2000))),
    ]
});

/// The rows of each table as numbers, with -1 for NULL.
fn numbers() -> [Vec<Vec<i64>>; 3] {
    let number = |value: &Value| if let Value::Int(number) = value { *number } else { -1 };
    TABLES.each_ref().map(|table| table.rows.iter().map(|row| row.iter().map(number).collect()).collect())
}

fn rows(catalog: usize, sql: &str) -> f64 {
    CATALOGS[catalog].query(sql).unwrap().estimate(Method::Auto).unwrap().rows()
}

/// The estimate must be exact from whole tables, and within `factor` from a fifth of them.
#[track_caller]
fn check(sql: &str, truth: usize, factor: f64) {
    println!("{sql}");
    for (catalog, factor) in [(0, 1.001), (1, factor), (2, factor)] {
        assert_near(rows(catalog, sql), truth as f64, factor);
    }
}

#[test]
fn inner_joins_see_how_filters_go_with_keys() {
    let [users, posts, votes] = numbers();
    let owner = |post: &Vec<i64>| users.get(post[1] as usize);
    let post_of = |vote: &Vec<i64>| &posts[vote[0] as usize];
    let truth =
        posts.iter().filter(|post| owner(post).is_some_and(|user| user[1] > 10) && post[3] < 2).count();
    check(
        "SELECT COUNT(*) FROM users u JOIN posts p ON p.owner = u.id WHERE u.grade > 10 AND kind < 2",
        truth,
        2.0,
    );
    let truth = votes.iter().filter(|vote| owner(post_of(vote)).is_some_and(|user| user[1] < 5)).count();
    check(
        "SELECT * FROM votes v, users u, posts p WHERE v.post = p.id AND p.owner = u.id AND grade < 5",
        truth,
        1.4,
    );
    // Independence would give five times as many.
    let truth = votes.iter().filter(|vote| post_of(vote)[2] < 50 && vote[2] > 45).count();
    check("SELECT * FROM posts p JOIN votes v ON v.post = p.id WHERE p.day < 50 AND v.day > 45", truth, 2.2);
    let truth = votes.iter().filter(|vote| post_of(vote)[2] == vote[2]).count();
    check("SELECT * FROM posts p JOIN votes v ON (v.post, v.day) = (p.id, p.day)", truth, 1.5);
    let with_owner = |id: i64| posts.iter().filter(|post| post[1] == id).count();
    let pairs: usize = (0..600).map(|id| with_owner(id).pow(2)).sum();
    check("SELECT * FROM posts a JOIN posts b USING (owner)", pairs, 1.1);
    check("SELECT * FROM posts a JOIN posts b ON a.owner <=> b.owner", pairs + with_owner(-1).pow(2), 1.5);
    check(
        "SELECT * FROM users u, posts WHERE u.id = owner AND u.id IN (0, 3) AND owner < 9",
        with_owner(0) + with_owner(3),
        1.2,
    );
    check(
        "SELECT * FROM users u, posts WHERE u.id = owner AND u.id < 50 AND owner < 50",
        (0..50).map(with_owner).sum(),
        1.2,
    );
    check("SELECT * FROM users u, posts WHERE u.id + 1 = owner", (1..601).map(with_owner).sum(), 1.4);
}

#[test]
fn outer_joins_and_subqueries_count_the_rows_without_a_match() {
    let [users, posts, votes] = numbers();
    let of_kind: Vec<usize> = users
        .iter()
        .map(|user| posts.iter().filter(|post| post[1] == user[0] && post[3] == 0).count())
        .collect();
    let (matches, with_any) =
        (of_kind.iter().sum::<usize>(), of_kind.iter().filter(|&&count| count > 0).count());
    let on = "p.owner = u.id AND kind = 0";
    check(&format!("SELECT * FROM users u LEFT JOIN posts p ON {on}"), matches + 600 - with_any, 1.15);
    check(
        &format!("SELECT * FROM posts p RIGHT JOIN users u ON {on} WHERE p.id IS NULL"),
        600 - with_any,
        1.15,
    );
    check(&format!("SELECT * FROM users u LEFT JOIN posts p ON {on} WHERE p.day >= 0"), matches, 1.15);
    check(&format!("SELECT * FROM users u WHERE EXISTS (SELECT 1 FROM posts p WHERE {on})"), with_any, 1.2);
    check(
        &format!("SELECT * FROM users u WHERE NOT EXISTS (SELECT 1 FROM posts p WHERE {on})"),
        600 - with_any,
        1.15,
    );
    check("SELECT * FROM users WHERE id IN (SELECT owner FROM posts WHERE kind = 0)", with_any, 1.2);
    check(
        "SELECT * FROM users WHERE id NOT IN (SELECT owner FROM posts WHERE kind = 0 AND owner IS NOT NULL)",
        600 - with_any,
        1.15,
    );
    check("SELECT * FROM users WHERE id NOT IN (SELECT owner FROM posts)", 0, 1.0);
    check("SELECT * FROM posts p LEFT JOIN users u ON u.id = p.owner AND land = 1", 3000, 1.05);
    let counted = "(SELECT owner, COUNT(*) n FROM posts WHERE kind = 0 GROUP BY owner) c ON c.owner = u.id";
    check(&format!("SELECT * FROM users u JOIN {counted}"), with_any, 1.2);
    check(&format!("SELECT * FROM users u LEFT JOIN {counted}"), 600, 1.01);
    let mut per_post = vec![0; 3000];
    votes.iter().for_each(|vote| per_post[vote[0] as usize] += 1);
    let of_user = |user: &Vec<i64>| {
        posts
            .iter()
            .filter(|post| post[1] == user[0])
            .map(|post| per_post[post[0] as usize].max(1))
            .sum::<usize>()
    };
    let truth = users.iter().map(|user| of_user(user).max(1)).sum();
    check(
        "SELECT * FROM users u LEFT JOIN posts p ON p.owner = u.id LEFT JOIN votes v ON v.post = p.id",
        truth,
        1.15,
    );
}

#[test]
fn groups_are_counted_among_the_rows_that_remain() {
    let [users, posts, votes] = numbers();
    let distinct = |keys: &mut dyn Iterator<Item = (i64, i64)>| keys.collect::<BTreeSet<_>>().len();
    check("SELECT owner FROM posts GROUP BY 1", distinct(&mut posts.iter().map(|post| (post[1], 0))), 1.1);
    check(
        "SELECT DISTINCT post, day FROM votes",
        distinct(&mut votes.iter().map(|vote| (vote[0], vote[2]))),
        1.3,
    );
    check("SELECT day DIV 10 AS k, kind, COUNT(*) FROM posts GROUP BY k, kind", 40, 1.05);
    check("SELECT kind FROM posts WHERE kind IN (1, 2) GROUP BY kind WITH ROLLUP", 3, 1.01);
    let early = || posts.iter().filter(|post| post[2] < 20 && post[1] >= 0);
    let join = "FROM users u JOIN posts p ON p.owner = u.id WHERE day < 20";
    check(
        &format!("SELECT p.owner, u.land {join} GROUP BY p.owner, u.land"),
        distinct(&mut early().map(|post| (post[1], 0))),
        1.25,
    );
    check(
        &format!("SELECT DISTINCT land, kind {join}"),
        distinct(&mut early().map(|post| (users[post[1] as usize][2], post[3]))),
        1.1,
    );
    check("SELECT MAX(day) FROM posts", 1, 1.0);
    check("WITH k AS (SELECT DISTINCT kind FROM posts) SELECT COUNT(*) FROM k", 4, 1.01);
    check("SELECT id FROM users UNION ALL SELECT id FROM posts LIMIT 3590, 50", 10, 1.01);
}

#[test]
fn a_subset_of_the_tables_is_estimated_as_the_query_over_just_those() {
    let sql = "SELECT land FROM posts p, users u, votes v WHERE p.owner = u.id AND u.id = v.voter AND kind = 1 AND v.day < 9 GROUP BY land";
    let query = CATALOGS[1].query(sql).unwrap();
    assert_eq!(query.tables(), ["p", "u", "v"]);
    let subset =
        |tables: &[usize]| query.estimate_tables(tables, Method::Auto).map(|estimate| estimate.rows());
    assert_eq!(subset(&[0]).unwrap(), rows(1, "SELECT * FROM posts WHERE kind = 1"));
    assert_eq!(
        subset(&[2, 0]).unwrap(),
        rows(1, "SELECT * FROM posts, votes v WHERE owner = voter AND kind = 1 AND v.day < 9")
    );
    assert!(subset(&[]).is_err() && subset(&[3]).is_err());
    let explained = query.explain(Method::Auto).unwrap();
    let steps: Vec<_> = explained.steps().iter().map(|step| (step.operation, step.tables.concat())).collect();
    let expected =
        [("table", "p"), ("table", "u"), ("table", "v"), ("join", "pu"), ("join", "puv"), ("group", "puv")];
    assert_eq!(steps, expected.map(|(operation, tables)| (operation, tables.to_owned())));
    assert_eq!(explained.steps()[4].rows, subset(&[0, 1, 2]).unwrap());
}

#[test]
fn tables_that_grow_together_grow_their_join_once() {
    let grown = |table: &Table| {
        let rows = table.rows.len() as u64;
        table.estimator(500, 1 << 16, 20).with_changes(2 * rows, rows)
    };
    let catalog = Catalog::new(TABLES.iter().map(grown));
    let estimate = |sql| catalog.query(sql).unwrap().estimate(Method::Auto).unwrap().rows();
    assert_near(estimate("SELECT * FROM posts p JOIN votes ON post = p.id"), 12_000.0, 1.01);
}

#[test]
fn what_cannot_be_estimated_gets_a_note_or_an_error() {
    for (condition, selectivity, note) in [
        ("grade > (SELECT AVG(grade) FROM users)", 1.0 / 3.0, "default selectivity 0.333: subqueries"),
        ("land = ?", 1.0 / 8.0, "`land = ?` gets the default selectivity 0.125"),
        ("SOUNDEX(land) REGEXP 'x'", 0.5, "REGEXP is not supported"),
    ] {
        let estimate = CATALOGS[1]
            .query(&format!("SELECT * FROM users WHERE {condition}"))
            .unwrap()
            .estimate(Method::Auto)
            .unwrap();
        assert_near(estimate.rows(), 600.0 * selectivity, 1.001);
        assert!(estimate.notes()[0].contains(note), "{estimate:?}");
    }
    for (sql, message) in [
        ("SELECT * FROM user", "there is no table \"user\"; did you mean \"users\"?"),
        (
            "SELECT * FROM users u WHERE u.lnd = 1",
            "character 29: table \"u\" has no column \"lnd\"; did you mean \"land\"?",
        ),
        ("SELECT * FROM users, posts WHERE id = 1", "more than one table"),
        ("SELECT * FROM users, users", "give one an alias"),
        ("SELECT * FROM users FULL JOIN posts ON users.id = owner", "FULL JOIN"),
        ("DELETE FROM users", "only a SELECT"),
        ("SELECT * FROM users WHERE id IN (SELECT * FROM posts)", "a subquery of 4 columns"),
    ] {
        let error = CATALOGS[1].query(sql).unwrap_err().to_string();
        assert!(error.contains(message), "{sql}: {error}");
    }
}

/// The tables of some joins, and their equalities. One is a cycle, and two are self-joins.
const SHAPES: [(&[&str], &[&str]); 6] = [
    (&["users u", "posts p"], &["u.id = p.owner"]),
    (&["posts p", "votes v", "users u"], &["v.post = p.id", "p.owner = u.id"]),
    (&["posts p", "votes v", "users u"], &["v.voter = u.id", "p.owner = u.id"]),
    (&["posts p", "votes v", "users u"], &["v.post = p.id", "p.owner = u.id", "v.day = u.grade"]),
    (&["posts p", "posts q", "votes v"], &["p.owner = q.owner", "v.post = q.id"]),
    (&["users u", "posts p", "votes v", "users w"], &["u.id = p.owner", "v.post = p.id", "w.id = v.voter"]),
];

/// A condition on one of the tables of a shape.
fn filter(shape: usize, (table, column, op, fraction): (usize, usize, usize, f64)) -> String {
    let (name, alias) = SHAPES[shape].0[table % SHAPES[shape].0.len()].split_once(' ').unwrap();
    let table = TABLES.iter().find(|table| table.schema.name() == name).unwrap();
    let (column, row) =
        (column % table.schema.columns().len(), (fraction * table.rows.len() as f64) as usize);
    format!(
        "{alias}.{} {} {}",
        table.schema.columns()[column].name(),
        ["<", ">=", "=", "<>"][op],
        table.rows[row][column]
    )
}

fn filters(most: usize) -> impl Strategy<Value = Vec<(usize, usize, usize, f64)>> {
    proptest::collection::vec((0..12usize, 0..12usize, 0..4usize, 0.0..1.0), 1..=most)
}

fn select(tables: &[&str], conditions: &[String]) -> String {
    format!("SELECT * FROM {} WHERE {}", tables.join(", "), conditions.join(" AND "))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), failure_persistence: None, cases: 200, ..Default::default() })]

    #[test]
    fn a_filter_never_enlarges_a_join(shape in 0..SHAPES.len(), catalog in 0..4usize, filters in filters(3)) {
        let (tables, equalities) = SHAPES[shape];
        let mut conditions: Vec<String> = equalities.iter().map(|&term| term.into()).collect();
        let mut before = rows(catalog, &select(tables, &conditions));
        for spec in filters {
            conditions.push(filter(shape, spec));
            let after = rows(catalog, &select(tables, &conditions));
            prop_assert!(after <= before * 1.001 + 0.5, "from {before} to {after} for {conditions:?}");
            before = after;
        }
    }

    #[test]
    fn the_order_of_tables_and_conditions_changes_nothing(shape in 0..SHAPES.len(), catalog in 0..4usize, filters in filters(3), turns in 1..4usize) {
        let (mut tables, equalities) = (SHAPES[shape].0.to_vec(), SHAPES[shape].1);
        let filters = filters.into_iter().map(|spec| filter(shape, spec));
        let mut conditions: Vec<String> = equalities.iter().map(|&term| term.into()).chain(filters).collect();
        let first = rows(catalog, &select(&tables, &conditions));
        let turns = turns % tables.len();
        tables.rotate_left(turns);
        tables.swap(0, 1);
        for equality in &mut conditions[..equalities.len()] {
            *equality = equality.rsplit(" = ").collect::<Vec<_>>().join(" = ");
        }
        conditions.reverse();
        let second = rows(catalog, &select(&tables, &conditions));
        prop_assert!((first - second).abs() <= 1e-9 * first, "{first} and {second} for {conditions:?}");
    }
}
