use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use tracing::Span;
use tracing::field::Empty;

use crate::scope::Shared;
use crate::{Failure, Kind, Terms};

/// State that a provider keeps for one attempt.
pub trait Slot: Any + Send + Sync {
    /// Called after the attempt's last hook.
    fn close(&self, _committed: bool) {}
}

/// One attempt of a scope, as the work and the providers see it.
#[derive(Clone)]
pub struct Resources(Arc<Inner>);

struct Inner {
    shared: Arc<Shared>,
    attempt: u32,
    span: Span,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    ended: bool,
    abort_requested: bool,
    doom: Option<Failure>,
    /// The stores in use, and whether each has been written to.
    stores: Vec<(usize, bool)>,
    slots: Vec<(usize, Arc<dyn Slot>)>,
}

impl Resources {
    pub(crate) fn new(shared: Arc<Shared>, attempt: u32) -> Self {
        let atom = &*shared.terms.atom;
        let span = tracing::debug_span!(target: crate::SPAN_TARGET, "scope", atom, attempt, outcome = Empty);
        Self(Arc::new(Inner { shared, attempt, span, state: Mutex::default() }))
    }

    /// The same for all attempts of a scope, and unique in the process.
    pub fn id(&self) -> u64 {
        self.0.shared.id
    }

    /// Counts from 1.
    pub fn attempt(&self) -> u32 {
        self.0.attempt
    }

    /// The span that lasts as long as the attempt.
    pub fn span(&self) -> &Span {
        &self.0.span
    }

    /// What the scope was opened for.
    pub fn terms(&self) -> &Terms {
        &self.0.shared.terms
    }

    /// This scope, then the ones that wait for it, innermost first.
    pub fn lineage(&self) -> impl Iterator<Item = &Resources> {
        std::iter::successors(Some(self), |resources| resources.terms().parent.as_ref())
    }

    /// Fails if the attempt takes no more work, because it has ended or is doomed.
    pub fn ensure_running(&self) -> Result<(), Failure> {
        let state = self.0.state.lock();
        if state.ended {
            let message =
                "the scope that this resource belongs to has ended; open one with `commit`";
            return Err(Failure::new(Kind::Invalid, message));
        }
        state.doom.clone().map_or(Ok(()), Err)
    }

    /// Makes the attempt abort instead of commit, without failing it.
    pub fn abort(&self) {
        self.0.state.lock().abort_requested = true;
    }

    /// Makes the attempt fail with `failure` even if the work goes on to report success. The first
    /// call wins.
    pub fn doom(&self, failure: &Failure) {
        self.0.state.lock().doom.get_or_insert_with(|| failure.clone());
    }

    /// Records an effect that no abort undoes and that must not happen twice. Neither this scope
    /// nor an enclosing one is retried afterwards.
    pub fn forbid_retry(&self) {
        self.terms().cancel.add_effect();
        for resources in self.lineage() {
            resources.0.shared.irreversible.store(true, Ordering::Release);
        }
    }

    /// Whether a further attempt is allowed, and would do nothing twice.
    pub fn can_start_over(&self) -> bool {
        self.attempt() < self.terms().retry.attempts && !self.terms().cancel.has_effects()
    }

    /// Whether its stores have begun to commit or to roll back.
    pub fn has_ended(&self) -> bool {
        self.0.state.lock().ended
    }

    /// Records that the store `owner` takes part, and whether it has been written to.
    pub fn note_store(&self, owner: usize, written: bool) {
        let stores = &mut self.0.state.lock().stores;
        match stores.iter_mut().find(|(store, _)| *store == owner) {
            Some((_, earlier)) => *earlier |= written,
            None => stores.push((owner, written)),
        }
    }

    /// How many stores take part.
    pub fn stores(&self) -> usize {
        self.0.state.lock().stores.len()
    }

    /// How many stores have been written to.
    pub fn written_stores(&self) -> usize {
        self.0.state.lock().stores.iter().filter(|(_, written)| *written).count()
    }

    /// Leaves a hint from `owner` to its later attempts of this scope.
    pub fn leave_hint(&self, owner: usize, hint: &'static str) {
        if !self.has_hint(owner, hint) {
            self.0.shared.hints.lock().push((owner, hint));
        }
    }

    /// Whether this or an earlier attempt left the hint.
    pub fn has_hint(&self, owner: usize, hint: &'static str) -> bool {
        self.0.shared.hints.lock().contains(&(owner, hint))
    }

    /// The state of type `T` that `owner` keeps in this attempt, if it has any.
    pub fn existing<T: Slot>(&self, owner: usize) -> Option<Arc<T>> {
        self.0.state.lock().find(owner)
    }

    /// The state of type `T` that `owner` keeps in this attempt, made on first use.
    pub fn slot<T: Slot + Default>(&self, owner: usize) -> Arc<T> {
        let mut state = self.0.state.lock();
        state.find(owner).unwrap_or_else(|| {
            let slot = Arc::new(T::default());
            state.slots.push((owner, slot.clone()));
            slot
        })
    }

    pub(crate) fn doomed(&self) -> Option<Failure> {
        self.0.state.lock().doom.clone()
    }

    pub(crate) fn abort_requested(&self) -> bool {
        self.0.state.lock().abort_requested
    }

    pub(crate) fn end(&self) {
        self.0.state.lock().ended = true;
    }

    pub(crate) fn close(&self, committed: bool) {
        let slots = std::mem::take(&mut self.0.state.lock().slots);
        for (_, slot) in slots {
            slot.close(committed);
        }
    }
}

impl State {
    fn find<T: Slot>(&self, owner: usize) -> Option<Arc<T>> {
        let mut owned = self.slots.iter().filter(|(key, _)| *key == owner);
        owned.find_map(|(_, slot)| (slot.clone() as Arc<dyn Any + Send + Sync>).downcast().ok())
    }
}
