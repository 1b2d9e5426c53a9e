//! Reads cells from PostgreSQL's binary format, and those of unknown types from text. `None`
//! means that the bytes make no sense.

use std::fmt::Write;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use postgres_protocol::message::backend::DataRowBody;
use uuid::Uuid;

use super::plan::{Column, Plan};
use super::types::{Class, Type};
use super::{arrays, wire};
use crate::sink::Sink;
use crate::{Error, Value, spelling};

const MICROSECONDS_PER_DAY: i64 = 86_400_000_000;

/// Decodes a row into the sink.
pub(super) fn deliver(plan: &Plan, row: &DataRowBody, sink: &mut Sink) -> Result<(), Error> {
    if !sink.wants_rows() {
        return Ok(());
    }
    // Ten bytes of `numeric` can stand for 131,072 digits, so the room is checked cell by cell.
    let mut room = sink.room();
    let mut cells = Vec::with_capacity(plan.columns.len());
    for (cell, Column { name, declared }) in wire::cells(row).zip(&plan.columns) {
        let cell = match cell? {
            None => Some(Value::Null),
            Some(bytes) if bytes.len() > room => return Err(sink.overflow()),
            Some(bytes) if declared.is_array => array(declared, bytes, room),
            Some(bytes) => scalar(declared.class, &declared.name, bytes),
        };
        let cell = cell.ok_or_else(|| {
            Error::invalid(format!(
                "cannot read the {} in `{name}`; cast it to text",
                declared.name
            ))
        })?;
        room = room.checked_sub(cell.size()).ok_or_else(|| sink.overflow())?;
        cells.push(cell);
    }
    sink.push(cells)
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (head, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*head)
}

fn scalar(class: Class, name: &str, mut bytes: &[u8]) -> Option<Value> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let other = |text: &str| Value::Other(name.to_owned(), text.to_owned());
    let bytes = &mut bytes;
    Some(match class {
        Class::Void => Value::Null,
        Class::Boolean => Value::Boolean(take(bytes)? != [0]),
        Class::Int2 => Value::Integer(i16::from_be_bytes(take(bytes)?).into()),
        Class::Int4 => Value::Integer(i32::from_be_bytes(take(bytes)?).into()),
        Class::Int8 => Value::Integer(i64::from_be_bytes(take(bytes)?)),
        Class::Oid => Value::Integer(u32::from_be_bytes(take(bytes)?).into()),
        Class::Float4 => Value::Float(spelling::widen(f32::from_be_bytes(take(bytes)?))),
        Class::Float8 => Value::Float(f64::from_be_bytes(take(bytes)?)),
        Class::Numeric => numeric(bytes)?,
        // Only a `"char"` can be one such byte. This is how the server spells it.
        Class::Text if let [byte @ 0x80..=0xFF] = bytes => Value::Text(format!("\\{byte:03o}")),
        Class::Text if *bytes == [0] => Value::Text(String::new()),
        Class::Text => Value::Text(text(bytes)),
        Class::Bytes => Value::Bytes(bytes.to_vec()),
        Class::Uuid => Value::Uuid(Uuid::from_bytes(take(bytes)?).to_string()),
        Class::Json => Value::Json(text(bytes)),
        Class::Jsonb => Value::Json(text(bytes.strip_prefix(&[1])?)),
        Class::Other => Value::Other(name.to_owned(), text(bytes)),
        Class::Date => match i32::from_be_bytes(take(bytes)?) {
            i32::MAX => other("infinity"),
            i32::MIN => other("-infinity"),
            days => match moment(days.into(), 0)? {
                (moment, 0) if spelling::has_four_digit_year(&moment) => {
                    Value::Date(moment.date().to_string())
                }
                moment => other(&distant(moment, "%m-%d")),
            },
        },
        Class::Time => match i64::from_be_bytes(take(bytes)?) {
            MICROSECONDS_PER_DAY => other("24:00:00"),
            time => Value::Time((NaiveTime::MIN + TimeDelta::microseconds(time)).to_string()),
        },
        Class::Timestamp | Class::Instant => match i64::from_be_bytes(take(bytes)?) {
            i64::MAX => other("infinity"),
            i64::MIN => other("-infinity"),
            since => match moment(since / MICROSECONDS_PER_DAY, since % MICROSECONDS_PER_DAY)? {
                far if far.1 > 0 || !spelling::has_four_digit_year(&far.0) => {
                    other(&distant(far, "%m-%d %T%.f"))
                }
                (moment, _) if class == Class::Instant => spelling::instant(moment),
                (moment, _) => spelling::timestamp(moment),
            },
        },
    })
}

/// A moment after the start of 2000, and the years that are still to be added to it. The server
/// counts further than chrono does, and the calendar repeats itself every 400 years.
fn moment(days: i64, microseconds: i64) -> Option<(NaiveDateTime, u32)> {
    const DAYS_IN_400_YEARS: i64 = 146_097;
    let cycles = (days / DAYS_IN_400_YEARS - 100).max(0);
    let since = TimeDelta::try_days(days - cycles * DAYS_IN_400_YEARS)?
        + TimeDelta::microseconds(microseconds);
    let epoch = NaiveDateTime::from(NaiveDate::from_ymd_opt(2000, 1, 1)?);
    Some((epoch.checked_add_signed(since)?, u32::try_from(cycles * 400).ok()?))
}

/// A moment before the year 1 or after 9999, as the server writes it.
fn distant((moment, later): (NaiveDateTime, u32), after_year: &str) -> String {
    let (common_era, year) = chrono::Datelike::year_ce(&moment);
    let year = year + later;
    format!("{year:04}-{}{}", moment.format(after_year), if common_era { "" } else { " BC" })
}

/// The digits come in groups of four, and the first has the weight 10000 to the power `weight`.
fn numeric(bytes: &mut &[u8]) -> Option<Value> {
    let _count: [u8; 2] = take(bytes)?;
    let weight = i32::from(i16::from_be_bytes(take(bytes)?));
    let sign = u16::from_be_bytes(take(bytes)?);
    let scale = u16::from_be_bytes(take(bytes)?);
    let special = |text: &str| Some(Value::Other("numeric".to_owned(), text.to_owned()));
    let mut text = match sign {
        0 => String::new(),
        0x4000 => "-".to_owned(),
        0xD000 => return special("Infinity"),
        0xF000 => return special("-Infinity"),
        _ => return special("NaN"),
    };
    let groups = bytes.as_chunks().0;
    let group = |power: i32| {
        let group = usize::try_from(weight - power).ok().and_then(|index| groups.get(index));
        group.map_or(0, |group| u16::from_be_bytes(*group))
    };
    write!(text, "{}", group(weight.max(0))).ok()?;
    for power in (0..weight).rev() {
        write!(text, "{:04}", group(power)).ok()?;
    }
    if scale > 0 {
        text.push('.');
        let end = text.len() + usize::from(scale);
        for place in 1..=scale.div_ceil(4) {
            write!(text, "{:04}", group(-i32::from(place))).ok()?;
        }
        text.truncate(end);
    }
    Some(Value::Decimal(text))
}

/// Stops as soon as the array is larger than `room`, for the caller to refuse it.
fn array(declared: &Type, mut bytes: &[u8], room: usize) -> Option<Value> {
    if declared.class == Class::Other {
        let text = String::from_utf8_lossy(bytes);
        let whole = || Value::Other(declared.name.to_string(), text.to_string());
        return Some(arrays::parse(&text, declared).map_or_else(whole, Value::Array));
    }
    let bytes = &mut bytes;
    let dimensions = u32::from_be_bytes(take(bytes)?);
    let _flags_and_type: [u8; 8] = take(bytes)?;
    let mut lengths = Vec::new();
    for _ in 0..dimensions {
        lengths.push(u32::from_be_bytes(take(bytes)?).max(1) as usize);
        let _lower_bound: [u8; 4] = take(bytes)?;
    }
    let name = declared.name.trim_end_matches("[]");
    let (mut items, mut size) = (Vec::new(), 0);
    while !bytes.is_empty() {
        let item = match usize::try_from(i32::from_be_bytes(take(bytes)?)) {
            Ok(length) => scalar(declared.class, name, bytes.split_off(..length)?)?,
            Err(_) => Value::Null,
        };
        size += item.size();
        items.push(item);
        if size > room {
            return Some(Value::Array(items));
        }
    }
    let [_, middle @ .., innermost] = lengths.as_slice() else { return Some(Value::Array(items)) };
    // A value has one dimension, so an array with more arrives as its literal.
    let nest = |parts: &[String]| format!("{{{}}}", parts.join(","));
    let rows = items.chunks(*innermost).map(|row| arrays::literal(row, declared));
    let mut parts = rows.collect::<Option<Vec<_>>>()?;
    for &length in middle.iter().rev() {
        parts = parts.chunks(length).map(nest).collect();
    }
    Some(Value::Other(declared.name.to_string(), nest(&parts)))
}
