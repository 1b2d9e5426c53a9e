//! Runs surveyed scripts, in as few transactions as they allow.

use std::sync::Arc;

use super::{Batch, ScriptError, ScriptProgress, Survey, batch};
use crate::session::{Target, on_each};
use crate::{Dialect, Error, Pool, mysql, postgres, sqlite};

/// Statements of the host's own that commit with the script, if that runs in a transaction.
#[derive(Default)]
pub(crate) struct Bookkeeping {
    pub before: Option<String>,
    /// It runs in the session as the script has left it.
    pub after: Option<String>,
}

/// A session of its own, which is closed afterwards.
enum Session {
    Sqlite(sqlite::script::Session),
    Postgres(Box<postgres::script::Session>),
    Mysql(mysql::script::Session),
}

type Progress<'a> = &'a (dyn Fn(ScriptProgress<'_>) + Sync);

pub(crate) async fn run(
    pool: &Pool,
    surveys: &[Arc<Survey>],
    bookkeeping: &Bookkeeping,
    progress: Progress<'_>,
) -> Result<(), ScriptError> {
    let (state, total) = (&pool.0, surveys.iter().map(|survey| survey.statements).sum());
    if total == 0 && bookkeeping.before.is_none() {
        return Ok(());
    }
    if state.settings.read_only {
        return Err(Error::denied("a read-only data source cannot run scripts").into());
    }
    let (_writer, mut done) =
        (state.wait_for_writer_lock(state.settings.acquire_timeout).await?, 0);
    let groups: Vec<_> = surveys.chunk_by(|a, b| a.is_sociable && b.is_sociable).collect();
    for group in groups {
        let opening = tokio::time::timeout(state.settings.acquire_timeout, Session::open(pool));
        let opened = opening.await.unwrap_or_else(|_| Err(Error::lost("there is no answer")));
        let mut session = opened.map_err(|cause| state.unreachable(cause))?;
        let tell = |file: &_, own| progress(ScriptProgress { file, done: done + own, total });
        let result = session.run_group(pool.dialect(), group, bookkeeping, &tell).await;
        on_each!(session, session => session.close(result.is_ok()).await);
        state.outdate_connections();
        result.map_err(|error| explain(error, group[0].is_atomic, pool.dialect()))?;
        done += group.iter().map(|survey| survey.statements).sum::<usize>();
    }
    Ok(())
}

fn explain(error: ScriptError, is_atomic: bool, dialect: Dialect) -> ScriptError {
    // It must be outside a transaction, commits by itself, needs what came before to be committed,
    // or has taken too many locks for one transaction.
    let needs_autocommit =
        ["25001", "2D000", "55P04", "55006", "53200"].iter().any(|s| error.cause.has_state(s));
    match () {
        () if error.help.is_some() || error.line.is_none() => error,
        () if is_atomic && dialect == Dialect::Postgres && needs_autocommit => {
            error.advise("to run the file outside a transaction, start it with `-- no-transaction`")
        }
        () if !is_atomic && error.follows_work => {
            error.advise("the file runs outside a transaction, so what it did before stays")
        }
        () => error,
    }
}

impl Session {
    async fn open(pool: &Pool) -> Result<Self, Error> {
        Ok(match pool.0.target()? {
            Target::Sqlite(path) => {
                Self::Sqlite(sqlite::script::Session::open(path, pool.settings()).await?)
            }
            Target::Postgres(connector) => {
                Self::Postgres(postgres::script::Session::open(connector).await?.into())
            }
            Target::Mysql(connector) => Self::Mysql(mysql::script::Session::open(connector).await?),
        })
    }

    async fn run_group(
        &mut self,
        dialect: Dialect,
        group: &[Arc<Survey>],
        bookkeeping: &Bookkeeping,
        tell: &(dyn Fn(&std::path::Path, usize) + Sync),
    ) -> Result<(), ScriptError> {
        match self {
            Self::Sqlite(session) => session.begin(group).await?,
            Self::Postgres(session) => session.begin(group[0].is_atomic).await?,
            Self::Mysql(session) => session.begin(group[0].is_atomic).await?,
        }
        self.execute(&bookkeeping.before).await?;
        let mut done = 0;
        for (index, survey) in group.iter().enumerate() {
            if let (Self::Postgres(session), 1..) = (&mut *self, index) {
                session.clean().await?;
            }
            let mut batches = batch::read(survey.clone(), dialect);
            tell(&survey.script.name, done);
            while let Some(batch) = batches.recv().await.transpose()? {
                let statements = batch.statements;
                self.send(batch, survey).await?;
                tell(&survey.script.name, done + statements);
            }
            done += survey.statements;
        }
        self.execute(&bookkeeping.after).await?;
        let committed = on_each!(self, session => session.commit().await);
        committed.map_err(|cause| match group {
            [only] => ScriptError::from(cause).in_file(&only.script.name),
            _ => cause.into(),
        })
    }

    async fn send(&mut self, batch: Batch, survey: &Arc<Survey>) -> Result<(), ScriptError> {
        match self {
            Self::Sqlite(session) => session.run(batch, survey.clone()).await,
            Self::Postgres(session) => session.run(&batch).await,
            Self::Mysql(session) => session.run(&batch).await,
        }
    }

    async fn execute(&mut self, sql: &Option<String>) -> Result<(), Error> {
        let Some(sql) = sql else { return Ok(()) };
        on_each!(self, session => session.execute(sql).await)
    }
}
