//! The release archive.

use std::env::consts::{ARCH, OS};
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use elements_toolchain::artifacts::publish;
use elements_toolchain::program;

use crate::host;
use crate::workspace::Workspace;

/// What is copied from the checkout as it is.
const CONTENTS: [&str; 6] = ["LICENSE", "README.md", "atoms", "docs", "provisions", "wit"];

/// `cargo xtask dist`: writes `target/dist/elements-VERSION-ARCH-OS.tar.gz`.
pub(crate) fn run(workspace: &Workspace) -> Result<()> {
    host::release(workspace)?;
    let name = format!("elements-{}-{ARCH}-{OS}", env!("CARGO_PKG_VERSION"));
    let archive = workspace.output_dir().join(format!("dist/{name}.tar.gz"));
    pack(&workspace.root, &workspace.output_dir().join("release/elements-host"), &name, &archive)?;
    eprintln!("{:>12} target/dist/{name}.tar.gz", "Wrote");
    Ok(())
}

/// The samples keep their places, so that the provisions and the manual's paths hold.
fn pack(root: &Path, host: &Path, name: &str, archive: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path().join(name);
    publish(host, &folder, "elements-host")?;
    program::output(Command::new("cp").arg("-R").args(CONTENTS).arg(&folder).current_dir(root))?;
    for sample in root.join("atoms").read_dir()? {
        let file = format!("{}.wasm", sample?.file_name().display());
        let component = root.join("target/atoms").join(&file);
        if component.exists() {
            publish(&component, &folder.join("target/atoms"), &file)?;
        }
    }
    archive.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut tar = Command::new("tar");
    program::output(tar.arg("-czf").arg(archive).arg("-C").arg(scratch.path()).arg(name)).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_archive_has_the_host_and_the_samples_but_no_test_atom() -> Result<()> {
        let scratch = tempfile::tempdir()?;
        let (root, archive) = (scratch.path(), scratch.path().join("out/all.tar.gz"));
        for folder in CONTENTS.into_iter().chain(["atoms/bank", "target/atoms"]) {
            fs::create_dir_all(root.join(folder))?;
        }
        for file in
            ["host", "provisions/bank.yaml", "target/atoms/bank.wasm", "target/atoms/probe.wasm"]
        {
            fs::write(root.join(file), "")?;
        }
        pack(root, &root.join("host"), "all", &archive)?;
        let listing = program::output(Command::new("tar").arg("-tzf").arg(archive))?;
        let mut files: Vec<_> = listing.lines().filter(|line| !line.ends_with('/')).collect();
        files.sort_unstable();
        assert_eq!(
            files,
            ["all/elements-host", "all/provisions/bank.yaml", "all/target/atoms/bank.wasm"]
        );
        Ok(())
    }
}
