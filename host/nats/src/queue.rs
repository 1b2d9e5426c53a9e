//! Takes work from a JetStream consumer that the hosts share.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::{AckKind, Message};
use elements_scope::Failure;
use futures_util::StreamExt;
use tokio::sync::Semaphore;
use tokio::time::sleep;

use super::link::{PAUSE, unavailable};
use super::{Link, Tasks};

/// A consumer of a stream.
pub struct Queue {
    /// The connection.
    pub link: Arc<Link>,
    /// The stream's name.
    pub stream: String,
    /// The same on all hosts that share the work.
    pub name: String,
    /// The subjects that it takes.
    pub filter: String,
    /// How long NATS keeps the consumer when no host asks for work.
    pub lifetime: Duration,
    /// How many messages this host works on at once.
    pub concurrency: usize,
}

impl Queue {
    /// Takes a message only when there is room for it, so that a busy host leaves it to the others.
    /// NATS gives a message to another host if this one falls silent before `work` has its verdict.
    pub fn serve<F>(self, tasks: &Tasks, work: impl Fn(Arc<Message>) -> F + Send + 'static)
    where
        F: Future<Output = AckKind> + Send + 'static,
    {
        let (room, own_tasks) = (Arc::new(Semaphore::new(self.concurrency)), tasks.clone());
        let taking = async move {
            let mut consumer = None;
            while let Ok(place) = room.clone().acquire_owned().await {
                self.link.up().await;
                match self.link.while_up(self.next(&mut consumer)).await {
                    Ok(None) => {}
                    Ok(Some(message)) => {
                        let (message, link) = (Arc::new(message), self.link.clone());
                        let work = work(message.clone());
                        own_tasks.work(async move {
                            settle(&link, &message, work).await;
                            drop(place);
                        });
                    }
                    Err(failure) => {
                        if self.link.is_up() {
                            tracing::warn!("cannot take work from {}: {failure}", self.filter);
                            sleep(PAUSE * 4).await;
                        }
                        consumer = None;
                    }
                }
            }
        };
        tasks.work(tasks.draining.clone().run_until_cancelled_owned(taking));
    }

    async fn next(&self, known: &mut Option<PullConsumer>) -> Result<Option<Message>, Failure> {
        let consumer = match known.take() {
            Some(consumer) => consumer,
            None => self.create().await?,
        };
        let batch = consumer.batch().max_messages(1).expires(Duration::from_secs(10));
        let next = batch.messages().await.map_err(unavailable)?.next().await;
        // After a silence it is made anew, in case that it has gone.
        *known = next.is_some().then_some(consumer);
        next.transpose().map_err(unavailable)
    }

    async fn create(&self) -> Result<PullConsumer, Failure> {
        let config = pull::Config {
            durable_name: Some(self.name.clone()),
            filter_subject: self.filter.clone(),
            ack_policy: AckPolicy::Explicit,
            ack_wait: self.link.failure_timeout,
            max_ack_pending: self.link.stores.unacknowledged,
            inactive_threshold: self.lifetime,
            ..Default::default()
        };
        self.link
            .jetstream
            .create_consumer_on_stream(config, &self.stream)
            .await
            .map_err(unavailable)
    }
}

/// How often NATS has handed the message out, this time included.
pub fn deliveries(message: &Message) -> u32 {
    message.info().map_or(1, |info| u32::try_from(info.delivered).unwrap_or(u32::MAX))
}

async fn settle(link: &Link, message: &Message, work: impl Future<Output = AckKind>) {
    // An acknowledgement that is lost brings a duplicate, which both kinds of work allow for.
    let send =
        |kind| link.while_up(async move { message.ack_with(kind).await.map_err(unavailable) });
    let reporting = async {
        loop {
            sleep(link.failure_timeout / 4).await;
            let _ = send(AckKind::Progress).await;
        }
    };
    let verdict = tokio::select! {
        verdict = work => verdict,
        never = reporting => never,
    };
    let _ = send(verdict).await;
}
