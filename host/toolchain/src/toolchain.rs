//! Chooses a toolchain and builds with it.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::{Source, TARGET, debian, program, rustc};

/// An eighth of the default, which keeps the memory of a fresh instance small.
const STACK_BYTES: u32 = 128 * 1024;

/// Growing memory is the largest cost of a fresh instance, so it starts with room for a typical
/// request. Unlike `--initial-memory`, this comes on top of the atom's data, whatever its size.
const HEAP_BYTES: u32 = 384 * 1024;

/// A way to compile Rust for [`TARGET`].
#[derive(Debug, Clone)]
pub struct Toolchain {
    source: Source,
    environment: Vec<(&'static str, OsString)>,
}

impl Toolchain {
    /// Sets up the first [`Source`] that works, or the one that `ELEMENTS_WASM_TOOLCHAIN` names.
    ///
    /// The first call on a machine may download and compile; it shows progress on standard error.
    pub fn set_up() -> Result<Self> {
        if let Some(source) = Source::forced()? {
            return Self::set_up_from(source);
        }
        if rustc::has_target()? {
            return Self::set_up_from(Source::Installed);
        }
        // rustup has failed here before, and asking it again would delay every build.
        if debian::is_set_up() {
            return Self::set_up_from(Source::Debian);
        }
        Self::set_up_from(Source::Rustup).or_else(|error| {
            eprintln!("{error:#}\nTrying Debian's packages instead");
            Self::set_up_from(Source::Debian)
        })
    }

    /// Sets up `source`, whatever the environment asks for.
    pub fn set_up_from(source: Source) -> Result<Self> {
        let environment = match source {
            Source::Installed if rustc::has_target()? => Vec::new(),
            Source::Installed => {
                bail!("the {TARGET} target is not installed; run `rustup target add {TARGET}`")
            }
            Source::Rustup => {
                add_with_rustup().with_context(|| format!("rustup cannot add {TARGET}"))?;
                Vec::new()
            }
            Source::Debian => debian::set_up().with_context(|| {
                format!(
                    "cannot set up {TARGET} from Debian's packages; \
                     `rustup target add {TARGET}` makes them unnecessary"
                )
            })?,
        };
        Ok(Self { source, environment })
    }

    /// Where this toolchain came from.
    pub fn source(&self) -> Source {
        self.source
    }

    /// `cargo build` for atoms, to which the caller adds packages and a profile.
    ///
    /// Keep native builds out of `target_dir`: the compiler may differ from theirs, and the two
    /// would rebuild each other's macros. `RUSTFLAGS` is taken to be meant for native code and is
    /// ignored; flags for atoms go in `CARGO_TARGET_WASM32_WASIP2_RUSTFLAGS`.
    pub fn cargo_build(&self, target_dir: &Path) -> Command {
        let link_flags = format!(
            "target.{TARGET}.rustflags = \
             ['-Clink-arg=-zstack-size={STACK_BYTES}', '-Clink-arg=--initial-heap={HEAP_BYTES}']"
        );
        let mut cargo = program::cargo();
        cargo.args(["build", "--target", TARGET, "--config", &link_flags]);
        cargo.arg("--target-dir").arg(target_dir);
        // Either of these would replace the link flags.
        cargo.env_remove("RUSTFLAGS").env_remove("CARGO_ENCODED_RUSTFLAGS");
        cargo.envs(self.environment.iter().cloned());
        cargo
    }
}

fn add_with_rustup() -> Result<()> {
    if !rustc::has_target()? {
        eprintln!("Adding the {TARGET} target with rustup");
        program::show(Command::new("rustup").args(["target", "add", TARGET]))?;
        ensure!(rustc::has_target()?, "the active rustc is not rustup's; put rustup first on PATH");
    }
    Ok(())
}
