use std::sync::Arc;

use async_trait::async_trait;
use tokio_util::task::TaskTracker;

use crate::{Failure, Resources};

/// When a provider's [`on_commit`](ResourceProvider::on_commit) runs. Roles commit in the order
/// listed here, and providers of one role in declaration order, unless a [`Stake`] says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Runs inside the scope and under its deadline; a failure is a veto.
    Participant,
    /// Makes work durable, and may refuse to.
    Store,
    /// Makes work durable and hardly ever refuses to, which makes a partial commit least likely
    /// when it goes last.
    Follower,
}

/// Whether a commit changed anything. A scope that changed nothing yet can still be retried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Nothing was written.
    None,
    /// Something is now durable.
    Durable,
}

/// What a store's commit would make durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stake {
    /// Nothing. It commits last, so that its locks cover the others' commits, and a failure of its
    /// own then changes nothing.
    None,
    /// Some of the work.
    Work,
    /// The record that keeps the work from being done twice, such as an idempotency key. It
    /// commits first, so that no other store has committed unless the record is there.
    Record {
        /// Whether some of the work commits with it. If not, the store can tell later that the
        /// record stands for nothing, and a failure of the next store is no partial commit.
        with_work: bool,
    },
}

/// Takes part in every scope of a provision. The hooks run once per attempt.
#[async_trait]
pub trait ResourceProvider: Send + Sync {
    /// The name in logs and errors.
    fn name(&self) -> &str;

    /// When it commits.
    fn role(&self) -> Role;

    /// Before the work. After a failure here this provider gets no other hook of the attempt.
    async fn on_open(&self, _resources: &Resources) -> Result<(), Failure> {
        Ok(())
    }

    /// After the participants have approved and before any store commits: the last moment at which
    /// a store can refuse without causing a partial commit.
    async fn on_prepare(&self, _resources: &Resources) -> Result<(), Failure> {
        Ok(())
    }

    /// What the commit of a store would make durable. Asked once all have prepared.
    fn stake(&self, _resources: &Resources) -> Stake {
        Stake::Work
    }

    /// If several stores have a stake, each is told their names, in the order of their commits,
    /// before the first of them commits. A failure still aborts the attempt as a whole.
    async fn before_commit(&self, _resources: &Resources, _stores: &[&str]) -> Result<(), Failure> {
        Ok(())
    }

    /// Approves the work or makes it durable, as the role says.
    async fn on_commit(&self, resources: &Resources) -> Result<Effect, Failure>;

    /// After every store has committed. A failure is logged.
    async fn after_commit(&self, _resources: &Resources) -> Result<(), Failure> {
        Ok(())
    }

    /// Undoes the work. `cause` is absent after an explicit abort. A failure is logged.
    async fn on_abort(&self, resources: &Resources, cause: Option<&Failure>)
    -> Result<(), Failure>;

    /// Last in every attempt. A failure is logged.
    async fn on_closed(&self, _resources: &Resources) -> Result<(), Failure> {
        Ok(())
    }

    /// Once, when the provision stops. A failure is logged.
    async fn on_shutdown(&self) -> Result<(), Failure> {
        Ok(())
    }
}

/// The providers of a scope, in declaration order.
pub struct Providers {
    pub(crate) provision: Option<Arc<str>>,
    pub(crate) list: Vec<Arc<dyn ResourceProvider>>,
    pub(crate) background: TaskTracker,
}

impl Providers {
    /// Attempts that lose their owner are settled on `background`, so that a shutdown can wait for
    /// them.
    pub fn new(list: Vec<Arc<dyn ResourceProvider>>, background: TaskTracker) -> Arc<Self> {
        Arc::new(Self { provision: None, list, background })
    }

    /// As [`Self::new`], with the name under which its scopes are logged.
    pub fn of(
        provision: Arc<str>,
        list: Vec<Arc<dyn ResourceProvider>>,
        background: TaskTracker,
    ) -> Arc<Self> {
        Arc::new(Self { provision: Some(provision), list, background })
    }

    /// Calls every `on_shutdown`, in reverse order.
    pub async fn shutdown(&self) {
        for provider in self.list.iter().rev() {
            report(provider.as_ref(), "on-shutdown", provider.on_shutdown().await);
        }
    }
}

/// Logs the failure of a hook that comes too late to change the outcome.
pub(crate) fn report(provider: &dyn ResourceProvider, hook: &str, result: Result<(), Failure>) {
    if let Err(failure) = result {
        tracing::error!(provider = provider.name(), cause = ?failure.message, "{hook} failed");
    }
}
