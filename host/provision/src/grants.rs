//! `allow:`.

use std::env::{self, VarError};
use std::fmt;
use std::path::PathBuf;

use crate::findings::Findings;
use crate::node::Node;
use crate::section::{Section, flag, list, text};
use crate::{Diagnostic, Diagnostics, HttpGrant, Place};

/// What an atom may reach outside its sandbox. By default, nothing.
#[derive(Clone, Default)]
pub struct Grants {
    /// Whether it may write to the host's standard output.
    pub stdout: bool,
    /// Its environment variables.
    pub env: Vec<(String, String)>,
    /// The folders it may open.
    pub dirs: Vec<DirGrant>,
    /// The origins it may send HTTP requests to.
    pub http: Vec<HttpGrant>,
}

/// A folder that an atom may open. Loading does not check that it exists.
#[derive(Clone, Debug)]
pub struct DirGrant {
    /// The folder's absolute path on the host.
    pub path: PathBuf,
    /// The path under which the atom sees it. Default: the path as it is written.
    pub guest_path: String,
    /// Whether the atom may change what is in it. Default: no.
    pub writable: bool,
    /// Where the path is written.
    pub place: Place,
}

// The values of environment variables are often secrets.
impl fmt::Debug for Grants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grants")
            .field("stdout", &self.stdout)
            .field("env", &self.env.iter().map(|(name, _)| name).collect::<Vec<_>>())
            .field("dirs", &self.dirs)
            .field("http", &self.http)
            .finish()
    }
}

impl Grants {
    pub(crate) fn read(node: &Node, findings: &mut Findings) -> Self {
        let mut grants = Self::default();
        let mut keys = Section::new(node, "`allow`", &mut findings.errors);
        keys.set("stdout", &mut grants.stdout, flag);
        for item in keys.entry("env").into_iter().flat_map(|env| list(&env.node)) {
            grants.read_env(item, keys.errors);
        }
        for item in keys.entry("dirs").into_iter().flat_map(|dirs| list(&dirs.node)) {
            grants.read_dir(item, keys.errors);
        }
        for item in keys.entry("http").into_iter().flat_map(|http| list(&http.node)) {
            grants.http.extend(HttpGrant::read(item, keys.errors));
        }
        keys.finish();
        grants.env.iter().for_each(|(name, value)| findings.secrets.note_text(name, value));
        grants
    }

    fn read_env(&mut self, item: &Node, errors: &mut Diagnostics) {
        let Some(entries) = item.entries() else {
            self.env.extend(errors.keep(from_host(item)).flatten());
            return;
        };
        for (name, entry) in entries.iter().filter(|(_, entry)| entry.node.is_valid()) {
            let value = check_name(name, &entry.key_place).and_then(|()| {
                entry.node.text().ok_or_else(|| {
                    let help =
                        format!("give it a value, or pass on the host's with `env: [{name}]`");
                    entry.node.mismatch(&format!("`{name}`"), "a single value").help(help)
                })
            });
            self.env.extend(errors.keep(value).map(|value| (name.clone(), value.to_owned())));
        }
    }

    fn read_dir(&mut self, item: &Node, errors: &mut Diagnostics) {
        let Some(dir) = DirGrant::read(item, errors) else { return };
        if let Some(first) = self.dirs.iter().find(|first| first.guest_path == dir.guest_path) {
            let message = format!("two folders are granted as `{}`", dir.guest_path);
            let error =
                Diagnostic::new(message, &dir.place).also("the first is here", &first.place);
            errors.push(error.help("give one of them another name with `as:`"));
        } else {
            self.dirs.push(dir);
        }
    }
}

fn from_host(item: &Node) -> Result<Option<(String, String)>, Diagnostic> {
    let name = text("a name", "env: [TZ]")(item, "an entry of `env`")?;
    check_name(&name, &item.place)?;
    match env::var(&name) {
        Ok(value) => Ok(Some((name, value))),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => {
            let message = format!("the environment variable `{name}` is not valid Unicode");
            Err(Diagnostic::new(message, &item.place).help("set it to UTF-8 text"))
        }
    }
}

fn check_name(name: &str, place: &Place) -> Result<(), Diagnostic> {
    if name.is_empty() || name.contains(['=', '*', ' ', '\0']) {
        return Err(Diagnostic::new("this is not the name of an environment variable", place)
            .help("list each name, as in `env: [TZ]`, or set values, as in `env: {TZ: UTC}`"));
    }
    Ok(())
}

impl DirGrant {
    fn read(item: &Node, errors: &mut Diagnostics) -> Option<Self> {
        const SUBJECT: &str = "an entry of `dirs`";
        let folder = || text("the path of a folder", "./data");
        let (mut guest_path, mut writable) = (None, false);
        let path = if let Some(entries) = item.entries() {
            if !entries.contains_key("path") {
                let error = Diagnostic::new(format!("{SUBJECT} has no `path`"), &item.place);
                errors.push(error.help("name the folder, as in `{path: ./data, as: /data}`"));
            }
            let mut keys = Section::new(item, SUBJECT, errors);
            let path = keys.get("path", folder());
            guest_path = keys.get("as", folder());
            keys.set("writable", &mut writable, flag);
            keys.finish();
            path?
        } else {
            errors.keep(folder()(item, SUBJECT))?
        };
        let place = item.descend(&["path"]).0.place.clone();
        Some(Self {
            path: place.resolve(&path),
            guest_path: guest_path.unwrap_or(path),
            writable,
            place,
        })
    }
}
