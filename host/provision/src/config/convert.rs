//! Gives each value the type that its schema wants, and finds the unknown keys on the way.

use std::collections::HashSet;

use serde_json::{Map, Number, Value};

use super::Config;
use super::shape::Shape;
use crate::node::{Entries, Kind, Node, Type, parse_bool};
use crate::section::unknown_key;
use crate::{Diagnostics, nearest};

/// A value that does not convert stays as it is, for the validator to refuse.
pub(super) struct Converter<'a> {
    config: &'a Config,
    path: Vec<String>,
    pub errors: Diagnostics,
    /// The paths of the keys that unknown ones were probably meant to be.
    pub misspelled: HashSet<Vec<String>>,
}

impl<'a> Converter<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self {
            config,
            path: Vec::new(),
            errors: Diagnostics::default(),
            misspelled: HashSet::new(),
        }
    }

    pub fn convert(&mut self, node: &Node, schemas: &[&Value]) -> Value {
        let shape = Shape::of(schemas, node);
        let converted = match &node.kind {
            Kind::Map(entries) => Some(self.mapping(entries, &shape)),
            Kind::List(items) => Some(self.list(items, &shape)),
            Kind::Scalar(text, Type::Loose) => loose(text, &shape),
            Kind::Scalar(text, Type::Number(number)) => Some(numeric(text, number, &shape)),
            Kind::Scalar(text, Type::Bool(_))
                if !shape.wants("boolean") && shape.wants("string") =>
            {
                Some(text.as_str().into())
            }
            _ => None,
        };
        converted.unwrap_or_else(|| node.to_json())
    }

    fn child(&mut self, key: String, node: &Node, schemas: &[&Value]) -> Value {
        self.path.push(key);
        let value = self.convert(node, schemas);
        self.path.pop();
        value
    }

    fn list(&mut self, items: &[Node], shape: &Shape<'_>) -> Value {
        let items = items.iter().enumerate();
        items.map(|(index, item)| self.child(index.to_string(), item, &shape.item(index))).collect()
    }

    fn mapping(&mut self, entries: &Entries, shape: &Shape<'_>) -> Value {
        let closed = shape.closed_keys();
        let mut converted = Map::new();
        for (key, entry) in entries {
            if let Some(known) = closed.as_ref().filter(|known| !known.contains(&key.as_str())) {
                self.errors.push(unknown_key(key, entry, &self.config.subject(&self.path), known));
                let meant = nearest(key, known.iter().copied());
                self.misspelled
                    .extend(meant.map(|meant| [&self.path[..], &[meant.to_owned()]].concat()));
            } else {
                converted.insert(
                    key.clone(),
                    self.child(key.clone(), &entry.node, &shape.property(key)),
                );
            }
        }
        converted.into()
    }
}

fn loose(text: &str, shape: &Shape<'_>) -> Option<Value> {
    let trimmed = text.trim();
    let whole =
        || trimmed.parse::<i64>().map(Value::from).or(trimmed.parse::<u64>().map(Value::from)).ok();
    let fractional = || trimmed.parse().ok().and_then(Number::from_f64).map(Value::Number);
    let candidates = [
        (shape.wants("integer") || shape.wants("number")).then(whole),
        shape.wants("number").then(fractional),
        shape.wants("boolean").then(|| parse_bool(trimmed).map(Value::Bool)),
    ];
    let converted = candidates.into_iter().flatten().flatten().next();
    if shape.takes_text(text) {
        // Where text would do as well, only a conversion that loses nothing is made.
        return converted.filter(|value| value.to_string().as_str() == text);
    }
    converted
        .or_else(|| (shape.wants("null") && matches!(trimmed, "" | "null")).then_some(Value::Null))
}

fn numeric(spelling: &str, number: &Number, shape: &Shape<'_>) -> Value {
    /// Up to here, a float holds every whole number.
    const EXACT: f64 = (1_u64 << 53) as f64;
    if shape.wants("number") || (shape.wants("integer") && !number.is_f64()) {
        return number.clone().into();
    }
    if shape.wants("string") {
        return spelling.into();
    }
    match number.as_f64() {
        // A validator takes `3.0` for an integer, but the atom's deserializer does not.
        Some(float) if shape.wants("integer") && float.fract() == 0.0 => {
            if float.abs() <= EXACT {
                (float as i64).into()
            } else {
                spelling.into()
            }
        }
        _ => number.clone().into(),
    }
}
