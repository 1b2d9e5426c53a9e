//! What a server adds to every response: CORS, compression, headers and the request's id.

use std::convert::Infallible;
use std::future::ready;

use axum::body::Body;
use elements_provision::Diagnostics;
use elements_runtime::Setup;
use http::header::{
    ACCEPT_ENCODING, ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_REQUEST_METHOD, ORIGIN,
};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;
use tower::{ServiceExt, service_fn};
use tower_http::compression::Compression;
use tower_http::cors::{AllowHeaders, AllowMethods, AllowOrigin, CorsLayer};

use super::config::Config;
use super::message::HOSTS_OWN_HEADERS;
use elements_runtime::quantity::Span;

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct CorsConfig {
    /// Such as `https://app.example.com`, or `*` for all.
    #[schemars(length(min = 1))]
    origins: Vec<String>,
    /// The methods that they may use. Default: any.
    methods: Option<Vec<String>>,
    /// The headers that they may send. Default: any.
    headers: Option<Vec<String>>,
    /// The headers of a response that they may read, besides the harmless ones.
    #[serde(default)]
    expose: Vec<String>,
    /// Whether browsers may send cookies and certificates along.
    #[serde(default)]
    credentials: bool,
    /// How long a browser may keep the answer to a preflight. Default: its own choice.
    max_age: Option<Span>,
}

pub(super) struct Middleware {
    cors: Option<CorsLayer>,
    compression: bool,
    headers: HeaderMap,
    request_ids: bool,
}

impl Middleware {
    pub(super) fn new(config: &Config, setup: &Setup<'_>, errors: &mut Diagnostics) -> Self {
        let mut headers = HeaderMap::new();
        for (name, value) in &config.headers {
            let field = name
                .parse()
                .ok()
                .filter(|name: &HeaderName| !HOSTS_OWN_HEADERS.contains(&name.as_str()));
            let added =
                field.zip(value.parse().ok()).map(|(name, value)| headers.try_append(name, value));
            if !matches!(added, Some(Ok(_))) {
                let error =
                    setup.error(&["headers", name], "a response cannot be given this header");
                errors.push(error.help("write it on one line, like `x-frame-options: DENY`"));
            }
        }
        let cors = config.cors.as_ref().and_then(|cors| {
            let refuse =
                |(key, problem, help)| errors.push(setup.error(&["cors", key], problem).help(help));
            cors_layer(cors).map_err(refuse).ok()
        });
        Self { cors, compression: config.compression, headers, request_ids: config.request_ids }
    }

    pub(super) fn has_cors(&self) -> bool {
        self.cors.is_some()
    }

    /// Gives the request its id, and keeps what [`Self::finish`] needs of it, if anything is to do.
    pub(super) fn begin(&self, head: &mut Parts) -> Option<Box<Request<()>>> {
        if !(self.has_cors() || self.compression || self.request_ids || !self.headers.is_empty()) {
            return None;
        }
        let mut kept = Box::new(Request::new(()));
        if self.request_ids {
            let given = head.headers.get(REQUEST_ID).filter(|id| is_plain(id.as_bytes())).cloned();
            let id = given.or_else(|| format!("{:032x}", fastrand::u128(..)).parse().ok())?;
            kept.headers_mut().insert(REQUEST_ID, id.clone());
            head.headers.insert(REQUEST_ID, id);
        }
        for name in
            [ACCEPT_ENCODING, ORIGIN, ACCESS_CONTROL_REQUEST_METHOD, ACCESS_CONTROL_REQUEST_HEADERS]
        {
            for value in head.headers.get_all(&name) {
                kept.headers_mut().append(&name, value.clone());
            }
        }
        // The layer takes every `OPTIONS` for a preflight, so the others pass as `GET`.
        if preflight(head).is_some() {
            *kept.method_mut() = Method::OPTIONS;
        }
        Some(kept)
    }

    pub(super) async fn finish(
        &self,
        kept: Request<()>,
        mut response: Response<Body>,
    ) -> Response<Body> {
        // A service that has its one answer already.
        let answering = |response: Response<Body>| {
            let mut response = Some(response);
            service_fn(move |_| ready(Ok::<_, Infallible>(response.take().unwrap_or_default())))
        };
        let id = kept.headers().get(REQUEST_ID).cloned();
        if let Some(cors) = &self.cors {
            let Ok(answer) =
                tower::Layer::layer(cors, answering(response)).oneshot(kept.clone()).await;
            response = answer;
        }
        if self.compression && response.status() != StatusCode::NO_CONTENT {
            let Ok(answer) = Compression::new(answering(response)).oneshot(kept).await;
            response = answer.map(Body::new);
        }
        for (name, value) in &self.headers {
            response.headers_mut().entry(name).or_insert_with(|| value.clone());
        }
        id.map(|id| response.headers_mut().insert(REQUEST_ID, id));
        response
    }
}

/// The method that a browser asks leave to use.
pub(super) fn preflight(head: &Parts) -> Option<Method> {
    if head.method != Method::OPTIONS || !head.headers.contains_key(ORIGIN) {
        return None;
    }
    Method::from_bytes(head.headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.as_bytes()).ok()
}

/// Whether a client's own id can go into the log as it is.
fn is_plain(id: &[u8]) -> bool {
    (1..=128).contains(&id.len())
        && id.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:/+=".contains(byte))
}

/// The key at fault, what is wrong, and a remedy.
type Mistake = (&'static str, String, &'static str);

fn cors_layer(config: &CorsConfig) -> Result<CorsLayer, Mistake> {
    let origins = match config.origins.iter().any(|origin| origin == "*") {
        true if config.credentials => {
            let problem = "with `*`, any page could act as its visitor".to_owned();
            return Err(("credentials", problem, "list the origins"));
        }
        true => AllowOrigin::any(),
        false => AllowOrigin::list(
            config.origins.iter().map(|text| origin(text)).collect::<Result<Vec<_>, _>>()?,
        ),
    };
    let methods = config.methods.as_ref().map(|methods| names("methods", methods));
    let headers = config.headers.as_ref().map(|headers| names("headers", headers));
    let layer = CorsLayer::new()
        .allow_origin(origins)
        .allow_methods(
            methods.transpose()?.map_or_else(AllowMethods::mirror_request, AllowMethods::list),
        )
        .allow_headers(
            headers.transpose()?.map_or_else(AllowHeaders::mirror_request, AllowHeaders::list),
        )
        .expose_headers(names::<HeaderName>("expose", &config.expose)?)
        .allow_credentials(config.credentials);
    Ok(config.max_age.into_iter().fold(layer, |layer, age| layer.max_age(age.0)))
}

fn origin(text: &str) -> Result<HeaderValue, Mistake> {
    let url = url::Url::parse(text).ok().filter(|url| url.has_host() && !text.contains('*'));
    let bare = url.filter(|url| matches!(&url[url::Position::BeforePath..], "" | "/"));
    bare.and_then(|url| url[..url::Position::BeforePath].parse().ok()).ok_or_else(|| {
        ("origins", format!("`{text}` is not an origin"), "write it like `https://app.example.com`")
    })
}

/// The layer panics on a `*` beside `credentials`.
fn names<T: std::str::FromStr>(key: &'static str, written: &[String]) -> Result<Vec<T>, Mistake> {
    let name = |text: &String| {
        let name = text.to_ascii_uppercase().parse().ok().filter(|_| text != "*");
        name.ok_or_else(|| {
            (key, format!("`{text}` is not a name"), "list each one, or leave the key out")
        })
    };
    written.iter().map(name).collect()
}
