use std::sync::Arc;

use wasmtime::component::Component;
use wasmtime::component::types::{ComponentFunc, ComponentItem};

use super::versions::{host_version, mismatch, superseded};
use super::{Unusable, lifecycle};
use crate::Builtin;
use crate::builtin::whole_of;
use crate::interface::InterfaceName;

/// What every atom has without injection.
const AMBIENT: [&str; 4] = [
    "elements:atom/caller@0.1.1",
    "elements:atom/log@0.1.1",
    "elements:atom/registry@0.1.1",
    "elements:atom/scopes@0.1.1",
];
const WASI_PACKAGES: [&str; 8] = [
    "wasi:cli/",
    "wasi:config/",
    "wasi:http/",
    "wasi:clocks/",
    "wasi:filesystem/",
    "wasi:io/",
    "wasi:random/",
    "wasi:sockets/",
];

/// An injection point.
pub(crate) struct Import {
    pub(crate) name: InterfaceName,
    /// The kind of built-in that offers it. Without one, another component must.
    pub(crate) builtin: Option<&'static str>,
    /// The built-in that this kind is a part of.
    pub(crate) whole: Option<&'static str>,
    pub(crate) functions: Vec<(String, ComponentFunc)>,
}

/// A component's imports and exports.
#[derive(Default)]
pub(crate) struct Shape {
    pub(crate) imports: Vec<Import>,
    pub(crate) ambient: Vec<InterfaceName>,
    pub(crate) exports: Vec<InterfaceName>,
    /// Those of the exports in whose place the host calls a successor.
    superseded: Vec<InterfaceName>,
    /// Whether it imports the function that opens a scope.
    pub(crate) opens_scopes: bool,
    /// Imports in a later version than the host's, which work unless they use what is new.
    ahead: Vec<(InterfaceName, InterfaceName)>,
}

impl Shape {
    pub(super) fn of(
        component: &Component,
        builtins: &[Arc<dyn Builtin>],
    ) -> Result<Self, Unusable> {
        let (engine, ty) = (component.engine(), component.component_type());
        let mut shape = Self::default();
        for (name, import) in ty.imports(engine) {
            let (mut functions, mut has_resources) = (Vec::new(), false);
            match import.ty {
                ComponentItem::ComponentInstance(instance) => {
                    for (name, item) in instance.exports(engine) {
                        match item.ty {
                            ComponentItem::ComponentFunc(function) => {
                                functions.push((name.to_owned(), function))
                            }
                            ComponentItem::Resource(_) => has_resources = true,
                            _ => {}
                        }
                    }
                }
                ComponentItem::Type(_) => {}
                _ => {
                    let cause = format!("it imports `{name}`, which is not an interface");
                    return Err(Unusable::new(
                        cause,
                        "move it into a WIT interface, and import that",
                    ));
                }
            }
            // An interface of plain types needs nobody behind it.
            if has_resources || !functions.is_empty() {
                shape.add_import(InterfaceName::parse(name), functions, has_resources, builtins)?;
            }
        }

        let driven = builtins.iter().flat_map(|builtin| builtin.drives().iter().copied());
        let called = driven.chain([lifecycle::INTERFACE, crate::provider::INTERFACE]);
        for (name, export) in ty.exports(engine) {
            if matches!(export.ty, ComponentItem::ComponentInstance(_)) {
                shape.exports.push(InterfaceName::parse(name));
            }
        }
        shape.superseded =
            superseded(&shape.exports, &Vec::from_iter(called.map(InterfaceName::parse)))?;
        Ok(shape)
    }

    fn add_import(
        &mut self,
        name: InterfaceName,
        functions: Vec<(String, ComponentFunc)>,
        has_resources: bool,
        builtins: &[Arc<dyn Builtin>],
    ) -> Result<(), Unusable> {
        self.opens_scopes |= name.path == "elements:atom/scopes"
            && functions.iter().any(|(function, _)| function == "open");
        let offered = builtins.iter().flat_map(|builtin| builtin.offers().iter().copied());
        let offered = Vec::from_iter(offered.chain(AMBIENT).map(InterfaceName::parse));
        let hosted = host_version(&name, "imports", &offered)?;
        if let Some(hosted) = hosted.filter(|hosted| hosted.version < name.version) {
            self.ahead.push((name.clone(), hosted.clone()));
        }
        let offers_it = |offer: &&str| InterfaceName::parse(offer).matches(&name);
        let builtin = builtins.iter().find(|builtin| builtin.offers().iter().any(offers_it));
        let builtin = builtin.map(|builtin| builtin.name());
        let is_wasi = WASI_PACKAGES.iter().any(|package| name.path.starts_with(package));
        if is_wasi || (hosted.is_some() && builtin.is_none()) {
            self.ambient.push(name);
        } else if builtin.is_none()
            && (name.path.starts_with("wasi:") || name.path.starts_with("elements:"))
            && has_resources
        {
            let cause = format!("it imports {name}, which this host does not offer");
            return Err(Unusable::new(cause, "build the atom without that import"));
        } else if builtin.is_none() && has_resources {
            let cause = format!("it imports {name}, and a WIT resource cannot pass between atoms");
            return Err(Unusable::new(cause, "pass a key or a record instead of the resource"));
        } else {
            let whole = builtin.and_then(|kind| whole_of(builtins, kind));
            self.imports.push(Import { name, builtin, whole, functions });
        }
        Ok(())
    }

    pub(crate) fn reads_wasi_config(&self) -> bool {
        self.ambient.iter().any(|name| name.path.starts_with("wasi:config/"))
    }

    pub(crate) fn is_command(&self) -> bool {
        self.exports.iter().any(|name| name.path == "wasi:cli/run")
    }

    /// The exported interface that fits `name`.
    pub(crate) fn export(&self, name: &InterfaceName) -> Option<&InterfaceName> {
        self.exports.iter().find(|export| export.matches(name))
    }

    /// As [`Self::export`], unless the host calls a successor of it.
    pub(crate) fn served_export(&self, name: &InterfaceName) -> Option<&InterfaceName> {
        self.export(name).filter(|export| !self.superseded.contains(export))
    }

    pub(super) fn explain_link_error(&self, error: &wasmtime::Error) -> Unusable {
        let text = format!("{error:#}");
        match self.ahead.iter().find(|(wanted, _)| text.contains(&wanted.to_string())) {
            Some((wanted, hosted)) => mismatch(wanted, "imports", hosted),
            None => Unusable::rebuild(format!("its imports do not fit this host: {text}")),
        }
    }
}
