//! SQL inside the scope's transaction.
//!
//! A statement has `?` for each parameter, on every database. Rows are read through serde: a struct
//! takes columns by name, a tuple by position, and any other type takes the only column.
//!
//! ```no_run
//! # use elements_sdk::prelude::*;
//! #[derive(Deserialize)]
//! struct Note {
//!     id: i64,
//!     body: String,
//! }
//!
//! # fn notes(sql: Sql) -> Result<()> {
//! sql.execute("INSERT INTO notes (id, body) VALUES (?, ?)", (1, "first"))?;
//! let notes: Vec<Note> = sql.query("SELECT id, body FROM notes WHERE id < ?", (10,))?;
//! let count: i64 = sql.query_one("SELECT count(*) FROM notes", ())?;
//! # Ok(())
//! # }
//! ```

mod read;

use std::marker::PhantomData;

use serde::de::DeserializeOwned;

pub(crate) use self::read::{read_cell, read_row};
use crate::__private::wit::sql as wit;
pub use crate::value::{Decimal, ToValue, Value};
use crate::{Error, Resource, Result, row_count};

/// A `sql` built-in.
#[derive(Debug)]
pub struct Sql(wit::Connection);

/// A result as the database gave it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rows {
    /// The names of the columns.
    pub columns: Vec<String>,
    /// The cells of each row, in column order.
    pub rows: Vec<Vec<Value>>,
}

impl Resource for Sql {
    const INTERFACE: Option<&'static str> = Some("elements:atom/sql");

    fn open() -> Result<Self> {
        wit::Connection::open(None).map(Self)
    }
}

impl Sql {
    /// The public data source called `name`, instead of the injected one.
    pub fn named(name: &str) -> Result<Self> {
        wit::Connection::open(Some(name)).map(Self)
    }

    /// `sqlite`, `postgres` or `mysql`.
    pub fn dialect(&self) -> String {
        self.0.dialect()
    }

    /// Runs a statement and returns the number of rows that it matched.
    pub fn execute(&self, statement: &str, params: impl Params) -> Result<u64> {
        self.0.execute(statement, &bind(params)?)
    }

    /// Runs a statement once for each set of parameters, and returns the rows matched in all.
    pub fn batch(&self, statement: &str, params: impl IntoIterator<Item: Params>) -> Result<u64> {
        self.0.batch(statement, &params.into_iter().map(bind).collect::<Result<Vec<_>>>()?)
    }

    /// Inserts many rows, by the database's fastest way, and counts them. If one is refused, none
    /// is inserted. The names are spelled as the database has them, and `table` may be
    /// `schema.table`.
    ///
    /// ```no_run
    /// # use elements_sdk::prelude::*;
    /// # fn notes(sql: Sql) -> Result<()> {
    /// sql.load("notes", &["id", "body"], (1..=1000).map(|id| (id, "empty")))?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn load(
        &self,
        table: &str,
        columns: &[&str],
        rows: impl IntoIterator<Item: Params>,
    ) -> Result<u64> {
        let columns: Vec<_> = columns.iter().map(|&column| column.to_owned()).collect();
        self.0.load(table, &columns, &rows.into_iter().map(bind).collect::<Result<Vec<_>>>()?)
    }

    /// All rows of a query.
    pub fn query<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Params,
    ) -> Result<Vec<T>> {
        let Rows { columns, rows } = self.rows(statement, params)?;
        rows.into_iter().map(|row| read(&columns, row)).collect()
    }

    /// The row of a query that has at most one.
    pub fn query_optional<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Params,
    ) -> Result<Option<T>> {
        row_count::at_most_one(self.query(statement, params)?)
    }

    /// The row of a query that has exactly one.
    pub fn query_one<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Params,
    ) -> Result<T> {
        row_count::exactly_one(self.query(statement, params)?)
    }

    /// All rows of a query, as [`Value`]s.
    pub fn rows(&self, statement: &str, params: impl Params) -> Result<Rows> {
        let wit::Rows { columns, rows } = self.0.query(statement, &bind(params)?)?;
        Ok(Rows { columns, rows: rows.into_iter().map(Value::row_from_wit).collect() })
    }

    /// The rows of a query of any size, fetched as they are needed.
    pub fn cursor<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Params,
    ) -> Result<Cursor<T>> {
        let handle = Some(self.0.open_cursor(statement, &bind(params)?)?);
        Ok(Cursor { handle, columns: Vec::new(), page: Vec::new().into_iter(), row: PhantomData })
    }
}

fn bind(params: impl Params) -> Result<wit::Row> {
    params.values().map(Value::row_into_wit)
}

pub(crate) fn read<T: DeserializeOwned>(columns: &[String], row: Vec<Value>) -> Result<T> {
    read_row(columns, row).map_err(|cause| Error::invalid(format!("cannot read a row: {cause}")))
}

/// See [`Sql::cursor`]. It ends after the last row or the first failed fetch.
#[derive(Debug)]
pub struct Cursor<T> {
    handle: Option<wit::Cursor>,
    columns: Vec<String>,
    page: std::vec::IntoIter<wit::Row>,
    row: PhantomData<fn() -> T>,
}

impl<T> Cursor<T> {
    /// Known once there has been a row.
    pub(crate) fn columns(&self) -> &[String] {
        &self.columns
    }

    pub(crate) fn next_cells(&mut self) -> Option<Result<Vec<Value>>> {
        const PAGE: u32 = 512;
        if self.page.len() == 0 {
            let handle = self.handle.take()?;
            match handle.next(PAGE) {
                Ok(page) => (self.columns, self.page) = (page.columns, page.rows.into_iter()),
                Err(error) => return Some(Err(error)),
            }
            self.handle = (self.page.len() > 0).then_some(handle);
        }
        Some(Ok(Value::row_from_wit(self.page.next()?)))
    }
}

impl<T: DeserializeOwned> Iterator for Cursor<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        Some(self.next_cells()?.and_then(|row| read(&self.columns, row)))
    }
}

/// The parameters of a statement: a tuple, `()` for none, or a list of [`Value`]s.
pub trait Params {
    /// One value for each `?`.
    fn values(self) -> Result<Vec<Value>>;
}

impl Params for Vec<Value> {
    fn values(self) -> Result<Vec<Value>> {
        Ok(self)
    }
}

macro_rules! tuples {
    () => {
        impl Params for () {
            fn values(self) -> Result<Vec<Value>> {
                Ok(Vec::new())
            }
        }
    };
    ($first:ident $($rest:ident)*) => {
        impl<$first: ToValue, $($rest: ToValue),*> Params for ($first, $($rest),*) {
            #[allow(non_snake_case, reason = "the type parameters double as variables")]
            fn values(self) -> Result<Vec<Value>> {
                let ($first, $($rest),*) = self;
                Ok(vec![$first.to_value()?, $($rest.to_value()?),*])
            }
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L M N O P);
