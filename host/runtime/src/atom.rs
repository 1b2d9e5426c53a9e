use std::borrow::Cow;
use std::sync::{Arc, Weak};

use elements_provision::{Declaration, Lifetime, Secrets};
use elements_scope::{Cancel, Deadline, Failure, Resources, Scope, Terms};
use wasmtime::component::{ComponentExportIndex, ComponentNamedList, Lift, Lower};

use crate::Probe;
use crate::call::Call;
use crate::component::Compiled;
use crate::engine::Engine;
use crate::manager::{ResourceManager, stopped};

/// An exported function whose type has been checked. See [`Probe::export`].
#[derive(Clone, Copy)]
pub struct Export(pub(crate) ComponentExportIndex);

/// What a component declares to the built-ins that it imports from.
#[derive(Clone, Copy)]
pub struct Declared<'a>(pub(crate) &'a Compiled);

impl<'a> Declared<'a> {
    /// The SHA-256 of the component, which decides what it declares.
    pub fn digest(self) -> &'a str {
        &self.0.digest
    }

    /// The JSON documents for the offerer of `interface`, named without a version.
    pub fn to(self, interface: &'a str) -> impl Iterator<Item = &'a str> {
        let declarations = self.0.descriptor.declarations.iter();
        declarations.filter(move |(name, _)| name == interface).map(|(_, json)| json.as_str())
    }
}

/// A component atom, as the built-ins that it is wired to see it.
pub struct Atom {
    /// Weak, because the manager owns the built-in that keeps this handle.
    manager: Weak<ResourceManager>,
    pub(crate) index: usize,
    declaration: Declaration,
    provision: Arc<str>,
    engine: Arc<Engine>,
    compiled: Arc<Compiled>,
    secrets: Arc<Secrets>,
    /// How many instances a call may need: this atom's, the providers' and all that they reach.
    instances: u32,
}

impl Atom {
    pub(crate) fn new(manager: &Arc<ResourceManager>, index: usize) -> Option<Self> {
        let node = &manager.nodes[index];
        Some(Self {
            manager: Arc::downgrade(manager),
            index,
            declaration: node.declaration.clone(),
            provision: manager.name.clone(),
            engine: manager.engine.clone(),
            compiled: node.component()?.compiled.clone(),
            secrets: manager.secrets.clone(),
            instances: crate::wiring::instances_needed(&manager.nodes, index),
        })
    }

    /// What the provision says about it.
    pub fn declaration(&self) -> &Declaration {
        &self.declaration
    }

    /// The name of its provision.
    pub fn provision(&self) -> &str {
        &self.provision
    }

    /// What its component declares to built-ins.
    pub fn declared(&self) -> Declared<'_> {
        Declared(&self.compiled)
    }

    /// A way to ask it about itself.
    pub fn probe(&self) -> Probe<'_> {
        Probe::new(&self.engine, &self.compiled.pre, &self.compiled.shape)
    }

    /// Masks the secrets of its provision.
    pub fn redact<'a>(&self, text: &'a str) -> Cow<'a, str> {
        self.secrets.redact(text)
    }

    /// Waits for admission and runs `work` once per attempt of a scope, or just once and outside
    /// any scope if the atom is a singleton.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future during a commit leaves its outcome unknown: wrap it in
    /// [`elements_scope::cancel_on_drop`].
    pub async fn run<T, F>(
        &self,
        operation: Arc<str>,
        cancel: Cancel,
        mut work: impl FnMut(Entry) -> F,
    ) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let manager = self.manager.upgrade().ok_or_else(stopped)?;
        let deadline = Deadline::after(self.declaration.limits.deadline);
        let _ticket = manager.admission.admit(self.instances, deadline).await?;
        if self.declaration.lifetime == Lifetime::Singleton {
            let call = Call::unscoped(manager.clone(), self.index, operation, deadline, cancel);
            let result = work(Entry(call.clone())).await;
            call.close(result.is_ok());
            return result;
        }
        let node = &manager.nodes[self.index];
        let terms = Terms {
            atom: node.name.clone(),
            operation,
            deadline,
            retry: node.retry(),
            cancel,
            parent: None,
        };
        let attempt =
            |resources| work(Entry(Call::scoped(manager.clone(), self.index, &resources, None)));
        Scope::new(manager.providers_for(None), terms).run(attempt).await
    }
}

/// The way into an atom, for one attempt.
pub struct Entry(Call);

impl Entry {
    /// The attempt, unless the atom is a singleton.
    pub fn resources(&self) -> Option<&Resources> {
        self.0.scope.as_ref()
    }

    /// Calls an export, with the types that it was found with.
    pub async fn call<P, R>(&self, export: Export, params: P) -> Result<R, Failure>
    where
        P: ComponentNamedList + Lower + Send + Sync,
        R: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        self.0.invoke(export, params).await
    }
}
