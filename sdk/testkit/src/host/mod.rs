//! The application under test, and the handles that share its transaction.

mod app;
mod entities;
mod exchange;
mod log;
mod settings;
mod sql;
mod stand_in;
mod wire;

pub use self::app::{App, Fault};
pub use self::entities::EntityManager;
pub use self::exchange::{Request, Response};
pub(crate) use self::log::log_to_the_test;
pub use self::sql::Sql;
pub use self::stand_in::StandIn;
