//! Messages in JetStream: one stream for the tenant, and one consumer for each subscription.

use std::sync::Arc;
use std::time::Duration;

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::{AckKind, Message, stream};
use elements_nats::wire::ENVELOPE;
use elements_nats::{Link, Queue, Space, Tasks, deliveries, digest, token, unavailable};
use elements_provision::format_size;
use elements_scope::{Failure, Kind};

use super::broker::{Broker, Fate, Letter};
use super::subject;
use super::subscription::Subscription;
use super::tables::UNSYNCED;

const ID: &str = "Elements-Id";
/// A JSON list of names and values.
const DETAILS: &str = "Elements-Details";

impl Broker {
    pub(crate) fn stream(&self, space: &Space) -> stream::Config {
        stream::Config {
            name: space.store("messages"),
            subjects: [">", "dead.>"].map(|all| space.subject(&subject::on_nats(all))).into(),
            max_age: self.settings.keep,
            // Long enough for NATS to drop the copies of messages that it has not lost.
            duplicate_window: self.settings.keep.min(UNSYNCED + Duration::from_secs(120)),
            ..Default::default()
        }
    }

    /// A message that NATS refuses would stay in the outbox for ever.
    pub(crate) fn check_size(&self, link: &Link) -> Result<(), Failure> {
        let room = link.client.max_payload().saturating_sub(ENVELOPE) as u64;
        if self.settings.message_size <= room {
            return Ok(());
        }
        let (size, room) = (format_size(self.settings.message_size), format_size(room));
        let message = format!(
            "`{}` is {size}, and NATS has room for {room}; lower it, or raise the server's `max_payload`",
            self.settings.message_size_key
        );
        Err(Failure::new(Kind::Limit, message))
    }

    pub(super) fn subscribe(self: &Arc<Self>, link: &Arc<Link>, tasks: &Tasks) {
        for subscription in self.subscriptions.iter().cloned() {
            let Subscription { name, pattern, concurrency, .. } = &*subscription;
            let queue = Queue {
                link: link.clone(),
                stream: link.space.store("messages"),
                // With another pattern it starts over, and drops the messages that it has had.
                name: format!("{}__{:.8}", token(name), digest(&[pattern])),
                filter: link.space.subject(&subject::on_nats(pattern)),
                lifetime: self.settings.keep.max(Duration::from_secs(3600)),
                concurrency: *concurrency,
            };
            let (broker, link) = (self.clone(), link.clone());
            queue.serve(tasks, move |message| {
                broker.clone().take(link.clone(), subscription.clone(), message)
            });
        }
    }

    async fn take(
        self: Arc<Self>,
        link: Arc<Link>,
        taker: Arc<Subscription>,
        message: Arc<Message>,
    ) -> AckKind {
        let (letter, attempt) = (read(&link, &message), deliveries(&message));
        let Err(failure) = taker.clone().deliver(self.clone(), letter.clone(), attempt).await
        else {
            return AckKind::Ack;
        };
        match self.after_failure(&taker, &letter, attempt, &failure) {
            Fate::Again(pause) => AckKind::Nak(Some(pause)),
            Fate::Stuck => AckKind::Term,
            Fate::Dead(dead) => {
                match publish(&link, &digest(&[&taker.name, &dead.subject, &dead.id]), &dead).await
                {
                    Ok(()) => AckKind::Term,
                    Err(_) => AckKind::Nak(Some(self.settings.backoff)),
                }
            }
        }
    }
}

/// Changes whenever the stream may have lost what was not on disk: when it is created anew, gets
/// another leader, or its only server starts again.
pub(super) async fn generation(link: &Link) -> Result<Arc<str>, Failure> {
    let subject = format!("STREAM.INFO.{}", link.space.store("messages"));
    let asking = async { link.jetstream.request(subject, &()).await.map_err(unavailable) };
    let (info, server): (serde_json::Value, _) =
        (link.while_up(asking).await?, link.client.server_info());
    let created = info["created"].as_str().ok_or_else(|| unavailable(&info["error"]))?;
    let elected = info["cluster"]["leader_since"].as_str().filter(|_| server.cluster.is_some());
    Ok(digest(&[created, elected.unwrap_or(&server.server_id)]).into())
}

/// Returns once NATS has stored it. For a while, NATS drops another message with this `key`.
pub(super) async fn publish(link: &Link, key: &str, letter: &Letter) -> Result<(), Failure> {
    let mut message = PublishMessage::build().payload(letter.payload.clone()).message_id(key);
    message = message.header(ID, letter.id.as_str());
    if !letter.details.is_empty() {
        message = message.header(DETAILS, serde_json::json!(letter.details).to_string());
    }
    let subject = link.space.subject(&subject::on_nats(&letter.subject));
    let sending = async { link.jetstream.send_publish(subject, message).await?.await };
    link.while_up(async { sending.await.map(drop).map_err(unavailable) }).await
}

/// Other programs may publish to the stream too, with or without an id.
fn read(link: &Link, message: &Message) -> Letter {
    let headers = message.headers.as_ref();
    let id = headers.and_then(|headers| headers.get(ID).or_else(|| headers.get(NATS_MESSAGE_ID)));
    let place = || {
        let info = message.info().ok()?;
        Some(digest(&[&info.stream_sequence.to_string(), &info.published.to_string()]))
    };
    let details =
        headers.and_then(|headers| serde_json::from_str(headers.get(DETAILS)?.as_str()).ok());
    let subject = message.subject.strip_prefix(&link.space.subject("")).unwrap_or(&message.subject);
    Letter {
        id: id.map(|id| id.as_str().replace(['\r', '\n'], " ")).or_else(place).unwrap_or_default(),
        subject: subject::from_nats(subject).to_owned(),
        payload: message.payload.clone(),
        details: details.unwrap_or_default(),
    }
}
