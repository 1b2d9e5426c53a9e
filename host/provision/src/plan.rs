//! What a provision declares, once its files are read.

use std::fmt;
use std::path::PathBuf;

use crate::{
    AtomLimits, Config, Diagnostic, Grants, Place, Placed, ProvisionLimits, Retry, Secrets,
};

/// One provision, with its variables substituted and its names resolved.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The name of the first file, without its extension.
    pub name: String,
    /// The first file, as it was given.
    pub path: PathBuf,
    /// Every file that was read, each after the files that its `exec` names.
    pub files: Vec<PathBuf>,
    /// The files that were read or looked for, secrets too, and the folders that patterns searched.
    pub inputs: Vec<PathBuf>,
    /// The atoms in declaration order, without those that `when` disables.
    pub atoms: Vec<Declaration>,
    /// The names of the atoms left out because of an error that is already reported.
    ///
    /// The atoms of a file that cannot be parsed have no known names, so its path stands for them.
    pub broken: Vec<String>,
    /// The limits that all atoms share.
    pub limits: ProvisionLimits,
    /// The values that must stay out of all output.
    pub secrets: Secrets,
    /// The shared variables that it has no use for.
    pub(crate) unused: Vec<(String, Diagnostic)>,
}

/// One entry of `atoms:`.
#[derive(Clone, Debug)]
pub struct Declaration {
    /// The atom's name. Private names are unique only within their file.
    pub name: String,
    /// Where the name is written.
    pub place: Place,
    /// What `use:` names.
    pub source: Source,
    /// Where the value of `use:` is written.
    pub source_place: Place,
    /// The atom's `config:`, with `configuration:` merged over it.
    pub config: Config,
    /// Where its routes go: `/a/b` with no trailing slash, or empty for the root.
    pub mount: Option<Placed<String>>,
    /// The entries of `inject:`.
    pub inject: Vec<Injection>,
    /// How long an instance lives.
    pub lifetime: Lifetime,
    /// The atom's limits, over the provision's, over the defaults.
    pub limits: AtomLimits,
    /// The atom's retry policy, over the provision's, over the default.
    pub retry: Retry,
    /// What the atom may reach outside its sandbox.
    pub allow: Grants,
    /// Those of `mount`, `lifetime`, `limits`, `retry` and `allow` that are written on this atom.
    pub component_keys: Vec<Placed<String>>,
}

impl Declaration {
    /// Whether the name starts with `_`, which hides the atom from other files.
    pub fn is_private(&self) -> bool {
        is_private(&self.name)
    }

    /// Whether `other` is public or declared in this atom's file.
    pub fn sees(&self, other: &Declaration) -> bool {
        !other.is_private() || self.same_file(other)
    }

    /// Whether one file declares both atoms.
    pub fn same_file(&self, other: &Declaration) -> bool {
        self.place.file() == other.place.file()
    }
}

pub(crate) fn is_private(name: &str) -> bool {
    name.starts_with('_')
}

/// Where an atom's code comes from. Loading does not check that it exists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// A bare name, such as `http-server`.
    Builtin(String),
    /// The absolute path of a component file.
    Component(PathBuf),
}

/// One entry of `inject:`.
#[derive(Clone, Debug)]
pub struct Injection {
    /// The injection point, as it is written.
    pub point: String,
    /// Where the injection point is written.
    pub place: Place,
    /// An index into [`Plan::atoms`], or `None` if the import is withheld.
    pub target: Option<usize>,
}

/// How long an instance of an atom lives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Lifetime {
    /// A fresh instance for every attempt of every scope.
    #[default]
    Scope,
    /// Instances are reused between calls, and thrown away after a trap or an abort.
    Pooled,
    /// One instance that keeps its state; calls take turns.
    Singleton,
}

impl Lifetime {
    pub(crate) const NAMES: [(&str, Self); 3] =
        [("scope", Self::Scope), ("pooled", Self::Pooled), ("singleton", Self::Singleton)];
}

impl fmt::Display for Lifetime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Scope => "scope",
            Self::Pooled => "pooled",
            Self::Singleton => "singleton",
        })
    }
}
