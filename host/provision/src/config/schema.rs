//! Turns an untrusted schema into a safe one that says the same about one config.
//!
//! References are followed here, and only as far as the config reaches, so the validator gets a
//! finite tree of known keywords. Building that tree is metered by the work that validating will
//! take, which stops loops of references and alternatives that multiply.

use percent_encoding::percent_decode_str;
use serde_json::{Map, Value, json};

use crate::node::Node;

const MAX_DEPTH: usize = 256;
const MAX_WORK: usize = 1_000_000;
/// What compiling one subschema, or one regular expression, costs in checks of one value.
const SUBSCHEMA_WORK: usize = 50;
const PATTERN_WORK: usize = 2_000;

/// The keywords that hold no subschema and are passed on as they are.
const ASSERTIONS: [&str; 20] = [
    "type",
    "enum",
    "const",
    "required",
    "dependentRequired",
    "minimum",
    "maximum",
    "exclusiveMinimum",
    "exclusiveMaximum",
    "multipleOf",
    "minLength",
    "maxLength",
    "pattern",
    "minItems",
    "maxItems",
    "uniqueItems",
    "minContains",
    "maxContains",
    "minProperties",
    "maxProperties",
];

/// The error says what is wrong with the schema.
pub(super) fn specialise(schema: &Value, config: &Node) -> Result<Value, String> {
    Specialiser { root: schema, work: 0, depth: 0, passes: 1 }.schema(schema, &[config])
}

struct Specialiser<'s> {
    root: &'s Value,
    work: usize,
    depth: usize,
    /// How often the validator goes over the current subschema.
    passes: usize,
}

impl<'s> Specialiser<'s> {
    fn spend(&mut self, work: usize) -> Result<(), String> {
        self.work = self.work.saturating_add(work.saturating_mul(self.passes));
        if self.work > MAX_WORK {
            return Err("checking this config against it takes too many steps".to_owned());
        }
        Ok(())
    }

    /// `values` are those that `schema` may be applied to.
    fn schema(&mut self, schema: &Value, values: &[&Node]) -> Result<Value, String> {
        self.spend(1 + values.len())?;
        let keywords = match schema {
            Value::Bool(_) => return Ok(schema.clone()),
            Value::Object(_) if values.is_empty() => return Ok(Value::Bool(true)),
            Value::Object(keywords) => keywords,
            _ => return Err("a schema must be an object, true or false".to_owned()),
        };
        self.spend(SUBSCHEMA_WORK + keywords.len())?;
        if self.depth == MAX_DEPTH {
            return Err(format!(
                "it refers to itself without end, or nests deeper than {MAX_DEPTH} levels"
            ));
        }
        let passes = self.passes;
        // To learn what is left unevaluated, the validator goes over the other keywords again.
        if keywords.keys().any(|keyword| keyword.starts_with("unevaluated")) {
            self.passes = passes.saturating_mul(3);
        }
        self.depth += 1;
        let result = self.keywords(keywords, values);
        self.depth -= 1;
        self.passes = passes;
        result
    }

    fn keywords(
        &mut self,
        keywords: &Map<String, Value>,
        values: &[&Node],
    ) -> Result<Value, String> {
        let mut kept = Map::new();
        for (keyword, argument) in keywords {
            // Drafts before 2020-12 spell a tuple as `items` and `additionalItems`.
            let keyword = match keyword.as_str() {
                "items" if argument.is_array() => "prefixItems",
                "additionalItems" if keywords.get("items").is_some_and(Value::is_array) => "items",
                keyword => keyword,
            };
            if let Some(argument) = self.argument(keyword, argument, values)? {
                kept.insert(keyword.to_owned(), argument);
            }
        }
        if let Some((least, most)) = keywords.get("format").and_then(integer_range) {
            kept.entry("minimum").or_insert(least.into());
            kept.entry("maximum").or_insert(most.into());
        }
        let Some(reference) = keywords.get("$ref") else { return Ok(kept.into()) };
        let target = self.schema(self.target(reference)?, values)?;
        if kept.is_empty() {
            return Ok(target);
        }
        if let Value::Array(all) = kept.entry("allOf").or_insert_with(|| json!([])) {
            all.push(target);
        }
        Ok(kept.into())
    }

    fn argument(
        &mut self,
        keyword: &str,
        argument: &Value,
        values: &[&Node],
    ) -> Result<Option<Value>, String> {
        let children = || values.iter().flat_map(|value| value.children()).collect::<Vec<_>>();
        let under =
            |key: &str| values.iter().filter_map(|value| value.child(key)).collect::<Vec<_>>();
        let malformed = || format!("`{keyword}` has the wrong form");
        Ok(Some(match keyword {
            "not" | "if" | "then" | "else" => self.schema(argument, values)?,
            "items"
            | "contains"
            | "propertyNames"
            | "additionalProperties"
            | "unevaluatedItems"
            | "unevaluatedProperties" => self.schema(argument, &children())?,
            "allOf" | "anyOf" | "oneOf" | "prefixItems" => {
                let schemas = argument.as_array().ok_or_else(malformed)?.iter().enumerate();
                let schemas = schemas.map(|(index, schema)| match keyword {
                    "prefixItems" => self.schema(schema, &under(&index.to_string())),
                    _ => self.schema(schema, values),
                });
                schemas.collect::<Result<_, _>>()?
            }
            "properties" | "patternProperties" | "dependentSchemas" => {
                let mut schemas = Map::new();
                for (key, schema) in argument.as_object().ok_or_else(malformed)? {
                    self.spend(values.len() + key.len() / 16)?;
                    let schema = match keyword {
                        "properties" => self.schema(schema, &under(key))?,
                        "dependentSchemas" => self.schema(schema, values)?,
                        _ => self
                            .spend(PATTERN_WORK)
                            .and_then(|()| self.schema(schema, &children()))?,
                    };
                    schemas.insert(key.clone(), schema);
                }
                schemas.into()
            }
            "$dynamicRef" | "$recursiveRef" => return Err(format!("`{keyword}` is not supported")),
            _ if ASSERTIONS.contains(&keyword) => {
                let compiling = if keyword == "pattern" { PATTERN_WORK } else { 0 };
                self.spend(compiling + size(argument))?;
                argument.clone()
            }
            _ => return Ok(None),
        }))
    }

    fn target(&self, reference: &Value) -> Result<&'s Value, String> {
        let pointer = reference.as_str().and_then(|text| text.strip_prefix('#'));
        let pointer =
            pointer.ok_or_else(|| format!("the `$ref` {reference} leads outside the schema"))?;
        let target = self.root.pointer(&percent_decode_str(pointer).decode_utf8_lossy());
        target.ok_or_else(|| format!("the `$ref` {reference} leads nowhere"))
    }
}

/// schemars gives the width of these integers only as a format, which validators do not check.
fn integer_range(format: &Value) -> Option<(i64, i64)> {
    match format.as_str()? {
        "int32" => Some((i32::MIN.into(), i32::MAX.into())),
        "uint32" => Some((0, u32::MAX.into())),
        _ => None,
    }
}

fn size(value: &Value) -> usize {
    1 + match value {
        Value::String(text) => text.len() / 16,
        Value::Array(items) => items.iter().map(size).sum(),
        Value::Object(entries) => {
            entries.iter().map(|(key, value)| key.len() / 16 + size(value)).sum()
        }
        _ => 0,
    }
}
