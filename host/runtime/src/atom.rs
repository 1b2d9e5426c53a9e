use std::borrow::Cow;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use elements_provision::{Declaration, Lifetime};
use elements_scope::{Deadline, Failure, Kind, Resources, Scope, Terms};
use wasmtime::component::{ComponentExportIndex, ComponentNamedList, Lift, Lower, Val};

use crate::call::Call;
use crate::component::Compiled;
use crate::engine::INSTANCE_SLOTS;
use crate::guest::Profile;
use crate::manager::{ResourceManager, stopped};
use crate::{AtomCall, Guest, Probe, RecentFailure, Reservation, Scoping};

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
    compiled: Arc<Compiled>,
    profile: Arc<Profile>,
    /// How many instances a call may need: this atom's, the providers' and all that they reach.
    pub(crate) instances: u32,
}

impl Atom {
    pub(crate) fn new(manager: &Arc<ResourceManager>, index: usize) -> Option<Self> {
        let node = &manager.nodes[index];
        Some(Self {
            manager: Arc::downgrade(manager),
            index,
            declaration: node.declaration.clone(),
            compiled: node.component()?.compiled.clone(),
            profile: node.component()?.profile.clone(),
            instances: crate::wiring::instances_needed(&manager.nodes, index),
        })
    }

    /// What the provision says about it.
    pub fn declaration(&self) -> &Declaration {
        &self.declaration
    }

    /// The name of its provision.
    pub fn provision(&self) -> &str {
        &self.profile.provision
    }

    /// What its component declares to built-ins.
    pub fn declared(&self) -> Declared<'_> {
        Declared(&self.compiled)
    }

    /// A way to ask it about itself.
    pub fn probe(&self) -> Probe<'_> {
        self.compiled.probe(&self.profile.limits)
    }

    /// A failure's message for the log: masked, and left out past the atom's log volume.
    pub fn loggable<'a>(&self, failure: &'a Failure) -> Cow<'a, str> {
        self.profile.loggable(failure).unwrap_or(Cow::Borrowed("left out (`limits.log-volume`)"))
    }

    /// Masks the secrets of its provision.
    pub fn redact<'a>(&self, text: &'a str) -> Cow<'a, str> {
        self.profile.secrets.redact(text)
    }

    /// An empty reservation, for what a built-in buffers on its behalf.
    pub fn reserve(&self) -> Reservation {
        self.profile.budget.reserve()
    }

    /// Counts a request from outside against the provision's rate.
    pub fn check_rate(&self) -> Result<(), Failure> {
        let checked = self.manager.upgrade().ok_or_else(stopped)?.admission.check_rate();
        checked.inspect_err(|failure| {
            self.profile.budget.figures.count_request(Duration::ZERO, Some(failure))
        })
    }

    /// Waits for admission, and runs `work` once for each attempt of a scope, or just once if the
    /// atom opens its own.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future during a commit leaves its outcome unknown. [`Self::call`] has no such
    /// risk, and is what a built-in should use.
    pub async fn run<T, F>(
        &self,
        request: AtomCall,
        work: impl FnMut(Entry) -> F,
    ) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let (manager, began) = (self.manager.upgrade().ok_or_else(stopped)?, Instant::now());
        let (operation, cancel) = (request.operation.clone(), request.cancel.clone());
        let call = pin!(self.admit_and_run(&manager, request, work));
        let (mut call, mut stopping) =
            (pin!(manager.cpu.run(call)), pin!(manager.cancelled.cancelled()));
        let mut stopped = false;
        let result = poll_fn(|cx| {
            let poll = call.as_mut().poll(cx);
            if poll.is_pending() && !stopped && stopping.as_mut().poll(cx).is_ready() {
                stopped = true;
                cancel.force();
                cx.waker().wake_by_ref();
            }
            poll
        })
        .await;
        self.profile.budget.figures.count_request(began.elapsed(), result.as_ref().err());
        result.inspect_err(|failure| self.remember(&operation, failure))
    }

    async fn admit_and_run<T, F>(
        &self,
        manager: &Arc<ResourceManager>,
        AtomCall { operation, scoping, cancel, caller, instances, needs_admission }: AtomCall,
        mut work: impl FnMut(Entry) -> F,
    ) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let deadline = Deadline::after(self.declaration.limits.deadline);
        let instances = instances.saturating_add(self.instances).min(INSTANCE_SLOTS / 4);
        let _ticket = if needs_admission {
            Some(manager.admission.admit(instances, deadline, &cancel).await?)
        } else {
            None
        };
        let node = &manager.nodes[self.index];
        let (atom, retry, tally) =
            (node.name.clone(), node.retry(), self.profile.budget.figures.tally.clone());
        let terms = Terms { atom, operation, deadline, retry, cancel, caller, parent: None, tally };
        if scoping == Scoping::Own || self.declaration.lifetime == Lifetime::Singleton {
            let call = Call::unscoped(
                manager.clone(),
                self.index,
                terms.operation.clone(),
                deadline,
                terms.cancel.clone(),
                terms.caller.clone(),
            );
            let result = terms.bound(work(Entry(call.clone()))).await;
            call.close(result.is_ok());
            return result;
        }
        let attempt =
            |resources| work(Entry(Call::scoped(manager.clone(), self.index, &resources, None)));
        Scope::new(manager.providers_for(None), terms).run(attempt).await
    }

    fn remember(&self, operation: &str, failure: &Failure) {
        if failure.kind != Kind::Cancelled && failure.status.is_none_or(|status| status >= 500) {
            let start = |text: &str| self.redact(text).chars().take(500).collect();
            self.profile.budget.account.note(RecentFailure {
                time: SystemTime::now(),
                atom: self.profile.name.clone(),
                operation: start(operation),
                kind: failure.kind.name(),
                message: start(&failure.message),
            });
        }
    }
}

/// The way into an atom, for one attempt.
pub struct Entry(Call);

impl Entry {
    /// The attempt, unless the atom opens its own scopes.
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

    /// As [`Self::call`], with parameters that are made in the instance, as handles are.
    pub async fn call_with<P, R>(
        &self,
        export: Export,
        params: impl FnOnce(&mut Guest) -> Result<P, Failure>,
    ) -> Result<R, Failure>
    where
        P: ComponentNamedList + Lower + Send + Sync,
        R: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        self.0.invoke_with(export, params).await
    }

    /// Calls a function of an [`Offered`](crate::Offered) interface.
    pub async fn call_untyped(
        &self,
        export: Export,
        params: &[Val],
        results: &mut [Val],
    ) -> Result<(), Failure> {
        self.0.invoke_untyped(export.0, params, results).await
    }

    /// The way into another atom of the provision, in the same attempt.
    #[must_use]
    pub fn beside(&self, atom: &Atom) -> Self {
        Self(self.0.beside(atom.index))
    }
}
