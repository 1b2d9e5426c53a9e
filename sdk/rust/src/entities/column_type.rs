use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::http::Json;
use crate::sql::{Decimal, ToValue};

/// A type that a field of an entity can have.
///
/// An enum or a newtype of your own becomes one by naming the type that it is stored as:
///
/// ```
/// use elements_sdk::entities::ColumnType;
/// use elements_sdk::prelude::*;
/// use elements_sdk::sql::{ToValue, Value};
///
/// #[derive(Deserialize)]
/// struct Cents(i64);
///
/// impl ToValue for Cents {
///     fn to_value(&self) -> Result<Value> {
///         self.0.to_value()
///     }
/// }
///
/// impl ColumnType for Cents {
///     type Plain = Self;
///     const TYPE: &'static str = i64::TYPE;
/// }
/// ```
pub trait ColumnType: ToValue + DeserializeOwned {
    /// The type without its `Option`, which keys and filters take.
    type Plain: ToValue;

    /// The name of the type in `elements:atom/entities`.
    const TYPE: &'static str;

    #[doc(hidden)]
    const NULLABLE: bool = false;

    #[doc(hidden)]
    const REFERENCES: Option<&'static str> = None;
}

macro_rules! column_types {
    ($($(#[$cfg:meta])? $ty:ty => $name:literal,)*) => {$(
        $(#[$cfg])?
        impl ColumnType for $ty {
            type Plain = Self;
            const TYPE: &'static str = $name;
        }
    )*};
}

column_types! {
    bool => "boolean",
    i16 => "int16",
    i32 => "int32",
    i64 => "int64",
    u16 => "int32",
    u32 => "int64",
    f32 => "float",
    f64 => "float",
    Decimal => "decimal",
    String => "text",
    Vec<u8> => "bytes",
    serde_json::Value => "json",
    #[cfg(feature = "uuid")] uuid::Uuid => "uuid",
    #[cfg(feature = "chrono")] chrono::NaiveDate => "date",
    #[cfg(feature = "chrono")] chrono::NaiveTime => "time",
    #[cfg(feature = "chrono")] chrono::NaiveDateTime => "timestamp",
    #[cfg(feature = "chrono")] chrono::DateTime<chrono::Utc> => "instant",
}

impl<T: Serialize + DeserializeOwned> ColumnType for Json<T> {
    type Plain = Self;
    const TYPE: &'static str = "json";
}

impl<T: ColumnType> ColumnType for Option<T> {
    type Plain = T::Plain;
    const TYPE: &'static str = T::TYPE;
    const NULLABLE: bool = true;
    const REFERENCES: Option<&'static str> = T::REFERENCES;
}
