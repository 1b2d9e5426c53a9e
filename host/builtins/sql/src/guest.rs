//! `elements:atom/sql`.

use elements_database::{Dialect, Load, Rows, Statement};
use elements_runtime::Guest;
use elements_runtime::errors::Error;
use elements_scope::{Failure, Kind};
use wasmtime::component::Resource;

use super::failure;
use super::session::Session;
use super::values::{row_from_wit, row_into_wit};
use super::wit::sql as wit;

pub(super) const INTERFACE: &str = "elements:atom/sql@0.1.1";

/// What an atom's handle on a cursor stands for.
pub struct Cursor {
    session: Session,
    statement: Statement,
    cursor: elements_database::Cursor,
}

pub(super) fn open_session(
    guest: &Guest,
    interface: &str,
    name: Option<&str>,
) -> Result<Session, Failure> {
    let mut session = Session::new(
        guest.service(interface, name)?,
        guest.scope()?,
        guest.name().clone(),
        guest.limits().query_result,
    );
    session.span = guest.span();
    Ok(session)
}

fn prepare<'g>(
    guest: &'g mut Guest,
    handle: &Resource<Session>,
    sql: &str,
) -> Result<(&'g Session, Statement), Failure> {
    let session = guest.handle(handle)?;
    let statement = session.source.statement(sql)?;
    // A function that is not known could change a setting too.
    if statement.changes_settings() || statement.writes() {
        session.state.footprint.lock().see_own_rows();
    }
    if session.resources.is_read_only() {
        return Ok((session, statement));
    }
    if statement.writes() {
        // Triggers and cascades can carry a write to any table.
        session.state.footprint.lock().touch_everything();
    } else if session.source.pool().dialect() != Dialect::Sqlite {
        session.state.footprint.lock().doubt();
    }
    Ok((session, statement))
}

fn into_wit(Rows { columns, rows }: Rows) -> wit::Rows {
    wit::Rows { columns, rows: rows.into_iter().map(row_into_wit).collect() }
}

impl wit::Host for Guest {}

impl wit::HostConnection for Guest {
    async fn open(&mut self, name: Option<String>) -> Result<Resource<Session>, Error> {
        let session = open_session(self, INTERFACE, name.as_deref())?;
        Ok(self.new_handle(session)?)
    }

    async fn dialect(&mut self, handle: Resource<Session>) -> String {
        self.handle(&handle).map_or("", |session| session.source.pool().dialect().name()).to_owned()
    }

    async fn execute(
        &mut self,
        handle: Resource<Session>,
        sql: String,
        params: wit::Row,
    ) -> Result<u64, Error> {
        let (session, statement) = prepare(self, &handle, &sql)?;
        Ok(session.execute(&statement, &row_from_wit(params)).await?.rows)
    }

    async fn query(
        &mut self,
        handle: Resource<Session>,
        sql: String,
        params: wit::Row,
    ) -> Result<wit::Rows, Error> {
        let (session, statement) = prepare(self, &handle, &sql)?;
        Ok(into_wit(session.query(&statement, &row_from_wit(params)).await?))
    }

    async fn batch(
        &mut self,
        handle: Resource<Session>,
        sql: String,
        params: Vec<wit::Row>,
    ) -> Result<u64, Error> {
        let (session, statement) = prepare(self, &handle, &sql)?;
        Ok(session
            .batch(&statement, &params.into_iter().map(row_from_wit).collect::<Vec<_>>())
            .await?)
    }

    async fn load(
        &mut self,
        handle: Resource<Session>,
        table: String,
        columns: Vec<String>,
        rows: Vec<wit::Row>,
    ) -> Result<u64, Error> {
        let session = self.handle(&handle)?;
        let load = Load::new(session.source.pool().dialect(), &table, &columns).map_err(failure)?;
        session.state.footprint.lock().touch_everything();
        Ok(session.load(load, rows.into_iter().map(row_from_wit).collect()).await?)
    }

    async fn open_cursor(
        &mut self,
        handle: Resource<Session>,
        sql: String,
        params: wit::Row,
    ) -> Result<Resource<Cursor>, Error> {
        let (session, statement) = prepare(self, &handle, &sql)?;
        let (cursor, session) =
            (session.open_cursor(&statement, &row_from_wit(params)).await?, session.clone());
        Ok(self.new_handle(Cursor { session, statement, cursor })?)
    }

    async fn drop(&mut self, handle: Resource<Session>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}

impl wit::HostCursor for Guest {
    async fn next(&mut self, handle: Resource<Cursor>, max_rows: u32) -> Result<wit::Rows, Error> {
        if max_rows == 0 {
            return Err(Failure::new(Kind::Invalid, "`max-rows` must be at least 1").into());
        }
        let Cursor { session, statement, cursor } = self.handle(&handle)?;
        Ok(into_wit(session.fetch(statement, cursor, max_rows).await?))
    }

    async fn drop(&mut self, handle: Resource<Cursor>) -> wasmtime::Result<()> {
        self.drop_handle(handle).map(drop)
    }
}
