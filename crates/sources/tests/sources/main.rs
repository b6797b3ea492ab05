//! The crate's integration tests, in one binary so that they link once.

#[cfg(feature = "csv")]
mod csv;
#[cfg(all(feature = "arrow", feature = "parquet"))]
mod directories;
#[cfg(all(feature = "arrow", feature = "parquet", feature = "csv"))]
mod directory_habits;
#[cfg(feature = "mysql")]
mod mariadb;
#[cfg(feature = "mysql")]
mod mysql;
#[cfg(all(feature = "arrow", feature = "parquet"))]
mod parquet_pages;
#[cfg(all(feature = "arrow", feature = "parquet"))]
mod parquet_types;
#[cfg(any(feature = "csv", feature = "mysql", all(feature = "arrow", feature = "parquet")))]
mod reading;
#[cfg(all(feature = "arrow", feature = "parquet"))]
mod unholdable;
#[cfg(all(feature = "arrow", feature = "parquet"))]
mod writing;
