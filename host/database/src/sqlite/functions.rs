//! The function and the collation with which rewritten statements treat decimals.
#![allow(unsafe_code, reason = "SQLite calls back through its C API")]

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;

use libsqlite3_sys as ffi;

use super::values::round_real;
use crate::decimal::Decimal;

/// `(value, scale)`: a number as text with that many places, and anything else as it is.
pub(super) const ROUND: &CStr = c"_elements_round";
/// Orders texts as the decimals that they spell, and the others after those.
pub(super) const DECIMAL_ORDER: &CStr = c"_elements_decimal";

/// Returns SQLite's result code.
///
/// # Safety
///
/// `database` is open.
pub(super) unsafe fn install(database: *mut ffi::sqlite3) -> c_int {
    let (utf8, none) = (ffi::SQLITE_UTF8, null_mut());
    let flags = utf8 | ffi::SQLITE_DETERMINISTIC | ffi::SQLITE_DIRECTONLY;
    // SAFETY: The caller vouches for the database, and neither callback has data of its own.
    unsafe {
        let name = ROUND.as_ptr();
        match ffi::sqlite3_create_function_v2(
            database,
            name,
            2,
            flags,
            none,
            Some(round),
            None,
            None,
            None,
        ) {
            ffi::SQLITE_OK => ffi::sqlite3_create_collation_v2(
                database,
                DECIMAL_ORDER.as_ptr(),
                utf8,
                none,
                Some(order),
                None,
            ),
            code => code,
        }
    }
}

/// # Safety
///
/// `start` is null, or has `length` bytes that outlive the result.
unsafe fn bytes<'a>(start: *const c_void, length: c_int) -> &'a [u8] {
    if start.is_null() {
        return &[];
    }
    // SAFETY: The caller vouches for it.
    unsafe { std::slice::from_raw_parts(start.cast(), length.max(0) as usize) }
}

fn parse(text: &[u8]) -> Option<Decimal> {
    Decimal::parse(str::from_utf8(text).ok()?)
}

unsafe extern "C" fn round(
    context: *mut ffi::sqlite3_context,
    _count: c_int,
    arguments: *mut *mut ffi::sqlite3_value,
) {
    // SAFETY: It is registered with two arguments, which last for the call. SQLite copies the result.
    unsafe {
        let value = *arguments;
        let scale = ffi::sqlite3_value_int(*arguments.add(1)).clamp(0, 1000) as usize;
        let rounded = match ffi::sqlite3_value_type(value) {
            ffi::SQLITE_FLOAT => round_real(ffi::sqlite3_value_double(value), scale),
            ffi::SQLITE_TEXT => {
                let start = ffi::sqlite3_value_text(value).cast();
                parse(bytes(start, ffi::sqlite3_value_bytes(value))).map(|exact| exact.round(scale))
            }
            _ => None,
        };
        match rounded {
            // As text, it becomes the very float that the same digits in a condition do.
            Some(text) => {
                let (length, utf8) = (text.len() as u64, ffi::SQLITE_UTF8 as u8);
                ffi::sqlite3_result_text64(
                    context,
                    text.as_ptr().cast(),
                    length,
                    ffi::SQLITE_TRANSIENT(),
                    utf8,
                );
            }
            None => ffi::sqlite3_result_value(context, value),
        }
    }
}

unsafe extern "C" fn order(
    _: *mut c_void,
    first_length: c_int,
    first: *const c_void,
    second_length: c_int,
    second: *const c_void,
) -> c_int {
    // SAFETY: SQLite passes two texts with their lengths, which last for the call.
    let texts = unsafe { [bytes(first, first_length), bytes(second, second_length)] };
    let [first, second] = texts.map(|text| parse(text).ok_or(text));
    first.cmp(&second) as c_int
}
