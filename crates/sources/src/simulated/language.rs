//! The language that describes simulated data, as `docs/reference/simulation.md` defines it.

use crate::SourceError;

/// Every number stays below this, so that it fits each type and its text fits a 16-byte cell.
pub(super) const NUMBER_LIMIT: i64 = 1_000_000_000_000_000;
/// TiDB's greatest `table-column-count-limit`.
const MAX_COLUMNS: usize = 4096;
/// The rows that share a value of `clustered(n)`.
const DEFAULT_RUN: u64 = 100;

const MIXED: &str = "id=sequence,customer=zipf(500K;1.1),product=uniform(20K),status=zipf(5;2):string,\
    amount=normal(25K;5K):decimal,day=sorted(1461):date,warehouse=clustered(300),\
    origin=correlated(warehouse;0.9),coupon=uniform(100):nulls(0.25):string,token=unique";
const INTS: &str = "c1=sequence,c2=unique,c3=uniform(2),c4=uniform(100),c5=uniform(10K),c6=uniform(1M),\
    c7=uniform(1B),c8=zipf(1K;1),c9=zipf(1M;1.2),c10=zipf(10M;0.8),c11=normal(0;100),c12=normal(1M;100K),\
    c13=clustered(50K),c14=sorted(100K),c15=correlated(c5;0.9),c16=uniform(1000):nulls(0.25)";

/// What a description asks for.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Data {
    Columns(Vec<ColumnPlan>),
    #[cfg(feature = "tpch")]
    Tpch(super::tpch::Tpch),
}

/// One column: whole numbers from a distribution, some replaced by NULL, shown as a type.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ColumnPlan {
    pub(super) name: String,
    pub(super) shape: Shape,
    pub(super) null_share: f64,
    pub(super) kind: Kind,
}

/// A distribution of whole numbers over the rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    Sequence,
    Unique,
    Sorted { distinct: u64 },
    Shuffled { distinct: u64 },
    Uniform { values: u64 },
    Zipf { values: u64, exponent: f64 },
    Normal { mean: f64, deviation: f64 },
    Clustered { values: u64, run: u64 },
    Correlated { column: usize, share: f64 },
}

/// The type as which numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Int,
    Unsigned,
    Double,
    Decimal,
    Date,
    DateTime,
    String,
}

/// Reads a description.
pub(super) fn parse(text: &str) -> Result<Data, SourceError> {
    let refusal =
        |part: &str, cause| SourceError::Options(format!("simulated data {:?}: {cause}", part.trim()));
    let mut parts = text.split(':').map(str::trim);
    if parts.next().is_some_and(|first| first.eq_ignore_ascii_case("tpch")) {
        return parse_tpch(&parts.collect::<Vec<_>>()).map_err(|cause| refusal(text, cause));
    }
    let mut columns = Vec::new();
    for item in items(text) {
        add_item(item, &mut columns).map_err(|cause| refusal(item, cause))?;
    }
    Ok(Data::Columns(columns))
}

#[cfg(feature = "tpch")]
fn parse_tpch(parts: &[&str]) -> Result<Data, String> {
    match parts {
        [table] => super::tpch::Tpch::new(table, 1.0),
        [table, scale] => super::tpch::Tpch::new(table, number(scale)?),
        _ => Err("write tpch:TABLE or tpch:TABLE:SCALE, as in tpch:orders:0.1".into()),
    }
    .map(Data::Tpch)
}

#[cfg(not(feature = "tpch"))]
fn parse_tpch(_: &[&str]) -> Result<Data, String> {
    Err("this build lacks the feature `tpch`".into())
}

/// Splits at the commas outside parentheses.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let mut is_inside = false;
    text.split(move |character| {
        is_inside = character == '(' || (is_inside && character != ')');
        character == ',' && !is_inside
    })
}

/// Adds the columns of a preset, or of `[NAME=][COUNT*]SHAPE[:MODIFIER]...`.
fn add_item(item: &str, columns: &mut Vec<ColumnPlan>) -> Result<(), String> {
    match item.trim().to_ascii_lowercase().as_str() {
        "mixed" => return items(MIXED).try_for_each(|item| add_item(item, columns)),
        "ints" => return items(INTS).try_for_each(|item| add_item(item, columns)),
        "" => return Err("a column is missing; describe one, as in a=uniform(1000)".into()),
        _ => {}
    }
    let (name, rest) = item.split_once('=').map_or((None, item), |(name, rest)| (Some(name.trim()), rest));
    let is_word = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    if let Some(name) = name.filter(|name| !is_word(name)) {
        return Err(format!("the name {name:?} is not made of letters, digits and underscores"));
    }
    let (copies, rest) = match rest.split_once('*') {
        Some((copies, rest)) => (Some(count(copies)?), rest),
        None => (None, rest),
    };
    if copies.unwrap_or(1) > (MAX_COLUMNS - columns.len()) as u64 {
        return Err(format!("a table has at most {MAX_COLUMNS} columns"));
    }
    let mut parts = rest.split(':');
    let shape = shape(parts.next().unwrap_or_default(), columns)?;
    let (null_share, kind) = modifiers(parts)?;
    let kind = match shape {
        Shape::Correlated { column, .. } => kind.unwrap_or(columns[column].kind),
        _ => kind.unwrap_or(Kind::Int),
    };
    for copy in 1..=copies.unwrap_or(1) {
        let name = match (name, copies) {
            (Some(name), None) => name.to_owned(),
            (Some(name), Some(_)) => format!("{name}{copy}"),
            (None, _) => format!("c{}", columns.len() + 1),
        };
        if position(columns, &name).is_some() {
            return Err(format!("there already is a column {name}"));
        }
        columns.push(ColumnPlan { name, shape, null_share, kind });
    }
    Ok(())
}

fn position(columns: &[ColumnPlan], name: &str) -> Option<usize> {
    columns.iter().position(|column| column.name.eq_ignore_ascii_case(name))
}

fn shape(text: &str, earlier: &[ColumnPlan]) -> Result<Shape, String> {
    let (name, arguments) = call(text)?;
    let usage = |form| Err(format!("write {form}"));
    match (name.as_str(), arguments.as_slice()) {
        ("sequence", []) => Ok(Shape::Sequence),
        ("unique", []) => Ok(Shape::Unique),
        ("sorted", [distinct]) => Ok(Shape::Sorted { distinct: count(distinct)? }),
        ("shuffled", [distinct]) => Ok(Shape::Shuffled { distinct: count(distinct)? }),
        ("uniform", [values]) => Ok(Shape::Uniform { values: count(values)? }),
        ("zipf", [values]) => Ok(Shape::Zipf { values: count(values)?, exponent: 1.0 }),
        ("zipf", [values, exponent]) => {
            Ok(Shape::Zipf { values: count(values)?, exponent: within(exponent, "exponent", 0.0, 10.0)? })
        }
        ("normal", [mean, deviation]) => Ok(Shape::Normal {
            mean: within(mean, "mean", -1e14, 1e14)?,
            deviation: within(deviation, "deviation", 0.1, 1e14)?,
        }),
        ("clustered", [values]) => Ok(Shape::Clustered { values: count(values)?, run: DEFAULT_RUN }),
        ("clustered", [values, run]) => Ok(Shape::Clustered { values: count(values)?, run: count(run)? }),
        ("correlated", [name, share]) => Ok(Shape::Correlated {
            column: position(earlier, name).ok_or_else(|| format!("no column {name:?} comes before it"))?,
            share: within(share, "share", 0.0, 1.0)?,
        }),
        ("sequence" | "unique", _) => usage(format!("{name} without arguments")),
        ("sorted" | "shuffled" | "uniform", _) => usage(format!("{name}(VALUES)")),
        ("zipf", _) => usage("zipf(VALUES) or zipf(VALUES;EXPONENT)".into()),
        ("normal", _) => usage("normal(MEAN;DEVIATION)".into()),
        ("clustered", _) => usage("clustered(VALUES) or clustered(VALUES;RUN)".into()),
        ("correlated", _) => usage("correlated(COLUMN;SHARE)".into()),
        _ => Err(format!(
            "{name:?} is not a distribution (sequence, unique, sorted, shuffled, uniform, zipf, normal, \
             clustered, correlated) or a preset (mixed, ints, tpch:TABLE)"
        )),
    }
}

/// The share of NULLs and the type.
fn modifiers<'a>(parts: impl Iterator<Item = &'a str>) -> Result<(f64, Option<Kind>), String> {
    let (mut null_share, mut kind) = (None, None);
    for part in parts {
        let (name, arguments) = call(part)?;
        let is_second = match (name.as_str(), arguments.as_slice()) {
            ("nulls", [share]) => null_share.replace(within(share, "share", 0.0, 1.0)?).is_some(),
            ("int", []) => kind.replace(Kind::Int).is_some(),
            ("unsigned", []) => kind.replace(Kind::Unsigned).is_some(),
            ("double", []) => kind.replace(Kind::Double).is_some(),
            ("decimal", []) => kind.replace(Kind::Decimal).is_some(),
            ("date", []) => kind.replace(Kind::Date).is_some(),
            ("datetime", []) => kind.replace(Kind::DateTime).is_some(),
            ("string", []) => kind.replace(Kind::String).is_some(),
            _ => {
                return Err(format!(
                    "{part:?} is not nulls(SHARE) or a type (int, unsigned, double, decimal, date, datetime, string)"
                ));
            }
        };
        if is_second {
            return Err(format!("{part:?} contradicts an earlier modifier"));
        }
    }
    Ok((null_share.unwrap_or(0.0), kind))
}

/// The lower-case name and the arguments of `name` or `name(a;b)`.
fn call(text: &str) -> Result<(String, Vec<&str>), String> {
    let Some((name, rest)) = text.split_once('(') else {
        return Ok((text.trim().to_ascii_lowercase(), Vec::new()));
    };
    let inside =
        rest.trim_end().strip_suffix(')').ok_or_else(|| format!("{text:?} does not end with `)`"))?;
    // `zipf(1,000)` must not pass for two arguments.
    if inside.contains(',') {
        return Err("separate arguments with `;`, and write counts without commas".into());
    }
    Ok((name.trim().to_ascii_lowercase(), inside.split_terminator(';').map(str::trim).collect()))
}

/// A finite number, perhaps with a suffix for thousands, millions or billions.
fn number(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let suffixes = [(['K', 'k'], 3), (['M', 'm'], 6), (['B', 'b'], 9), (['G', 'g'], 9)];
    // As an exponent the suffix adds no rounding error, so 1.1K is a whole number.
    let scientific =
        suffixes.iter().find_map(|(suffix, power)| Some(format!("{}e{power}", text.strip_suffix(suffix)?)));
    let parsed = scientific.as_deref().unwrap_or(text).replace('_', "").parse::<f64>().ok();
    parsed.filter(|number| number.is_finite()).ok_or_else(|| format!("{text:?} is not a number"))
}

fn within(text: &str, what: &str, least: f64, greatest: f64) -> Result<f64, String> {
    Some(number(text)?)
        .filter(|number| (least..=greatest).contains(number))
        .ok_or_else(|| format!("the {what} {text} is not from {least} to {greatest}"))
}

fn count(text: &str) -> Result<u64, String> {
    Some(number(text)?)
        .filter(|number| number.fract() == 0.0 && (1.0..NUMBER_LIMIT as f64).contains(number))
        .map(|number| number as u64)
        .ok_or_else(|| format!("{} is not a whole number from 1 to below 10^15", text.trim()))
}
