use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::task::{Context, Poll, ready};

use tokio::runtime::Handle;

use crate::effects::Account;
use crate::{EffectEntry, LastingEffect};

/// The line between a caller and all scopes that work for it. It tells them that the caller has
/// gone away, and the caller whether any has left something behind.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<State>);

#[derive(Debug, Default)]
struct State {
    cancelled: AtomicBool,
    forced: AtomicBool,
    shields: AtomicU32,
    /// The commits that are under way, and the effects that no abort undoes.
    effects: Account,
}

impl Cancel {
    /// Whether the caller has gone. No commit begins after that.
    pub fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Ordering::Acquire)
    }

    /// Stops the work the next time that it is polled, even behind a shield.
    pub fn force(&self) {
        self.0.forced.store(true, Ordering::Release);
        self.0.cancelled.store(true, Ordering::Release);
    }

    /// Whether some of the work has taken effect, or may be about to, whatever happens to the rest.
    pub fn has_effects(&self) -> bool {
        self.0.effects.unrepeatable() > 0
    }

    /// Enters an effect that work outside any scope is about to have. Inside one, use
    /// [`Resources::begin_effect`](crate::Resources::begin_effect).
    pub fn begin_effect(&self, effect: LastingEffect) -> EffectEntry {
        EffectEntry::new(effect, Vec::new(), Some(self.clone()))
    }

    pub(crate) fn account(&self) -> &Account {
        &self.0.effects
    }

    /// Lets running work go on in spite of a cancellation, for as long as the guard lives. The
    /// scope still aborts.
    pub fn shield(&self) -> Shield {
        self.0.shields.fetch_add(1, Ordering::AcqRel);
        Shield(self.clone())
    }

    pub(crate) fn interrupts(&self) -> bool {
        self.is_cancelled()
            && (self.0.shields.load(Ordering::Acquire) == 0
                || self.0.forced.load(Ordering::Acquire))
    }
}

/// See [`Cancel::shield`].
#[derive(Debug)]
pub struct Shield(Cancel);

impl Drop for Shield {
    fn drop(&mut self) {
        self.0.0.shields.fetch_sub(1, Ordering::AcqRel);
    }
}

/// Runs `work` in place. If the returned future is dropped early, `cancel` is set and the work
/// moves to a task of its own, where it aborts in order or finishes the commit that it has begun.
///
/// That is cheaper than a task for every request, and the move polls the work at once, so that the
/// flag needs no waker.
pub fn cancel_on_drop<F>(cancel: Cancel, work: F) -> impl Future<Output = F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    Guarded { cancel, work: Some(Box::pin(work)) }
}

struct Guarded<F: Future<Output: Send> + Send + 'static> {
    cancel: Cancel,
    work: Option<Pin<Box<F>>>,
}

impl<F: Future<Output: Send> + Send + 'static> Future for Guarded<F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let Some(work) = &mut self.work else { return Poll::Pending };
        let output = ready!(work.as_mut().poll(cx));
        self.work = None;
        Poll::Ready(output)
    }
}

impl<F: Future<Output: Send> + Send + 'static> Drop for Guarded<F> {
    fn drop(&mut self) {
        if let Some(work) = self.work.take()
            && !std::thread::panicking()
            && let Ok(runtime) = Handle::try_current()
        {
            self.cancel.0.cancelled.store(true, Ordering::Release);
            runtime.spawn(work);
        }
    }
}
