//! The servers that all tests of one run have in common.

use std::env;
use std::path::PathBuf;

use crate::{Kind, Server, on_demand};

/// A running server that other tests use at the same time: work in a database of your own.
#[derive(Debug, Clone)]
pub struct Shared {
    /// A superuser's URL.
    pub url: String,
    /// The PEM certificate of the CA that signed the server's certificate, if one is known.
    pub ca_file: Option<PathBuf>,
}

impl Shared {
    /// The server that [`Kind::url_variable`] and [`Kind::ca_variable`] describe, or else the one
    /// that the test run starts [on demand](crate::OnDemand).
    ///
    /// # Panics
    ///
    /// If there is neither. A test that skipped itself would look like one that passed.
    #[track_caller]
    pub fn get(kind: Kind) -> Self {
        match Self::from_env(kind).map_or_else(|| on_demand::ask(kind), Ok) {
            Ok(shared) => shared,
            Err(error) => panic!("this test needs {kind}: {error:#}"),
        }
    }

    pub(crate) fn of(server: &Server) -> Self {
        Self { url: server.url(), ca_file: Some(server.ca_file().to_owned()) }
    }

    /// The environment variables that describe it.
    pub fn variables(&self, kind: Kind) -> Vec<(String, String)> {
        let ca_file =
            self.ca_file.iter().map(|file| (kind.ca_variable(), file.display().to_string()));
        [(kind.url_variable(), self.url.clone())].into_iter().chain(ca_file).collect()
    }

    pub(crate) fn from_env(kind: Kind) -> Option<Self> {
        let variable = |name: String| env::var(name).ok().filter(|value| !value.is_empty());
        Some(Self {
            url: variable(kind.url_variable())?,
            ca_file: variable(kind.ca_variable()).map(PathBuf::from),
        })
    }
}
