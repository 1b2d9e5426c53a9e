use parking_lot::Mutex;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use tokio::time::sleep;

use crate::effects::Account;
use crate::{
    Attempt, Caller, Cancel, Deadline, Failure, Kind, LastingEffect, Providers, Resources,
    RetryPolicy, Tally, Verdict,
};

/// What a scope is opened for, and within which bounds.
#[derive(Clone)]
pub struct Terms {
    /// The atom that does the work.
    pub atom: Arc<str>,
    /// The work, such as `POST /bank/transfers`.
    pub operation: Arc<str>,
    /// When the work must be done, retries included.
    pub deadline: Deadline,
    /// When to try again.
    pub retry: RetryPolicy,
    /// Set when the caller goes away.
    pub cancel: Cancel,
    /// Who the caller is, if it has proved that.
    pub caller: Option<Arc<Caller>>,
    /// The scope that waits for this one.
    pub parent: Option<Resources>,
    /// Where its attempts are counted.
    pub tally: Arc<Tally>,
}

impl Terms {
    /// Runs `work` until it ends, the deadline passes or the caller goes away.
    ///
    /// # Cancel safety
    ///
    /// In the last two cases `work` is dropped wherever it stands.
    pub async fn bound<T>(
        &self,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let mut work = pin!(work);
        let watched = poll_fn(|cx| match work.as_mut().poll(cx) {
            Poll::Pending if self.cancel.interrupts() => Poll::Ready(Err(cancelled())),
            poll => poll,
        });
        self.deadline.bound(watched).await
    }

    pub(crate) fn check(&self) -> Result<(), Failure> {
        if self.cancel.is_cancelled() { Err(cancelled()) } else { self.deadline.check() }
    }
}

fn cancelled() -> Failure {
    Failure::new(Kind::Cancelled, "the caller went away, or the host stopped, before the commit")
}

/// What all attempts of a scope have in common.
pub(crate) struct Shared {
    pub(crate) id: u64,
    pub(crate) terms: Terms,
    pub(crate) effects: Account,
    pub(crate) hints: Mutex<Vec<(usize, &'static str)>>,
}

/// A unit of work between two attempts.
pub struct Scope {
    pub(crate) shared: Arc<Shared>,
    pub(crate) providers: Arc<Providers>,
    pub(crate) attempts: u32,
}

impl Scope {
    /// A scope that has not tried anything yet.
    pub fn new(providers: Arc<Providers>, terms: Terms) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let shared = Shared {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            terms,
            effects: Account::default(),
            hints: Mutex::default(),
        };
        Self { shared: Arc::new(shared), providers, attempts: 0 }
    }

    /// Runs `work` once per attempt, and returns the last result once its attempt is settled.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future during the work aborts the attempt in the background. Dropping it
    /// during a commit leaves the outcome unknown: use [`cancel_on_drop`](crate::cancel_on_drop).
    pub async fn run<T, F>(mut self, mut work: impl FnMut(Resources) -> F) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        loop {
            let attempt = self.open().await?;
            let resources = attempt.resources();
            let result = resources.terms().bound(work(resources.clone())).await;
            match attempt.finish(result.as_ref().err().cloned()).await? {
                Verdict::Committed | Verdict::Aborted => return result,
                Verdict::Again(scope) => self = scope,
            }
        }
    }

    /// Opens the next attempt. A provider that fails to open uses up an attempt.
    pub async fn open(mut self) -> Result<Attempt, Failure> {
        loop {
            self.shared.terms.check().inspect_err(|failure| self.report_abort(Some(failure)))?;
            self.attempts += 1;
            let mut attempt = Attempt::new(&self);
            match attempt.open_providers().await {
                Ok(()) => return Ok(attempt),
                Err(failure) => self = attempt.fail(failure).await?,
            }
        }
    }

    /// Waits out the backoff, or gives up with `failure`.
    pub(crate) async fn retry(self, mut failure: Failure) -> Result<Self, Failure> {
        let terms = &self.shared.terms;
        let pause = terms.retry.pause_after(self.attempts, &failure).filter(|&pause| {
            let in_time = terms.deadline.remaining() > pause;
            in_time
                && !terms.cancel.is_cancelled()
                && self.shared.effects.unrepeatable() == 0
                && !terms.parent.as_ref().is_some_and(Resources::is_doomed_to_retry)
        });
        let Some(pause) = pause else {
            // An enclosing scope must not multiply the attempts that were spent here.
            failure.retryable = false;
            if self.attempts > 1 {
                failure = failure.context(format_args!("after {} attempts", self.attempts));
            }
            self.report_abort(Some(&failure));
            return Err(failure);
        };
        let (atom, cause) = (&*terms.atom, failure.kind.name());
        tracing::debug!(atom, attempt = self.attempts, cause, "retrying {}", terms.operation);
        terms.tally.retry();
        sleep(pause).await;
        Ok(self)
    }

    /// Tells the operator of a commit that is not known to be whole or undone. Whoever has opened
    /// the scope may swallow the failure, or be gone.
    pub(crate) fn report_broken_commit(&self, failure: &Failure) {
        if failure.may_have_committed() {
            let terms = &self.shared.terms;
            tracing::warn!(
                provision = self.providers.provision.as_deref(),
                atom = &*terms.atom,
                cause = failure.kind.name(),
                committed = failure.detail("committed"),
                unknown = failure.detail("unknown"),
                uncommitted = failure.detail("uncommitted"),
                "the commit of {} may not be whole",
                terms.operation,
            );
        }
    }

    /// Tells the operator if the scope, which has aborted for good, leaves lasting effects behind.
    pub(crate) fn report_abort(&self, cause: Option<&Failure>) {
        let effects: Vec<_> = self.shared.effects.kinds().map(LastingEffect::name).collect();
        if effects.is_empty() {
            return;
        }
        let terms = &self.shared.terms;
        terms.tally.abort_after_effects();
        tracing::warn!(
            provision = self.providers.provision.as_deref(),
            atom = &*terms.atom,
            effects = effects.join(", "),
            cause = cause.map_or("requested", Failure::cause),
            "{} aborted after a lasting effect, which no rollback undoes",
            terms.operation,
        );
    }
}
