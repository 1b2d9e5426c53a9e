//! Opens connections, and finds out what is at their other end.
//!
//! A pooler such as PgBouncer may hand each transaction to another session of the server, and
//! passes on few of the settings with which a connection starts. So behind one, nothing is left in
//! a session, and each transaction makes its settings itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::login::{self, Key, PINNED};
use super::transport::{Opened, Route, Transport};
use super::wire::Wire;
use crate::address::{Host, Server};
use crate::server::{self, Fit};
use crate::{Error, ErrorKind};

/// `DISCARD ALL`, but for prepared statements and advisory locks. It undoes what functions and
/// triggers did to the session, which the guard cannot see.
const RESET: &str = "CLOSE ALL; SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL; \
    UNLISTEN *; DISCARD TEMP; DISCARD SEQUENCES";

pub(crate) struct Connector {
    server: Arc<Server>,
    transport: Transport,
    is_read_only: bool,
    /// The `options` of the start-up message.
    options: Option<String>,
    /// Whether a pooler has refused them.
    omits_options: AtomicBool,
}

/// A connection that has logged in.
pub(super) struct Link {
    pub wire: Wire,
    pub canceller: Canceller,
    pub is_pooled: bool,
    pub is_standby: bool,
}

pub(super) struct Canceller {
    pub connector: Arc<Connector>,
    route: Route,
    pub key: Key,
}

pub(crate) fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

impl Connector {
    pub fn new(server: Arc<Server>, is_read_only: bool) -> Result<Self, Error> {
        let path = server.get("search_path").map(|path| {
            format!("-c search_path={}", path.replace('\\', "\\\\").replace(' ', "\\ "))
        });
        let options = Vec::from_iter(server.get("options").into_iter().chain(path.as_deref()));
        Ok(Self {
            transport: Transport::new(server.clone()).map_err(|cause| {
                Error::new(ErrorKind::Unavailable, cause).context("cannot set up TLS")
            })?,
            is_read_only,
            options: (!options.is_empty()).then(|| options.join(" ")),
            omits_options: AtomicBool::new(false),
            server,
        })
    }

    pub(super) async fn connect(self: &Arc<Self>) -> Result<Link, Error> {
        server::choose_host(&self.server, |host| self.connect_to(host)).await
    }

    async fn connect_to(self: &Arc<Self>, host: &Host) -> Result<(Link, Fit), Error> {
        let (mut wire, route, key) = loop {
            let options = self.options.as_deref().filter(|_| !self.omits_options.load(Relaxed));
            let Opened { stream, route, end_point } = self.transport.open(host).await?;
            let mut wire = Wire::new(stream);
            match login::log_in(&mut wire, (&self.server, host), options, end_point).await {
                // PgBouncer has one code for all of its errors.
                Err(error) if options.is_some() && error.message.contains("startup parameter") => {
                    self.omits_options.store(true, Relaxed);
                }
                key => break (wire, route, key?),
            }
        };
        let ask = "SELECT pg_catalog.pg_backend_pid(), pg_catalog.pg_is_in_recovery(), \
            pg_catalog.current_setting('transaction_read_only')";
        let [process, standby, read_only] = wire.last_row(ask).await?;
        let (is_standby, refuses_writes) = (standby == "t", read_only == "on");
        // A pooler makes up a key of its own.
        let is_pooled = process != key.0.to_string()
            || self.omits_options.load(Relaxed)
            || self.server.get("pgbouncer") == Some("true");
        let fit = match self.server.get("target_session_attrs") {
            Some("read-write") if refuses_writes => Fit::Unfit("the server is read-only"),
            Some("read-only") if !refuses_writes => Fit::Unfit("the server is not read-only"),
            Some("primary") if is_standby => Fit::Unfit("the server is a standby"),
            Some("standby") if !is_standby => Fit::Unfit("the server is no standby"),
            Some("prefer-standby") if !is_standby => Fit::Second,
            None if refuses_writes && !self.is_read_only => Fit::Second,
            _ => Fit::Good,
        };
        let canceller = Canceller { connector: self.clone(), route, key };
        Ok((Link { wire, canceller, is_pooled, is_standby }, fit))
    }

    /// The statement that makes the settings of the URL's `options`, if it has any.
    pub(super) fn own_settings(&self, is_local: bool) -> Option<String> {
        let set = |(name, value): (String, String)| {
            format!("pg_catalog.set_config({}, {}, {is_local})", literal(&name), literal(&value))
        };
        let calls = Vec::from_iter(settings_in(self.options.as_deref()?).into_iter().map(set));
        (!calls.is_empty()).then(|| format!("SELECT {}", calls.join(", ")))
    }

    /// The statements that give a session behind a pooler all the settings of a direct one.
    pub(super) fn settings(&self, is_local: bool) -> Vec<String> {
        let scope = if is_local { "LOCAL" } else { "SESSION" };
        let pinned = PINNED.map(|(name, value)| format!("SET {scope} {name} = '{value}'"));
        self.own_settings(is_local).into_iter().chain(pinned).collect()
    }

    /// The statements that make a session as it was at the start. Behind a pooler, that is not
    /// what the connection had asked for.
    pub(super) fn reset(&self, is_pooled: bool) -> Vec<String> {
        let name = ("application_name", login::application_name(&self.server));
        let again = PINNED.into_iter().chain([name]).filter(|_| is_pooled);
        let again = again.map(|(name, value)| format!("SET {name} = {}", literal(value)));
        RESET.split("; ").map(str::to_owned).chain(again).collect()
    }
}

impl Canceller {
    /// Asks the server to stop the running statement, which takes no login and no free connection.
    pub async fn cancel(&self) {
        server::side_request(async {
            let mut stream = self.connector.transport.reopen(&self.route).await?.stream;
            let mut request = bytes::BytesMut::new();
            frontend::cancel_request(self.key.0, self.key.1, &mut request);
            stream.write_all(&request).await.map_err(Error::lost)?;
            stream.flush().await.map_err(Error::lost)?;
            // The server hangs up once it has passed the request on.
            let _ = stream.read_u8().await;
            Ok(())
        })
        .await;
    }
}

/// Reads `-c NAME=VALUE` and `--NAME=VALUE`, where a backslash keeps a space in its word.
fn settings_in(options: &str) -> Vec<(String, String)> {
    let (mut words, mut word, mut characters) = (Vec::new(), String::new(), options.chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => word.extend(characters.next()),
            _ if character.is_ascii_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(character),
        }
    }
    let mut words = words.into_iter().chain([word]).filter(|word| !word.is_empty());
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let setting = match word.strip_prefix("-c").or(word.strip_prefix("--")) {
            Some("") => words.next().unwrap_or_default(),
            Some(setting) => setting.to_owned(),
            None => continue,
        };
        let pair = setting.split_once('=');
        settings.extend(pair.map(|(name, value)| (name.replace('-', "_"), value.to_owned())));
    }
    settings
}

#[cfg(test)]
mod tests {
    #[test]
    fn options_give_their_settings_and_not_what_is_meant_for_a_proxy() {
        let found =
            super::settings_in("endpoint=a  -c role=app -csearch_path=a,\\ b --work-mem=1MB");
        let found = Vec::from_iter(found.iter().map(|(name, value)| format!("{name}:{value}")));
        assert_eq!(found, ["role:app", "search_path:a, b", "work_mem:1MB"]);
    }
}
