//! An atom's call to whichever host publishes the function.

use std::sync::Arc;

use async_nats::{Request, RequestErrorKind};
use elements_nats::wire::{Identity, Parcel, decode, encode};
use elements_nats::{Link, Membership, unavailable};
use elements_runtime::Invocation;
use elements_scope::{Failure, Kind, LastingEffect};
use tokio::time::timeout;

use super::values::{self, Plain};
use super::{Answer, Call, subject};
use crate::Cluster;

/// How often an idempotent function is called before its time-out counts.
const CALLS: u32 = 3;

/// Why a call has no answer.
enum Miss {
    /// It has reached nobody.
    NoProvider,
    NotSent(Failure),
    /// It may have run.
    Unanswered(Failure),
}

/// A failure becomes the function's own error where that is ours, and traps the caller otherwise.
pub(crate) async fn call(cluster: &Cluster, invocation: Invocation<'_>) -> Result<(), Failure> {
    let results = match answer(cluster, &invocation).await {
        Ok(results) => results.into_iter().map(Plain::into_val).collect(),
        Err(failure) if values::returns_our_error(&invocation.ty) => vec![values::error(failure)],
        Err(failure) => return Err(failure),
    };
    invocation.results.iter_mut().zip(results).for_each(|(slot, result)| *slot = result);
    Ok(())
}

async fn answer(cluster: &Cluster, invocation: &Invocation<'_>) -> Result<Vec<Plain>, Failure> {
    let Invocation { interface, track, function, ty, params, caller, .. } = invocation;
    let remote = cluster.config.remote.iter().find(|remote| remote.path() == *interface);
    let remote =
        remote.ok_or_else(|| Failure::new(Kind::Denied, format!("{interface} is not remote")))?;
    let is_idempotent = remote.idempotent.iter().any(|name| name == function);
    let params = params.iter().map(Plain::of).collect::<Result<_, _>>()?;
    let call = Call { params, caller: Identity::of(*caller), timeout: remote.timeout() };
    let subject = subject(track, function, ty);

    let effect = (!is_idempotent).then(|| invocation.begin_effect(LastingEffect::RemoteCall));
    let effect = effect.transpose()?;
    let mut outcome = send(cluster, &subject, &call).await;
    for _ in 1..CALLS {
        if is_idempotent && matches!(outcome, Err(Miss::Unanswered(_))) {
            outcome = send(cluster, &subject, &call).await;
        }
    }
    if let (Some(effect), Err(Miss::NoProvider | Miss::NotSent(_))) = (effect, &outcome) {
        effect.withdraw();
    }
    let failure = match outcome {
        Ok(Ok(results)) => return Ok(results),
        Ok(Err(fault)) => fault.into(),
        Err(Miss::NotSent(failure) | Miss::Unanswered(failure)) => failure,
        Err(Miss::NoProvider) => {
            let message = format!("no live host publishes it, as {track} and with these types");
            Failure::new(Kind::Unavailable, message).with_detail("cause", "no-provider")
        }
    };
    Err(failure.context(format_args!("the remote call to {interface}.{function} failed")))
}

/// This host's own provider also serves while NATS cannot.
async fn send(cluster: &Cluster, subject: &str, call: &Call) -> Result<Answer, Miss> {
    let sending = async {
        let miss = match cluster.link() {
            Some(link) => match request(link, subject, call).await {
                Err(miss @ (Miss::NoProvider | Miss::NotSent(_))) => miss,
                outcome => return outcome,
            },
            None => Miss::NoProvider,
        };
        let provider =
            cluster.services.get().and_then(|services| services.find(subject)).ok_or(miss)?;
        // On a task of its own, so that calls which lead back here do not pile up on one stack.
        let running =
            tokio_util::task::AbortOnDropHandle::new(tokio::spawn(provider.run(call.clone())));
        running.await.ok().flatten().ok_or_else(|| Miss::Unanswered(timed_out(call)))
    };
    timeout(call.timeout, sending).await.unwrap_or_else(|_| Err(Miss::Unanswered(timed_out(call))))
}

fn timed_out(call: &Call) -> Failure {
    let message =
        format!("no answer within {:?} (`remote.timeout`); it may have run", call.timeout);
    Failure::new(Kind::Deadline, message)
}

async fn request(link: &Arc<Link>, subject: &str, call: &Call) -> Result<Answer, Miss> {
    let (parcel, _stored) = link.while_up(Parcel::pack(link, call)).await.map_err(Miss::NotSent)?;
    // On its shared inbox, the client keeps each request in memory until an answer comes.
    let request = Request::new().inbox(link.client.new_inbox());
    let request = request.payload(encode(&parcel)).timeout(Some(call.timeout));
    let reply = link.client.send_request(link.space.subject(subject), request).await;
    let reply = reply.map_err(|error| match error.kind() {
        RequestErrorKind::NoResponders => Miss::NoProvider,
        RequestErrorKind::TimedOut => Miss::Unanswered(timed_out(call)),
        _ => Miss::Unanswered(unavailable(error)),
    })?;
    let parcel: Parcel = decode(&reply.payload).map_err(Miss::Unanswered)?;
    let _stored = parcel.adopt(link);
    parcel.open(link, None).await.map_err(Miss::Unanswered)
}
