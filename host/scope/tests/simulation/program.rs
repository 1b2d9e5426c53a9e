//! What an atom does in a scope, made up from a seed.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use elements_scope::*;
use fastrand::Rng;
use tokio_util::task::TaskTracker;

use crate::model::Model;
use crate::providers::{Provider, World, conflict};

enum Step {
    /// With a number that no other step has.
    Write(usize, u32),
    Read(usize),
    /// Writes the scope's record to this store.
    Record(usize),
    Effect(LastingEffect, u32),
    /// An effect that turns out not to have left.
    Unsent,
    /// An error that the atom swallows, in the attempts up to this one: a conflict, or one after
    /// which the store needs a restart.
    Swallow {
        is_conflict: bool,
        until: u32,
    },
    Fail {
        is_retryable: bool,
        until: u32,
    },
    /// Its failure is swallowed or passed on.
    Nested(Vec<Step>, bool),
    Abort,
    Sleep(u64),
    HangUp,
}

pub struct Simulation {
    world: Arc<World>,
    providers: Arc<Providers>,
    terms: Terms,
}

fn steps(random: &mut Rng, stores: &[usize], depth: u32, numbers: &mut u32) -> Vec<Step> {
    use LastingEffect::*;
    let count = random.usize(..7);
    let step = |_| {
        *numbers += 1;
        let (store, until, flag) =
            (random.choice(stores).copied(), random.u32(1..3), random.bool());
        match (random.u8(..40), store) {
            (0..14, Some(store)) => Step::Write(store, *numbers),
            (14..17, Some(store)) => Step::Read(store),
            (17..20, Some(store)) => Step::Record(store),
            (20..24, _) => {
                let effect =
                    random.choice([OutboundRequest, RemoteCall, DirectWrite, IdempotentRequest]);
                Step::Effect(effect.unwrap(), *numbers)
            }
            (24..28, Some(_)) => Step::Swallow { is_conflict: flag, until },
            (28..30, _) => Step::Fail { is_retryable: flag, until },
            (30..35, _) if depth < 3 => {
                Step::Nested(steps(random, stores, depth + 1, numbers), flag)
            }
            (35, _) => Step::Abort,
            (36, _) => Step::Sleep(random.u64(..20)),
            (37, _) if flag => Step::HangUp,
            _ => Step::Unsent,
        }
    };
    (0..count).map(step).collect()
}

impl Simulation {
    pub async fn run(seed: u64) -> Model {
        let mut random = Rng::with_seed(seed);
        let all = [Role::Participant, Role::Store, Role::Store, Role::Follower];
        let roles = Vec::from_iter((0..random.usize(1..6)).map(|_| random.choice(all).unwrap()));
        let stores =
            Vec::from_iter((0..roles.len()).filter(|index| roles[*index] != Role::Participant));
        let (program, attempts) = (steps(&mut random, &stores, 0, &mut 0), random.u32(1..5));
        let backoff = Duration::from_millis(5);
        let terms = Terms {
            atom: "atom".into(),
            operation: "work".into(),
            deadline: Deadline::after(Duration::from_secs(20)),
            retry: RetryPolicy {
                attempts,
                backoff,
                max_backoff: backoff * 4,
                any_error: random.bool(),
            },
            cancel: Cancel::default(),
            caller: None,
            parent: None,
            tally: Arc::default(),
        };
        let mut model = Model::default();
        (model.roles, model.most_attempts) = (roles.clone(), attempts);
        let fault_rate = random.choice([0, 2, 8]).unwrap();
        let world = Arc::new(World { model: model.into(), random: random.into(), fault_rate });
        let provider = |(index, role): (usize, Role)| -> Arc<dyn ResourceProvider> {
            Arc::new(Provider { index, name: index.to_string(), role, world: world.clone() })
        };
        let providers = Providers::new(
            roles.into_iter().enumerate().map(provider).collect(),
            TaskTracker::new(),
        );
        let simulation = Self { world: world.clone(), providers, terms };
        let _ = simulation.scope(&program, None).await;
        let (mut model, Terms { cancel, tally, .. }) =
            (std::mem::take(&mut *world.model.lock()), simulation.terms);
        model.finish(cancel.has_effects(), tally.aborts_after_effects());
        model
    }

    fn scope<'a>(
        &'a self,
        steps: &'a [Step],
        parent: Option<Resources>,
    ) -> Pin<Box<dyn Future<Output = Result<(), Failure>> + 'a>> {
        Box::pin(async move {
            let scope = Scope::new(
                self.providers.clone(),
                Terms { parent: parent.clone(), ..self.terms.clone() },
            );
            let result = scope.run(|resources| self.work(steps, resources)).await;
            self.world.model.lock().end(parent.as_ref(), result.as_ref().err());
            result
        })
    }

    async fn work(&self, steps: &[Step], resources: Resources) -> Result<(), Failure> {
        let (model, attempt) = (|| self.world.model.lock(), resources.attempt());
        model().begin_work(&resources);
        for step in steps {
            match *step {
                Step::Write(store, number) => {
                    resources.note_store(store, true);
                    model().attempt(&resources).writes.entry(store).or_default().push(number);
                }
                Step::Read(store) => resources.note_store(store, false),
                Step::Record(store) => _ = model().attempt(&resources).keeper.get_or_insert(store),
                Step::Effect(effect, number) => match resources.begin_effect(effect) {
                    Ok(_) if effect == LastingEffect::IdempotentRequest => {
                        model().idempotent_effect(&resources)
                    }
                    Ok(_) => model().effect(number, resources.lineage()),
                    Err(_) => _ = model().cases.insert("effect put off"),
                },
                Step::Unsent => resources
                    .begin_effect(LastingEffect::RemoteCall)
                    .into_iter()
                    .for_each(EffectEntry::withdraw),
                Step::Swallow { is_conflict, until } if attempt <= until => {
                    if is_conflict {
                        resources.doom(&conflict())
                    } else {
                        resources.require_restart(&conflict())
                    }
                    model().attempt(&resources).needs_retry = true;
                }
                Step::Fail { is_retryable, until } if attempt <= until => {
                    return Err(if is_retryable {
                        conflict()
                    } else {
                        Failure::new(Kind::Failed, "no")
                    });
                }
                Step::Swallow { .. } | Step::Fail { .. } => {}
                Step::Nested(ref steps, swallows) => {
                    let result = self.scope(steps, Some(resources.clone())).await;
                    // As an error of the atom's own, which says nothing about this scope's commit.
                    result.or_else(|failure| {
                        if swallows {
                            Ok(())
                        } else {
                            Err(Failure::new(Kind::Failed, failure.message))
                        }
                    })?;
                }
                Step::Abort => {
                    resources.abort();
                    model().attempt(&resources).is_aborted_on_request = true;
                }
                Step::Sleep(seconds) => tokio::time::sleep(Duration::from_secs(seconds)).await,
                Step::HangUp => self.terms.cancel.force(),
            }
        }
        Ok(())
    }
}
