//! From the driver's cells to values.

use chrono::{NaiveDate, NaiveTime};
use mysql_async::{Row, Value as Cell};

use super::columns::Class;
use crate::{Error, Value, spelling};

pub(super) fn row(row: Row, classes: &[Class], names: &[String]) -> Result<Vec<Value>, Error> {
    let cell = |((cell, class), name): ((Option<Cell>, &Class), &String)| {
        cell.and_then(|cell| value(*class, cell)).ok_or_else(|| {
            Error::invalid(format!("cannot read the value in column `{name}`; cast it to text"))
        })
    };
    row.unwrap_raw().into_iter().zip(classes).zip(names).map(cell).collect()
}

fn value(class: Class, cell: Cell) -> Option<Value> {
    let text = |bytes| {
        String::from_utf8(bytes).unwrap_or_else(|e| String::from_utf8_lossy(e.as_bytes()).into())
    };
    let other = |name: &str, text: String| Value::Other(name.to_owned(), text);
    let unsigned = |number: u64| {
        number.try_into().map_or_else(|_| Value::Decimal(number.to_string()), Value::Integer)
    };
    let clock = |hour: u8, minute: u8, second: u8, micros| {
        NaiveTime::from_hms_micro_opt(hour.into(), minute.into(), second.into(), micros)
    };
    Some(match (class, cell) {
        (_, Cell::NULL) => Value::Null,
        (Class::Boolean, Cell::Int(flag @ (0 | 1))) => Value::Boolean(flag == 1),
        (_, Cell::Int(number)) => Value::Integer(number),
        (_, Cell::UInt(number)) => unsigned(number),
        (_, Cell::Float(single)) => Value::Float(spelling::widen(single)),
        (_, Cell::Double(double)) => Value::Float(double),
        // A number, because that is what a BIT column takes back; text would be stored as bytes.
        (Class::Bits, Cell::Bytes(bytes)) => {
            unsigned(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
        }
        (Class::Decimal, Cell::Bytes(bytes)) => Value::Decimal(text(bytes)),
        (Class::Text, Cell::Bytes(bytes)) => Value::Text(text(bytes)),
        (Class::Uuid, Cell::Bytes(bytes)) => Value::Uuid(text(bytes)),
        (Class::Json, Cell::Bytes(bytes)) => Value::Json(text(bytes)),
        (_, Cell::Bytes(bytes)) => Value::Bytes(bytes),
        (_, Cell::Date(year, month, day, hour, minute, second, micros)) => {
            let time = clock(hour, minute, second, micros)?;
            let date = NaiveDate::from_ymd_opt(year.into(), month.into(), day.into());
            let written = || format!("{year:04}-{month:02}-{day:02}");
            match (date.filter(spelling::has_four_digit_year), class) {
                (None, Class::Date) => other("date", written()),
                (None, Class::Timestamp) => other("datetime", format!("{} {time}", written())),
                (None, _) => other("timestamp", format!("{} {time}", written())),
                (Some(date), Class::Date) => Value::Date(date.to_string()),
                (Some(date), Class::Timestamp) => spelling::timestamp(date.and_time(time)),
                (Some(date), _) => spelling::instant(date.and_time(time)),
            }
        }
        (_, Cell::Time(false, 0, hour, minute, second, micros)) => {
            Value::Time(clock(hour, minute, second, micros)?.to_string())
        }
        // The type also holds durations, which are no time of day.
        (_, Cell::Time(is_negative, days, hour, minute, second, micros)) => {
            let (sign, hours) = (if is_negative { "-" } else { "" }, days * 24 + u32::from(hour));
            let rest = clock(0, minute, second, micros)?.format("%M:%S%.f");
            other("time", format!("{sign}{hours:02}:{rest}"))
        }
    })
}
