//! Component files: compiled, linked and asked about themselves, once per content.

mod forward;
mod lifecycle;
mod probe;
mod shape;
mod versions;

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Weak};

use elements_provision::{AtomLimits, format_size};
use parking_lot::Mutex;
use wasmtime::component::{Component, InstancePre, Linker};

pub(crate) use self::forward::bind_functions;
pub(crate) use self::lifecycle::{Descriptor, Hook, Lifecycle};
pub(crate) use self::probe::find_export;
pub use self::probe::{Offered, Probe};
pub(crate) use self::shape::{Import, Shape};
use crate::engine::{CompileError, Engine, digest};
use crate::instance::Restorer;
use crate::provider::ProviderExports;
use crate::{Builtin, Guest};

/// Why a component cannot be used, and what to do about it.
pub(crate) struct Unusable {
    pub(crate) cause: String,
    pub(crate) remedy: String,
}

impl Unusable {
    pub(crate) fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }

    pub(crate) fn rebuild(cause: impl Into<String>) -> Self {
        Self::new(cause, "rebuild the atom with the SDK or the WIT of this host's version")
    }
}

/// A component that is ready to be instantiated.
pub(crate) struct Compiled {
    pub(crate) digest: String,
    pub(crate) engine: Arc<Engine>,
    pub(crate) pre: InstancePre<Guest>,
    pub(crate) shape: Shape,
    pub(crate) initial_memory: u64,
    /// The places that an instance takes in the pool, each with one memory and two tables.
    pub(crate) instance_slots: u32,
    pub(crate) restorer: Option<Restorer>,
    pub(crate) lifecycle: Option<Lifecycle>,
    pub(crate) provider: Option<ProviderExports>,
    pub(crate) descriptor: Descriptor,
}

impl Compiled {
    pub(crate) fn probe<'a>(&'a self, limits: &'a AtomLimits) -> Probe<'a> {
        Probe::new(&self.engine, &self.pre, &self.shape, limits)
    }
}

/// Locked while its component is compiled, so that provisions that load together do that once.
type Shelf = Arc<tokio::sync::Mutex<Weak<Compiled>>>;

/// Turns files into [`Compiled`]s, which provisions share.
pub(crate) struct Loader {
    pub(crate) engine: Arc<Engine>,
    builtins: Vec<Arc<dyn Builtin>>,
    linker: Linker<Guest>,
    loaded: Mutex<HashMap<String, Shelf>>,
}

impl Loader {
    pub(crate) fn new(engine: Engine, builtins: Vec<Arc<dyn Builtin>>) -> wasmtime::Result<Self> {
        let mut linker = Linker::new(&engine.wasm);
        Guest::link(&mut linker)?;
        builtins.iter().try_for_each(|builtin| builtin.link(&mut linker))?;
        Ok(Self { engine: Arc::new(engine), builtins, linker, loaded: Mutex::default() })
    }

    pub(crate) async fn load(
        &self,
        path: &Path,
        limits: &AtomLimits,
    ) -> Result<Arc<Compiled>, Unusable> {
        let bytes = read(path, limits.component_size).await?;
        let hashing = tokio::task::spawn_blocking(move || (digest(&bytes), bytes));
        let (digest, bytes) =
            hashing.await.map_err(|error| Unusable::new(error.to_string(), "try again"))?;
        let shelf = self.shelf(&digest);
        let mut shelf = shelf.lock().await;
        if let Some(compiled) = shelf.upgrade() {
            return Ok(compiled);
        }
        let (name, time) = (path.display(), limits.compile_time);
        let component =
            self.engine.compile(&digest, bytes, time).await.map_err(|error| match error {
                CompileError::TooSlow => Unusable::new(
                    format!("{name} takes longer than {time:?} to compile"),
                    "build it with optimisation, or raise `limits.compile-time`",
                ),
                CompileError::Failed(cause) => Unusable::new(
                    format!("{name} cannot be compiled: {cause}"),
                    "the file may be damaged or cut short; build or copy it again",
                ),
            })?;
        let compiled = Arc::new(self.link(digest, &component, limits).await?);
        *shelf = Arc::downgrade(&compiled);
        Ok(compiled)
    }

    fn shelf(&self, digest: &str) -> Shelf {
        let mut loaded = self.loaded.lock();
        loaded.retain(|_, shelf| {
            Arc::strong_count(shelf) > 1
                || shelf.try_lock().is_ok_and(|compiled| compiled.strong_count() > 0)
        });
        loaded.entry(digest.to_owned()).or_default().clone()
    }

    async fn link(
        &self,
        digest: String,
        component: &Component,
        limits: &AtomLimits,
    ) -> Result<Compiled, Unusable> {
        let shape = Shape::of(component, &self.builtins)?;
        let mut linker = self.linker.clone();
        let pre =
            forward::link(&mut linker, &shape).and_then(|()| linker.instantiate_pre(component));
        let pre = pre.map_err(|error| shape.explain_link_error(&error))?;
        let lifecycle = Lifecycle::of(&pre, &shape)?;
        let provider = ProviderExports::of(&pre, &shape)?;
        let descriptor = match &lifecycle {
            Some(lifecycle) => {
                lifecycle.describe(&Probe::new(&self.engine, &pre, &shape, limits)).await?
            }
            None => Descriptor::of_standard(&shape),
        };
        let needs = component.resources_required();
        let instance_slots = needs
            .as_ref()
            .map_or(2, |needs| needs.num_memories.max(needs.num_tables.div_ceil(2)).max(1));
        let initial_memory = needs
            .and_then(|needs| needs.max_initial_memory_size)
            .unwrap_or(0)
            .saturating_mul(1 << 16);
        Ok(Compiled {
            initial_memory,
            instance_slots,
            restorer: Restorer::of(component, &digest),
            digest,
            engine: self.engine.clone(),
            pre,
            shape,
            lifecycle,
            provider,
            descriptor,
        })
    }
}

async fn read(path: &Path, size_limit: u64) -> Result<Vec<u8>, Unusable> {
    let name = path.display();
    let unreadable = |error: std::io::Error| {
        Unusable::new(
            format!("cannot read {name}: {error}"),
            "build the atom first, and give its path relative to the file that names it",
        )
    };
    let metadata = tokio::fs::metadata(path).await.map_err(unreadable)?;
    if !metadata.is_file() {
        return Err(unreadable(std::io::Error::other("it is not a file")));
    }
    if metadata.len() > size_limit {
        let cause = format!("{name} is larger than the limit of {}", format_size(size_limit));
        return Err(Unusable::new(cause, "raise `limits.component-size`"));
    }
    let bytes = tokio::fs::read(path).await.map_err(unreadable)?;
    let remedy = "build it as a component; in Rust, a `cdylib` for the target `wasm32-wasip2`";
    match bytes.as_slice() {
        [0, b'a', b's', b'm', _, _, 1, 0, ..] => Ok(bytes),
        [0, b'a', b's', b'm', ..] => Err(Unusable::new(
            format!("{name} is a core WebAssembly module, not a component"),
            remedy,
        )),
        _ => Err(Unusable::new(format!("{name} is not a WebAssembly component"), remedy)),
    }
}
