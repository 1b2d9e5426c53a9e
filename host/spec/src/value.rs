//! Values beside the prose that states them.

use serde_json::Value;

use crate::command::Selector;

/// How many characters of a value or a command a message shows.
const MAX_SHOWN: usize = 500;

pub(crate) fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_SHOWN) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

pub(crate) fn shown(value: &Value) -> String {
    value.as_str().map_or_else(|| shortened(&value.to_string()), shortened)
}

/// Prose is wrapped at will, so a run of white space equals any other.
pub(crate) fn is_stated_by(value: &Value, text: &str) -> bool {
    match value {
        Value::String(found) => found.split_whitespace().eq(text.split_whitespace()),
        _ => serde_json::from_str(text).is_ok_and(|stated| is_equal(value, &stated)),
    }
}

fn is_equal(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Number(one), Value::Number(other)) if one.is_f64() || other.is_f64() => {
            one.as_f64() == other.as_f64()
        }
        (Value::Array(one), Value::Array(other)) => {
            one.len() == other.len() && one.iter().zip(other).all(|(a, b)| is_equal(a, b))
        }
        (Value::Object(one), Value::Object(other)) => {
            let has =
                |(name, a): (&String, &Value)| other.get(name).is_some_and(|b| is_equal(a, b));
            one.len() == other.len() && one.iter().all(has)
        }
        _ => one == other,
    }
}

pub(crate) fn select(mut value: &Value, path: &[Selector]) -> Result<Value, String> {
    for (index, selector) in path.iter().enumerate() {
        let inner = match (selector, value) {
            (Selector::Field(name), Value::Array(items)) if name == "length" => {
                return select(&items.len().into(), &path[index + 1..]);
            }
            (Selector::Field(name), _) => value.get(name).ok_or_else(|| format!("field `{name}`")),
            (Selector::Index(at), _) => value.get(at).ok_or_else(|| format!("item {at}")),
        };
        value = inner.map_err(|part| format!("no {part} in {}", shortened(&value.to_string())))?;
    }
    Ok(value.clone())
}
