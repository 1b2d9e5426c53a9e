//! Resolves `^atom` and `^atom.key` in configs.

use crate::atom::Draft;
use crate::findings::Findings;
use crate::names::Names;
use crate::nearest::nearest;
use crate::node::{Kind, MAX_NESTING, Node, Type, too_deep};
use crate::secrets::patterns::is_secret_name;
use crate::{Diagnostic, Place};

/// How many lookups may lie between a use and its value.
const MAX_CHAIN: usize = 32;

/// A copy of `config` without lookups. What fails is reported and becomes invalid.
pub(crate) fn resolve(
    config: &Node,
    drafts: &[Draft],
    names: &Names,
    findings: &mut Findings,
) -> Node {
    Resolver { drafts, names, findings, chain: Vec::new(), depth: 0 }.node("", config)
}

/// Its methods return `None` once they have reported an error.
struct Resolver<'a> {
    drafts: &'a [Draft],
    names: &'a Names,
    findings: &'a mut Findings,
    /// The lookups being followed, outermost first, each with the atom that it names.
    chain: Vec<(usize, String)>,
    depth: usize,
}

impl Resolver<'_> {
    fn fail<T>(&mut self, error: Diagnostic) -> Option<T> {
        self.findings.errors.push(error);
        None
    }

    fn node(&mut self, key: &str, node: &Node) -> Node {
        Node::new(&node.place, self.kind(key, node).unwrap_or(Kind::Invalid))
    }

    fn child(&mut self, key: &str, node: &Node) -> Node {
        self.depth += 1;
        let node = self.node(key, node);
        self.depth -= 1;
        node
    }

    fn kind(&mut self, key: &str, node: &Node) -> Option<Kind> {
        if !self.chain.is_empty() {
            self.findings.afford(node.own_weight(), &node.place)?;
        }
        match &node.kind {
            Kind::Lookup(path, overlays) => {
                let mut value = Node::new(&node.place, self.lookup(key, path, &node.place)?);
                overlays.iter().for_each(|over| value.overlay(self.node(key, over)));
                Some(value.kind)
            }
            Kind::List(_) | Kind::Map(_) if self.depth >= MAX_NESTING => {
                self.fail(too_deep(&node.place))
            }
            Kind::List(items) => {
                Some(Kind::List(items.iter().map(|item| self.child(key, item)).collect()))
            }
            Kind::Map(entries) => {
                let entries = entries
                    .iter()
                    .map(|(key, entry)| (key.clone(), entry.with(self.child(key, &entry.node))));
                Some(Kind::Map(entries.collect()))
            }
            other => Some(other.clone()),
        }
    }

    fn lookup(&mut self, key: &str, written: &str, place: &Place) -> Option<Kind> {
        let path: Vec<&str> = written.split('.').collect();
        let (name, keys) = path.split_first()?;
        let atom = match self.names.resolve(name, place) {
            Ok(atom) => atom,
            Err(error) if self.names.meaning(name, place).is_some() => return self.fail(error),
            Err(error) => {
                // More likely a password that starts with a caret than the name of an atom.
                if keys.is_empty() && is_secret_name(key) {
                    self.findings.secrets.add(name);
                }
                self.findings.undefined(error.help("for text that starts with `^`, write `^^`"));
                return None;
            }
        };
        if keys.is_empty() {
            return Some(Kind::Scalar((*name).to_owned(), Type::Text));
        }

        self.enter(atom, written, place)?;
        let (reached, rest) = self.drafts[atom].config.descend(keys);
        let kind = match (&reached.kind, rest) {
            (_, []) => self.kind(key, reached),
            (Kind::Lookup(..), _) => {
                let resolved = self.node(key, reached);
                match resolved.descend(rest) {
                    (value, []) => Some(value.kind.clone()),
                    (parent, [missing, ..]) => self.missing(written, parent, missing, place),
                }
            }
            (_, [missing, ..]) => self.missing(written, reached, missing, place),
        };
        self.chain.pop();
        kind
    }

    fn enter(&mut self, atom: usize, written: &str, place: &Place) -> Option<()> {
        let link = (atom, written.to_owned());
        if let Some(start) = self.chain.iter().position(|outer| *outer == link) {
            let mut cycle: Vec<&str> =
                self.chain[start..].iter().map(|(_, path)| path.as_str()).collect();
            cycle.push(written);
            let message = format!("lookups make a cycle: ^{}", cycle.join(" -> ^"));
            return self
                .fail(Diagnostic::new(message, place).help("give one of them a plain value"));
        }
        if self.chain.len() == MAX_CHAIN {
            let message =
                format!("lookups refer to each other deeper than the limit of {MAX_CHAIN}");
            return self.fail(Diagnostic::new(message, place).help("shorten the chain"));
        }
        self.chain.push(link);
        Some(())
    }

    fn missing(&mut self, written: &str, parent: &Node, key: &str, place: &Place) -> Option<Kind> {
        if matches!(parent.kind, Kind::Invalid) {
            return None;
        }
        let siblings = parent.entries().into_iter().flatten().map(|(key, _)| key.as_str());
        let help = match nearest(key, siblings) {
            Some(near) => format!("did you mean `{near}`?"),
            None => "set it in that atom's `config`; a lookup does not see an atom's own defaults"
                .to_owned(),
        };
        let message = format!("`^{written}` finds nothing: `{key}` is not set");
        self.findings.undefined(Diagnostic::new(message, place).help(help));
        None
    }
}
