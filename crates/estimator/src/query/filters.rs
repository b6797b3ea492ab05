//! The filter of each table, and the conditions that a join key carries from one table to another.

use datum::{Expr, SqlType};
use sql_front::logical::renumbered;

use super::keys::Variable;
use super::tables::{Member, Tables};
use crate::groups;
use crate::key_hashes::have_same_keys;
use crate::plan::{Condition, Plan};

/// A column with this many values for each row is unique, as far as a sketch can tell.
const NEARLY_UNIQUE: f64 = 0.98;

/// What the rows of one table must satisfy, in the table's own column offsets.
#[derive(Clone, Default)]
pub(super) struct Filter {
    pub terms: Vec<Expr>,
    /// The columns whose NULLs both `terms` and a join remove. That loss must count only once.
    pub non_null_keys: Vec<usize>,
}

/// A condition on a join column holds for all the columns that equal it, and must count only once.
///
/// Single values become the variable's points. Ranges go to the table with the most rows for each
/// key, whose sample shows best which frequent keys lie in them.
pub(super) fn gather_conditions(variable: &mut Variable, filters: &mut [Filter], tables: &Tables<'_>) {
    let column_of = |member: &Member| {
        if let [Expr::Column(column)] = member.key[..] { Some((member.table, column)) } else { None }
    };
    let all = variable.members.iter().chain(&variable.attached).map(column_of);
    let Some(columns) = all.collect::<Option<Vec<_>>>() else { return };
    let sql_type = |&(table, column): &(usize, usize)| tables.get(table).schema.columns()[column].sql_type();
    let all_are = |alike: fn(&SqlType, &SqlType) -> bool| {
        columns.iter().all(|column| alike(sql_type(&columns[0]), sql_type(column)))
    };
    let share_keys = all_are(have_same_keys);
    if !share_keys && !all_are(compare_alike) {
        return;
    }
    let required = &columns[..variable.members.len()];
    let rows_per_key = |&&(table, column): &&(usize, usize)| {
        (1e3 * tables.get(table).rows as f64 / tables.get(table).ndv(column).unwrap_or(f64::MAX)) as u64
    };
    let Some(&(home, home_column)) = required.iter().max_by_key(rows_per_key) else { return };
    let mut terms = Vec::new();
    for &(table, column) in required {
        let can_move = |term: &mut Expr| term.columns() == [column] && (share_keys || only_compares(term));
        let own = filters[table].terms.extract_if(.., can_move);
        terms.extend(own.map(|term| renumbered(&term, &|_| home_column)));
    }
    let together = Expr::And(terms.clone());
    if let Ok(Plan::Column(Condition { ranges, on_null, .. })) =
        Plan::new(&together, &tables.get(home).schema)
    {
        let (drops_nulls, passes_nulls) = (required.len() > 1, on_null == Some(true));
        let points = ranges.as_points();
        if let Some(points) = points.as_ref().filter(|_| share_keys && (drops_nulls || !passes_nulls)) {
            variable.points = Some(points.iter().map(|point| point.to_vec()).collect());
            return;
        } else if drops_nulls && ranges.is_trivial() && points.is_none() {
            return;
        } else if drops_nulls {
            terms.extend(passes_nulls.then(|| Expr::column(home_column).is_not_null()));
            filters[home].non_null_keys.push(home_column);
        }
    }
    filters[home].terms.extend(terms);
}

/// Whether equal values of the two types compare alike with any constant.
fn compare_alike(left: &SqlType, right: &SqlType) -> bool {
    let is_number =
        |own: &&SqlType| matches!(own, SqlType::Int { .. } | SqlType::Decimal { .. } | SqlType::Double);
    let is_date = |own: &&SqlType| matches!(own, SqlType::Date | SqlType::DateTime { .. });
    [left, right].iter().all(is_number) || [left, right].iter().all(is_date)
}

/// Functions and patterns can tell 1 from 1.00, but comparisons cannot.
fn only_compares(term: &Expr) -> bool {
    use Expr::{And, Between, Column, Compare, In, Is, Literal, Negate, Not, Or};
    matches!(
        term,
        Column(_)
            | Literal(_)
            | Negate(_)
            | Compare { .. }
            | Between { .. }
            | In { .. }
            | Is { .. }
            | And(_)
            | Or(_)
            | Not(_)
    ) && term.children().into_iter().all(only_compares)
}

/// A table that is joined to itself on a unique key meets its own rows, so one mention takes all the conditions.
pub(super) fn merge_twins(variable: &Variable, filters: &mut [Filter], tables: &Tables<'_>) {
    for (at, member) in variable.members.iter().enumerate() {
        let table = tables.get(member.table);
        let is_twin =
            |other: &&Member| std::ptr::eq(tables.get(other.table), table) && other.key == member.key;
        let Some(first) = variable.members[..at].iter().find(is_twin) else { continue };
        let is_unique = |part: &Expr| {
            let &Expr::Column(column) = part else { return false };
            let values = table.population() as f64 * (1.0 - table.null_fraction(column));
            table.ndv(column).is_some_and(|ndv| ndv >= NEARLY_UNIQUE * values)
        };
        if groups::is_declared_unique(table, &member.key) || member.key.iter().any(is_unique) {
            let terms = std::mem::take(&mut filters[member.table].terms);
            filters[first.table].terms.extend(terms);
            let keys = std::mem::take(&mut filters[member.table].non_null_keys);
            filters[first.table].non_null_keys.extend(keys);
        }
    }
}
