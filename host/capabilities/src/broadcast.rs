//! Notices to all other hosts, each delivered at most once. A receiver learns of any gap.

use std::sync::Arc;

use async_trait::async_trait;

/// A JSON object. The keys `host` and `number` are the broadcast's own.
pub type Notice = serde_json::Map<String, serde_json::Value>;

/// Reaches the other hosts. A host that works alone has none.
pub trait Broadcast: Send + Sync {
    /// Lets `participant` exchange notices with those of `topic` on other hosts, from the launch
    /// until the shutdown. A topic has one participant in a provision, which joins in `attach`.
    fn join(&self, topic: &'static str, participant: Arc<dyn Participant>);
}

/// This host's end of a topic. It is asked for its notice only when that can be sent, so it can
/// merge what comes up in the meantime.
#[async_trait]
pub trait Participant: Send + Sync {
    /// Waits until there may be something to send.
    async fn has_notice(&self);

    /// What is to be sent, if anything.
    fn take_notice(&self) -> Option<Notice>;

    /// Tells it what has happened.
    fn receive(&self, event: Event);
}

/// What a participant is told.
pub enum Event {
    /// Another host has sent this, and none of its earlier notices is missing.
    Notice(Notice),
    /// Notices of other hosts may have been lost.
    Missed,
    /// Notices of this host may have been lost.
    Undelivered,
    /// No notice arrives from now on.
    Disconnected,
    /// They arrive again.
    Reconnected,
}
