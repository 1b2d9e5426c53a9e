//! The callbacks through which SQLite asks what it may do and whether to go on.
#![allow(unsafe_code, reason = "SQLite calls back through its C API")]

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use libsqlite3_sys as ffi;

use crate::statement::names::{self, listed};
use crate::{Dialect, Error};

/// What the callbacks of one connection share with it. They run on the thread that calls SQLite.
#[derive(Default)]
pub(super) struct Hooks {
    pub interrupted: Arc<AtomicBool>,
    /// How long to wait for a lock that another process holds.
    pub patience: Cell<Duration>,
    /// Whether the current statement is untrusted.
    pub guarded: Cell<bool>,
    /// Whether the authorizer has refused something, which SQLite may report as a plain error.
    pub refused: Cell<bool>,
    /// What the statement being compiled does, while that is asked for.
    pub accesses: RefCell<Option<Accesses>>,
    /// The tables to look out for, and the ids of their rows that were inserted or updated.
    pub changed_rows: RefCell<Vec<(String, BTreeSet<i64>)>>,
    /// The row id to look out for, and whether a row with it was inserted.
    pub watched_row: Cell<(i64, bool)>,
}

/// By the names of the tables.
pub(super) type Accesses = BTreeMap<String, BTreeSet<Access>>;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Access {
    /// Of this column.
    Read(String),
    /// The first insert or update, which is the statement's own.
    Write,
    WriteByTrigger,
}

impl Hooks {
    pub fn accesses_during(
        &self,
        compile: impl FnOnce() -> Result<(), Error>,
    ) -> Result<Accesses, Error> {
        self.accesses.replace(Some(Accesses::new()));
        let (compiled, accesses) = (compile(), self.accesses.take());
        compiled.map(|()| accesses.unwrap_or_default())
    }
}

/// # Safety
///
/// `database` is open, and `hooks` stays valid until it is closed.
pub(super) unsafe fn install(database: *mut ffi::sqlite3, hooks: *const Hooks) {
    let hooks = hooks.cast_mut().cast();
    // SAFETY: The caller vouches for both pointers, and each callback reads `hooks` as `Hooks`.
    unsafe {
        ffi::sqlite3_set_authorizer(database, Some(authorize), hooks);
        ffi::sqlite3_progress_handler(database, 1000, Some(progress), hooks);
        ffi::sqlite3_busy_handler(database, Some(busy), hooks);
        ffi::sqlite3_update_hook(database, Some(changed), hooks);
    }
}

unsafe extern "C" fn progress(hooks: *mut c_void) -> c_int {
    // SAFETY: `install` registered this pointer.
    let hooks = unsafe { &*hooks.cast::<Hooks>() };
    super::lanes::pause();
    hooks.interrupted.load(Relaxed).into()
}

unsafe extern "C" fn busy(hooks: *mut c_void, attempts: c_int) -> c_int {
    const PAUSE: Duration = Duration::from_millis(2);
    // SAFETY: `install` registered this pointer.
    let hooks = unsafe { &*hooks.cast::<Hooks>() };
    let retry =
        !hooks.interrupted.load(Relaxed) && PAUSE * attempts.unsigned_abs() < hooks.patience.get();
    if retry {
        std::thread::sleep(PAUSE);
    }
    retry.into()
}

unsafe extern "C" fn changed(
    hooks: *mut c_void,
    action: c_int,
    _: *const c_char,
    table: *const c_char,
    row: i64,
) {
    // SAFETY: `install` registered this pointer.
    let hooks = unsafe { &*hooks.cast::<Hooks>() };
    if action == ffi::SQLITE_INSERT && hooks.watched_row.get().0 == row {
        hooks.watched_row.set((row, true));
    }
    if action != ffi::SQLITE_DELETE
        && let Ok(mut watched) = hooks.changed_rows.try_borrow_mut()
    {
        // SAFETY: SQLite passes a C string that lasts for the call.
        let is_it = |name: &str| name.as_bytes() == unsafe { CStr::from_ptr(table) }.to_bytes();
        watched
            .iter_mut()
            .filter(|(name, _)| is_it(name))
            .for_each(|(_, rows)| _ = rows.insert(row));
    }
}

unsafe extern "C" fn authorize(
    hooks: *mut c_void,
    action: c_int,
    first: *const c_char,
    second: *const c_char,
    _database: *const c_char,
    trigger: *const c_char,
) -> c_int {
    // SAFETY: `install` registered this pointer.
    let hooks = unsafe { &*hooks.cast::<Hooks>() };
    let [first, second] = [first, second].map(|text| {
        // SAFETY: SQLite passes null or a C string that lasts for the call.
        if text.is_null() { &[][..] } else { unsafe { CStr::from_ptr(text) }.to_bytes() }
    });
    if let Ok(Some(accesses)) = hooks.accesses.try_borrow_mut().as_deref_mut() {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let has_target = || accesses.values().any(|table| table.contains(&Access::Write));
        let access = match action {
            ffi::SQLITE_READ => Some(Access::Read(text(second))),
            ffi::SQLITE_INSERT | ffi::SQLITE_UPDATE if !trigger.is_null() => {
                Some(Access::WriteByTrigger)
            }
            ffi::SQLITE_INSERT | ffi::SQLITE_UPDATE if !has_target() => Some(Access::Write),
            _ => None,
        };
        if let Some(access) = access {
            accesses.entry(text(first)).or_default().insert(access);
        }
    }
    if !hooks.guarded.get() || permits(action, first, second) {
        return ffi::SQLITE_OK;
    }
    hooks.refused.set(true);
    ffi::SQLITE_DENY
}

/// Backs the guard where a lexer is blind: SQLite also takes a string as the name of a table.
fn permits(action: c_int, first: &[u8], second: &[u8]) -> bool {
    let forbidden =
        |name| names::forbidden(Dialect::Sqlite).iter().any(|(list, _)| listed(list, name));
    match action {
        ffi::SQLITE_SELECT | ffi::SQLITE_RECURSIVE => true,
        ffi::SQLITE_INSERT | ffi::SQLITE_UPDATE | ffi::SQLITE_DELETE
            if listed("sqlite_sequence", first) =>
        {
            false
        }
        ffi::SQLITE_READ | ffi::SQLITE_INSERT | ffi::SQLITE_UPDATE | ffi::SQLITE_DELETE => {
            !listed(names::RESERVED, first) && !forbidden(first)
        }
        ffi::SQLITE_FUNCTION => !forbidden(second),
        // The full-text and R-tree modules read these two while they work.
        ffi::SQLITE_PRAGMA => {
            listed(names::INTROSPECTION_PRAGMAS, first)
                || (listed("data_version page_size", first) && second.is_empty())
        }
        _ => false,
    }
}
