//! The values that must stay out of logs and errors.

pub(crate) mod patterns;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use percent_encoding::percent_decode_str;

use crate::node::{Kind, Node, Type};

pub(crate) const MASK: &str = "***";

/// A secret this long is hidden wherever it occurs.
const DISTINCTIVE: usize = 8;
/// A secret this long is hidden where it stands as a word, and a shorter one only in quotes:
/// hiding every `a` would ruin the output and give the secret away.
const WORD: usize = 4;

/// The secrets of a provision. Cloning is cheap.
#[derive(Clone, Default)]
pub struct Secrets(Arc<BTreeSet<String>>);

impl Secrets {
    /// Replaces each known secret, and the password of any URL, with `***`.
    ///
    /// ```
    /// let secrets = elements_provision::Secrets::default();
    /// assert_eq!(secrets.redact("postgres://ann:pw@db/bank"), "postgres://ann:***@db/bank");
    /// ```
    pub fn redact<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let mut hidden = self.find(text);
        if hidden.is_empty() {
            return Cow::Borrowed(text);
        }
        hidden.sort_by_key(|range| range.start);
        let mut redacted = String::new();
        let mut done = 0;
        for range in hidden {
            if range.start >= done {
                redacted += &text[done..range.start];
                redacted += MASK;
            }
            done = done.max(range.end);
        }
        Cow::Owned(redacted + &text[done..])
    }

    /// Adds the secrets of `other`.
    pub fn extend(&mut self, other: &Secrets) {
        if self.0.is_empty() {
            self.0 = Arc::clone(&other.0);
        } else if !other.0.is_subset(&self.0) {
            Arc::make_mut(&mut self.0).extend(other.0.iter().cloned());
        }
    }

    /// The byte ranges of `text` to hide. They may overlap.
    pub(crate) fn find(&self, text: &str) -> Vec<Range<usize>> {
        let mut hidden = patterns::url_passwords(text);
        for secret in self.0.iter() {
            let found = text.match_indices(secret).map(|(start, _)| start..start + secret.len());
            hidden.extend(found.filter(|range| stands_out(text, range)));
        }
        hidden
    }

    pub(crate) fn add(&mut self, secret: &str) {
        let secret = secret.trim();
        if secret.is_empty() {
            return;
        }
        let known = Arc::make_mut(&mut self.0);
        known.insert(secret.to_owned());
        // Messages quote text with `{:?}`, and logs and snippets show it a line at a time.
        let quoted = format!("{secret:?}");
        known.insert(quoted[1..quoted.len() - 1].to_owned());
        let lines = secret.lines().map(str::trim).filter(|line| line.len() >= DISTINCTIVE);
        known.extend(lines.map(str::to_owned));
    }

    /// Remembers what is secret in the value of the key or variable `name`.
    pub(crate) fn note_text(&mut self, name: &str, text: &str) {
        if patterns::is_secret_name(name) {
            self.add(text);
        }
        for range in patterns::url_passwords(text) {
            let password = &text[range];
            self.add(password);
            self.add(&percent_decode_str(password).decode_utf8_lossy());
        }
    }

    /// Does [`Self::note_text`] for a whole tree. All that is below a secret name is secret.
    pub(crate) fn note(&mut self, name: &str, node: &Node) {
        match &node.kind {
            Kind::Scalar(_, Type::Null | Type::Bool(_)) | Kind::Lookup(..) | Kind::Invalid => {}
            Kind::Scalar(text, _) => self.note_text(name, text),
            Kind::List(items) => items.iter().for_each(|item| self.note(name, item)),
            Kind::Map(entries) => {
                let inherited = patterns::is_secret_name(name);
                for (key, entry) in entries {
                    self.note(if inherited { name } else { key }, &entry.node);
                }
            }
        }
    }
}

fn stands_out(text: &str, range: &Range<usize>) -> bool {
    let sides = [text[..range.start].chars().next_back(), text[range.end..].chars().next()];
    match range.len() {
        DISTINCTIVE.. => true,
        WORD.. => !sides.into_iter().flatten().any(char::is_alphanumeric),
        _ => sides.into_iter().all(|side| matches!(side, Some('`' | '"' | '\''))),
    }
}

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secrets").finish_non_exhaustive()
    }
}
