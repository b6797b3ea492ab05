//! Statistics in and out of the JSON that TiDB dumps and loads.

pub(crate) mod export;
pub(crate) mod import;
