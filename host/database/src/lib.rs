//! Pools, transactions, values and a guard for untrusted SQL, over SQLite, PostgreSQL and
//! MariaDB or MySQL.
//!
//! ```
//! use elements_database::{Address, Begin, Pool, Settings, Statement, Value};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let pool = Pool::new(Address::parse("sqlite:bank.db", folder.path())?, Settings::default());
//! pool.connection().await?.script("CREATE TABLE account (balance INTEGER)").await?;
//!
//! let open = Statement::parse(pool.dialect(), "INSERT INTO account VALUES (?)")?;
//! let mut transaction = pool.begin(Begin { write: true, ..Begin::default() }).await?;
//! transaction.execute(&open, &[Value::Integer(100)]).await?;
//! transaction.commit().await?;
//! # Ok(())
//! # }
//! ```
//!
//! # The guard
//!
//! [`Statement::parse`] lets through one query, `INSERT`, `UPDATE`, `DELETE`, `REPLACE` or `MERGE`,
//! or the `EXPLAIN` of one, of at most 256 KiB, and PostgreSQL's `SET LOCAL` and `SET CONSTRAINTS`.
//! Every other verb is denied unless it is [`Allowed`], and so are `SELECT INTO` and names
//! that start with `_elements` or `_sqlx`. Further:
//!
//! | database | denied |
//! |---|---|
//! | SQLite | `load_extension`, `dbstat`, changes to `sqlite_sequence`, and all pragmas but those that describe tables, indexes and foreign keys. An authorizer and defensive mode back the guard. |
//! | PostgreSQL | the settings that this crate relies on, `set_config` for more than the transaction, `setval`, session-level advisory locks, functions that reach files or run SQL from a string, `pg_` functions outside a short list, catalogs with passwords or the work of others, `U&""` names |
//! | MySQL | `/*! */`, `/*M! */` and `/*+ */` comments, user variables, named locks, files, `SETVAL`, `LASTVAL`, ODBC escapes, and any name with a database before it, `information_schema` included |
//!
//! # What is promised
//!
//! An untrusted statement cannot end its transaction, and no statement runs after the database has
//! ended one. The next borrower of a connection finds no trace of the last:
//!
//! - PostgreSQL resets settings, role, advisory locks, temporary tables, listeners, cursors and
//!   sequence values after every transaction, so also what a function or trigger did.
//! - MySQL resets the last insert id. If the schema had a routine, view or trigger when the
//!   connection was opened, or a statement called a function that is not a well-known built-in, it
//!   also releases named locks, restores the settings that this crate pins, and closes the
//!   connection if a user variable is set. Where the login may not see those, the server resets
//!   the whole session. Other settings that a stored program changes, and its
//!   temporary tables, are not noticed.
//! - SQLite resets the last row id, and has no other state that a statement can set.
//!
//! # What needs database roles
//!
//! The guard reads text. It does not see inside views, functions and triggers, and cannot know
//! every extension. A statement reaches each table that the login does, in any PostgreSQL schema.
//! So log in with a role that is no superuser and has rights on one database only, and give code
//! that must not share data a role of its own. Sequences and MySQL's non-transactional engines do
//! not roll back.
//!
//! The drivers receive a whole row before its size can be checked. The server bounds that: 1 GB
//! on PostgreSQL, and `max_allowed_packet` for each value on MySQL. SQLite allows 64 MiB for a
//! value or row, and 1 GiB of memory for all connections of the process together.
//!
//! # Types
//!
//! | value | PostgreSQL | MariaDB and MySQL | SQLite, by declared type |
//! |---|---|---|---|
//! | `Boolean` | `boolean` | `BOOLEAN` | `BOOL`, `BOOLEAN` |
//! | `Integer` | integers, `oid` | integers, `YEAR`, `BIT` | any stored integer |
//! | `Float` | `real`, `float8` | `FLOAT`, `DOUBLE` | any stored float |
//! | `Decimal` | `numeric` | `DECIMAL` | `DECIMAL`, `NUMERIC` |
//! | `Text` | text types, enums | text types, `ENUM`, `SET` | any stored text |
//! | `Bytes` | `bytea` | binary types, geometries | any stored blob |
//! | `Uuid` | `uuid` | MariaDB's `UUID` | `UUID` |
//! | `Json` | `json`, `jsonb` | `JSON` | `JSON`, `JSONB` |
//! | `Date`, `Time` | `date`, `time` | `DATE`, `TIME` | `DATE`, `TIME` |
//! | `Timestamp` | `timestamp` | `DATETIME` | `TIMESTAMP`, `DATETIME` |
//! | `Instant` | `timestamptz` | `TIMESTAMP` | `TIMESTAMPTZ` |
//! | `Array` | arrays of one dimension | stored as JSON | stored as JSON |
//! | `Other` | all else; `NaN`, `infinity` | zero dates, durations | |
//!
//! - PostgreSQL's domains count as their base type.
//! - MariaDB gives `Uuid` and `Json` only for table columns in a query, and `Text` elsewhere.
//! - SQLite gives an expression as it is stored. It keeps moments as `2024-02-29 13:45:00.250` in
//!   UTC, and a `DECIMAL` as a float, which is exact to 15 digits. A column declared `DECIMAL TEXT`
//!   keeps any number of digits. A statement rounds what it stores to the column's scale, and
//!   compares a `Decimal` parameter as a number.

mod address;
mod connection;
mod decimal;
mod dialect;
mod error;
mod lexer;
mod load;
mod migration;
mod mysql;
mod pool;
mod postgres;
mod script;
mod server;
mod session;
mod settings;
mod sink;
mod spelling;
mod spool;
mod sqlite;
mod statement;
mod transaction;
mod value;

pub use address::Address;
pub use connection::Connection;
pub use dialect::Dialect;
pub use error::{Error, ErrorKind};
pub use load::Load;
pub use migration::{Migration, MigrationState, MigrationStatus, Migrations, read_migrations};
pub use pool::{Pool, PoolStatistics};
pub use script::{Script, ScriptError, ScriptProgress};
pub use settings::{Isolation, Settings};
pub use statement::{Allowed, Statement};
pub use transaction::{Begin, Cursor, Timeouts, Transaction};
pub use value::{Done, Rows, Value};
