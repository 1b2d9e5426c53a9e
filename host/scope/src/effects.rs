//! The account of lasting effects: what work has done that no abort undoes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::Cancel;
use crate::scope::Shared;

/// Something that stays done whatever becomes of the scope that did it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LastingEffect {
    /// Another scope has committed writes for this one.
    Commit,
    /// An outbound request that must not be sent twice.
    OutboundRequest,
    /// A remote call that must not be made twice.
    RemoteCall,
    /// A write outside any transaction.
    DirectWrite,
    /// An outbound request that changes something, and may be sent again. It alone allows a retry.
    IdempotentRequest,
}

impl LastingEffect {
    const ALL: [Self; 5] = [
        Self::Commit,
        Self::OutboundRequest,
        Self::RemoteCall,
        Self::DirectWrite,
        Self::IdempotentRequest,
    ];

    /// The name in logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Commit => "nested-commit",
            Self::OutboundRequest => "outbound-request",
            Self::RemoteCall => "remote-call",
            Self::DirectWrite => "direct-write",
            Self::IdempotentRequest => "idempotent-request",
        }
    }

    pub(crate) fn forbids_repeat(self) -> bool {
        self != Self::IdempotentRequest
    }
}

/// Counts the effects of a scope, or of all scopes of one caller.
#[derive(Debug, Default)]
pub(crate) struct Account([AtomicU32; LastingEffect::ALL.len()]);

impl Account {
    fn count(&self, effect: LastingEffect) -> u32 {
        self.0[effect as usize].load(Ordering::Acquire)
    }

    /// How many effects a repeat of the work would double.
    pub(crate) fn unrepeatable(&self) -> u32 {
        let counted = LastingEffect::ALL.into_iter().filter(|effect| effect.forbids_repeat());
        counted.map(|effect| self.count(effect)).fold(0, u32::saturating_add)
    }

    /// The kinds of effect that there have been.
    pub(crate) fn kinds(&self) -> impl Iterator<Item = LastingEffect> {
        LastingEffect::ALL.into_iter().filter(|effect| self.count(*effect) > 0)
    }
}

/// An effect in the accounts of the scopes that it belongs to. It is entered before it can happen,
/// and dropping this leaves it there.
pub struct EffectEntry {
    effect: LastingEffect,
    scopes: Vec<Arc<Shared>>,
    caller: Option<Cancel>,
}

impl EffectEntry {
    pub(crate) fn new(
        effect: LastingEffect,
        scopes: Vec<Arc<Shared>>,
        caller: Option<Cancel>,
    ) -> Self {
        let entry = Self { effect, scopes, caller };
        entry.counts().for_each(|count| _ = count.fetch_add(1, Ordering::AcqRel));
        entry
    }

    /// Takes it out again, when the effect is known not to have happened.
    pub fn withdraw(self) {
        self.counts().for_each(|count| _ = count.fetch_sub(1, Ordering::AcqRel));
    }

    fn counts(&self) -> impl Iterator<Item = &AtomicU32> {
        let scopes = self.scopes.iter().map(|scope| &scope.effects);
        let accounts = scopes.chain(self.caller.iter().map(Cancel::account));
        accounts.map(|account| &account.0[self.effect as usize])
    }
}
