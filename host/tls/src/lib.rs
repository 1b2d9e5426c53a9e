//! Certificates, keys and trust, for every part of the host that speaks TLS.

mod verification;

use std::io::Read;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore};

pub use verification::client_for_any_name;

const LARGEST_FILE: u64 = 4 << 20;

/// The cryptography.
#[allow(
    deprecated,
    reason = "the drivers link ring already, and a second provider would make rustls ask which"
)]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// For the libraries that take the process's cryptography. With two in the build, as Cassandra's
/// driver brings about, rustls panics unless one is chosen. An application's own choice stands.
pub fn choose_provider() {
    let _ = Arc::unwrap_or_clone(provider()).install_default();
}

/// A small text file, such as one with keys, whichever editor has saved it.
pub fn read_text(path: &Path) -> Result<String, String> {
    let (name, mut bytes) = (path.display(), Vec::new());
    if path.exists() && !path.is_file() {
        return Err(format!("{name} is not a file"));
    }
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {name}: {error}"))?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(format!("{name} is larger than 4MiB"));
    }
    let text = elements_text::decode_text(&bytes);
    let text = text.map_err(|_| format!("{name} is not text; convert it to PEM"))?;
    Ok(text.split(['\n', '\r']).flat_map(|line| [line.trim(), "\n"]).collect())
}

/// The certificates in a PEM file, of which there is at least one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let text = read_text(path)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(found) if found.is_empty() => {
            Err(format!("{} holds no certificate in PEM form", path.display()))
        }
        found => found.map_err(|_| format!("{} holds a damaged certificate", path.display())),
    }
}

/// The first private key in a PEM file.
pub fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_slice(read_text(path)?.as_bytes())
        .map_err(|_| format!("{} holds no unencrypted private key in PEM form", path.display()))
}

/// The usable certificates of the system's authorities, or of those in `SSL_CERT_FILE`.
pub fn system_certificates() -> Vec<CertificateDer<'static>> {
    let mut found = rustls_native_certs::load_native_certs().certs;
    found.retain(|certificate| RootCertStore::empty().add(certificate.clone()).is_ok());
    found
}

/// The authorities in a PEM file, or without one those of the system or of `SSL_CERT_FILE`.
pub fn authorities(path: Option<&Path>) -> Result<Arc<RootCertStore>, String> {
    static SYSTEM: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(system_certificates());
        Arc::new(roots)
    });
    let Some(path) = path else { return Ok(SYSTEM.clone()) };
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        let added = roots.add(certificate);
        added
            .map_err(|error| format!("{} holds a damaged certificate: {error}", path.display()))?;
    }
    Ok(Arc::new(roots))
}

/// Has a client show a certificate to the servers that ask for one.
pub fn with_identity(
    mut client: ClientConfig,
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<ClientConfig, String> {
    let identity = CertifiedKey::from_der(chain, key, &provider());
    let identity =
        identity.map_err(|error| format!("the key does not fit the certificate: {error}"))?;
    client.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(identity));
    Ok(client)
}

/// For a client that trusts these [`authorities`].
pub fn client(trusted: Option<&Path>) -> Result<ClientConfig, String> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    Ok(builder.with_root_certificates(authorities(trusted)?).with_no_client_auth())
}
