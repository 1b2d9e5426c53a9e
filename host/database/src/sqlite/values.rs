//! Maps values to SQLite's five storage classes, and back by the declared type of the column.

use uuid::Uuid;

use crate::decimal::Decimal;
use crate::{Error, Value, spelling};

/// The digits that survive the way through a float.
const EXACT_DIGITS: usize = 15;

pub(super) enum Parameter {
    Null,
    Integer(i64),
    Real(f64),
    Text(String),
    /// Travels as text.
    Decimal(String),
    Blob(Vec<u8>),
}

#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    Null,
    Integer(i64),
    Real(f64),
    Text(&'a [u8]),
    Blob(&'a [u8]),
}

pub(super) fn bindable(values: &[Value]) -> Result<Vec<Parameter>, Error> {
    let convert = |(index, value): (usize, &Value)| {
        let malformed = || Error::malformed(index, value);
        Ok(match value {
            Value::Null => Parameter::Null,
            Value::Boolean(boolean) => Parameter::Integer((*boolean).into()),
            Value::Integer(integer) => Parameter::Integer(*integer),
            Value::Float(float) if float.is_nan() => {
                return Err(Error::parameter(index, "SQLite has no NaN"));
            }
            Value::Float(float) => Parameter::Real(*float),
            Value::Bytes(bytes) => Parameter::Blob(bytes.clone()),
            Value::Decimal(text) if spelling::is_decimal(text) => Parameter::Decimal(text.clone()),
            // SQLite's own format, so that they sort in order and compare with CURRENT_TIMESTAMP.
            Value::Timestamp(text) | Value::Instant(text) => {
                Parameter::Text(spelling::parse_moment(text).ok_or_else(malformed)?.to_string())
            }
            _ => Parameter::Text(spelling::text(value).ok_or_else(malformed)?.into_owned()),
        })
    };
    values.iter().enumerate().map(convert).collect()
}

/// Whether neither an integer nor a float can hold it.
pub(super) fn is_wide(decimal: &str) -> bool {
    let mantissa = decimal.split(['e', 'E']).next().unwrap_or_default();
    let significant = mantissa.trim_matches(['+', '-', '.', '0']);
    significant.bytes().filter(u8::is_ascii_digit).count() > EXACT_DIGITS
        && decimal.parse::<i64>().is_err()
}

/// Whether a column of this type is meant for wide decimals and yet stores them as floats.
pub(super) fn rounds_wide_decimals(declared: &str) -> bool {
    matches!(Declared::parse(declared), Declared::Decimal { .. })
        && !holds_text(declared)
        && argument(declared, 0).is_none_or(|precision| precision > EXACT_DIGITS)
}

/// Whether a column of this type turns numbers into text, by SQLite's rules of affinity.
pub(super) fn holds_text(declared: &str) -> bool {
    let declared = declared.to_ascii_uppercase();
    !declared.contains("INT") && ["CHAR", "CLOB", "TEXT"].iter().any(|word| declared.contains(word))
}

/// The `s` of `DECIMAL(p,s)`.
pub(super) fn scale(declared: &str) -> Option<usize> {
    let Declared::Decimal { scale } = Declared::parse(declared) else { return None };
    argument(declared, 1).and(Some(scale))
}

/// Arithmetic leaves noise past the exact digits, as in 0.1 + 0.2.
fn without_noise(real: f64) -> String {
    format!("{real:.*e}", EXACT_DIGITS - 1)
}

/// A float with `scale` places, unless it is infinite.
pub(super) fn round_real(real: f64, scale: usize) -> Option<String> {
    let has_spare_digits = real.abs() < 10_f64.powi(EXACT_DIGITS as i32 - 1 - scale as i32);
    let digits = if has_spare_digits || scale >= EXACT_DIGITS - 1 {
        without_noise(real)
    } else {
        real.to_string()
    };
    Some(Decimal::parse(&digits)?.round(scale))
}

/// A stored float as a decimal. A subtraction can leave noise within the exact digits too, where
/// the value was not rounded when it was stored. Digits that are more than that are kept.
fn read_real(real: f64, scale: usize) -> Option<String> {
    let (plain, unit) = (without_noise(real).parse::<f64>().ok()?, 10_f64.powi(-(scale as i32)));
    let is_close =
        |text: &String| text.parse().is_ok_and(|near: f64| (near - plain).abs() < unit * 1e-6);
    Some(
        round_real(plain, scale)
            .filter(|text| scale > 0 && is_close(text))
            .unwrap_or_else(|| plain.to_string()),
    )
}

/// The number at `position` in the parentheses of a type.
fn argument(declared: &str, position: usize) -> Option<usize> {
    declared.split(['(', ',', ')']).nth(position + 1)?.trim().parse().ok()
}

/// What the declared type of a column says beyond the storage class.
#[derive(Clone, Copy)]
pub(super) enum Declared {
    Nothing,
    Boolean,
    Decimal { scale: usize },
    Uuid,
    Json,
    Date,
    Time,
    Timestamp,
    Instant,
}

impl Declared {
    pub fn parse(declared: &str) -> Self {
        let declared = declared.to_ascii_uppercase();
        match declared.split([' ', '(']).next().unwrap_or_default() {
            "BOOL" | "BOOLEAN" => Self::Boolean,
            "DECIMAL" | "NUMERIC" => {
                Self::Decimal { scale: argument(&declared, 1).unwrap_or(0).min(1000) }
            }
            "UUID" => Self::Uuid,
            "JSON" | "JSONB" => Self::Json,
            "DATE" => Self::Date,
            "TIME" => Self::Time,
            "TIMESTAMPTZ" => Self::Instant,
            "TIMESTAMP" if declared.contains("WITH TIME ZONE") => Self::Instant,
            "TIMESTAMP" | "DATETIME" => Self::Timestamp,
            _ => Self::Nothing,
        }
    }

    /// A column can hold anything, so a cell that does not match its type comes as it is stored.
    pub fn read(self, cell: Cell<'_>) -> Value {
        self.interpret(cell).unwrap_or_else(|| match cell {
            Cell::Null => Value::Null,
            Cell::Integer(integer) => Value::Integer(integer),
            Cell::Real(real) => Value::Float(real),
            Cell::Text(text) => Value::Text(String::from_utf8_lossy(text).into_owned()),
            Cell::Blob(blob) => Value::Bytes(blob.to_vec()),
        })
    }

    fn interpret(self, cell: Cell<'_>) -> Option<Value> {
        let text = match (self, cell) {
            (Self::Boolean, Cell::Integer(flag @ (0 | 1))) => {
                return Some(Value::Boolean(flag == 1));
            }
            (Self::Nothing | Self::Boolean, _) => return None,
            (Self::Uuid, Cell::Blob(blob)) => Uuid::from_slice(blob).ok()?.to_string(),
            (_, Cell::Text(text)) => str::from_utf8(text).ok()?.to_owned(),
            (Self::Decimal { .. } | Self::Json, Cell::Integer(integer)) => integer.to_string(),
            (Self::Decimal { scale }, Cell::Real(real)) => read_real(real, scale)?,
            (Self::Json, Cell::Real(real)) => real.to_string(),
            _ => return None,
        };
        Some(match self {
            Self::Decimal { scale } if spelling::is_decimal(&text) => {
                Value::Decimal(with_scale(text, scale))
            }
            Self::Json if spelling::is_json(&text) => Value::Json(text),
            Self::Uuid => Value::Uuid(Uuid::try_parse(&text).ok()?.to_string()),
            Self::Date => Value::Date(spelling::parse_date(&text)?.to_string()),
            Self::Time => Value::Time(spelling::parse_time(&text)?.to_string()),
            Self::Timestamp => spelling::timestamp(spelling::parse_moment(&text)?),
            Self::Instant => spelling::instant(spelling::parse_moment(&text)?),
            _ => return None,
        })
    }
}

/// Restores the trailing zeros that a number loses in storage.
fn with_scale(mut decimal: String, scale: usize) -> String {
    let present = decimal.split_once('.').map(|(_, fraction)| fraction.len());
    if present.unwrap_or(0) < scale && !decimal.contains(['e', 'E']) {
        decimal.extend(present.is_none().then_some('.'));
        decimal.extend(std::iter::repeat_n('0', scale - present.unwrap_or(0)));
    }
    decimal
}
