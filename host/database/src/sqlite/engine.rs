//! One connection with its compiled statements. Everything here blocks.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashlink::LruCache;

use super::decimals::{Rewrite, Table};
use super::handle::{Handle, MAX_LENGTH};
use super::hooks::Hooks;
use super::log;
use super::prepared::{Prepared, Run};
use super::values::{Cell, Declared, Parameter};
use crate::sink::{Outcome, Sink};
use crate::{Done, Error, ErrorKind, Settings, Statement, Value};

const CACHED_STATEMENTS: usize = 128;
/// Longer statements are not kept, so that the caches cannot use up SQLite's memory.
const MAX_CACHED_LENGTH: usize = 16 << 10;

pub(super) struct Engine {
    /// The trusted and the untrusted apart, because the authorizer sees only the compilation.
    /// Declared before the handle, so that they are finalized first.
    statements: [LruCache<Arc<str>, Prepared>; 2],
    /// For the statements that write or have had a decimal, under this version of the schema.
    rewrites: (Option<i64>, LruCache<Arc<str>, Arc<Rewrite>>),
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
        let hooks =
            Hooks { interrupted, patience: settings.acquire_timeout.into(), ..Hooks::default() };
        let handle = Handle::open(path, hooks)?;
        let setup = format!(
            "PRAGMA {}; PRAGMA synchronous = {}; PRAGMA foreign_keys = ON; \
             PRAGMA temp_store = FILE; PRAGMA journal_size_limit = {}; \
             SELECT 1 FROM sqlite_schema LIMIT 1",
            if settings.read_only { "query_only = ON" } else { "journal_mode = WAL" },
            if settings.full_durability { "FULL" } else { "NORMAL" },
            log::LIMIT / 2,
        );
        // Connections that switch a new file to WAL together fail without asking the busy handler.
        let started = Instant::now();
        while let Err(error) = handle.execute(&setup) {
            if error.kind != ErrorKind::Conflict || started.elapsed() >= settings.acquire_timeout {
                return Err(error);
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(Self {
            statements: [(); 2].map(|()| LruCache::new(CACHED_STATEMENTS)),
            rewrites: (None, LruCache::new(CACHED_STATEMENTS)),
            handle,
        })
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    pub fn in_transaction(&self) -> bool {
        self.handle.in_transaction()
    }

    pub fn fire_triggers(&mut self, fire: bool) -> Result<(), Error> {
        // What a statement's triggers store is known from its compilation.
        self.rewrites.1.clear();
        self.handle.fire_triggers(fire)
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

    pub fn log_size(&self) -> u64 {
        self.handle.log_file().metadata().map_or(0, |file| file.len())
    }

    /// SQLite's own way to wait would stay with a reader's slot that newer readers have taken over.
    pub fn empty_log(&mut self, patience: Duration) -> Result<(), Error> {
        let (started, interrupted) = (Instant::now(), &self.handle.hooks().interrupted);
        loop {
            match self.handle.checkpoint() {
                Err(busy)
                    if busy.kind == ErrorKind::Conflict
                        && started.elapsed() < patience
                        && !interrupted.load(Relaxed) =>
                {
                    std::thread::sleep(Duration::from_millis(2));
                }
                result => return result,
            }
        }
    }

    /// The first cell of one of the driver's own queries, if it has a row with a whole number.
    fn ask(&mut self, sql: &str, parameters: &[Parameter]) -> Result<Option<i64>, Error> {
        self.with_prepared(sql, true, |handle, prepared| {
            let mut run = prepared.start(handle, parameters)?;
            let cell = if run.step()? { run.cell(0)? } else { Cell::Null };
            Ok(if let Cell::Integer(number) = cell { Some(number) } else { None })
        })
    }

    fn rewrite(&mut self, statement: &Statement) -> Result<Arc<Rewrite>, Error> {
        let (sql, version) = (statement.text(), self.ask("PRAGMA schema_version", &[])?);
        if std::mem::replace(&mut self.rewrites.0, version) != version {
            self.rewrites.1.clear();
            // The pragma reads the file's header. This makes SQLite read the schema again.
            self.ask("SELECT 1 FROM sqlite_schema LIMIT 1", &[])?;
        }
        if let Some(rewrite) = self.rewrites.1.get(sql) {
            return Ok(rewrite.clone());
        }
        self.handle.hooks().guarded.set(!statement.is_trusted());
        let rewrite = Arc::new(Rewrite::new(&self.handle, sql)?);
        if sql.len() <= MAX_CACHED_LENGTH {
            self.rewrites.1.insert(sql.clone(), rewrite.clone());
        }
        Ok(rewrite)
    }

    /// Rounds what triggers have stored in these rows, without firing any again.
    fn mend(&mut self, table: &Table, rows: BTreeSet<i64>) -> Result<(), Error> {
        let Some((find, update)) = table.mending() else { return Ok(()) };
        let mut off_scale = Vec::new();
        for row in rows {
            off_scale.extend(self.ask(&find, &[Parameter::Integer(row)])?.and(Some(row)));
        }
        if off_scale.is_empty() {
            return Ok(());
        }
        self.handle.fire_triggers(false)?;
        let mut updates = off_scale.into_iter().map(|row| [Parameter::Integer(row)]);
        let updated = updates.try_for_each(|row| self.ask(&update, &row).map(drop));
        self.handle.fire_triggers(true).and(updated)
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
        let has_decimals = parameters.iter().any(|value| matches!(value, Parameter::Decimal(_)));
        if !(statement.writes() || has_decimals)
            || !statement.shape().nests
            || statement.is_verbatim()
        {
            return self.run_text(statement.text(), statement, parameters, sink);
        }
        let rewrite = self.rewrite(statement)?;
        let sql = rewrite.apply(statement.text(), parameters)?;
        let watched = rewrite.by_triggers.iter().map(|table| (table.name.clone(), BTreeSet::new()));
        self.handle.hooks().changed_rows.replace(watched.collect());
        let outcome = self.run_text(&sql, statement, parameters, sink);
        let (changed, outcome) = (self.handle.hooks().changed_rows.take(), outcome?);
        for (table, (_, rows)) in rewrite.by_triggers.iter().zip(changed) {
            self.mend(table, rows)?;
        }
        Ok(outcome)
    }

    fn run_text(
        &mut self,
        sql: &str,
        statement: &Statement,
        parameters: &[Parameter],
        sink: &mut Sink,
    ) -> Result<Outcome, Error> {
        self.with_prepared(sql, statement.is_trusted(), |handle, prepared| {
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
