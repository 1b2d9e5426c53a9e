//! Binds parameters. The server converts them to the types of their columns.

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::mysql::{MySqlArguments, MySqlTypeInfo};
use sqlx::{Arguments, Encode, MySql, Type};

use crate::{Error, Value, spelling};

pub(super) fn arguments(
    values: &[Value],
    decimal: &MySqlTypeInfo,
) -> Result<MySqlArguments, Error> {
    let mut arguments = MySqlArguments::default();
    for (index, value) in values.iter().enumerate() {
        let malformed = || Error::malformed(index, value);
        let added = match value {
            Value::Null => arguments.add(None::<&str>),
            Value::Boolean(boolean) => arguments.add(boolean),
            Value::Integer(integer) => arguments.add(integer),
            Value::Float(float) if float.is_finite() => arguments.add(float),
            Value::Float(_) => {
                return Err(Error::parameter(index, "MySQL has no NaN and no infinity"));
            }
            Value::Bytes(bytes) => arguments.add(bytes.as_slice()),
            Value::Decimal(text) if spelling::is_decimal(text) => {
                arguments.add(Decimal(text, decimal))
            }
            Value::Date(text) => arguments.add(spelling::parse_date(text).ok_or_else(malformed)?),
            Value::Time(text) => arguments.add(spelling::parse_time(text).ok_or_else(malformed)?),
            Value::Timestamp(text) | Value::Instant(text) => {
                arguments.add(spelling::parse_moment(text).ok_or_else(malformed)?)
            }
            _ => arguments.add(&*spelling::text(value).ok_or_else(malformed)?),
        };
        added.map_err(|error| Error::parameter(index, &error.to_string()))?;
    }
    Ok(arguments)
}

/// Bound as text, a decimal would turn `balance + ?` into floating-point arithmetic.
struct Decimal<'a>(&'a str, &'a MySqlTypeInfo);

impl Type<MySql> for Decimal<'_> {
    fn type_info() -> MySqlTypeInfo {
        <str as Type<MySql>>::type_info()
    }
}

impl Encode<'_, MySql> for Decimal<'_> {
    fn encode_by_ref(&self, buffer: &mut Vec<u8>) -> Result<IsNull, BoxDynError> {
        <&str as Encode<MySql>>::encode_by_ref(&self.0, buffer)
    }

    fn produces(&self) -> Option<MySqlTypeInfo> {
        Some(self.1.clone())
    }
}
