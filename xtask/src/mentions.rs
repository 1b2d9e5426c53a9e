//! What a command line and its provisions name, so that `run` builds no more than that.
//!
//! The host's own reader would take minutes to compile before anything else can start. So this goes
//! by the words of the files, and errs towards building too much.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use elements_text::decode_text;

#[derive(Default)]
pub(crate) struct Mentions {
    words: BTreeSet<String>,
    /// The names of the components, without `.wasm`.
    atoms: BTreeSet<String>,
    /// Whether the name of a component or of another provision is put together at run time.
    has_computed_name: bool,
    files: BTreeSet<PathBuf>,
}

impl Mentions {
    pub(crate) fn of(arguments: &[OsString]) -> Self {
        let mut mentions = Self::default();
        for argument in arguments {
            if is_provision(Path::new(argument)) && Path::new(argument).is_file() {
                mentions.read_file(Path::new(argument));
            } else {
                mentions.read(&argument.to_string_lossy(), Path::new(""));
            }
        }
        mentions
    }

    pub(crate) fn has_atom(&self, name: &str) -> bool {
        self.has_computed_name || self.atoms.contains(name)
    }

    pub(crate) fn has_word(&self, word: &str) -> bool {
        self.has_computed_name || self.words.contains(word)
    }

    fn read_file(&mut self, file: &Path) {
        let Ok(real) = file.canonicalize() else { return };
        if self.files.insert(real)
            && let Ok(bytes) = fs::read(file)
            && let Ok(text) = decode_text(&bytes)
        {
            self.read(&text, file.parent().unwrap_or(Path::new("")));
        }
    }

    fn read(&mut self, text: &str, folder: &Path) {
        // What follows a variable may stand for anything, as what has a wildcard does.
        let text = text.replace('}', "*");
        for word in
            text.split(|letter: char| !letter.is_alphanumeric() && !"./-_*".contains(letter))
        {
            // The dash is that of `${name:-default}`.
            let word = word.trim_start_matches('-').trim_end_matches('*');
            let name = word.rsplit('/').next().unwrap_or_default();
            if let Some(atom) = name.strip_suffix(".wasm") {
                self.has_computed_name |= atom.is_empty() || atom.contains('*');
                self.atoms.insert(atom.to_owned());
            } else if [".yaml", ".yml", ".rhai"].iter().any(|end| name.ends_with(end)) {
                self.has_computed_name |= name.starts_with('.') || word.contains('*');
                self.read_file(&folder.join(word));
            }
            self.words.insert(word.to_owned());
        }
    }
}

pub(crate) fn is_provision(path: &Path) -> bool {
    path.extension().is_some_and(|found| ["yaml", "yml", "rhai"].iter().any(|one| found == *one))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(main: &str, argument: &str) -> Mentions {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("main.yaml"), main).unwrap();
        let other = "exec: [main.yaml]\natoms: {graph: {use: neo4j}, a: {use: ../audit.wasm}}";
        fs::write(folder.path().join("other.yaml"), other).unwrap();
        Mentions::of(&[folder.path().join("main.yaml").into(), argument.into()])
    }

    #[test]
    fn atoms_and_stores_are_found_in_the_provision_its_files_and_the_arguments() {
        let alone = of("atoms: {bank: {use: '${atom:-bank.wasm}'}}", "port=0");
        assert!(alone.has_atom("bank") && !alone.has_atom("audit") && !alone.has_word("neo4j"));
        let more = of("exec: [other.yaml]", "atom=target/atoms/line-count.wasm");
        assert!(more.has_atom("audit") && more.has_atom("line-count") && more.has_word("neo4j"));
        assert!(!more.has_atom("bank"));
    }

    #[test]
    fn a_name_that_is_computed_may_be_any() {
        for main in [
            "atoms: {a: {use: 'atoms/${name}-2.wasm'}}",
            "exec: ['${stage}.yaml']",
            "exec: [more/*.yaml]",
        ] {
            assert!(of(main, "").has_atom("bank"), "{main}");
        }
    }
}
