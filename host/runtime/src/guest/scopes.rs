//! `elements:atom/scopes`: the scopes that an atom opens itself.

use elements_scope::{Attempt, Failure, Kind, Scope};

use super::Guest;
use super::bindings::elements::atom::errors::Error;
use super::bindings::elements::atom::scopes::{Host, ScopeInfo, Verdict};
use crate::call::Call;

/// An attempt that the instance has opened, and the context for calls inside it.
pub(super) struct Opened {
    attempt: Attempt,
    pub(super) call: Call,
}

impl Host for Guest {
    fn current(&mut self) -> Option<ScopeInfo> {
        Self::current(self).ok()?.scope.as_ref().map(ScopeInfo::from)
    }

    fn abort(&mut self, id: u64) -> Result<(), Error> {
        let innermost = Self::current(self)?.scope.iter();
        let resources = innermost.flat_map(|scope| scope.lineage()).find(|scope| scope.id() == id);
        let resources = resources.ok_or_else(|| invalid("this call does not run in that scope"))?;
        resources.ensure_running()?;
        resources.abort();
        Ok(())
    }

    async fn open(&mut self) -> Result<(), Error> {
        let scope = Self::current(self)?.nested_scope()?;
        Ok(self.open_attempt(scope).await?)
    }

    async fn finish(&mut self, outcome: Result<(), Error>) -> Result<Verdict, Error> {
        let Opened { attempt, call } =
            self.opened.pop().ok_or_else(|| invalid("no scope is open"))?;
        // On a task of its own, a commit that has begun finishes even if this call is stopped.
        let ending =
            call.manager.background.spawn(attempt.finish(outcome.err().map(Failure::from)));
        match ending
            .await
            .map_err(|error| Failure::new(Kind::OutcomeUnknown, error.to_string()))??
        {
            elements_scope::Verdict::Committed => Ok(Verdict::Committed),
            elements_scope::Verdict::Aborted => Ok(Verdict::Aborted),
            elements_scope::Verdict::Again(scope) => {
                self.open_attempt(scope).await?;
                Ok(Verdict::Again)
            }
        }
    }
}

impl Guest {
    async fn open_attempt(&mut self, scope: Scope) -> Result<(), Failure> {
        let attempt = scope.open().await?;
        let call = Self::current(self)?.inside(attempt.resources().clone());
        self.opened.push(Opened { attempt, call });
        Ok(())
    }

    /// Aborts the scopes that the instance left open.
    pub(super) async fn abandon_scopes(&mut self, trap: Option<&Failure>) {
        let left_open = invalid("the atom returned without finishing a scope that it had opened");
        while let Some(Opened { attempt, call }) = self.opened.pop() {
            let cause = trap.unwrap_or(&left_open).clone();
            let _ =
                call.manager.background.spawn(async move { attempt.abandon(&cause).await }).await;
        }
    }
}

fn invalid(message: &str) -> Failure {
    Failure::new(Kind::Invalid, message)
}
