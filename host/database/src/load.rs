use crate::{Dialect, Error, Statement};

/// The table and the columns that [`Transaction::load`](crate::Transaction::load) fills.
#[derive(Debug, Clone)]
pub struct Load {
    /// Quoted.
    pub(crate) table: String,
    /// Quoted, with commas between them.
    pub(crate) columns: String,
    pub(crate) width: usize,
    insert: Statement,
}

impl Load {
    /// Checks untrusted names as the guard would in a statement. They have no quotes, and `table`
    /// may be `schema.table`.
    pub fn new(dialect: Dialect, table: &str, columns: &[String]) -> Result<Self, Error> {
        if columns.is_empty() {
            return Err(Error::invalid("a load names at least one column"));
        }
        let table = Vec::from_iter(table.splitn(2, '.').map(|part| dialect.quote(part))).join(".");
        let width = columns.len();
        let columns = Vec::from_iter(columns.iter().map(|name| dialect.quote(name))).join(", ");
        let insert = Statement::parse(dialect, &insert(&table, &columns, width, 1))?;
        Ok(Self { table, columns, width, insert })
    }

    /// The statement that inserts one row.
    pub fn statement(&self) -> &Statement {
        &self.insert
    }

    pub(crate) fn statement_for(&self, dialect: Dialect, rows: usize) -> Result<Statement, Error> {
        Statement::trusted(dialect, &insert(&self.table, &self.columns, self.width, rows))
    }
}

fn insert(table: &str, columns: &str, width: usize, rows: usize) -> String {
    let row = format!("({})", vec!["?"; width].join(","));
    format!("INSERT INTO {table} ({columns}) VALUES {}", vec![row; rows].join(","))
}

pub(crate) fn in_load(index: usize, error: Error) -> Error {
    error.context(format_args!("row {} of the load", index + 1))
}
