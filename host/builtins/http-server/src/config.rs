//! The keys of `http-server`, and the checks that need no atom.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use elements_provision::{Diagnostics, Place};
use elements_runtime::Setup;
use schemars::JsonSchema;
use serde::Deserialize;

use super::address::Address;
use super::auth::{Auth, AuthConfig};
use super::folder::{Folder, FolderConfig};
use super::idempotency::IdempotencyConfig;
use super::middleware::{CorsConfig, Middleware};
use super::openapi::OpenApiConfig;
use super::tls::{Tls, TlsConfig};
use elements_runtime::quantity::Span;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Config {
    /// Where to listen, such as `http://127.0.0.1:8080/api`.
    #[schemars(length(min = 1))]
    addresses: Vec<String>,
    /// The host names to answer for. Default: all that no other server has asked for.
    #[serde(default)]
    hosts: Vec<String>,
    /// How long a client may stay silent, or leave a response unread. Default: 30s.
    client_timeout: Option<Span>,
    /// The certificate for the `https://` addresses.
    tls: Option<TlsConfig>,
    /// Who may ask for what.
    auth: Option<AuthConfig>,
    /// Lets the pages of other origins send requests.
    pub(super) cors: Option<CorsConfig>,
    /// Compresses responses with Brotli or gzip for the clients that ask.
    #[serde(default)]
    pub(super) compression: bool,
    /// Headers for every response that does not set them itself.
    #[serde(default)]
    pub(super) headers: BTreeMap<String, String>,
    /// Gives each request and its response an `X-Request-Id`.
    #[serde(default)]
    pub(super) request_ids: bool,
    /// Folders to serve.
    #[serde(default, rename = "static")]
    folders: Vec<FolderConfig>,
    /// The description at `openapi.json`.
    #[serde(default)]
    openapi: OpenApiConfig,
    /// Turns on the `Idempotency-Key` header.
    idempotency: Option<IdempotencyConfig>,
}

/// A checked [`Config`].
pub(super) struct Settings {
    pub(super) name: String,
    pub(super) provision: std::sync::Arc<str>,
    /// Where the addresses are written.
    pub(super) place: Place,
    pub(super) addresses: Vec<Address>,
    /// In lower case. Without any, it takes the names that no other server has asked for.
    pub(super) hosts: Vec<String>,
    pub(super) client_timeout: Duration,
    pub(super) tls: Option<Tls>,
    pub(super) auth: Option<Auth>,
    pub(super) middleware: Middleware,
    pub(super) folders: Vec<Folder>,
    pub(super) openapi: OpenApiConfig,
    pub(super) idempotency: Option<(IdempotencyConfig, Place)>,
}

impl Settings {
    /// What has an error is left out.
    pub(super) fn new(config: Config, setup: &Setup<'_>, errors: &mut Diagnostics) -> Self {
        let (addresses, hosts) = (addresses(&config, setup, errors), hosts(&config, setup, errors));
        let middleware = Middleware::new(&config, setup, errors);
        check_schemes(&addresses, config.tls.as_ref(), setup, errors);
        let asks_for_certificates = config.tls.as_ref().is_some_and(TlsConfig::asks_clients);
        let folders = config.folders.iter().enumerate();
        let folders = folders.filter_map(|(index, folder)| {
            Folder::new(folder, index, setup).map_err(|error| errors.push(error)).ok()
        });
        let place = |key| setup.declaration.config.place(&[key]);
        Self {
            folders: folders.collect(),
            name: setup.declaration.name.clone(),
            provision: setup.provision.clone(),
            place: place("addresses"),
            addresses,
            hosts,
            client_timeout: config.client_timeout.map_or(Duration::from_secs(30), |span| span.0),
            tls: config
                .tls
                .and_then(|tls| Tls::new(tls, setup).map_err(|error| errors.push(error)).ok()),
            auth: config.auth.map(|auth| Auth::new(auth, asks_for_certificates, setup, errors)),
            middleware,
            openapi: config.openapi,
            idempotency: config.idempotency.map(|config| (config, place("idempotency"))),
        }
    }

    /// Its host names, or one empty name.
    pub(super) fn host_keys(&self) -> impl Iterator<Item = &str> {
        self.hosts.iter().map(String::as_str).chain(self.hosts.is_empty().then_some(""))
    }
}

fn addresses(config: &Config, setup: &Setup<'_>, errors: &mut Diagnostics) -> Vec<Address> {
    let mut addresses = Vec::new();
    for (index, text) in config.addresses.iter().enumerate() {
        match Address::parse(text, setup.group) {
            Ok(address) if addresses.contains(&address) => {}
            Ok(address) => addresses.push(address),
            Err(cause) => errors.push(
                setup
                    .error(&["addresses", &index.to_string()], cause)
                    .help("write it like `http://127.0.0.1:8080/api`"),
            ),
        }
    }
    addresses
}

fn hosts(config: &Config, setup: &Setup<'_>, errors: &mut Diagnostics) -> Vec<String> {
    let mut hosts = BTreeSet::new();
    for (index, host) in config.hosts.iter().enumerate() {
        match url::Host::parse(host.trim_end_matches('.')) {
            Ok(name) if !host.contains('*') => _ = hosts.insert(name.to_string()),
            _ => errors.push(
                setup
                    .error(&["hosts", &index.to_string()], format!("`{host}` is not a host name"))
                    .help(
                        "write it like `shop.example.com`, without a scheme, a port or a wildcard",
                    ),
            ),
        }
    }
    Vec::from_iter(hosts)
}

fn check_schemes(
    addresses: &[Address],
    tls: Option<&TlsConfig>,
    setup: &Setup<'_>,
    errors: &mut Diagnostics,
) {
    let has = |secure| addresses.iter().any(|address| address.socket.secure == secure);
    let (key, problem, help) = match tls {
        None if has(true) => (
            "addresses",
            "`https://` needs a certificate",
            "add `tls: {certificate: server.pem, key: server.key}`",
        ),
        Some(_) if has(false) && !has(true) => {
            ("tls", "no address starts with `https://`", "change one, or remove `tls`")
        }
        Some(tls) if has(false) && tls.requires_clients() => (
            "addresses",
            "client certificates are required, and `http://` has none",
            "write `https://`, or make them `optional`",
        ),
        _ => return,
    };
    errors.push(setup.error(&[key], problem).help(help));
}
