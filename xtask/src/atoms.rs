//! Compiles the sample atoms and the test atoms to components.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, bail};
use elements_authoring::{Language, Source};
use elements_toolchain::Toolchain;
use elements_toolchain::artifacts::{self, Artifacts};

use crate::workspace::{Package, Workspace};

/// The folders whose subfolders are atoms.
const PARENTS: [&str; 3] = ["atoms", "tests/atoms", "tests/languages"];

/// Builds the atoms whose folders are `wanted`, and copies each to `target/atoms/FOLDER.wasm`.
pub(crate) fn build(workspace: &Workspace, wanted: impl Fn(&Path) -> bool) -> Result<()> {
    build_others(workspace, &wanted)?;
    build_rust(workspace, &wanted)
}

/// Builds the atoms in Python and JavaScript, as `elements-host build` does.
pub(crate) fn build_others(workspace: &Workspace, wanted: impl Fn(&Path) -> bool) -> Result<()> {
    for parent in PARENTS {
        for folder in workspace.root.join(parent).read_dir()? {
            let folder = folder?.path();
            let source = Source::in_folder(&workspace.root, &folder).filter(|_| wanted(&folder));
            if let Some(source) = source.filter(|source| source.language() != Language::Rust)
                && source.build()?
            {
                eprintln!("{:>12} target/atoms/{}.wasm", "Wrote", source.name());
            }
        }
    }
    Ok(())
}

/// Builds the atoms in Rust, in one run of cargo.
pub(crate) fn build_rust(workspace: &Workspace, wanted: impl Fn(&Path) -> bool) -> Result<()> {
    let mut atoms = by_file_name(workspace)?;
    atoms.retain(|_, package| package.manifest.parent().is_some_and(&wanted));
    if atoms.is_empty() {
        // Given no package, cargo would try to compile the whole host to WebAssembly.
        return Ok(());
    }

    let mut cargo = Toolchain::set_up()?.cargo_build(&workspace.target_dir.join("wasm"));
    cargo.args(["--profile", "atom"]);
    for package in atoms.values() {
        cargo.args(["--package", &package.name]);
    }
    let built = Artifacts::build(&mut cargo)?;

    let folder = workspace.output_dir().join("atoms");
    for (name, package) in atoms {
        if artifacts::publish(built.component(&package.manifest)?, &folder, &name)? {
            eprintln!("{:>12} target/atoms/{name}", "Wrote");
        }
    }
    Ok(())
}

/// The workspace's atoms, by the name of their component's file.
fn by_file_name(workspace: &Workspace) -> Result<BTreeMap<String, &Package>> {
    let parents = PARENTS.map(|parent| workspace.root.join(parent));
    let mut atoms = BTreeMap::new();
    for package in &workspace.linkable {
        let Some(folder) = package.manifest.parent() else { continue };
        if !parents.iter().any(|parent| folder.parent() == Some(parent)) {
            continue;
        }
        let name = format!("{}.wasm", folder.file_name().unwrap_or_default().display());
        if let Some(other) = atoms.insert(name.clone(), package) {
            bail!(
                "{} and {} would both become target/atoms/{name}; rename one of their folders",
                other.name,
                package.name
            );
        }
    }
    Ok(atoms)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn workspace(members: &[(&str, &str)]) -> Workspace {
        let package = |(name, folder): &(&str, &str)| Package {
            name: name.to_string(),
            manifest: format!("/checkout/{folder}/Cargo.toml").into(),
            features: Vec::new(),
        };
        let linkable = members.iter().map(package).collect();
        Workspace { root: "/checkout".into(), target_dir: "/elsewhere".into(), linkable }
    }

    #[test]
    fn atoms_are_named_after_their_folders_and_other_libraries_are_left_out() {
        let workspace = workspace(&[
            ("sample-bank", "atoms/bank"),
            ("test-slow-init", "tests/atoms/slow-init"),
            ("binding", "sdk/python"),
        ]);
        let names: Vec<_> = by_file_name(&workspace).unwrap().into_keys().collect();
        assert_eq!(names, ["bank.wasm", "slow-init.wasm"]);
    }

    #[test]
    fn two_atoms_in_folders_of_one_name_are_refused() {
        let workspace =
            workspace(&[("sample-bank", "atoms/bank"), ("test-bank", "tests/atoms/bank")]);
        let message = by_file_name(&workspace).err().unwrap().to_string();
        assert!(message.starts_with("sample-bank and test-bank would both become"), "{message}");
    }
}
