//! `elements:atom/subscriber`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use elements_capabilities::commit_log::Record;
use elements_provision::{Diagnostic, Lifetime};
use elements_runtime::errors::Error;
use elements_runtime::{Atom, AtomCall, Entry, Export, Probe, Work, trace};
use elements_scope::{Failure, Kind};
use tokio::sync::Semaphore;
use tracing::Instrument;
use wasmtime::component::{ComponentType, Lift, Lower};

use crate::broker::{Broker, Letter};
use crate::subject;

pub(crate) const INTERFACE: &str = "elements:atom/subscriber@0.1.1";

const MOST_SUBSCRIPTIONS: usize = 100;

type Outcome = (Result<(), Error>,);

#[derive(ComponentType, Lift)]
#[component(record)]
pub(crate) struct Listed {
    pub(crate) name: String,
    pub(crate) pattern: String,
}

#[derive(ComponentType, Lower)]
#[component(record)]
struct Message {
    id: String,
    subject: String,
    payload: Vec<u8>,
    attempt: u32,
    details: Vec<(String, String)>,
}

pub(crate) async fn list(probe: &Probe<'_>) -> Result<Vec<Listed>, Failure> {
    if !probe.exports(INTERFACE) {
        return Ok(Vec::new());
    }
    let list = probe.export::<(), (Vec<Listed>,)>(INTERFACE, "list-subscriptions")?;
    Ok(probe.call::<(Vec<Listed>,)>(list).await?.0)
}

pub(super) struct Subscription {
    /// `atom.name`
    pub(super) name: String,
    pub(super) pattern: String,
    pub(super) atom: Arc<Atom>,
    pub(super) concurrency: usize,
    turns: Semaphore,
    receive: Export,
    index: u32,
}

impl Subscription {
    pub(super) async fn all_of(
        atom: &Arc<Atom>,
        concurrency: usize,
    ) -> Result<Vec<Arc<Self>>, Diagnostic> {
        let (probe, declaration) = (atom.probe(), atom.declaration());
        let refuse = |cause: &str, help| {
            let message = format!("`{}` cannot subscribe: {cause}", declaration.name);
            Diagnostic::new(message, &declaration.place).help(help)
        };
        let faulty = |cause: &str| refuse(cause, "this is a fault in the atom; tell its author");
        if declaration.lifetime == Lifetime::Singleton {
            return Err(refuse("the host opens no scope for a singleton", "change its `lifetime`"));
        }
        let listed = list(&probe).await.map_err(|failure| faulty(&failure.message))?;
        let receive = probe.export::<(u32, Message), Outcome>(INTERFACE, "receive");
        let receive = receive.map_err(|failure| faulty(&failure.message))?;
        if listed.len() > MOST_SUBSCRIPTIONS {
            return Err(faulty(&format!("it has more than {MOST_SUBSCRIPTIONS} subscriptions")));
        }
        let subscription = |(index, Listed { name, pattern }): (u32, &Listed)| {
            if name.len() > 200 || listed.iter().filter(|other| other.name == *name).count() > 1 {
                return Err(faulty(&format!("the name {name:.60?} is too long, or there twice")));
            }
            if !subject::is_pattern(pattern) {
                return Err(faulty(&format!(
                    "{pattern:.60?} is not a pattern like `orders.*.paid`"
                )));
            }
            let (name, pattern) = (format!("{}.{name}", declaration.name), pattern.clone());
            let (atom, turns) = (atom.clone(), Semaphore::new(concurrency));
            Ok(Arc::new(Self { name, pattern, atom, concurrency, turns, receive, index }))
        };
        (0..).zip(&listed).map(subscription).collect()
    }

    /// Runs the subscriber in a scope, unless one has committed for this message before. A failure
    /// before the subscriber is reached is not the message's, and counts as a cancellation. So does a
    /// commit whose outcome the next delivery will find out.
    pub(super) async fn deliver(
        self: Arc<Self>,
        broker: Arc<Broker>,
        letter: Letter,
        attempt: u32,
    ) -> Result<(), Failure> {
        let _turn = self.turns.acquire().await;
        let span = tracing::debug_span!(target: trace::TARGET, "message", subscriber = self.name, tenant = self.atom.provision());
        let delivery = Delivery {
            record: broker.tables.record(&self.name, &letter),
            subscription: self.clone(),
            broker,
            letter,
            attempt,
            is_reached: AtomicBool::new(false),
        };
        let call = AtomCall::scoped(format!("message {}", self.name));
        self.atom.clone().call(call, delivery).instrument(span).await
    }
}

struct Delivery {
    subscription: Arc<Subscription>,
    broker: Arc<Broker>,
    letter: Letter,
    attempt: u32,
    record: Arc<dyn Record>,
    /// Whether the subscriber has been called.
    is_reached: AtomicBool,
}

impl Work for Delivery {
    type Value = ();
    type Outcome = Result<(), Failure>;

    async fn attempt(&self, entry: Entry) -> Result<(), Failure> {
        if let Some(scope) = entry.resources()
            && !self.broker.tables.is_new(scope, &self.record).await?
        {
            return Ok(());
        }
        self.is_reached.store(true, Ordering::Relaxed);
        let Subscription { receive, index, .. } = *self.subscription;
        let Letter { id, subject, payload, details } = self.letter.clone();
        let message =
            Message { id, subject, payload: payload.to_vec(), attempt: self.attempt, details };
        Ok(entry.call::<_, Outcome>(receive, (index, message)).await?.0?)
    }

    async fn finish(self, result: Result<(), Failure>, _: bool) -> Self::Outcome {
        self.record.settle(result.as_ref().err(), false).await;
        result.map_err(|failure| {
            let is_final = if self.is_reached.into_inner() {
                !(self.record.is_in_doubt() && is_in_doubt(&failure))
            } else {
                failure.kind == Kind::PartialCommit
            };
            if is_final { failure } else { Failure::new(Kind::Cancelled, failure.message) }
        })
    }
}

fn is_in_doubt(failure: &Failure) -> bool {
    failure.kind == Kind::OutcomeUnknown || failure.detail("unknown").is_some()
}
