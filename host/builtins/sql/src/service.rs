use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use elements_capabilities::broadcast::Broadcast;
use elements_capabilities::sql::SqlStore;
use elements_database::{Address, Allowed, Dialect, Migrations, Pool, Statement};
use elements_provision::Diagnostics;
use elements_runtime::{Attachment, Capabilities, Metrics, Service, Setup};
use elements_scope::{Effect, Failure, ResourceProvider, Resources, Role, Stake};

use super::commit_log::leave_receipt;
use super::config::Config;
use super::contention::Contention;
use super::entities::{Cache, Entities, Invalidation};
use super::failure;
use super::link::TransactionFactory;
use super::monitor::Monitor;
use super::pooled::Pooled;
use super::replica::Replica;
use super::session::Session;
use super::state::State;

/// One declared `sql` atom.
pub struct DataSource {
    pub(super) name: String,
    pub(super) id: usize,
    pub(super) transaction_timeout: Option<Duration>,
    pub(super) monitor: Arc<Monitor>,
    pub(super) entities: Entities,
    /// Connections held by scopes that wait for a nested scope to get one.
    pub(super) blocked: AtomicU32,
    pub(super) contention: Option<Contention>,
    /// Whether the provision has other stores.
    pub(super) has_company: OnceLock<bool>,
    /// What takes the place of [`Pooled`], if anything does.
    pub(super) factory: OnceLock<Box<dyn TransactionFactory>>,
    pub(super) replica: Option<Replica>,
    address: Address,
    migrations_folder: Option<PathBuf>,
    pool: Pool,
    migrations: Migrations,
    migrates: bool,
    allowed: Allowed,
    statements: moka::sync::Cache<String, Statement>,
}

impl DataSource {
    pub(super) fn new(setup: &Setup<'_>) -> Result<Self, Diagnostics> {
        let (config, mut errors): (Config, _) = (setup.config()?, Diagnostics::default());
        let settings = config.settings(setup, &mut errors);
        let relative_to = |key| setup.declaration.config.base_of(&[key]);
        let address = Address::parse(&config.url, &relative_to("url")).map_err(|error| {
            let help = "write `sqlite:PATH`, `postgres://USER:PASSWORD@HOST/DATABASE` or the same with `mysql://`";
            errors.push(setup.error(&["url"], error).help(help));
        });
        let Ok(address) = address else { return Err(errors) };
        if !settings.full_durability && address.dialect() == Dialect::Mysql {
            let error = setup.error(&["durability"], "MySQL decides this for the whole server");
            errors.push(error.help("remove it, and set `innodb_flush_log_at_trx_commit` there"));
        }
        let migrations_folder =
            config.migrations.as_ref().map(|folder| relative_to("migrations").join(folder));
        let read = |folder: &Path| Migrations::read(folder, address.dialect());
        let migrations =
            migrations_folder.as_deref().map(read).transpose().unwrap_or_else(|mut cause| {
                let help = cause.help.take();
                let help =
                    help.as_deref().unwrap_or("name a folder of files like `0001_accounts.sql`");
                errors.push(setup.error(&["migrations"], cause).help(help));
                None
            });
        let mut allowed = Allowed::default();
        for start in &config.allow_statements {
            if let Err(cause) = allowed.add(address.dialect(), start) {
                errors.push(setup.error(&["allow-statements"], cause).help("change or remove it"));
            }
        }
        let replica = config.replica_url.as_deref().filter(|url| !url.is_empty());
        let replica =
            replica.map(|url| Replica::new(url, &relative_to("replica-url"), &address, &settings));
        let replica = replica.transpose().unwrap_or_else(|cause| {
            errors.push(
                setup
                    .error(&["replica-url"], cause)
                    .help("name a replica of the database in `url`"),
            );
            None
        });
        if !errors.is_empty() {
            return Err(errors);
        }
        let statements = moka::sync::Cache::builder().max_capacity(1 << 20);
        let pool = Pool::new(address.clone(), settings);
        Ok(Self {
            name: setup.declaration.name.clone(),
            id: setup.id,
            transaction_timeout: config.transaction_timeout.map(|span| span.0),
            monitor: Arc::new(Monitor::new(setup, &config)),
            entities: Entities::new(&config, address.dialect()),
            blocked: AtomicU32::new(0),
            contention: Contention::of(&pool),
            has_company: OnceLock::new(),
            pool,
            factory: OnceLock::new(),
            address,
            migrations_folder,
            migrations: migrations.unwrap_or_default(),
            migrates: config.migrate_at_launch != Some(false),
            allowed,
            replica,
            statements: statements
                .weigher(|sql: &String, _| u32::try_from(sql.len() + 256).unwrap_or(u32::MAX))
                .build(),
        })
    }

    /// Its connections.
    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    /// Where its database is.
    pub fn address(&self) -> &Address {
        &self.address
    }

    pub(crate) fn cache(&self) -> &Cache {
        &self.entities.cache
    }

    pub(super) fn factory(&self) -> &dyn TransactionFactory {
        self.factory.get().map_or(&Pooled, Box::as_ref)
    }

    /// Checks an atom's SQL, or remembers having done so.
    pub(super) fn statement(&self, sql: &str) -> Result<Statement, Failure> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement);
        }
        let statement =
            Statement::parse_with(self.pool.dialect(), sql, &self.allowed).map_err(failure)?;
        if sql.len() < 16 << 10 {
            self.statements.insert(sql.to_owned(), statement.clone());
        }
        Ok(statement)
    }

    /// The scope's transaction, for the host's own tables.
    pub(crate) fn host_session(self: &Arc<Self>, resources: &Resources) -> Session {
        Session::new(self.clone(), resources.clone(), resources.terms().atom.clone(), u64::MAX)
    }

    /// The same, for statements that are no part of the work.
    pub(super) fn bookkeeping(self: &Arc<Self>, resources: &Resources) -> Session {
        let mut session = self.host_session(resources);
        session.is_bookkeeping = true;
        session
    }
}

#[async_trait]
impl Service for DataSource {
    fn provider(self: Arc<Self>) -> Option<Arc<dyn ResourceProvider>> {
        Some(self)
    }

    fn provide(self: Arc<Self>, capabilities: &mut Capabilities) {
        capabilities.add::<dyn SqlStore>(self);
    }

    async fn attach(&self, attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        if let Some(broadcast) = attachment.capability::<dyn Broadcast>()
            && let sources = attachment.all_services::<Self>()
            && sources.first().is_some_and(|first| first.id == self.id)
        {
            Invalidation::share(&*broadcast, sources);
        }
        self.has_company.get_or_init(|| attachment.stores() > 1);
        self.entities.attach(&attachment)
    }

    fn summary(&self) -> Vec<String> {
        let access = if self.pool.settings().read_only { ", read-only" } else { "" };
        let database =
            format!("uses {}{access}, with {} migrations", self.address, self.migrations.len());
        let replica = self
            .replica
            .iter()
            .map(|replica| format!("reads from the replica {}", replica.address));
        [database].into_iter().chain(replica).chain(self.entities.summary()).collect()
    }

    fn inputs(&self) -> Vec<PathBuf> {
        self.migrations_folder.iter().cloned().collect()
    }

    fn metrics(&self, metrics: &mut Metrics) {
        self.monitor.metrics(metrics, self.pool.statistics(), self.entities.cache.statistics());
    }

    /// The other version's commits evict nothing here.
    fn overlap(&self, begins: bool) {
        self.entities.cache.suspend(begins);
    }

    async fn post_init(&self) -> Result<(), Failure> {
        self.connect().await?;
        if let Some(replica) = &self.replica {
            replica.pool.connect().await.map_err(failure)?;
        }
        let applied = match self.migrates {
            true => self.migrations.apply(&self.pool).await,
            false => self.migrations.confirm_applied(&self.pool).await.map(|()| 0),
        };
        match applied.map_err(|cause| failure(cause.into()))? {
            0 => {}
            1 => tracing::info!(atom = self.name, "applied 1 migration"),
            applied => tracing::info!(atom = self.name, "applied {applied} migrations"),
        }
        for warning in self.entities.prepare_schema(&self.pool).await? {
            tracing::warn!(provision = self.monitor.provision(), atom = self.name, "{warning}");
        }
        Ok(())
    }

    async fn shutdown(&self) {
        self.monitor.log_totals(self.entities.cache.statistics());
        self.pool.close().await;
        if let Some(replica) = &self.replica {
            replica.pool.close().await;
        }
    }
}

#[async_trait]
impl ResourceProvider for DataSource {
    fn name(&self) -> &str {
        &self.name
    }

    fn role(&self) -> Role {
        Role::Store
    }

    async fn on_prepare(&self, resources: &Resources) -> Result<(), Failure> {
        let Some(state) = resources.existing::<State>(self.id) else { return Ok(()) };
        state.prepare(self, resources).await?;
        if state.stake() == Stake::Work { leave_receipt(self, resources).await } else { Ok(()) }
    }

    fn stake(&self, resources: &Resources) -> Stake {
        resources.existing::<State>(self.id).map_or(Stake::None, |state| state.stake())
    }

    async fn before_commit(&self, resources: &Resources, stores: &[&str]) -> Result<(), Failure> {
        let Some(state) = resources.existing::<State>(self.id) else { return Ok(()) };
        state.before_commit(self, resources, stores).await
    }

    async fn on_commit(&self, resources: &Resources) -> Result<Effect, Failure> {
        let Some(state) = resources.existing::<State>(self.id) else { return Ok(Effect::None) };
        state.commit(self).await
    }

    async fn on_abort(&self, resources: &Resources, _: Option<&Failure>) -> Result<(), Failure> {
        if let Some(state) = resources.existing::<State>(self.id) {
            state.rollback().await;
        }
        Ok(())
    }
}
