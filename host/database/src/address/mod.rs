//! Database URLs.

mod parameters;
mod server;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use server::{Host, Server, TlsMode};

use crate::{Dialect, Error};

/// Where a database is, and how to log in. `Display` and `Debug` leave the password out.
#[derive(Clone, PartialEq, Eq)]
pub struct Address(pub(crate) Location);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Location {
    Sqlite(PathBuf),
    Postgres(Arc<Server>),
    Mysql(Arc<Server>),
}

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
        let url = url.trim();
        let url = url.strip_prefix("jdbc:").unwrap_or(url);
        let (scheme, rest) = url.split_once(':').unwrap_or_default();
        // SQLAlchemy names its driver after a plus sign.
        let scheme = scheme.split('+').next().unwrap_or_default().to_ascii_lowercase();
        let server = |dialect| Server::parse(dialect, &scheme, rest, base).map(Arc::new);
        Ok(Self(match scheme.as_str() {
            "sqlite" => Location::Sqlite(file(rest, base)?),
            "postgres" | "postgresql" => Location::Postgres(server(Dialect::Postgres)?),
            "mysql" | "mariadb" => Location::Mysql(server(Dialect::Mysql)?),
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
        match &self.0 {
            Location::Sqlite(_) => true,
            Location::Postgres(server) | Location::Mysql(server) => {
                server.hosts.iter().all(Host::is_local)
            }
        }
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

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Location::Sqlite(path) => write!(formatter, "sqlite:{}", path.display()),
            Location::Postgres(server) | Location::Mysql(server) => server.shown.fmt(formatter),
        }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Address({self})")
    }
}
