//! Resource providers that are components.

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use elements_scope::{Effect, Failure, ResourceProvider, Resources, Role};
use wasmtime::component::InstancePre;

use crate::call::{Call, Chain};
use crate::component::{Shape, Unusable, find_export};
use crate::errors::Error;
use crate::guest::bindings::elements::atom::scopes::ScopeInfo;
use crate::interface::InterfaceName;
use crate::manager::{ResourceManager, stopped};
use crate::{Export, Guest};

pub(crate) const INTERFACE: &str = "elements:atom/resource-provider@0.1.1";

type Outcome = (Result<(), Error>,);

#[derive(Clone, Copy)]
pub(crate) struct ProviderExports {
    on_open: Export,
    on_commit: Export,
    after_commit: Export,
    on_abort: Export,
    on_closed: Export,
    on_shutdown: Export,
}

impl ProviderExports {
    pub(crate) fn of(pre: &InstancePre<Guest>, shape: &Shape) -> Result<Option<Self>, Unusable> {
        let hook = |name| find_export::<(ScopeInfo,), Outcome>(pre, shape, INTERFACE, name);
        let find = || -> Result<Self, Failure> {
            Ok(Self {
                on_open: hook("on-open")?,
                on_commit: hook("on-commit")?,
                after_commit: hook("after-commit")?,
                on_abort: find_export::<(ScopeInfo, Option<Error>), Outcome>(
                    pre, shape, INTERFACE, "on-abort",
                )?,
                on_closed: hook("on-closed")?,
                on_shutdown: find_export::<(), Outcome>(pre, shape, INTERFACE, "on-shutdown")?,
            })
        };
        let exported = shape.export(&InterfaceName::parse(INTERFACE));
        exported.map(|_| find().map_err(|failure| Unusable::rebuild(failure.message))).transpose()
    }
}

pub(crate) struct ComponentProvider {
    pub(crate) manager: Weak<ResourceManager>,
    pub(crate) atom: usize,
    pub(crate) name: Arc<str>,
    pub(crate) exports: ProviderExports,
    /// The atom that opened the scope, unless the host did.
    pub(crate) opener: Option<Arc<Chain>>,
}

impl ComponentProvider {
    fn call(&self, resources: &Resources) -> Result<Call, Failure> {
        let manager = self.manager.upgrade().ok_or_else(stopped)?;
        Ok(Call::scoped(manager, self.atom, resources, self.opener.clone()))
    }

    /// Logs the failure of a hook that comes too late to change the outcome, as the atom's own.
    fn report(&self, hook: &str, result: Result<(), Failure>) -> Result<(), Failure> {
        let (Err(failure), Some(manager)) = (result, self.manager.upgrade()) else { return Ok(()) };
        if let Some(cause) = manager.component(self.atom)?.profile.loggable(&failure) {
            tracing::error!(
                provision = &*manager.name,
                atom = &*self.name,
                ?cause,
                "{hook} failed"
            );
        }
        Ok(())
    }

    async fn hook(call: Call, export: Export, resources: &Resources) -> Result<(), Failure> {
        let (outcome,): Outcome = call.invoke(export, (ScopeInfo::from(resources),)).await?;
        Ok(outcome?)
    }
}

#[async_trait]
impl ResourceProvider for ComponentProvider {
    fn name(&self) -> &str {
        &self.name
    }

    fn role(&self) -> Role {
        Role::Participant
    }

    async fn on_open(&self, resources: &Resources) -> Result<(), Failure> {
        Self::hook(self.call(resources)?.within_own_deadline(), self.exports.on_open, resources)
            .await
    }

    async fn on_commit(&self, resources: &Resources) -> Result<Effect, Failure> {
        Self::hook(self.call(resources)?.within_own_deadline(), self.exports.on_commit, resources)
            .await?;
        Ok(Effect::None)
    }

    async fn after_commit(&self, resources: &Resources) -> Result<(), Failure> {
        self.report(
            "after-commit",
            Self::hook(self.call(resources)?.with_grace(), self.exports.after_commit, resources)
                .await,
        )
    }

    async fn on_abort(
        &self,
        resources: &Resources,
        cause: Option<&Failure>,
    ) -> Result<(), Failure> {
        let params = (ScopeInfo::from(resources), cause.cloned().map(Error::from));
        let call = self.call(resources)?.with_grace();
        let outcome = call.invoke(self.exports.on_abort, params).await;
        self.report("on-abort", outcome.and_then(|(outcome,): Outcome| Ok(outcome?)))
    }

    async fn on_closed(&self, resources: &Resources) -> Result<(), Failure> {
        self.report(
            "on-closed",
            Self::hook(self.call(resources)?.with_grace(), self.exports.on_closed, resources).await,
        )
    }

    async fn on_shutdown(&self) -> Result<(), Failure> {
        let manager = self.manager.upgrade().ok_or_else(stopped)?;
        self.report(
            "on-shutdown",
            manager.call_hook(self.atom, "on-shutdown", self.exports.on_shutdown).await,
        )
    }
}
