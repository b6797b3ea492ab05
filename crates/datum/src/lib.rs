//! SQL types, table schemas, collations, and TiDB's datum, key and row encodings.
//!
//! A [`SqlType`] moves a [`Value`] between text and three byte forms:
//!
//! - *stored*: as a row in format v2 holds it, without a flag;
//! - *cell*: a flag byte and a payload, as TiKV's scanner yields it and a sample carries it;
//! - *key*: a flagged datum whose byte order is the order of the values. Statistics are kept so.
//!
//! ```
//! use datum::{Collation, SqlType};
//!
//! let city = SqlType::varchar(20, Collation::Utf8mb4GeneralCi);
//! let (mut first, mut second) = (Vec::new(), Vec::new());
//! city.write_key(&city.parse(b"Oslo")?, &mut first)?;
//! city.write_key(&city.parse(b"OSLO ")?, &mut second)?;
//! assert_eq!(first, second);
//! # Ok::<(), datum::DatumError>(())
//! ```

pub mod codec;
mod collation;
mod date_time;
mod decimal;
mod error;
mod eval;
mod expr;
mod json;
pub mod key;
mod overlong;
mod partition;
pub mod row;
mod schema;
mod sql_type;
mod time;
mod value;

pub use collation::Collation;
pub use date_time::DateTime;
pub use decimal::{Decimal, DecimalLayout};
pub use error::{DatumError, Result};
pub use eval::{BoundExpr, GeneratedColumns, LikePattern, Row};
pub use expr::{ArithmeticOp, CompareOp, Expr, Function, IntervalUnit, IsTest};
pub use json::{Json, JsonArray, JsonObject, JsonRef, JsonScalar};
pub use overlong::{MAX_SAMPLED_LEN, OVERLONG_CELL, is_overlong};
pub use partition::{PartitionExpr, PartitionKey, PartitionScheme, Partitioning, RangeBound, Router};
pub use schema::{Column, Handle, Index, IndexPart, TableIds, TableSchema, same_name};
pub use sql_type::{IntWidth, SqlType, Storage, StringKind, WireType};
pub use time::Time;
pub use value::Value;
