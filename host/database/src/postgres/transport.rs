//! A socket to a server, with TLS where the URL and the server agree on it.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sha2::{Digest, Sha256, Sha384, Sha512};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use x509_parser::oid_registry as oids;

use crate::Error;
use crate::address::{Host, Server, TlsMode};

/// Where systems keep the socket of a local server.
const SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Stream for T {}

/// The way to one very server, which a name alone is not.
#[derive(Clone)]
pub(super) enum Route {
    Socket(PathBuf),
    Tcp(SocketAddr, String),
}

pub(super) struct Opened {
    pub stream: Box<dyn Stream>,
    pub route: Route,
    /// With TLS, the hash of the server's certificate by which a login is bound to the channel.
    pub end_point: Option<Vec<u8>>,
}

pub(super) struct Transport {
    server: Arc<Server>,
    tls: Option<TlsConnector>,
}

impl Transport {
    pub fn new(server: Arc<Server>) -> Result<Self, String> {
        let mut client = match server.tls {
            TlsMode::Disable => return Ok(Self { server, tls: None }),
            TlsMode::VerifyFull => elements_tls::client(server.file("ssl-ca"))?,
            _ => elements_tls::client_for_any_name(server.file("ssl-ca"))?,
        };
        if let Some((chain, key)) = server.file("sslcert").zip(server.file("sslkey")) {
            let (chain, key) =
                (elements_tls::certificates(chain)?, elements_tls::private_key(key)?);
            client = elements_tls::with_identity(client, chain, key)?;
        }
        client.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(Self { server, tls: Some(Arc::new(client).into()) })
    }

    pub async fn open(&self, host: &Host) -> Result<Opened, Error> {
        let (name, port) = match host {
            Host::Socket(path) => return self.reopen(&Route::Socket(path.clone())).await,
            Host::Tcp(name, port) if name.is_empty() => {
                let file = format!(".s.PGSQL.{port}");
                let sockets = SOCKET_FOLDERS.map(|folder| Path::new(folder).join(&file));
                match sockets.into_iter().find(|path| path.exists()) {
                    Some(path) => return self.reopen(&Route::Socket(path)).await,
                    None => ("localhost", *port),
                }
            }
            Host::Tcp(name, port) => (name.as_str(), *port),
        };
        self.secure(TcpStream::connect((name, port)).await.map_err(Error::lost)?, name).await
    }

    pub async fn reopen(&self, route: &Route) -> Result<Opened, Error> {
        match route {
            Route::Socket(path) => {
                let stream = Box::new(UnixStream::connect(path).await.map_err(Error::lost)?);
                Ok(Opened { stream, route: route.clone(), end_point: None })
            }
            Route::Tcp(address, name) => {
                self.secure(TcpStream::connect(address).await.map_err(Error::lost)?, name).await
            }
        }
    }

    async fn secure(&self, mut socket: TcpStream, name: &str) -> Result<Opened, Error> {
        let route = Route::Tcp(socket.peer_addr().map_err(Error::lost)?, name.to_owned());
        self.tune(&socket).map_err(Error::lost)?;
        let plain = |socket, route| Ok(Opened { stream: Box::new(socket), route, end_point: None });
        let Some(tls) = &self.tls else { return plain(socket, route) };
        if self.server.get("sslnegotiation") != Some("direct") {
            let mut request = bytes::BytesMut::new();
            postgres_protocol::message::frontend::ssl_request(&mut request);
            socket.write_all(&request).await.map_err(Error::lost)?;
            match socket.read_u8().await.map_err(Error::lost)? {
                b'S' => {}
                b'N' if self.server.tls == TlsMode::Prefer => return plain(socket, route),
                b'N' => return Err(Error::lost("the server does not offer TLS")),
                _ => return Err(Error::lost("the server does not answer as PostgreSQL does")),
            }
        }
        let name = ServerName::try_from(name.to_owned()).map_err(Error::lost)?;
        let stream = tls.connect(name, socket).await.map_err(Error::lost)?;
        let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let end_point = certificate.and_then(|certificate| end_point(certificate));
        Ok(Opened { stream: Box::new(stream), route, end_point })
    }

    fn tune(&self, socket: &TcpStream) -> io::Result<()> {
        if let Some(silence) = self.server.keepalive {
            let probes = socket2::TcpKeepalive::new().with_time(silence);
            socket2::SockRef::from(socket).set_tcp_keepalive(&probes)?;
        }
        socket.set_nodelay(true)
    }
}

/// RFC 5929 takes the hash of the certificate's own signature, and SHA-256 for the weaker ones.
fn end_point(certificate: &[u8]) -> Option<Vec<u8>> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    let is = |known: &[oids::Oid<'_>]| known.contains(&parsed.signature_algorithm.algorithm);
    if is(&[oids::OID_PKCS1_SHA384WITHRSA, oids::OID_SIG_ECDSA_WITH_SHA384]) {
        Some(Sha384::digest(certificate).to_vec())
    } else if is(&[oids::OID_PKCS1_SHA512WITHRSA, oids::OID_SIG_ECDSA_WITH_SHA512]) {
        Some(Sha512::digest(certificate).to_vec())
    } else {
        is(&[
            oids::OID_PKCS1_SHA256WITHRSA,
            oids::OID_SIG_ECDSA_WITH_SHA256,
            oids::OID_PKCS1_SHA1WITHRSA,
            oids::OID_PKCS1_MD5WITHRSAENC,
        ])
        .then(|| Sha256::digest(certificate).to_vec())
    }
}
