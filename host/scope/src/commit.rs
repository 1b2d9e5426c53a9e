//! The order in which stores commit, and what the failure of one of them means.

use crate::{Effect, Failure, Kind, Providers, ResourceProvider, Resources, Role, Stake};

/// The stores of an attempt, in the order of their commits.
pub(crate) struct CommitOrder<'a> {
    stores: Vec<(&'a dyn ResourceProvider, Stake)>,
    resources: &'a Resources,
}

impl<'a> CommitOrder<'a> {
    pub(crate) fn new(providers: &'a Providers, resources: &'a Resources) -> Self {
        let stores = providers.list.iter().filter(|provider| provider.role() != Role::Participant);
        let mut stores: Vec<_> = stores.map(|store| (&**store, store.stake(resources))).collect();
        stores.sort_by_key(|(store, stake)| match stake {
            Stake::Record { .. } => 0,
            Stake::Work if store.role() == Role::Store => 1,
            Stake::Work => 2,
            Stake::None => 3,
        });
        Self { stores, resources }
    }

    fn writers(&self) -> impl Iterator<Item = &'a dyn ResourceProvider> {
        self.stores.iter().filter(|(_, stake)| *stake != Stake::None).map(|(store, _)| *store)
    }

    pub(crate) fn has_writes(&self) -> bool {
        self.writers().next().is_some()
    }

    fn has_several_writers(&self) -> bool {
        self.writers().nth(1).is_some()
    }

    /// Tells stores that commit one after another of each other.
    pub(crate) async fn announce(&self) -> Result<(), Failure> {
        if self.has_several_writers() {
            let names: Vec<_> = self.writers().map(|store| store.name()).collect();
            for store in self.writers() {
                self.resources.terms().bound(store.before_commit(self.resources, &names)).await?;
            }
        }
        Ok(())
    }

    /// # Cancel safety
    ///
    /// Dropping the future leaves the outcome unknown.
    pub(crate) async fn commit(&self) -> Result<Effect, Failure> {
        let (mut durable, mut effect) = (Vec::new(), Effect::None);
        for (position, &(store, stake)) in self.stores.iter().enumerate() {
            let name = store.name();
            let is_only_record =
                stake == (Stake::Record { with_work: false }) && self.has_several_writers();
            match store.on_commit(self.resources).await {
                Ok(Effect::None) => {}
                Ok(Effect::Durable) => {
                    effect = Effect::Durable;
                    durable.extend((!is_only_record).then_some(name));
                }
                Err(failure) if stake == Stake::None && effect == Effect::Durable => {
                    let kind = failure.kind.name();
                    tracing::debug!(store = name, kind, "a store that was only read ended badly");
                }
                Err(failure) if durable.is_empty() => {
                    let failure = if is_only_record && failure.kind == Kind::OutcomeUnknown {
                        // Whatever became of the record, none of the work has committed.
                        Failure::new(Kind::Unavailable, failure.message).retryable()
                    } else {
                        failure
                    };
                    return Err(failure.context(format_args!("`{name}` failed to commit")));
                }
                Err(failure) => return Err(self.partial(&durable, position, &failure)),
            }
        }
        Ok(effect)
    }

    fn partial(&self, durable: &[&str], failed: usize, cause: &Failure) -> Failure {
        let (done, name) = (durable.join("`, `"), self.stores[failed].0.name());
        let later: Vec<_> = self.writers().skip(failed + 1).map(|store| store.name()).collect();
        let left_out = match later.join("`, `") {
            later if later.is_empty() => later,
            later => format!(", and `{later}` rolled back"),
        };
        let message =
            format!("partial commit: `{done}` committed, then `{name}` failed{left_out}: {cause}");
        let mut failure =
            Failure::new(Kind::PartialCommit, message).with_detail("committed", durable.join(", "));
        let mut uncommitted = later;
        if cause.kind == Kind::OutcomeUnknown {
            failure = failure.with_detail("unknown", name);
        } else {
            uncommitted.insert(0, name);
        }
        failure.with_detail("uncommitted", uncommitted.join(", "))
    }
}
