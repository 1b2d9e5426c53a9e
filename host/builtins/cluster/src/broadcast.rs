//! Notices to all hosts, each topic on a subject of its own.

use std::collections::HashMap;
use std::sync::Arc;

use async_nats::Subscriber;
use elements_capabilities::broadcast::{Event, Notice, Participant};
use elements_nats::wire::{decode, encode};
use elements_nats::{Link, Tasks, unavailable};
use elements_scope::Failure;
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};

/// Past this many, the senders are forgotten, so that the next notice of each counts as a gap.
const MOST_SENDERS: usize = 4096;

#[derive(Serialize, Deserialize)]
struct Numbered {
    host: String,
    /// Counts the sender's notices, so that a gap shows.
    number: u64,
    #[serde(flatten)]
    notice: Notice,
}

pub(crate) struct Topic {
    link: Arc<Link>,
    subject: String,
    participant: Arc<dyn Participant>,
    sent: tokio::sync::Mutex<u64>,
}

impl Topic {
    /// The link's next round trip proves that the subscription is in place.
    pub(crate) async fn open(
        link: &Arc<Link>,
        name: &str,
        participant: Arc<dyn Participant>,
        tasks: &Tasks,
    ) -> Result<Arc<Self>, Failure> {
        let subject = link.space.subject(name);
        let notices = link.client.subscribe(subject.clone()).await.map_err(unavailable)?;
        let topic =
            Arc::new(Self { link: link.clone(), subject, participant, sent: Default::default() });
        tasks.keep(topic.clone().keep_listening(notices));
        tasks.keep(topic.clone().keep_sending());
        tasks.keep(topic.clone().report_outages());
        Ok(topic)
    }

    pub(crate) fn report_gap(&self) {
        self.participant.receive(Event::Missed);
    }

    pub(crate) async fn send_pending(&self) {
        let mut sent = self.sent.lock().await;
        let Some(notice) = self.participant.take_notice() else { return };
        *sent += 1;
        let message = encode(&Numbered { host: self.link.host.clone(), number: *sent, notice });
        if self.link.client.publish(self.subject.clone(), message).await.is_err() {
            self.participant.receive(Event::Undelivered);
            self.link.distrust();
        }
    }

    async fn keep_sending(self: Arc<Self>) {
        loop {
            self.participant.has_notice().await;
            self.link.up().await;
            self.send_pending().await;
        }
    }

    async fn keep_listening(self: Arc<Self>, mut notices: Subscriber) {
        let mut last = HashMap::new();
        while let Some(message) = notices.next().await {
            if last.len() > MOST_SENDERS {
                last.clear();
            }
            match decode(&message.payload) {
                Ok(Numbered { host, .. }) if host == self.link.host => {}
                Ok(Numbered { host, number, notice }) => {
                    if last.insert(host, number).unwrap_or(0) == number.wrapping_sub(1) {
                        self.participant.receive(Event::Notice(notice));
                    } else {
                        self.report_gap();
                    }
                }
                Err(_) => self.report_gap(),
            }
        }
    }

    async fn report_outages(self: Arc<Self>) {
        loop {
            self.link.lost().await;
            self.participant.receive(Event::Disconnected);
            self.link.up().await;
            self.participant.receive(Event::Reconnected);
            // Notices that were on their way may be lost.
            self.participant.receive(Event::Undelivered);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Hosts of both releases can be in one cluster.
    #[test]
    fn a_notice_has_the_bytes_that_release_1_sends() {
        let released = b"\x83\xa4host\xa1h\xa6number\x07\xa5stale\x82\xaaeverything\xc2\xa4rows\x91\x93\xa1t\xc0\xa11";
        let numbered: Numbered = decode(released).unwrap();
        assert_eq!(
            json!(numbered.notice),
            json!({"stale": {"everything": false, "rows": [["t", null, "1"]]}})
        );
        assert_eq!(encode(&numbered), released[..]);
    }
}
