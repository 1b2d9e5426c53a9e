//! The type of a scalar, by YAML 1.2's core schema.

use elements_text::yaml::{ScalarStyle, Tag, as_bool, is_null};
use serde_json::Number;

use crate::node::Type;

/// `None` if the text does not fit its tag.
pub(super) fn type_of(text: &str, style: ScalarStyle, tag: Option<&Tag>) -> Option<Type> {
    let null = || is_null(text).then_some(Type::Null);
    let boolean = || as_bool(text).map(Type::Bool);
    match tag.map(|tag| tag.suffix.as_str()) {
        Some("null") => null(),
        Some("bool") => boolean(),
        Some("int") => integer(text),
        Some("float") => float(text),
        None if style == ScalarStyle::Plain && !is_zero_padded(text) => {
            let found = null().or_else(boolean).or_else(|| integer(text)).or_else(|| float(text));
            Some(found.unwrap_or(Type::Text))
        }
        _ => Some(Type::Text),
    }
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

/// YAML 1.1 reads `0755` as octal and YAML 1.2 as decimal, so it stays text.
fn is_zero_padded(text: &str) -> bool {
    matches!(unsigned(text).as_bytes(), [b'0', rest @ ..]
        if !rest.is_empty() && rest.iter().all(u8::is_ascii_digit))
}

/// One beyond 64 bits becomes a float.
fn integer(text: &str) -> Option<Type> {
    let (radix, digits) = match unsigned(text).split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0o", digits)) => (8, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (10, unsigned(text)),
    };
    if digits.starts_with('+') || is_zero_padded(text) {
        return None;
    }
    let size = u128::from_str_radix(digits, radix).ok()?;
    let number = if text.starts_with('-') {
        let value = 0_i128.checked_sub_unsigned(size)?;
        Number::from_i128(value).or_else(|| Number::from_f64(value as f64))
    } else {
        Number::from_u128(size).or_else(|| Number::from_f64(size as f64))
    };
    number.map(Type::Number)
}

/// JSON has no infinity and no NaN, so those stay text.
fn float(text: &str) -> Option<Type> {
    if matches!(unsigned(text), ".inf" | ".Inf" | ".INF")
        || matches!(text, ".nan" | ".NaN" | ".NAN")
    {
        return Some(Type::Text);
    }
    Number::from_f64(text.parse().ok()?).map(Type::Number)
}
