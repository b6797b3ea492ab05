//! Where a table is and how to log in, from a URL, the environment and an option file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::option_file;
use crate::files::percent_decode;
use crate::{SourceError, redacted};

const DEFAULT_PORT: u16 = 3306;
const PARAMETERS: [&str; 6] =
    ["defaults-file", "ssl-mode", "ssl-ca", "ssl-cert", "ssl-key", "enable-cleartext-plugin"];

/// It holds the password, so it must not implement `Debug`.
pub(super) struct Address {
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) database: String,
    pub(super) table: String,
    pub(super) user: String,
    pub(super) password: Option<String>,
    pub(super) tls: TlsMode,
    pub(super) authority: Option<PathBuf>,
    /// The client's certificate and key.
    pub(super) identity: Option<(PathBuf, PathBuf)>,
    /// Whether the password itself may be sent over TLS, as LDAP and token logins need.
    pub(super) allows_cleartext: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TlsMode {
    Disabled,
    Preferred,
    Required,
    Verified,
}

/// What the process's environment says.
#[derive(Default)]
pub(super) struct Environment {
    password: Option<String>,
    option_file: Option<PathBuf>,
}

impl Environment {
    pub(super) fn of_process() -> Self {
        let option_file = std::env::home_dir().map(|home| home.join(".my.cnf")).filter(|path| path.is_file());
        Self { password: std::env::var("MYSQL_PWD").ok(), option_file }
    }
}

impl Address {
    pub(super) fn parse(url: &str, environment: Environment) -> Result<Self, SourceError> {
        let refuse = |cause: &str| SourceError::Options(format!("{}: {cause}", redacted(url)));
        if redacted(url) != url {
            return Err(refuse(
                "a URL must not hold a password, where other users can see it; set MYSQL_PWD or use an option file",
            ));
        }
        let malformed = || refuse("expected mysql://user@host[:port]/database/table");
        let rest = url.strip_prefix("mysql://").ok_or_else(malformed)?;
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let [server, database, table] = rest.split('/').collect::<Vec<_>>()[..] else {
            return Err(malformed());
        };
        let (user, server) = server.rsplit_once('@').unwrap_or(("", server));
        let (host, port) = match server.rsplit_once(':').filter(|_| !server.ends_with(']')) {
            Some((host, port)) => (host, Some(port)),
            None => (server, None),
        };
        if [host, database, table].contains(&"") {
            return Err(malformed());
        }

        let mut given = HashMap::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let known = pair.split_once('=').filter(|(key, _)| PARAMETERS.contains(key));
            let (key, value) =
                known.ok_or_else(|| refuse(&format!("the parameters are {}", PARAMETERS.join(", "))))?;
            given.insert(key.to_owned(), percent_decode(value));
        }
        given.extend(port.map(|port| ("port".to_owned(), port.to_owned())));
        given.extend((!user.is_empty()).then(|| ("user".to_owned(), percent_decode(user))));

        // Later entries win: the user's own file, the environment, a file that the URL names, the URL.
        let named_file = given.get("defaults-file").map(Path::new);
        let own_file = environment.option_file.as_deref().filter(|_| named_file.is_none());
        let mut settings = own_file.map(option_file::read).transpose()?.unwrap_or_default();
        settings.extend(environment.password.map(|password| ("password".to_owned(), password)));
        settings.extend(named_file.map(option_file::read).transpose()?.unwrap_or_default());
        settings.extend(given);

        let mut path = |key: &str| settings.remove(key).map(PathBuf::from);
        let (authority, certificate, key) = (path("ssl-ca"), path("ssl-cert"), path("ssl-key"));
        if certificate.is_some() != key.is_some() {
            return Err(refuse("ssl-cert and ssl-key must be given together"));
        }
        // In an option file, a name without a value turns its option on.
        let is_on = |key: &str| {
            settings
                .get(key)
                .is_some_and(|value| ["", "1", "true", "on", "yes"].contains(&&*value.to_lowercase()))
        };
        let wants_verification = settings
            .get("ssl-verify-server-cert")
            .is_some_and(|value| !["0", "false", "off"].contains(&&*value.to_lowercase()));
        let allows_cleartext = is_on("enable-cleartext-plugin");
        let tls = match settings.get("ssl-mode").map(|mode| mode.to_lowercase().replace('-', "_")).as_deref()
        {
            None if authority.is_some() || wants_verification => TlsMode::Verified,
            None | Some("preferred") => TlsMode::Preferred,
            Some("disabled") => TlsMode::Disabled,
            Some("required") => TlsMode::Required,
            // Public certificate authorities are trusted too, so `verify_ca` must also check the host name to
            // prove anything.
            Some("verify_ca" | "verify_identity") => TlsMode::Verified,
            Some(_) => {
                return Err(refuse("ssl-mode must be disabled, preferred, required or verify_identity"));
            }
        };
        let port = settings.get("port").map_or(Ok(DEFAULT_PORT), |port| port.parse());
        Ok(Self {
            host: host.to_owned(),
            port: port.map_err(|_| refuse("the port must be a number up to 65535"))?,
            database: percent_decode(database),
            table: percent_decode(table),
            user: settings
                .remove("user")
                .ok_or_else(|| refuse("name a user, as in mysql://user@host/database/table"))?,
            password: settings.remove("password"),
            tls,
            authority,
            identity: certificate.zip(key),
            allows_cleartext,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(url: &str) -> String {
        Address::parse(url, Environment::default()).err().expect("the URL is bad").to_string()
    }

    #[test]
    fn reads_every_part_of_a_url() {
        let address =
            Address::parse("mysql://a%40b@[::1]:4000/my%2Fdb/t?ssl-ca=ca.pem", Environment::default())
                .unwrap();
        assert_eq!(
            [address.user, address.host, address.database, address.table],
            ["a@b", "[::1]", "my/db", "t"]
        );
        assert_eq!((address.port, address.tls), (4000, TlsMode::Verified));
        let address = Address::parse("mysql://u@[::1]/d/t", Environment::default()).unwrap();
        assert_eq!((address.port, address.tls), (3306, TlsMode::Preferred));
    }

    #[test]
    fn a_named_option_file_outranks_the_environment_which_outranks_the_users_file() {
        let directory = tempfile::tempdir().unwrap();
        let [own, named] = ["own", "named"].map(|name| {
            let path = directory.path().join(name);
            std::fs::write(&path, format!("[client]\nuser={name}\npassword={name}")).unwrap();
            path
        });
        let login = |url: &str, password: Option<&str>| {
            let environment =
                Environment { password: password.map(str::to_owned), option_file: Some(own.clone()) };
            let address = Address::parse(url, environment).unwrap();
            [address.user, address.password.unwrap()]
        };
        assert_eq!(login("mysql://h/d/t", None), ["own", "own"]);
        assert_eq!(login("mysql://u@h/d/t", Some("variable")), ["u", "variable"]);
        assert_eq!(
            login(&format!("mysql://h/d/t?defaults-file={}", named.display()), Some("variable")),
            ["named", "named"]
        );
    }

    #[test]
    fn refuses_bad_urls_by_cause() {
        assert!(refusal("mysql://u@h/d").contains("expected mysql://"));
        assert!(refusal("mysql://u@h:x/d/t").contains("port"));
        assert!(refusal("mysql://h/d/t").contains("name a user"));
        assert!(refusal("mysql://u@h/d/t?tls=1").contains("the parameters are"));
        assert!(refusal("mysql://u@h/d/t?ssl-mode=on").contains("ssl-mode must be"));
    }

    #[test]
    fn refuses_a_password_without_repeating_it() {
        for url in [
            "u:se/cr@et@h/d/t",
            "u@h/d/t?password=se&cr@et",
            "u:se?pass=cr@h/d/t",
            "u@h/d/t?ssl-mode=required&pwd=se",
        ] {
            let message = refusal(&format!("mysql://{url}"));
            let (shown, cause) = message.split_once(": ").unwrap();
            assert!(
                cause.contains("MYSQL_PWD") && !shown.contains("se") && !shown.contains("cr"),
                "{message}"
            );
        }
    }
}
