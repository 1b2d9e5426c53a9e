//! The checkout that a command works on.

use std::path::PathBuf;

use anyhow::{Context, Result};
use elements_toolchain::program;
use serde_json::Value;

/// The cargo workspace around the current folder.
pub(crate) struct Workspace {
    pub(crate) root: PathBuf,
    /// Where cargo builds, which `CARGO_TARGET_DIR` may move out of the checkout.
    pub(crate) target_dir: PathBuf,
    /// The members that compile to a `cdylib` or a program, as atoms do.
    pub(crate) linkable: Vec<Package>,
}

/// A member of the workspace.
pub(crate) struct Package {
    pub(crate) name: String,
    pub(crate) manifest: PathBuf,
    /// Its cargo features, without `default`.
    pub(crate) features: Vec<String>,
}

impl Workspace {
    /// Asks cargo. A path compiled into this program would be wrong in a build cache that several
    /// checkouts use.
    pub(crate) fn locate() -> Result<Self> {
        let mut cargo = program::cargo();
        cargo.args(["metadata", "--no-deps", "--format-version=1"]);
        let metadata = serde_json::from_str(&program::output(&mut cargo)?)?;
        Self::from_metadata(&metadata).context("`cargo metadata` answered in an unknown format")
    }

    /// The checkout's own `target` folder, which provisions name wherever cargo builds.
    pub(crate) fn output_dir(&self) -> PathBuf {
        self.root.join("target")
    }

    fn from_metadata(metadata: &Value) -> Option<Self> {
        let mut linkable = Vec::new();
        for package in metadata["packages"].as_array()? {
            let targets = package["targets"].as_array()?.iter();
            let mut kinds = targets.filter_map(|target| target["kind"].as_array()).flatten();
            if kinds.any(|kind| kind == "cdylib" || kind == "bin") {
                let features = package["features"].as_object()?.keys();
                linkable.push(Package {
                    name: package["name"].as_str()?.into(),
                    manifest: package["manifest_path"].as_str()?.into(),
                    features: features.filter(|name| *name != "default").cloned().collect(),
                });
            }
        }
        Some(Self {
            root: metadata["workspace_root"].as_str()?.into(),
            target_dir: metadata["target_directory"].as_str()?.into(),
            linkable,
        })
    }
}
