//! What a schema without references wants of one value, over all its alternatives.

use indexmap::IndexSet;
use serde_json::{Map, Value};

use crate::node::Node;

type Keywords = Map<String, Value>;

#[derive(Default)]
pub(super) struct Shape<'s> {
    parts: Vec<&'s Keywords>,
    /// Whether some alternative takes a mapping with any keys.
    any_keys: bool,
}

impl<'s> Shape<'s> {
    pub fn of(schemas: &[&'s Value], node: &Node) -> Self {
        let mut shape = Self::default();
        schemas.iter().for_each(|schema| shape.gather(schema, node));
        shape
    }

    fn gather(&mut self, schema: &'s Value, node: &Node) {
        let Value::Object(keywords) = schema else { return };
        self.parts.push(keywords);
        let conditional = ["then", "else"].into_iter().filter_map(|keyword| keywords.get(keyword));
        let dependent = keywords.get("dependentSchemas").and_then(Value::as_object);
        let dependent = dependent.into_iter().flat_map(Map::values);
        for part in array(keywords, "allOf").iter().chain(conditional).chain(dependent) {
            self.gather(part, node);
        }
        for alternatives in [array(keywords, "anyOf"), array(keywords, "oneOf")] {
            let tagged = alternatives.iter().any(|schema| !has_other_tag(schema, node));
            for alternative in
                alternatives.iter().filter(|schema| !tagged || !has_other_tag(schema, node))
            {
                self.any_keys |= takes_any_keys(alternative);
                self.gather(alternative, node);
            }
        }
    }

    /// Whether the schema names this JSON type, directly or through a fixed value.
    pub fn wants(&self, name: &str) -> bool {
        self.parts
            .iter()
            .any(|part| has_type(part, name) || options(part).any(|option| type_of(option) == name))
    }

    /// Whether `text` is acceptable as it is.
    pub fn takes_text(&self, text: &str) -> bool {
        self.parts.iter().any(|part| match options(part).next() {
            Some(_) => options(part).any(|option| option == text),
            None => has_type(part, "string"),
        })
    }

    /// The keys that a mapping may have, or `None` if it may have others too.
    pub fn closed_keys(&self) -> Option<Vec<&'s str>> {
        let mut closed = false;
        let mut keys = IndexSet::new();
        for part in &self.parts {
            for rest in others(part) {
                closed = true;
                if *rest != false {
                    return None;
                }
            }
            if part.contains_key("patternProperties") {
                return None;
            }
            if let Some(Value::Object(properties)) = part.get("properties") {
                closed = true;
                keys.extend(properties.keys().map(String::as_str));
            }
        }
        (closed && !self.any_keys).then(|| keys.into_iter().collect())
    }

    pub fn property(&self, key: &str) -> Vec<&'s Value> {
        let mut schemas = Vec::new();
        for part in &self.parts {
            if let Some(schema) = part.get("properties").and_then(|properties| properties.get(key))
            {
                schemas.push(schema);
            } else {
                let patterns = part.get("patternProperties").and_then(Value::as_object);
                schemas.extend(others(part).chain(patterns.into_iter().flat_map(Map::values)));
            }
        }
        schemas
    }

    pub fn item(&self, index: usize) -> Vec<&'s Value> {
        let item =
            |part: &&'s Keywords| array(part, "prefixItems").get(index).or(part.get("items"));
        self.parts.iter().filter_map(item).collect()
    }
}

fn array<'s>(keywords: &'s Keywords, keyword: &str) -> &'s [Value] {
    keywords.get(keyword).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

/// The schemas for the keys that `properties` does not list.
fn others(keywords: &Keywords) -> impl Iterator<Item = &Value> {
    ["additionalProperties", "unevaluatedProperties"]
        .into_iter()
        .filter_map(|keyword| keywords.get(keyword))
}

fn options(keywords: &Keywords) -> impl Iterator<Item = &Value> {
    array(keywords, "enum").iter().chain(keywords.get("const"))
}

fn has_type(keywords: &Keywords, name: &str) -> bool {
    keywords.get("type").into_iter().chain(array(keywords, "type")).any(|listed| listed == name)
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

/// Whether `alternative` is a variant of a tagged enum, and `node` has the tag of another.
fn has_other_tag(alternative: &Value, node: &Node) -> bool {
    let properties = alternative.get("properties").and_then(Value::as_object);
    properties.into_iter().flatten().any(|(key, schema)| {
        let tag = schema.get("const").and_then(Value::as_str);
        tag.zip(node.child(key).and_then(Node::text)).is_some_and(|(tag, written)| tag != written)
    })
}

fn takes_any_keys(alternative: &Value) -> bool {
    match alternative {
        Value::Object(keywords) => {
            keywords.is_empty() || (keywords.len() == 1 && has_type(keywords, "object"))
        }
        other => *other == true,
    }
}
