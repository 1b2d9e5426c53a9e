//! A server's certificate, and its check of clients' certificates.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use elements_provision::Diagnostic;
use elements_runtime::{Setup, tls};
use elements_scope::Caller;
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{self, ServerConfig};

/// How often handshakes look at the files.
const GLANCE: Duration = Duration::from_secs(1);

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct TlsConfig {
    /// A PEM file with the server's certificate, and then its intermediates.
    certificate: String,
    /// A PEM file with its private key.
    key: String,
    /// Whether clients must show a certificate. Default: off.
    #[serde(default)]
    client_certificates: Clients,
    /// A PEM file with the authorities that sign them.
    client_authorities: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Clients {
    #[default]
    Off,
    Optional,
    Required,
}

impl TlsConfig {
    pub(super) fn asks_clients(&self) -> bool {
        self.client_certificates != Clients::Off
    }

    pub(super) fn requires_clients(&self) -> bool {
        self.client_certificates == Clients::Required
    }
}

pub(super) struct Tls {
    files: Files,
    state: Mutex<State>,
}

#[derive(Debug)]
struct Files {
    certificate: PathBuf,
    key: PathBuf,
    clients: Clients,
    authorities: Option<PathBuf>,
}

struct State {
    loaded: Loaded,
    stamp: Stamp,
    looked: Instant,
}

type Stamp = [Option<(u64, u64, i64, i64)>; 3];

/// Equal for equal sets of client authorities.
pub(super) type Trust = [u8; 32];

#[derive(Clone)]
pub(super) struct Loaded {
    pub(super) config: Arc<ServerConfig>,
    pub(super) trust: Trust,
}

impl Tls {
    pub(super) fn new(config: TlsConfig, setup: &Setup<'_>) -> Result<Self, Diagnostic> {
        if config.asks_clients() != config.client_authorities.is_some() {
            let problem = "`client-certificates` and `client-authorities` need each other";
            return Err(setup.error(&["tls"], problem).help("set both, or neither"));
        }
        let file = |key, name: &str| setup.file(&["tls", key], name);
        let files = Files {
            certificate: file("certificate", &config.certificate),
            key: file("key", &config.key),
            clients: config.client_certificates,
            authorities: config.client_authorities.map(|name| file("client-authorities", &name)),
        };
        let stamp = files.stamp();
        let loaded = files.load().map_err(|(key, cause)| {
            setup.error(&["tls", key], cause).help("name a PEM file, relative to this one")
        })?;
        Ok(Self { files, state: Mutex::new(State { loaded, stamp, looked: Instant::now() }) })
    }

    /// Equal for the servers that can share a handshake.
    pub(super) fn terms(&self) -> String {
        format!("{:?}", self.files)
    }

    pub(super) fn asks_clients(&self) -> bool {
        self.files.clients != Clients::Off
    }

    pub(super) fn requires_clients(&self) -> bool {
        self.files.clients == Clients::Required
    }

    /// What the files hold now, or last held while they were whole.
    pub(super) fn current(&self) -> Loaded {
        let mut state = self.state.lock();
        if state.looked.elapsed() >= GLANCE {
            state.looked = Instant::now();
            let (stamp, certificate) = (self.files.stamp(), self.files.certificate.display());
            if std::mem::replace(&mut state.stamp, stamp) != stamp {
                match self.files.load() {
                    Ok(loaded) => {
                        tracing::info!("the certificate {certificate} is reloaded");
                        state.loaded = loaded;
                    }
                    Err((_, cause)) => {
                        tracing::error!("the last certificate stays in use: {cause}")
                    }
                }
            }
        }
        state.loaded.clone()
    }
}

impl Files {
    fn stamp(&self) -> Stamp {
        [Some(&self.certificate), Some(&self.key), self.authorities.as_ref()].map(|path| {
            let file = path?.metadata().ok()?;
            Some((file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
        })
    }

    /// Fails with the key at fault.
    fn load(&self) -> Result<Loaded, (&'static str, String)> {
        let chain = tls::certificates(&self.certificate).map_err(|cause| ("certificate", cause))?;
        let key = tls::private_key(&self.key).map_err(|cause| ("key", cause))?;
        let (mut verifier, mut trust) = (WebPkiClientVerifier::no_client_auth(), Sha256::new());
        if let Some(path) = &self.authorities {
            let at_fault = |cause: String| ("client-authorities", cause);
            let roots = tls::authorities(Some(path)).map_err(at_fault)?;
            for root in &roots.roots {
                trust.update(Sha256::digest(format!("{root:?}")));
            }
            let mut builder = WebPkiClientVerifier::builder_with_provider(roots, tls::provider());
            if self.clients == Clients::Optional {
                builder = builder.allow_unauthenticated();
            }
            verifier = builder.build().map_err(|error| at_fault(error.to_string()))?;
        }
        let config = ServerConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                builder.with_client_cert_verifier(verifier).with_single_cert(chain, key)
            });
        let (certificate, key) = (self.certificate.display(), self.key.display());
        let mut config = config.map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                ("key", format!("{key} is not the key of the first certificate in {certificate}"))
            }
            rustls::Error::InvalidCertificate(_) => {
                ("certificate", format!("{certificate} cannot be used: {error}"))
            }
            _ => ("key", format!("{key} cannot be used: {error}")),
        })?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into(), b"http/1.0".into()];
        Ok(Loaded { config: Arc::new(config), trust: trust.finalize().into() })
    }
}

/// The holder of a certificate that has passed the handshake.
pub(super) fn holder(certificate: &CertificateDer<'_>) -> Option<Caller> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    let name = parsed.subject().iter_common_name().last().and_then(|name| name.as_str().ok());
    let sha256 = format!("{:x}", Sha256::digest(certificate));
    Some(Caller {
        name: name.unwrap_or_default().to_owned(),
        scheme: "certificate".to_owned(),
        roles: Vec::new(),
        claims: json!({"subject": parsed.subject().to_string(), "sha256": sha256}).to_string(),
    })
}
