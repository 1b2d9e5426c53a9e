//! What a built-in implements: link once, configure per provision, serve per call.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use elements_provision::{Declaration, Diagnostic, Diagnostics, Place, Secrets};
use elements_scope::{
    Caller, EffectEntry, Failure, Kind, LastingEffect, ResourceProvider, Resources, Role,
};
use serde::de::DeserializeOwned;
use serde_json::Value;
use wasmtime::component::types::ComponentFunc;
use wasmtime::component::{Linker, Val};

use crate::call::Call;
use crate::manager::ResourceManager;
use crate::{Atom, Guest, Metrics, Probe};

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
    fn drives(&self) -> &'static [&'static str] {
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
        self.declaration.config.base_of(path).join(name)
    }

    /// An error at a key of the configuration.
    pub fn error(&self, path: &[&str], message: impl std::fmt::Display) -> Diagnostic {
        let message = format!("`{}.{}`: {message}", self.declaration.name, path.join("."));
        Diagnostic::new(message, &self.declaration.config.place(path))
    }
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

/// A service's view of its wired provision.
pub struct Attachment<'a> {
    /// The components that import from it or export to it.
    pub atoms: Vec<Atom>,
    pub(crate) manager: &'a Arc<ResourceManager>,
    pub(crate) index: usize,
}

impl Attachment<'_> {
    /// The built-ins of type `T` that it can see, by name.
    pub fn services<T: Service>(&self) -> Vec<(&str, Arc<T>)> {
        let own = &self.manager.nodes[self.index].declaration;
        let visible = self.manager.nodes.iter().filter(|node| own.sees(&node.declaration));
        visible.filter_map(|node| Some((&*node.name, node.service_as()?))).collect()
    }

    /// The provision's built-ins of type `T`, also those that are private to other files.
    pub fn all_services<T: Service>(&self) -> Vec<Arc<T>> {
        self.manager.nodes.iter().filter_map(|node| node.service_as()).collect()
    }

    /// How many stores the provision has, of all kinds.
    pub fn stores(&self) -> usize {
        let services = self.manager.nodes.iter().filter_map(|node| node.service());
        let providers = services.filter_map(|service| service.clone().provider());
        providers.filter(|provider| provider.role() != Role::Participant).count()
    }

    /// Whether any component of the provision can open a scope of its own.
    pub fn has_nested_scopes(&self) -> bool {
        let mut components = self.manager.nodes.iter().filter_map(|node| node.component());
        components.any(|component| component.compiled.shape.opens_scopes)
    }

    /// The component called `name` that it can see, whether or not that is wired to it.
    pub fn atom(&self, name: &str) -> Option<Atom> {
        let (nodes, own) = (&self.manager.nodes, &self.manager.nodes[self.index].declaration);
        Atom::new(
            self.manager,
            nodes.iter().position(|node| *node.name == *name && own.sees(&node.declaration))?,
        )
    }

    /// Whether it is the one to call the export `interface` of `atom`.
    pub fn drives(&self, atom: &Atom, interface: &str) -> bool {
        let mut drivers =
            self.manager.nodes[atom.index].component().into_iter().flat_map(|atom| &atom.drivers);
        drivers.any(|(name, driver)| *driver == self.index && name.is_called(interface))
    }

    /// Whether it stands behind the import `interface` of `atom`.
    pub fn offers_to(&self, atom: &Atom, interface: &str) -> bool {
        let binding =
            self.manager.import_of(atom.index, interface).ok().and_then(|(_, binding)| binding);
        binding.is_some_and(|binding| binding.target == self.index)
    }

    /// Whether some atom failed to load, so that its absence is no news.
    pub fn is_incomplete(&self) -> bool {
        self.manager.nodes.iter().any(|node| node.component().is_none() && node.service().is_none())
    }
}
