//! `wasi:http`, to the origins that `allow.http` lists.
//!
//! The host follows no redirect. An atom that does sends a new request, which is checked anew.

mod connect;
mod guard;

use std::sync::Arc;
use std::time::Duration;

use elements_scope::Resources;
use http::header::HOST;
use http::{HeaderValue, Request, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::time::timeout;
use tracing::{Instrument, Span};
use wasmtime_wasi_http::{
    Error, RequestOptions, WasiBody, WasiHttpCtx, WasiHttpCtxView, WasiHttpHooks, WasiHttpView,
};

use self::guard::Destination;
use super::{Guest, Profile, output};
use crate::trace;

type Driver = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// The context of the request that an instance is about to send.
pub(super) struct Outbound {
    ctx: WasiHttpCtx,
    sender: Sender,
}

struct Sender {
    profile: Arc<Profile>,
    scope: Option<Resources>,
    span: Span,
}

impl WasiHttpView for Guest {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        let (scope, span) = (self.current().ok().and_then(|call| call.scope.clone()), self.span());
        let sender = Sender { profile: self.profile.clone(), scope, span };
        let mut ctx = WasiHttpCtx::new();
        ctx.set_field_size_limit(sender.bytes_per_handle());
        let Outbound { ctx, sender } =
            &mut **self.outbound.insert(Box::new(Outbound { ctx, sender }));
        WasiHttpCtxView { hooks: sender, table: &mut self.table, ctx }
    }
}

impl Sender {
    /// Header fields and body chunks lie in the host's memory. With every handle that an instance
    /// may hold, they come to about as much as its own memory.
    fn bytes_per_handle(&self) -> usize {
        let limits = &self.profile.limits;
        (limits.memory / u64::from(limits.handles)).clamp(8 << 10, 128 << 10) as usize
    }
}

impl WasiHttpHooks for Sender {
    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        self.bytes_per_handle()
    }
    fn send_request(
        &mut self,
        mut request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Driver,
    ) -> Box<dyn Future<Output = Result<(Response<WasiBody>, Driver), Error>> + Send> {
        let profile = self.profile.clone();
        let destination = Destination::of(request.uri(), &profile.grants.http);
        // No abort takes back what another service has done, so it must not be asked twice.
        let can_repeat =
            request.method().is_idempotent() || request.headers().contains_key("idempotency-key");
        if let Some(scope) = self.scope.as_ref().filter(|_| destination.is_ok() && !can_repeat) {
            scope.forbid_retry();
        }
        let (method, server) = (request.method().as_str(), request.uri().host());
        let span = tracing::debug_span!(target: trace::TARGET, parent: &self.span, "outbound", otel.kind = "client", method, server);
        trace::pass_on(&span, request.headers_mut());
        let sending = async move {
            let result =
                async { send(request, destination?, options.unwrap_or_default(), &profile).await }
                    .await;
            result.map_err(|refusal| {
                if let Some(reason) = &refusal.reason {
                    output::log(
                        &profile,
                        output::Level::Warn,
                        &format!("an outbound request was refused: {reason}"),
                    );
                }
                refusal.error
            })
        };
        Box::new(sending.instrument(span))
    }
}

/// What the atom is told, and what the operator is if a setting is the cause.
#[derive(Debug)]
struct Refusal {
    error: Error,
    reason: Option<String>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, reason: None }
    }
}

async fn send(
    mut request: Request<WasiBody>,
    destination: Destination,
    options: RequestOptions,
    profile: &Profile,
) -> Result<(Response<WasiBody>, Driver), Refusal> {
    let socket = profile.sockets.clone().try_acquire_owned().map_err(|_| Refusal {
        error: Error::ConnectionLimitReached,
        reason: Some(format!(
            "the atom has {} under way (`limits.outbound-requests`)",
            profile.limits.outbound_requests
        )),
    })?;
    let deadline = profile.limits.deadline;
    let or_deadline = |limit: Option<Duration>| limit.map_or(deadline, |limit| limit.min(deadline));
    let connecting = timeout(or_deadline(options.connect_timeout), connect::open(&destination));
    let (mut sender, connection) = connecting.await.map_err(|_| Error::ConnectionTimeout)??;
    let connection =
        tokio_util::task::AbortOnDropHandle::new(tokio::spawn(timeout(deadline, async move {
            let _socket = socket;
            connection.await
        })));

    // One address can serve many names, and only the listed one is granted.
    let authority =
        HeaderValue::from_str(request.uri().authority().map_or("", |authority| authority.as_str()));
    request.headers_mut().insert(HOST, authority.map_err(|_| Error::HttpRequestUriInvalid)?);
    *request.uri_mut() =
        request.uri().path_and_query().cloned().map(Into::into).unwrap_or_default();
    let response = timeout(or_deadline(options.first_byte_timeout), sender.send_request(request));
    let response =
        response.await.map_err(|_| Error::ConnectionReadTimeout)?.map_err(Error::from)?;
    let driver = async move {
        let _ = connection.await;
        Ok(())
    };
    Ok((
        response.map(|body| patient(body, or_deadline(options.between_bytes_timeout))),
        Box::new(driver),
    ))
}

/// The body, failing when it pauses for longer than `patience`.
fn patient(body: Incoming, patience: Duration) -> WasiBody {
    let frames = futures_util::stream::try_unfold(body, move |mut body| async move {
        let frame =
            timeout(patience, body.frame()).await.map_err(|_| Error::ConnectionReadTimeout)?;
        Ok::<_, Error>(frame.transpose()?.map(|frame| (frame, body)))
    });
    http_body_util::StreamBody::new(frames).boxed_unsync()
}
