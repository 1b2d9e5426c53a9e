//! The ResourceManager: one provision's atoms, bindings, names and providers.

use std::any::Any;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use elements_provision::{Declaration, Secrets};
use elements_scope::{Cancel, Deadline, Failure, Kind, Providers, ResourceProvider, RetryPolicy};
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::call::{Call, Chain};
use crate::component::Compiled;
use crate::tenancy::{Account, Admission, Share};

use crate::errors::Error;
use crate::guest::Profile;
use crate::instance::{Instance, Pool};
use crate::interface::InterfaceName;
use crate::provider::ComponentProvider;
use crate::wiring::{self, Binding};
use crate::{Capabilities, Export, Service};

/// How an atom's instances are used again, as its `lifetime` says.
pub(crate) enum Reuse {
    /// For the lifetime `scope`, where an instance cannot be restored.
    Never,
    Pool(Arc<Pool>),
    Singleton(tokio::sync::Mutex<Option<Instance>>),
}

pub(crate) struct ComponentAtom {
    pub(crate) compiled: Arc<Compiled>,
    pub(crate) profile: Arc<Profile>,
    pub(crate) config_json: String,
    pub(crate) reuse: Reuse,
    /// One for each of the component's imports.
    pub(crate) bindings: Vec<Option<Binding>>,
    /// The exports that built-ins call, and which one calls each.
    pub(crate) drivers: Vec<(InterfaceName, usize)>,
}

pub(crate) struct BuiltinAtom {
    /// The built-in that is declared, then its [parts](crate::Part).
    pub(crate) kinds: Vec<&'static str>,
    pub(crate) offers: Vec<InterfaceName>,
    /// One for each kind, or none if its configuration is wrong.
    pub(crate) services: Vec<Arc<dyn Service>>,
    pub(crate) capabilities: Capabilities,
}

pub(crate) enum Body {
    Component(Box<ComponentAtom>),
    Builtin(BuiltinAtom),
    /// Did not load. The provision never starts, but the others are still checked.
    Broken,
}

pub(crate) struct Node {
    pub(crate) name: Arc<str>,
    pub(crate) declaration: Declaration,
    pub(crate) config: Value,
    pub(crate) body: Body,
    /// From its `post-init` until its `shutdown`.
    pub(crate) active: AtomicBool,
}

impl Node {
    pub(crate) fn component(&self) -> Option<&ComponentAtom> {
        if let Body::Component(component) = &self.body { Some(component) } else { None }
    }

    pub(crate) fn builtin(&self) -> Option<&BuiltinAtom> {
        if let Body::Builtin(builtin) = &self.body { Some(builtin) } else { None }
    }

    pub(crate) fn service(&self) -> Option<&Arc<dyn Service>> {
        self.services().first()
    }

    pub(crate) fn services(&self) -> &[Arc<dyn Service>] {
        self.builtin().map_or(&[], |builtin| &builtin.services)
    }

    pub(crate) fn capability<C: ?Sized + 'static>(&self) -> Option<Arc<C>> {
        self.builtin()?.capabilities.get()
    }

    pub(crate) fn service_as<T: Service>(&self) -> Option<Arc<T>> {
        let typed = |service: &Arc<dyn Service>| {
            (service.clone() as Arc<dyn Any + Send + Sync>).downcast().ok()
        };
        self.services().iter().find_map(typed)
    }

    pub(crate) fn offers(&self) -> impl Iterator<Item = &InterfaceName> {
        match &self.body {
            Body::Component(component) => component.compiled.shape.exports.iter(),
            Body::Builtin(builtin) => builtin.offers.iter(),
            Body::Broken => [].iter(),
        }
    }

    pub(crate) fn serves(&self, interface: &InterfaceName) -> bool {
        self.service().is_some_and(|service| service.serves(&interface.path))
    }

    pub(crate) fn is_component_provider(&self) -> bool {
        self.component().is_some_and(|component| component.compiled.provider.is_some())
    }

    pub(crate) fn retry(&self) -> RetryPolicy {
        let retry = &self.declaration.retry;
        RetryPolicy {
            attempts: retry.attempts,
            backoff: retry.backoff,
            max_backoff: retry.max_backoff,
            any_error: retry.any_error,
        }
    }
}

pub(crate) struct ResourceManager {
    pub(crate) name: Arc<str>,

    pub(crate) nodes: Vec<Node>,
    pub(crate) secrets: Arc<Secrets>,
    pub(crate) account: Arc<Account>,
    pub(crate) admission: Admission,
    pub(crate) cpu: Share,
    /// Set when the grace period of a shutdown is over.
    pub(crate) cancelled: CancellationToken,
    /// Commits and aborts that outlive their callers.
    pub(crate) background: TaskTracker,
    /// The providers of the scopes that the host opens, once all have started.
    pub(crate) providers: OnceLock<Arc<Providers>>,
}

impl ResourceManager {
    pub(crate) fn component(&self, atom: usize) -> Result<&ComponentAtom, Failure> {
        self.nodes[atom].component().ok_or_else(stopped)
    }

    pub(crate) fn pool_of(&self, atom: usize) -> Option<Arc<Pool>> {
        match &self.nodes[atom].component()?.reuse {
            Reuse::Pool(pool) => Some(pool.clone()),
            _ => None,
        }
    }

    /// The registry of names, which leaves out the private ones.
    pub(crate) fn public(&self, name: &str) -> Option<usize> {
        self.nodes.iter().position(|node| *node.name == *name && !node.declaration.is_private())
    }

    /// The position and the binding of the import of `atom` that is called `name`.
    pub(crate) fn import_of(
        &self,
        atom: usize,
        name: &str,
    ) -> Result<(usize, Option<&Binding>), Failure> {
        let component = self.component(atom)?;
        let import =
            component.compiled.shape.imports.iter().position(|import| import.name.is_called(name));
        let import = import.ok_or_else(|| {
            Failure::new(Kind::NotFound, format!("the atom does not import {name}"))
        })?;
        Ok((import, component.bindings[import].as_ref()))
    }

    pub(crate) fn unbound(&self, atom: usize, import: usize) -> Failure {
        let node = &self.nodes[atom];
        let import = node
            .component()
            .map(|component| component.compiled.shape.imports[import].name.to_string());
        let message = format!(
            "`{}` uses {}, and no atom is injected there",
            node.name,
            import.unwrap_or_default()
        );
        Failure::new(Kind::Denied, message)
    }

    /// Binds an import of `atom` to the public atom `name`. What is withheld stays so.
    pub(crate) fn redirect(
        &self,
        atom: usize,
        import: usize,
        name: &str,
    ) -> Result<Binding, Failure> {
        let wanted = &self.component(atom)?.compiled.shape.imports[import];
        if wiring::is_withheld(&self.nodes[atom].declaration, wanted) {
            return Err(self.unbound(atom, import));
        }
        let missing = || Failure::new(Kind::NotFound, format!("no public atom is called `{name}`"));
        let target = self.public(name).ok_or_else(missing)?;
        wiring::bind(wanted, target, &self.nodes[target]).map_err(|cause| {
            Failure::new(Kind::Invalid, format!("`{name}` does not fit {}: {cause}", wanted.name))
        })
    }

    /// The providers of a scope that `opener` opens, or the host.
    ///
    /// A provider sits out the scopes that are opened during its own calls, which would otherwise
    /// call it without end.
    pub(crate) fn providers_for(self: &Arc<Self>, opener: Option<&Arc<Chain>>) -> Arc<Providers> {
        if let (None, Some(providers)) = (opener, self.providers.get()) {
            return providers.clone();
        }
        let active =
            self.nodes.iter().enumerate().filter(|(_, node)| node.active.load(Ordering::Acquire));
        let of_component = |atom: usize, node: &Node| -> Option<Arc<dyn ResourceProvider>> {
            let exports = node.component()?.compiled.provider?;
            if opener.is_some_and(|chain| chain.atoms().any(|caller| caller == atom)) {
                return None;
            }
            let (manager, name) = (Arc::downgrade(self), node.name.clone());
            Some(Arc::new(ComponentProvider {
                manager,
                atom,
                name,
                exports,
                opener: opener.cloned(),
            }))
        };
        let list = active.flat_map(|(atom, node)| {
            let of_services =
                node.services().iter().filter_map(|service| service.clone().provider());
            of_services.chain(of_component(atom, node))
        });
        Providers::of(self.name.clone(), list.collect(), self.background.clone())
    }

    /// Calls a hook that has no parameters and runs outside any scope.
    pub(crate) async fn call_hook(
        self: &Arc<Self>,
        atom: usize,
        name: &str,
        export: Export,
    ) -> Result<(), Failure> {
        let deadline = Deadline::after(self.nodes[atom].declaration.limits.deadline);
        let call =
            Call::unscoped(self.clone(), atom, name.into(), deadline, Cancel::default(), None);
        let outcome =
            self.cpu.run(std::pin::pin!(call.invoke::<(), (Result<(), Error>,)>(export, ()))).await;
        let outcome = outcome.and_then(|(outcome,)| Ok(outcome?));
        call.close(outcome.is_ok());
        outcome
    }
}

pub(crate) fn stopped() -> Failure {
    Failure::new(Kind::Unavailable, "the provision is not running")
}
