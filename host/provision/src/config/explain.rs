//! Turns the validator's errors into ones that speak of the provision file.

use std::collections::HashSet;

use indexmap::IndexSet;
use jsonschema::error::{TypeKind, ValidationErrorKind as Fault};
use jsonschema::{JsonType, ValidationError};
use serde_json::Value;

use super::Config;
use crate::nearest::{nearest, quoted_list};
use crate::node::{Kind, Node, Type};
use crate::{Diagnostic, Diagnostics};

pub(super) struct Explainer<'a> {
    pub config: &'a Config,
    /// Keys whose absence is already explained by an unknown key that resembles them.
    pub misspelled: HashSet<Vec<String>>,
    pub errors: Diagnostics,
}

impl Explainer<'_> {
    pub fn explain(&mut self, error: &ValidationError<'_>) {
        let path = path(error);
        let (node, _) = self.config.root.descend(&path);
        let subject = self.config.subject(&path);
        let diagnostic = match error.kind() {
            Fault::AnyOf { context } | Fault::OneOfNotValid { context } => {
                return self.alternatives(error, context);
            }
            Fault::Type { .. } | Fault::Enum { .. } | Fault::Constant { .. } => {
                return self.unwanted(&[error]);
            }
            Fault::Required { property } => {
                let key = plain(property);
                if self.misspelled.contains(&[&path[..], std::slice::from_ref(&key)].concat()) {
                    return;
                }
                let parent = if path.is_empty() { "config".to_owned() } else { path.join(".") };
                Diagnostic::new(format!("{subject} needs the key `{key}`"), &node.place)
                    .help(format!("add `{key}: VALUE` under the atom's `{parent}`"))
            }
            Fault::AdditionalProperties { unexpected }
            | Fault::UnevaluatedProperties { unexpected } => {
                for key in unexpected {
                    let entry = node.entries().and_then(|entries| entries.get(key));
                    let place = entry.map_or(&node.place, |entry| &entry.key_place);
                    let error = Diagnostic::new(format!("unknown key `{key}` in {subject}"), place);
                    self.errors.push(error.help("remove it"));
                }
                return;
            }
            Fault::FalseSchema => {
                Diagnostic::new(format!("{subject} is not allowed"), &node.place).help("remove it")
            }
            fault => match bound(fault) {
                Some(wanted) => node.mismatch(&subject, &wanted).help(format!("make it {wanted}")),
                // The validator would quote the whole value, with any secret in it escaped or clipped.
                None => Diagnostic::new(
                    format!("{subject} is not valid: {}", error.masked()),
                    &node.place,
                )
                .help("`elements-host inspect` shows the schema of a component's config"),
            },
        };
        self.errors.push(diagnostic);
    }

    /// Explains the alternative that was most likely meant, or else lists them all.
    fn alternatives(
        &mut self,
        error: &ValidationError<'_>,
        branches: &[Vec<ValidationError<'static>>],
    ) {
        let depth = path(error).len();
        let refusals: Vec<_> = branches.iter().map(|branch| refusals(branch, depth)).collect();
        let plausible = branches.iter().zip(&refusals).filter(|(_, refusals)| refusals.is_empty());
        if let Some((branch, _)) = plausible.min_by_key(|(branch, _)| branch.len()) {
            return branch.iter().for_each(|error| self.explain(error));
        }
        // A wrong tag says more than the alternatives that wanted no mapping at all.
        let mut refusals = refusals.concat();
        if let Some(deepest) = refusals.iter().map(|error| path(error)).max_by_key(Vec::len) {
            refusals.retain(|error| path(error) == deepest);
        }
        if refusals.is_empty() {
            refusals.push(error);
        }
        self.unwanted(&refusals);
    }

    /// Reports that one value is none of what `refusals` want.
    fn unwanted(&mut self, refusals: &[&ValidationError<'_>]) {
        let Some(first) = refusals.first() else { return };
        let path = path(first);
        let (node, rest) = self.config.root.descend(&path);
        let (mut types, mut options) = (Vec::new(), IndexSet::new());
        for refusal in refusals {
            match refusal.kind() {
                Fault::Type { kind: TypeKind::Single(wanted) } => types.push(*wanted),
                Fault::Type { kind: TypeKind::Multiple(wanted) } => types.extend(wanted.iter()),
                Fault::Constant { expected_value } => options.extend([plain(expected_value)]),
                Fault::Enum { options: listed } => {
                    options.extend(listed.as_array().into_iter().flatten().map(plain))
                }
                _ => {}
            }
        }
        // Null only means that the key is optional, and the options say which text is wanted.
        types.retain(|wanted| {
            *wanted != JsonType::Null && (options.is_empty() || *wanted != JsonType::String)
        });
        options.shift_remove("null");
        let options = Vec::from_iter(options);
        let mut wanted: IndexSet<String> =
            types.iter().map(|wanted| in_words(*wanted).0.to_owned()).collect();
        match options.len() {
            0 => {}
            1 => wanted.extend([quoted_list(&options)]),
            _ => wanted.extend([format!("one of {}", quoted_list(&options))]),
        }
        let wanted = if wanted.is_empty() {
            "empty".to_owned()
        } else {
            Vec::from_iter(wanted).join(" or ")
        };
        let subject = self.config.subject(&path);
        let error = match rest {
            [] => node.mismatch(&subject, &wanted),
            _ => Diagnostic::new(format!("{subject} must be {wanted}"), &node.place),
        };
        self.errors.push(error.help(remedy(node, &types, &options)));
    }
}

/// The errors which show that an alternative was not meant at all: the value at `depth` has another
/// type or is another constant, or the tag inside it is.
fn refusals<'e>(
    branch: &'e [ValidationError<'static>],
    depth: usize,
) -> Vec<&'e ValidationError<'static>> {
    let mut found = Vec::new();
    for error in branch {
        match (error.kind(), path(error).len().saturating_sub(depth)) {
            (Fault::Type { .. } | Fault::Enum { .. }, 0) | (Fault::Constant { .. }, 0 | 1) => {
                found.push(error)
            }
            (Fault::AnyOf { context } | Fault::OneOfNotValid { context }, 0) => {
                let inner: Vec<_> = context.iter().map(|branch| refusals(branch, depth)).collect();
                if inner.iter().all(|refusals| !refusals.is_empty()) {
                    found.extend(inner.concat());
                }
            }
            _ => {}
        }
    }
    found
}

fn remedy(node: &Node, types: &[JsonType], options: &[String]) -> String {
    let written = node.text().unwrap_or_default();
    if let Some(near) = nearest(written, options.iter().map(String::as_str)) {
        return format!("did you mean `{near}`?");
    }
    let in_quotes = matches!(node.kind, Kind::Scalar(_, Type::Text))
        && match serde_json::from_str(written) {
            Ok(Value::Number(number)) => {
                types.contains(&JsonType::Number)
                    || (types.contains(&JsonType::Integer) && !number.is_f64())
            }
            Ok(Value::Bool(_)) => types.contains(&JsonType::Boolean),
            _ => false,
        };
    match (types.first(), options.first()) {
        _ if in_quotes => "remove the quotes around the value".to_owned(),
        (_, Some(option)) => format!("write, for example, `{option}`"),
        (Some(wanted), None) => in_words(*wanted).1.to_owned(),
        (None, None) => "remove it".to_owned(),
    }
}

/// The name of a type, and how to write a value of it.
fn in_words(wanted: JsonType) -> (&'static str, &'static str) {
    match wanted {
        JsonType::Null => ("empty", "remove it"),
        JsonType::Boolean => ("true or false", "write `true` or `false`"),
        JsonType::Integer => ("a whole number", "write it in digits, as in `42`"),
        JsonType::Number => ("a number", "write it in digits, as in `1.5`"),
        JsonType::String => {
            ("text", "write one piece of text, in quotes if it has brackets or `: `")
        }
        JsonType::Array => ("a list", "write it as `[first, second]`, even if there is one item"),
        JsonType::Object => ("a mapping", "write it as `key: value` entries"),
    }
}

fn bound(fault: &Fault) -> Option<String> {
    Some(match fault {
        Fault::Minimum { limit } => format!("at least {limit}"),
        Fault::Maximum { limit } => format!("at most {limit}"),
        Fault::ExclusiveMinimum { limit } => format!("above {limit}"),
        Fault::ExclusiveMaximum { limit } => format!("below {limit}"),
        Fault::MinLength { limit } => format!("text of length {limit} or more"),
        Fault::MaxLength { limit } => format!("text of length {limit} or less"),
        Fault::MinItems { limit } => format!("a list of {limit} or more items"),
        Fault::MaxItems { limit } => format!("a list of {limit} or fewer items"),
        Fault::UniqueItems => "a list without repeats".to_owned(),
        Fault::Pattern { pattern } => format!("text that matches `{pattern}`"),
        _ => return None,
    })
}

fn path(error: &ValidationError<'_>) -> Vec<String> {
    let segments = error.instance_path().as_str().split('/').skip(1);
    segments.map(|segment| segment.replace("~1", "/").replace("~0", "~")).collect()
}

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}
