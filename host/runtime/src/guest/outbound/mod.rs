//! `wasi:http`, to the origins that `allow.http` lists.
//!
//! The host follows no redirect. An atom that does sends a new request, which is checked anew.

mod body;
mod connect;
mod guard;

use std::sync::Arc;
use std::time::Duration;

use elements_scope::{EffectEntry, LastingEffect};
use http::header::{CONTENT_LENGTH, HOST};
use http::{HeaderValue, Request, Response};
use hyper::body::Body;
use tokio::time::{Instant, timeout_at};
use tracing::{Instrument, Span};
use wasmtime_wasi_http::{
    Error, RequestOptions, WasiBody, WasiHttpCtx, WasiHttpCtxView, WasiHttpHooks, WasiHttpView,
};

pub(crate) use self::connect::Dialer;
pub use self::connect::Resolver;
use self::guard::Destination;
use super::{Guest, Profile, output};
use crate::call::Call;
use crate::trace;

type Driver = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// The context of the request that an instance is about to send.
pub(super) struct Outbound {
    ctx: WasiHttpCtx,
    sender: Sender,
}

struct Sender {
    profile: Arc<Profile>,
    call: Option<Call>,
    span: Span,
}

impl WasiHttpView for Guest {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        self.note_handles();
        let (call, span) = (self.current().ok().cloned(), self.span());
        let sender = Sender { profile: self.profile.clone(), call, span };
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

    /// No abort takes back what another service has done.
    fn begin_effect(&self, request: &Request<WasiBody>) -> Result<Unsent, Refusal> {
        let method = request.method();
        let Some(call) = self.call.as_ref().filter(|_| !method.is_safe()) else {
            return Ok(Unsent(None));
        };
        let can_repeat =
            method.is_idempotent() || request.headers().contains_key("idempotency-key");
        let effect = if can_repeat {
            LastingEffect::IdempotentRequest
        } else {
            LastingEffect::OutboundRequest
        };
        let entry = call.begin_effect(effect);
        Ok(Unsent(Some(entry.map_err(|failure| Error::InternalError(Some(failure.message)))?)))
    }
}

/// Withdraws the effect of a request that ends before it has reached a server.
struct Unsent(Option<EffectEntry>);

impl Drop for Unsent {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(EffectEntry::withdraw);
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
        let admitted = Destination::of(request.uri(), &profile.grants.http)
            .and_then(|destination| Ok((destination, self.begin_effect(&request)?)));
        let (method, server) = (request.method().as_str(), request.uri().host());
        let span = tracing::debug_span!(target: trace::TARGET, parent: &self.span, "outbound", otel.kind = "client", method, server);
        trace::pass_on(&span, request.headers_mut());
        let sending = async move {
            let options = options.unwrap_or_default();
            let result = async { send(request, admitted?, options, &profile).await }.await;
            result.map_err(|refusal| refusal.log(&profile))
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

impl Refusal {
    fn log(self, profile: &Profile) -> Error {
        if let Some(reason) = self.reason {
            let line = format!("an outbound request was refused: {reason}");
            output::log(profile, output::Level::Warn, &line);
        }
        self.error
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, reason: None }
    }
}

async fn send(
    mut request: Request<WasiBody>,
    (destination, mut unsent): (Destination, Unsent),
    options: RequestOptions,
    profile: &Arc<Profile>,
) -> Result<(Response<WasiBody>, Driver), Refusal> {
    let announced = request.headers().get(CONTENT_LENGTH);
    let announced = announced.and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if announced.is_some_and(|length| length > profile.limits.outbound_body) {
        return Err(body::too_large(profile, Error::HttpRequestBodySize(announced)));
    }
    let socket =
        profile.sockets.clone().try_acquire_owned().map(Arc::new).map_err(|_| Refusal {
            error: Error::ConnectionLimitReached,
            reason: Some(format!(
                "the atom has {} under way (`limits.outbound-requests`)",
                profile.limits.outbound_requests
            )),
        })?;
    let longest = profile.limits.outbound_timeout.unwrap_or(profile.limits.deadline);
    let end = Instant::now() + longest;
    let at_most = |limit: Option<Duration>| limit.map_or(longest, |limit| limit.min(longest));
    let within = |limit| end.min(Instant::now() + at_most(limit));
    let connecting = profile.dialer.open(&destination, socket.clone());
    let connecting = timeout_at(within(options.connect_timeout), connecting);
    let (mut sender, connection) = connecting.await.map_err(|_| Error::ConnectionTimeout)??;
    let connection =
        tokio_util::task::AbortOnDropHandle::new(tokio::spawn(timeout_at(end, async move {
            let _socket = socket;
            connection.await
        })));

    // One address can serve many names, and only the listed one is granted.
    let authority =
        HeaderValue::from_str(request.uri().authority().map_or("", |authority| authority.as_str()));
    request.headers_mut().insert(HOST, authority.map_err(|_| Error::HttpRequestUriInvalid)?);
    *request.uri_mut() =
        request.uri().path_and_query().cloned().map(Into::into).unwrap_or_default();
    let request = request
        .map(|sent| body::limited(sent, profile.clone(), || Error::HttpRequestBodySize(None)));
    unsent.0 = None;
    let response =
        match timeout_at(within(options.first_byte_timeout), sender.send_request(request)).await {
            Ok(Ok(response)) => response,
            Ok(Err(error)) if Instant::now() < end => return Err(Error::from(error).into()),
            _ => return Err(Error::ConnectionReadTimeout.into()),
        };
    let announced = response.body().size_hint().lower();
    if announced > profile.limits.outbound_body {
        return Err(body::too_large(profile, Error::HttpResponseBodySize(Some(announced))));
    }
    let driver = async move {
        let _ = connection.await;
        Ok(())
    };
    let response = response.map(|received| {
        let received = body::patient(received, at_most(options.between_bytes_timeout), end);
        body::limited(received, profile.clone(), || Error::HttpResponseBodySize(None))
    });
    Ok((response, Box::new(driver)))
}
