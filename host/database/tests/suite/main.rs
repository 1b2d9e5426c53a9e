//! One suite for all three databases. It needs the servers that `cargo xtask test` starts.

/// Makes a test for each named dialect out of each function that takes a `Database`.
macro_rules! on {
    (all: $($test:ident),+ $(,)?) => { $(on!(@ $test: sqlite None, postgres Some(Kind::Postgres), pgbouncer_session Some(Kind::PgbouncerSession), pgbouncer_transaction Some(Kind::PgbouncerTransaction), mysql Some(Kind::Mysql));)+ };
    (servers: $($test:ident),+ $(,)?) => { $(on!(@ $test: postgres Some(Kind::Postgres), pgbouncer_session Some(Kind::PgbouncerSession), pgbouncer_transaction Some(Kind::PgbouncerTransaction), mysql Some(Kind::Mysql));)+ };
    (sqlite: $($test:ident),+ $(,)?) => { $(on!(@ $test: sqlite None);)+ };
    (postgres: $($test:ident),+ $(,)?) => { $(on!(@ $test: postgres Some(Kind::Postgres), pgbouncer_session Some(Kind::PgbouncerSession), pgbouncer_transaction Some(Kind::PgbouncerTransaction));)+ };
    (unpooled: $($test:ident),+ $(,)?) => { $(on!(@ $test: postgres Some(Kind::Postgres), mysql Some(Kind::Mysql));)+ };
    (mysql: $($test:ident),+ $(,)?) => { $(on!(@ $test: mysql Some(Kind::Mysql));)+ };
    (@ $test:ident: $($name:ident $server:expr),+) => {
        mod $test {
            #[allow(unused_imports, reason = "SQLite has no server")]
            use elements_test_servers::Kind;
            $(#[tokio::test]
            async fn $name() {
                let database = crate::database::Database::on($server).await;
                crate::database::bounded(super::$test(&database)).await;
                database.remove().await;
            })+
        }
    };
}

mod addresses;
mod cancellation;
mod comparisons;
mod connecting;
mod cursors;
mod database;
mod decimals;
mod errors;
mod faults;
mod guard;
mod loading;
mod local_settings;
mod migration_folders;
mod migrations;
mod pooling;
mod postgres_types;
mod production;
mod proxy;
mod session_state;
mod sqlite_log;
mod sqlite_rebuilds;
mod sqlite_writers;
mod transactions;
mod types;
