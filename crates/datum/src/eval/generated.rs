//! The values of virtual columns, which rows do not hold.

use super::node::Node;
use super::{BoundExpr, Row, cast, fault, json};
use crate::{Column, DatumError, Result, SqlType, TableSchema, Value};

/// Computes the virtual columns of a table, the hidden ones of expression indexes included.
///
/// ```
/// use datum::{Column, Expr, GeneratedColumns, SqlType, TableSchema, Value};
///
/// let twice = Column::new("twice", SqlType::BIGINT).generated(Expr::column(0) * Expr::literal(2), false);
/// let table = TableSchema::new("t", vec![Column::new("n", SqlType::BIGINT), twice])?;
/// let mut row = [Value::Int(21), Value::Null];
/// GeneratedColumns::new(&table)?.fill(&mut row)?;
/// assert_eq!(row[1], Value::Int(42));
/// # Ok::<(), datum::DatumError>(())
/// ```
#[derive(Clone, Debug)]
pub struct GeneratedColumns {
    /// In ascending order of offset. A column depends only on earlier ones, so they are evaluated in
    /// this order.
    columns: Vec<(usize, Column, BoundExpr)>,
}

impl GeneratedColumns {
    /// Binds the expressions of the table's virtual columns.
    pub fn new(schema: &TableSchema) -> Result<Self> {
        let mut columns = Vec::new();
        for (offset, column) in schema.columns().iter().enumerate() {
            if let Some(expression) = column.expression().filter(|_| column.is_virtual()) {
                columns.push((
                    offset,
                    column.clone(),
                    expression.bind(schema).map_err(|error| named(column, &error))?,
                ));
            }
        }
        Ok(Self { columns })
    }

    /// The offsets of the virtual columns, ascending.
    pub fn offsets(&self) -> impl ExactSizeIterator<Item = usize> {
        self.columns.iter().map(|(offset, ..)| *offset)
    }

    /// The offsets of the stored columns that [`fill`](Self::fill) reads, ascending.
    pub fn inputs(&self) -> Vec<usize> {
        let read = self.columns.iter().flat_map(|(_, _, bound)| bound.columns()).copied();
        let mut inputs: Vec<_> = read.filter(|&input| self.offsets().all(|offset| offset != input)).collect();
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// The value of the virtual column at `offset`, in the column's type, or JSON for an array.
    ///
    /// The row must hold the columns that it reads, which may be earlier virtual ones.
    pub fn value(&self, offset: usize, row: &(impl Row + ?Sized)) -> Result<Value> {
        let (column, bound) = self.find(offset)?;
        let to = if column.is_array() { &SqlType::Json } else { column.sql_type() };
        let computed = bound.root.evaluate(row).and_then(|value| cast::assign(&value, bound.sql_type(), to));
        computed.map_err(|error| named(column, &error))
    }

    /// What stands in where [`value`](Self::value) fails: the nearest value that the column can hold, else NULL.
    ///
    /// A server does not check old rows when a virtual column is added, so it too cuts and limits their values.
    #[doc(hidden)]
    pub fn stand_in(&self, offset: usize, row: &(impl Row + ?Sized)) -> Value {
        let nearest =
            self.find(offset).ok().filter(|(column, _)| !column.is_array()).and_then(|(column, bound)| {
                cast::nearest(&*bound.root.evaluate(row).ok()?, bound.sql_type(), column.sql_type())
            });
        nearest.unwrap_or(Value::Null)
    }

    fn find(&self, offset: usize) -> Result<(&Column, &BoundExpr)> {
        let found = self.columns.binary_search_by_key(&offset, |(offset, ..)| *offset);
        let (_, column, bound) =
            &self.columns[found.map_err(|_| fault(format!("column {offset} is not virtual")))?];
        Ok((column, bound))
    }

    /// Overwrites the virtual columns of a row that has a slot for every column.
    pub fn fill(&self, row: &mut [Value]) -> Result<()> {
        for offset in self.offsets() {
            let value = self.value(offset, row)?;
            *row.get_mut(offset)
                .ok_or_else(|| fault(format!("the row has no column at offset {offset}")))? = value;
        }
        Ok(())
    }
}

impl Column {
    /// The entries that the value of an [array](Self::is_array) column puts in its index.
    ///
    /// They are the distinct elements, in the column's type and in key order. An empty array has none, a
    /// lone scalar is its own element, and NULL gives one NULL entry.
    pub fn array_elements(&self, value: &Value) -> Result<Vec<Value>> {
        let Value::Json(document) = value else { return Ok(vec![value.clone()]) };
        let mut entries = Vec::new();
        for element in json::elements(document.root()) {
            let plain = json::scalar(element)
                .ok_or_else(|| fault(format!("{element} cannot be an element of an index")));
            let entry = plain.and_then(|plain| match self.sql_type() {
                SqlType::String { .. } | SqlType::Int { .. } => self.sql_type().coerce(&plain),
                other => cast::assign(&plain, &Node::literal(plain.clone()).sql_type, other),
            });
            let (entry, mut key) = (entry.map_err(|error| named(self, &error))?, Vec::new());
            self.sql_type().write_key(&entry, &mut key)?;
            entries.push((key, entry));
        }
        entries.sort_by(|left, right| left.0.cmp(&right.0));
        entries.dedup_by(|left, right| left.0 == right.0);
        Ok(entries.into_iter().map(|(_, entry)| entry).collect())
    }
}

fn named(column: &Column, error: &DatumError) -> DatumError {
    fault(format!("generated column {:?}: {error}", column.name()))
}
