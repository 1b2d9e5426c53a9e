use std::sync::Arc;

use tokio::runtime::Handle;

use crate::commit::CommitOrder;
use crate::provider::report;
use crate::{Effect, Failure, Kind, ResourceProvider, Resources, Role, Scope};

/// How an attempt ended, short of failing for good.
pub enum Verdict {
    /// The work is durable.
    Committed,
    /// The work was undone because it asked for that.
    Aborted,
    /// The work was undone and the backoff is over: open the scope again.
    Again(Scope),
}

/// An open attempt. Dropping it aborts it in the background.
pub struct Attempt {
    scope: Scope,
    resources: Resources,
    /// How many providers, from the first, have opened and are still owed an ending.
    opened: usize,
}

impl Attempt {
    pub(crate) fn new(scope: &Scope) -> Self {
        let resources = Resources::new(scope.shared.clone(), scope.attempts);
        Self { scope: scope.clone_handle(), resources, opened: 0 }
    }

    /// What the work and the providers share.
    pub fn resources(&self) -> &Resources {
        &self.resources
    }

    pub(crate) async fn open_providers(&mut self) -> Result<(), Failure> {
        for provider in &self.scope.providers.list {
            let opening = self.resources.terms().bound(provider.on_open(&self.resources));
            opening.await.map_err(|failure| {
                failure.context(format_args!("`{}` failed to open", provider.name()))
            })?;
            self.opened += 1;
        }
        Ok(())
    }

    /// Commits, or aborts if the work ended in `failure`, asked for it or was doomed.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future while a store commits leaves the outcome unknown. Run it to its end.
    pub async fn finish(mut self, failure: Option<Failure>) -> Result<Verdict, Failure> {
        let result = match self.cause(failure) {
            Some(failure) => Err(failure),
            None if self.resources.abort_requested() => {
                self.abort(None).await;
                self.scope.report_abort(None);
                return Ok(Verdict::Aborted);
            }
            None => self.commit().await,
        };
        match result {
            Ok(()) => Ok(Verdict::Committed),
            Err(failure) => self.fail(failure).await.map(Verdict::Again),
        }
    }

    /// Aborts for good, without a retry.
    pub async fn abandon(mut self, cause: &Failure) {
        self.abort(Some(cause)).await;
        self.scope.report_abort(Some(cause));
    }

    /// A conflict that the work swallowed, or turned into another error, is still the real cause.
    fn cause(&self, reported: Option<Failure>) -> Option<Failure> {
        match (self.resources.doomed(), reported) {
            (Some(doom), Some(reported)) if !doom.retryable => Some(reported),
            (doom, reported) => doom.or(reported),
        }
    }

    pub(crate) async fn fail(mut self, failure: Failure) -> Result<Scope, Failure> {
        if failure.may_have_committed() {
            self.resources.enter_commit();
        }
        self.abort(Some(&failure)).await;
        self.scope.clone_handle().retry(failure).await
    }

    async fn commit(&mut self) -> Result<(), Failure> {
        self.ask_participants().await?;
        for provider in &self.scope.providers.list {
            self.resources.terms().bound(provider.on_prepare(&self.resources)).await?;
        }
        let order = CommitOrder::new(&self.scope.providers, &self.resources);
        order.announce().await?;
        self.resources.terms().check()?;
        self.resources.ensure_running()?;
        if order.has_writes() {
            self.resources.check_before_effect()?;
        }
        let entry = self.resources.enter_commit();
        self.resources.end();
        let effect = order.commit().await;
        if effect != Ok(Effect::Durable) {
            entry.withdraw();
        }
        effect.inspect_err(|failure| self.scope.report_broken_commit(failure))?;
        self.resources.terms().tally.commit();
        self.resources.span().record("outcome", "committed");

        let providers = &self.scope.providers.list[..std::mem::take(&mut self.opened)];
        for provider in providers {
            report(provider.as_ref(), "after-commit", provider.after_commit(&self.resources).await);
        }
        close(providers, &self.resources, true).await;
        Ok(())
    }

    async fn ask_participants(&self) -> Result<(), Failure> {
        let providers = self.scope.providers.list.iter();
        for provider in providers.filter(|provider| provider.role() == Role::Participant) {
            let answer = self.resources.terms().bound(provider.on_commit(&self.resources)).await;
            let asked_to_abort = || Failure::new(Kind::Veto, "it asked to abort");
            let refusal = self.cause(answer.err());
            let refusal = refusal.or_else(|| self.resources.abort_requested().then(asked_to_abort));
            if let Some(mut failure) = refusal {
                if failure.kind == Kind::Failed {
                    failure.kind = Kind::Veto;
                }
                return Err(
                    failure.context(format_args!("`{}` refused the commit", provider.name()))
                );
            }
        }
        Ok(())
    }

    async fn abort(&mut self, cause: Option<&Failure>) {
        let opened = std::mem::take(&mut self.opened);
        abort(&self.scope.providers.list[..opened], &self.resources, cause).await;
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        if (self.opened > 0 || !self.resources.has_ended())
            && let Ok(runtime) = Handle::try_current()
        {
            let (scope, opened) = (self.scope.clone_handle(), self.opened);
            let resources = self.resources.clone();
            let cause = Failure::new(Kind::Cancelled, "the call that opened the scope was stopped");
            let abort = async move {
                abort(&scope.providers.list[..opened], &resources, Some(&cause)).await;
                scope.report_abort(Some(&cause));
            };
            self.scope.providers.background.spawn_on(abort, &runtime);
        }
    }
}

impl Scope {
    /// `Scope` is not `Clone`, so that one scope cannot have two attempts open.
    fn clone_handle(&self) -> Self {
        Self {
            shared: self.shared.clone(),
            providers: self.providers.clone(),
            attempts: self.attempts,
        }
    }
}

async fn abort(
    opened: &[Arc<dyn ResourceProvider>],
    resources: &Resources,
    cause: Option<&Failure>,
) {
    resources.end_in_abort();
    let outcome = resources.terms().tally.abort(cause);
    resources.span().record("outcome", outcome);
    // Stores go first: a participant may be slow, or want their locks for a scope of its own.
    for participants in [false, true] {
        for provider in opened
            .iter()
            .rev()
            .filter(|provider| (provider.role() == Role::Participant) == participants)
        {
            report(provider.as_ref(), "on-abort", provider.on_abort(resources, cause).await);
        }
    }
    close(opened, resources, false).await;
}

async fn close(opened: &[Arc<dyn ResourceProvider>], resources: &Resources, committed: bool) {
    for provider in opened.iter().rev() {
        report(provider.as_ref(), "on-closed", provider.on_closed(resources).await);
    }
    resources.close(committed);
}
