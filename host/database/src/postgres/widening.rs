//! Keeps a parameter from being bent to the type of what stands beside it.
//!
//! The server gives the parameter in `day < ?` the type of `day`, which has no time of day. A
//! literal in its place would keep its own type, and so does a value for which that matters.

use super::encode::integer;
use super::types::{self, Class, Type};
use crate::statement::{Placeholder, Use};
use crate::{Value, spelling};

/// The type to declare in place of the `inferred` one, if any.
pub(super) fn widened(inferred: &Type, place: &Placeholder, value: &Value) -> Option<u32> {
    let wider = |value| wider_class(inferred.class, place.used == Use::Calculated, value);
    let class = match value {
        // A column refuses what does not fit it, and no other type would help.
        _ if place.used == Use::Stored => return None,
        Value::Array(items) if inferred.is_array => items.iter().filter_map(wider).max()?,
        _ if inferred.is_array => return None,
        _ => wider(value)?,
    };
    types::number_of(class, inferred.is_array)
}

/// A comparison keeps the column's type where it can, so that an index still serves it.
fn wider_class(class: Class, calculates: bool, value: &Value) -> Option<Class> {
    let fits = |number: i64| match class {
        Class::Int2 => i16::try_from(number).is_ok() && !calculates,
        Class::Int4 => i32::try_from(number).is_ok(),
        _ => true,
    };
    match (class, value) {
        (Class::Int2 | Class::Int4, Value::Integer(number)) if !fits(*number) => {
            Some(if i32::try_from(*number).is_ok() { Class::Int4 } else { Class::Int8 })
        }
        (Class::Int2 | Class::Int4 | Class::Int8, Value::Float(float)) if !float.is_finite() => {
            Some(Class::Float8)
        }
        (Class::Int2 | Class::Int4 | Class::Int8, Value::Float(_) | Value::Decimal(_)) => {
            (calculates || !integer(value).is_some_and(fits)).then_some(Class::Numeric)
        }
        (Class::Date, Value::Timestamp(text) | Value::Instant(text)) => {
            let has_time = spelling::parse_moment(text)?.time() != chrono::NaiveTime::MIN;
            // Sessions run in UTC, so an instant is a timestamp too.
            (calculates || has_time).then_some(Class::Timestamp)
        }
        _ => None,
    }
}
