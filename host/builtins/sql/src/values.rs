//! Between the values of the WIT and those of the database layer.

use elements_database::Value;

use super::wit::values::{self as wit, Scalar};

macro_rules! same_cases {
    ($($case:ident)*) => {
        fn from_scalar(scalar: Scalar) -> Value {
            match scalar {
                Scalar::Null => Value::Null,
                $(Scalar::$case(value) => Value::$case(value),)*
                Scalar::Other((name, text)) => Value::Other(name, text),
            }
        }

        fn into_scalar(value: Value) -> Scalar {
            match value {
                // The database layer gives an array of arrays as `Other`.
                Value::Null | Value::Array(_) => Scalar::Null,
                $(Value::$case(value) => Scalar::$case(value),)*
                Value::Other(name, text) => Scalar::Other((name, text)),
            }
        }
    };
}

same_cases!(Boolean Integer Float Decimal Text Bytes Uuid Json Date Time Timestamp Instant);

pub(super) fn from_wit(value: wit::Value) -> Value {
    match value {
        wit::Value::Single(scalar) => from_scalar(scalar),
        wit::Value::Array(items) => Value::Array(items.into_iter().map(from_scalar).collect()),
    }
}

pub(super) fn row_from_wit(row: wit::Row) -> Vec<Value> {
    row.into_iter().map(from_wit).collect()
}

pub(super) fn row_into_wit(row: Vec<Value>) -> wit::Row {
    let convert = |value| match value {
        Value::Array(items) => wit::Value::Array(items.into_iter().map(into_scalar).collect()),
        single => wit::Value::Single(into_scalar(single)),
    };
    row.into_iter().map(convert).collect()
}
