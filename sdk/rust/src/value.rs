use serde::{Deserialize, Serialize, Serializer};

use crate::__private::wit::values::{self as wit, Scalar};
use crate::Result;
use crate::http::Json;

/// A parameter or a cell. Dates and times are ISO 8601 text.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// NULL, which binds to every type.
    Null,
    /// True or false.
    Boolean(bool),
    /// An integer of any width.
    Integer(i64),
    /// A floating-point number.
    Float(f64),
    /// An exact number, such as `-12.50`.
    Decimal(String),
    /// Text, which also binds to any type that has a text form.
    Text(String),
    /// Binary data.
    Bytes(Vec<u8>),
    /// Lower case, with hyphens.
    Uuid(String),
    /// A JSON document.
    Json(String),
    /// `2024-02-29`
    Date(String),
    /// `13:45:00.250`
    Time(String),
    /// Without a zone: `2024-02-29T13:45:00.250`
    Timestamp(String),
    /// `2024-02-29T13:45:00.250Z`. Any offset is accepted; results are in UTC.
    Instant(String),
    /// Any other type: its name, and the value as text.
    Other(String, String),
    /// One dimension. Databases without arrays store it as JSON.
    Array(Vec<Value>),
}

/// An exact number as text, such as `-12.50`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Decimal(pub String);

macro_rules! same_cases {
    ($($case:ident)*) => {
        impl Value {
            fn into_scalar(self) -> Scalar {
                match self {
                    Self::Null => Scalar::Null,
                    $(Self::$case(value) => Scalar::$case(value),)*
                    Self::Other(name, text) => Scalar::Other((name, text)),
                    Self::Array(_) => Scalar::Json(serde_json::to_string(&self).unwrap_or_default()),
                }
            }

            fn from_scalar(scalar: Scalar) -> Self {
                match scalar {
                    Scalar::Null => Self::Null,
                    $(Scalar::$case(value) => Self::$case(value),)*
                    Scalar::Other((name, text)) => Self::Other(name, text),
                }
            }
        }
    };
}

same_cases!(Boolean Integer Float Decimal Text Bytes Uuid Json Date Time Timestamp Instant);

impl Value {
    pub(crate) fn into_wit(self) -> wit::Value {
        match self {
            Self::Array(items) => {
                wit::Value::Array(items.into_iter().map(Self::into_scalar).collect())
            }
            single => wit::Value::Single(single.into_scalar()),
        }
    }

    pub(crate) fn row_into_wit(row: Vec<Self>) -> Vec<wit::Value> {
        row.into_iter().map(Self::into_wit).collect()
    }

    pub(crate) fn row_from_wit(row: Vec<wit::Value>) -> Vec<Self> {
        let convert = |value| match value {
            wit::Value::Single(scalar) => Self::from_scalar(scalar),
            wit::Value::Array(items) => {
                Self::Array(items.into_iter().map(Self::from_scalar).collect())
            }
        };
        row.into_iter().map(convert).collect()
    }

    /// The text of a value that is held as text.
    pub(crate) fn text(&self) -> Option<&str> {
        match self {
            Self::Decimal(text)
            | Self::Text(text)
            | Self::Uuid(text)
            | Self::Json(text)
            | Self::Date(text)
            | Self::Time(text)
            | Self::Timestamp(text)
            | Self::Instant(text)
            | Self::Other(_, text) => Some(text),
            _ => None,
        }
    }
}

/// As the nearest JSON: a decimal stays text, so that it stays exact.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_none(),
            Self::Boolean(value) => value.serialize(serializer),
            Self::Integer(value) => value.serialize(serializer),
            Self::Float(value) => value.serialize(serializer),
            Self::Bytes(bytes) => bytes.serialize(serializer),
            Self::Array(items) => items.serialize(serializer),
            Self::Json(text) => serde_json::from_str::<serde_json::Value>(text)
                .map_err(serde::ser::Error::custom)?
                .serialize(serializer),
            text => text.text().serialize(serializer),
        }
    }
}

/// What can be a parameter of a statement.
pub trait ToValue {
    /// The value to bind.
    fn to_value(&self) -> Result<Value>;
}

macro_rules! to_value {
    ($($(#[$cfg:meta])? $($ty:ty),+ => |$value:ident| $convert:expr;)*) => {$(
        $(#[$cfg])?
        const _: () = {$(
            impl ToValue for $ty {
                fn to_value(&self) -> Result<Value> {
                    let $value = self;
                    Ok($convert)
                }
            }
        )+};
    )*};
}

to_value! {
    Value => |value| value.clone();
    bool => |value| Value::Boolean(*value);
    i64 => |value| Value::Integer(*value);
    i8, i16, i32, u16, u32 => |value| Value::Integer(i64::from(*value));
    u64 => |value| i64::try_from(*value).map_or_else(|_| Value::Decimal(value.to_string()), Value::Integer);
    f64 => |value| Value::Float(*value);
    f32 => |value| Value::Float(f64::from(*value));
    str, String => |value| Value::Text(value.to_string());
    [u8], Vec<u8> => |value| Value::Bytes(value.to_vec());
    Decimal => |value| Value::Decimal(value.0.clone());
    serde_json::Value => |value| Value::Json(value.to_string());
    #[cfg(feature = "uuid")] uuid::Uuid => |value| Value::Uuid(value.to_string());
    #[cfg(feature = "chrono")] chrono::NaiveDate => |value| Value::Date(format!("{value:?}"));
    #[cfg(feature = "chrono")] chrono::NaiveTime => |value| Value::Time(format!("{value:?}"));
    #[cfg(feature = "chrono")] chrono::NaiveDateTime => |value| Value::Timestamp(format!("{value:?}"));
    #[cfg(feature = "chrono")] chrono::DateTime<chrono::Utc> => |value| Value::Instant(format!("{value:?}"));
}

impl<T: ToValue + ?Sized> ToValue for &T {
    fn to_value(&self) -> Result<Value> {
        T::to_value(self)
    }
}

impl<T: ToValue> ToValue for Option<T> {
    fn to_value(&self) -> Result<Value> {
        self.as_ref().map_or(Ok(Value::Null), T::to_value)
    }
}

impl<T: ToValue> ToValue for [T] {
    fn to_value(&self) -> Result<Value> {
        self.iter().map(T::to_value).collect::<Result<_>>().map(Value::Array)
    }
}

impl<T: ToValue> ToValue for Vec<T> {
    fn to_value(&self) -> Result<Value> {
        self.as_slice().to_value()
    }
}

impl<T: Serialize> ToValue for Json<T> {
    fn to_value(&self) -> Result<Value> {
        Ok(Value::Json(serde_json::to_string(&self.0)?))
    }
}
