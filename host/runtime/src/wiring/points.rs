use std::sync::Arc;

use elements_provision::{Declaration, Diagnostic, Diagnostics, Injection, nearest};

use crate::Builtin;
use crate::builtin::whole_of;
use crate::component::{Compiled, Import};
use crate::interface::InterfaceName;

/// An import, or an export that a built-in calls: what a key of `inject:` refers to.
pub(super) struct Point<'a> {
    pub(super) name: &'a InterfaceName,
    pub(super) builtin: Option<&'static str>,
    /// The built-in that this kind is a part of.
    whole: Option<&'static str>,
    pub(super) import: Option<&'a Import>,
    pub(super) optional: bool,
}

impl<'a> Point<'a> {
    fn of_import(import: &'a Import, optional: bool) -> Self {
        Self {
            name: &import.name,
            builtin: import.builtin,
            whole: import.whole,
            import: Some(import),
            optional,
        }
    }

    /// An export also goes by the name of its family, so a provision outlasts a successor.
    fn is_called(&self, key: &str) -> bool {
        let first = || InterfaceName::parse(self.name.family());
        self.name.is_called(key) || (self.import.is_none() && first().is_called(key))
    }

    /// The interface's own name wins over that of the built-in, which covers all of its interfaces.
    pub(super) fn injection<'d>(&self, declaration: &'d Declaration) -> Option<&'d Injection> {
        let find = |matches: &dyn Fn(&str) -> bool| {
            declaration.inject.iter().find(|injection| matches(&injection.point))
        };
        find(&|point| point.contains('/') && self.is_called(point))
            .or_else(|| find(&|point| self.is_called(point)))
            .or_else(|| find(&|point| self.group_key() == Some(point)))
    }

    /// The key for all interfaces of its built-in. A part keeps that of its whole, because its own
    /// name is the key of just one interface in older provisions.
    fn group_key(&self) -> Option<&'static str> {
        self.whole.or(self.builtin)
    }

    /// The key to suggest for it.
    pub(super) fn key(&self) -> &str {
        self.builtin.filter(|_| self.whole.is_none()).unwrap_or(self.name.short())
    }
}

/// The imports in their order, then the exports. Routes may go unserved, as in a batch program.
pub(super) fn points_of<'a>(
    compiled: &'a Compiled,
    builtins: &[Arc<dyn Builtin>],
) -> Vec<Point<'a>> {
    let imports = compiled.shape.imports.iter().map(|import| {
        Point::of_import(
            import,
            compiled.descriptor.optional_imports.iter().any(|name| import.name.is_called(name)),
        )
    });
    let driven = builtins
        .iter()
        .flat_map(|builtin| builtin.drives().iter().map(|name| (builtin.name(), *name)));
    let exports = driven.filter_map(|(kind, name)| {
        let name = compiled.shape.served_export(&InterfaceName::parse(name))?;
        Some(Point {
            name,
            builtin: Some(kind),
            whole: whole_of(builtins, kind),
            import: None,
            optional: true,
        })
    });
    imports.chain(exports).collect()
}

pub(crate) fn is_withheld(declaration: &Declaration, import: &Import) -> bool {
    Point::of_import(import, false)
        .injection(declaration)
        .is_some_and(|injection| injection.target.is_none())
}

/// Reports the keys of `inject:` that name no point, and a `mount` that nothing uses.
pub(super) fn check_names(
    declaration: &Declaration,
    points: &[Point<'_>],
    errors: &mut Diagnostics,
) {
    let atom = &declaration.name;
    let mut known: Vec<_> = points
        .iter()
        .flat_map(|point| point.group_key().into_iter().chain([point.name.short()]))
        .collect();
    known.sort_unstable();
    known.dedup();
    for Injection { point: key, place, .. } in &declaration.inject {
        if points
            .iter()
            .any(|point| point.is_called(key) || point.group_key() == Some(key.as_str()))
        {
            continue;
        }
        let help = match nearest(key, known.iter().copied()) {
            Some(near) => format!("did you mean `{near}`?"),
            None if known.is_empty() => {
                "remove it: nothing can be injected into this atom".to_owned()
            }
            None => format!("it has `{}`", known.join("`, `")),
        };
        errors.push(
            Diagnostic::new(format!("`{atom}` has no injection point `{key}`"), place).help(help),
        );
    }
    if let Some(mount) =
        declaration.mount.as_ref().filter(|_| points.iter().all(|point| point.import.is_some()))
    {
        errors.push(
            Diagnostic::new(format!("`{atom}` has no routes to mount"), &mount.place)
                .help("remove `mount`"),
        );
    }
}
