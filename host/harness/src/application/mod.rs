//! The application under test, and the transaction that it shares with the test.

mod draft;
mod driver;
mod exchange;
mod process;
mod session;
mod settings;
mod stage;
mod stand_in;
mod wit_values;

pub(crate) use self::draft::Draft;
pub use self::driver::{Data, Driver, body_from_text};
pub use self::exchange::{Request, Response};
pub use self::session::Session;
pub use self::settings::ApplicationSettings;
pub use self::stage::Need;
pub(crate) use self::stage::Stage;
pub use self::stand_in::StandIn;
