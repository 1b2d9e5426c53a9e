//! `elements:atom/subscriber`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use elements_provision::{Diagnostic, Lifetime};
use elements_runtime::errors::Error;
use elements_runtime::{Atom, Entry, Errand, Export, Probe, Scoping, trace};
use elements_scope::{Cancel, Failure, Kind, cancel_on_drop};
use tokio::sync::Semaphore;
use tracing::Instrument;
use wasmtime::component::{ComponentType, Lift, Lower};

use super::{Letter, Messaging, subject};

pub(in crate::cluster) const SUBSCRIBER: &str = "elements:atom/subscriber@0.1.0";

const MOST_SUBSCRIPTIONS: usize = 100;

type Outcome = (Result<(), Error>,);

#[derive(ComponentType, Lift)]
#[component(record)]
pub(in crate::cluster) struct Listed {
    pub(in crate::cluster) name: String,
    pub(in crate::cluster) pattern: String,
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

pub(in crate::cluster) async fn list(probe: &Probe<'_>) -> Result<Vec<Listed>, Failure> {
    if !probe.exports(SUBSCRIBER) {
        return Ok(Vec::new());
    }
    let list = probe.export::<(), (Vec<Listed>,)>(SUBSCRIBER, "list-subscriptions")?;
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
        let receive = probe.export::<(u32, Message), Outcome>(SUBSCRIBER, "receive");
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
        messaging: Arc<Messaging>,
        letter: Letter,
        attempt: u32,
    ) -> Result<(), Failure> {
        let (cancel, own) = (Cancel::default(), self.clone());
        let _turn = self.turns.acquire().await;
        let span = tracing::debug_span!(target: trace::TARGET, "message", subscriber = self.name, tenant = self.atom.provision());
        let errand = Errand::new(format!("message {}", self.name), Scoping::Host, cancel.clone());
        let work = cancel_on_drop(cancel, async move {
            let is_reached = AtomicBool::new(false);
            let record = &messaging.tables.record(&own.name, &letter);
            let (own, messaging, letter, is_reached) = (&own, &messaging, &letter, &is_reached);
            let work = |entry: Entry| async move {
                if let Some(scope) = entry.resources()
                    && !messaging.tables.is_new(scope, record).await?
                {
                    return Ok(());
                }
                is_reached.store(true, Ordering::Relaxed);
                own.receive(entry, letter.clone(), attempt).await
            };
            let result = own.atom.run(errand, work).await;
            record.settle(result.as_ref().err(), false).await;
            result.map_err(|failure| {
                let is_final = if is_reached.load(Ordering::Relaxed) {
                    !(record.is_in_doubt() && is_in_doubt(&failure))
                } else {
                    failure.kind == Kind::PartialCommit
                };
                if is_final { failure } else { Failure::new(Kind::Cancelled, failure.message) }
            })
        });
        work.instrument(span).await
    }

    async fn receive(&self, entry: Entry, letter: Letter, attempt: u32) -> Result<(), Failure> {
        let Letter { id, subject, payload, details } = letter;
        let message = Message { id, subject, payload: payload.to_vec(), attempt, details };
        Ok(entry.call::<_, Outcome>(self.receive, (self.index, message)).await?.0?)
    }
}

fn is_in_doubt(failure: &Failure) -> bool {
    failure.kind == Kind::OutcomeUnknown || failure.detail("unknown").is_some()
}
