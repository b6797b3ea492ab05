//! How a table is divided into partitions, as `PARTITION BY` declares it.

mod check;
mod key_hash;
mod router;
mod sql;

pub use router::Router;

use crate::schema::same_name;
use crate::{Expr, Function, Value};

/// A table's partitions: their names, and the rule that assigns rows to them.
///
/// ```
/// use datum::{Column, PartitionKey, Partitioning, RangeBound, SqlType, TableSchema, Value};
///
/// let by_year = Partitioning::range(
///     PartitionKey::Year(0),
///     [("old", vec![RangeBound::Value(Value::Int(2020))]), ("new", vec![RangeBound::Max])],
/// );
/// let table = TableSchema::new("t", vec![Column::new("day", SqlType::Date)])?.with_partitioning(by_year)?;
/// assert_eq!(table.partitioning().unwrap().names(), ["old", "new"]);
/// # Ok::<(), datum::DatumError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Partitioning {
    names: Vec<String>,
    scheme: PartitionScheme,
}

/// The rule that assigns rows to partitions. Its lists have an entry for each partition, in order.
///
/// In a table, values are integers, or under [`PartitionKey::Columns`] of their columns' types.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum PartitionScheme {
    /// A row goes to the first partition whose bound is above its key. NULL is below every value.
    Range {
        /// What is compared.
        key: PartitionKey,
        /// The exclusive upper bounds, ascending, each with one member per key column.
        bounds: Vec<Vec<RangeBound>>,
    },
    /// A row goes to the partition that lists its key. NULL can be listed.
    List {
        /// What is looked up.
        key: PartitionKey,
        /// The keys of each partition, each key with one member per key column.
        keys: Vec<Vec<Vec<Value>>>,
        /// The partition that takes all unlisted keys.
        default: Option<usize>,
    },
    /// A row goes to partition `|key| mod count`. NULL counts as 0.
    Hash {
        /// What is divided.
        key: PartitionKey,
    },
    /// A row goes where TiDB's `KEY` puts it: to the CRC-32 of its values, modulo the number of partitions.
    /// MySQL and MariaDB use another hash.
    Key {
        /// The offsets of the columns that are hashed.
        columns: Vec<usize>,
    },
    /// A rule that is not implemented. Rows that arrive already partitioned need none.
    Unroutable {
        /// What to call it in a refusal, such as `LINEAR HASH`.
        form: String,
    },
}

/// What rows are partitioned on. Columns are named by offset.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PartitionKey {
    /// An integer column.
    Column(usize),
    /// `YEAR` of a date column.
    Year(usize),
    /// `MONTH` of a date column.
    Month(usize),
    /// `TO_DAYS` of a date column.
    ToDays(usize),
    /// The tuple of `RANGE COLUMNS` or `LIST COLUMNS`, under the columns' collations.
    Columns(Vec<usize>),
    /// Any other expression that gives an integer. See [`PartitionKey::expression`].
    Expression(PartitionExpr),
}

/// An expression that rows are partitioned on.
#[derive(Clone, Debug, PartialEq)]
pub struct PartitionExpr {
    expression: Box<Expr>,
    columns: Vec<usize>,
}

// Only a NaN would differ from itself, and SQL has no such constant.
impl Eq for PartitionExpr {}

/// One member of a `VALUES LESS THAN` bound.
#[derive(Clone, Debug, PartialEq)]
pub enum RangeBound {
    /// A value other than NULL.
    Value(Value),
    /// `MAXVALUE`, which is above every value.
    Max,
}

impl PartitionKey {
    /// The key that is the value of `expression`, in its most specific variant.
    pub fn expression(expression: Expr) -> Self {
        match &expression {
            Expr::Column(offset) => return Self::Column(*offset),
            Expr::Call { function, args } => match (function, &args[..]) {
                (Function::Year, [Expr::Column(offset)]) => return Self::Year(*offset),
                (Function::Month, [Expr::Column(offset)]) => return Self::Month(*offset),
                (Function::ToDays, [Expr::Column(offset)]) => return Self::ToDays(*offset),
                _ => {}
            },
            _ => {}
        }
        Self::Expression(PartitionExpr { columns: expression.columns(), expression: expression.into() })
    }

    /// The offsets of the columns that it reads.
    pub fn columns(&self) -> &[usize] {
        match self {
            Self::Column(offset) | Self::Year(offset) | Self::Month(offset) | Self::ToDays(offset) => {
                std::slice::from_ref(offset)
            }
            Self::Columns(columns) | Self::Expression(PartitionExpr { columns, .. }) => columns,
        }
    }

    /// The function that is applied to the column. An [`Expression`](Self::Expression) has none of its own.
    pub fn function(&self) -> Option<Function> {
        match self {
            Self::Year(_) => Some(Function::Year),
            Self::Month(_) => Some(Function::Month),
            Self::ToDays(_) => Some(Function::ToDays),
            Self::Column(_) | Self::Columns(_) | Self::Expression(_) => None,
        }
    }
}

impl Partitioning {
    /// The most partitions that a table can have: eight times the limit of MySQL and TiDB.
    pub const MAX_PARTITIONS: usize = 65_536;

    /// `RANGE` or `RANGE COLUMNS`, from each partition's name and exclusive upper bound.
    pub fn range(
        key: PartitionKey,
        partitions: impl IntoIterator<Item = (impl Into<String>, Vec<RangeBound>)>,
    ) -> Self {
        let (names, bounds) = partitions.into_iter().map(|(name, bound)| (name.into(), bound)).unzip();
        Self { names, scheme: PartitionScheme::Range { key, bounds } }
    }

    /// `LIST` or `LIST COLUMNS`, from each partition's name and keys, and the offset of the `DEFAULT` one.
    pub fn list(
        key: PartitionKey,
        partitions: impl IntoIterator<Item = (impl Into<String>, Vec<Vec<Value>>)>,
        default: Option<usize>,
    ) -> Self {
        let (names, keys) = partitions.into_iter().map(|(name, keys)| (name.into(), keys)).unzip();
        Self { names, scheme: PartitionScheme::List { key, keys, default } }
    }

    /// `HASH`, over the named partitions.
    pub fn hash(key: PartitionKey, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { names: names.into_iter().map(Into::into).collect(), scheme: PartitionScheme::Hash { key } }
    }

    /// `KEY` of the columns at these offsets, over the named partitions.
    pub fn by_key(columns: Vec<usize>, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { names: names.into_iter().map(Into::into).collect(), scheme: PartitionScheme::Key { columns } }
    }

    /// Partitions that are known only by name. `form` says what divides them, as in `LINEAR KEY`.
    pub fn unroutable(form: impl Into<String>, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let names = names.into_iter().map(Into::into).collect();
        Self { names, scheme: PartitionScheme::Unroutable { form: form.into() } }
    }

    /// The partitions' names. A partition is identified by its offset here.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The offset of the partition called `name`, in any case.
    pub fn offset(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|known| same_name(known, name))
    }

    /// The rule and its definitions.
    pub fn scheme(&self) -> &PartitionScheme {
        &self.scheme
    }

    /// What rows are partitioned on. `None` if the scheme is unroutable, or is `KEY`, whose hash
    /// depends on the server.
    pub fn key(&self) -> Option<&PartitionKey> {
        match &self.scheme {
            PartitionScheme::Range { key, .. }
            | PartitionScheme::List { key, .. }
            | PartitionScheme::Hash { key } => Some(key),
            PartitionScheme::Key { .. } | PartitionScheme::Unroutable { .. } => None,
        }
    }

    /// The offsets of the columns that routing reads.
    pub(crate) fn columns(&self) -> &[usize] {
        match &self.scheme {
            PartitionScheme::Key { columns } => columns,
            _ => self.key().map_or(&[], PartitionKey::columns),
        }
    }
}
