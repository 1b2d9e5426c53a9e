//! Inserts many rows at once.

use super::Transaction;
use crate::load::in_load;
use crate::session::Session;
use crate::sink::Sink;
use crate::value::row_size;
use crate::{Dialect, Error, Load, Value};

const MAX_PARAMETERS: usize = 5000;
/// A quarter of the packet that MariaDB accepts by default.
const MAX_BYTES: usize = 4 << 20;

impl Transaction {
    /// Inserts the rows and counts them: with `COPY` on PostgreSQL, and with statements of many
    /// rows where that would pass by a rule or a policy, and on MySQL. If one row is refused, none
    /// is inserted.
    pub async fn load(&mut self, load: &Load, rows: &[Vec<Value>]) -> Result<u64, Error> {
        let dialect = self.dialect();
        for (index, row) in rows.iter().enumerate() {
            load.statement().accepts(dialect, row).map_err(|error| in_load(index, error))?;
        }
        // SQLite has no round trips to save.
        if dialect == Dialect::Sqlite || rows.is_empty() {
            return self.batch(load.statement(), rows).await;
        }
        let fenced = self.fences_statements || dialect == Dialect::Mysql;
        let step = self.enter_statement(load.statement(), fenced).await?;
        let result = send(self.lease.session(), dialect, load, rows).await;
        self.leave(step, result).await
    }
}

async fn send(
    session: &mut Session,
    dialect: Dialect,
    load: &Load,
    rows: &[Vec<Value>],
) -> Result<u64, Error> {
    if let Session::Postgres(session) = session {
        match session.copy(load, rows).await {
            Ok(None) => {}
            Ok(Some(count)) => return Ok(count),
            Err(error) => return Err(session.diagnose(error)),
        }
    }
    let (mut done, mut count, mut statement) = (0, 0, (1, load.statement().clone()));
    while done < rows.len() {
        let mut bytes = 0;
        let fitting = rows[done..].iter().take(MAX_PARAMETERS / load.width).take_while(|row| {
            bytes += row_size(row);
            bytes <= MAX_BYTES
        });
        let length = fitting.count().max(1);
        if statement.0 != length {
            statement = (length, load.statement_for(dialect, length)?);
        }
        let values = rows[done..done + length].concat();
        let outcome = session.run(&statement.1, &values, &mut Sink::Nowhere).await;
        let (first, last) = (done + 1, done + length);
        let outcome = outcome.map_err(|e| e.context(format!("rows {first} to {last} of the load")));
        (done, count) = (last, count + outcome?.done.rows);
    }
    Ok(count)
}
