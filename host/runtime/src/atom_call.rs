//! A built-in's call to an atom.

use std::sync::Arc;

use elements_scope::{Caller, Cancel, Failure, cancel_on_drop};
use tracing::Instrument;

use crate::{Atom, Entry};

/// Who opens the scopes of a call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scoping {
    /// The host, unless the atom is a singleton.
    Host,
    /// The atom.
    Own,
}

/// What a built-in asks of an atom.
#[non_exhaustive]
pub struct AtomCall {
    /// The work, such as `POST /bank/transfers`.
    pub operation: Arc<str>,
    /// Who opens its scopes.
    pub scoping: Scoping,
    /// Set when whoever waits for it goes away.
    pub cancel: Cancel,
    /// Who that is, if it has proved that.
    pub caller: Option<Arc<Caller>>,
    pub(crate) instances: u32,
    pub(crate) needs_admission: bool,
}

/// The name that release 1 has for [`AtomCall`].
pub type Errand = AtomCall;

impl AtomCall {
    /// A call for which the host opens the scope.
    pub fn scoped(operation: impl Into<Arc<str>>) -> Self {
        Self::new(operation, Scoping::Host, Cancel::default())
    }

    /// For nobody in particular.
    pub fn new(operation: impl Into<Arc<str>>, scoping: Scoping, cancel: Cancel) -> Self {
        Self {
            operation: operation.into(),
            scoping,
            cancel,
            caller: None,
            instances: 0,
            needs_admission: true,
        }
    }

    /// For work that admitted calls wait for, and of which the built-in runs only so much at once.
    pub fn skip_admission(&mut self) {
        self.needs_admission = false;
    }

    /// Makes room for an atom that is called through [`Entry::beside`].
    pub fn involve(&mut self, atom: &Atom) {
        self.instances = self.instances.saturating_add(atom.instances);
    }
}

/// What a built-in does in one [call](Atom::call) to an atom.
pub trait Work: Send + Sync + 'static {
    /// What an attempt that succeeds gives.
    type Value: Send;
    /// What the caller gets in the end.
    type Outcome: Send;

    /// Runs once for each attempt of the scope, or just once if the atom opens its own.
    fn attempt(&self, entry: Entry) -> impl Future<Output = Result<Self::Value, Failure>> + Send;

    /// Runs after the commit or the abort, even if nobody waits for the call any more. With
    /// `has_effects`, some of the work stays done whatever `result` says.
    fn finish(
        self,
        result: Result<Self::Value, Failure>,
        has_effects: bool,
    ) -> impl Future<Output = Self::Outcome> + Send;
}

impl Atom {
    /// Waits for admission, and does `work` in the atom.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future cancels the call. It moves to a task of its own, where its scope aborts
    /// in order or finishes the commit that it has begun, and where [`Work::finish`] still runs.
    pub async fn call<W: Work>(self: Arc<Self>, call: AtomCall, work: W) -> W::Outcome {
        let (guard, cancel) = (call.cancel.clone(), call.cancel.clone());
        let calling = async move {
            let result = self.run(call, |entry| work.attempt(entry)).await;
            work.finish(result, cancel.has_effects()).await
        };
        cancel_on_drop(guard, calling.in_current_span()).await
    }
}
