use std::sync::{Arc, LazyLock};

use hyper::client::conn::http1::{Connection, SendRequest, handshake};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, lookup_host};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore};
use wasmtime_wasi_http::{Error, WasiBody};

use super::{Destination, Refusal};

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Trusts the system's authorities, or those in `SSL_CERT_FILE`.
#[allow(
    deprecated,
    reason = "sqlx links ring already, and a second provider would make rustls ask which"
)]
static TLS: LazyLock<Option<TlsConnector>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder =
        ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    Some(
        Arc::new(
            builder
                .with_safe_default_protocol_versions()
                .ok()?
                .with_root_certificates(roots)
                .with_no_client_auth(),
        )
        .into(),
    )
});

pub(super) async fn open(
    to: &Destination,
) -> Result<(SendRequest<WasiBody>, Connection<TokioIo<Box<dyn Stream>>, WasiBody>), Refusal> {
    let addresses =
        lookup_host((to.host.as_str(), to.port)).await.map_err(|_| Error::DestinationNotFound)?;
    let tcp = TcpStream::connect(to.check(addresses.collect())?.as_slice())
        .await
        .map_err(|_| Error::ConnectionRefused)?;
    let _ = tcp.set_nodelay(true);
    let stream: Box<dyn Stream> = if to.tls {
        let name =
            ServerName::try_from(to.host.clone()).map_err(|_| Error::HttpRequestUriInvalid)?;
        let tls = TLS.as_ref().ok_or(Error::ConfigurationError)?.connect(name, tcp).await;
        Box::new(tls.map_err(
            |error| match error.get_ref().and_then(|cause| cause.downcast_ref()) {
                Some(rustls::Error::InvalidCertificate(_)) => Error::TlsCertificateError,
                _ => Error::TlsProtocolError,
            },
        )?)
    } else {
        Box::new(tcp)
    };
    Ok(handshake(TokioIo::new(stream)).await.map_err(Error::from)?)
}
