//! Cursors: on the server for PostgreSQL's queries, and spooled everywhere else.

use std::fmt;
use std::sync::{Arc, Weak};

use super::{Step, Transaction};
use crate::postgres::Portal;
use crate::session::Session;
use crate::sink::{Next, Sink};
use crate::spool::{DiskUse, Spool};
use crate::statement::Reach;
use crate::value::row_size;
use crate::{Dialect, Error, ErrorKind, Rows, Statement, Value};

const MAX_OPEN: usize = 64;
/// The most rows asked of the server at once, since their size is unknown until they arrive.
const MAX_PREFETCH: usize = 1000;

/// A result that is read in parts, with [`Transaction::fetch`]. It shows the data as it was when
/// the cursor was opened. Dropping it frees what it holds.
pub struct Cursor {
    columns: Vec<String>,
    waiting: Sink,
    /// The server's cursor, while that has more rows.
    portal: Option<Portal>,
    /// Ties it to its entry in the transaction. `None` once it is read to the end.
    ticket: Option<Arc<()>>,
}

#[derive(Default)]
pub(super) struct Cursors {
    open: Vec<Entry>,
    opened: u64,
    disk_use: DiskUse,
}

struct Entry {
    ticket: Weak<()>,
    portal: Option<Portal>,
    /// How many savepoints lie below it.
    depth: usize,
}

impl Cursors {
    pub fn release_savepoint(&mut self, savepoint: usize) {
        self.open.iter_mut().for_each(|entry| entry.depth = entry.depth.min(savepoint - 1));
    }

    /// PostgreSQL closes the cursors that were opened since; the others follow suit.
    pub fn roll_back_savepoint(&mut self, savepoint: usize) {
        self.open.retain(|entry| entry.depth < savepoint);
    }
}

impl Transaction {
    /// Starts a query whose rows are read in parts. Other statements and cursors may be used in
    /// between. A transaction has at most 64 unfinished cursors.
    ///
    /// PostgreSQL keeps the rows of a query on the server. In all other cases the statement runs
    /// to its end now and the rows wait in temporary files, at most 1 GiB for each transaction.
    pub async fn open_cursor(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<Cursor, Error> {
        statement.accepts(self.dialect(), parameters)?;
        let finished = self.cursors.open.extract_if(.., |entry| entry.ticket.strong_count() == 0);
        let closing: String =
            finished.filter_map(|entry| Some(entry.portal?.close_sql())).collect();
        if !closing.is_empty() {
            self.control(&closing).await?;
        }
        if self.cursors.open.len() >= MAX_OPEN {
            let message = format!("{MAX_OPEN} cursors are open; finish or drop one first");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let mut waiting = Sink::Spool(Spool::new(self.cursors.disk_use.clone()));
        // The server runs a cursor only as far as it is read, which would cut a write short.
        let on_server = self.dialect() == Dialect::Postgres
            && statement.shape().nests
            && !statement.shape().modifies;
        let (columns, portal) = if on_server {
            self.cursors.opened += 1;
            let step = self.enter_statement(statement, self.fences_statements).await?;
            let result = match self.lease.session() {
                Session::Postgres(session) => {
                    session.declare(self.cursors.opened, statement, parameters).await
                }
                _ => Err(not_open()),
            };
            let portal = self.leave(step, result).await?;
            (portal.columns(), Some(portal))
        } else {
            (self.run(statement, parameters, &mut waiting).await?.columns, None)
        };
        let ticket = Arc::new(());
        let entry = Entry {
            ticket: Arc::downgrade(&ticket),
            portal: portal.clone(),
            depth: self.savepoints,
        };
        self.cursors.open.push(entry);
        Ok(Cursor { columns, waiting, portal, ticket: Some(ticket) })
    }

    /// Returns the next rows: at most `max_rows` but at least one, and at most `max_bytes`. No
    /// rows means the end. A row that alone is past `max_bytes` is an error and stays next.
    pub async fn fetch(
        &mut self,
        cursor: &mut Cursor,
        max_rows: u32,
        max_bytes: usize,
    ) -> Result<Rows, Error> {
        self.usable()?;
        let mut page = Rows { columns: cursor.columns.clone(), rows: Vec::new() };
        let Some(ticket) = cursor.ticket.as_ref().map(Arc::downgrade) else { return Ok(page) };
        if !self.cursors.open.iter().any(|entry| entry.ticket.ptr_eq(&ticket)) {
            return Err(not_open());
        }
        let (max_rows, mut room) = (max_rows.max(1) as usize, max_bytes);
        while page.rows.len() < max_rows {
            match (cursor.waiting.pop(room)?, &cursor.portal) {
                (Next::Row(row), _) => {
                    room -= row_size(&row);
                    page.rows.push(row);
                }
                (Next::TooLarge, _) if page.rows.is_empty() => {
                    let message = format!("the next row alone is larger than {max_bytes} bytes");
                    return Err(Error::new(ErrorKind::TooLarge, message).with_sqlstate("54000"));
                }
                (Next::TooLarge, _) => break,
                (Next::Nothing, Some(portal)) => {
                    let wanted = (max_rows - page.rows.len()).min(MAX_PREFETCH);
                    match self.prefetch(portal, wanted, &mut cursor.waiting).await {
                        Ok(count) if count < wanted as u64 => cursor.portal = None,
                        Ok(_) => {}
                        // Rows are lost, so going on would skip them unnoticed.
                        Err(error) => {
                            self.cursors.open.retain(|entry| !entry.ticket.ptr_eq(&ticket));
                            return Err(error);
                        }
                    }
                }
                (Next::Nothing, None) => {
                    cursor.ticket = None;
                    break;
                }
            }
        }
        Ok(page)
    }

    async fn prefetch(
        &mut self,
        portal: &Portal,
        rows: usize,
        sink: &mut Sink,
    ) -> Result<u64, Error> {
        let step = Step { fenced: self.fences_statements, writes: false, reach: Reach::Data };
        let step = self.enter(step, false).await?;
        let result = match self.lease.session() {
            Session::Postgres(session) => session.fetch(portal, rows, sink).await,
            _ => Err(not_open()),
        };
        self.leave(step, result).await
    }
}

fn not_open() -> Error {
    Error::invalid("the cursor is not open in this transaction").with_sqlstate("34000")
}

impl fmt::Debug for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Cursor").field("columns", &self.columns).finish_non_exhaustive()
    }
}
