//! `Idempotency-Key`: a response is stored in the transaction that made it, so that it exists if
//! and only if its effects do.

mod store;
mod turns;

use std::sync::Arc;
use std::time::Duration;

use elements_capabilities::commit_log::Record;
use elements_capabilities::sql::SqlStore;
use elements_provision::{Diagnostic, Diagnostics, Place};
use elements_runtime::{Attachment, Entry};
use elements_scope::{Caller, Failure, Resources};
use futures_util::FutureExt;
use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use tokio_util::sync::CancellationToken;

use self::store::{Store, Stored};
use self::turns::{Turn, Turns};
use super::body::refusal;
use super::message::{Request, Response};
use elements_runtime::quantity::Span;

const LONGEST_KEY: usize = 255;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct IdempotencyConfig {
    /// The `sql` atom that keeps the keys: the one that the routes write to.
    data_source: String,
    /// How long a key is kept. Default: 24h.
    expire_after: Option<Span>,
    /// The headers that tell callers apart. Default: `authorization` and `x-api-key`.
    caller_headers: Option<Vec<String>>,
}

pub(super) struct Idempotency {
    store: Arc<Store>,
    caller_headers: Vec<HeaderName>,
    turns: Turns,
    stopped: CancellationToken,
}

impl Idempotency {
    pub(super) fn new(
        config: &IdempotencyConfig,
        place: &Place,
        attachment: &Attachment<'_>,
    ) -> Result<Self, Diagnostics> {
        let error = |message: String, help: &str| {
            Diagnostics::from(Diagnostic::new(message, place).help(help))
        };
        let name = &config.data_source;
        let Some((_, source)) = attachment
            .capabilities::<dyn SqlStore>()
            .into_iter()
            .find(|(source, _)| source == name)
        else {
            let missing = || {
                error(
                    format!("`{name}` is not a `sql` atom"),
                    "name one, as in `data-source: ^database`",
                )
            };
            return Err(if attachment.is_incomplete() {
                Diagnostics::default()
            } else {
                missing()
            });
        };
        if source.is_read_only() {
            return Err(error(
                format!("`{name}` is read-only, so it cannot keep keys"),
                "name the data source that the routes write to",
            ));
        }
        let default = ["authorization".to_owned(), "x-api-key".to_owned()];
        let caller_headers =
            config.caller_headers.as_deref().unwrap_or(&default).iter().map(|header| {
                header.parse().map_err(|_| {
                    error(
                        format!("{header:?} is not a header's name"),
                        "correct it in `caller-headers`",
                    )
                })
            });
        let lifetime = config.expire_after.map_or(Duration::from_secs(24 * 60 * 60), |span| span.0);
        Ok(Self {
            store: Arc::new(
                Store::new(source, lifetime, attachment)
                    .map_err(|failure| error(failure.message, "report this"))?,
            ),
            caller_headers: caller_headers.collect::<Result<_, _>>()?,
            turns: Turns::default(),
            stopped: CancellationToken::new(),
        })
    }

    pub(super) async fn start(&self) -> Result<(), Failure> {
        self.store.create().await?;
        tokio::spawn(self.stopped.clone().run_until_cancelled_owned(self.store.clone().sweep()));
        Ok(())
    }

    pub(super) fn stop(&self) {
        self.stopped.cancel();
    }

    /// For a request that has a key. It waits up to `patience` for an earlier one with that key.
    pub(super) async fn keyed(
        &self,
        request: &Request,
        caller: Option<&Caller>,
        patience: Duration,
    ) -> Result<Keyed, Failure> {
        let (id, fingerprint) = self.digests(request, caller)?;
        Ok(Keyed {
            store: self.store.clone(),
            _turn: self.turns.take(&id, patience).await,
            record: self.store.record(id),
            fingerprint,
            claim: Mutex::default(),
        })
    }

    /// Of the caller's key and of the request. Both are stored, so how they are made is part of the
    /// format.
    fn digests(
        &self,
        request: &Request,
        caller: Option<&Caller>,
    ) -> Result<(String, String), Failure> {
        let Request { head, body, .. } = request;
        let mut keys = head.headers.get_all("idempotency-key").iter().map(HeaderValue::as_bytes);
        let key = keys.next().unwrap_or_default();
        let key = key.strip_prefix(b"\"").and_then(|key| key.strip_suffix(b"\"")).unwrap_or(key);
        if key.is_empty() || key.len() > LONGEST_KEY || keys.next().is_some() {
            return Err(refusal(
                400,
                format!("a request may have one Idempotency-Key, of 1 to {LONGEST_KEY} bytes"),
            ));
        }
        // A caller stays the same when its token is renewed between a request and its repeat.
        let named = caller.filter(|caller| !caller.name.is_empty());
        let headers =
            self.caller_headers.iter().filter(|name| named.is_none() || *name != AUTHORIZATION);
        let identity = caller.into_iter().flat_map(|caller| {
            [
                &b":caller"[..],
                caller.scheme.as_bytes(),
                named.map_or(&caller.claims, |_| &caller.name).as_bytes(),
            ]
        });
        let headers = headers.flat_map(|name| {
            head.headers
                .get_all(name)
                .iter()
                .flat_map(|value| [name.as_str().as_bytes(), value.as_bytes()])
        });
        let target = head.uri.path_and_query().map_or("", |target| target.as_str());
        Ok((
            digest([key].into_iter().chain(identity).chain(headers)),
            digest([head.method.as_str().as_bytes(), target.as_bytes(), body]),
        ))
    }
}

/// A request with a key.
pub(super) struct Keyed {
    store: Arc<Store>,
    record: Arc<dyn Record>,
    fingerprint: String,
    /// The latest attempt that has taken the key, and its lasting effects before that.
    claim: Mutex<Option<(Resources, u32)>>,
    _turn: Turn,
}

impl Keyed {
    /// Records how the scope has ended, if its own transaction could not. After a lasting effect
    /// the key keeps the `response` even of an abort, as a repeat would have that effect again.
    pub(super) async fn settle(&self, failure: Option<&Failure>, response: &Response) {
        let claim = self.claim.lock().take();
        let has_effects = claim.is_some_and(|(scope, before)| scope.lasting_effects() > before);
        self.record.settle(failure, has_effects).await;
        if has_effects && !self.record.has_committed() {
            self.store.keep(&*self.record, &self.fingerprint, response).await;
        }
    }

    /// Runs `handler` and stores its response, unless the key has one already.
    pub(super) async fn once(
        &self,
        entry: &Entry,
        handler: impl Future<Output = Result<Response, Failure>>,
    ) -> Result<Response, Failure> {
        let unscoped = || {
            refusal(
                400,
                "this route manages its own transactions and takes no Idempotency-Key".to_owned(),
            )
        };
        let resources = entry.resources().ok_or_else(unscoped)?;
        // Boxed, or the type of a request's future nests deeper than the compiler follows.
        match self.store.claim(resources, &self.record, &self.fingerprint).boxed().await? {
            None => {
                *self.claim.lock() = Some((resources.clone(), resources.lasting_effects()));
                let response = handler.await?;
                self.store.complete(resources, &self.record, &response).await?;
                Ok(response)
            }
            Some(Stored { fingerprint, settled: false, .. }) if fingerprint == self.fingerprint => {
                // The first request may be just about to settle it.
                Err(refusal(500, "the first request with this Idempotency-Key may have taken effect only in part".to_owned()).retryable())
            }
            Some(Stored { fingerprint, mut response, .. }) if fingerprint == self.fingerprint => {
                // Providers must not commit anything for a repeat either.
                resources.abort();
                response
                    .headers_mut()
                    .insert("idempotency-replayed", HeaderValue::from_static("true"));
                Ok(response)
            }
            Some(_) => Err(refusal(
                422,
                "this Idempotency-Key was used for a different request".to_owned(),
            )),
        }
    }
}

/// SHA-256 over the parts, each after its length, so that no two lists give the same bytes.
fn digest<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> String {
    let hasher = parts.into_iter().fold(Sha256::new(), |hasher, part| {
        hasher.chain_update((part.len() as u64).to_be_bytes()).chain_update(part)
    });
    format!("{:x}", hasher.finalize())
}
