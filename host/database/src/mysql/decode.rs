//! Reads cells from MySQL's binary format.

use chrono::{NaiveDate, NaiveTime};
use sqlx::mysql::MySqlRow;
use sqlx::{Column, Decode, MySql, Row, TypeInfo};

use super::columns::Class;
use crate::error::from_driver;
use crate::{Error, Value, spelling};

pub(super) fn row(row: &MySqlRow, classes: &[Class]) -> Result<Vec<Value>, Error> {
    let cell = |(column, class): (&sqlx::mysql::MySqlColumn, &Class)| {
        let raw = row.try_get_raw(column.ordinal()).map_err(from_driver)?;
        let Ok(bytes) = <&[u8] as Decode<MySql>>::decode(raw) else { return Ok(Value::Null) };
        let name = column.type_info().name();
        value(*class, name, bytes).ok_or_else(|| {
            Error::invalid(format!(
                "cannot read the {name} in column `{}`; cast it to text",
                column.name()
            ))
        })
    };
    row.columns().iter().zip(classes).map(cell).collect()
}

fn value(class: Class, name: &str, bytes: &[u8]) -> Option<Value> {
    let text = || String::from_utf8_lossy(bytes).into_owned();
    let other = |text: String| Value::Other(name.to_ascii_lowercase(), text);
    let unsigned = |number: u64| {
        number.try_into().map_or_else(|_| Value::Decimal(number.to_string()), Value::Integer)
    };
    Some(match class {
        Class::Boolean if matches!(bytes, [0 | 1]) => Value::Boolean(bytes == [1]),
        Class::Boolean | Class::Signed => {
            let negative = bytes.last()? & 0x80 != 0;
            Value::Integer(i64::from_le_bytes(padded(bytes, if negative { 0xFF } else { 0 })?))
        }
        Class::Unsigned => unsigned(u64::from_le_bytes(padded(bytes, 0)?)),
        // A number, because that is what a BIT column takes back; text would be stored as bytes.
        Class::Bits => {
            unsigned(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
        }
        Class::Float => Value::Float(match bytes.try_into() {
            Ok(single) => spelling::widen(f32::from_le_bytes(single)),
            Err(_) => f64::from_le_bytes(bytes.try_into().ok()?),
        }),
        Class::Decimal => Value::Decimal(text()),
        Class::Text => Value::Text(text()),
        Class::Uuid => Value::Uuid(text()),
        Class::Json => Value::Json(text()),
        Class::Bytes => Value::Bytes(bytes.to_vec()),
        // A length comes first, and fields that are zero are left off the end.
        Class::Date | Class::Timestamp | Class::Instant => {
            let [_, y0, y1, month, day, hour, minute, second, micros @ ..] =
                padded::<12>(bytes, 0)?;
            let year = u16::from_le_bytes([y0, y1]);
            let time = clock(hour, minute, second, micros)?;
            let date = NaiveDate::from_ymd_opt(year.into(), month.into(), day.into());
            match (date.filter(spelling::has_four_digit_year), class) {
                (None, Class::Date) => other(format!("{year:04}-{month:02}-{day:02}")),
                (None, _) => other(format!("{year:04}-{month:02}-{day:02} {time}")),
                (Some(date), Class::Date) => Value::Date(date.to_string()),
                (Some(date), Class::Timestamp) => spelling::timestamp(date.and_time(time)),
                (Some(date), _) => spelling::instant(date.and_time(time)),
            }
        }
        Class::Time => {
            let [_, negative, d0, d1, d2, d3, hour, minute, second, micros @ ..] =
                padded::<13>(bytes, 0)?;
            let time = clock(hour, minute, second, micros)?;
            match (negative, u32::from_le_bytes([d0, d1, d2, d3])) {
                (0, 0) => Value::Time(time.to_string()),
                // The type also holds durations, which are no time of day.
                (_, days) => {
                    let sign = if negative == 0 { "" } else { "-" };
                    let hours = u64::from(days) * 24 + u64::from(hour);
                    other(format!("{sign}{hours:02}:{}", time.format("%M:%S%.f")))
                }
            }
        }
    })
}

fn padded<const N: usize>(bytes: &[u8], filler: u8) -> Option<[u8; N]> {
    let mut padded = [filler; N];
    padded.get_mut(..bytes.len())?.copy_from_slice(bytes);
    Some(padded)
}

fn clock(hour: u8, minute: u8, second: u8, micros: [u8; 4]) -> Option<NaiveTime> {
    NaiveTime::from_hms_micro_opt(
        hour.into(),
        minute.into(),
        second.into(),
        u32::from_le_bytes(micros),
    )
}
