use std::time::Duration;

use elements_database::{Dialect, Statement};

use crate::database::{Database, Session, WRITE, eventually, integer};

on!(all:
    a_rollback_stops_the_running_statement,
    a_drop_stops_the_running_statement,
    a_dropped_begin_frees_its_place,
);

/// Waits until a server has started to sleep. SQLite's thread shows no sign.
async fn until_running(database: &Database) {
    let sleepers = match database.dialect {
        Dialect::Sqlite => return tokio::time::sleep(Duration::from_millis(50)).await,
        Dialect::Postgres => {
            "pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'"
        }
        Dialect::Mysql => {
            "information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep'"
        }
    };
    let count =
        Statement::trusted(database.dialect, &format!("SELECT count(*) FROM {sleepers}")).unwrap();
    let mut connection = database.pool.connection().await.unwrap();
    eventually(async || integer(&connection.query(&count, &[], 999).await.unwrap().rows[0][0]) > 0)
        .await;
}

/// The statement would hold its row locks for an hour if the database did not stop it.
async fn abandon_a_statement(database: &Database, end: impl AsyncFnOnce(Session)) {
    database.with_accounts().await;
    let pool = database.single();
    let mut session = Session::begin(&pool, WRITE).await;
    session.run("UPDATE account SET balance = 0").await;
    let count = format!("SELECT count(*) FROM ({})", database.series(1 << 50));
    let endless = database.pick(&*count, "SELECT pg_sleep(3600)", "SELECT sleep(3600)");
    tokio::select! {
        result = session.query(endless, &[]) => panic!("it ended with {result:?}"),
        () = until_running(database) => {}
    }
    assert!(session.transaction.is_broken());
    session.query("SELECT 1", &[]).await.unwrap_err();
    end(session).await;

    let mut next = Session::begin(&pool, WRITE).await;
    next.run("UPDATE account SET balance = balance + 1").await;
    next.commit().await.unwrap();
    assert_eq!(database.balances().await, [101, 101]);
    assert_eq!(pool.statistics().open, 1);
}

async fn a_rollback_stops_the_running_statement(database: &Database) {
    abandon_a_statement(database, Session::rollback).await;
}

async fn a_drop_stops_the_running_statement(database: &Database) {
    abandon_a_statement(database, async |session| drop(session)).await;
}

async fn a_dropped_begin_frees_its_place(database: &Database) {
    let pool = database.single();
    for _ in 0..3 {
        if let Some(begun) = futures_util::FutureExt::now_or_never(pool.begin(WRITE)) {
            begun.unwrap().rollback().await;
        }
        let mut session = Session::begin(&pool, WRITE).await;
        session.run("SELECT 1").await;
        session.commit().await.unwrap();
    }
}
