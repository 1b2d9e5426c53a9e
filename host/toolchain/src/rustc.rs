//! What the active Rust compiler has.

use std::env;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::{TARGET, program};

/// Whether the standard library for [`TARGET`] is installed.
pub(crate) fn has_target() -> Result<bool> {
    let libraries = print(&["target-libdir", "--target", TARGET])?;
    let mut files = fs::read_dir(libraries).into_iter().flatten().flatten();
    Ok(files.any(|file| file.file_name().to_string_lossy().starts_with("libstd-")))
}

/// The folder of the linkers that make components. rustup installs them with every compiler.
pub(crate) fn linkers() -> Result<PathBuf> {
    let folder = print(&["target-libdir"])?.with_file_name("bin");
    for linker in ["wasm-component-ld", "rust-lld"] {
        ensure!(
            folder.join(linker).is_file(),
            "the active Rust has no {linker} in {}; install Rust with rustup",
            folder.display()
        );
    }
    Ok(folder)
}

fn print(request: &[&str]) -> Result<PathBuf> {
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()));
    Ok(program::output(rustc.arg("--print").args(request))?.trim_end().into())
}
