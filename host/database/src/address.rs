use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use url::Url;

use crate::{Dialect, Error};

/// Where a database is, and how to log in. `Display` and `Debug` leave the password out.
#[derive(Clone, PartialEq, Eq)]
pub struct Address(pub(crate) Location);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Location {
    Sqlite(PathBuf),
    Postgres(Url),
    Mysql(Url),
}

/// The spellings of each URL parameter. The drivers understand the first.
const TLS_PARAMETERS: &[&[&str]] = &[
    &["sslmode", "ssl-mode"],
    &["ssl-ca", "sslrootcert", "ssl-root-cert", "sslca"],
    &["sslcert", "ssl-cert"],
    &["sslkey", "ssl-key"],
];
const POSTGRES_PARAMETERS: &[&[&str]] = &[
    &["host"],
    &["port"],
    &["dbname"],
    &["user"],
    &["password"],
    &["application_name"],
    &["options"],
];
const MYSQL_PARAMETERS: &[&[&str]] = &[&["socket"], &["collation"]];

/// Each TLS mode as PostgreSQL and as MySQL spell it, from weakest to strongest.
const TLS_MODES: [[&str; 2]; 5] = [
    ["disable", "disabled"],
    ["prefer", "preferred"],
    ["require", "required"],
    ["verify-ca", "verify_ca"],
    ["verify-full", "verify_identity"],
];

impl Address {
    /// Reads a `sqlite:`, `postgres://`, `postgresql://`, `mysql://` or `mariadb://` URL, without
    /// touching the disk or the network. The files that it names are relative to `base`.
    ///
    /// ```
    /// # use elements_database::Address;
    /// let address = Address::parse("postgres://app:secret@db/bank", ".".as_ref())?;
    /// assert_eq!(address.to_string(), "postgres://app@db/bank");
    /// # Ok::<(), elements_database::Error>(())
    /// ```
    pub fn parse(url: &str, base: &Path) -> Result<Self, Error> {
        let (scheme, rest) = url.split_once(':').unwrap_or_default();
        Ok(Self(match scheme.to_ascii_lowercase().as_str() {
            "sqlite" => Location::Sqlite(file(rest, base)?),
            "postgres" | "postgresql" => Location::Postgres(server(Dialect::Postgres, url, base)?),
            "mysql" | "mariadb" => Location::Mysql(server(Dialect::Mysql, url, base)?),
            _ => {
                return Err(Error::invalid(
                    "a database URL starts with `sqlite:`, `postgres://`, `mysql://` \
                     or `mariadb://`",
                ));
            }
        }))
    }

    /// The kind of database.
    pub fn dialect(&self) -> Dialect {
        match self.0 {
            Location::Sqlite(_) => Dialect::Sqlite,
            Location::Postgres(_) => Dialect::Postgres,
            Location::Mysql(_) => Dialect::Mysql,
        }
    }

    /// Whether the database is on this machine: a file, a Unix socket or a loopback address.
    pub fn is_local(&self) -> bool {
        let (Location::Postgres(url) | Location::Mysql(url)) = &self.0 else { return true };
        let named = url.query_pairs().find(|(name, _)| name == "host" || name == "socket");
        let host = named.map_or(url.host_str().unwrap_or_default().into(), |(_, host)| host);
        let host = host.trim_matches(['[', ']']).to_ascii_lowercase();
        host == "localhost"
            || host.starts_with('/')
            || host.starts_with("%2f")
            || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    }
}

fn file(rest: &str, base: &Path) -> Result<PathBuf, Error> {
    let path = rest.strip_prefix("//").unwrap_or(rest);
    if path.starts_with(":memory:") {
        return Err(Error::invalid(
            "an in-memory SQLite database cannot be shared by a pool; \
             name a file, such as `sqlite:data/app.db`",
        ));
    }
    if path.contains('?') {
        return Err(Error::invalid("a SQLite URL takes no parameters; write `sqlite:PATH`"));
    }
    if path.is_empty() || path.contains('\0') {
        return Err(Error::invalid("a SQLite URL names a file, such as `sqlite:data/app.db`"));
    }
    absolute(base, path)
}

fn absolute(base: &Path, path: &str) -> Result<PathBuf, Error> {
    std::path::absolute(base.join(path))
        .map_err(|error| Error::invalid(format!("a path in the database URL is unusable: {error}")))
}

/// Checks a server's URL and respells it for the driver. No message quotes the URL, because a
/// password with a stray delimiter ends up in any part of it.
fn server(dialect: Dialect, text: &str, base: &Path) -> Result<Url, Error> {
    let malformed = |problem: &dyn fmt::Display| {
        Error::invalid(format!(
            "the database URL is malformed ({problem}); \
             write `{}://USER:PASSWORD@HOST:PORT/DATABASE` \
             and percent-encode any `/`, `?`, `#` or `@` in the password",
            dialect.name()
        ))
    };
    let mut url = Url::parse(text).map_err(|error| malformed(&error))?;
    if !url.has_authority() || url.fragment().is_some() || url.path().contains('@') {
        return Err(malformed(&"a delimiter is missing or out of place"));
    }
    if dialect == Dialect::Mysql && url.path().trim_matches('/').is_empty() {
        return Err(malformed(&"it names no database"));
    }

    let own = if dialect == Dialect::Postgres { POSTGRES_PARAMETERS } else { MYSQL_PARAMETERS };
    let known = || TLS_PARAMETERS.iter().chain(own);
    let mut parameters = BTreeMap::new();
    for (name, value) in url.query_pairs() {
        let Some(&&[name, ..]) = known().find(|spellings| spellings.contains(&&*name)) else {
            if url.query().is_some_and(|query| query.contains('@') || query.contains("password=")) {
                return Err(malformed(&"it has an unknown parameter"));
            }
            let known = known().map(|spellings| spellings[0]).collect::<Vec<_>>().join(", ");
            return Err(Error::invalid(format!(
                "the database URL has the unknown parameter `{name}`; the known ones are {known}"
            )));
        };
        let value = match name {
            "ssl-ca" | "sslcert" | "sslkey" | "socket" => {
                absolute(base, &value)?.to_string_lossy().into_owned()
            }
            "port" if value.parse::<u16>().is_err() => return Err(malformed(&"invalid port")),
            _ => value.into_owned(),
        };
        parameters.insert(name, value);
    }
    settle_tls_mode(dialect, &mut parameters)?;
    url.set_query(None);
    if !parameters.is_empty() {
        url.query_pairs_mut().extend_pairs(parameters);
    }
    Ok(url)
}

/// The drivers ignore a CA unless the mode verifies, so naming one turns verification on.
fn settle_tls_mode(dialect: Dialect, parameters: &mut BTreeMap<&str, String>) -> Result<(), Error> {
    let spelled = |mode: [&'static str; 2]| mode[usize::from(dialect == Dialect::Mysql)];
    let asked = parameters.get("sslmode").map(|asked| {
        let asked = asked.to_ascii_lowercase();
        TLS_MODES.iter().position(|mode| mode.contains(&asked.as_str())).ok_or_else(|| {
            let modes = TLS_MODES.map(spelled).join(", ");
            Error::invalid(format!("the TLS mode in the database URL must be one of {modes}"))
        })
    });
    let strength = match (asked.transpose()?, parameters.contains_key("ssl-ca")) {
        (None, false) => return Ok(()),
        (None, true) => 4,
        (Some(strength), false) => strength,
        (Some(0 | 1), true) => {
            return Err(Error::invalid(format!(
                "the database URL names a CA, but its TLS mode verifies nothing; use `sslmode={}`",
                spelled(TLS_MODES[4])
            )));
        }
        (Some(strength), true) => strength.max(3),
    };
    parameters.insert("sslmode", spelled(TLS_MODES[strength]).to_owned());
    Ok(())
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Location::Sqlite(path) => write!(formatter, "sqlite:{}", path.display()),
            Location::Postgres(url) | Location::Mysql(url) => {
                let mut shown = url.clone();
                // This fails only for a URL without a host, which has no password either.
                let _ = shown.set_password(None);
                shown.set_query(None);
                shown.fmt(formatter)
            }
        }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Address({self})")
    }
}
