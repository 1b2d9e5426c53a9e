//! What a built-in implements: link once, configure per provision, serve per call.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use elements_provision::{Diagnostics, Place};
use elements_scope::{
    Caller, EffectEntry, Failure, Kind, LastingEffect, ResourceProvider, Resources,
};
use serde_json::Value;
use wasmtime::component::types::ComponentFunc;
use wasmtime::component::{Linker, Val};

use crate::call::Call;
use crate::{Attachment, Capabilities, Guest, Metrics, Probe, Setup};

/// A kind of built-in atom. One value serves the whole process.
#[async_trait]
pub trait Builtin: Send + Sync {
    /// What `use:` calls it.
    fn name(&self) -> &'static str;

    /// The interfaces that atoms import from it, with their versions.
    fn offers(&self) -> &'static [&'static str] {
        &[]
    }

    /// The interfaces that it calls on the atoms that export them, with their versions.
    ///
    /// `NAME-v2` is the successor of `NAME`, and so on. Of those that are listed here, an atom is
    /// served by the newest that it exports, and only for that one is [`Probe::exports`] true.
    fn drives(&self) -> &'static [&'static str] {
        &[]
    }

    /// Whether a provision may declare it only once.
    fn is_unique(&self) -> bool {
        false
    }

    /// The built-ins that its atom also is, in a provision that does not declare them.
    fn parts(&self) -> &[Part] {
        &[]
    }

    /// Defines what it offers. [`Guest::service`] leads from a call to the [`Service`]. A
    /// function with an effect must go through it, or an `init` that calls it may run only once.
    fn link(&self, _linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        Ok(())
    }

    /// The JSON Schema of its `config`.
    fn config_schema(&self) -> Value;

    /// Checks one declaration, without touching a store or a socket.
    fn configure(&self, setup: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics>;

    /// A titled list of what a component has for this built-in, for `inspect`.
    async fn inspect(
        &self,
        _probe: &Probe<'_>,
    ) -> Result<Option<(&'static str, Vec<String>)>, Failure> {
        Ok(None)
    }
}

/// A built-in that comes with another, so that a feature can become a built-in of its own and
/// older provisions keep working.
pub struct Part {
    /// The key of the other's `config` that holds its own. The other's schema must have it.
    pub key: &'static str,
    /// What it is.
    pub builtin: Arc<dyn Builtin>,
}

/// The name of the built-in that `kind` is a part of.
pub(crate) fn whole_of(builtins: &[Arc<dyn Builtin>], kind: &str) -> Option<&'static str> {
    let has_it =
        |whole: &&Arc<dyn Builtin>| whole.parts().iter().any(|part| part.builtin.name() == kind);
    builtins.iter().find(has_it).map(|whole| whole.name())
}

/// Something that only one atom of the process may have, such as a route.
pub struct Claim {
    /// Equal for claims that clash.
    pub key: String,
    /// Claims with the same terms can be shared.
    pub terms: Option<String>,
    /// What is claimed, for people.
    pub what: String,
    /// Who claims it.
    pub atom: String,
    /// Where.
    pub place: Place,
    /// How to resolve a clash.
    pub remedy: &'static str,
}

/// An atom's call to an interface of the user's own.
#[non_exhaustive]
pub struct Invocation<'a> {
    /// Without its version.
    pub interface: &'a str,
    /// The same for all versions of the interface that are compatible with the caller's.
    pub track: &'a str,
    /// The scope that the calling atom runs in.
    pub scope: Option<&'a Resources>,
    /// Who that atom works for.
    pub caller: Option<&'a Caller>,
    /// As the WIT spells it.
    pub function: &'a str,
    /// Its type.
    pub ty: ComponentFunc,
    /// Its arguments.
    pub params: &'a [Val],
    /// Where its result goes, if it has one.
    pub results: &'a mut [Val],
    pub(crate) call: &'a Call,
}

impl Invocation<'_> {
    /// As [`Resources::begin_effect`], also for an atom that runs in no scope.
    pub fn begin_effect(&self, effect: LastingEffect) -> Result<EffectEntry, Failure> {
        self.call.begin_effect(effect)
    }
}

/// One declared built-in. The life-cycle hooks run in the order listed.
#[async_trait]
pub trait Service: Any + Send + Sync {
    /// Its part in scopes, if it has one.
    fn provider(self: Arc<Self>) -> Option<Arc<dyn ResourceProvider>> {
        None
    }

    /// Adds what it does for other built-ins, which find it in their [`Attachment`].
    fn provide(self: Arc<Self>, _capabilities: &mut Capabilities) {}

    /// Meets the atoms that are wired to it, still without touching a store or a socket.
    async fn attach(&self, _attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        Ok(())
    }

    /// What it needs for itself alone.
    fn claims(&self) -> Vec<Claim> {
        Vec::new()
    }

    /// Lines for `check`.
    fn summary(&self) -> Vec<String> {
        Vec::new()
    }

    /// The files and folders that it has read, for a host that watches them.
    fn inputs(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// Adds its figures to a scrape.
    fn metrics(&self, _metrics: &mut Metrics) {}

    /// Whether it stands in for a component that offers `interface`, named without a version.
    fn serves(&self, _interface: &str) -> bool {
        false
    }

    /// Answers a call to an interface that it [serves](Self::serves). A failure traps the caller.
    async fn call(&self, invocation: Invocation<'_>) -> Result<(), Failure> {
        Err(Failure::new(Kind::Invalid, format!("nothing answers `{}`", invocation.function)))
    }

    /// Whether it listens or is scheduled. The process runs for as long as something does.
    fn waits_for_work(&self) -> bool {
        false
    }

    /// Told when another version of the provision begins to run beside this one, and when it ends.
    fn overlap(&self, _begins: bool) {}

    /// Gets ready for the atoms that import from it. The test kit calls it twice on a store.
    async fn post_init(&self) -> Result<(), Failure> {
        Ok(())
    }

    /// Once every atom of the provision is past `post-init`.
    async fn start(&self) -> Result<(), Failure> {
        Ok(())
    }

    /// Begins to take work from outside, once every provision has launched. Returns the URLs that
    /// it listens on.
    fn serve(&self) -> Vec<String> {
        Vec::new()
    }

    /// Stops taking work, and waits for what it has taken.
    async fn drain(&self) {}

    /// After the atoms that depend on it have shut down.
    async fn shutdown(&self) {}
}
