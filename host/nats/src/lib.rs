//! What the built-ins that spread over hosts share: a tenant's names on NATS, the connection, work
//! queues, and the encoding of what hosts send each other.
//!
//! The `cluster` built-in owns the connection, and offers it as the capability [`Membership`].

mod layout;
mod link;
mod membership;
mod queue;
mod quota;
mod space;
mod tasks;
pub mod wire;

pub use self::layout::{LONGEST_WAIT, Stores};
pub use self::link::{Link, LinkSettings, PAUSE, unavailable};
pub use self::membership::{DEFAULT_FAILURE_TIMEOUT, Membership};
pub use self::queue::{Queue, deliveries};
pub use self::space::{Space, digest, token};
pub use self::tasks::Tasks;
