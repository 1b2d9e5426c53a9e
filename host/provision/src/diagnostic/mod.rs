//! Errors that say where the fault is and what to do about it.

mod snippet;

use std::fmt;

use crate::{Place, Secrets};

/// Beyond this many, errors are only counted: nobody reads on, and each one costs a snippet.
const MAX_LISTED: usize = 200;
const MAX_MESSAGE_LINE: usize = 1000;

/// One error, with its place and its remedy.
#[derive(Clone, Debug)]
pub struct Diagnostic(Box<Parts>);

#[derive(Clone, Debug, Default)]
struct Parts {
    message: String,
    place: Option<Place>,
    related: Vec<(String, Place)>,
    help: Vec<String>,
    secrets: Secrets,
}

impl Diagnostic {
    /// An error at a place in a provision file.
    pub fn new(message: impl Into<String>, place: &Place) -> Self {
        let mut diagnostic = Self::unplaced(message);
        diagnostic.0.place = Some(place.clone());
        diagnostic
    }

    /// An error that belongs to no file, such as one about the command line.
    pub fn unplaced(message: impl Into<String>) -> Self {
        Self(Box::new(Parts { message: message.into(), ..Parts::default() }))
    }

    /// Adds a remedy.
    #[must_use]
    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.0.help.push(help.into());
        self
    }

    /// Adds another place that has a part in the error.
    #[must_use]
    pub fn also(mut self, label: impl Into<String>, place: &Place) -> Self {
        self.0.related.push((label.into(), place.clone()));
        self
    }

    fn repeats(&self, other: &Self) -> bool {
        self.0.place == other.0.place && self.0.message == other.0.message
    }

    fn redact(&mut self, secrets: &Secrets) {
        let Parts { message, related, help, .. } = &mut *self.0;
        let labels = related.iter_mut().map(|(label, _)| label);
        for text in labels.chain(help).chain([message]) {
            *text = secrets.redact(text).into_owned();
        }
        self.0.secrets.extend(secrets);
    }

    fn write_text(&self, f: &mut fmt::Formatter<'_>, lead: &str, text: &str) -> fmt::Result {
        f.write_str(lead)?;
        for (index, line) in self.0.secrets.redact(text).lines().enumerate() {
            // The indentation keeps text from an atom from passing for an error of its own.
            if index > 0 {
                f.write_str("\n        ")?;
            }
            let mut characters = line.chars();
            let shown = characters.by_ref().take(MAX_MESSAGE_LINE);
            f.write_str(&shown.map(snippet::printable).collect::<String>())?;
            if characters.next().is_some() {
                f.write_str("...")?;
            }
        }
        Ok(())
    }

    fn write_place(&self, f: &mut fmt::Formatter<'_>, place: &Place) -> fmt::Result {
        let position: String = place.to_string().chars().map(snippet::printable).collect();
        write!(f, "\n  --> {position}")?;
        snippet::write(f, place, &self.0.secrets)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_text(f, "error: ", &self.0.message)?;
        if let Some(place) = &self.0.place {
            self.write_place(f, place)?;
        }
        for (label, place) in &self.0.related {
            self.write_text(f, "\n  note: ", label)?;
            self.write_place(f, place)?;
        }
        self.0.help.iter().try_for_each(|help| self.write_text(f, "\n  help: ", help))
    }
}

impl std::error::Error for Diagnostic {}

/// All the errors found so far. They display one after another, with no final line break.
#[derive(Clone, Debug, Default)]
pub struct Diagnostics {
    listed: Vec<Diagnostic>,
    unlisted: usize,
}

impl Diagnostics {
    /// Adds an error, unless the same message is already there for the same place.
    pub fn push(&mut self, diagnostic: Diagnostic) {
        if self.listed.iter().any(|listed| listed.repeats(&diagnostic)) {
            return;
        }
        if self.listed.len() < MAX_LISTED {
            self.listed.push(diagnostic);
        } else {
            self.unlisted += 1;
        }
    }

    /// Adds all the errors of `other`.
    pub fn extend(&mut self, other: Diagnostics) {
        self.unlisted += other.unlisted;
        other.listed.into_iter().for_each(|diagnostic| self.push(diagnostic));
    }

    /// Whether there is no error.
    pub fn is_empty(&self) -> bool {
        self.listed.is_empty()
    }

    /// The number of errors.
    pub fn len(&self) -> usize {
        self.listed.len() + self.unlisted
    }

    /// Hides `secrets` in the messages and snippets of the errors added so far.
    pub fn redact(&mut self, secrets: &Secrets) {
        self.listed.iter_mut().for_each(|diagnostic| diagnostic.redact(secrets));
    }

    /// Keeps the error of `result`, if it has one, and returns its value otherwise.
    pub(crate) fn keep<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|diagnostic| self.push(diagnostic)).ok()
    }
}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Self {
        Self { listed: vec![diagnostic], unlisted: 0 }
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, diagnostic) in self.listed.iter().enumerate() {
            let gap = if index == 0 { "" } else { "\n\n" };
            write!(f, "{gap}{diagnostic}")?;
        }
        if self.unlisted > 0 {
            write!(f, "\n\nerror: {} more errors are not listed", self.unlisted)?;
        }
        Ok(())
    }
}

impl std::error::Error for Diagnostics {}
