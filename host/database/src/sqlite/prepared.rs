//! A compiled statement, behind a safe interface.
#![allow(unsafe_code, reason = "wraps SQLite's C API")]

use std::ffi::{CStr, c_char, c_int};
use std::ptr::{NonNull, null, null_mut};

use libsqlite3_sys as ffi;

use super::handle::{Handle, c_string};
use super::values::{Cell, Parameter};
use crate::Error;

/// Every method that takes a handle wants the one that compiled the statement.
pub(super) struct Prepared {
    statement: NonNull<ffi::sqlite3_stmt>,
}

// SAFETY: Its connection is in serialized mode, and `Engine` moves the two together.
unsafe impl Send for Prepared {}

impl Prepared {
    pub fn new(handle: &Handle, sql: &str) -> Result<Self, Error> {
        let sql = c_string(sql.as_bytes())?;
        let (mut statement, mut tail) = (null_mut(), null());
        // SAFETY: The database is open and the text is a C string.
        handle.check(unsafe {
            ffi::sqlite3_prepare_v2(handle.raw(), sql.as_ptr(), -1, &mut statement, &mut tail)
        })?;
        let statement =
            NonNull::new(statement).ok_or_else(|| Error::invalid("the statement is empty"))?;
        let prepared = Self { statement };
        // SAFETY: After a success the tail points into `sql`, at most to its terminator.
        if unsafe { *tail } != 0 {
            return Err(Error::invalid("a call holds one statement only"));
        }
        Ok(prepared)
    }

    /// Binds the parameters, which SQLite borrows until the run is dropped.
    pub fn start<'a>(
        &'a mut self,
        handle: &'a Handle,
        parameters: &'a [Parameter],
    ) -> Result<Run<'a>, Error> {
        let statement = self.statement.as_ptr();
        let run = Run { prepared: self, handle };
        for (number, parameter) in (1..).zip(parameters) {
            let borrowed = ffi::SQLITE_STATIC();
            // SAFETY: The statement is valid and reset. The buffers outlive `run`, whose `drop`
            // unbinds them, and they are not null even when empty.
            handle.check(unsafe {
                match parameter {
                    Parameter::Null => ffi::sqlite3_bind_null(statement, number),
                    Parameter::Integer(integer) => {
                        ffi::sqlite3_bind_int64(statement, number, *integer)
                    }
                    Parameter::Real(real) => ffi::sqlite3_bind_double(statement, number, *real),
                    Parameter::Text(text) | Parameter::Decimal(text) => {
                        let (length, utf8) = (text.len() as u64, ffi::SQLITE_UTF8 as u8);
                        ffi::sqlite3_bind_text64(
                            statement,
                            number,
                            text.as_ptr().cast(),
                            length,
                            borrowed,
                            utf8,
                        )
                    }
                    Parameter::Blob(blob) => ffi::sqlite3_bind_blob64(
                        statement,
                        number,
                        blob.as_ptr().cast(),
                        blob.len() as u64,
                        borrowed,
                    ),
                }
            })?;
        }
        Ok(run)
    }
}

impl Drop for Prepared {
    fn drop(&mut self) {
        // SAFETY: The statement is valid and is not used again.
        unsafe { ffi::sqlite3_finalize(self.statement.as_ptr()) };
    }
}

/// One execution. Dropping it resets the statement.
pub(super) struct Run<'a> {
    prepared: &'a mut Prepared,
    handle: &'a Handle,
}

impl Run<'_> {
    fn raw(&self) -> *mut ffi::sqlite3_stmt {
        self.prepared.statement.as_ptr()
    }

    /// Advances, and tells whether there is a row.
    pub fn step(&mut self) -> Result<bool, Error> {
        // SAFETY: The statement is valid, and so are its parameters.
        match unsafe { ffi::sqlite3_step(self.raw()) } {
            ffi::SQLITE_ROW => Ok(true),
            ffi::SQLITE_DONE => Ok(false),
            code => self.handle.check(code).map(|()| false),
        }
    }

    /// The name and the declared type of each column. A step may compile the statement again, so
    /// they are final only after the first.
    pub fn columns(&self) -> impl Iterator<Item = (String, String)> {
        // SAFETY: SQLite returns null or a C string, which is copied before the next call.
        let copy = |text: *const c_char| unsafe {
            if text.is_null() {
                String::new()
            } else {
                CStr::from_ptr(text).to_string_lossy().into_owned()
            }
        };
        let statement = self.raw();
        // SAFETY: The statement is valid while `self` is borrowed, and the indexes are in range.
        unsafe {
            (0..ffi::sqlite3_column_count(statement)).map(move |index| {
                (
                    copy(ffi::sqlite3_column_name(statement, index)),
                    copy(ffi::sqlite3_column_decltype(statement, index)),
                )
            })
        }
    }

    /// A cell of the current row. An index out of range gives NULL.
    pub fn cell(&mut self, index: c_int) -> Result<Cell<'_>, Error> {
        let statement = self.raw();
        // SAFETY: The statement is valid. A buffer has the length that is asked for after it, and
        // lasts until the next call on the statement, which the borrow of `self` prevents.
        unsafe {
            let kind = ffi::sqlite3_column_type(statement, index);
            let start = match kind {
                ffi::SQLITE_INTEGER => {
                    return Ok(Cell::Integer(ffi::sqlite3_column_int64(statement, index)));
                }
                ffi::SQLITE_FLOAT => {
                    return Ok(Cell::Real(ffi::sqlite3_column_double(statement, index)));
                }
                ffi::SQLITE_TEXT => ffi::sqlite3_column_text(statement, index),
                ffi::SQLITE_BLOB => ffi::sqlite3_column_blob(statement, index).cast(),
                _ => return Ok(Cell::Null),
            };
            let bytes = if !start.is_null() {
                std::slice::from_raw_parts(
                    start,
                    ffi::sqlite3_column_bytes(statement, index).max(0) as usize,
                )
            } else if ffi::sqlite3_errcode(self.handle.raw()) == ffi::SQLITE_NOMEM {
                return Err(super::translate(ffi::SQLITE_NOMEM, "out of memory"));
            } else {
                &[]
            };
            Ok(if kind == ffi::SQLITE_TEXT { Cell::Text(bytes) } else { Cell::Blob(bytes) })
        }
    }
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        // SAFETY: The statement is valid. An error has been reported by the step that caused it.
        unsafe {
            ffi::sqlite3_reset(self.raw());
            ffi::sqlite3_clear_bindings(self.raw());
        }
    }
}
