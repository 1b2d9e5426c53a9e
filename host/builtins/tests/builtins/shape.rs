//! The rules that keep a built-in to its own folder.

use std::fs;
use std::path::{Path, PathBuf};

fn folders() -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR"))).unwrap();
    let folders = entries.map(|entry| entry.unwrap().path());
    folders.filter(|folder| folder.join("Cargo.toml").exists()).collect()
}

#[test]
fn each_folder_is_the_built_in_of_its_name() {
    let mut folders = Vec::from_iter(
        folders().iter().map(|folder| folder.file_name().unwrap().display().to_string()),
    );
    folders.sort();
    assert_eq!(
        folders,
        Vec::from_iter(elements_builtins::all().iter().map(|builtin| builtin.name()))
    );
}

#[test]
fn all_have_the_same_files_and_none_depends_on_another() {
    for folder in folders() {
        for file in ["lib.rs", "config.rs", "service.rs"] {
            assert!(folder.join("src").join(file).exists(), "{} lacks {file}", folder.display());
        }
        let manifest = fs::read_to_string(folder.join("Cargo.toml")).unwrap();
        let (_, dependencies) = manifest.split_once("[dependencies]").unwrap();
        assert!(
            !dependencies.contains("elements-builtin"),
            "{} must use a capability",
            folder.display()
        );
    }
}
