//! `wasi:http/incoming-handler`.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use elements_runtime::{Atom, AtomCall, Entry, Export, Guest, Probe, Work};
use elements_scope::{Failure, Kind};
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryStreamExt};
use http::header::{CONTENT_LENGTH, HOST};
use http::request::Parts;
use http::{HeaderValue, Method, Uri};
use http_body::Frame;
use http_body_util::{BodyExt, Full, StreamBody};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::AbortHandle;
use tokio_util::task::TaskTracker;
use tracing::Instrument;
use wasmtime::component::Resource;
use wasmtime_wasi_http::p2::bindings::http::types::{ErrorCode, Scheme};
use wasmtime_wasi_http::p2::types::{HostIncomingRequest, HostResponseOutparam};
use wasmtime_wasi_http::{WasiBody, WasiHttpView};

use super::body::{Arriving, refusal};
use super::message::{self, Request, Response};

pub(super) const INTERFACE: &str = "wasi:http/incoming-handler@0.2.0";

type Params = (Resource<HostIncomingRequest>, Resource<HostResponseOutparam>);
type Head = Result<http::Response<WasiBody>, ErrorCode>;

/// Marks a request that has come through TLS.
#[derive(Clone)]
pub(super) struct Secure;

#[derive(Clone, Copy)]
pub(super) struct Standard {
    handle: Export,
    /// Whether it needs a scope, whose commit its response must wait for.
    pub(super) scoped: bool,
}

impl Standard {
    pub(super) fn of(probe: &Probe<'_>) -> Result<Option<Self>, Failure> {
        let handle =
            probe.exports(INTERFACE).then(|| probe.export::<Params, ()>(INTERFACE, "handle"));
        Ok(handle.transpose()?.map(|handle| Self { handle, scoped: probe.uses_scopes() }))
    }

    /// For one attempt of a scope. Frameworks turn their errors into a 500, so that aborts it.
    pub(super) async fn buffered(
        self,
        atom: &Atom,
        entry: &Entry,
        request: &Request,
        base: usize,
    ) -> Result<Response, Failure> {
        let body = Full::new(request.body.clone()).map_err(|never| match never {}).boxed_unsync();
        let (sender, head) = oneshot::channel();
        let call = self.call(entry, below(request.head.clone(), base, body)?, sender);
        let (head, mut output) = Output::begin(call.boxed(), head).await?.into_parts();
        let (mut body, mut reservation) = (Vec::new(), atom.reserve());
        while let Some(frame) = output.frame().await {
            let data = frame?.into_data().unwrap_or_default();
            message::check_size(body.len() + data.len(), atom)?;
            reservation.grow(data.len())?;
            body.extend_from_slice(&data);
        }
        if let Some(resources) = entry.resources().filter(|_| head.status.is_server_error()) {
            resources.abort();
        }
        let mut response = Response::from_parts(head, body.into());
        response.headers_mut().remove(CONTENT_LENGTH);
        Ok(response)
    }

    /// Outside any scope, on a task of `tasks` that may go on after the response has ended.
    pub(super) async fn streamed(
        self,
        atom: Arc<Atom>,
        call: AtomCall,
        (head, body, base): (Parts, Arriving, usize),
        tasks: &TaskTracker,
    ) -> Result<http::Response<Body>, Failure> {
        let fault = Arc::new(OnceLock::new());
        let noted = fault.clone();
        let body = StreamBody::new(body.pieces().map_err(move |failure| {
            noted.get_or_init(|| failure);
            wasmtime_wasi_http::Error::HttpProtocolError
        }));
        let (is_head, (sender, receiver)) = (head.method == Method::HEAD, oneshot::channel());
        let answered = Arc::new(OnceLock::new());
        let work = Streamed {
            handler: self,
            atom: atom.clone(),
            operation: call.operation.clone(),
            exchange: Mutex::new(Some((below(head, base, body.boxed_unsync())?, sender))),
            answered: answered.clone(),
        };
        let task = tasks.spawn(atom.call(call, work).in_current_span());
        let mut waiting = Waiting(Some(task.abort_handle()));
        let call = task.map(|ended| ended.unwrap_or_else(|_| Err(failed("the call was stopped"))));
        let response = Output::begin(call.boxed(), receiver).await;
        waiting.0 = None;
        // Nobody reads the body of a `HEAD`, so a failure to write it is no news.
        answered.get_or_init(|| is_head);
        fault.get().cloned().map_or(response, Err).map(|response| response.map(Body::new))
    }

    async fn call(
        self,
        entry: &Entry,
        request: http::Request<WasiBody>,
        sender: oneshot::Sender<Head>,
    ) -> Result<(), Failure> {
        let scheme = request.extensions().get().map_or(Scheme::Http, |Secure| Scheme::Https);
        let params = |guest: &mut Guest| {
            let mut http = guest.http();
            let request = http.new_incoming_request(scheme, request);
            let handles =
                request.and_then(|request| Ok((request, http.new_response_outparam(sender)?)));
            handles
                .map_err(|error| failed(format!("the atom cannot be given the request: {error}")))
        };
        entry.call_with::<Params, ()>(self.handle, params).await
    }
}

/// A request and a response that are passed on piece by piece.
struct Streamed {
    handler: Standard,
    atom: Arc<Atom>,
    operation: Arc<str>,
    exchange: Mutex<Option<(http::Request<WasiBody>, oneshot::Sender<Head>)>>,
    /// Set once the response has begun, to whether it is for a `HEAD`.
    answered: Arc<OnceLock<bool>>,
}

impl Work for Streamed {
    type Value = ();
    type Outcome = Result<(), Failure>;

    async fn attempt(&self, entry: Entry) -> Result<(), Failure> {
        let exchange = self.exchange.lock().take();
        let (request, sender) = exchange.ok_or_else(|| failed("a stream cannot be repeated"))?;
        self.handler.call(&entry, request, sender).await
    }

    async fn finish(self, result: Result<(), Failure>, _: bool) -> Self::Outcome {
        if let (Err(failure), Some(false)) = (&result, self.answered.get()) {
            let (provision, cause) = (self.atom.provision(), self.atom.loggable(failure));
            tracing::error!(
                provision,
                ?cause,
                "{} failed after its response had begun",
                self.operation
            );
        }
        result
    }
}

/// Stops the call if the client leaves before there is a response.
struct Waiting(Option<AbortHandle>);

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.iter().for_each(AbortHandle::abort);
    }
}

/// The request as the handler sees it: as if it were served at the root.
fn below(mut head: Parts, base: usize, body: WasiBody) -> Result<http::Request<WasiBody>, Failure> {
    let malformed = || refusal(400, "the request needs a path and a `Host`".to_owned());
    let target = head.uri.path_and_query().map_or("", |target| target.as_str());
    let (prefix, rest) = target.split_at_checked(base).ok_or_else(malformed)?;
    let prefix = HeaderValue::from_str(prefix).map_err(|_| malformed())?;
    let host = head.uri.authority().map(|authority| authority.as_str());
    let host = host.or_else(|| head.headers.get(HOST)?.to_str().ok()).ok_or_else(malformed)?;
    let target = format!("/{}", rest.strip_prefix('/').unwrap_or(rest));
    let uri = Uri::builder().scheme("http").authority(host).path_and_query(target).build();
    head.uri = uri.map_err(|_| malformed())?;
    head.headers.insert("x-forwarded-prefix", prefix);
    Ok(http::Request::from_parts(head, body))
}

fn failed(message: impl Into<String>) -> Failure {
    Failure::new(Kind::Failed, message)
}

/// A response's body, which keeps the call that writes it going. It ends when that has: a trap
/// closes the handler's stream too, and must not pass for its end.
struct Output<'a> {
    body: Option<WasiBody>,
    call: BoxFuture<'a, Result<(), Failure>>,
    ended: Option<Result<(), Failure>>,
}

impl<'a> Output<'a> {
    async fn begin(
        call: BoxFuture<'a, Result<(), Failure>>,
        head: oneshot::Receiver<Head>,
    ) -> Result<http::Response<Self>, Failure> {
        let (mut output, mut head) = (Self { body: None, call, ended: None }, head);
        let given = poll_fn(|cx| match output.poll_call(cx) {
            Poll::Ready(_) => Poll::Ready(head.try_recv().ok()),
            Poll::Pending => head.poll_unpin(cx).map(Result::ok),
        });
        let given = given.await;
        if let Some(Err(failure)) = output.ended {
            return Err(failure);
        }
        let Some(Ok(response)) = given else {
            poll_fn(|cx| output.poll_call(cx)).await?;
            return Err(failed(match given {
                Some(Err(code)) => format!("the handler answered with an error: {code:?}"),
                _ => "the handler returned without a response".to_owned(),
            }));
        };
        let (head, body) = response.into_parts();
        let headers =
            head.headers.iter().map(|(name, value)| (name.to_string(), value.as_bytes().into()));
        let mut response = message::response(head.status.as_u16(), headers.collect(), Vec::new())?;
        let length = head
            .headers
            .get(CONTENT_LENGTH)
            .and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
        response.headers_mut().extend(length.map(|length| (CONTENT_LENGTH, length.into())));
        output.body = Some(body);
        Ok(response.map(|_| output))
    }

    fn poll_call(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        if self.ended.is_none() {
            self.ended = Some(ready!(self.call.poll_unpin(cx)));
        }
        self.ended.clone().map_or(Poll::Pending, Poll::Ready)
    }
}

impl HttpBody for Output<'_> {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let ended = self.poll_call(cx);
        // Once the call has ended, a body that has nothing to give never will. That can only be
        // told if the runtime does not make it wait its turn.
        let frame =
            self.body.as_mut().map(|body| pin!(tokio::task::unconstrained(body.frame())).poll(cx));
        match frame {
            Some(Poll::Ready(Some(Ok(frame)))) => return Poll::Ready(Some(Ok(frame))),
            Some(Poll::Ready(Some(Err(error)))) if !matches!(ended, Poll::Ready(Err(_))) => {
                return Poll::Ready(Some(Err(failed(format!(
                    "the handler broke off its response: {error:?}"
                )))));
            }
            Some(Poll::Ready(_)) => self.body = None,
            _ => {}
        }
        ended.map(|ended| ended.err().map(Err))
    }
}
