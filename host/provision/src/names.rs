//! Which atom a name means, seen from a given file.

use indexmap::IndexMap;

use crate::nearest::{nearest, quoted_list};
use crate::plan::is_private;
use crate::{Diagnostic, Place};

#[derive(Default)]
pub(crate) struct Names(IndexMap<String, Vec<Holder>>);

struct Holder {
    place: Place,
    meaning: Meaning,
}

#[derive(Clone)]
pub(crate) enum Meaning {
    /// The atom's position among all that are enabled, broken ones included.
    Atom(usize),
    /// Where the `when` that disables the atom is.
    Disabled(Place),
}

impl Names {
    /// A disabled atom does not take up its name, so `when` can choose between two files' atoms.
    pub fn declare(
        &mut self,
        name: &str,
        place: &Place,
        meaning: Meaning,
    ) -> Result<(), Diagnostic> {
        if let (Meaning::Atom(_), Some(first @ Holder { meaning: Meaning::Atom(_), .. })) =
            (&meaning, self.holder(name, place))
        {
            return Err(Diagnostic::new(format!("two atoms are named `{name}`"), place)
                .also("the first is declared here", &first.place)
                .help(format!(
                    "rename one, call it `_{name}` to keep it to its file, \
                     or change the first one's config under `configuration:`"
                )));
        }
        self.0.entry(name.to_owned()).or_default().push(Holder { place: place.clone(), meaning });
        Ok(())
    }

    pub fn meaning(&self, name: &str, from: &Place) -> Option<&Meaning> {
        self.holder(name, from).map(|holder| &holder.meaning)
    }

    /// The enabled atom that `name` means at `from`.
    pub fn resolve(&self, name: &str, from: &Place) -> Result<usize, Diagnostic> {
        match self.meaning(name, from) {
            Some(Meaning::Atom(index)) => Ok(*index),
            Some(Meaning::Disabled(when)) => {
                Err(Diagnostic::new(format!("the atom `{name}` is disabled by its `when`"), from)
                    .also("this is false", when)
                    .help("enable it, or put the same `when` on the atom that needs it"))
            }
            None => Err(self.unknown(name, from)),
        }
    }

    fn holder(&self, name: &str, from: &Place) -> Option<&Holder> {
        let holders = self.0.get(name)?.iter();
        let visible =
            holders.filter(|holder| !is_private(name) || holder.place.file() == from.file());
        visible.min_by_key(|holder| matches!(holder.meaning, Meaning::Disabled(_)))
    }

    fn unknown(&self, name: &str, from: &Place) -> Diagnostic {
        if let Some(hidden) = self.0.get(name).and_then(|holders| holders.first()) {
            return Diagnostic::new(format!("the atom `{name}` is private to another file"), from)
                .also("it is declared here", &hidden.place)
                .help("take the `_` off its name to make it visible in every file");
        }
        let names = self.0.keys().map(String::as_str);
        let visible: Vec<_> = names.filter(|name| self.holder(name, from).is_some()).collect();
        let help = match nearest(name, visible.iter().copied()) {
            Some(near) => format!("did you mean `{near}`?"),
            None if visible.is_empty() => "declare it under `atoms:`".to_owned(),
            None => format!("declare it under `atoms:`, or use one of {}", quoted_list(&visible)),
        };
        Diagnostic::new(format!("no atom is named `{name}`"), from).help(help)
    }
}

/// Dots are left out since they separate an atom from its keys.
pub(crate) fn check_name(name: &str, place: &Place) -> Result<(), Diagnostic> {
    let allowed = |c: char| c.is_alphanumeric() || matches!(c, '-' | '_');
    if name.chars().all(allowed) && name.chars().any(char::is_alphanumeric) {
        return Ok(());
    }
    Err(Diagnostic::new(format!("`{name}` cannot be the name of an atom"), place)
        .help("use letters, digits, `-` and `_`"))
}
