//! Lists the dependencies called `elements-builtin-NAME`, so that a line in the manifest is all
//! that a new built-in needs here.

use std::collections::BTreeSet;
use std::path::Path;
use std::{env, fs, io};

const PREFIX: &str = "elements-builtin-";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=Cargo.toml");
    let manifest = fs::read_to_string("Cargo.toml")?;
    // A published manifest has a table for each dependency.
    let keys = manifest.lines().map(|line| line.trim_start_matches("[dependencies."));
    let names = keys.filter_map(|key| key.strip_prefix(PREFIX)?.split([' ', '=', '.', ']']).next());
    let mut list = String::new();
    for name in BTreeSet::from_iter(names) {
        let module = name.replace('-', "_");
        let is_optional = manifest.contains(&format!("\"dep:{PREFIX}{name}\""));
        let feature = format!("CARGO_FEATURE_{}", module.to_uppercase());
        list += &if is_optional && env::var_os(feature).is_none() {
            format!("lacking::builtin({name:?}),")
        } else {
            format!("elements_builtin_{module}::builtin(),")
        };
    }
    let folder = env::var_os("OUT_DIR").unwrap_or_default();
    fs::write(Path::new(&folder).join("builtins.rs"), format!("[{list}]"))
}
