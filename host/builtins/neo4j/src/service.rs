//! One declared `neo4j` atom.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use elements_drivers::neo4j::cypher::{Guard, is_schema_statement};
use elements_drivers::neo4j::{Address, Error, ErrorKind, Fields, Pool, Settings};
use elements_provision::Diagnostics;
use elements_runtime::{Service, Setup};
use elements_scope::{Effect, Failure, ResourceProvider, Resources, Role, Stake};

use super::config::Config;
use super::failure;
use super::session::State;

pub(super) struct Source {
    name: String,
    pub(super) id: usize,
    pub(super) pool: Pool,
    pub(super) guard: Guard,
    schema: Vec<String>,
}

impl Source {
    pub(super) fn new(setup: &Setup<'_>) -> Result<Self, Diagnostics> {
        let (config, mut errors): (Config, _) = (setup.config()?, Diagnostics::default());
        for (number, statement) in (1..).zip(&config.schema) {
            if !is_schema_statement(statement) {
                let problem = format!("statement {number} does not create one index or constraint");
                let help = "write `CREATE CONSTRAINT NAME IF NOT EXISTS FOR (n:Label) REQUIRE ...`";
                errors.push(setup.error(&["schema"], problem).help(help));
            }
        }
        for pattern in &config.procedures {
            let is_part = |letter: char| letter.is_alphanumeric() || "._".contains(letter);
            let name = pattern.strip_suffix('*').unwrap_or(pattern);
            if pattern.is_empty() || !name.chars().all(is_part) {
                let error = setup.error(&["procedures"], format!("`{pattern}` is not a name"));
                errors.push(
                    error.help("write one like `apoc.coll.sum`, or a prefix like `apoc.coll.*`"),
                );
            }
        }
        let base = setup.declaration.config.base_of(&["url"]);
        let address = Address::parse(&config.url, &base).map_err(|error| {
            let help = "write `bolt://USER:PASSWORD@HOST:7687/DATABASE`";
            errors.push(setup.error(&["url"], error).help(help));
        });
        let (Ok(address), true) = (address, errors.is_empty()) else { return Err(errors) };
        let usual = Settings::default();
        let settings = Settings {
            max_connections: config.max_connections.unwrap_or(usual.max_connections),
            acquire_timeout: config.acquire_timeout.map_or(usual.acquire_timeout, |span| span.0),
            commit_timeout: config.commit_timeout.map_or(usual.commit_timeout, |span| span.0),
        };
        Ok(Self {
            name: setup.declaration.name.clone(),
            id: setup.id,
            pool: Pool::new(address, settings),
            guard: Guard { procedures: config.procedures },
            schema: config.schema,
        })
    }

    /// Hosts that launch together get in each other's way here, so a conflict is tried again.
    async fn apply(&self, statement: &str) -> Result<(), Error> {
        let mut attempts = 1;
        loop {
            let mut transaction = self.pool.begin().await?;
            let result = match transaction.execute(statement, Fields::new()).await {
                Ok(()) => transaction.commit().await,
                failed => failed,
            };
            match result {
                Err(error) if error.kind == ErrorKind::Conflict && attempts < 10 => attempts += 1,
                Err(error) if error.code.as_deref() == Some(ALREADY_THERE) => return Ok(()),
                result => return result,
            }
        }
    }
}

const ALREADY_THERE: &str = "Neo.ClientError.Schema.EquivalentSchemaRuleAlreadyExists";

#[async_trait]
impl Service for Source {
    fn provider(self: Arc<Self>) -> Option<Arc<dyn ResourceProvider>> {
        Some(self)
    }

    fn summary(&self) -> Vec<String> {
        let procedures = self.guard.procedures.iter().map(|name| format!("lets atoms call {name}"));
        [format!("uses {}", self.pool.address())].into_iter().chain(procedures).collect()
    }

    fn inputs(&self) -> Vec<PathBuf> {
        self.pool.address().authority().map(Path::to_owned).into_iter().collect()
    }

    async fn post_init(&self) -> Result<(), Failure> {
        self.pool.connect().await.map_err(failure)?;
        for (number, statement) in (1..).zip(&self.schema) {
            let place =
                |error| failure(error).context(format_args!("statement {number} of `schema`"));
            self.apply(statement).await.map_err(place)?;
        }
        Ok(())
    }

    async fn shutdown(&self) {
        self.pool.close();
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
        let Some(state) = resources.existing::<State>(self.id) else { return Ok(()) };
        state.prepare().await
    }

    async fn on_commit(&self, resources: &Resources) -> Result<Effect, Failure> {
        let Some(state) = resources.existing::<State>(self.id) else { return Ok(Effect::None) };
        state.commit().await
    }

    async fn on_abort(&self, resources: &Resources, _: Option<&Failure>) -> Result<(), Failure> {
        if let Some(state) = resources.existing::<State>(self.id) {
            state.rollback().await;
        }
        Ok(())
    }
}
