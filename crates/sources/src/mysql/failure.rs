//! What a failure of the driver means: whether to try again, and what to tell the user.

use std::io::ErrorKind;

use mysql::{DriverError, Error};

const ACCESS_DENIED: u16 = 1045;

/// The server's errors after which the same query may well succeed.
const TRANSIENT: &[u16] = &[
    1040, 1203, 1226, // There are too many connections, perhaps only until a lost one is noticed.
    1053, 1317, 1927, // The server is shutting down, or the query or connection was killed.
    1158, 1159, 1160, 1161, 2006, 2013, // The network failed, perhaps behind a proxy.
    1205, 1213, 1412, // Another session held a lock or rebuilt the table.
    8027, 8028, // TiDB is reloading the schema.
    9001, 9002, 9003, 9004, 9005, 9010, 9011, 9012, 9013, // PD, a store or a region is slow or away.
];

/// TiDB gives this number to all errors that have none of their own, so only their messages tell them apart.
const UNKNOWN_ERROR: u16 = 1105;
const TRANSIENT_PHRASES: [&str; 5] =
    ["code = Unavailable", "no available connections", "connection refused", "epoch_not_match", "not_leader"];

/// The number of an error that the server sent.
pub(super) fn code(error: &Error) -> Option<u16> {
    match error {
        Error::MySqlError(error) => Some(error.code),
        _ => None,
    }
}

pub(super) fn is_transient(error: &Error) -> bool {
    match error {
        Error::MySqlError(error) if error.code == UNKNOWN_ERROR => {
            TRANSIENT_PHRASES.iter().any(|phrase| error.message.contains(phrase))
        }
        Error::MySqlError(error) => TRANSIENT.contains(&error.code),
        // After a timeout of minutes, do not wait for the server a second time.
        _ if is_timeout(error) => false,
        Error::IoError(_) | Error::CodecError(_) => true,
        Error::DriverError(error) => {
            matches!(error, DriverError::CouldNotConnect(_) | DriverError::ConnectTimeout)
        }
        _ => false,
    }
}

fn is_timeout(error: &Error) -> bool {
    let first: Option<&(dyn std::error::Error + 'static)> = match error {
        Error::IoError(error) => Some(error),
        Error::CodecError(error) => Some(error),
        _ => None,
    };
    std::iter::successors(first, |error| error.source())
        .filter_map(|error| error.downcast_ref::<std::io::Error>())
        .any(|error| matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::WouldBlock))
}

pub(super) fn describe(error: Error) -> String {
    match error {
        Error::MySqlError(error) if error.code == ACCESS_DENIED => {
            format!("{}; the password comes from MYSQL_PWD or an option file", error.message)
        }
        Error::MySqlError(error) => format!("the server says: {} (error {})", error.message, error.code),
        Error::DriverError(DriverError::TlsNotSupported) => "the server does not offer TLS".to_owned(),
        Error::DriverError(DriverError::CleartextPluginDisabled) => {
            "the server asks for the password as clear text (mysql_clear_password), which is sent only over TLS \
             and only with enable-cleartext-plugin=true in the URL; mysql_native_password and \
             caching_sha2_password need neither"
                .to_owned()
        }
        Error::DriverError(DriverError::UnknownAuthPlugin(name)) if name == "mysql_clear_password" => {
            describe(DriverError::CleartextPluginDisabled.into())
        }
        Error::DriverError(DriverError::UnknownAuthPlugin(name)) => format!(
            "the authentication plugin {name:?} is not supported; use mysql_native_password, \
             caching_sha2_password or mysql_clear_password"
        ),
        Error::DriverError(error) => error.to_string(),
        Error::TlsError(error) => format!("TLS failed: {error}"),
        Error::IoError(error) => format!("the connection failed: {error}"),
        Error::CodecError(error) => format!("the connection failed: {error}"),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_without_a_number_of_its_own_is_judged_by_its_words() {
        let is_retried = |code, message: &str| {
            is_transient(&mysql::MySqlError { state: "HY000".into(), message: message.into(), code }.into())
        };
        assert!(is_retried(1105, "rpc error: code = Unavailable desc = transport is closing"));
        assert!(!is_retried(1105, "runtime error: index out of range"));
        assert!(!is_retried(1146, "Table 'shop.not_leader' doesn't exist"));
    }
}
