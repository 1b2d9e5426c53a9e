//! Where NATS is, and how to log in.

use std::fmt;
use std::path::PathBuf;

use async_nats::{ConnectOptions, ServerAddr};
use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Setup, tls};
use percent_encoding::percent_decode_str;
use tokio_rustls::rustls::ClientConfig;
use url::Url;

use super::config::{Config, TlsConfig};

pub(super) struct Address {
    /// Without their logins.
    pub(super) servers: Vec<ServerAddr>,
    /// The files that it was read from.
    pub(super) files: Vec<PathBuf>,
    login: Option<Login>,
    /// If TLS is a must. A server that demands it gets it without this too.
    tls: Option<ClientConfig>,
}

#[derive(PartialEq)]
enum Login {
    Password(String, String),
    Token(String),
    Seed(String),
    Credentials(String),
}

impl Address {
    pub(super) fn of(config: &Config, setup: &Setup<'_>) -> Result<Option<Self>, Diagnostics> {
        let urls = config.url.iter().flat_map(|urls| urls.split(',')).map(str::trim);
        let (mut servers, mut logins, mut files) = (Vec::new(), Vec::new(), Vec::new());
        for url in urls.filter(|url| !url.is_empty()) {
            let (server, login) = parse(url).map_err(|problem| {
                let help = "write `nats://USER:PASSWORD@HOST:4222`, or the same with `tls://`";
                setup.error(&["url"], problem).help(help)
            })?;
            servers.push(server);
            logins.extend(login);
        }
        if servers.is_empty() {
            return Ok(None);
        }
        logins.extend(config.token.clone().filter(|token| !token.is_empty()).map(Login::Token));
        if let Some(name) = config.credentials.as_deref().filter(|name| !name.is_empty()) {
            let path = setup.file(&["credentials"], name);
            logins.push(tls::read_text(&path).and_then(credentials).map_err(|problem| {
                setup
                    .error(&["credentials"], problem)
                    .help("name a file that `nsc` or `nk` has made")
            })?);
            files.push(path);
        }
        logins.dedup();
        if logins.len() > 1 {
            let error = setup.error(&["url"], "there is more than one login");
            return Err(error.help("keep one of: a password, `token`, `credentials`").into());
        }

        let requires_tls = config.tls.is_some() || servers.iter().any(ServerAddr::tls_required);
        let tls =
            requires_tls.then(|| client(config.tls.as_ref(), setup, &mut files)).transpose()?;
        Ok(Some(Self { servers, files, login: logins.pop(), tls }))
    }

    pub(super) fn options(&self) -> std::io::Result<ConnectOptions> {
        let options = match self.tls.clone() {
            Some(tls) => ConnectOptions::new().tls_client_config(tls).require_tls(true),
            None => ConnectOptions::new(),
        };
        Ok(match &self.login {
            None => options,
            Some(Login::Password(user, password)) => {
                options.user_and_password(user.clone(), password.clone())
            }
            Some(Login::Token(token)) => options.token(token.clone()),
            Some(Login::Seed(seed)) => options.nkey(seed.clone()),
            Some(Login::Credentials(text)) => options.credentials(text)?,
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.servers.iter().map(ServerAddr::as_url_str)).join(","))
    }
}

fn parse(url: &str) -> Result<(ServerAddr, Option<Login>), String> {
    let mut url = Url::parse(url).map_err(|error| format!("it is not a URL: {error}"))?;
    if !matches!(url.scheme(), "nats" | "tls") || url.host_str().is_none_or(str::is_empty) {
        return Err("it is not the URL of a NATS server".to_owned());
    }
    if !matches!(url.path(), "" | "/") || url.query().is_some() || url.fragment().is_some() {
        return Err("nothing may follow the port".to_owned());
    }
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let login = match (url.username(), url.password()) {
        ("", None) => None,
        (_, None) => return Err("the user has no password; a token goes into `token`".to_owned()),
        (user, Some(password)) => Some(Login::Password(decode(user), decode(password))),
    };
    // Neither fails on a URL that has a host.
    let _ = (url.set_username(""), url.set_password(None));
    Ok((ServerAddr::from_url(url).map_err(|error| error.to_string())?, login))
}

fn credentials(text: String) -> Result<Login, String> {
    let lines: Vec<_> = text.lines().filter(|line| !line.is_empty()).collect();
    match lines[..] {
        [seed] if seed.starts_with("SU") => Ok(Login::Seed(seed.to_owned())),
        _ => {
            let text = lines.join("\n") + "\n";
            let parsed = ConnectOptions::with_credentials(&text);
            parsed.map_err(|_| "the file holds neither a user's JWT and seed, nor a seed alone")?;
            Ok(Login::Credentials(text))
        }
    }
}

fn client(
    config: Option<&TlsConfig>,
    setup: &Setup<'_>,
    files: &mut Vec<PathBuf>,
) -> Result<ClientConfig, Diagnostic> {
    let TlsConfig { ca, certificate, key } =
        config.unwrap_or(&TlsConfig { ca: None, certificate: None, key: None });
    let file = |key, name: &Option<String>| Some(setup.file(&["tls", key], name.as_deref()?));
    let at = |key| move |problem| setup.error(&["tls", key], problem).help("name a PEM file");
    let (ca, certificate, key) =
        (file("ca", ca), file("certificate", certificate), file("key", key));
    files.extend([&ca, &certificate, &key].into_iter().flatten().cloned());
    let client = tls::client(ca.as_deref()).map_err(at("ca"))?;
    match (certificate, key) {
        (None, None) => Ok(client),
        (Some(certificate), Some(key)) => {
            let chain = tls::certificates(&certificate).map_err(at("certificate"))?;
            tls::with_identity(client, chain, tls::private_key(&key).map_err(at("key"))?)
                .map_err(at("key"))
        }
        _ => Err(setup.error(&["tls"], "`certificate` and `key` go together").help("give both")),
    }
}
