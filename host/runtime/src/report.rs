//! What `check` and `inspect` show.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use elements_provision::{AtomLimits, Grants, Source};
use elements_scope::Failure;

use crate::Builtin;
use crate::component::Compiled;
use crate::manager::{ComponentAtom, ResourceManager};

/// One atom of a provision, and what it is wired to.
#[non_exhaustive]
pub struct AtomReport {
    /// Its name.
    pub name: String,
    /// Its file, or its kind of built-in.
    pub source: String,
    /// What `check` says about it, a line each.
    pub facts: Vec<String>,
    /// The atoms that call it or that it calls, as `(caller, interface, callee)` by position.
    pub links: Vec<(usize, String, usize)>,
    /// Only a component has them.
    pub figures: Option<AtomFigures>,
}

/// What a component atom has done.
#[non_exhaustive]
pub struct AtomFigures {
    /// The SHA-256 of the component that serves.
    pub digest: String,
    /// Requests and job runs.
    pub requests: u64,
    /// The time that they took together.
    pub time: Duration,
    /// Attempts that committed.
    pub commits: u64,
    /// Attempts that rolled back.
    pub aborts: u64,
    /// Attempts that followed a failed one.
    pub retries: u64,
    /// The bytes that it holds now.
    pub memory: u64,
}

impl AtomFigures {
    fn of(component: &ComponentAtom) -> Self {
        let figures = &component.profile.budget.figures;
        Self {
            digest: component.compiled.digest.clone(),
            requests: figures.latencies.iter().map(|count| count.load(Ordering::Relaxed)).sum(),
            time: Duration::from_micros(figures.microseconds.load(Ordering::Relaxed)),
            commits: figures.tally.commits(),
            aborts: figures.tally.aborts().values().sum(),
            retries: figures.tally.retries(),
            memory: figures.memory.load(Ordering::Relaxed),
        }
    }
}

impl AtomReport {
    pub(crate) fn of(index: usize, manager: &ResourceManager) -> Self {
        let (node, mut links) = (&manager.nodes[index], Vec::new());
        let name_of = |index: usize| &*manager.nodes[index].name;
        let mut facts: Vec<_> =
            node.services().iter().flat_map(|service| service.summary()).collect();
        if let Some(component) = node.component() {
            let compiled = &component.compiled;
            facts.push(format!(
                "lifetime {}, sha256 {:.12}",
                node.declaration.lifetime, compiled.digest
            ));
            for (import, binding) in compiled.shape.imports.iter().zip(&component.bindings) {
                let target = binding.as_ref().map_or("nothing", |binding| name_of(binding.target));
                facts.push(format!("imports {} from {target}", import.name));
                links.extend(
                    binding
                        .as_ref()
                        .map(|binding| (index, import.name.short().to_owned(), binding.target)),
                );
            }
            for export in
                compiled.shape.exports.iter().filter(|export| export.short() != "lifecycle")
            {
                let driver = component.drivers.iter().find(|(name, _)| name == export);
                let to = driver
                    .map(|(_, driver)| format!(" to {}", name_of(*driver)))
                    .unwrap_or_default();
                facts.push(format!("exports {export}{to}"));
                links.extend(driver.map(|(_, driver)| (*driver, export.short().to_owned(), index)));
            }
            facts.push(format!("may touch {}", describe_grants(&node.declaration.allow)));
        }
        let source = match &node.declaration.source {
            Source::Builtin(kind) => format!("built-in {kind}"),
            Source::Component(path) => path.display().to_string(),
        };
        let facts = facts.iter().map(|fact| one_line(&manager.secrets.redact(fact))).collect();
        Self {
            name: node.name.to_string(),
            source,
            facts,
            links,
            figures: node.component().map(AtomFigures::of),
        }
    }
}

fn describe_grants(grants: &Grants) -> String {
    let stdout = grants.stdout.then(|| "standard output".to_owned());
    let env = grants.env.iter().map(|(name, _)| format!("the variable {name}"));
    let dirs = grants.dirs.iter().map(|dir| {
        let access = if dir.writable { "writable" } else { "read-only" };
        format!("{} as {} ({access})", dir.path.display(), dir.guest_path)
    });
    let all: Vec<_> = stdout
        .into_iter()
        .chain(env)
        .chain(dirs)
        .chain(grants.http.iter().map(ToString::to_string))
        .collect();
    if all.is_empty() { "no file, variable or socket".to_owned() } else { all.join(", ") }
}

/// Atoms choose some of the text, which must not steer a terminal.
fn one_line(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

impl fmt::Display for AtomReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} ({})", self.name, self.source)?;
        self.facts.iter().try_for_each(|fact| writeln!(f, "  {fact}"))
    }
}

/// What a component file says about itself.
pub struct Inspection {
    sections: Vec<(&'static str, Vec<String>)>,
}

impl Inspection {
    pub(crate) async fn of(
        compiled: &Compiled,
        builtins: &[Arc<dyn Builtin>],
    ) -> Result<Self, Failure> {
        let Compiled { shape, descriptor, .. } = compiled;
        let imports = shape.imports.iter().map(|import| {
            let optional =
                descriptor.optional_imports.iter().any(|name| import.name.is_called(name));
            format!("{}{}", import.name, if optional { " (optional)" } else { "" })
        });
        let mut sections = vec![
            ("sha256", vec![compiled.digest.clone()]),
            ("imports to inject", imports.collect()),
            ("imports from the host", shape.ambient.iter().map(ToString::to_string).collect()),
            ("exports", shape.exports.iter().map(ToString::to_string).collect()),
        ];
        let limits = AtomLimits::default();
        let probe = compiled.probe(&limits);
        for builtin in builtins {
            sections.extend(builtin.inspect(&probe).await?);
        }
        let schema = format!("{:#}", descriptor.config_schema);
        sections.push(("config schema", schema.lines().map(str::to_owned).collect()));
        Ok(Self { sections })
    }
}

impl fmt::Display for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (title, lines) in self.sections.iter().filter(|(_, lines)| !lines.is_empty()) {
            writeln!(f, "{title}:")?;
            lines.iter().try_for_each(|line| writeln!(f, "  {}", one_line(line)))?;
        }
        Ok(())
    }
}
