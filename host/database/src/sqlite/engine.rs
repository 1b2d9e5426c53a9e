//! One connection with its compiled statements. Everything here blocks.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashlink::LruCache;

use super::handle::{Handle, MAX_LENGTH};
use super::hooks::Hooks;
use super::prepared::{Prepared, Run};
use super::values::{self, Cell, Declared, Parameter};
use crate::sink::{Outcome, Sink};
use crate::{Done, Error, ErrorKind, Settings, Statement, Value};

const CACHED_STATEMENTS: usize = 128;
/// Longer statements are not kept, so that the caches cannot use up SQLite's memory.
const MAX_CACHED_LENGTH: usize = 16 << 10;

pub(super) struct Engine {
    /// The trusted and the untrusted apart, because the authorizer sees only the compilation.
    /// Declared before the handle, so that they are finalized first.
    statements: [LruCache<Arc<str>, Prepared>; 2],
    handle: Handle,
}

impl Engine {
    pub fn open(
        path: &Path,
        settings: &Settings,
        interrupted: Arc<AtomicBool>,
    ) -> Result<Self, Error> {
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder).map_err(|error| {
                Error::new(ErrorKind::Unavailable, format!("cannot create its folder: {error}"))
            })?;
        }
        let hooks = Hooks { interrupted, patience: settings.acquire_timeout, ..Hooks::default() };
        let handle = Handle::open(path, hooks)?;
        let setup = format!(
            "PRAGMA {}; PRAGMA synchronous = {}; PRAGMA foreign_keys = ON; \
             PRAGMA temp_store = FILE; SELECT 1 FROM sqlite_schema LIMIT 1",
            if settings.read_only { "query_only = ON" } else { "journal_mode = WAL" },
            if settings.full_durability { "FULL" } else { "NORMAL" },
        );
        // Connections that switch a new file to WAL together fail without asking the busy handler.
        let started = Instant::now();
        while let Err(error) = handle.execute(&setup) {
            if error.kind != ErrorKind::Conflict || started.elapsed() >= settings.acquire_timeout {
                return Err(error);
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(Self { statements: [(); 2].map(|()| LruCache::new(CACHED_STATEMENTS)), handle })
    }

    pub fn in_transaction(&self) -> bool {
        self.handle.in_transaction()
    }

    pub fn is_writing(&self) -> bool {
        self.handle.is_writing()
    }

    pub fn script(&mut self, sql: &str) -> Result<(), Error> {
        self.handle.hooks().guarded.set(false);
        self.handle.execute(sql)
    }

    /// Runs one of the driver's own frequent statements.
    pub fn control(&mut self, sql: &str) -> Result<(), Error> {
        self.with_prepared(sql, true, |handle, prepared| {
            prepared.start(handle, &[])?.step().map(drop)
        })
    }

    pub fn conclude(&mut self, ending: &str) -> Result<(), Error> {
        // A COMMIT without a transaction must fail, or a rollback would pass for a success.
        if ending == "COMMIT" || self.in_transaction() {
            self.control(ending)?;
        }
        self.handle.forget_last_row_id();
        Ok(())
    }

    fn with_prepared<T>(
        &mut self,
        sql: &str,
        trusted: bool,
        work: impl FnOnce(&Handle, &mut Prepared) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let hooks = self.handle.hooks();
        // The progress handler never sees a batch of statements that are each too short for it.
        if hooks.interrupted.load(Relaxed) {
            return Err(Error::new(ErrorKind::Timeout, "the statement was interrupted"));
        }
        hooks.guarded.set(!trusted);
        hooks.refused.set(false);
        let cache = &mut self.statements[usize::from(trusted)];
        if let Some(prepared) = cache.get_mut(sql) {
            return work(&self.handle, prepared);
        }
        let mut prepared = Prepared::new(&self.handle, sql)?;
        let result = work(&self.handle, &mut prepared);
        if sql.len() <= MAX_CACHED_LENGTH {
            cache.insert(sql.into(), prepared);
        }
        result
    }

    pub fn run(
        &mut self,
        statement: &Statement,
        parameters: &[Parameter],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        self.with_prepared(statement.text(), statement.is_trusted(), |handle, prepared| {
            let wide =
                parameters.iter().position(|value| matches!(value, Parameter::WideDecimal(_)));
            if let (Some(index), Some(table)) = (wide, &prepared.target) {
                refuse_rounding(handle, table, index)?;
            }
            let (earlier_row, (_, earlier_changes)) = (handle.last_row_id(), handle.changes());
            handle.hooks().watched_row.set((earlier_row, false));

            let mut run = prepared.start(handle, parameters)?;
            let mut has_row = run.step()?;
            let (mut columns, mut types) = (Vec::new(), Vec::new());
            if sink.wants_rows() {
                (columns, types) = run
                    .columns()
                    .map(|(name, declared)| (name, Declared::parse(&declared)))
                    .unzip();
            }
            let mut returned = 0;
            while has_row {
                returned += 1;
                if sink.wants_rows() {
                    sink.push(read_row(&mut run, &types)?)?;
                }
                has_row = run.step()?;
            }

            // Both counters keep their value through statements that do not concern them.
            let (changes, total_changes) = handle.changes();
            let changed = statement.writes() && total_changes != earlier_changes;
            let inserted =
                handle.last_row_id() != earlier_row || handle.hooks().watched_row.get().1;
            let rows = if returned == 0 && changed { changes.into() } else { returned };
            Ok(Outcome {
                done: Done { rows, last_insert_id: inserted.then(|| handle.last_row_id()) },
                columns,
            })
        })
    }
}

fn read_row(run: &mut Run<'_>, types: &[Declared]) -> Result<Vec<Value>, Error> {
    let mut length = 0;
    let read = |(index, declared): (i32, &Declared)| {
        let cell = run.cell(index)?;
        if let Cell::Text(bytes) | Cell::Blob(bytes) = cell {
            length += bytes.len();
        }
        if length > MAX_LENGTH as usize {
            return Err(Error::new(ErrorKind::TooLarge, "a row is larger than 64 MiB")
                .with_sqlstate("54000"));
        }
        Ok(declared.read(cell))
    };
    (0..).zip(types).map(read).collect()
}

/// SQLite turns what goes into a `DECIMAL` column into a float without a word. It does not say
/// which column a parameter is for, so any column of the table that could be meant counts.
fn refuse_rounding(handle: &Handle, table: &str, index: usize) -> Result<(), Error> {
    let table = [Parameter::Text(table.to_owned())];
    let mut declarations = Prepared::new(handle, "SELECT type FROM pragma_table_info(?)")?;
    let mut run = declarations.start(handle, &table)?;
    while run.step()? {
        if let Cell::Text(declared) = run.cell(0)?
            && values::rounds_wide_decimals(&String::from_utf8_lossy(declared))
        {
            return Err(Error::parameter(
                index,
                "SQLite would round this decimal to 15 digits; \
                 declare the table's wide decimal columns as `DECIMAL TEXT`",
            ));
        }
    }
    Ok(())
}
