//! Reads a provision's files, following `exec`.

mod glob;
mod script;

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use elements_text::{Undecodable, decode_unicode, nearest_file};

use self::glob::Target;
use crate::files::{read_at_most, reason};
use crate::findings::Findings;
use crate::node::{Entries, Node};
use crate::place::SourceFile;
use crate::script::{Budget, is_script};
use crate::section::{list, mapping, text, unknown_key};
use crate::variables::Variables;
use crate::{Diagnostic, Place, yaml};

const MAX_FILE_SIZE: u64 = 4 << 20;
const MAX_DEPTH: usize = 32;
const KEYS: [&str; 6] = ["exec", "variables", "atoms", "configuration", "limits", "retry"];

/// One parsed file.
pub(crate) struct File {
    pub path: PathBuf,
    /// YAML gives one. A script gives one for each call, as calls may repeat a key.
    roots: Vec<Node>,
}

impl File {
    pub fn sections(&self, key: &str) -> impl Iterator<Item = &Node> {
        self.roots.iter().filter_map(move |root| root.child(key))
    }
}

/// Returns the files in the order in which they apply, and defines their variables on the way.
pub(crate) fn read_all(
    first: &Path,
    variables: &mut Variables,
    findings: &mut Findings,
) -> Vec<File> {
    let mut walk = Walk {
        variables,
        findings,
        files: Vec::new(),
        open: Vec::new(),
        seen: HashSet::new(),
        budget: Budget::default(),
    };
    walk.visit(first, None);
    walk.files
}

struct Walk<'a> {
    variables: &'a mut Variables,
    findings: &'a mut Findings,
    files: Vec<File>,
    /// The identity and the shown path of each file whose `exec` is under way, outermost first.
    open: Vec<(PathBuf, PathBuf)>,
    seen: HashSet<PathBuf>,
    budget: Budget,
}

impl Walk<'_> {
    fn visit(&mut self, path: &Path, from: Option<&Place>) {
        let identity = identity(path);
        if let Some(error) = from.and_then(|place| self.refusal(path, &identity, place)) {
            return self.findings.errors.push(error);
        }
        if !self.seen.insert(identity.clone()) {
            return;
        }
        self.findings.inputs.push(path.to_owned());
        self.open.push((identity, path.to_owned()));
        let roots = self.findings.errors.keep(read(path, from)).and_then(|source| {
            if is_script(path) { self.run_script(&source) } else { self.follow_yaml(&source) }
        });
        self.open.pop();
        match roots {
            Some(roots) => self.files.push(File { path: path.to_owned(), roots }),
            None if from.is_none() || path.is_file() => {
                self.findings.unparsed.push(path.display().to_string());
            }
            None => {}
        }
    }

    fn follow_yaml(&mut self, source: &Arc<SourceFile>) -> Option<Vec<Node>> {
        let parsed = yaml::parse(source, &mut self.findings.errors);
        let root = self.findings.errors.keep(parsed)?;
        if let Some(entries) = mapping(&root, "a provision file", &mut self.findings.errors) {
            self.check_keys(entries);
        }
        self.variables.note_mentions(&root);
        let definitions = root.child("variables");
        let definitions =
            definitions.and_then(|node| mapping(node, "`variables`", &mut self.findings.errors));
        let defined = definitions.map(|entries| self.variables.define(entries, self.findings));

        // One at a time, since an entry may use the variables of the files before it.
        for entry in root.child("exec").into_iter().flat_map(list) {
            let entry = self.variables.substitute(entry, self.findings);
            list(&entry).for_each(|entry| self.exec(entry));
        }
        self.variables.settle(&defined.unwrap_or_default());
        Some(vec![root])
    }

    fn exec(&mut self, entry: &Node) {
        let written = text("a path", "exec: [persist.yaml]")(entry, "an entry of `exec`");
        let target = written.and_then(|written| glob::expand(&written, &entry.place));
        match self.findings.errors.keep(target) {
            Some(Target::File(path)) => self.visit(&path, Some(&entry.place)),
            Some(Target::Matches(folder, paths)) => {
                self.findings.inputs.push(Path::new(".").join(folder));
                // `*.yaml` means the other files of the folder.
                let own = identity(entry.place.file());
                for path in paths.iter().filter(|path| identity(path) != own) {
                    self.visit(path, Some(&entry.place));
                }
            }
            None => {}
        }
    }

    fn refusal(&self, path: &Path, identity: &Path, place: &Place) -> Option<Diagnostic> {
        if let Some(start) = self.open.iter().position(|(open, _)| open == identity) {
            let cycle = self.open[start..].iter().map(|(_, shown)| shown.as_path()).chain([path]);
            let cycle: Vec<_> = cycle.map(|path| path.display().to_string()).collect();
            let message = format!("`exec` makes a cycle: {}", cycle.join(" -> "));
            let help = "remove this entry; the files of a provision see each other's atoms anyway";
            return Some(Diagnostic::new(message, place).help(help));
        }
        (self.open.len() > MAX_DEPTH).then(|| {
            Diagnostic::new(
                format!("`exec` goes deeper than the limit of {MAX_DEPTH} files"),
                place,
            )
            .help("list the files in one `exec`, instead of loading each from the one before")
        })
    }

    fn check_keys(&mut self, entries: &Entries) {
        for (key, entry) in entries {
            if !KEYS.contains(&key.as_str()) && !key.starts_with("x-") {
                self.findings.errors.push(unknown_key(key, entry, "a provision file", &KEYS));
            }
        }
    }
}

fn read(path: &Path, from: Option<&Place>) -> Result<Arc<SourceFile>, Diagnostic> {
    let bytes =
        read_at_most(path, MAX_FILE_SIZE).map_err(|error| unreadable(path, from, &error))?;
    let text = decode_unicode(&bytes).map_err(|Undecodable { line, column, encoding }| {
        let place = SourceFile::new(path, "").place(line, column, 1);
        Diagnostic::new(format!("this is not valid {encoding}"), &place)
            .help("save the file as UTF-8")
    })?;
    Ok(SourceFile::new(path, &text))
}

/// The same for every path to one file.
fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn unreadable(path: &Path, from: Option<&Place>, error: &io::Error) -> Diagnostic {
    let message = format!("cannot read `{}`: {}", path.display(), reason(error));
    let help = match (error.kind(), nearest_file(path)) {
        (ErrorKind::NotFound, Some(near)) => format!("did you mean `{near}`?"),
        (ErrorKind::FileTooLarge, _) => "split it into files that `exec` names".to_owned(),
        _ if from.is_none() => "give the path of a provision file that you can read".to_owned(),
        _ if path.is_dir() => "to load the files in a folder, add `/*` to its path".to_owned(),
        _ => "check the path; a relative one starts at this file's folder".to_owned(),
    };
    match from {
        Some(place) => Diagnostic::new(message, place).help(help),
        None => Diagnostic::unplaced(message).help(help),
    }
}
