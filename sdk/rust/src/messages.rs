//! Messages that leave if and only if the scope commits. They need a `cluster` and a `sql` atom.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::__private::listener::exports::elements::atom::subscriber;
use crate::__private::wit::messages;
use crate::http::Json;
use crate::{Error, Resource, Result};

/// The outbox of the current scope.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Messages;

impl Resource for Messages {
    const INTERFACE: Option<&'static str> = Some("elements:atom/messages");

    fn open() -> Result<Self> {
        Ok(Self)
    }
}

impl Messages {
    /// Publishes a value as JSON under a subject such as `orders.placed`, and returns its id.
    pub fn publish(&self, subject: &str, value: &impl Serialize) -> Result<String> {
        self.publish_bytes(subject, &serde_json::to_vec(value)?, None)
    }

    /// Publishes any bytes. A subscriber takes one message for each subject and `id`.
    pub fn publish_bytes(&self, subject: &str, payload: &[u8], id: Option<&str>) -> Result<String> {
        messages::publish(subject, payload, id)
    }
}

/// What a `#[subscribe]` method gets.
#[derive(Clone, Debug)]
pub struct Message(pub(crate) subscriber::Message);

impl Message {
    /// The publisher's, or one that its host has made up.
    pub fn id(&self) -> &str {
        &self.0.id
    }

    /// Such as `orders.placed`, or `dead.orders.placed` for a dead letter.
    pub fn subject(&self) -> &str {
        &self.0.subject
    }

    /// Counts deliveries from 1.
    pub fn attempt(&self) -> u32 {
        self.0.attempt
    }

    /// As it was published.
    pub fn payload(&self) -> &[u8] {
        &self.0.payload
    }

    /// The payload, read as JSON.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(self.payload())
            .map_err(|error| Error::invalid(format!("cannot read the message: {error}")))
    }

    /// A named fact. A dead letter has `subscriber` and `cause`. After a partial commit it lists
    /// stores as `committed`, `uncommitted` and `unknown`.
    pub fn detail(&self, name: &str) -> Option<&str> {
        self.0.details.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }
}

/// What the last argument of a `#[subscribe]` method can be.
pub trait FromMessage: Sized {
    /// An error fails the delivery.
    fn from_message(message: Message) -> Result<Self>;
}

impl FromMessage for Message {
    fn from_message(message: Message) -> Result<Self> {
        Ok(message)
    }
}

impl<T: DeserializeOwned> FromMessage for Json<T> {
    fn from_message(message: Message) -> Result<Self> {
        message.json().map(Json)
    }
}
