//! Binds parameters. The server converts them to the types of their columns.

use std::borrow::Cow;
use std::fmt::Write;

use chrono::{Datelike, NaiveDateTime, Timelike};
use mysql_async::consts::ColumnType;
use mysql_async::{Column, Value as Cell};

use crate::statement::Use;
use crate::{Error, Statement, Value, spelling};

const JSON: ColumnType = ColumnType::MYSQL_TYPE_JSON;
/// What MySQL takes a parameter for where nothing says more, as in `? + ?`.
const DOUBLE: ColumnType = ColumnType::MYSQL_TYPE_DOUBLE;

pub(super) fn arguments(values: &[Value]) -> Result<Vec<Cell>, Error> {
    let cell = |(index, value): (usize, &Value)| {
        let malformed = || Error::malformed(index, value);
        Ok(match value {
            Value::Null => Cell::NULL,
            Value::Boolean(boolean) => Cell::Int((*boolean).into()),
            Value::Integer(integer) => Cell::Int(*integer),
            Value::Float(float) if float.is_finite() => Cell::Double(*float),
            Value::Float(_) => {
                return Err(Error::parameter(index, "MySQL has no NaN and no infinity"));
            }
            Value::Bytes(bytes) => Cell::Bytes(bytes.clone()),
            // A BIT column would store the digits of such a number as its bytes.
            Value::Decimal(text) if let Ok(number) = text.parse() => Cell::UInt(number),
            Value::Time(text) => {
                let time = spelling::parse_time(text).ok_or_else(malformed)?;
                let (hour, minute, second, micros) = clock(time);
                Cell::Time(false, 0, hour, minute, second, micros)
            }
            Value::Timestamp(text) | Value::Instant(text) => {
                moment(spelling::parse_moment(text).ok_or_else(malformed)?)
            }
            _ => Cell::Bytes(spelling::text(value).ok_or_else(malformed)?.into_owned().into()),
        })
    };
    values.iter().enumerate().map(cell).collect()
}

fn clock(time: impl Timelike) -> (u8, u8, u8, u32) {
    let micros = (time.nanosecond() / 1000).min(999_999);
    (time.hour() as u8, time.minute() as u8, time.second() as u8, micros)
}

fn moment(moment: NaiveDateTime) -> Cell {
    let (hour, minute, second, micros) = clock(moment);
    let (year, month, day) = (moment.year() as u16, moment.month() as u8, moment.day() as u8);
    Cell::Date(year, month, day, hour, minute, second, micros)
}

/// The statement, with a cast around each parameter that travels as text and is none. As text, a
/// decimal would turn `balance + ?` into floating-point arithmetic, and a JSON document would be
/// compared as a string. `derived` has the types that the server has derived, if they are known.
pub(super) fn with_casts<'a>(
    statement: &'a Statement,
    values: &[Value],
    derived: &[Column],
) -> Cow<'a, str> {
    let cast = |index: usize| {
        let is_derived = |kind| derived.get(index).map(Column::column_type) == Some(kind);
        match &values[index] {
            _ if statement.placeholders()[index].used == Use::Stored => None,
            Value::Decimal(text) => Some(format!("DECIMAL(65,{})", scale(text)?)),
            Value::Bytes(_) => Some("BINARY".to_owned()),
            Value::Date(_) => Some("DATE".to_owned()),
            Value::Json(_) | Value::Array(_) if is_derived(JSON) => Some("JSON".to_owned()),
            Value::Integer(_) if is_derived(DOUBLE) => Some("SIGNED".to_owned()),
            _ => None,
        }
    };
    if (0..values.len()).all(|index| cast(index).is_none()) {
        return Cow::Borrowed(statement.text());
    }
    Cow::Owned(statement.with_placeholders(|sql, index| match cast(index) {
        Some(target) => _ = write!(sql, " CAST(? AS {target})"),
        None => sql.push('?'),
    }))
}

/// Whether the types that the server has derived may call for further casts.
pub(super) fn depends_on(derived: &[Column]) -> bool {
    derived.iter().any(|parameter| matches!(parameter.column_type(), JSON | DOUBLE))
}

/// Once MySQL has prepared a statement for a number, it reads a later text in that place as a
/// number too. A comment makes the statement another one for each choice of such places.
pub(super) fn distinguished<'a>(sql: Cow<'a, str>, arguments: &[Cell]) -> Cow<'a, str> {
    let letter = |argument: &Cell| match argument {
        Cell::NULL | Cell::Bytes(_) => 't',
        Cell::Int(_) | Cell::UInt(_) => 'i',
        Cell::Float(_) | Cell::Double(_) => 'f',
        Cell::Date(..) => 'd',
        Cell::Time(..) => 'c',
    };
    match arguments {
        [] => sql,
        _ => format!("/* {} */ {sql}", String::from_iter(arguments.iter().map(letter))).into(),
    }
}

/// The places that a decimal has, up to the most that a cast takes. `None` if no cast holds it.
fn scale(decimal: &str) -> Option<i64> {
    let (mantissa, power) = decimal.split_once(['e', 'E']).unwrap_or((decimal, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let power = i64::from(power.parse::<i16>().ok()?);
    let scale = (fraction.len() as i64 - power).clamp(0, 30);
    let before = whole.trim_start_matches(['+', '-', '0']).len() as i64 + power;
    (before + scale <= 65).then_some(scale)
}
