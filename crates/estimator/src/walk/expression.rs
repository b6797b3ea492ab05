//! Conditions that are not ranges: functions, arithmetic, patterns, and one column against another.

use datum::{BoundExpr, CompareOp, Expr, Value};

use super::{Node, Walk};
use crate::error::Result;
use crate::estimate::Source;
use crate::hits::Trust;
use crate::ranges::Ranges;
use crate::sample::{Cells, Sample, Truths};
use crate::selectivity::{ByTruth, Selectivity};
use crate::{plan, pseudo};

/// Without a sample, this fraction of the rows with a text is taken to have it with trailing spaces.
const PADDED: f64 = 0.01;

impl Walk<'_> {
    pub(super) fn expression(self, expr: &Expr, bound: &BoundExpr) -> Result<(Node, String)> {
        let sample = self.sample.filter(|sample| bound.columns().iter().all(|&column| sample.has(column)));
        let truths = sample.map(|sample| self.test(sample, expr, bound)).transpose()?;
        let (mut node, trust) = if let Some(node) = self.by_multi_valued_index(expr)? {
            (node, Trust::High)
        } else if let Some(node) = self.exact_like(expr, bound, sample.zip(truths.as_ref()))? {
            (node, Trust::High)
        } else if let Some(node) = self.on_known_values(expr, bound)? {
            let trust = if node.source == Source::ExactCounts { Trust::High } else { Trust::Low };
            (node, trust)
        } else {
            (Node::new(self.guess(expr, bound), Source::Pseudo), Trust::Low)
        };
        node.truths = truths;
        // Even exact counts are checked: keys forget case and trailing spaces, and functions may not.
        let is_text = |&column: &usize| self.table.schema.columns()[column].sql_type().collation().is_some();
        let is_settled = node.source == Source::ExactCounts && !bound.columns().iter().any(is_text);
        let detail = match sample {
            Some(sample) if self.is_outdated() => {
                self.correct(&mut node, sample, bound.columns(), Trust::Low)
            }
            Some(sample) if !is_settled => self.correct(&mut node, sample, bound.columns(), trust),
            _ => String::new(),
        };
        if let Some((sample, truths)) = sample.zip(node.truths.as_ref()).filter(|_| trust == Trust::Low) {
            let (counts, most) = (truths.counts(), self.ceiling_without_hit(sample, 1.0));
            let Selectivity { matching, null, .. } = node.selectivity;
            if counts.matching == 0 {
                node.selectivity = Selectivity::new(matching.min(most), null);
            } else if counts.failing == 0 {
                node.selectivity = Selectivity::new(matching.max(1.0 - null - most), null);
            }
        }
        if !sample.is_some_and(|sample| sample.is_fresh) {
            node.new_rows = self.new_rows_in_expression(bound, node.selectivity)?;
        }
        Ok((node, detail))
    }

    /// Two columns of one type are compared by their ranks, which is far quicker than evaluating each row.
    fn test(self, sample: &Sample, expr: &Expr, bound: &BoundExpr) -> Result<Truths> {
        let sql_type = |column: usize| self.table.schema.columns()[column].sql_type();
        if let Expr::Compare { op, left, right } = expr
            && let (&Expr::Column(left), &Expr::Column(right)) = (&**left, &**right)
            && *op != CompareOp::NullSafeEq
            && sql_type(left) == sql_type(right)
            && !matches!(sql_type(left).storage(), datum::Storage::String(_) | datum::Storage::Json)
        {
            return Ok(sample.ranked(left)?.compare(*op, sample.ranked(right)?));
        }
        sample.test_expression(bound)
    }

    /// A `LIKE` without wildcards matches some of the rows with one key: those with as many trailing spaces.
    fn exact_like(
        self,
        expr: &Expr,
        bound: &BoundExpr,
        sampled: Option<(&Sample, &Truths)>,
    ) -> Result<Option<Node>> {
        let Some((column, key)) = plan::exact_like(expr, &self.table.schema) else { return Ok(None) };
        let unpadded = self.table.schema.columns()[column].sql_type().read_key(&key)?;
        let mut spelt_so =
            if bound.test(&Cells(&[(column, &unpadded)]))? == Some(true) { 1.0 } else { PADDED };
        let ranges = Ranges::points(vec![key]);
        if let Some((sample, truths)) = sampled {
            let with_key = sample.test_ranges(column, &ranges)?.counts().matching as f64;
            let unseen = (1.0 - sample.rate).max(f64::EPSILON);
            spelt_so = (truths.counts().matching as f64 + unseen * spelt_so) / (with_key + unseen);
        }
        let mut node = self.column_statistics(column, &ranges)?;
        node.selectivity = Selectivity::new(node.selectivity.matching * spelt_so, node.selectivity.null);
        Ok(Some(node))
    }

    /// Evaluates an expression of one column on each value that the statistics name. The rows
    /// between two such values are taken to behave like them.
    fn on_known_values(self, expr: &Expr, bound: &BoundExpr) -> Result<Option<Node>> {
        let &[column] = bound.columns() else { return Ok(None) };
        let Some((subject, distribution)) = self.table.described(column)? else { return Ok(None) };
        let sql_type = self.table.schema.columns()[column].sql_type();
        let test = |value: &Value| bound.test(&Cells(&[(column, value)])).unwrap_or(None);

        let (mut named, mut unnamed) = (ByTruth::<f64>::default(), ByTruth::<f64>::default());
        let mut witnesses = 0;
        for (key, rows, beside) in distribution.knots() {
            let truth = sql_type.read_key(key).ok().and_then(|value| test(&value));
            *named.get_mut(truth) += rows;
            *unnamed.get_mut(truth) += beside;
            witnesses += usize::from(beside > 0.0);
        }
        // An outcome that no witness had is rare, not impossible. It gets half a witness's rows,
        // or those of one value if it asks for one.
        let half = (unnamed.matching + unnamed.failing + unnamed.null) / (2 * witnesses).max(1) as f64;
        let one_value = half.min(distribution.rows() / subject.stats.ndv.value.max(1) as f64);
        for (rare, op) in [(true, CompareOp::Eq), (false, CompareOp::Ne)] {
            let is_point = matches!(expr, Expr::Compare { op: own, .. } if *own == op);
            if unnamed.get(Some(rare)) == 0.0 {
                let moved = if is_point { one_value } else { half }.min(unnamed.get(Some(!rare)));
                *unnamed.get_mut(Some(rare)) += moved;
                *unnamed.get_mut(Some(!rare)) -= moved;
            }
        }
        *named.get_mut(test(&Value::Null)) += subject.stats.nulls as f64;
        let is_exact = distribution.is_counted() && distribution.is_closed();
        let rows = ByTruth::from_fn(|truth| named.get(truth) + unnamed.get(truth));
        Ok(Some(Node::new(
            rows.normalized(),
            if is_exact { Source::ExactCounts } else { Source::KnownValues },
        )))
    }

    fn guess(self, expr: &Expr, bound: &BoundExpr) -> Selectivity {
        let columns = || bound.columns().iter().copied();
        let most_values = columns().filter_map(|column| self.table.ndv(column)).reduce(f64::max);
        let point = most_values.map_or(pseudo::POINT, f64::recip);
        let matching = match expr {
            Expr::Compare { op: CompareOp::Eq | CompareOp::NullSafeEq, .. } => point,
            Expr::Compare { op: CompareOp::Ne, .. } => 1.0 - point,
            Expr::Compare { op: CompareOp::Lt | CompareOp::Le, .. } => pseudo::ONE_SIDED,
            Expr::Compare { .. } => 1.0 - pseudo::ONE_SIDED,
            Expr::Between { .. } => pseudo::ONE_SIDED * pseudo::ONE_SIDED,
            Expr::In { list, .. } => point * list.len() as f64,
            Expr::Like { .. } => pseudo::PATTERN,
            _ => pseudo::OTHER,
        };
        // An expression that is NULL for a row of NULLs is taken to be so for any one NULL.
        let is_strict = matches!(bound.test(&|_| Ok(Value::Null)), Ok(None));
        let present: f64 = columns().map(|column| 1.0 - self.table.null_fraction(column)).product();
        Selectivity::of_column(matching, if is_strict { 1.0 - present } else { 0.0 })
    }
}
