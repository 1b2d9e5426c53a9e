//! Write Elements atoms in Rust.
//!
//! An atom is a `cdylib` built for `wasm32-wasip2`, with one struct that derives [`Atom`]:
//!
//! ```
//! use elements_sdk::prelude::*;
//!
//! #[derive(Entity, Serialize, Deserialize)]
//! struct Person {
//!     #[id(generated)]
//!     id: Option<i64>,
//!     name: String,
//! }
//!
//! #[derive(Atom)]
//! struct People;
//!
//! #[elements_sdk::hooks]
//! impl People {
//!     #[post("/person")]
//!     fn create(&self, entities: EntityManager, Json(person): Json<Person>) -> Result<Json<Person>> {
//!         Ok(Json(entities.persist(person)?))
//!     }
//! }
//! # fn main() {}
//! ```

#[doc(hidden)]
#[path = "private/mod.rs"]
pub mod __private;
mod caller;
pub mod cassandra;
pub mod catalyst;
pub mod client;
pub mod entities;
mod error;
pub mod files;
pub mod http;
pub mod log;
pub mod messages;
#[cfg(feature = "mongodb")]
pub mod mongodb;
pub mod neo4j;
mod provision;
mod resource;
mod row;
mod row_count;
pub mod sql;
mod value;

pub use caller::Caller;
/// Makes a struct the crate's atom. Each instance of the component holds one value of it.
///
/// | field | is set to |
/// |---|---|
/// | `#[config]` | the provision's `config`; its type has [`config`] on it |
/// | `#[inject]` | a handle from [`import!`], or an `Option` of one if it may stay unbound |
/// | any other | its `Default` |
pub use elements_macros::Atom;
/// Maps a struct to a table. See [`entities`].
pub use elements_macros::Entity;
/// Gives each case of an enum an HTTP status and a message, which may show its fields.
///
/// A handler can return it, `?` turns it into an [`Error`], and the route's OpenAPI operation lists
/// its statuses. One case may be marked `#[from]` and hold any other [`Error`]. The enum must not
/// implement `std::error::Error`, all of which are internal failures.
///
/// ```
/// use elements_sdk::prelude::*;
///
/// #[derive(HttpError)]
/// enum ShopError {
///     #[status(404, "there is no article {0}")]
///     Unknown(i64),
///     #[status(409, "only {left} are left")]
///     SoldOut { left: u32 },
///     #[from]
///     Other(Error),
/// }
///
/// assert_eq!(Error::from(ShopError::Unknown(7)), Error::http(404, "there is no article 7"));
/// assert_eq!(Error::from(ShopError::SoldOut { left: 2 }).message, "only 2 are left");
/// ```
pub use elements_macros::HttpError;
/// Makes a struct or an enum fit for an atom's `#[config]` field.
///
/// Keys are kebab-case, and `#[serde(...)]` attributes apply. The host checks the provision against
/// the type before anything runs.
///
/// ```
/// #[elements_sdk::config]
/// struct Config {
///     greeting: String,
///     #[serde(default)]
///     repeat_count: u8,
/// }
/// ```
pub use elements_macros::config;
/// Exports the marked methods of an atom. One `impl` block of the atom may have it.
///
/// | mark | arguments | returns |
/// |---|---|---|
/// | `#[get("/path/{name}")]`, `post`, `put`, `patch`, `delete`, `head`, `options` | any [`http::FromRequest`] | any [`http::IntoResponse`] |
/// | `#[before]` | any [`http::FromRequest`] | any [`http::IntoDecision`] |
/// | `#[after]` | any [`http::FromRequest`], then the [`http::Response`] | any [`http::IntoResponse`] |
/// | `#[job]` | any [`Resource`]; with only [`Provision`] it opens its own scopes | `()` or `Result<()>` |
/// | `#[subscribe("orders.*")]` | any [`Resource`], then a [`messages::FromMessage`] | `()` or `Result<()>` |
/// | `#[transform]` | see [`catalyst`] | any value, or a `Result` of one |
/// | `#[init]`, `post_init`, `start`, `launched`, `shutdown` | any [`Resource`] | `()` or `Result<()>` |
/// | `#[on_open]`, `on_commit`, `after_commit`, `on_abort`, `on_closed`, `on_shutdown` | any [`Resource`] | `()` or `Result<()>` |
///
/// A mark from the last row makes the atom a resource provider.
pub use elements_macros::hooks;
/// Makes a WIT interface of another atom injectable.
///
/// `import!("../utility/wit", "greeter")` reads the WIT file or folder, relative to `Cargo.toml`,
/// and defines the module `greeter` with the interface's types and the handle `Greeter` with its
/// functions as methods. `"greeter" as Fallback` picks other names. `Greeter::named("french")`
/// gives a handle on a public atom by name.
pub use elements_macros::import;
/// Exports an atom's methods as a WIT interface.
///
/// `#[provides("wit", "greeter")]` on an `impl` block reads the WIT file or folder, relative to
/// `Cargo.toml`, and defines the module `greeter` with the interface's types. Each function needs a
/// method of its name. One that returns [`Result`] may take [`Resource`]s before its arguments.
pub use elements_macros::provides;
pub use error::{Error, ErrorKind, Result};
pub use provision::{Provision, Work};
pub use resource::{AbortCause, Resource, Resources};

/// What most atoms use.
pub mod prelude {
    pub use schemars::{self, JsonSchema};
    pub use serde::{Deserialize, Serialize};

    pub use crate::catalyst::Catalyst;
    pub use crate::entities::{Entity, EntityManager, Filter, Lock, Ref, Select};
    pub use crate::files::Files;
    pub use crate::http::{
        Created, Form, Headers, Json, Multipart, Path, Query, Request, Response,
    };
    pub use crate::messages::{Message, Messages};
    pub use crate::sql::Sql;
    pub use crate::{
        AbortCause, Atom, Caller, Entity, Error, ErrorKind, HttpError, Provision, Resources,
        Result, log,
    };
}

/// The manual's examples, as doc tests.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/atoms/atoms.md")]
#[doc = include_str!("../../../docs/operating/authentication.md")]
#[doc = include_str!("../../../docs/stores/cassandra.md")]
#[doc = include_str!("../../../docs/atoms/catalyst.md")]
#[doc = include_str!("../../../docs/stores/entities.md")]
#[doc = include_str!("../../../docs/stores/files.md")]
#[doc = include_str!("../../../docs/atoms/jobs.md")]
#[doc = include_str!("../../../docs/atoms/messages.md")]
#[cfg_attr(feature = "mongodb", doc = include_str!("../../../docs/stores/mongodb.md"))]
#[doc = include_str!("../../../docs/stores/neo4j.md")]
#[doc = include_str!("../../../docs/atoms/outbound.md")]
#[doc = include_str!("../../../docs/atoms/routes.md")]
#[doc = include_str!("../../../docs/atoms/scopes.md")]
#[doc = include_str!("../../../docs/stores/sql.md")]
struct Manual;
