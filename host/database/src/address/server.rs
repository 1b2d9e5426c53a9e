//! The URL of a database server. No message quotes it, because a password with a stray delimiter
//! ends up in any part of it.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::absolute;
use super::parameters::{self, Parameters, decode};
use crate::{Dialect, Error};

/// Long enough for a server far away, and short enough to get to the next one in time.
const TIMEOUT_AMONG_SEVERAL: Duration = Duration::from_secs(3);
const KEEPALIVE: Duration = Duration::from_secs(60);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Host {
    Tcp(String, u16),
    Socket(PathBuf),
}

/// From weakest to strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TlsMode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// The first two spellings of each are PostgreSQL's and MySQL's.
const TLS_MODES: [(TlsMode, &[&str]); 5] = [
    (TlsMode::Disable, &["disable", "disabled", "false", "0"]),
    (TlsMode::Prefer, &["prefer", "preferred", "allow"]),
    (
        TlsMode::Require,
        &[
            "require",
            "required",
            "no-verify",
            "skip-verify",
            "accept_invalid_certs",
            r#"{"rejectunauthorized":false}"#,
        ],
    ),
    (TlsMode::VerifyCa, &["verify-ca", "verify_ca"]),
    (
        TlsMode::VerifyFull,
        &[
            "verify-full",
            "verify_identity",
            "true",
            "1",
            "strict",
            r#"{"rejectunauthorized":true}"#,
        ],
    ),
];

/// The parameters that take one of a few words.
const CHOICES: [(&str, &[&str]); 9] = [
    ("charset", &["utf8mb4", "utf8", "utf-8", "utf8mb3"]),
    ("channel_binding", &["disable", "prefer", "require"]),
    ("sslnegotiation", &["postgres", "direct"]),
    ("gssencmode", &["disable", "prefer"]),
    (
        "target_session_attrs",
        &["any", "read-write", "read-only", "primary", "standby", "prefer-standby"],
    ),
    ("servertimezone", &["utc"]),
    ("keepalives", &["1", "0"]),
    ("pgbouncer", &["true", "false"]),
    ("allowcleartextpasswords", &["true", "false"]),
];

#[derive(PartialEq, Eq)]
pub(crate) struct Server {
    /// The URL without its password and its parameters.
    pub shown: String,
    /// At least one, in the order in which they are tried.
    pub hosts: Vec<Host>,
    pub tls: TlsMode,
    /// For each host.
    pub connect_timeout: Option<Duration>,
    /// The silence after which TCP starts to probe.
    pub keepalive: Option<Duration>,
    parameters: Parameters,
}

impl Host {
    pub fn is_local(&self) -> bool {
        let Self::Tcp(name, _) = self else { return true };
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    }
}

fn malformed(dialect: Dialect, problem: &str) -> Error {
    Error::invalid(format!(
        "the database URL is malformed ({problem}); \
         write `{}://USER:PASSWORD@HOST:PORT/DATABASE` \
         and percent-encode any `/`, `?`, `#` or `@` in the password",
        dialect.name()
    ))
}

impl Server {
    /// `rest` follows the colon. The `url` crate reads neither a list of hosts nor a login without
    /// a host, and both are usual here.
    pub fn parse(dialect: Dialect, scheme: &str, rest: &str, base: &Path) -> Result<Self, Error> {
        let misplaced = || malformed(dialect, "a delimiter is missing or out of place");
        let rest = rest.strip_prefix("//").filter(|rest| !rest.contains(['#', '\0']));
        let rest = rest.ok_or_else(misplaced)?;
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        if path.contains('@') {
            return Err(misplaced());
        }
        let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));

        let mut parameters = parameters::read(dialect, query).map_err(|name| match () {
            () if query.contains('@') || query.contains("password=") => {
                malformed(dialect, "it has an unknown parameter")
            }
            () => Error::invalid(format!(
                "the database URL has the unknown parameter `{name}`; the known ones are {}, \
                 and the pool is set up by the data source's own keys",
                parameters::names(dialect)
            )),
        })?;
        let database = path.trim_matches('/');
        for (name, value) in
            [("user", user), ("password", password), ("dbname", database), ("host", hosts)]
        {
            if !value.is_empty() {
                parameters.entry(name).or_insert_with(|| decode(value));
            }
        }
        if dialect == Dialect::Postgres {
            // A port in the authority also holds for a `host` among the parameters.
            if let Some((_, port)) = hosts.rsplit_once(':').filter(|_| !hosts.contains([',', ']']))
            {
                parameters.entry("port").or_insert_with(|| port.to_owned());
            }
            parameters::add_environment(&mut parameters);
        } else if database.is_empty() {
            return Err(malformed(dialect, "it names no database"));
        }
        let listed = list_hosts(dialect, &parameters, base)?;
        check_choices(&mut parameters)?;

        let seconds = |name: &str| {
            let seconds = parameters.get(name).map(|text| text.parse::<u32>()).transpose();
            let problem = || format!("`{name}` in the database URL must be a number of seconds");
            let seconds = seconds.map_err(|_| Error::invalid(problem()))?;
            Ok::<_, Error>(seconds.filter(|&n| n > 0).map(|n| Duration::from_secs(n.into())))
        };
        let probes = parameters.get("keepalives").is_none_or(|switch| switch == "1");
        let keepalive = probes.then_some(seconds("keepalives_idle")?.unwrap_or(KEEPALIVE));
        let connect_timeout =
            seconds("connect_timeout")?.or((listed.len() > 1).then_some(TIMEOUT_AMONG_SEVERAL));
        let tls = settle_tls(dialect, &mut parameters, base)?;
        let at = if user.is_empty() { "" } else { "@" };
        let shown = format!("{scheme}://{user}{at}{hosts}{path}");
        Ok(Self { shown, hosts: listed, tls, connect_timeout, keepalive, parameters })
    }

    /// A parameter by its first spelling. The login and the database are `user`, `password` and
    /// `dbname`, wherever the URL has them.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    pub fn file(&self, name: &str) -> Option<&Path> {
        self.get(name).map(Path::new)
    }
}

fn list_hosts(dialect: Dialect, parameters: &Parameters, base: &Path) -> Result<Vec<Host>, Error> {
    if let Some(socket) = parameters.get("socket") {
        return Ok(vec![Host::Socket(absolute(base, socket)?)]);
    }
    let usual = if dialect == Dialect::Postgres { "5432" } else { "3306" };
    let ports = Vec::from_iter(parameters.get("port").map_or(usual, String::as_str).split(','));
    let host = |(index, host): (usize, &str)| {
        let (name, port) = match host.rsplit_once(':') {
            // The folder of a socket may have colons, as Cloud SQL's have.
            Some((_, tail)) if host.starts_with('/') && tail.parse::<u16>().is_err() => (host, ""),
            _ if host.ends_with(']') || host.parse::<IpAddr>().is_ok() => (host, ""),
            found => found.unwrap_or((host, "")),
        };
        let port = if port.is_empty() { ports.get(index).unwrap_or(&ports[0]) } else { port };
        let port: u16 = port.parse().map_err(|_| malformed(dialect, "invalid port"))?;
        let socket = |folder: &str| Path::new(folder).join(format!(".s.PGSQL.{port}"));
        Ok(match (dialect, name.trim_matches(['[', ']'])) {
            (Dialect::Postgres, "") => Host::Tcp(String::new(), port),
            (Dialect::Postgres, name) if name.starts_with('/') => Host::Socket(socket(name)),
            (_, name) if name.starts_with('/') => Host::Socket(name.into()),
            (_, "") => Host::Tcp("localhost".to_owned(), port),
            (_, name) => Host::Tcp(name.to_owned(), port),
        })
    };
    parameters.get("host").map_or("", String::as_str).split(',').enumerate().map(host).collect()
}

fn check_choices(parameters: &mut Parameters) -> Result<(), Error> {
    for (name, choices) in CHOICES {
        let Some(value) = parameters.get_mut(name) else { continue };
        value.make_ascii_lowercase();
        if !choices.contains(&value.as_str()) {
            let choices = choices.join(", ");
            return Err(Error::invalid(format!(
                "`{name}` in the database URL must be one of {choices}"
            )));
        }
    }
    let is_name = |name: &String| name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_');
    match parameters.get("collation").is_none_or(is_name) {
        true => Ok(()),
        false => Err(Error::invalid("`collation` in the database URL is not the name of one")),
    }
}

/// Naming an authority turns verification on. Anyone can get a certificate from a public one, so
/// without a private one the name is verified too.
fn settle_tls(
    dialect: Dialect,
    parameters: &mut Parameters,
    base: &Path,
) -> Result<TlsMode, Error> {
    let spelled = |(_, names): (_, &[&'static str])| names[usize::from(dialect == Dialect::Mysql)];
    let asked = parameters.get("sslmode").map(|asked| {
        let asked = asked.to_ascii_lowercase().replace(' ', "");
        let found = TLS_MODES.iter().find(|(_, names)| names.contains(&asked.as_str()));
        found.map(|(mode, _)| *mode).ok_or_else(|| {
            let modes = TLS_MODES.map(spelled).join(", ");
            Error::invalid(format!("the TLS mode in the database URL must be one of {modes}"))
        })
    });
    let names_authority = parameters.contains_key("ssl-ca");
    parameters.retain(|name, value| *name != "ssl-ca" || value != "system");
    for name in ["ssl-ca", "sslcert", "sslkey"] {
        if let Some(path) = parameters.get_mut(name) {
            *path = absolute(base, path)?.to_string_lossy().into_owned();
        }
    }
    if parameters.contains_key("sslcert") != parameters.contains_key("sslkey") {
        return Err(Error::invalid("the database URL must name both `sslcert` and `sslkey`"));
    }
    let mode = match (asked.transpose()?, names_authority) {
        (None, false) => TlsMode::Prefer,
        (None, true) => TlsMode::VerifyFull,
        (Some(mode), false) => mode,
        (Some(TlsMode::Disable | TlsMode::Prefer), true) => {
            return Err(Error::invalid(format!(
                "the database URL names a CA, but its TLS mode verifies nothing; use `sslmode={}`",
                spelled(TLS_MODES[4])
            )));
        }
        (Some(mode), true) => mode.max(TlsMode::VerifyCa),
    };
    let is_public = !parameters.contains_key("ssl-ca");
    Ok(if mode == TlsMode::VerifyCa && is_public { TlsMode::VerifyFull } else { mode })
}
