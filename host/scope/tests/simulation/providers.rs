//! Providers that tell the model what they do, and fail at random.

use std::sync::Arc;

use async_trait::async_trait;
use elements_scope::{Effect, Failure, Kind, ResourceProvider, Resources, Role, Stake};
use parking_lot::Mutex;

use crate::model::Model;

pub struct World {
    pub model: Mutex<Model>,
    pub random: Mutex<fastrand::Rng>,
    /// In percent, for each hook.
    pub fault_rate: u8,
}

pub struct Provider {
    pub index: usize,
    pub name: String,
    pub role: Role,
    pub world: Arc<World>,
}

pub fn conflict() -> Failure {
    Failure::new(Kind::Conflict, "busy").retryable()
}

impl World {
    fn fault(&self, weight: u8) -> Option<Failure> {
        let mut random = self.random.lock();
        let failure = if random.bool() { conflict() } else { Failure::new(Kind::Failed, "no") };
        (random.u8(..100) < self.fault_rate * weight).then_some(failure)
    }
}

impl Provider {
    fn hook(&self, hook: &'static str, resources: &Resources) -> Result<(), Failure> {
        self.world.model.lock().attempt(resources).hooks.push((hook, self.index));
        self.world.fault(1).map_or(Ok(()), Err)
    }

    fn commit_store(&self, resources: &Resources) -> Result<Effect, Failure> {
        let (stake, failure) = (self.stake(resources), self.world.fault(4));
        let (is_lost, is_applied) = {
            let mut random = self.world.random.lock();
            (failure.is_some() && random.bool(), random.bool())
        };
        let mut model = self.world.model.lock();
        model.attempt(resources).hooks.push(("commit", self.index));
        if stake == Stake::None {
            let is_late = !model.attempt(resources).durable.is_empty();
            model.cases.extend((is_late && failure.is_some()).then_some("reader lost"));
            return failure.map_or(Ok(Effect::None), Err);
        }
        let attempt = model.attempt(resources);
        attempt.has_fault |= failure.is_some();
        attempt.unanswered = is_lost.then_some(self.index);
        let is_alone = attempt.writes.is_empty();
        let steps = attempt.writes.get(&self.index).cloned().unwrap_or_default();
        let may_count = (failure.is_none() || is_lost) && (is_alone || !steps.is_empty());
        if failure.is_none() || (is_lost && is_applied) {
            attempt.has_record |= attempt.keeper == Some(self.index);
            attempt.durable.extend((!steps.is_empty()).then_some(self.index));
            steps.into_iter().for_each(|step| model.effect(step, std::iter::empty()));
        }
        if may_count {
            model.taint(resources.lineage().skip(1));
        }
        match failure {
            Some(_) if is_lost => Err(Failure::new(Kind::OutcomeUnknown, "cut").retryable()),
            Some(failure) => Err(failure),
            None => Ok(Effect::Durable),
        }
    }
}

#[async_trait]
impl ResourceProvider for Provider {
    fn name(&self) -> &str {
        &self.name
    }

    fn role(&self) -> Role {
        self.role
    }

    async fn on_open(&self, resources: &Resources) -> Result<(), Failure> {
        self.hook("open", resources)?;
        self.world.model.lock().attempt(resources).hooks.push(("opened", self.index));
        Ok(())
    }

    async fn on_prepare(&self, resources: &Resources) -> Result<(), Failure> {
        if self.world.model.lock().attempt(resources).needs_retry {
            return Err(conflict());
        }
        self.hook("prepare", resources)
    }

    fn stake(&self, resources: &Resources) -> Stake {
        match resources.stake_of(self.index) {
            stake if self.world.model.lock().attempt(resources).keeper == Some(self.index) => {
                Stake::Record { with_work: stake == Stake::Work }
            }
            stake => stake,
        }
    }

    async fn before_commit(&self, resources: &Resources, _: &[&str]) -> Result<(), Failure> {
        self.hook("before", resources)
    }

    async fn on_commit(&self, resources: &Resources) -> Result<Effect, Failure> {
        match self.role {
            Role::Participant => self.hook("commit", resources).map(|()| Effect::None),
            _ => self.commit_store(resources),
        }
    }

    async fn after_commit(&self, resources: &Resources) -> Result<(), Failure> {
        self.hook("after", resources)
    }

    /// As an audit provider does, it reports the abort in a way that lasts.
    async fn on_abort(&self, resources: &Resources, _: Option<&Failure>) -> Result<(), Failure> {
        resources.begin_effect(elements_scope::LastingEffect::Commit)?;
        self.hook("abort", resources)
    }

    async fn on_closed(&self, resources: &Resources) -> Result<(), Failure> {
        self.hook("closed", resources)
    }
}
