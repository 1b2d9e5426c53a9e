//! One declared `cassandra` atom.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use elements_drivers::cassandra::driver::policies::retry::FallthroughRetryPolicy;
use elements_drivers::cassandra::driver::statement::prepared::PreparedStatement;
use elements_drivers::cassandra::{Address, Connection, Table, quote};
use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Attachment, Service, Setup};
use elements_scope::{Effect, Failure, Kind, ResourceProvider, Resources, Role, Stake};
use parking_lot::RwLock;

use super::config::{Config, SchemaMode};
use super::held::Held;
use super::mapping::Mapping;
use super::{INTERFACE, failure, guard};

/// The types of a statement's parameters change when its table is dropped and made anew.
const STATEMENT_LIFETIME: Duration = Duration::from_secs(60);

pub(super) struct Keyspace {
    pub id: usize,
    pub config: Config,
    name: String,
    address: Address,
    /// From `post-init` until the shutdown.
    connection: RwLock<Option<Arc<Connection>>>,
    /// The tables of the atoms that have it injected, each with its atom's name.
    mappings: OnceLock<Vec<(String, Mapping)>>,
    statements: moka::sync::Cache<String, Arc<Statement>>,
}

/// An atom's CQL, checked and prepared.
pub(super) struct Statement {
    pub prepared: PreparedStatement,
    pub writes: bool,
    pub is_conditional: bool,
    /// What it is, if it is a write that a logged batch cannot have.
    pub unholdable: Option<&'static str>,
    /// The position of the parameter that the host has added.
    pub timestamp: Option<usize>,
}

impl Keyspace {
    pub fn new(setup: &Setup<'_>) -> Result<Self, Diagnostics> {
        let (config, mut errors): (Config, _) = (setup.config()?, Diagnostics::default());
        config.check(setup, &mut errors);
        let base = setup.declaration.config.base_of(&["url"]);
        let address = Address::parse(&config.url, &base).map_err(|cause| {
            let help = "write `cassandra://USER:PASSWORD@HOST:PORT/KEYSPACE`";
            errors.push(setup.error(&["url"], cause).help(help));
        });
        let (Ok(address), true) = (address, errors.is_empty()) else { return Err(errors) };
        let statements = moka::sync::Cache::builder()
            .max_capacity(2 << 20)
            .time_to_live(STATEMENT_LIFETIME)
            .weigher(|cql: &String, _| u32::try_from(cql.len() + 1024).unwrap_or(u32::MAX));
        Ok(Self {
            id: setup.id,
            config,
            name: setup.declaration.name.clone(),
            address,
            connection: RwLock::default(),
            mappings: OnceLock::new(),
            statements: statements.build(),
        })
    }

    pub fn connection(&self) -> Result<Arc<Connection>, Failure> {
        let closed =
            || Failure::new(Kind::Unavailable, format!("`{}` is not connected", self.name));
        self.connection.read().clone().ok_or_else(closed)
    }

    /// Checks and prepares an atom's CQL, or remembers having done so.
    pub async fn statement(&self, cql: &str) -> Result<Arc<Statement>, Failure> {
        if let Some(statement) = self.statements.get(cql) {
            return Ok(statement);
        }
        let (checked, connection) =
            (guard::check(cql, self.address.keyspace())?, self.connection()?);
        let unholdable = if checked.is_conditional {
            Some("a lightweight transaction")
        } else if checked.writes {
            let has_counters = connection.has_counters(&checked.table).await.map_err(failure)?;
            has_counters.then_some("a write to a table of counters")
        } else {
            None
        };
        let stamped = checked.stamped.as_deref().filter(|_| unholdable.is_none());
        let prepared = connection.prepare(stamped.unwrap_or(&checked.text)).await;
        let mut prepared = prepared.map_err(failure)?;
        // The driver sends only such a statement again when it has no answer.
        prepared.set_is_idempotent(!checked.writes);
        if checked.is_conditional {
            // Sent again, it could meet its own row and report that it was not applied.
            prepared.set_retry_policy(Some(Arc::new(FallthroughRetryPolicy::new())));
        }
        let added = stamped.and(prepared.get_variable_col_specs().get_by_name(guard::TIMESTAMP));
        let timestamp = added.map(|(position, _)| position);
        let statement = Arc::new(Statement {
            prepared,
            writes: checked.writes,
            is_conditional: checked.is_conditional,
            unholdable,
            timestamp,
        });
        self.statements.insert(cql.to_owned(), statement.clone());
        Ok(statement)
    }

    fn mappings(&self) -> &[(String, Mapping)] {
        self.mappings.get().map_or(&[], Vec::as_slice)
    }

    async fn prepare_schema(&self, connection: &Connection) -> Result<(), Failure> {
        let (keyspace, creates) =
            (self.address.keyspace(), self.config.schema == SchemaMode::Create);
        if !connection.has_keyspace().await.map_err(failure)? {
            if !creates {
                return Err(Failure::new(
                    Kind::NotFound,
                    format!(
                        "there is no keyspace `{keyspace}`; create it, or write `schema: create`"
                    ),
                ));
            }
            let (name, replication) = (quote(keyspace), self.config.replication());
            let create =
                format!("CREATE KEYSPACE IF NOT EXISTS {name} WITH replication = {replication}");
            let created = connection.run(&create).await.map_err(failure);
            created.map_err(|cause| cause.context(format_args!("cannot create `{keyspace}`")))?;
        }
        if self.config.schema == SchemaMode::Ignore {
            return Ok(());
        }
        let mut tables = connection.tables().await.map_err(failure)?;
        for (atom, mapping) in self.mappings() {
            let about = |cause: Failure| {
                cause.context(format_args!("the table `{}` that `{atom}` maps", mapping.table))
            };
            let is_it = |table: &&Table| table.name == mapping.table;
            if creates && !tables.iter().any(|table| is_it(&table)) {
                let all: Vec<_> = self.mappings().iter().map(|(_, mapping)| mapping).collect();
                connection
                    .run(&mapping.creation(keyspace, &all))
                    .await
                    .map_err(failure)
                    .map_err(about)?;
                tables = connection.tables().await.map_err(failure)?;
            }
            mapping.validate(tables.iter().find(is_it)).map_err(about)?;
        }
        Ok(())
    }
}

#[async_trait]
impl Service for Keyspace {
    fn provider(self: Arc<Self>) -> Option<Arc<dyn ResourceProvider>> {
        Some(self)
    }

    async fn attach(&self, attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let (mut all, mut errors) = (Vec::new(), Diagnostics::default());
        for atom in attachment.atoms.iter().filter(|atom| attachment.offers_to(atom, INTERFACE)) {
            let (name, place) = (&atom.declaration().name, &atom.declaration().place);
            match Mapping::parse_all(atom.declared().to("elements:atom/cassandra")) {
                Ok(mappings) => all.extend(mappings.into_iter().map(|each| (name.clone(), each))),
                Err(cause) => errors.push(
                    Diagnostic::new(format!("`{name}` maps a table badly: {cause}"), place)
                        .help("this is a fault in the atom; tell its author"),
                ),
            }
        }
        self.mappings.get_or_init(|| all);
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn summary(&self) -> Vec<String> {
        let manner = if self.config.holds_writes() { "on commit" } else { "at once" };
        let tables =
            self.mappings().iter().map(|(atom, each)| format!("maps {} for {atom}", each.table));
        [format!("uses {}, and writes {manner}", self.address)].into_iter().chain(tables).collect()
    }

    async fn post_init(&self) -> Result<(), Failure> {
        let timeout = self.config.request_timeout.map_or(Duration::from_secs(15), |span| span.0);
        let connection = Connection::open(&self.address, timeout).await.map_err(failure)?;
        self.prepare_schema(&connection).await?;
        *self.connection.write() = Some(Arc::new(connection));
        Ok(())
    }

    async fn shutdown(&self) {
        self.connection.write().take();
    }
}

#[async_trait]
impl ResourceProvider for Keyspace {
    fn name(&self) -> &str {
        &self.name
    }

    fn role(&self) -> Role {
        Role::Store
    }

    fn stake(&self, resources: &Resources) -> Stake {
        resources.stake_of(self.id)
    }

    async fn on_commit(&self, resources: &Resources) -> Result<Effect, Failure> {
        let Some(held) = resources.existing::<Held>(self.id) else { return Ok(Effect::None) };
        held.send(&*self.connection()?).await
    }

    async fn on_abort(&self, resources: &Resources, _: Option<&Failure>) -> Result<(), Failure> {
        if let Some(held) = resources.existing::<Held>(self.id) {
            held.discard();
        }
        Ok(())
    }
}
