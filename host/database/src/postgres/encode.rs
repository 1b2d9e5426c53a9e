//! Converts parameters to the types that the server expects.

use std::borrow::Cow;

use uuid::Uuid;

use super::arrays;
use super::types::{Class, Type};
use crate::{Error, Value, spelling};

/// Whether the server converts a parameter of this type from text.
pub(super) fn travels_as_text(parameter: &Type) -> bool {
    use Class::{Date, Instant, Numeric, Oid, Other, Time, Timestamp, Void};
    const CHAR: u32 = 18;
    parameter.is_array
        || parameter.oid == CHAR
        || matches!(
            parameter.class,
            Oid | Numeric | Date | Time | Timestamp | Instant | Void | Other
        )
}

/// Each in the format that [`travels_as_text`] says, and `None` for NULL.
pub(super) fn arguments<'a>(
    types: &[Type],
    values: &'a [Value],
) -> Result<Vec<Option<Cow<'a, [u8]>>>, Error> {
    let one = |(index, (value, target)): (usize, (&'a Value, &Type))| match value {
        Value::Null => Ok(None),
        _ => encode(value, target).map(Some).ok_or_else(|| misfit(index, value, target)),
    };
    values.iter().zip(types).enumerate().map(one).collect()
}

/// The parameter at `index` as text, whatever its type, and `None` for NULL.
pub(super) fn as_text<'a>(
    index: usize,
    value: &'a Value,
    target: &Type,
) -> Result<Option<Cow<'a, str>>, Error> {
    match value {
        Value::Null => Ok(None),
        _ => spell(value, target).map(Some).ok_or_else(|| misfit(index, value, target)),
    }
}

fn misfit(index: usize, value: &Value, target: &Type) -> Error {
    let has_nul = |value: &Value| matches!(value, Value::Text(text) if text.contains('\0'));
    if has_nul(value) || matches!(value, Value::Array(items) if items.iter().any(has_nul)) {
        let error = Error::parameter(index, "PostgreSQL's text cannot hold a NUL character");
        return error.with_sqlstate("22021");
    }
    let problem = format!("this {} does not fit the type {}", value.describe(), target.name);
    Error::parameter(index, &problem)
}

fn spell<'a>(value: &'a Value, target: &Type) -> Option<Cow<'a, str>> {
    match value {
        _ if !target.is_array => text(value, target.class),
        Value::Array(items) => arrays::literal(items, target).map(Cow::Owned),
        Value::Text(_) | Value::Other(..) => text(value, Class::Text),
        _ => None,
    }
}

fn encode<'a>(value: &'a Value, target: &Type) -> Option<Cow<'a, [u8]>> {
    let owned = |bytes: &[u8]| Some(Cow::Owned(bytes.to_vec()));
    let text = match (target.class, value) {
        _ if target.is_array => spell(value, target)?,
        (Class::Boolean, _) => return owned(&[boolean(value)?.into()]),
        (Class::Int2, _) => return owned(&i16::try_from(integer(value)?).ok()?.to_be_bytes()),
        (Class::Int4, _) => return owned(&i32::try_from(integer(value)?).ok()?.to_be_bytes()),
        (Class::Int8, _) => return owned(&integer(value)?.to_be_bytes()),
        (Class::Float4, _) => {
            let wide = float(value)?;
            let narrow = Some(wide as f32).filter(|narrow| narrow.is_finite() == wide.is_finite());
            return owned(&narrow?.to_be_bytes());
        }
        (Class::Float8, _) => return owned(&float(value)?.to_be_bytes()),
        (Class::Bytes, _) => return bytes(value).map(Cow::Borrowed),
        (Class::Uuid, _) => return owned(uuid(value)?.as_bytes()),
        // The leading byte is the version of the format.
        (Class::Jsonb, _) => format!("\u{1}{}", text(value, Class::Jsonb)?).into(),
        (class, _) => text(value, class)?,
    };
    Some(match text {
        Cow::Borrowed(text) => text.as_bytes().into(),
        Cow::Owned(text) => text.into_bytes().into(),
    })
}

/// The text from which the server reads a value of `class`.
pub(super) fn text(value: &Value, class: Class) -> Option<Cow<'_, str>> {
    let spelled = || spelling::text(value).filter(|text| !text.contains('\0'));
    Some(match (class, value) {
        (Class::Boolean, _) => boolean(value)?.to_string().into(),
        (Class::Int2 | Class::Int4 | Class::Int8 | Class::Oid, _) => {
            integer(value)?.to_string().into()
        }
        (Class::Float4 | Class::Float8, _) => float(value)?.to_string().into(),
        (Class::Bytes, _) => format!("\\x{}", spelling::hex(bytes(value)?)).into(),
        (Class::Uuid, _) => uuid(value)?.to_string().into(),
        // This is how values such as `infinity` and `NaN` arrive, so they go back unchecked.
        (_, Value::Other(..)) | (Class::Text | Class::Other | Class::Void, _) => spelled()?,
        (Class::Numeric, Value::Boolean(boolean)) => u8::from(*boolean).to_string().into(),
        (Class::Numeric, _) => spelled().filter(|text| spelling::is_decimal(text))?,
        (Class::Json | Class::Jsonb, Value::Json(_)) => spelled()?,
        (Class::Json | Class::Jsonb, _) => spelled().filter(|text| spelling::is_json(text))?,
        (Class::Time, _) => spelling::parse_time(&spelled()?)?.to_string().into(),
        // Sessions run in UTC, which is what a moment without an offset means to the server.
        (Class::Date | Class::Timestamp | Class::Instant, _) => {
            spelling::parse_moment(&spelled()?)?.to_string().into()
        }
    })
}

fn boolean(value: &Value) -> Option<bool> {
    match value {
        Value::Boolean(boolean) => Some(*boolean),
        _ => match spelling::text(value)?.to_ascii_lowercase().as_str() {
            "1" | "t" | "true" => Some(true),
            "0" | "f" | "false" => Some(false),
            _ => None,
        },
    }
}

pub(super) fn integer(value: &Value) -> Option<i64> {
    match value {
        Value::Integer(integer) => Some(*integer),
        Value::Boolean(boolean) => Some((*boolean).into()),
        _ => {
            let text = spelling::text(value)?;
            let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
            whole.parse().ok().filter(|_| fraction.bytes().all(|digit| digit == b'0'))
        }
    }
}

fn float(value: &Value) -> Option<f64> {
    match value {
        Value::Float(float) => Some(*float),
        _ => spelling::text(value)?.parse().ok(),
    }
}

fn bytes(value: &Value) -> Option<&[u8]> {
    match value {
        Value::Bytes(bytes) => Some(bytes),
        Value::Text(text) => Some(text.as_bytes()),
        _ => None,
    }
}

fn uuid(value: &Value) -> Option<Uuid> {
    match value {
        Value::Uuid(text) | Value::Text(text) | Value::Other(_, text) => Uuid::try_parse(text).ok(),
        Value::Bytes(bytes) => Uuid::from_slice(bytes).ok(),
        _ => None,
    }
}
