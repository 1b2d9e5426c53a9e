//! `files`: a folder whose changes commit and roll back with the scope.

mod changes;
mod config;
mod disk;
mod guest;
mod journal;
mod path;
mod service;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use elements_provision::Diagnostics;
use elements_runtime::{Builtin, Guest, Service, Setup};
use parking_lot::Mutex;
use wasmtime::component::Linker;

use self::config::Config;
use self::disk::Disk;
use self::service::Files;

/// The open folders of the process, by their real paths. Two atoms on one folder share its lock.
type Disks = Mutex<HashMap<PathBuf, Weak<Disk>>>;

/// The built-in.
pub fn builtin() -> Arc<dyn Builtin> {
    Arc::new(FilesBuiltin::default())
}

#[derive(Default)]
struct FilesBuiltin(Arc<Disks>);

impl Builtin for FilesBuiltin {
    fn name(&self) -> &'static str {
        "files"
    }

    fn offers(&self) -> &'static [&'static str] {
        &[guest::INTERFACE]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        guest::link(linker)
    }

    fn config_schema(&self) -> serde_json::Value {
        schemars::schema_for!(Config).to_value()
    }

    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(Files::new(&setup, self.0.clone())?))
    }
}
