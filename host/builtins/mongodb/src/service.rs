//! One declared `mongodb` atom.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use elements_drivers::mongodb::{Address, Connection};
use elements_provision::Diagnostics;
use elements_runtime::{Service, Setup};
use elements_scope::{Effect, Failure, Kind, ResourceProvider, Resources, Role, Stake};
use tokio::sync::OnceCell;

use crate::config::Config;
use crate::session::State;

pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) id: usize,
    pub(crate) address: Address,
    pub(crate) transactions: bool,
    pub(crate) read_only: bool,
    pub(crate) commit_timeout: Duration,
    pub(crate) connection: OnceCell<Connection>,
}

impl Source {
    pub(crate) fn new(setup: &Setup<'_>) -> Result<Self, Diagnostics> {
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
        Ok(Self {
            name: setup.declaration.name.clone(),
            id: setup.id,
            address,
            transactions,
            read_only: config.read_only,
            commit_timeout: config.commit_timeout.map_or(Duration::from_secs(30), |span| span.0),
            connection: OnceCell::new(),
        })
    }

    pub(crate) async fn connection(&self) -> Result<&Connection, Failure> {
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
