//! How a built-in meets the other atoms of its provision.

use std::any::Any;
use std::sync::Arc;

use elements_scope::Role;

use crate::manager::{Node, ResourceManager};
use crate::{Atom, Service};

/// What a service does for other built-ins. Each capability is a trait, such as a SQL store, so
/// that its users need not know who provides it.
#[derive(Default)]
pub struct Capabilities(Vec<Box<dyn Any + Send + Sync>>);

impl Capabilities {
    /// Offers a capability, as in `add::<dyn SqlStore>(self)`.
    pub fn add<C: ?Sized + Send + Sync + 'static>(&mut self, capability: Arc<C>) {
        self.0.push(Box::new(capability));
    }

    pub(crate) fn get<C: ?Sized + 'static>(&self) -> Option<Arc<C>> {
        self.0.iter().find_map(|capability| capability.downcast_ref().cloned())
    }
}

/// A service's view of its wired provision.
pub struct Attachment<'a> {
    /// The components that import from it or export to it.
    pub atoms: Vec<Atom>,
    pub(crate) manager: &'a Arc<ResourceManager>,
    pub(crate) index: usize,
}

impl Attachment<'_> {
    /// The capability `C` of each atom that it can see, by the atom's name.
    pub fn capabilities<C: ?Sized + 'static>(&self) -> Vec<(&str, Arc<C>)> {
        self.visible().filter_map(|node| Some((&*node.name, node.capability()?))).collect()
    }

    /// A capability that serves the whole provision, even if its atom is private to another file.
    pub fn capability<C: ?Sized + 'static>(&self) -> Option<Arc<C>> {
        self.manager.nodes.iter().find_map(Node::capability)
    }

    /// The built-ins of type `T` that it can see, by name. This is for a built-in's own kind; other
    /// kinds are met through [capabilities](Self::capabilities).
    pub fn services<T: Service>(&self) -> Vec<(&str, Arc<T>)> {
        self.visible().filter_map(|node| Some((&*node.name, node.service_as()?))).collect()
    }

    /// The provision's built-ins of type `T`, also those that are private to other files.
    pub fn all_services<T: Service>(&self) -> Vec<Arc<T>> {
        self.manager.nodes.iter().filter_map(|node| node.service_as()).collect()
    }

    /// How many stores the provision has, of all kinds.
    pub fn stores(&self) -> usize {
        let services = self.manager.nodes.iter().flat_map(Node::services);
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

    fn visible(&self) -> impl Iterator<Item = &Node> {
        let own = &self.manager.nodes[self.index].declaration;
        self.manager.nodes.iter().filter(|node| own.sees(&node.declaration))
    }
}
