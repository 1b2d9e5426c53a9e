//! The rules for keys: dots, merges and duplicates.

use crate::node::{Entries, Entry, Kind, Node};
use crate::{Diagnostic, Diagnostics, Place};

pub(super) struct Key {
    pub place: Place,
    text: String,
    plain: bool,
}

impl Key {
    pub fn new(node: Node, plain: bool) -> Result<Self, Diagnostic> {
        match node.kind {
            Kind::Scalar(text, _) => Ok(Self { place: node.place, text, plain }),
            _ => Err(node.mismatch("a key", "text").help(
                "put quotes around text that starts with `{` or `[`; a variable is written `${name}`",
            )),
        }
    }

    /// The key split at its dots. Quoted keys, file paths, URLs and interface names stay whole.
    pub fn path(&self) -> Vec<&str> {
        let splits = self.plain
            && !self.text.contains(['/', ':', '@', ' '])
            && !self.text.split('.').any(str::is_empty);
        if splits { self.text.split('.').collect() } else { vec![&self.text] }
    }
}

#[derive(Default)]
pub(super) struct MapBuilder {
    own: Entries,
    merged: Entries,
}

impl MapBuilder {
    pub fn add(&mut self, key: Key, mut value: Node, errors: &mut Diagnostics) {
        if key.plain && key.text == "<<" {
            return self.merge(value, errors);
        }
        // The key says more about a block or a missing value than the next line does.
        let is_block = value.text().is_none() && value.place.line != key.place.line;
        if is_block || (value.is_null() && value.place.width == 0) {
            value.place = key.place.clone();
        }
        let path = key.path();
        let entry = nest(&path[1..], Entry::new(&key.place, value));
        insert(&mut self.own, path[0].to_owned(), entry, errors);
    }

    fn merge(&mut self, value: Node, errors: &mut Diagnostics) {
        let sources = match value.kind {
            Kind::List(items) => items,
            _ => vec![value],
        };
        for source in sources {
            let Kind::Map(entries) = source.kind else {
                let help = "write `<<: *name`, where `&name` stands on a mapping";
                errors.push(source.mismatch("what `<<` merges", "a mapping").help(help));
                continue;
            };
            for (key, entry) in entries {
                self.merged.entry(key).or_insert(entry);
            }
        }
    }

    pub fn finish(mut self) -> Entries {
        if self.merged.is_empty() {
            return self.own;
        }
        replace(&mut self.merged, self.own);
        self.merged
    }
}

/// Wraps `entry` in one mapping for each key of `path`.
pub(crate) fn nest(path: &[impl AsRef<str>], entry: Entry) -> Entry {
    path.iter().rev().fold(entry, |inner, key| {
        let key_place = inner.key_place.clone();
        let entries = Entries::from([(key.as_ref().to_owned(), inner)]);
        Entry { node: Node::new(&key_place, Kind::Map(entries)), key_place, implied: true }
    })
}

/// Dotted keys may add to a mapping, but nothing may be set twice.
fn insert(entries: &mut Entries, key: String, entry: Entry, errors: &mut Diagnostics) {
    let Some(first) = entries.get_mut(&key) else {
        entries.insert(key, entry);
        return;
    };
    match (&mut first.node.kind, entry.node.kind) {
        (Kind::Map(existing), Kind::Map(additions)) if first.implied || entry.implied => {
            first.implied &= entry.implied;
            additions.into_iter().for_each(|(key, entry)| insert(existing, key, entry, errors));
        }
        _ => errors.push(
            Diagnostic::new(format!("duplicate key `{key}`"), &entry.key_place)
                .also("it is first written here", &first.key_place)
                .help("remove or rename one of the two"),
        ),
    }
}

/// A key replaces a merged one, as YAML has it, but a dotted key replaces only what it names.
fn replace(merged: &mut Entries, own: Entries) {
    for (key, entry) in own {
        match (merged.get_mut(&key).map(|old| &mut old.node.kind), entry) {
            (
                Some(Kind::Map(inner)),
                Entry { implied: true, node: Node { kind: Kind::Map(changes), .. }, .. },
            ) => replace(inner, changes),
            (_, entry) => drop(merged.insert(key, entry)),
        }
    }
}
