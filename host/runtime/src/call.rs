//! The context that a call carries from atom to atom.

use std::sync::Arc;
use std::time::Duration;

use elements_scope::{
    Caller, Cancel, Deadline, EffectEntry, Failure, Kind, LastingEffect, Resources, Scope, Shield,
    Slot, Terms,
};
use tokio::sync::MutexGuard;
use tracing::{Instrument, Span};
use wasmtime::component::{ComponentExportIndex, ComponentNamedList, Lift, Lower, Val};

use crate::errors::Error;
use crate::instance::{Instance, Instances};
use crate::manager::{ResourceManager, Reuse};
use crate::tenancy::within_cpu_time;
use crate::{Export, Guest};

/// An atom that is being called, and the ones that wait for it.
pub(crate) struct Chain {
    atom: usize,
    caller: Option<Arc<Chain>>,
}

impl Chain {
    pub(crate) fn atoms(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(self), |link| link.caller.as_deref()).map(|link| link.atom)
    }
}

#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) manager: Arc<ResourceManager>,
    pub(crate) scope: Option<Resources>,
    instances: Arc<Instances>,
    chain: Arc<Chain>,
    operation: Arc<str>,
    deadline: Deadline,
    cancel: Cancel,
    pub(crate) caller: Option<Arc<Caller>>,
    /// The parent of the spans that the call makes.
    pub(crate) span: Span,
    /// Set during `init`, and in all that it calls.
    initializing: bool,
}

/// The key of [`Instances`] among an attempt's slots, which differ by type too.
const INSTANCES: usize = 0;

const SINGLETON_PATIENCE: Duration = Duration::from_millis(500);

impl Call {
    /// The host's call to `atom`, outside any scope. [`Self::close`] ends it.
    pub(crate) fn unscoped(
        manager: Arc<ResourceManager>,
        atom: usize,
        operation: Arc<str>,
        deadline: Deadline,
        cancel: Cancel,
        caller: Option<Arc<Caller>>,
    ) -> Self {
        let (instances, chain) = (Arc::default(), Arc::new(Chain { atom, caller: None }));
        Self {
            manager,
            scope: None,
            instances,
            chain,
            operation,
            deadline,
            cancel,
            caller,
            span: Span::current(),
            initializing: false,
        }
    }

    /// The host's call to `atom` in a scope, which `caller` has opened if the host has not.
    pub(crate) fn scoped(
        manager: Arc<ResourceManager>,
        atom: usize,
        resources: &Resources,
        caller: Option<Arc<Chain>>,
    ) -> Self {
        let terms = resources.terms();
        Self {
            manager,
            scope: Some(resources.clone()),
            instances: resources.slot(INSTANCES),
            chain: Arc::new(Chain { atom, caller }),
            operation: terms.operation.clone(),
            deadline: terms.deadline,
            cancel: terms.cancel.clone(),
            caller: terms.caller.clone(),
            span: resources.span().clone(),
            initializing: false,
        }
    }

    pub(crate) fn close(&self, succeeded: bool) {
        self.instances.close(succeeded);
    }

    /// The atom that is called.
    pub(crate) fn atom(&self) -> usize {
        self.chain.atom
    }

    /// Enters an effect that the atom is about to have, in its scope or outside any.
    pub(crate) fn begin_effect(&self, effect: LastingEffect) -> Result<EffectEntry, Failure> {
        match &self.scope {
            Some(scope) => scope.begin_effect(effect),
            None => Ok(self.cancel.begin_effect(effect)),
        }
    }

    /// Frees a hook that runs after the outcome is known from the scope's deadline and caller.
    pub(crate) fn with_grace(self) -> Self {
        let deadline = Deadline::after(self.manager.nodes[self.atom()].declaration.limits.deadline);
        Self { deadline, cancel: Cancel::default(), ..self }
    }

    /// This atom's call to `target`, which stays in the scope and has its own limits too.
    pub(crate) fn onward(&self, target: usize) -> Result<Self, Failure> {
        let limit = self.manager.nodes[self.atom()].declaration.limits.call_depth;
        if self.chain.atoms().count() > limit as usize {
            let message =
                format!("calls between atoms nest deeper than {limit} (`limits.call-depth`)");
            return Err(Failure::new(Kind::Limit, message));
        }
        let chain = Arc::new(Chain { atom: target, caller: Some(self.chain.clone()) });
        Ok(Self { chain, ..self.clone() }.within_own_deadline())
    }

    /// The host's call to another atom, in the same attempt.
    pub(crate) fn beside(&self, atom: usize) -> Self {
        Self { chain: Arc::new(Chain { atom, caller: None }), ..self.clone() }.within_own_deadline()
    }

    pub(crate) fn within_own_deadline(self) -> Self {
        let own = Deadline::after(self.manager.nodes[self.atom()].declaration.limits.deadline);
        Self { deadline: self.deadline.min(own), ..self }
    }

    /// An independent scope for this atom.
    pub(crate) fn nested_scope(&self) -> Result<Scope, Failure> {
        if self.initializing {
            return Err(Failure::new(Kind::Denied, "`init` cannot open a scope; `post-init` can"));
        }
        let node = &self.manager.nodes[self.atom()];
        let limit = node.declaration.limits.nested_scopes;
        if self.scope.iter().flat_map(Resources::lineage).count() > limit as usize {
            let message = format!("scopes nest deeper than {limit} (`limits.nested-scopes`)");
            return Err(Failure::new(Kind::Limit, message));
        }
        let terms = Terms {
            atom: node.name.clone(),
            operation: self.operation.clone(),
            deadline: self.deadline,
            retry: node.retry(),
            cancel: self.cancel.clone(),
            caller: self.caller.clone(),
            parent: self.scope.clone(),
            tally: self.manager.component(self.atom())?.profile.budget.figures.tally.clone(),
        };
        Ok(Scope::new(self.manager.providers_for(Some(&self.chain)), terms))
    }

    /// The same call, inside a scope that the atom has opened.
    pub(crate) fn inside(&self, resources: Resources) -> Self {
        Self {
            instances: resources.slot(INSTANCES),
            span: resources.span().clone(),
            scope: Some(resources),
            ..self.clone()
        }
    }

    /// Calls an export on the instance that the atom's lifetime picks.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future throws the instance away, as a trap does.
    pub(crate) async fn invoke<P, R>(&self, export: Export, params: P) -> Result<R, Failure>
    where
        P: ComponentNamedList + Lower + Send + Sync,
        R: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        self.invoke_with(export, |_| Ok(params)).await
    }

    /// As [`Self::invoke`], with parameters that are made in the instance.
    pub(crate) async fn invoke_with<P, R>(
        &self,
        export: Export,
        params: impl FnOnce(&mut Guest) -> Result<P, Failure>,
    ) -> Result<R, Failure>
    where
        P: ComponentNamedList + Lower + Send + Sync,
        R: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        let call = self.traced();
        self.bound(call.span.clone(), async {
            let mut lease = self.lease().await?;
            let params = params(lease.instance.guest())?;
            let result = lease.instance.call(Some(call), export, params).await?;
            self.give_back(lease);
            Ok(result)
        })
        .await
    }

    /// As [`Self::invoke`], for a function whose type the host does not know.
    pub(crate) async fn invoke_untyped(
        &self,
        export: ComponentExportIndex,
        params: &[Val],
        results: &mut [Val],
    ) -> Result<(), Failure> {
        let call = self.traced();
        self.bound(call.span.clone(), async {
            let mut lease = self.lease().await?;
            lease.instance.call_untyped(call, export, params, results).await?;
            self.give_back(lease);
            Ok(())
        })
        .await
    }

    fn traced(&self) -> Self {
        let atom = &*self.manager.nodes[self.atom()].name;
        Self {
            span: tracing::debug_span!(target: crate::trace::TARGET, parent: &self.span, "atom", atom),
            ..self.clone()
        }
    }

    /// Holds `work` to the atom's limits on time.
    async fn bound<T>(
        &self,
        span: Span,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let atom = self.manager.component(self.atom())?;
        let _running = atom.compiled.engine.ticker.run();
        self.deadline
            .bound(within_cpu_time(atom.profile.limits.cpu_time, Box::pin(work)))
            .instrument(span)
            .await
    }

    async fn lease(&self) -> Result<Lease<'_>, Failure> {
        let atom = self.atom();
        let (kept, turn) = match &self.manager.component(atom)?.reuse {
            Reuse::Never => (self.instances.take(atom), None),
            Reuse::Pool(pool) => match self.instances.take(atom) {
                Some(instance) => (Some(instance), None),
                None => (pool.take().await, None),
            },
            Reuse::Singleton(_) if self.chain.atoms().skip(1).any(|caller| caller == atom) => {
                let name = &self.manager.nodes[atom].name;
                let message =
                    format!("the singleton `{name}` is called while it waits for that call");
                return Err(Failure::new(Kind::Invalid, message));
            }
            Reuse::Singleton(instance) => {
                let mut turn = self.wait_for_turn(instance.lock()).await?;
                // A client that goes away must not cost everybody the singleton's state.
                (turn.take(), Some((turn, self.cancel.shield())))
            }
        };
        let instance = match kept {
            Some(instance) => instance,
            None => Box::pin(self.instantiate()).await?,
        };
        Ok(Lease { instance, turn })
    }

    /// The call that has the singleton may be waiting for a lock that this scope holds, which no
    /// database can see. So a scope that has written gives way after a while, and tries again with
    /// more patience.
    async fn wait_for_turn<T>(&self, turn: impl Future<Output = T>) -> Result<T, Failure> {
        let has_written = |scope: &&Resources| scope.written_stores() > 0;
        let Some(scope) = self
            .scope
            .as_ref()
            .filter(has_written)
            .filter(|scope| scope.can_start_over() && !scope.has_ended())
        else {
            return Ok(turn.await);
        };
        tokio::time::timeout(SINGLETON_PATIENCE * scope.attempt(), turn).await.map_err(|_| {
            let name = &self.manager.nodes[self.atom()].name;
            let failure =
                Failure::new(Kind::Conflict, format!("the singleton `{name}` stayed busy"))
                    .retryable();
            scope.doom(&failure);
            failure
        })
    }

    async fn instantiate(&self) -> Result<Instance, Failure> {
        let atom = self.manager.component(self.atom())?;
        let slots = atom.profile.budget.claim_slots(atom.compiled.instance_slots)?;
        let mut instance = Instance::new(&atom.compiled.pre, atom.profile.clone()).await?;
        instance.slots = Some(slots);
        tracing::trace!(atom = &*atom.profile.name, "made an instance");
        if let Some(lifecycle) = &atom.compiled.lifecycle {
            let call = Self { scope: None, caller: None, initializing: true, ..self.clone() };
            let (outcome,): (Result<(), Error>,) =
                instance.call(Some(call), lifecycle.init, (atom.config_json.as_str(),)).await?;
            outcome.map_err(|error| {
                let message =
                    format!("`init` of `{}` failed: {}", atom.profile.name, Failure::from(error));
                Failure::new(Kind::Failed, message)
            })?;
        }
        if let Reuse::Pool(pool) = &atom.reuse
            && let Some(snapshot) = &pool.snapshot
        {
            snapshot.take(&mut instance).await?;
        }
        Ok(instance)
    }

    fn give_back(&self, Lease { instance, turn }: Lease<'_>) {
        match turn {
            Some((mut turn, _shield)) => *turn = Some(instance),
            None => self.instances.park(self.atom(), instance, self.manager.pool_of(self.atom())),
        }
    }
}

struct Lease<'a> {
    instance: Instance,
    turn: Option<(MutexGuard<'a, Option<Instance>>, Shield)>,
}
