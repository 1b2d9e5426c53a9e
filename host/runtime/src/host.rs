use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use elements_provision::{AtomLimits, Diagnostic, Diagnostics, Plan};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::component::{Loader, Unusable};
use crate::engine::{Engine, IDLE_SLOTS, INSTANCE_SLOTS};
use crate::loading::Loading;
use crate::tenancy::{Account, Cpu, Slots};
use crate::{Builtin, Compiler, Inspection, Provision, Resolver};

/// How to set up a [`Host`].
#[derive(Default)]
#[non_exhaustive]
pub struct Options {
    /// Where compiled components are kept between runs. Without it, each run compiles them.
    pub cache: Option<PathBuf>,
    /// Without it, components are compiled on a thread, which runs on past `limits.compile-time`.
    pub compiler: Option<Compiler>,
    /// The built-ins that provisions can `use`.
    pub builtins: Vec<Arc<dyn Builtin>>,
    /// Resolves the names in atoms' outbound requests, in place of the system.
    pub resolver: Option<Resolver>,
}

impl Options {
    /// The user's own folder for [`Self::cache`].
    pub fn default_cache() -> Option<PathBuf> {
        let variable =
            |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let shared =
            || variable("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(".cache")));
        variable("ELEMENTS_CACHE_DIR").or_else(|| Some(shared()?.join("elements")))
    }
}

/// What stays the same when a provision is loaded again: its figures, its memory budget, and the
/// free ports that it was given.
#[derive(Clone)]
pub struct Tenant {
    pub(crate) group: u64,
    pub(crate) account: Arc<Account>,
}

impl Default for Tenant {
    fn default() -> Self {
        static NEXT_GROUP: AtomicU64 = AtomicU64::new(0);
        Self { group: NEXT_GROUP.fetch_add(1, Ordering::Relaxed), account: Arc::default() }
    }
}

impl Tenant {
    /// Another tenant, for which port 0 stands for the same free port.
    #[must_use]
    pub fn neighbour(&self) -> Self {
        Self { group: self.group, account: Arc::default() }
    }
}

/// The engine and the built-ins, which all provisions of a process share.
pub struct Host {
    pub(crate) options: Options,
    pub(crate) cpu: Arc<Cpu>,
    pub(crate) instance_slots: Arc<Slots>,
    pub(crate) running_slots: Arc<Slots>,
    pub(crate) idle_slots: Arc<Semaphore>,
    /// By the size of the stack.
    loaders: Mutex<HashMap<u64, Arc<Loader>>>,
}

impl Host {
    /// Call it on the runtime that will run the provisions. Fails if the machine cannot run
    /// WebAssembly, or two built-ins offer one interface.
    pub fn new(mut options: Options) -> Result<Self, Diagnostics> {
        crate::tls::choose_provider();
        let parts = options.builtins.iter().flat_map(|builtin| builtin.parts());
        let is_listed = |name| options.builtins.iter().any(|builtin| builtin.name() == name);
        let unlisted = parts.filter(|part| !is_listed(part.builtin.name()));
        let unlisted = Vec::from_iter(unlisted.map(|part| part.builtin.clone()));
        options.builtins.extend(unlisted);
        let host = Self {
            options,
            cpu: Cpu::new(),
            instance_slots: Arc::new(Slots::new(INSTANCE_SLOTS)),
            // The remaining quarter is for singletons, nested scopes and hooks.
            running_slots: Arc::new(Slots::new(INSTANCE_SLOTS / 2)),
            idle_slots: Arc::new(Semaphore::new(IDLE_SLOTS as usize)),
            loaders: Mutex::default(),
        };
        host.loader(&AtomLimits::default()).map_err(unplaced)?;
        Ok(host)
    }

    /// Reads, compiles, configures and wires a provision, and touches no store and no socket.
    /// Fails with every error that it can find.
    pub async fn load(
        &self,
        path: &Path,
        variables: &[(String, String)],
    ) -> Result<Arc<Provision>, Diagnostics> {
        let (plan, errors) = elements_provision::load(path, variables);
        self.load_plan(plan, errors, &Tenant::default()).await
    }

    /// As [`Self::load`], for a plan that has been read, with `errors`, and perhaps changed.
    pub async fn load_plan(
        &self,
        plan: Plan,
        errors: Diagnostics,
        tenant: &Tenant,
    ) -> Result<Arc<Provision>, Diagnostics> {
        Loading::run(self, plan, errors, tenant).await.map(Arc::new)
    }

    /// What a component file imports, exports and can be configured with.
    pub async fn inspect(&self, path: &Path) -> Result<Inspection, Diagnostics> {
        let limits = AtomLimits::default();
        let compiled =
            self.loader(&limits).map_err(unplaced)?.load(path, &limits).await.map_err(unplaced)?;
        let inspection = Inspection::of(&compiled, &self.options.builtins).await;
        inspection.map_err(|failure| {
            Diagnostic::unplaced(format!("{}: {failure}", path.display())).into()
        })
    }

    pub(crate) fn loader(&self, limits: &AtomLimits) -> Result<Arc<Loader>, Unusable> {
        let mut loaders = self.loaders.lock();
        if let Some(loader) = loaders.get(&limits.stack) {
            return Ok(loader.clone());
        }
        let (Options { cache, compiler, builtins, .. }, compact) =
            (&self.options, loaders.values().any(|loader| loader.engine.is_compact()));
        let engine = Engine::new(limits.stack, cache.as_deref(), compiler.clone(), compact);
        let loader =
            engine.and_then(|engine| Loader::new(engine, builtins.clone())).map_err(|error| {
                Unusable::new(
                    format!("cannot set up the engine: {error:#}"),
                    "check the process's limits on memory and threads",
                )
            })?;
        Ok(loaders.entry(limits.stack).or_insert(Arc::new(loader)).clone())
    }
}

fn unplaced(Unusable { cause, remedy }: Unusable) -> Diagnostic {
    Diagnostic::unplaced(cause).help(remedy)
}
