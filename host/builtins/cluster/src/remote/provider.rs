//! One published function.

use std::sync::Arc;

use async_nats::Message;
use elements_nats::wire::{Fault, Identity, Parcel, decode, encode};
use elements_nats::{Link, PAUSE, Tasks, unavailable};
use elements_runtime::{Atom, AtomCall, Entry, Export, Work};
use elements_scope::Failure;
use futures_util::StreamExt;
use tokio::time::timeout;
use wasmtime::component::Val;
use wasmtime::component::types::ComponentFunc;

use super::values::{self, Plain};
use super::{Answer, Call};

pub(super) struct Provider {
    pub(super) subject: String,
    pub(super) operation: Arc<str>,
    pub(super) atom: Arc<Atom>,
    pub(super) export: Export,
    pub(super) ty: ComponentFunc,
}

impl Provider {
    pub(super) async fn serve(self: Arc<Self>, link: Arc<Link>, tasks: Tasks) {
        let subscribing =
            link.client.queue_subscribe(link.space.subject(&self.subject), "hosts".into());
        let Ok(mut calls) = subscribing.await else { return };
        let take = |message| tasks.work(self.clone().answer(link.clone(), message));
        while let Some(Some(message)) = tasks.draining.run_until_cancelled(calls.next()).await {
            take(message);
        }
        // The calls that NATS has sent this way already get their answers too.
        let draining = async {
            let _ = calls.drain().await;
            while let Some(message) = calls.next().await {
                take(message);
            }
        };
        let _ = timeout(PAUSE * 4, draining).await;
    }

    async fn answer(self: Arc<Self>, link: Arc<Link>, message: Message) -> Result<(), Failure> {
        let Some(reply) = message.reply else { return Ok(()) };
        let call =
            async { decode::<Parcel>(&message.payload)?.open(&link, Some(&self.atom)).await };
        let answer = match call.await {
            Ok(call) => self.run(call).await,
            Err(failure) => Some(Err(Fault::of(failure, &self.atom))),
        };
        let Some(answer) = answer else { return Ok(()) };
        let (parcel, stored) = Parcel::pack(&link, &answer).await?;
        stored.leave_to_the_receiver();
        link.client.publish(reply, encode(&parcel)).await.map_err(unavailable)
    }

    /// Runs it in a scope of its own, which is aborted once the caller has stopped waiting.
    pub(super) async fn run(self: Arc<Self>, call: Call) -> Option<Answer> {
        let mut atom_call = AtomCall::scoped(self.operation.clone());
        atom_call.caller = call.caller.map(Identity::into_caller);
        let (atom, params) =
            (self.atom.clone(), call.params.into_iter().map(Plain::into_val).collect());
        timeout(call.timeout, atom.call(atom_call, Answering { provider: self, params })).await.ok()
    }
}

struct Answering {
    provider: Arc<Provider>,
    params: Vec<Val>,
}

impl Work for Answering {
    type Value = Vec<Plain>;
    type Outcome = Answer;

    /// An error of any type aborts the scope.
    async fn attempt(&self, entry: Entry) -> Result<Vec<Plain>, Failure> {
        let Provider { export, ty, .. } = &*self.provider;
        let mut results = vec![Val::Bool(false); ty.results().len()];
        entry.call_untyped(*export, &self.params, &mut results).await?;
        if let [Val::Result(Err(error))] = &results[..] {
            match error.as_deref().filter(|_| values::returns_our_error(ty)) {
                Some(error) => return Err(values::failure(error)),
                None => entry.resources().into_iter().for_each(|scope| scope.abort()),
            }
        }
        results.iter().map(Plain::of).collect()
    }

    async fn finish(self, result: Result<Vec<Plain>, Failure>, _: bool) -> Answer {
        result.map_err(|failure| Fault::of(failure, &self.provider.atom))
    }
}
