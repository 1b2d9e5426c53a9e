//! Opens connections.

use std::sync::Arc;

use mysql_async::prelude::Queryable;
use mysql_async::{ClientIdentity, Conn, DriverError, Opts, OptsBuilder, SslOpts};

use super::error::translate;
use crate::address::{Host, Server, TlsMode};
use crate::server::{self, Fit};
use crate::{Error, ErrorKind};

/// Replaces the server's defaults. The lexer relies on this `sql_mode`, and on UTF-8.
const PINNED_SETTINGS: &str = "sql_mode = 'STRICT_ALL_TABLES,NO_ZERO_DATE,\
    NO_ZERO_IN_DATE,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION,PIPES_AS_CONCAT', \
    time_zone = '+00:00', autocommit = 1, completion_type = 0, foreign_key_checks = 1, \
    unique_checks = 1, sql_select_limit = 18446744073709551615, timestamp = DEFAULT";

/// To skip the check of the name, the driver looks for this word in rustls's message. The message
/// no longer has the word, but it does have the name that was expected.
const ANY_NAME: &str = "NotValidForName";

pub(crate) struct Connector {
    server: Arc<Server>,
    tls: Option<SslOpts>,
    is_read_only: bool,
    /// The statement that makes the settings which the host relies on.
    pub(super) pin: String,
}

impl Connector {
    pub fn new(server: Arc<Server>, is_read_only: bool) -> Result<Self, Error> {
        let tls = (server.tls != TlsMode::Disable).then(|| tls(&server)).transpose();
        let tls = tls.map_err(|cause| {
            Error::new(ErrorKind::Unavailable, cause).context("cannot set up TLS")
        })?;
        let collation = server.get("collation").map(|name| format!(" COLLATE {name}"));
        let pin = format!("SET NAMES utf8mb4{}, {PINNED_SETTINGS}", collation.unwrap_or_default());
        Ok(Self { server, tls, is_read_only, pin })
    }

    /// Of several hosts, it prefers one that takes writes.
    pub(super) async fn connect(&self) -> Result<Conn, Error> {
        server::choose_host(&self.server, |host| async {
            let mut connection = self.connect_to(host).await?;
            let mut fit = Fit::Good;
            if self.server.hosts.len() > 1 && !self.is_read_only {
                let found = connection.query_first("SELECT @@read_only + 0 = 0").await;
                if found.map_err(translate)?.is_none_or(|row| super::text(&row, 0) != "1") {
                    fit = Fit::Second;
                }
            }
            Ok((connection, fit))
        })
        .await
    }

    async fn connect_to(&self, host: &Host) -> Result<Conn, Error> {
        let server = &self.server;
        let options = OptsBuilder::default()
            .user(server.get("user").or(Some("root")))
            .pass(server.get("password"))
            .db_name(server.get("dbname"))
            .prefer_socket(false)
            .client_found_rows(true)
            .tcp_keepalive(server.keepalive)
            .enable_cleartext_plugin(server.get("allowcleartextpasswords") == Some("true"))
            .stmt_cache_size(100)
            // Without these two, the driver would spend a round trip on asking for them.
            .max_allowed_packet(Some(1 << 30))
            .wait_timeout(Some(28_800));
        let options = match host {
            Host::Socket(path) => options.socket(Some(path.to_string_lossy())),
            Host::Tcp(name, port) => {
                options.ip_or_hostname(name).tcp_port(*port).ssl_opts(self.tls.clone())
            }
        };
        match Conn::new(options.clone()).await {
            Err(mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer))
                if server.tls == TlsMode::Prefer =>
            {
                Conn::new(options.ssl_opts(None)).await
            }
            connected => connected,
        }
        .map_err(translate)
    }
}

/// Another connection to the very server that `options` has led to.
pub(super) async fn beside(options: &Opts) -> Result<Conn, Error> {
    Conn::new(options.clone()).await.map_err(translate)
}

fn tls(server: &Server) -> Result<SslOpts, String> {
    let mut tls = SslOpts::default();
    if let Some((chain, key)) = server.file("sslcert").zip(server.file("sslkey")) {
        let read = |path| elements_tls::read_text(path).map(|text| text.into_bytes().into());
        tls = tls.with_client_identity(Some(ClientIdentity::new(read(chain)?, read(key)?)));
    }
    if server.tls < TlsMode::VerifyCa {
        return Ok(tls.with_danger_accept_invalid_certs(true));
    }
    let authorities = match server.file("ssl-ca") {
        Some(file) => elements_tls::certificates(file)?,
        None => elements_tls::system_certificates(),
    };
    let authorities = authorities.iter().map(|certificate| certificate.to_vec().into());
    let takes_any_name = server.tls == TlsMode::VerifyCa;
    Ok(tls
        .with_root_certs(authorities.collect())
        .with_disable_built_in_roots(true)
        .with_danger_skip_domain_validation(takes_any_name)
        .with_danger_tls_hostname_override(takes_any_name.then_some(ANY_NAME)))
}
