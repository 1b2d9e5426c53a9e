use std::any::Any;
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::Span;
use tracing::field::Empty;

use crate::scope::Shared;
use crate::{EffectEntry, Failure, Kind, LastingEffect, Stake, Terms};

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
    aborted: bool,
    is_read_only: bool,
    abort_requested: bool,
    doom: Option<Failure>,
    /// What dooms the attempt if it goes on to a lasting effect.
    restart: Option<Failure>,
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

    /// Says that the attempt can only succeed by starting over, because of `cause`. It may still end
    /// as it likes, but is retried before it has a lasting effect, after which it could not be.
    pub fn require_restart(&self, cause: &Failure) {
        self.0.state.lock().restart.get_or_insert_with(|| cause.clone().retryable());
    }

    /// Enters an effect that the work is about to have. Unless it is idempotent, neither this scope
    /// nor an enclosing one is retried afterwards. If this fails, the effect must not happen.
    pub fn begin_effect(&self, effect: LastingEffect) -> Result<EffectEntry, Failure> {
        if effect.forbids_repeat() {
            self.check_before_effect()?;
        }
        Ok(self.record_effect(effect))
    }

    /// Fails if this scope or an enclosing one is about to be retried. An effect then belongs to the
    /// next attempt: now it would either happen twice or cost the work its retry.
    pub fn check_before_effect(&self) -> Result<(), Failure> {
        let Some((scope, cause)) = self.restarting() else { return Ok(()) };
        scope.doom(&cause);
        let message = format!("this is left for the next attempt of the scope: {cause}");
        Err(Failure::new(Kind::Conflict, message))
    }

    /// Enters an effect that has happened already.
    pub fn record_effect(&self, effect: LastingEffect) -> EffectEntry {
        self.enter(effect, 0)
    }

    /// Enters a write that no abort undoes and that must not happen twice.
    pub fn forbid_retry(&self) {
        self.record_effect(LastingEffect::DirectWrite);
    }

    /// How many effects of this scope, and of those inside it, a repeat would double.
    pub fn lasting_effects(&self) -> u32 {
        self.0.shared.effects.unrepeatable()
    }

    /// Whether a further attempt is allowed, and would do nothing twice.
    pub fn can_start_over(&self) -> bool {
        self.attempt() < self.terms().retry.attempts && self.lasting_effects() == 0
    }

    /// A commit is a lasting effect to all but the scope that makes it.
    pub(crate) fn enter_commit(&self) -> EffectEntry {
        self.enter(LastingEffect::Commit, 1)
    }

    fn enter(&self, effect: LastingEffect, skipped: usize) -> EffectEntry {
        let scopes: Vec<_> =
            self.working().skip(skipped).map(|scope| scope.0.shared.clone()).collect();
        let is_work = self.lineage().all(|scope| !scope.0.state.lock().aborted);
        EffectEntry::new(effect, scopes, is_work.then(|| self.terms().cancel.clone()))
    }

    /// The scopes whose work this attempt is part of. What a provider does about an abort reports
    /// that attempt, and is no work that the next one would repeat.
    fn working(&self) -> impl Iterator<Item = &Resources> {
        self.lineage().take_while(|scope| !scope.0.state.lock().aborted)
    }

    /// The innermost of them that is heading for a retry, and why.
    fn restarting(&self) -> Option<(&Resources, Failure)> {
        self.working().filter(|scope| scope.can_start_over()).find_map(|scope| {
            let state = scope.0.state.lock();
            let cause = state.doom.as_ref().or(state.restart.as_ref());
            cause
                .filter(|cause| cause.retryable && !state.ended)
                .map(|cause| (scope, cause.clone()))
        })
    }

    /// Whether its stores have begun to commit or to roll back.
    pub fn has_ended(&self) -> bool {
        self.0.state.lock().ended
    }

    /// Tells the stores that this attempt may not write. A scope inside it still may.
    pub fn make_read_only(&self) {
        self.0.state.lock().is_read_only = true;
    }

    /// Whether [`Self::make_read_only`] has been called.
    pub fn is_read_only(&self) -> bool {
        self.0.state.lock().is_read_only
    }

    /// Records that the store `owner` takes part, and whether it has been written to.
    pub fn note_store(&self, owner: usize, written: bool) {
        let stores = &mut self.0.state.lock().stores;
        match stores.iter_mut().find(|(store, _)| *store == owner) {
            Some((_, earlier)) => *earlier |= written,
            None => stores.push((owner, written)),
        }
    }

    /// The stake of the store `owner`, by what [`Self::note_store`] was told.
    pub fn stake_of(&self, owner: usize) -> Stake {
        let is_written = self.0.state.lock().stores.contains(&(owner, true));
        if is_written { Stake::Work } else { Stake::None }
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

    /// Whether it is certain to be retried, and all scopes inside it with it.
    pub(crate) fn is_doomed_to_retry(&self) -> bool {
        self.restarting().is_some_and(|(scope, _)| scope.doomed().is_some())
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

    pub(crate) fn end_in_abort(&self) {
        let mut state = self.0.state.lock();
        (state.ended, state.aborted) = (true, true);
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
