//! Durations and sizes as people write them.

use std::time::Duration;

const SECOND: u128 = 1_000_000_000;

/// Nanoseconds in each unit, largest first. The first spelling is the one that is printed.
const TIME_UNITS: [(&[&str], u128); 7] = [
    (&["d", "day", "days"], 86_400 * SECOND),
    (&["h", "hour", "hours"], 3_600 * SECOND),
    (&["m", "min", "minute", "minutes"], 60 * SECOND),
    (&["s", "sec", "second", "seconds"], SECOND),
    (&["ms"], 1_000_000),
    (&["us", "µs"], 1_000),
    (&["ns"], 1),
];

/// Bytes in each unit, in the order of preference for printing.
const SIZE_UNITS: [(&str, u64); 9] = [
    ("TiB", 1 << 40),
    ("GiB", 1 << 30),
    ("MiB", 1 << 20),
    ("TB", 1_000_000_000_000),
    ("GB", 1_000_000_000),
    ("MB", 1_000_000),
    ("KiB", 1 << 10),
    ("kB", 1_000),
    ("B", 1),
];

/// Parses a duration such as `250ms`, `1.5s` or `1h 30m`.
///
/// # Errors
///
/// Says how to write a duration. A number other than 0 needs a unit, and the most is 500 years,
/// so the result can be added to an `Instant`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    const LONGEST: u128 = 500 * 365 * 86_400 * SECOND;
    let malformed = || {
        format!(
            "`{text}` is not a duration; write a number and a unit (ms, s, m, h, d), as in `30s`"
        )
    };
    let mut rest = text.trim();
    if rest == "0" {
        return Ok(Duration::ZERO);
    }
    let mut total: u128 = 0;
    loop {
        let (number, unit, tail) = split_quantity(rest);
        let known = TIME_UNITS.iter().find(|(names, _)| names.contains(&unit));
        let nanos = known.and_then(|(_, scale)| scaled(number, *scale)).ok_or_else(malformed)?;
        total = total.saturating_add(nanos);
        rest = tail;
        if rest.is_empty() {
            break;
        }
    }
    let nanos = u64::try_from(total).ok().filter(|_| total <= LONGEST);
    nanos.map(Duration::from_nanos).ok_or_else(|| format!("`{text}` is too long a duration"))
}

/// Parses a size such as `64MiB`, `1.5 GB` or `4096` into bytes. `KiB` is 1,024 and `kB` 1,000.
///
/// # Errors
///
/// Says how to write a size, or that it is too large.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit, tail) = split_quantity(text.trim());
    let unit = if unit.is_empty() && !number.contains('.') { "B" } else { unit };
    let known = SIZE_UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit));
    let bytes = known.and_then(|(_, scale)| scaled(number, u128::from(*scale)));
    let bytes = bytes.filter(|_| tail.is_empty()).ok_or_else(|| {
        format!(
            "`{text}` is not a size; write a number and a unit (B, KiB, MiB, GiB), as in `64MiB`"
        )
    })?;
    u64::try_from(bytes).map_err(|_| format!("`{text}` is too large a size"))
}

/// Writes a duration in the largest unit that keeps it exact, as [`parse_duration`] reads it.
pub fn format_duration(duration: Duration) -> String {
    let nanos = duration.as_nanos();
    let exact =
        TIME_UNITS.iter().find(|(_, scale)| nanos >= *scale && nanos.is_multiple_of(*scale));
    exact.map_or("0s".to_owned(), |(names, scale)| format!("{}{}", nanos / scale, names[0]))
}

/// Writes a size in a large unit that keeps it exact, as [`parse_size`] reads it.
pub fn format_size(bytes: u64) -> String {
    let exact =
        SIZE_UNITS.iter().find(|(_, scale)| bytes >= *scale && bytes.is_multiple_of(*scale));
    exact.map_or("0B".to_owned(), |(name, scale)| format!("{}{name}", bytes / scale))
}

/// Splits off a leading number and its unit.
fn split_quantity(text: &str) -> (&str, &str, &str) {
    let after_number = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let from_unit = after_number.trim_start();
    let tail = from_unit.trim_start_matches(char::is_alphabetic);
    let number = &text[..text.len() - after_number.len()];
    (number, &from_unit[..from_unit.len() - tail.len()], tail.trim_start())
}

/// `number` times `scale`, rounded down and saturating. Floats would lose the last digits.
fn scaled(number: &str, scale: u128) -> Option<u128> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    if whole.is_empty() || fraction.contains('.') {
        return None;
    }
    let fraction = &fraction[..fraction.len().min(15)];
    let part = fraction.parse::<u128>().ok()? * scale / 10_u128.pow(fraction.len() as u32);
    Some(whole.parse().unwrap_or(u128::MAX).saturating_mul(scale).saturating_add(part))
}
