use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use elements_provision::{
    AtomLimits, Declaration, Diagnostic, Diagnostics, Lifetime, Plan, Secrets, Source, nearest,
};
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use crate::admission::Admission;
use crate::component::{Loader, Unusable};
use crate::engine::{Engine, INSTANCE_SLOTS};
use crate::guest::Profile;
use crate::instance::Pool;
use crate::interface::InterfaceName;
use crate::manager::{Body, BuiltinAtom, ComponentAtom, Keeper, Node, ResourceManager};
use crate::{Builtin, Inspection, Provision, Setup, wiring};

/// How to set up a [`Host`].
#[derive(Default)]
#[non_exhaustive]
pub struct Options {
    /// Where compiled components are kept between runs. Without it, each run compiles them.
    pub cache: Option<PathBuf>,
    /// The built-ins that provisions can `use`.
    pub builtins: Vec<Arc<dyn Builtin>>,
}

/// The engine and the built-ins, which all provisions of a process share.
pub struct Host {
    loader: Loader,
    running_slots: Arc<Semaphore>,
    idle_slots: Arc<Semaphore>,
    next_provision: AtomicU64,
}

/// What the atoms of one provision are loaded with.
struct Loading {
    name: Arc<str>,
    id: u64,
    secrets: Arc<Secrets>,
    errors: Diagnostics,
}

impl Host {
    /// Fails if the machine cannot run WebAssembly, or two built-ins offer one interface.
    pub fn new(options: Options) -> Result<Self, Diagnostics> {
        let loader =
            Engine::new(options.cache).and_then(|engine| Loader::new(engine, options.builtins));
        let loader = loader.map_err(|error| {
            Diagnostic::unplaced(format!("cannot set up the engine: {error:#}"))
        })?;
        // The remaining quarter is for singletons, nested scopes and hooks.
        let slots = |share| Arc::new(Semaphore::new((INSTANCE_SLOTS / share) as usize));
        Ok(Self {
            loader,
            running_slots: slots(2),
            idle_slots: slots(4),
            next_provision: AtomicU64::new(0),
        })
    }

    /// Reads, compiles, configures and wires a provision, and touches no store and no socket.
    /// Fails with every error that it can find.
    pub async fn load(
        &self,
        path: &Path,
        variables: &[(String, String)],
    ) -> Result<Provision, Diagnostics> {
        let (plan, errors) = elements_provision::load(path, variables);
        self.load_plan(plan, errors).await
    }

    /// As [`Self::load`], for a plan that has been read, with `errors`, and perhaps changed.
    pub async fn load_plan(
        &self,
        plan: Plan,
        errors: Diagnostics,
    ) -> Result<Provision, Diagnostics> {
        let id = self.next_provision.fetch_add(1, Ordering::Relaxed);
        let mut loading =
            Loading { name: plan.name.into(), id, secrets: Arc::new(plan.secrets), errors };
        let mut nodes = Vec::new();
        for (index, declaration) in plan.atoms.into_iter().enumerate() {
            let (body, config) = match &declaration.source {
                Source::Builtin(kind) => self.builtin(kind, index, &declaration, &mut loading),
                Source::Component(path) => self.component(path, &declaration, &mut loading).await,
            }
            .unwrap_or((Body::Broken, Value::Null));
            let name = declaration.name.as_str().into();
            nodes.push(Node { name, declaration, config, body, active: AtomicBool::new(false) });
        }

        let Loading { name, secrets, mut errors, .. } = loading;
        let incomplete =
            !plan.broken.is_empty() || nodes.iter().any(|node| matches!(node.body, Body::Broken));
        wiring::wire(&mut nodes, &self.loader.builtins, incomplete, &mut errors);
        let order = wiring::dependency_order(&nodes, &mut errors);
        let manager = Arc::new(ResourceManager {
            name,
            engine: self.loader.engine.clone(),
            nodes,
            secrets: secrets.clone(),
            admission: Admission::new(&plan.limits, self.running_slots.clone()),
            background: TaskTracker::new(),
            providers: OnceLock::new(),
        });
        let provision = Provision::attach(manager, order, &mut errors).await;
        errors.redact(&secrets);
        if errors.is_empty() { Ok(provision) } else { Err(errors) }
    }

    /// What a component file imports, exports and can be configured with.
    pub async fn inspect(&self, path: &Path) -> Result<Inspection, Diagnostics> {
        let compiled = self.loader.load(path, AtomLimits::default().component_size).await;
        let compiled = compiled
            .map_err(|Unusable { cause, remedy }| Diagnostic::unplaced(cause).help(remedy))?;
        let inspection = Inspection::of(&compiled, &self.loader).await;
        inspection.map_err(|failure| {
            Diagnostic::unplaced(format!("{}: {failure}", path.display())).into()
        })
    }

    fn builtin(
        &self,
        name: &str,
        id: usize,
        declaration: &Declaration,
        loading: &mut Loading,
    ) -> Option<(Body, Value)> {
        let Some(kind) = self.loader.builtins.iter().find(|kind| kind.name() == name) else {
            let known: Vec<_> = self.loader.builtins.iter().map(|kind| kind.name()).collect();
            let help = match nearest(name, known.iter().copied()) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!(
                    "there are `{}`; a component is a path, such as `./{name}.wasm`",
                    known.join("`, `")
                ),
            };
            let error = Diagnostic::new(
                format!("no built-in is called `{name}`"),
                &declaration.source_place,
            );
            loading.errors.push(error.help(help));
            return None;
        };
        let keys = declaration.component_keys.iter().map(|key| (key.value.as_str(), &key.place));
        for (key, place) in
            keys.chain(declaration.inject.first().map(|injection| ("inject", &injection.place)))
        {
            let error =
                Diagnostic::new(format!("`{key}` has no effect on the built-in `{name}`"), place);
            loading.errors.push(error.help("remove it, or move it to a component"));
        }
        let configured = declaration.config.check(&kind.config_schema()).and_then(|config| {
            let Loading { name: provision, id: provision_id, secrets, .. } = &*loading;
            let setup = Setup {
                provision,
                provision_id: *provision_id,
                id,
                declaration,
                secrets,
                config: &config,
            };
            Ok((kind.configure(setup)?, config))
        });
        let (service, config) =
            configured.map_err(|errors| loading.errors.extend(errors)).ok().unzip();
        let offers = kind.offers().iter().copied().map(InterfaceName::parse).collect();
        Some((
            Body::Builtin(BuiltinAtom { kind: kind.clone(), offers, service }),
            config.unwrap_or_default(),
        ))
    }

    async fn component(
        &self,
        path: &Path,
        declaration: &Declaration,
        loading: &mut Loading,
    ) -> Option<(Body, Value)> {
        let Declaration { name, limits, allow, .. } = declaration;
        for dir in allow.dirs.iter().filter(|dir| !dir.path.is_dir()) {
            let error =
                Diagnostic::new(format!("{} is not a folder", dir.path.display()), &dir.place);
            loading.errors.push(error.help("create it; the path is relative to this file"));
        }
        let compiled = self.loader.load(path, limits.component_size).await.map_err(
            |Unusable { cause, remedy }| {
                let error = Diagnostic::new(
                    format!("`{name}` cannot be loaded: {cause}"),
                    &declaration.source_place,
                );
                loading.errors.push(error.help(remedy));
            },
        );
        let compiled = compiled.ok()?;
        let config =
            declaration.config.check(&compiled.descriptor.config_schema).unwrap_or_else(|errors| {
                loading.errors.extend(errors);
                json!({})
            });
        let profile = Profile {
            provision: loading.name.clone(),
            name: name.as_str().into(),
            limits: *limits,
            grants: allow.clone(),
            secrets: loading.secrets.clone(),
        };
        let atom = ComponentAtom {
            compiled,
            profile: Arc::new(profile),
            config_json: config.to_string(),
            keeper: match declaration.lifetime {
                Lifetime::Scope => Keeper::Scope,
                Lifetime::Pooled => Keeper::Pool(Pool::new(self.idle_slots.clone())),
                Lifetime::Singleton => Keeper::Singleton(tokio::sync::Mutex::default()),
            },
            bindings: Vec::new(),
            drivers: Vec::new(),
        };
        Some((Body::Component(Box::new(atom)), config))
    }
}
