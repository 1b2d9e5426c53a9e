//! One request, from its head to its response.

use std::sync::Arc;

use axum::body::Body;
use elements_runtime::trace;
use elements_scope::Caller;
use futures_util::FutureExt;
use http::header::{CONNECTION, CONTENT_TYPE};
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response};
use parking_lot::RwLock;
use tracing::field::Empty;
use tracing::{Instrument, Span};

use super::connection::Peer;
use super::endpoint::{Admitted, Endpoint};
use super::middleware::{REQUEST_ID, preflight};
use super::mounts::{Matched, Mounts};
use super::pattern::{Reading, climbs};
use super::problem::Problem;
use super::refusals::Pause;
use super::routes::{Handler, Target};
use super::site::Site;
use super::standard::Secure;

pub(super) async fn respond(
    mounts: &RwLock<Mounts>,
    peer: &Peer,
    request: Request<Body>,
) -> Response<Body> {
    let (mut head, body) = request.into_parts();
    let matched = mounts.read().find(&head);
    let matched = match matched {
        Ok(matched) => matched,
        Err(problem) => return problem.into_response(),
    };
    let site = matched.site.clone();
    let middleware = &site.settings.middleware;
    let Some(kept) = middleware.begin(&mut head) else {
        return dispatch(matched, peer, head, body).await.unwrap_or_else(Problem::into_response);
    };
    // A browser sends no credentials with a preflight.
    let response = if middleware.has_cors() && preflight(&head).is_some() {
        Ok(Response::default())
    } else {
        // At this level, the id is on every line that is logged for the request.
        let id = kept.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok());
        let span = id.map_or_else(Span::none, |id| tracing::error_span!("request", id));
        Box::pin(dispatch(matched, peer, head, body).instrument(span)).await
    };
    Box::pin(middleware.finish(*kept, response.unwrap_or_else(Problem::into_response))).await
}

async fn dispatch(
    matched: Matched,
    peer: &Peer,
    mut head: Parts,
    body: Body,
) -> Result<Response<Body>, Problem> {
    let Matched { site, prefix, found, taken } = matched;
    let mut caller = certified(&site, peer)?;
    let mut interceptors = Vec::new();
    if site.settings.auth.is_some() || !site.interceptors.is_empty() {
        let readings = Reading::all_of(&head.uri.path()[prefix..]);
        if let Some(auth) = &site.settings.auth {
            caller = Box::pin(auth.admit(&mut head, &readings, caller.as_deref())).await?;
        }
        interceptors.extend(site.interceptors.iter().filter(|one| one.is_for(&readings)).cloned());
    }
    let (route, params) = found?;
    let base = prefix + route.path.len();
    let rest = head.uri.path().get(base..).unwrap_or_default();
    let atom = match &route.target {
        Target::Atom(_, Handler::Standard(_)) if climbs(rest) => {
            return Err(Problem::new(400, "the path may not have `..` as a segment"));
        }
        Target::Atom(atom, _) => atom,
        Target::Folder(folder) => {
            let no_file = || site.no_file(&head.uri.path()[prefix..]);
            let found = Box::pin(folder.find(rest)).await.ok_or_else(no_file)?;
            if let (Some(auth), Some(path)) = (&site.settings.auth, &found.own_path) {
                auth.admit_to_file(&head.method, path, caller.as_deref())?;
            }
            return Box::pin(folder.serve(&head, found)).await.ok_or_else(no_file);
        }
        Target::OpenApi => {
            let description = Box::pin(site.description(&head.uri.path()[..prefix])).await?;
            let mut response = Response::new(description.into());
            response
                .headers_mut()
                .insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
            return Ok(response);
        }
    };
    if route.method.is_none() && matches!(peer, Peer::Secure(_)) {
        head.extensions.insert(Secure);
    }

    let span = tracing::debug_span!(
        target: trace::TARGET, "request", otel.kind = "server", tenant = &*site.settings.provision,
        http.request.method = route.method.as_ref().map_or("_OTHER", Method::as_str),
        http.route = route.path, http.response.status_code = Empty,
    );
    trace::continue_from(&head.headers, &span);
    let (atom, request) = (atom.clone(), Admitted { head, params, caller, body });
    let endpoint = Endpoint { site, route, atom, interceptors, base, _taken: taken };
    // Boxed at once, as each move would copy kilobytes. Its type is erased too, or that of a
    // caller's future nests deeper than the compiler follows.
    let mut response = endpoint.serve(request).boxed().instrument(span.clone()).await;
    span.record("http.response.status_code", response.status().as_u16());
    trace::pass_on(&span, response.headers_mut());
    drop(span);
    if let Some(Pause(pause)) = response.extensions_mut().remove() {
        Box::pin(tokio::time::sleep(pause)).await;
    }
    Ok(response)
}

/// The holder of a certificate that the site trusts. A connection may have been made for another
/// host name, whose site trusts others or asks for none.
fn certified(site: &Site, peer: &Peer) -> Result<Option<Arc<Caller>>, Problem> {
    let Some(tls) = &site.settings.tls else { return Ok(None) };
    let misdirected =
        |detail| Problem::new(421, detail).with_header(CONNECTION, "close".to_owned());
    match peer {
        Peer::Secure(Some((holder, trust))) if *trust == tls.current().trust => {
            Ok(Some(holder.clone()))
        }
        Peer::Secure(Some(_)) if tls.asks_clients() => {
            Err(misdirected("this needs a new connection, to check the client certificate"))
        }
        Peer::Secure(_) | Peer::Plain if tls.requires_clients() => {
            Err(misdirected("this needs a connection of its own, with a client certificate"))
        }
        _ => Ok(None),
    }
}
