//! Reads a mapping of settings, and reports the keys that nothing asked for.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::nearest::{nearest, quoted_list, suggestion};
use crate::node::{Entries, Entry, Kind, Node, Type, parse_bool};
use crate::{
    Diagnostic, Diagnostics, Place, format_duration, format_size, parse_duration, parse_size,
};

pub(crate) struct Section<'a> {
    /// How messages name the mapping.
    subject: &'a str,
    entries: Option<&'a Entries>,
    pub known: Vec<&'static str>,
    pub errors: &'a mut Diagnostics,
}

impl<'a> Section<'a> {
    pub fn new(node: &'a Node, subject: &'a str, errors: &'a mut Diagnostics) -> Self {
        Self { subject, entries: mapping(node, subject, errors), known: Vec::new(), errors }
    }

    /// Makes `key` known, and returns its entry unless that is absent or already reported.
    pub fn entry(&mut self, key: &'static str) -> Option<&'a Entry> {
        self.known.push(key);
        self.entries?.get(key).filter(|entry| !matches!(entry.node.kind, Kind::Invalid))
    }

    pub fn get<T>(&mut self, key: &'static str, reader: impl Reader<T>) -> Option<T> {
        let entry = self.entry(key)?;
        self.errors.keep(reader(&entry.node, &format!("`{key}`")))
    }

    /// Leaves `target` as it is if the key is absent or wrong.
    pub fn set<T>(&mut self, key: &'static str, target: &mut T, reader: impl Reader<T>) {
        if let Some(value) = self.get(key, reader) {
            *target = value;
        }
    }

    pub fn finish(self) {
        self.finish_with(|_, _| None);
    }

    /// As [`Self::finish`], where `explain` may have a better error for an unknown key.
    pub fn finish_with(self, explain: impl Fn(&str, &Place) -> Option<Diagnostic>) {
        for (key, entry) in self.entries.into_iter().flatten() {
            if !self.known.contains(&key.as_str()) {
                let unknown = || unknown_key(key, entry, self.subject, &self.known);
                self.errors.push(explain(key, &entry.key_place).unwrap_or_else(unknown));
            }
        }
    }
}

pub(crate) fn unknown_key(key: &str, entry: &Entry, subject: &str, known: &[&str]) -> Diagnostic {
    Diagnostic::new(format!("unknown key `{key}` in {subject}"), &entry.key_place)
        .help(suggestion(key, "keys", known))
}

/// The entries of a mapping. An empty value counts as a mapping without any.
pub(crate) fn mapping<'a>(
    node: &'a Node,
    subject: &str,
    errors: &mut Diagnostics,
) -> Option<&'a Entries> {
    match &node.kind {
        Kind::Map(entries) => return Some(entries),
        Kind::Scalar(_, Type::Null) | Kind::Invalid => {}
        _ => errors
            .push(node.mismatch(subject, "a mapping").help("write it as `key: value` entries")),
    }
    None
}

/// The items of a list. A single value counts as a list of one, and an empty value as none.
pub(crate) fn list(node: &Node) -> impl Iterator<Item = &Node> {
    let items = match &node.kind {
        Kind::List(items) => items.as_slice(),
        Kind::Scalar(_, Type::Null) => &[],
        _ => std::slice::from_ref(node),
    };
    items.iter().filter(|item| !matches!(item.kind, Kind::Invalid))
}

/// Turns a node into a setting's value. The text is how messages name the setting.
pub(crate) trait Reader<T>: Fn(&Node, &str) -> Result<T, Diagnostic> {}

impl<T, F: Fn(&Node, &str) -> Result<T, Diagnostic>> Reader<T> for F {}

pub(crate) fn flag(node: &Node, subject: &str) -> Result<bool, Diagnostic> {
    let value = node.text().and_then(parse_bool);
    value.ok_or_else(|| node.mismatch(subject, "true or false").help("write `true` or `false`"))
}

pub(crate) fn text(wanted: &str, example: &str) -> impl Reader<String> {
    move |node: &Node, subject: &str| {
        let text = node.text().filter(|text| !text.is_empty()).map(str::to_owned);
        text.ok_or_else(|| node.mismatch(subject, wanted).help(format!("for example `{example}`")))
    }
}

pub(crate) fn choice<T: Copy>(options: &[(&str, T)]) -> impl Reader<T> {
    move |node: &Node, subject: &str| {
        let written = node.text().unwrap_or_default();
        options.iter().find(|(name, _)| *name == written).map(|(_, value)| *value).ok_or_else(
            || {
                let names: Vec<_> = options.iter().map(|(name, _)| *name).collect();
                let help = nearest(written, names.iter().copied())
                    .map_or("choose one of them".to_owned(), |near| {
                        format!("did you mean `{near}`?")
                    });
                node.mismatch(subject, &format!("one of {}", quoted_list(&names))).help(help)
            },
        )
    }
}

pub(crate) fn count(range: RangeInclusive<u32>) -> impl Reader<u32> {
    quantity("a whole number", range, |text| text.trim().parse().ok(), |count| count.to_string())
}

pub(crate) fn size(range: RangeInclusive<u64>) -> impl Reader<u64> {
    quantity("a size such as `64MiB`", range, |text| parse_size(text).ok(), format_size)
}

pub(crate) fn duration(range: RangeInclusive<Duration>) -> impl Reader<Duration> {
    quantity("a duration such as `30s`", range, |text| parse_duration(text).ok(), format_duration)
}

fn quantity<T: Copy + PartialOrd>(
    wanted: &'static str,
    range: RangeInclusive<T>,
    parse: fn(&str) -> Option<T>,
    format: fn(T) -> String,
) -> impl Reader<T> {
    move |node: &Node, subject: &str| {
        let bounds = format!("from {} to {}", format(*range.start()), format(*range.end()));
        match node.text().and_then(parse) {
            Some(value) if range.contains(&value) => Ok(value),
            Some(_) => Err(node.mismatch(subject, &bounds).help("choose a value in that range")),
            None => Err(node.mismatch(subject, wanted).help(format!("write a value {bounds}"))),
        }
    }
}
