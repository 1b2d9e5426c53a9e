//! The servers that all tests of one run have in common.

use std::env;
use std::path::PathBuf;

use crate::Kind;

/// A running server that other tests use at the same time: work in a database of your own.
#[derive(Debug, Clone)]
pub struct Shared {
    /// A superuser's URL.
    pub url: String,
    /// The PEM certificate of the CA that signed the server's certificate, if one is known.
    pub ca_file: Option<PathBuf>,
}

impl Shared {
    /// The server that [`Kind::url_variable`] and [`Kind::ca_variable`] describe.
    ///
    /// # Panics
    ///
    /// If the URL is not set. A test that skipped itself would look like one that passed.
    #[track_caller]
    pub fn get(kind: Kind) -> Self {
        let Some(shared) = Self::from_env(kind) else {
            panic!(
                "this test needs {kind}, and {} is not set: run `cargo xtask test`, or keep \
                 `cargo xtask services` running and export the variables that it prints",
                kind.url_variable()
            )
        };
        shared
    }

    /// Like [`Shared::get`], but `None` if the URL is not set. For tools that start a server then.
    pub fn from_env(kind: Kind) -> Option<Self> {
        let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
        Some(Self {
            url: variable(kind.url_variable())?,
            ca_file: variable(kind.ca_variable()).map(PathBuf::from),
        })
    }
}
