//! A segment's way through the work queue and back.
//!
//! The coordinator listens on a subject of its own for each segment, until it has one result or
//! wants none. A worker asks there before it begins and while it runs, and so learns of a
//! cancellation and of the coordinator's death alike. It acknowledges the segment only once the
//! coordinator has the result.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::{AckKind, Message};
use async_nats::{Request, RequestErrorKind};
use bytes::Bytes;
use elements_nats::wire::{Parcel, decode, encode};
use elements_nats::{LONGEST_WAIT, Link, PAUSE, Queue, Tasks, deliveries, token, unavailable};
use elements_scope::{Failure, Kind};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use super::worker::{Finished, Segment, Worker};

/// How often a worker asks whether its segment is still wanted.
const ASK_EVERY: Duration = Duration::from_millis(500);

/// A worker's word that the coordinator is to run the segment itself. It is no [`Parcel`].
const HANDED_BACK: &[u8] = &[0];

/// After this many deliveries without a word from its coordinator, a segment is dropped.
const MOST_DELIVERIES: u32 = 20;

#[derive(Serialize, Deserialize)]
struct Order {
    reply: String,
    segment: Parcel,
}

/// Only hosts whose own provision has this very component listen here.
fn subject(worker: &Worker, link: &Link) -> String {
    link.space.subject(&format!("segments.{}.{}", token(&worker.identity.0), worker.identity.1))
}

/// Has some host run the segment. A failure is one of NATS, not of the segment.
pub(super) async fn send(
    worker: &Worker,
    link: &Arc<Link>,
    segment: &Segment,
) -> Result<Finished, Failure> {
    let reply = link.client.new_inbox();
    let mut words = link.client.subscribe(reply.clone()).await.map_err(unavailable)?;
    let (segment, _stored) = Parcel::pack(link, segment).await?;
    let queued =
        link.jetstream.publish(subject(worker, link), encode(&Order { reply, segment })).await;
    queued.map_err(unavailable)?.await.map_err(unavailable)?;
    while let Some(word) = words.next().await {
        let finished = match &word.payload[..] {
            [] => None,
            HANDED_BACK => return Err(unavailable("a worker has handed the segment back")),
            parcel => Some(decode::<Parcel>(parcel)?.open(link, Some(&worker.atom)).await?),
        };
        if let Some(reply) = word.reply {
            let _ = link.client.publish(reply, Bytes::new()).await;
        }
        if let Some(finished) = finished {
            return Ok(finished);
        }
    }
    Err(unavailable("the connection is closed"))
}

pub(super) fn serve(worker: &Arc<Worker>, link: &Arc<Link>, lanes: u32, tasks: &Tasks) {
    let queue = Queue {
        link: link.clone(),
        stream: link.space.store("segments"),
        name: format!("{}__{}", token(&worker.identity.0), worker.identity.1),
        filter: subject(worker, link),
        lifetime: LONGEST_WAIT,
        concurrency: lanes as usize,
    };
    let (worker, link) = (worker.clone(), link.clone());
    queue.serve(tasks, move |message| take(worker.clone(), link.clone(), message));
}

/// Why a segment has not been seen through.
enum Miss {
    Unwanted,
    /// This host cannot, through no fault of the segment.
    Unable(Failure),
    /// The coordinator cannot be reached.
    Trouble(Failure),
}

async fn take(worker: Arc<Worker>, link: Arc<Link>, message: Arc<Message>) -> AckKind {
    let Ok(order) = decode::<Order>(&message.payload) else { return AckKind::Term };
    match (see_through(worker, &link, &order).await, deliveries(&message)) {
        (Ok(()), _) => AckKind::Ack,
        // Between servers, the coordinator's subscription may travel slower than its segment.
        (Err(Miss::Unwanted), 1) => AckKind::Nak(Some(PAUSE)),
        (Err(Miss::Unwanted), _) => AckKind::Term,
        (Err(Miss::Unable(failure)), _) | (Err(Miss::Trouble(failure)), MOST_DELIVERIES..) => {
            tracing::warn!(cause = ?failure.message, "a segment goes back to its coordinator");
            let handing = async {
                link.client.publish(order.reply, HANDED_BACK.into()).await.map_err(unavailable)
            };
            link.while_up(handing).await.map_or(AckKind::Nak(Some(PAUSE)), |()| AckKind::Term)
        }
        (Err(Miss::Trouble(failure)), _) => {
            tracing::warn!(cause = ?failure.message, "a segment goes back into the queue");
            AckKind::Nak(Some(PAUSE))
        }
    }
}

async fn see_through(worker: Arc<Worker>, link: &Arc<Link>, order: &Order) -> Result<(), Miss> {
    let word = |payload| Request::new().inbox(link.client.new_inbox()).payload(payload);
    let tell =
        async |payload| match link.client.send_request(order.reply.clone(), word(payload)).await {
            Ok(_) => Ok(()),
            Err(error) if error.kind() == RequestErrorKind::NoResponders => Err(Miss::Unwanted),
            Err(error) => Err(Miss::Trouble(unavailable(error))),
        };
    let lost = link.lost();
    let working = async {
        tell(Bytes::new()).await?;
        let running = async {
            let segment = order.segment.open(link, Some(&worker.atom)).await?;
            match worker.run(segment).await {
                Finished { result: Err(fault), .. } if fault.is(Kind::Cancelled) => {
                    Err(fault.into())
                }
                finished => Parcel::pack(link, &finished).await,
            }
        };
        let unwanted = async {
            loop {
                sleep(ASK_EVERY).await;
                if matches!(tell(Bytes::new()).await, Err(Miss::Unwanted)) {
                    break;
                }
            }
        };
        let (parcel, _stored) = tokio::select! {
            packed = running => packed.map_err(Miss::Unable)?,
            () = unwanted => return Err(Miss::Unwanted),
        };

        tell(encode(&parcel)).await
    };
    tokio::select! {
        outcome = working => outcome,
        () = lost => Err(Miss::Trouble(unavailable("the connection is lost"))),
    }
}
