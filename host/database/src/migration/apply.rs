//! Applies migrations, or records them as applied.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::history::{Record, Table};
use super::lock::Lock;
use super::name::Version;
use super::status::{Comparison, unfinished};
use super::{File, MigrationState, Migrations, other_tools};
use crate::script::{self, Bookkeeping, Purpose, Survey, blocking};
use crate::{Dialect, Error, Pool, ScriptError, ScriptProgress, Statement};

type Progress<'a> = &'a (dyn Fn(ScriptProgress<'_>) + Sync);

impl Migrations {
    /// Applies those that the database has not had, in order, and counts them.
    ///
    /// Processes that start together take turns. Nothing runs if a pending file is not understood,
    /// or if an applied one has changed or is gone. Each has a session of its own, and a transaction
    /// unless it cannot run in one. MySQL commits each schema change by itself.
    pub async fn apply(&self, pool: &Pool) -> Result<usize, ScriptError> {
        self.apply_with(pool, &|_| {}).await
    }

    /// As [`Self::apply`], and tells how far each file has come.
    pub async fn apply_with(
        &self,
        pool: &Pool,
        progress: Progress<'_>,
    ) -> Result<usize, ScriptError> {
        if self.is_empty() {
            return Ok(0);
        }
        Box::pin(async {
            writable(pool).await?;
            // A record that looks failed may be that of a migration which another process is at.
            let before = Comparison::of(self, pool).await?;
            let is_applied = |state: &MigrationState| *state == MigrationState::Applied;
            if before.states.iter().all(is_applied) && before.fault(&self.files).is_none() {
                return Ok(0);
            }
            let mut lock = Lock::take(pool).await?;
            let applied = self.apply_pending(pool, &mut lock, progress).await;
            lock.release().await;
            pool.0.outdate_connections();
            applied
        })
        .await
    }

    async fn apply_pending(
        &self,
        pool: &Pool,
        lock: &mut Lock,
        progress: Progress<'_>,
    ) -> Result<usize, ScriptError> {
        let comparison = Comparison::of(self, pool).await?;
        comparison.fault(&self.files).map_or(Ok(()), Err)?;
        let Comparison { mut history, states, .. } = comparison;
        other_tools::check(pool, &history, &self.files).await?;
        let (dialect, table) = (pool.dialect(), history.table_for(&self.files));
        let pending =
            self.files.iter().zip(states).filter(|(_, state)| *state == MigrationState::Pending);
        let pending = Vec::from_iter(pending.map(|(file, _)| file.clone()));
        let survey = move |file: File| {
            let purpose =
                if file.has_placeholders { Purpose::FlywayMigration } else { Purpose::Migration };
            let mut survey = Survey::of(file.script.clone(), dialect, purpose)?;
            survey.is_atomic &= file.allows_transaction;
            let checksum =
                table.checksum(&file.script).map_err(|cause| file.script.unreadable(cause))?;
            Ok((file, Arc::new(survey), checksum))
        };
        let pending: Vec<_> = blocking(move || pending.into_iter().map(survey).collect()).await?;
        if pending.is_empty() {
            return Ok(0);
        }
        let name = history.prepare(pool, table).await;
        let name =
            name.map_err(|cause| cause.context(format!("cannot create `{}`", table.name())))?;
        for (file, survey, checksum) in &pending {
            lock.confirm().await?;
            let record = history.record(dialect, &name, file, checksum);
            run(pool, (file, survey), (table, &record), progress).await.map_err(|mut error| {
                error.cause.message = format!("{} failed: {}", file.title(), error.cause.message);
                error
            })?;
        }
        Ok(pending.len())
    }

    /// Records the migrations up to `version` as applied, without running them, and counts those
    /// that it has added. It is for a database that has got their effect in another way.
    pub async fn baseline(&self, pool: &Pool, version: &str) -> Result<usize, ScriptError> {
        let last = Version::parse(version.trim_start_matches(['V', 'v']));
        let Some(last) = self.files.iter().position(|file| last.is_some() && file.version == last)
        else {
            let error = ScriptError::new(format!(
                "no migration has the version `{}`",
                version.escape_debug()
            ));
            return Err(error.advise("name the last one that the database has had"));
        };
        writable(pool).await?;
        let lock = Lock::take(pool).await?;
        let recorded = Box::pin(self.record_up_to(pool, last)).await;
        lock.release().await;
        recorded
    }

    async fn record_up_to(&self, pool: &Pool, last: usize) -> Result<usize, ScriptError> {
        let Comparison { mut history, states, records, .. } = Comparison::of(self, pool).await?;
        let table = history.table_for(&self.files);
        let (name, mut statements) = (history.prepare(pool, table).await?, Vec::new());
        for ((file, state), record) in self.files[..=last].iter().zip(states).zip(records) {
            if !matches!(state, MigrationState::Pending | MigrationState::Failed) {
                continue;
            }
            let script = file.script.clone();
            let checksum =
                blocking(move || table.checksum(&script).map_err(|cause| script.unreadable(cause)))
                    .await?;
            // Nothing runs after a failure, so a table has one such row at most.
            let failed = record.map(|index| history.entries[index].table.name());
            let remove = failed.map(|table| format!("DELETE FROM {table} WHERE NOT success"));
            statements.push((
                remove,
                history.record(pool.dialect(), &name, file, &checksum).insert(true),
            ));
        }
        let mut transaction = pool.begin(crate::Begin { write: true, savepoints: false }).await?;
        for (remove, insert) in &statements {
            for sql in remove.iter().chain([insert]) {
                transaction.execute(&Statement::trusted(pool.dialect(), sql)?, &[]).await?;
            }
        }
        transaction.commit().await?;
        Ok(statements.len())
    }
}

async fn writable(pool: &Pool) -> Result<(), Error> {
    if pool.settings().read_only {
        return Err(Error::denied("a read-only data source cannot run migrations"));
    }
    pool.connect().await
}

async fn execute(pool: &Pool, sql: &str) -> Result<(), Error> {
    let statement = Statement::trusted(pool.dialect(), sql)?;
    pool.connection().await?.execute(&statement, &[]).await.map(drop)
}

/// The record is written before the script, whose settings so cannot reach it. Where the two do not
/// commit together, it says at first that the migration is incomplete.
async fn run(
    pool: &Pool,
    (file, survey): (&File, &Arc<Survey>),
    (table, record): (Table, &Record),
    progress: Progress<'_>,
) -> Result<(), ScriptError> {
    let is_mysql = pool.dialect() == Dialect::Mysql;
    let is_whole = survey.is_atomic && !is_mysql;
    // One statement cannot stop part of the way, so after a crash it may simply run again.
    let records_last = !survey.is_atomic && survey.work <= 1;
    let bookkeeping = Bookkeeping {
        before: (!records_last).then(|| record.insert(is_whole)),
        after: (survey.is_atomic && is_mysql)
            .then(|| format!("UNLOCK TABLES; {}", record.complete(Duration::ZERO))),
    };
    let started = Instant::now();
    if let Err(error) =
        script::run(pool, std::slice::from_ref(survey), &bookkeeping, progress).await
    {
        if is_whole || records_last {
            return Err(error);
        }
        if !error.follows_work {
            execute(pool, &record.withdraw()).await?;
            return Err(error);
        }
        let history = super::history::History::read(pool).await;
        let is_marked =
            history.is_ok_and(|history| history.entries.iter().any(|entry| !entry.is_complete));
        let help = format!(
            "it has stopped part of the way, so {}",
            unfinished(table, file.version.as_ref())
        );
        return Err(if is_marked { error.advise(help) } else { error });
    }
    if records_last {
        execute(pool, &record.insert(true)).await?;
    }
    Ok(execute(pool, &record.complete(started.elapsed())).await?)
}
