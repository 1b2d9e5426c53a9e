//! Injection: which atom stands behind each import, and which built-in calls each export.

mod order;
mod points;

use elements_provision::{Diagnostic, Diagnostics, Injection};
use wasmtime::component::ComponentExportIndex;

pub(crate) use self::order::{dependency_order, instances_needed};
pub(crate) use self::points::is_withheld;
use self::points::{Point, points_of};
use crate::Builtin;
use crate::component::{Import, bind_functions};

use crate::manager::{Body, Node};

/// The atom behind an import.
pub(crate) struct Binding {
    pub(crate) target: usize,
    /// If that is a component: its export for each imported function.
    pub(crate) functions: Vec<ComponentExportIndex>,
}

pub(crate) fn bind(import: &Import, target: usize, node: &Node) -> Result<Binding, String> {
    let functions = match (&node.body, import.builtin) {
        (Body::Component(offerer), None) => bind_functions(import, &offerer.compiled)?,
        (Body::Builtin(offerer), Some(kind)) if offerer.kinds.contains(&kind) => Vec::new(),
        (Body::Builtin(_), None) if node.serves(&import.name) => Vec::new(),
        _ => return Err("it does not offer the interface".to_owned()),
    };
    Ok(Binding { target, functions })
}

/// Fills in the bindings and drivers of every component. With `incomplete`, some atom failed to
/// load, and may be the one that an import lacks.
pub(crate) fn wire(
    nodes: &mut [Node],
    builtins: &[std::sync::Arc<dyn Builtin>],
    incomplete: bool,
    errors: &mut Diagnostics,
) {
    for index in 0..nodes.len() {
        let Some(component) = nodes[index].component() else { continue };
        let points = points_of(&component.compiled, builtins);
        points::check_names(&nodes[index].declaration, &points, errors);

        let (mut bindings, mut drivers) = (Vec::new(), Vec::new());
        for point in &points {
            let injector = Injector { nodes, index, point, incomplete };
            let target = injector.choose().unwrap_or_else(|error| {
                errors.push(*error);
                None
            });
            match point.import {
                Some(import) => bindings.push(target.and_then(|target| {
                    injector.bind(import, target).map_err(|error| errors.push(*error)).ok()
                })),
                None => drivers.extend(target.map(|target| (point.name.clone(), target))),
            }
        }
        if let Body::Component(component) = &mut nodes[index].body {
            (component.bindings, component.drivers) = (bindings, drivers);
        }
    }
}

/// Resolves one injection point of one atom.
struct Injector<'a> {
    nodes: &'a [Node],
    index: usize,
    point: &'a Point<'a>,
    incomplete: bool,
}

impl Injector<'_> {
    fn choose(&self) -> Result<Option<usize>, Box<Diagnostic>> {
        let own = &self.nodes[self.index].declaration;
        if let Some(injection) = self.point.injection(own) {
            return self.named(injection);
        }
        let visible = (0..self.nodes.len())
            .filter(|&other| other != self.index && own.sees(&self.nodes[other].declaration));
        let (mut fitting, others): (Vec<_>, Vec<_>) = visible.partition(|&other| self.fits(other));
        let is_private = |&other: &usize| self.nodes[other].declaration.is_private();
        if fitting.iter().any(is_private) {
            fitting.retain(is_private);
        }
        match fitting[..] {
            [only] => Ok(Some(only)),
            [] => match others.into_iter().find_map(|other| self.other_version(other)) {
                Some(mismatch) => Err(mismatch),
                None if self.point.optional || self.incomplete => Ok(None),
                None => Err(self.unmet()),
            },
            _ => Err(self.ambiguous(&fitting)),
        }
    }

    fn named(&self, injection: &Injection) -> Result<Option<usize>, Box<Diagnostic>> {
        let Some(target) = injection.target else { return Ok(None) };
        match &self.nodes[target] {
            Node { body: Body::Broken, .. } => Ok(None),
            _ if self.fits(target) => Ok(Some(target)),
            Node { name, .. } => Err(self.other_version(target).unwrap_or_else(|| {
                let error = Diagnostic::new(
                    format!("{}, and `{name}` is not an atom for that", self.subject()),
                    &injection.place,
                );
                let fitting: Vec<_> =
                    (0..self.nodes.len()).filter(|&other| self.fits(other)).collect();
                Box::new(error.help(if fitting.is_empty() {
                    self.declare_one()
                } else {
                    self.choose_one(&fitting)
                }))
            })),
        }
    }

    fn fits(&self, other: usize) -> bool {
        match (&self.nodes[other].body, self.point.builtin) {
            (Body::Builtin(builtin), Some(kind)) => builtin.kinds.contains(&kind),
            (Body::Component(component), None) => {
                component.compiled.shape.export(self.point.name).is_some()
            }
            (Body::Builtin(_), None) => self.nodes[other].serves(self.point.name),
            _ => false,
        }
    }

    fn bind(&self, import: &Import, target: usize) -> Result<Binding, Box<Diagnostic>> {
        let offerer = &self.nodes[target];
        bind(import, target, offerer).map_err(|cause| {
            let error = self.error(format!("`{}` does not fit: {cause}", offerer.name));
            let error = error
                .also(format!("`{}` is declared here", offerer.name), &offerer.declaration.place);
            Box::new(error.help(
                "build both atoms from the same WIT, or the offering one from a later version",
            ))
        })
    }

    fn other_version(&self, other: usize) -> Option<Box<Diagnostic>> {
        let (wanted, offerer) = (self.point.name, &self.nodes[other]);
        // The versions of built-in interfaces are checked when a component is loaded.
        let offered = offerer
            .offers()
            .find(|offer| offer.path == wanted.path)
            .filter(|_| self.point.builtin.is_none())?;
        let (name, offered) = (&offerer.name, offered.version_text());
        let error = self.error(format!("`{name}` offers it in {offered}"));
        let error = error.also(format!("`{name}` is declared here"), &offerer.declaration.place);
        let own = &self.nodes[self.index].name;
        Some(Box::new(error.help(format!(
            "rebuild `{own}` against {offered}, or `{name}` against {}",
            wanted.version_text()
        ))))
    }

    fn unmet(&self) -> Box<Diagnostic> {
        let mut error = self.error("no atom offers it".to_owned());
        for hidden in (0..self.nodes.len()).filter(|&other| other != self.index && self.fits(other))
        {
            let Node { name, declaration, .. } = &self.nodes[hidden];
            error = error
                .also(format!("`{name}` does, but is private to its file"), &declaration.place);
        }
        Box::new(error.help(self.declare_one()))
    }

    fn ambiguous(&self, fitting: &[usize]) -> Box<Diagnostic> {
        let verb = if self.point.import.is_some() { "offer" } else { "could serve" };
        Box::new(
            self.error(format!("{} atoms {verb} it", fitting.len())).help(self.choose_one(fitting)),
        )
    }

    fn declare_one(&self) -> String {
        match self.point.builtin {
            Some(kind) => format!("declare an atom with `use: {kind}`"),
            None => format!("declare an atom that exports {}", self.point.name.path),
        }
    }

    fn choose_one(&self, fitting: &[usize]) -> String {
        let point = self.point.key();
        let choices = fitting
            .iter()
            .map(|&other| format!("`inject: {{{point}: ^{}}}`", self.nodes[other].name));
        format!("choose one: {}", choices.collect::<Vec<_>>().join(" or "))
    }

    fn subject(&self) -> String {
        let verb = if self.point.import.is_some() { "imports" } else { "exports" };
        format!("`{}` {verb} {}", self.nodes[self.index].name, self.point.name)
    }

    fn error(&self, problem: String) -> Diagnostic {
        Diagnostic::new(
            format!("{}, and {problem}", self.subject()),
            &self.nodes[self.index].declaration.place,
        )
    }
}
