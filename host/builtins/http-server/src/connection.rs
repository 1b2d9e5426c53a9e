//! One client's connection: its handshake, its version of HTTP, and its end.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use elements_scope::Caller;
use http::header::{CONTENT_LENGTH, COOKIE, HOST};
use http::{HeaderValue, Method, Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::RwLock;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::sync::CancellationToken;

use super::activity::{Activity, Impatient, Watched};
use super::exchange::respond;
use super::mounts::Mounts;
use super::stall::StallGuard;
use super::tls::{Trust, holder};

const LARGEST_HEAD: u32 = 128 << 10;
const MOST_STREAMS: u32 = 128;
/// How long a connection with nothing to do gets to say goodbye.
const FAREWELL: Duration = Duration::from_secs(1);

/// What is known about the other end.
#[derive(Clone)]
pub(super) enum Peer {
    InProcess,
    Plain,
    /// With the holder of its certificate, and the authorities that were checked for.
    Secure(Option<(Arc<Caller>, Trust)>),
}

pub(super) struct Connection {
    mounts: Arc<RwLock<Mounts>>,
    closing: CancellationToken,
    patience: Duration,
}

impl Connection {
    pub(super) fn new(mounts: Arc<RwLock<Mounts>>, closing: CancellationToken) -> Self {
        let patience = mounts.read().client_timeout();
        Self { mounts, closing, patience }
    }

    pub(super) async fn serve(self, stream: TcpStream, secure: bool) {
        let _ = stream.set_nodelay(true);
        if secure {
            // Most connections are plain, and need not carry the handshake's buffers.
            return Box::pin(self.serve_securely(stream)).await;
        }
        let mut start = [0; 3];
        if self.opening(async { stream.peek(&mut start).await.ok() }).await.is_some() {
            let stream = StallGuard::new(stream, self.patience);
            self.converse(stream, Peer::Plain, start == *b"PRI").await;
        }
    }

    async fn serve_securely(self, stream: TcpStream) {
        if let Some((stream, peer)) = self.opening(self.handshake(stream)).await {
            let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
            self.converse(stream, peer, is_http2).await;
        }
    }

    /// Bounds a step that comes before the first request.
    async fn opening<T>(&self, step: impl Future<Output = Option<T>>) -> Option<T> {
        let closed = async {
            self.closing.cancelled().await;
            tokio::time::sleep(FAREWELL).await;
        };
        tokio::select! {
            done = timeout(self.patience, step) => done.ok()?,
            () = closed => None,
        }
    }

    async fn handshake(&self, stream: TcpStream) -> Option<(TlsStream<StallGuard>, Peer)> {
        let stream = StallGuard::new(stream, self.patience);
        let begun = LazyConfigAcceptor::new(Default::default(), stream).await.ok()?;
        let site = self.mounts.read().for_handshake(begun.client_hello().server_name())?;
        let loaded = site.settings.tls.as_ref()?.current();
        let stream = begun.into_stream(loaded.config).await;
        let stream =
            stream.inspect_err(|error| tracing::debug!("a handshake failed: {error}")).ok()?;
        let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let peer = certificate.and_then(holder).map(|caller| (Arc::new(caller), loaded.trust));
        Some((stream, Peer::Secure(peer)))
    }

    async fn converse<S>(&self, stream: S, peer: Peer, is_http2: bool)
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        if is_http2 {
            return Box::pin(self.converse_in_streams(stream, peer)).await;
        }
        let (has_asked, peer) = (AtomicBool::new(false), &peer);
        let service = service_fn(|request: Request<Incoming>| {
            has_asked.store(true, Ordering::Relaxed);
            async move { Ok::<_, Infallible>(respond(&self.mounts, peer, request.map(Body::new)).await) }
        });
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(self.patience);
        builder.max_buf_size(LARGEST_HEAD as usize);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        if self.closing.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            // hyper would wait for the rest of a first request's head for as long as that may take.
            if timeout(FAREWELL, connection.as_mut()).await.is_err()
                && has_asked.load(Ordering::Relaxed)
            {
                let _ = connection.await;
            }
        }
    }

    async fn converse_in_streams<S>(&self, stream: S, peer: Peer)
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let activity = Activity::new();
        let service = service_fn(|request: Request<Incoming>| {
            let (mounts, peer, busy) = (self.mounts.clone(), peer.clone(), activity.busy());
            async move {
                let busy = [busy, Activity::of_stream().busy()];
                let is_head = request.method() == Method::HEAD;
                let response = respond(&mounts, &peer, as_in_http1(request.map(Body::new))).await;
                Ok::<_, Infallible>(framed(response, is_head).map(|body| Watched::new(body, busy)))
            }
        });
        let mut builder = http2::Builder::new(Impatient(self.patience));
        builder.max_concurrent_streams(MOST_STREAMS).max_header_list_size(LARGEST_HEAD);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            _ = connection.as_mut() => return,
            () = self.closing.cancelled() => {}
            () = activity.idle_for(self.patience) => {}
        }
        connection.as_mut().graceful_shutdown();
        let patience = if activity.has_streams() { self.patience } else { FAREWELL };
        let given_up = async {
            tokio::time::sleep(FAREWELL).await;
            activity.idle_for(patience).await;
        };
        tokio::select! {
            _ = connection => {}
            () = given_up => {}
        }
    }
}

/// In HTTP/2 hyper sends a body even where there must be none.
fn framed(mut response: Response<Body>, is_head: bool) -> Response<Body> {
    let is_empty = matches!(response.status().as_u16(), 204 | 304);
    if is_head || is_empty {
        let length = std::mem::take(response.body_mut()).size_hint().exact();
        if let Some(length) = length.filter(|_| !is_empty) {
            response.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
        }
    }
    response
}

/// An atom sees the same headers in either version.
fn as_in_http1(mut request: Request<Body>) -> Request<Body> {
    if let Some(Ok(host)) = request.uri().authority().map(|authority| authority.as_str().parse()) {
        request.headers_mut().insert(HOST, host);
    }
    let crumbs: Vec<_> =
        request.headers().get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
    if crumbs.len() > 1
        && let Ok(cookie) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..]))
    {
        request.headers_mut().insert(COOKIE, cookie);
    }
    request
}
