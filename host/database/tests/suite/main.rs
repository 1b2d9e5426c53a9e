//! One suite for all three databases. It needs the servers that `cargo xtask test` starts.

/// Makes a test for each named dialect out of each function that takes a `Database`.
macro_rules! on {
    (all: $($test:ident),+ $(,)?) => { $(on!(@ $test: sqlite Sqlite, postgres Postgres, mysql Mysql);)+ };
    (servers: $($test:ident),+ $(,)?) => { $(on!(@ $test: postgres Postgres, mysql Mysql);)+ };
    (sqlite: $($test:ident),+ $(,)?) => { $(on!(@ $test: sqlite Sqlite);)+ };
    (postgres: $($test:ident),+ $(,)?) => { $(on!(@ $test: postgres Postgres);)+ };
    (mysql: $($test:ident),+ $(,)?) => { $(on!(@ $test: mysql Mysql);)+ };
    (@ $test:ident: $($name:ident $dialect:ident),+) => {
        mod $test {
            $(#[tokio::test]
            async fn $name() {
                let database = crate::database::Database::create(elements_database::Dialect::$dialect).await;
                crate::database::bounded(super::$test(&database)).await;
                database.remove().await;
            })+
        }
    };
}

mod addresses;
mod cancellation;
mod connecting;
mod cursors;
mod database;
mod decimals;
mod errors;
mod faults;
mod guard;
mod migrations;
mod pooling;
mod postgres_types;
mod proxy;
mod session_state;
mod sqlite_log;
mod sqlite_rebuilds;
mod sqlite_writers;
mod transactions;
mod types;
