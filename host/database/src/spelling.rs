//! How values are written as text, and read back from it.

use std::borrow::Cow;
use std::fmt::Write;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime};
use uuid::Uuid;

use crate::Value;

pub(crate) fn parse_date(text: &str) -> Option<NaiveDate> {
    text.parse().ok().filter(has_four_digit_year)
}

pub(crate) fn parse_time(text: &str) -> Option<NaiveTime> {
    text.parse().ok()
}

/// Reads a date with an optional time and offset, as UTC.
pub(crate) fn parse_moment(text: &str) -> Option<NaiveDateTime> {
    let date = parse_date(text.get(..10)?)?;
    let rest = text.get(10..)?;
    if rest.is_empty() {
        return Some(date.into());
    }
    let clock = rest.strip_prefix(['T', 't', ' '])?;
    if let Some(time) = parse_time(clock) {
        return Some(date.and_time(time));
    }
    let moment = DateTime::parse_from_rfc3339(text)
        .or_else(|_| DateTime::parse_from_str(&format!("{date} {clock}"), "%F %T%.f%#z"));
    Some(moment.ok()?.naive_utc()).filter(has_four_digit_year)
}

pub(crate) fn has_four_digit_year(date: &impl Datelike) -> bool {
    (1..=9999).contains(&date.year())
}

pub(crate) fn timestamp(moment: NaiveDateTime) -> Value {
    Value::Timestamp(format!("{}T{}", moment.date(), moment.time()))
}

pub(crate) fn instant(moment: NaiveDateTime) -> Value {
    Value::Instant(format!("{}T{}Z", moment.date(), moment.time()))
}

/// Widens by way of the shortest decimal form, so that a stored 0.1 comes back as 0.1.
pub(crate) fn widen(float: f32) -> f64 {
    float.to_string().parse().unwrap_or(float.into())
}

pub(crate) fn is_decimal(text: &str) -> bool {
    fn unsigned(text: &str) -> &str {
        text.strip_prefix(['+', '-']).unwrap_or(text)
    }
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (mantissa, exponent) = (unsigned(mantissa), unsigned(exponent));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    whole.len() + fraction.len() > 0
        && (1..=3).contains(&exponent.len())
        && [whole, fraction, exponent].into_iter().all(digits)
}

pub(crate) fn is_json(text: &str) -> bool {
    serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::with_capacity(bytes.len() * 2), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}

/// The canonical text of a value. `None` if it is malformed, NULL or bytes.
pub(crate) fn text(value: &Value) -> Option<Cow<'_, str>> {
    Some(match value {
        Value::Null | Value::Bytes(_) => return None,
        Value::Boolean(boolean) => boolean.to_string().into(),
        Value::Integer(integer) => integer.to_string().into(),
        Value::Float(float) => float.to_string().into(),
        Value::Text(text) | Value::Other(_, text) => text.into(),
        Value::Decimal(text) => is_decimal(text).then_some(text)?.into(),
        Value::Json(text) => is_json(text).then_some(text)?.into(),
        Value::Uuid(text) => Uuid::try_parse(text).ok()?.to_string().into(),
        Value::Date(text) => parse_date(text)?.to_string().into(),
        Value::Time(text) => parse_time(text)?.to_string().into(),
        Value::Timestamp(text) | Value::Instant(text) => {
            let moment = parse_moment(text)?;
            let zone = if matches!(value, Value::Instant(_)) { "Z" } else { "" };
            format!("{}T{}{zone}", moment.date(), moment.time()).into()
        }
        Value::Array(items) => {
            let items = items.iter().map(json_item).collect::<Option<Vec<_>>>()?;
            format!("[{}]", items.join(",")).into()
        }
    })
}

fn json_item(item: &Value) -> Option<Cow<'_, str>> {
    match item {
        Value::Null => Some("null".into()),
        Value::Array(_) => None,
        Value::Float(float) => Some(serde_json::Number::from_f64(*float)?.to_string().into()),
        Value::Boolean(_) | Value::Integer(_) | Value::Json(_) => text(item),
        Value::Bytes(bytes) => Some(format!("\"{}\"", hex(bytes)).into()),
        _ => serde_json::to_string(&text(item)?).ok().map(Cow::Owned),
    }
}
