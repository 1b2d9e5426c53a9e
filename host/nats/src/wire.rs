//! What hosts send each other: MessagePack with named fields, to which later versions may add.

use std::sync::Arc;

use bytes::Bytes;
use elements_runtime::Atom;
use elements_scope::{Caller, Failure, Kind};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use super::Link;
use super::link::{ANSWER_TIME, unavailable};

/// The most that travels in a message itself.
const LARGEST_INLINE: usize = 256 << 10;

/// Room for the subject, the headers and what is around a payload.
pub const ENVELOPE: usize = 16 << 10;

/// A value as it is sent.
pub fn encode(value: &impl Serialize) -> Bytes {
    // Plain data always fits into a vector.
    rmp_serde::to_vec_named(value).unwrap_or_default().into()
}

/// A value that has been received.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Failure> {
    let mut reader = rmp_serde::Deserializer::from_read_ref(bytes);
    // WIT types nest a hundred deep at most, and the stack must hold what is read.
    reader.set_max_depth(256);
    T::deserialize(&mut reader).map_err(|error| {
        Failure::new(Kind::Invalid, format!("another host has sent something unreadable: {error}"))
    })
}

/// A value of any size.
#[derive(Serialize, Deserialize)]
pub enum Parcel {
    /// The value itself.
    Inline(Bytes),
    /// The name of an object.
    Stored(String),
}

/// Deletes a stored parcel when it is dropped. What a dead host leaves behind expires.
pub struct Stored(Option<(Arc<Link>, String)>);

impl Parcel {
    /// Stores a value that is too large for a message.
    pub async fn pack(link: &Arc<Link>, value: &impl Serialize) -> Result<(Self, Stored), Failure> {
        let bytes = encode(value);
        if bytes.len() <= LARGEST_INLINE.min(link.client.max_payload().saturating_sub(ENVELOPE)) {
            return Ok((Self::Inline(bytes), Stored(None)));
        }
        let name = uuid::Uuid::new_v4().simple().to_string();
        link.stores.parcels.put(name.as_str(), &mut &bytes[..]).await.map_err(unavailable)?;
        Ok((Self::Stored(name.clone()), Stored(Some((link.clone(), name)))))
    }

    /// What is stored counts against the memory of `atom`'s provision while it is read.
    pub async fn open<T: DeserializeOwned>(
        &self,
        link: &Link,
        atom: Option<&Atom>,
    ) -> Result<T, Failure> {
        let name = match self {
            Self::Inline(bytes) => return decode(bytes),
            Self::Stored(name) => name,
        };
        let mut object = link.stores.parcels.get(name).await.map_err(unavailable)?;
        let (mut bytes, mut reservation) = (Vec::new(), atom.map(Atom::reserve));
        reservation.iter_mut().try_for_each(|reservation| reservation.grow(object.info.size))?;
        // The client waits for ever for the rest of an object that is deleted meanwhile.
        let stalled = |_| unavailable("a large value has stopped arriving");
        while timeout(ANSWER_TIME, object.read_buf(&mut bytes))
            .await
            .map_err(stalled)?
            .map_err(unavailable)?
            > 0
        {}
        decode(&bytes)
    }

    /// For a receiver to which the sender has left the deleting.
    pub fn adopt(&self, link: &Arc<Link>) -> Stored {
        Stored(if let Self::Stored(name) = self {
            Some((link.clone(), name.clone()))
        } else {
            None
        })
    }
}

impl Stored {
    /// Keeps the parcel, which its receiver [adopts](Parcel::adopt).
    pub fn leave_to_the_receiver(mut self) {
        self.0 = None;
    }
}

impl Drop for Stored {
    fn drop(&mut self) {
        if let (Some((link, name)), Ok(runtime)) =
            (self.0.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(async move { link.stores.parcels.delete(name).await });
        }
    }
}

/// A [`Failure`] on its way to another host.
#[derive(Serialize, Deserialize)]
pub struct Fault {
    kind: String,
    message: String,
    status: Option<u16>,
    details: Vec<(String, String)>,
}

impl Fault {
    /// Whether it is of this kind.
    pub fn is(&self, kind: Kind) -> bool {
        self.kind == kind.name()
    }

    /// Without the secrets of `atom`'s provision, which the other host cannot mask.
    pub fn of(failure: Failure, atom: &Atom) -> Self {
        let redact = |text: &str| atom.redact(text).into_owned();
        Self {
            kind: failure.kind.name().to_owned(),
            message: redact(&failure.message),
            status: failure.status,
            details: failure
                .details
                .into_iter()
                .map(|(name, value)| (name, redact(&value)))
                .collect(),
        }
    }
}

/// It is not retryable: its own scope has had its attempts.
impl From<Fault> for Failure {
    fn from(Fault { kind, message, status, details }: Fault) -> Self {
        let mut failure = Self::new(Kind::named(&kind), message);
        (failure.status, failure.details) = (status, details);
        failure
    }
}

/// A [`Caller`] on its way to another host.
#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    name: String,
    scheme: String,
    roles: Vec<String>,
    claims: String,
}

impl Identity {
    /// None for an unknown caller.
    pub fn of(caller: Option<&Caller>) -> Option<Self> {
        let Caller { name, scheme, roles, claims } = caller?.clone();
        Some(Self { name, scheme, roles, claims })
    }

    /// For the call on this host.
    pub fn into_caller(self) -> Arc<Caller> {
        let Self { name, scheme, roles, claims } = self;
        Arc::new(Caller { name, scheme, roles, claims })
    }
}
