//! What TiDB's status port tells of a table, and of how the cluster stores it.

use std::time::Duration;

use hyper::StatusCode;
use serde_json::Value;
use stats_proto::Bytes;

use crate::address::escape;
use crate::net::{Dialer, Runtime};
use crate::{GrpcError, TableInfo, Tls};

const DEADLINE: Duration = Duration::from_secs(30);
/// How much of an error page is shown.
const EXCERPT_CHARS: usize = 200;

impl TableInfo {
    /// Asks the TiDB whose status port is at `address` for the definition of a table.
    ///
    /// A TiDB that keeps its tables in a keyspace is refused, since the table's keys would seem not to exist.
    pub fn fetch(address: &str, database: &str, table: &str, tls: Option<&Tls>) -> Result<Self, GrpcError> {
        let port = StatusPort { address: address.into(), dialer: Dialer::new(tls)? };
        let path = format!("/schema/{}/{}", escape(database), escape(table));
        let ((status, page), (_, config)) = Runtime::start()?
            .wait(async move { Ok((port.get(&path).await?, port.get("/config").await?)) })?;
        if status != StatusCode::OK {
            let text = String::from_utf8_lossy(&page);
            let text: String =
                text.chars().filter(|character| !character.is_control()).take(EXCERPT_CHARS).collect();
            return Err(GrpcError::Table(format!(
                "TiDB at {address} has no table `{database}`.`{table}`: {status}: {text}"
            )));
        }
        let config: Value = serde_json::from_slice(&config).unwrap_or_default();
        if let Some(keyspace) = config["keyspace-name"].as_str().filter(|name| !name.is_empty()) {
            return Err(GrpcError::Table(format!(
                "TiDB at {address} uses the keyspace {keyspace:?}, and keyspaces are not supported"
            )));
        }
        let mut info = Self::from_json(&page, database).map_err(|error| {
            GrpcError::Table(format!("`{database}`.`{table}` of TiDB at {address}: {error}"))
        })?;
        if config["new_collations_enabled_on_first_bootstrap"] == false {
            info.schema = info.schema.with_warning(
                "TiDB is set to compare all strings as bytes, but these statistics follow the columns' collations.",
            );
        }
        Ok(info)
    }
}

struct StatusPort {
    address: String,
    dialer: Dialer,
}

impl StatusPort {
    async fn get(&self, path: &str) -> Result<(StatusCode, Bytes), GrpcError> {
        let page = tokio::time::timeout(DEADLINE, self.dialer.get(&self.address, path)).await;
        page.unwrap_or_else(|_| Err(format!("no reply within {DEADLINE:?}")))
            .map_err(|cause| GrpcError::Network(format!("TiDB's status port at {}: {cause}", self.address)))
    }
}
