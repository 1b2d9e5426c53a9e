//! An open database, behind a safe interface.
#![allow(unsafe_code, reason = "wraps SQLite's C API")]

use std::ffi::{CStr, CString, OsStr, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::Once;

use libsqlite3_sys as ffi;

use super::hooks::{self, Hooks};
use super::{functions, translate};
use crate::Error;

/// The longest value or row.
pub(super) const MAX_LENGTH: c_int = 64 << 20;
/// The most memory that all SQLite connections of the process hold together. SQLite has no limit
/// for one statement, which could otherwise hold thousands of values of the longest kind.
const MAX_HEAP: i64 = 1 << 30;

pub(super) struct Handle {
    database: *mut ffi::sqlite3,
    /// Owned, but not as a `Box`, because SQLite holds a pointer to it as well.
    hooks: *mut Hooks,
}

// SAFETY: The connection is opened in serialized mode, and the hooks are reached only through
// the handle, which is not `Sync`, or from statements that `Engine` keeps together with it.
unsafe impl Send for Handle {}

impl Handle {
    pub fn open(path: &Path, hooks: Hooks) -> Result<Self, Error> {
        static HEAP_LIMIT: Once = Once::new();
        // SAFETY: The calls take no pointers. A negative limit asks for the current one, which an
        // application that embeds the host may have set.
        HEAP_LIMIT.call_once(|| unsafe {
            if ffi::sqlite3_hard_heap_limit64(-1) == 0 {
                ffi::sqlite3_hard_heap_limit64(MAX_HEAP);
            }
        });
        let path = c_string(path.as_os_str().as_encoded_bytes())?;
        let flags =
            ffi::SQLITE_OPEN_READWRITE | ffi::SQLITE_OPEN_CREATE | ffi::SQLITE_OPEN_FULLMUTEX;
        let mut handle = Self { database: null_mut(), hooks: Box::into_raw(Box::new(hooks)) };
        // SAFETY: The path is a C string. `drop` closes whatever this leaves in `database`.
        let code =
            unsafe { ffi::sqlite3_open_v2(path.as_ptr(), &mut handle.database, flags, null()) };
        handle.check(code)?;
        // SAFETY: The database is open, and the hooks are freed only after it is closed.
        unsafe {
            hooks::install(handle.database, handle.hooks);
            handle.check(functions::install(handle.database))?;
            ffi::sqlite3_limit(handle.database, ffi::SQLITE_LIMIT_LENGTH, MAX_LENGTH);
            ffi::sqlite3_limit(handle.database, ffi::SQLITE_LIMIT_LIKE_PATTERN_LENGTH, 4096);
        }
        handle.switch(ffi::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        handle.switch(ffi::SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION, false)?;
        handle.switch(ffi::SQLITE_DBCONFIG_ENABLE_FTS3_TOKENIZER, false)?;
        // Otherwise a misspelt name in double quotes silently becomes a string.
        handle.switch(ffi::SQLITE_DBCONFIG_DQS_DML, false)?;
        Ok(handle)
    }

    pub fn raw(&self) -> *mut ffi::sqlite3 {
        self.database
    }

    pub fn hooks(&self) -> &Hooks {
        // SAFETY: It is freed only in `drop`, and never borrowed mutably.
        unsafe { &*self.hooks }
    }

    /// Turns the result code of the latest call into its error.
    pub fn check(&self, code: c_int) -> Result<(), Error> {
        if code == ffi::SQLITE_OK {
            return Ok(());
        }
        // SAFETY: Both calls accept a null database. The message is never null, and is copied
        // before the next call.
        let (code, message) = unsafe {
            let message = CStr::from_ptr(ffi::sqlite3_errmsg(self.database));
            (ffi::sqlite3_extended_errcode(self.database), message.to_string_lossy())
        };
        Err(translate(if self.hooks().refused.take() { ffi::SQLITE_AUTH } else { code }, &message))
    }

    pub fn execute(&self, sql: impl AsRef<[u8]>) -> Result<(), Error> {
        let sql = c_string(sql.as_ref())?;
        // SAFETY: The database is open and the text is a C string.
        self.check(unsafe {
            ffi::sqlite3_exec(self.database, sql.as_ptr(), None, null_mut(), null_mut())
        })
    }

    /// Lets a script do what SQLite's own shell does. A dump writes the schema of virtual tables.
    pub fn trust(&self) -> Result<(), Error> {
        // SAFETY: The database is open, and null removes a callback.
        unsafe {
            ffi::sqlite3_set_authorizer(self.database, None, null_mut());
            ffi::sqlite3_update_hook(self.database, None, null_mut());
        }
        self.switch(ffi::SQLITE_DBCONFIG_DEFENSIVE, false)?;
        self.switch(ffi::SQLITE_DBCONFIG_DQS_DML, true)
    }

    /// Where in its statement the latest error is, in bytes.
    pub fn error_offset(&self) -> Option<usize> {
        // SAFETY: The database is open.
        unsafe { ffi::sqlite3_error_offset(self.database) }.try_into().ok()
    }

    pub fn fire_triggers(&self, on: bool) -> Result<(), Error> {
        self.switch(ffi::SQLITE_DBCONFIG_ENABLE_TRIGGER, on)
    }

    fn switch(&self, option: c_int, on: bool) -> Result<(), Error> {
        // SAFETY: The database is open, and each option that this type passes takes an int and a
        // pointer that may be null.
        self.check(unsafe {
            ffi::sqlite3_db_config(self.database, option, c_int::from(on), null_mut::<c_int>())
        })
    }

    /// The path of the write-ahead log.
    pub fn log_file(&self) -> &Path {
        // SAFETY: The database is open and is a file, so both names are C strings that last until
        // it is closed.
        let name = unsafe {
            CStr::from_ptr(ffi::sqlite3_filename_wal(ffi::sqlite3_db_filename(
                self.database,
                c"main".as_ptr(),
            )))
        };
        Path::new(OsStr::from_bytes(name.to_bytes()))
    }

    /// Copies the log into the database and empties it. It is a conflict if a reader is in the way.
    pub fn checkpoint(&self) -> Result<(), Error> {
        let (mode, patience) = (ffi::SQLITE_CHECKPOINT_TRUNCATE, self.hooks().patience.take());
        // SAFETY: The database is open, and the other pointers may be null.
        let code = unsafe {
            ffi::sqlite3_wal_checkpoint_v2(self.database, null(), mode, null_mut(), null_mut())
        };
        self.hooks().patience.set(patience);
        self.check(code)
    }

    pub fn in_transaction(&self) -> bool {
        // SAFETY: The database is open.
        unsafe { ffi::sqlite3_get_autocommit(self.database) == 0 }
    }

    pub fn is_writing(&self) -> bool {
        // SAFETY: The database is open, and a null schema means all of them.
        unsafe { ffi::sqlite3_txn_state(self.database, null()) == ffi::SQLITE_TXN_WRITE }
    }

    /// The rows that the latest change matched, and all that this connection has changed.
    pub fn changes(&self) -> (u32, c_int) {
        // SAFETY: The database is open.
        unsafe {
            (
                ffi::sqlite3_changes(self.database).cast_unsigned(),
                ffi::sqlite3_total_changes(self.database),
            )
        }
    }

    pub fn last_row_id(&self) -> i64 {
        // SAFETY: The database is open.
        unsafe { ffi::sqlite3_last_insert_rowid(self.database) }
    }

    pub fn forget_last_row_id(&self) {
        // SAFETY: The database is open.
        unsafe { ffi::sqlite3_set_last_insert_rowid(self.database, 0) }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: Closing accepts null. No statement can run without the handle, so no callback
        // follows, and the hooks came from `Box::into_raw`.
        unsafe {
            ffi::sqlite3_close(self.database);
            drop(Box::from_raw(self.hooks));
        }
    }
}

pub(super) fn c_string(bytes: &[u8]) -> Result<CString, Error> {
    CString::new(bytes).map_err(|_| Error::invalid("the text holds a NUL character"))
}
