//! A built-in's view of its declaration.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::sync::Arc;

use elements_provision::{Declaration, Diagnostic, Diagnostics, Place, Secrets};
use serde::de::DeserializeOwned;
use serde_json::Value;

/// What a built-in is configured from.
pub struct Setup<'a> {
    /// The name of the provision.
    pub provision: &'a Arc<str>,
    /// Equal for the provisions that share their free ports: the versions of one, or neighbours.
    pub group: u64,
    /// Differs for each atom of the provision: the key for the service's slots and hints.
    pub id: usize,
    /// What the provision says.
    pub declaration: &'a Declaration,
    /// What must stay out of the log.
    pub secrets: &'a Arc<Secrets>,
    pub(crate) config: &'a Value,
    /// The key that holds the configuration, if the built-in is a [`Part`](crate::Part) here.
    pub(crate) part_key: Option<&'static str>,
}

impl Setup<'_> {
    /// The configuration, which has passed the schema.
    pub fn config<T: DeserializeOwned>(&self) -> Result<T, Diagnostics> {
        serde_path_to_error::deserialize(self.config).map_err(|error| {
            let path: Vec<_> =
                error.path().iter().map(|key| key.to_string().replace(['[', ']'], "")).collect();
            let path: Vec<_> = path.iter().map(String::as_str).collect();
            self.error(&path, error.inner()).help("correct the value, or leave the key out").into()
        })
    }

    /// The file or folder that the value `name` at a key of the configuration stands for.
    pub fn file(&self, path: &[&str], name: &str) -> PathBuf {
        self.declaration.config.base_of(&self.full_path(path)).join(name)
    }

    /// A key of the configuration, for messages that come later.
    pub fn key(&self, path: &[&str]) -> ConfigKey {
        let path = self.full_path(path);
        let place = self.declaration.config.place(&path);
        ConfigKey { atom: self.declaration.name.clone(), path: path.join("."), place }
    }

    /// An error at a key of the configuration.
    pub fn error(&self, path: &[&str], message: impl Display) -> Diagnostic {
        self.key(path).error(message)
    }

    fn full_path<'a>(&self, path: &[&'a str]) -> Vec<&'a str> {
        self.part_key.into_iter().chain(path.iter().copied()).collect()
    }
}

/// A key of a built-in's configuration. It is displayed as its path, such as `tls.ca`.
#[derive(Clone)]
pub struct ConfigKey {
    atom: String,
    path: String,
    place: Place,
}

impl ConfigKey {
    /// An error at this key.
    pub fn error(&self, message: impl Display) -> Diagnostic {
        Diagnostic::new(format!("`{}.{}`: {message}", self.atom, self.path), &self.place)
    }
}

impl Display for ConfigKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.path)
    }
}
