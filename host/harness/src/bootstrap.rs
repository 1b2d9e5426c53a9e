//! What happens to a database once, before the first test of a suite.

use std::any::TypeId;
use std::path::PathBuf;
use std::sync::Arc;

use elements_database::Migrations;
use elements_fixtures::{AnyStore, Store};
use futures_util::future::BoxFuture;

use crate::{Database, Result, text};

/// What happens to a database once, in the order of these fields.
#[derive(Clone, Default)]
pub struct Bootstrap {
    /// A folder of migrations, also in place of a provision's.
    pub migrations: Option<PathBuf>,
    /// Scripts to run.
    pub scripts: Vec<PathBuf>,
    /// Code to run.
    pub function: Option<BootstrapFunction>,
}

/// Equal for bootstraps that do the same.
pub(crate) type Identity = (Option<PathBuf>, Vec<PathBuf>, Option<TypeId>);

type Call = dyn Fn(Database) -> BoxFuture<'static, Result<()>> + Send + Sync;

/// Code that prepares a database.
#[derive(Clone)]
pub struct BootstrapFunction(TypeId, Arc<Call>);

impl BootstrapFunction {
    /// Suites are told apart by the type of `function`, and not by what it captures.
    pub fn new<B>(function: B) -> Self
    where
        B: Fn(Database) -> BoxFuture<'static, Result<()>> + Send + Sync + 'static,
    {
        Self(TypeId::of::<B>(), Arc::new(function))
    }
}

impl Bootstrap {
    pub(crate) fn identity(&self) -> Identity {
        let function = self.function.as_ref().map(|function| function.0);
        (self.migrations.clone(), self.scripts.clone(), function)
    }

    pub(crate) async fn run(&self, database: &Database, store: &AnyStore) -> Result<()> {
        if let Some(folder) = &self.migrations {
            let pool =
                store.as_sql().ok_or("only SQL has `migrations`; use `bootstrap_scripts`")?.pool();
            let migrations = Migrations::read(folder, pool.dialect()).map_err(text)?;
            migrations.apply(pool).await.map_err(text)?;
        }
        store.run_scripts(&self.scripts).await.map_err(text)?;
        let Some(BootstrapFunction(_, call)) = &self.function else { return Ok(()) };
        call(database.clone()).await
    }
}
