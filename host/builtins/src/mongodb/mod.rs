//! `mongodb`: a MongoDB database whose transactions follow the scopes.

mod commands;
mod cursor;
mod guard;
mod guest;
mod session;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use elements_drivers::mongodb::{Address, Connection, Error};
use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Guest, Service, Setup};
use elements_scope::{Effect, Failure, Kind, ResourceProvider, Resources, Role, Stake};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::OnceCell;
use wasmtime::component::Linker;

use self::session::State;
use crate::quantity::Span;

pub(crate) fn builtin() -> Arc<dyn Builtin> {
    Arc::new(MongoBuiltin)
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
struct Config {
    /// `mongodb://USER:PASSWORD@HOST/DATABASE`, or the same with `mongodb+srv://`.
    url: String,
    /// Whether a scope is a transaction. Without, each write is final at once. Default: true.
    transactions: Option<bool>,
    /// Refuses every write.
    #[serde(default)]
    read_only: bool,
    /// When a commit without an answer counts as unknown. Default: 30s.
    commit_timeout: Option<Span>,
}

struct MongoBuiltin;

impl Builtin for MongoBuiltin {
    fn name(&self) -> &'static str {
        "mongodb"
    }

    fn offers(&self) -> &'static [&'static str] {
        &[guest::INTERFACE]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        guest::link(linker)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        let config: Config = setup.config()?;
        let base = setup.declaration.config.base_of(&["url"]);
        let address = Address::parse(&config.url, &base).map_err(|cause| {
            setup.error(&["url"], cause).help("write `mongodb://USER:PASSWORD@HOST/DATABASE`")
        })?;
        let transactions = config.transactions.unwrap_or(true);
        if !transactions && config.commit_timeout.is_some() {
            let error =
                setup.error(&["commit-timeout"], "it has no effect with `transactions: false`");
            return Err(error.help("change or remove one of the two").into());
        }
        Ok(Arc::new(Source {
            name: setup.declaration.name.clone(),
            id: setup.id,
            address,
            transactions,
            read_only: config.read_only,
            commit_timeout: config.commit_timeout.map_or(Duration::from_secs(30), |span| span.0),
            connection: OnceCell::new(),
        }))
    }
}

/// One declared `mongodb` atom.
struct Source {
    name: String,
    id: usize,
    address: Address,
    transactions: bool,
    read_only: bool,
    commit_timeout: Duration,
    connection: OnceCell<Connection>,
}

impl Source {
    async fn connection(&self) -> Result<&Connection, Failure> {
        let connect = || async {
            let connection = Box::pin(Connection::open(&self.address)).await;
            let connection =
                connection.map_err(|error| Failure::new(Kind::Unavailable, error.message))?;
            if self.transactions && !connection.has_transactions() {
                let message = format!(
                    "{} is a standalone server, which has no transactions; make it a replica set \
                     (`mongod --replSet`), or give up rollbacks with `transactions: false`",
                    self.address
                );
                return Err(Failure::new(Kind::Invalid, message));
            }
            Ok(connection)
        };
        self.connection.get_or_try_init(connect).await
    }
}

#[async_trait]
impl Service for Source {
    fn provider(self: Arc<Self>) -> Option<Arc<dyn ResourceProvider>> {
        Some(self)
    }

    fn summary(&self) -> Vec<String> {
        let access = if self.read_only { ", read-only" } else { "" };
        let manner = if self.transactions { "" } else { ", without transactions" };
        vec![format!("uses {}{access}{manner}", self.address)]
    }

    async fn post_init(&self) -> Result<(), Failure> {
        self.connection().await.map(drop)
    }

    async fn shutdown(&self) {
        if let Some(connection) = self.connection.get() {
            connection.close().await;
        }
    }
}

#[async_trait]
impl ResourceProvider for Source {
    fn name(&self) -> &str {
        &self.name
    }

    fn role(&self) -> Role {
        Role::Store
    }

    fn stake(&self, resources: &Resources) -> Stake {
        resources.stake_of(self.id)
    }

    async fn on_prepare(&self, resources: &Resources) -> Result<(), Failure> {
        resources.existing::<State>(self.id).map_or(Ok(()), |state| state.prepare())
    }

    async fn on_commit(&self, resources: &Resources) -> Result<Effect, Failure> {
        let Some(state) = resources.existing::<State>(self.id) else { return Ok(Effect::None) };
        state.commit(self).await
    }

    async fn on_abort(&self, resources: &Resources, _: Option<&Failure>) -> Result<(), Failure> {
        if let Some(state) = resources.existing::<State>(self.id) {
            state.abort(self).await;
        }
        Ok(())
    }
}

/// What an error means for a scope that has made nothing durable.
fn failure(error: Error) -> Failure {
    let kind = match error.code {
        _ if error.is_unreachable => Kind::Unavailable,
        _ if error.is_transient => Kind::Conflict,
        Some(11000) => Kind::UniqueViolation,
        Some(121) => Kind::CheckViolation,
        Some(13) => Kind::Denied,
        Some(50) => Kind::Deadline,
        // Too large for a document, for the memory of a query or for the cache.
        Some(10334 | 146 | 292 | 388) => Kind::Limit,
        // A bad value, bad syntax, a wrong type, paths that clash, a change of `_id`, a bad option.
        Some(2 | 9 | 14 | 28 | 40 | 52 | 66 | 72 | 168) => Kind::Invalid,
        _ => Kind::Failed,
    };
    let mut failure = Failure::new(kind, error.message);
    failure.retryable = error.is_transient || error.is_unreachable;
    failure.details.extend(error.code.map(|code| ("code".to_owned(), code.to_string())));
    failure
}

fn outcome_unknown(error: &Error) -> Failure {
    Failure::new(Kind::OutcomeUnknown, format!("the outcome is unknown: {error}"))
}
