//! Pools, transactions, values and a guard for untrusted SQL, over SQLite, PostgreSQL and
//! MariaDB or MySQL.

mod address;
mod connection;
mod dialect;
mod error;
mod migration;
mod mysql;
mod pool;
mod postgres;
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
pub use migration::Migration;
pub use pool::{Pool, PoolStatistics};
pub use settings::{Isolation, Settings};
pub use statement::Statement;
pub use transaction::{Begin, Cursor, Transaction};
pub use value::{Done, Rows, Value};
