//! Durations and sizes in a built-in's configuration, spelled as everywhere in a provision.

use std::borrow::Cow;
use std::time::Duration;

use elements_provision::{parse_duration, parse_size};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, de::Error};

/// Such as `5s`: more than nothing, and at most a year.
#[derive(Clone, Copy, Debug)]
pub struct Span(pub Duration);

/// Such as `64MiB`.
#[derive(Clone, Copy, Debug)]
pub struct Size(pub u64);

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let duration =
            parse_duration(&String::deserialize(deserializer)?).map_err(Error::custom)?;
        if duration.is_zero() || duration > Duration::from_secs(366 * 24 * 60 * 60) {
            return Err(Error::custom("the duration must be more than zero and at most a year"));
        }
        Ok(Self(duration))
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_size(&String::deserialize(deserializer)?).map(Self).map_err(Error::custom)
    }
}

macro_rules! written_as_text {
    ($($ty:ident)*) => {$(
        impl JsonSchema for $ty {
            fn schema_name() -> Cow<'static, str> {
                stringify!($ty).into()
            }

            fn inline_schema() -> bool {
                true
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({"type": "string"})
            }
        }
    )*};
}

written_as_text!(Span Size);
