//! Makes a toolchain from Debian's packages.
//!
//! Debian ships a recent compiler, the source of its standard library and a WASI libc, but no
//! standard library for [`TARGET`]. That library compiles only with the compiler of its own version,
//! so this toolchain is Debian's rustc, driven by the active cargo, with the active Rust's linkers.

use std::env;
use std::ffi::OsString;
use std::fs;
use std::iter;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::apt::{self, Package};
use crate::cache::Cache;
use crate::{TARGET, program, rustc};

const PACKAGES: &[Package] = &[
    Package::Named("rustc-web"),
    Package::Named("rust-web-src"),
    Package::Named("libstd-rust-web-dev"),
    Package::Dependency { of: "libstd-rust-web-dev", prefix: "libstd-rust-web-" },
    Package::Named("wasi-libc"),
];

/// Named after this crate's oldest compiler, so that raising it fetches current packages.
const ENTRY: &str = concat!("debian-rust-for-", env!("CARGO_PKG_RUST_VERSION"));

/// Whether [`set_up`] would have nothing to download or compile.
pub(crate) fn is_set_up() -> bool {
    Cache::from_env().is_ok_and(|cache| cache.finished(ENTRY).is_some())
}

/// Makes the toolchain unless it is cached, and returns the variables that have cargo use it.
pub(crate) fn set_up() -> Result<Vec<(&'static str, OsString)>> {
    ensure!(apt::is_available(), "this system has no apt");
    let linkers = rustc::linkers()?;
    let root = Cache::from_env()?.entry(ENTRY, |root| {
        eprintln!("Setting up a {TARGET} toolchain in {}; this happens once", root.display());
        apt::unpack(PACKAGES, root)?;
        let libraries = root.join("usr/lib/rustlib").join(TARGET).join("lib");
        install_standard_library(root, &linkers, &libraries)?;
        install_libc(root, &libraries.join("self-contained"))
    })?;
    environment(&root, &linkers)
}

fn environment(root: &Path, linkers: &Path) -> Result<Vec<(&'static str, OsString)>> {
    let path = env::var_os("PATH").unwrap_or_default();
    let path = iter::once(linkers.into()).chain(env::split_paths(&path));
    Ok(vec![
        ("RUSTC", root.join("usr/bin/rustc").into()),
        ("LD_LIBRARY_PATH", apt::library_path(root)?),
        ("PATH", env::join_paths(path)?),
    ])
}

fn install_standard_library(root: &Path, linkers: &Path, destination: &Path) -> Result<()> {
    let sources = root.join("usr/src");
    let library = files(&sources)?
        .into_iter()
        .map(|folder| folder.join("library"))
        .find(|folder| folder.is_dir())
        .context("the rust-web-src package holds no standard library")?;
    // Debian's selection of vendored crates lacks those for WASI, so cargo fetches them all.
    for vendoring in [library.join("vendor"), library.join(".cargo")] {
        if vendoring.exists() {
            fs::remove_dir_all(vendoring)?;
        }
    }

    eprintln!("Compiling the standard library for {TARGET}");
    let build = sources.join("target");
    let mut cargo = program::cargo();
    cargo.args(["build", "--release", "--target", TARGET, "--package", "sysroot"]);
    cargo.arg("--target-dir").arg(&build).current_dir(&library);
    cargo.envs(environment(root, linkers)?).env("RUSTC_BOOTSTRAP", "1");
    // Without bitcode in the library, atoms cannot be linked with LTO.
    cargo.env("CARGO_ENCODED_RUSTFLAGS", "-Zforce-unstable-if-unmarked\x1f-Cembed-bitcode=yes");
    program::show(&mut cargo)?;

    let mut built = files(&build.join(TARGET).join("release/deps"))?;
    built.retain(|file| file.extension().is_some_and(|kind| kind == "rlib" || kind == "rmeta"));
    copy_into(destination, built)?;
    Ok(fs::remove_dir_all(sources)?)
}

/// This libc is built for WASI preview 1; the linker adds an adapter to each component.
fn install_libc(root: &Path, destination: &Path) -> Result<()> {
    let libc = root.join("usr/lib/wasm32-wasi");
    let parts = ["libc.a", "crt1-command.o", "crt1-reactor.o"];
    copy_into(destination, parts.map(|part| libc.join(part)))
}

fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect())
        .with_context(|| format!("cannot list {}", folder.display()))
}

fn copy_into(folder: &Path, files: impl IntoIterator<Item = PathBuf>) -> Result<()> {
    fs::create_dir_all(folder)?;
    for file in files {
        fs::copy(&file, folder.join(file.file_name().unwrap_or_default()))
            .with_context(|| format!("cannot copy {} to {}", file.display(), folder.display()))?;
    }
    Ok(())
}
