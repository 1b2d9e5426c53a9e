//! The WIT world of an atom in Python or JavaScript: just what the atom says that it uses.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use wit_parser::{PackageId, Resolve, Type, TypeDefKind, TypeOwner};

use crate::embedded;

const VERSION: &str = "0.1.1";

/// The version in which users' own WIT names the host's error type, whatever the host's version.
const FIRST_VERSION: &str = "0.1.0";

/// What an SDK writes to `needs.json`.
#[derive(Deserialize)]
struct Needs {
    /// The host's interfaces, by their short names.
    imports: Vec<String>,
    exports: Vec<String>,
    injected: Vec<Reference>,
    provided: Vec<Reference>,
}

/// An interface of the user's.
#[derive(Deserialize)]
struct Reference {
    path: PathBuf,
    interface: String,
}

/// What an SDK reads from `world.json`.
#[derive(Serialize)]
pub(crate) struct World {
    version: &'static str,
    /// With the interfaces of plain types that the others use.
    pub(crate) imports: Vec<String>,
    pub(crate) exports: Vec<String>,
    pub(crate) injected: Vec<Interface>,
    pub(crate) provided: Vec<Interface>,
}

#[derive(Serialize)]
pub(crate) struct Interface {
    pub(crate) id: String,
    /// A name for its bindings that no other interface has.
    pub(crate) module: String,
    functions: Vec<Function>,
}

#[derive(Serialize)]
struct Function {
    name: String,
    /// Whether it returns the host's error type, which an exception can become.
    fallible: bool,
}

pub(crate) fn id_of(host_interface: &str) -> String {
    format!("elements:atom/{host_interface}@{VERSION}")
}

impl World {
    /// Reads `needs.json` in `work`, and writes `world.json` and the folder `wit` there.
    pub(crate) fn lay_out(atom: &Path, work: &Path) -> Result<Self> {
        let Needs { mut imports, exports, injected, provided } =
            serde_json::from_slice(&fs::read(work.join("needs.json"))?)?;
        let wit = work.join("wit");
        if wit.exists() {
            fs::remove_dir_all(&wit)?;
        }
        embedded::unpack("embedded/wit", &wit.join("deps/elements"))?;
        let has = |names: &[String], name: &str| names.iter().any(|other| other == name);
        let types = [
            ("errors", true),
            ("values", has(&imports, "sql") || has(&imports, "entities")),
            ("http", has(&exports, "routes")),
        ];
        imports
            .extend(types.iter().filter(|(_, is_used)| *is_used).map(|(name, _)| (*name).into()));

        let find_all = |references: &[Reference], side: &str| -> Result<Vec<_>> {
            let find = |(at, Reference { path, interface }): (usize, &Reference)| {
                find(&atom.join(path), interface, format!("{side}{at}"), &wit.join("deps"))
                    .with_context(|| format!("cannot take `{interface}` from `{}`", path.display()))
            };
            references.iter().enumerate().map(find).collect()
        };
        let (injected, provided) =
            (find_all(&injected, "injected")?, find_all(&provided, "provided")?);

        let mut text = "package elements:built;\nworld atom {\n".to_owned();
        for (verb, own, others) in
            [("import", &imports, &injected), ("export", &exports, &provided)]
        {
            let mut ids: Vec<_> = own.iter().map(|name| id_of(name)).collect();
            ids.extend(others.iter().map(|interface| interface.id.clone()));
            ids.dedup();
            text.extend(ids.iter().map(|id| format!("    {verb} {id};\n")));
        }
        embedded::write(&wit.join("world.wit"), &(text + "}\n"))?;
        let world = Self { version: VERSION, imports, exports, injected, provided };
        embedded::write(&work.join("world.json"), &serde_json::to_string(&world)?)?;
        Ok(world)
    }
}

/// Also copies the interface's package, and those that it uses, to `deps`.
fn find(path: &Path, name: &str, module: String, deps: &Path) -> Result<Interface> {
    let mut resolve = Resolve::default();
    let (host, _) = resolve.push_path(deps.join("elements"))?;
    let mut hosts = vec![host];
    if VERSION != FIRST_VERSION {
        let errors = fs::read_to_string(deps.join("elements/errors.wit"))?;
        let first = format!("package elements:atom@{FIRST_VERSION};\n{errors}");
        hosts.push(resolve.push_str("errors.wit", &first)?);
    }
    let (package, sources) = resolve.push_path(path)?;
    let interfaces = &resolve.packages[package].interfaces;
    let Some(&id) = interfaces.get(name) else {
        let known: Vec<_> = interfaces.keys().map(String::as_str).collect();
        bail!("there is no such interface; the WIT has `{}`", known.join("`, `"));
    };
    let first_errors = format!("elements:atom/errors@{FIRST_VERSION}");
    for (id, package) in resolve.packages.iter().filter(|(id, _)| !hosts.contains(id)) {
        let folder = deps.join(package.name.to_string().replace([':', '@'], "_"));
        for file in sources.package_paths(id).into_iter().flatten() {
            let name = file.file_name().unwrap_or_default();
            // With two versions in the world, the bindings would have two error types.
            let text = fs::read_to_string(file)?.replace(&first_errors, &id_of("errors"));
            embedded::write(&folder.join(name), &text)?;
        }
    }

    let errors =
        |host: &PackageId| TypeOwner::Interface(resolve.packages[*host].interfaces["errors"]);
    let errors = Vec::from_iter(hosts.iter().map(errors));
    let definition = |mut ty: Option<Type>| {
        while let Some(Type::Id(id)) = ty {
            match &resolve.types[id].kind {
                TypeDefKind::Type(aliased) => ty = Some(*aliased),
                _ => return Some(&resolve.types[id]),
            }
        }
        None
    };
    let functions = resolve.interfaces[id].functions.values().map(|function| Function {
        name: function.name.clone(),
        fallible: definition(function.result).is_some_and(|result| {
            matches!(&result.kind, TypeDefKind::Result(result)
                if definition(result.err).is_some_and(|error| errors.contains(&error.owner)))
        }),
    });
    Ok(Interface {
        id: resolve.id_of(id).unwrap_or_default(),
        module,
        functions: functions.collect(),
    })
}
