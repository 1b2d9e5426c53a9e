//! A borrowed connection, and every way in which it goes back.

use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use super::state::{Open, PoolState};
use super::writer_lock::WriterGuard;
use crate::session::{Condition, Session};
use crate::statement::Reach;

/// How long a rollback may take before the connection is terminated in its place.
const RESET_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a caller waits for a release. What is left of it goes on in the background.
const RELEASE_PATIENCE: Duration = Duration::from_secs(5);

/// A place in the pool, and SQLite's writer lock where that was asked for.
pub(super) type Claim = (OwnedSemaphorePermit, Option<WriterGuard>);

/// Releases its connection in the background when it is dropped.
pub(crate) struct Lease(Option<Held>);

pub(crate) struct Held {
    pub pool: Arc<PoolState>,
    pub open: Open,
    pub writer: Option<WriterGuard>,
    pub slot: Option<OwnedSemaphorePermit>,
    /// Raised around every request, so that it stays up if the future is dropped or the
    /// connection is lost. The database may then still be at work.
    pub running: bool,
    /// The furthest that any statement of this borrower reached.
    pub reach: Reach,
    in_transaction: bool,
}

impl Held {
    pub(super) fn new(
        pool: Arc<PoolState>,
        open: Open,
        claim: Claim,
        in_transaction: bool,
    ) -> Self {
        let (slot, writer) = (Some(claim.0), claim.1);
        Self { pool, open, writer, slot, running: true, reach: Reach::Data, in_transaction }
    }

    pub fn session(&mut self) -> &mut Session {
        &mut self.open.session
    }

    fn is_log_due(&mut self) -> bool {
        match (&self.open.session, &mut self.writer) {
            (Session::Sqlite(session), Some(trimming)) => trimming.is_due(session.log_size()),
            _ => false,
        }
    }

    async fn trim_log(&mut self) {
        if let (Session::Sqlite(session), Some(trimming)) =
            (&mut self.open.session, &mut self.writer)
        {
            trimming.trim(session, &self.pool.address).await;
        }
    }

    async fn release(mut self) {
        if !self.running {
            let reset = self.open.session.reset(self.in_transaction);
            if let Ok(Ok(condition)) = timeout(RESET_TIMEOUT, reset).await {
                return self.put_back(condition).await;
            }
        }
        if self.reach == Reach::Schema || self.open.session.is_outdated() {
            self.pool.outdate_connections();
        }
        // The slot and the writer lock are held until the database has let go.
        Box::pin(self.open.session.terminate()).await;
    }

    async fn put_back(self, condition: Condition) {
        if self.reach == Reach::Schema || self.open.session.is_outdated() {
            self.pool.outdate_connections();
        }
        let reusable =
            condition == Condition::Clean && self.reach <= Reach::Program && self.slot.is_some();
        let unwanted = if reusable { self.pool.put_idle(self.open) } else { Some(self.open) };
        if let Some(open) = unwanted {
            Box::pin(open.close()).await;
        }
    }
}

impl Lease {
    pub(super) fn new(held: Held) -> Self {
        Self(Some(held))
    }

    /// Rolls back or terminates, as the state demands, and frees the slot.
    pub async fn release(mut self) {
        if let Some(held) = self.0.take() {
            let _ = timeout(RELEASE_PATIENCE, finish(held.release())).await;
        }
    }

    /// Frees the slot of a connection whose transaction has ended.
    pub async fn put_back(mut self, condition: Condition) {
        let Some(mut held) = self.0.take() else { return };
        if held.is_log_due() {
            // Other writers wait for this, and the one that has just committed need not.
            in_background(async move {
                held.trim_log().await;
                held.put_back(condition).await;
            });
        } else {
            held.put_back(condition).await;
        }
    }

    /// Drops a dead connection and keeps the claim, for another attempt.
    pub(super) fn discard(mut self) -> Claim {
        let held = self.0.take().expect(HOLDS);
        (held.slot.expect("only `Connection` gives up its slot"), held.writer)
    }
}

const HOLDS: &str = "only methods that consume the lease empty it";

impl Deref for Lease {
    type Target = Held;

    fn deref(&self) -> &Held {
        self.0.as_ref().expect(HOLDS)
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut Held {
        self.0.as_mut().expect(HOLDS)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(held) = self.0.take() {
            in_background(held.release());
        }
    }
}

/// Without a runtime the work is dropped, which closes its connection and so rolls back.
pub(super) fn in_background(work: impl Future<Output: Send> + Send + 'static) {
    if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        runtime.spawn(work);
    }
}

/// Runs `work` in place, and moves it to a task of its own only if the caller stops waiting.
pub(crate) fn finish<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> + Send {
    Finish(Some(Box::pin(work)))
}

struct Finish<T: Send + 'static>(Option<BoxFuture<'static, T>>);

impl<T: Send + 'static> Future for Finish<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let Some(work) = &mut self.0 else { return Poll::Pending };
        let output = ready!(work.as_mut().poll(context));
        self.0 = None;
        Poll::Ready(output)
    }
}

impl<T: Send + 'static> Drop for Finish<T> {
    fn drop(&mut self) {
        if let Some(work) = self.0.take() {
            in_background(work);
        }
    }
}
