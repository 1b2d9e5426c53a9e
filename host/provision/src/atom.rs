//! Reads one entry of `atoms:`.

use crate::findings::Findings;
use crate::node::{Entry, Kind, Node};
use crate::section::{Section, choice, flag, mapping, text};
use crate::variables::Variables;
use crate::{
    AtomLimits, Config, Declaration, Diagnostic, Diagnostics, Grants, Lifetime, Place, Placed,
    Retry, Source, limits, nearest,
};

const COMPONENT_KEYS: [&str; 5] = ["mount", "lifetime", "limits", "retry", "allow"];

/// What the top level of the files sets for every atom.
#[derive(Default)]
pub(crate) struct Defaults {
    pub limits: AtomLimits,
    pub retry: Retry,
}

/// An atom whose lookups are not resolved yet.
pub(crate) struct Draft {
    pub name: String,
    /// Without its config and injections; `None` once an error makes the atom unusable.
    pub declaration: Option<Declaration>,
    pub config: Node,
    pub wishes: Vec<Wish>,
}

/// An entry of `inject:`.
pub(crate) struct Wish {
    pub point: Placed<String>,
    /// The name after the `^`, or `None` to withhold.
    pub target: Option<Placed<String>>,
}

pub(crate) enum Reading {
    Enabled(Box<Draft>),
    /// Where the `when` is.
    Disabled(Place),
}

pub(crate) fn read(
    name: &str,
    entry: &Entry,
    defaults: &Defaults,
    variables: &mut Variables,
    findings: &mut Findings,
) -> Reading {
    let subject = format!("the atom `{name}`");
    let place = &entry.key_place;
    let config = Node::new(place, Kind::Invalid);
    let mut draft = Draft { name: name.to_owned(), declaration: None, config, wishes: Vec::new() };
    let Some(written) = entry.node.entries() else {
        let help = format!("say what it runs: `{name}: {{use: NAME-OR-PATH}}`");
        findings.errors.push(entry.node.mismatch(&subject, "a mapping").help(help));
        return Reading::Enabled(Box::new(draft));
    };

    // `when` goes first: the variables of an atom that is off need not be defined.
    if let Some(when) = written.get("when") {
        let when = variables.substitute(&when.node, findings);
        match when.is_valid().then(|| findings.errors.keep(flag(&when, "`when`"))).flatten() {
            Some(true) => {}
            Some(false) => {
                check_keys(&entry.node, &subject, &mut findings.errors);
                return Reading::Disabled(when.place);
            }
            None => return Reading::Enabled(Box::new(draft)),
        }
    }
    check_keys(&entry.node, &subject, &mut findings.errors);

    let entries = written.iter().map(|(key, entry)| {
        let node = match key.as_str() {
            "config" => variables.substitute_config(&entry.node, findings),
            _ => variables.substitute(&entry.node, findings),
        };
        (key.clone(), entry.with(node))
    });
    let body = Node::new(place, Kind::Map(entries.collect()));
    let config = body.child("config").filter(|config| !config.is_null());
    draft.config = config.cloned().unwrap_or_else(|| Node::empty_map(place));
    findings.secrets.note("config", &draft.config);
    draft.declaration = declaration(name, &body, defaults, findings);
    if let Some(inject) = body.child("inject") {
        let entries = mapping(inject, "`inject`", &mut findings.errors).into_iter().flatten();
        let wishes = entries.filter(|(_, entry)| entry.node.is_valid());
        draft
            .wishes
            .extend(wishes.filter_map(|(point, entry)| findings.errors.keep(wish(point, entry))));
        let complete = inject.entries().is_some_and(|all| all.len() == draft.wishes.len());
        draft.declaration.take_if(|_| !complete && !inject.is_null());
    }
    Reading::Enabled(Box::new(draft))
}

fn check_keys(body: &Node, subject: &str, errors: &mut Diagnostics) {
    let mut keys = Section::new(body, subject, errors);
    keys.known.extend(["use", "config", "inject", "when"]);
    keys.known.extend(COMPONENT_KEYS);
    keys.finish();

    let mut written = body.entries().into_iter().flatten();
    // A misspelled `use` is reported above, and once is enough.
    if !written.any(|(key, _)| nearest(key, ["use"]).is_some()) {
        let help = "add `use:` with the name of a built-in or the path of a `.wasm` file";
        errors.push(Diagnostic::new(format!("{subject} has no `use`"), &body.place).help(help));
    }
}

/// A wrong setting keeps its default, so that the atom's file and config still get checked.
fn declaration(
    name: &str,
    body: &Node,
    defaults: &Defaults,
    findings: &mut Findings,
) -> Option<Declaration> {
    let mut keys = Section::new(body, name, &mut findings.errors);
    let source = keys.get("use", source);
    let mount = keys.get("mount", mount);
    let lifetime = keys.get("lifetime", choice(&Lifetime::NAMES)).unwrap_or_default();
    let Defaults { mut limits, mut retry } = *defaults;
    if let Some(node) = body.child("limits") {
        limits::read_for_atom(node, &mut limits, &mut findings.errors);
    }
    if let Some(node) = body.child("retry") {
        retry.read(node, &mut findings.errors);
    }
    let allow = body.child("allow").map(|node| Grants::read(node, findings)).unwrap_or_default();
    let written = body.entries()?.iter().filter(|(key, _)| COMPONENT_KEYS.contains(&key.as_str()));
    let component_keys =
        written.map(|(key, entry)| Placed { value: key.clone(), place: entry.key_place.clone() });
    let Placed { value: source, place: source_place } = source?;
    Some(Declaration {
        name: name.to_owned(),
        place: body.place.clone(),
        source,
        source_place,
        config: Config::new(name, Node::empty_map(&body.place), &crate::Secrets::default()),
        mount,
        inject: Vec::new(),
        lifetime,
        limits,
        retry,
        allow,
        component_keys: component_keys.collect(),
    })
}

fn source(node: &Node, subject: &str) -> Result<Placed<Source>, Diagnostic> {
    let written = text("the name of a built-in or a path", "use: ./hello.wasm")(node, subject)?;
    let value = if written.contains(['/', '\\', '.']) {
        Source::Component(node.place.resolve(&written))
    } else {
        Source::Builtin(written)
    };
    Ok(Placed { value, place: node.place.clone() })
}

fn mount(node: &Node, subject: &str) -> Result<Placed<String>, Diagnostic> {
    let reserved = |c: char| c.is_whitespace() || c.is_control() || "?#{}*^\\".contains(c);
    let is_path = |text: &&str| {
        !text.contains(reserved)
            && !text.contains("://")
            && !text.split('/').any(|part| matches!(part, "." | ".."))
    };
    let written = node.text().filter(is_path).ok_or_else(|| {
        node.mismatch(subject, "a plain URL path")
            .help("write it like `/shop/orders`, with no host, query, parameter, wildcard or space")
    })?;
    let value = written.split('/').filter(|part| !part.is_empty()).flat_map(|part| ["/", part]);
    Ok(Placed { value: value.collect(), place: node.place.clone() })
}

fn wish(point: &str, entry: &Entry) -> Result<Wish, Diagnostic> {
    let written = entry.node.text().unwrap_or_default();
    let target = match written.strip_prefix('^') {
        Some(name) => Some(Placed { value: name.to_owned(), place: entry.node.place.clone() }),
        None if written == "none" => None,
        None => {
            let name = if written.is_empty() { "name" } else { written };
            let error = entry.node.mismatch(&format!("`inject.{point}`"), "`^name` or `none`");
            return Err(error.help(format!("write `{point}: ^{name}`")));
        }
    };
    Ok(Wish { point: Placed { value: point.to_owned(), place: entry.key_place.clone() }, target })
}
