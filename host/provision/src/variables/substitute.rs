//! Puts the values of variables into parsed values.

use std::env::{self, VarError};
use std::io::ErrorKind;

use super::template::{self, Part};
use super::{Variables, with_default};
use crate::files::{read_at_most, reason};
use crate::findings::Findings;
use crate::node::{Entry, Kind, MAX_NESTING, Node, Type, too_deep};
use crate::yaml::nest;
use crate::{Diagnostic, Place};

/// How many variables may lie between a use and its value.
const MAX_CHAIN: usize = 32;
const MAX_SECRET_FILE: u64 = 1 << 20;

impl Variables {
    /// A copy of `node` with every `${...}` replaced. What fails is reported and becomes invalid.
    pub fn substitute(&mut self, node: &Node, findings: &mut Findings) -> Node {
        self.substitution(findings).node(node, false)
    }

    /// As [`Self::substitute`], and marks the text written with a leading `^` as a lookup.
    pub fn substitute_config(&mut self, node: &Node, findings: &mut Findings) -> Node {
        self.substitution(findings).node(node, true)
    }

    /// The value of one variable: `None` once an error is reported, and `Some(None)` where a default
    /// applies.
    pub(super) fn value_of(
        &mut self,
        name: &str,
        has_default: bool,
        place: &Place,
        findings: &mut Findings,
    ) -> Option<Option<Node>> {
        self.substitution(findings).named(name, has_default, place)
    }

    fn substitution<'a>(&'a mut self, findings: &'a mut Findings) -> Substitution<'a> {
        Substitution { variables: self, findings, chain: Vec::new(), depth: 0 }
    }
}

/// Its methods return `None` once they have reported an error.
struct Substitution<'a> {
    variables: &'a mut Variables,
    findings: &'a mut Findings,
    /// The variables being evaluated, outermost first.
    chain: Vec<String>,
    depth: usize,
}

enum Found {
    Value(Node),
    /// No value, and the error to report if there is no default either.
    Missing(Diagnostic),
    Undefined,
}

impl Substitution<'_> {
    fn fail<T>(&mut self, error: Diagnostic) -> Option<T> {
        self.findings.errors.push(error);
        None
    }

    fn node(&mut self, node: &Node, lookups: bool) -> Node {
        let kind = match &node.kind {
            Kind::Scalar(text, Type::Text) => self.scalar(text, &node.place, lookups),
            Kind::List(_) | Kind::Map(_) if self.depth >= MAX_NESTING => {
                self.fail(too_deep(&node.place))
            }
            Kind::List(items) => {
                Some(Kind::List(items.iter().map(|item| self.child(item, lookups)).collect()))
            }
            Kind::Map(entries) => {
                let entries = entries.iter().map(|(key, entry)| {
                    (key.clone(), entry.with(self.child(&entry.node, lookups)))
                });
                Some(Kind::Map(entries.collect()))
            }
            other => Some(other.clone()),
        };
        Node::new(&node.place, kind.unwrap_or(Kind::Invalid))
    }

    fn child(&mut self, node: &Node, lookups: bool) -> Node {
        self.depth += 1;
        let node = self.node(node, lookups);
        self.depth -= 1;
        node
    }

    fn scalar(&mut self, text: &str, place: &Place, lookups: bool) -> Option<Kind> {
        let after_caret = text.strip_prefix('^').filter(|_| lookups);
        let is_lookup = after_caret.is_some_and(|rest| !rest.starts_with('^'));
        let text = after_caret.unwrap_or(text);
        if !is_lookup && !text.contains("${") {
            return Some(Kind::Scalar(text.to_owned(), Type::Text));
        }
        let parts = template::parse(text).map_err(|problem| {
            Diagnostic::new(problem, place)
                .help("write `${name}` for a variable, or `$${` for a literal `${`")
        });
        let parts = self.findings.errors.keep(parts)?;
        if is_lookup {
            return Some(Kind::Lookup(self.text(&parts, place)?, Vec::new()));
        }
        self.value(&parts, place)
    }

    /// A lone reference keeps the type of its value.
    fn value(&mut self, parts: &[Part], place: &Place) -> Option<Kind> {
        match parts {
            [Part::Reference { name, default }] => self.reference(name, default.as_deref(), place),
            _ => Some(Kind::Scalar(self.text(parts, place)?, Type::Loose)),
        }
    }

    fn text(&mut self, parts: &[Part], place: &Place) -> Option<String> {
        // Every part is evaluated, so that all the undefined variables of a value come at once.
        let pieces: Vec<_> = parts.iter().map(|part| self.piece(part, place)).collect();
        pieces.into_iter().collect()
    }

    fn piece(&mut self, part: &Part, place: &Place) -> Option<String> {
        match part {
            Part::Text(text) => Some(text.clone()),
            Part::Reference { name, default } => {
                match self.reference(name, default.as_deref(), place)? {
                    Kind::Scalar(_, Type::Null) => Some(String::new()),
                    Kind::Scalar(text, _) => Some(text),
                    kind => self.fail(
                        Node::new(place, kind)
                            .mismatch("a variable inside other text", "a single value")
                            .help("let a list or a mapping stand alone, as in `key: ${name}`"),
                    ),
                }
            }
        }
    }

    fn reference(
        &mut self,
        name: &[Part],
        default: Option<&[Part]>,
        place: &Place,
    ) -> Option<Kind> {
        if self.findings.is_exhausted() {
            return None;
        }
        let name = self.text(name, place)?;
        if let Some(node) = self.named(&name, default.is_some(), place)? {
            return Some(node.kind);
        }
        let node = Node::new(place, self.value(default?, place)?);
        self.admit(&name, node, place).map(|node| node.kind)
    }

    fn named(&mut self, name: &str, has_default: bool, place: &Place) -> Option<Option<Node>> {
        match self.find(name, has_default, place)? {
            Found::Value(node) if !(has_default && node.is_null()) => {
                self.admit(name, node, place).map(Some)
            }
            Found::Missing(error) if !has_default => self.fail(error),
            Found::Undefined if !has_default => {
                self.findings.undefined(self.variables.undefined(name, place));
                None
            }
            _ => Some(None),
        }
    }

    fn admit(&mut self, name: &str, node: Node, place: &Place) -> Option<Node> {
        self.findings.afford(node.weight(), place)?;
        if self.depth + node.height() > MAX_NESTING {
            return self.fail(too_deep(place));
        }
        self.findings.secrets.note(name, &node);
        Some(node)
    }

    fn find(&mut self, name: &str, has_default: bool, place: &Place) -> Option<Found> {
        let loose = |text: &str| Some(Found::Value(Node::loose(place, text)));
        if let Some(variable) = name.strip_prefix("env.") {
            return self.environment(variable, has_default, place);
        }
        if let Some(path) = name.strip_prefix("file:") {
            return self.file(path, place);
        }
        if let Some(path) = match name {
            "__dir" => Some(place.directory()),
            "__file" => Some(place.absolute_file()),
            _ => None,
        } {
            let message = "the path of this file is not valid Unicode";
            let error =
                Diagnostic::new(message, place).help("rename its folder, or use a relative path");
            return path.to_str().map_or(Some(Found::Missing(error)), loose);
        }
        self.variables.mentioned.insert(name.to_owned());
        if let Some(value) = self.variables.command_line.get(name) {
            return loose(value);
        }
        if let Some(value) = self.variables.values.get(name) {
            return value.clone().map(Found::Value);
        }
        let Some(definition) = self.definition(name, place) else { return Some(Found::Undefined) };
        let value = self.evaluate(name, &definition, place);
        self.variables.values.insert(name.to_owned(), value.clone());
        value.map(Found::Value)
    }

    /// The value of `name` as it is written. A mapping is put together from its leaves, some of
    /// which the command line may set.
    fn definition(&self, name: &str, place: &Place) -> Option<Node> {
        if let Some(definition) = self.variables.definitions.get(name) {
            return Some(definition.node.clone());
        }
        let prefix = format!("{name}.");
        let leaves =
            self.variables.definitions.iter().filter(|(leaf, _)| leaf.starts_with(&prefix));
        let mappings = leaves.filter_map(|(leaf, definition)| {
            let path = &definition.path;
            let levels = (1..path.len()).find(|levels| path[..*levels].join(".") == name)?;
            let reference = Kind::Scalar(format!("${{{leaf}}}"), Type::Text);
            let entry =
                Entry::new(&definition.node.place, Node::new(&definition.node.place, reference));
            Some(Node::new(place, nest(&path[levels..], entry).node.kind))
        });
        mappings.reduce(|mut all, mapping| {
            all.overlay(mapping);
            all
        })
    }

    fn evaluate(&mut self, name: &str, definition: &Node, place: &Place) -> Option<Node> {
        if let Some(start) = self.chain.iter().position(|outer| outer == name) {
            let cycle = self.chain[start..].join(" -> ");
            let message = format!("the variable `{name}` depends on itself: {cycle} -> {name}");
            let help = "give it a plain value; the command line overrides that anyway";
            return self.fail(Diagnostic::new(message, place).help(help));
        }
        if self.chain.len() == MAX_CHAIN {
            let message =
                format!("variables refer to each other deeper than the limit of {MAX_CHAIN}");
            return self.fail(Diagnostic::new(message, place).help("shorten the chain"));
        }
        self.chain.push(name.to_owned());
        let value = self.node(definition, false);
        self.chain.pop();
        value.is_valid().then_some(value)
    }

    fn environment(&mut self, name: &str, has_default: bool, place: &Place) -> Option<Found> {
        let error = |problem: &str| {
            Diagnostic::new(format!("the environment variable `{name}` {problem}"), place)
        };
        match env::var(name) {
            // As in a shell, `:-` also stands in for an empty value.
            Ok(value) if value.is_empty() && has_default => Some(Found::Undefined),
            Ok(value) => Some(Found::Value(Node::loose(place, value))),
            Err(VarError::NotPresent) => Some(Found::Missing(error("is not set").help(format!(
                "set it, or give it a default: `{}`",
                with_default(&format!("env.{name}"), place)
            )))),
            Err(VarError::NotUnicode(_)) => {
                self.fail(error("is not valid Unicode").help("set it to UTF-8 text"))
            }
        }
    }

    fn file(&mut self, path: &str, place: &Place) -> Option<Found> {
        let error =
            |reason: String| Diagnostic::new(format!("cannot read `{path}`: {reason}"), place);
        let help = "`${file:...}` takes a text file; a relative path starts at this file's folder";
        self.findings.inputs.push(place.resolve(path));
        let text = match read_at_most(&place.resolve(path), MAX_SECRET_FILE) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                return Some(Found::Missing(error(reason(&cause)).help(help)));
            }
            read => {
                read.map_err(|cause| reason(&cause)).and_then(|bytes| crate::decode_text(&bytes))
            }
        };
        let text = self.findings.errors.keep(text.map_err(|reason| error(reason).help(help)))?;
        // Editors and `echo` end a file with a line break that is no part of the secret.
        let text = text.trim_end_matches('\n');
        self.findings.secrets.add(text);
        Some(Found::Value(Node::loose(place, text)))
    }
}
