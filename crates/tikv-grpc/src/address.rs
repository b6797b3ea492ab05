//! The URL of a table in a cluster.

use std::fmt;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::GrpcError;

const PD_PORT: u16 = 2379;
const STATUS_PORT: u16 = 10080;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-').remove(b'.');

/// `tikv://PD_HOST:PORT/DATABASE/TABLE?tidb=HOST:PORT`. Several members of PD may be given, with commas.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address {
    /// Members of PD, each as `HOST:PORT`.
    pub pd: Vec<String>,
    /// The database.
    pub database: String,
    /// The table.
    pub table: String,
    /// TiDB's status port, as `HOST:PORT`.
    pub tidb: Option<String>,
}

impl Address {
    /// What every such URL starts with.
    pub const SCHEME: &str = "tikv://";
}

impl FromStr for Address {
    type Err = GrpcError;

    fn from_str(url: &str) -> Result<Self, GrpcError> {
        // The URL is not repeated, since a mistaken one may hold a password.
        let refuse = |cause: &str| GrpcError::Options(format!("the tikv:// URL is wrong: {cause}"));
        let malformed = || refuse("expected tikv://PD_HOST:PORT/DATABASE/TABLE?tidb=HOST:PORT");
        let rest = url.strip_prefix(Self::SCHEME).ok_or_else(malformed)?;
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let [members, database, table] = rest.split('/').collect::<Vec<_>>()[..] else {
            return Err(malformed());
        };
        if members.contains('@') {
            return Err(refuse("a cluster takes no user or password, but a client certificate"));
        }
        let name = |text| unescape(text).filter(|name| !name.is_empty()).ok_or_else(malformed);
        let pd = members.split(',').map(|member| with_port(member, PD_PORT)).collect::<Option<_>>();
        let mut address = Self {
            pd: pd.ok_or_else(malformed)?,
            database: name(database)?,
            table: name(table)?,
            tidb: None,
        };
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=').unwrap_or((parameter, "")) {
                ("tidb", status) => {
                    let status = unescape(status).and_then(|status| with_port(&status, STATUS_PORT));
                    address.tidb = Some(status.ok_or_else(malformed)?);
                }
                (key, _) if key.starts_with("keyspace") => return Err(refuse("keyspaces are not supported")),
                (key, _) => return Err(refuse(&format!("its only parameter is `tidb`, not `{key}`"))),
            }
        }
        Ok(address)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}/{}/{}",
            Self::SCHEME,
            self.pd.join(","),
            escape(&self.database),
            escape(&self.table)
        )?;
        self.tidb.iter().try_for_each(|status| write!(f, "?tidb={status}"))
    }
}

/// A name as one segment of a path.
pub(crate) fn escape(name: &str) -> impl fmt::Display {
    utf8_percent_encode(name, ESCAPED)
}

pub(crate) fn unescape(text: &str) -> Option<String> {
    percent_decode_str(text).decode_utf8().ok().map(Into::into)
}

/// `HOST:PORT`, from that or from a host alone.
fn with_port(server: &str, default: u16) -> Option<String> {
    let (host, port) = match server.rsplit_once(':').filter(|_| !server.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok()?),
        None => (server, default),
    };
    let joined = format!("{host}:{port}");
    (!host.is_empty() && !host.contains('@') && joined.parse::<hyper::http::uri::Authority>().is_ok())
        .then_some(joined)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_reads_back_with_its_default_ports() {
        let address: Address = "tikv://pd1,[::1]:7/my%2Fdb/t%20%C3%A9?tidb=sql".parse().unwrap();
        assert_eq!((&address.database[..], &address.table[..]), ("my/db", "t é"));
        assert_eq!(address.to_string(), "tikv://pd1:2379,[::1]:7/my%2Fdb/t%20%C3%A9?tidb=sql:10080");
    }

    #[test]
    fn a_wrong_url_is_refused_without_being_repeated() {
        let cases = [
            ("tikv://pd/db", "expected tikv://"),
            ("tikv://pd:x/db/t", "expected tikv://"),
            ("tikv:///db/t", "expected tikv://"),
            ("tikv://pd/db/t?tidb=", "expected tikv://"),
            ("tikv://me:secret@pd/db/t", "no user or password"),
            ("tikv://pd/db/t?keyspace=secret", "keyspaces are not supported"),
            ("tikv://pd/db/t?password=secret", "not `password`"),
        ];
        for (url, cause) in cases {
            let error = url.parse::<Address>().unwrap_err().to_string();
            assert!(error.contains(cause) && !error.contains("secret"), "{error}");
        }
    }
}
