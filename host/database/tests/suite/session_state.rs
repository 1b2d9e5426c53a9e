use elements_database::Value::{Integer, Null};
use elements_database::{ErrorKind, Statement};

use crate::database::{Database, STURDY, Session, WRITE, patient, pool, text};

on!(all: the_last_generated_key_is_forgotten);
on!(postgres:
    what_a_function_does_to_the_session_is_undone,
    a_role_from_the_url_outlasts_the_reset,
);
on!(mysql: what_a_trigger_does_to_the_session_is_undone, trusted_statements_leave_nothing_behind);

async fn the_last_generated_key_is_forgotten(database: &Database) {
    let key = database.pick("INTEGER", "SERIAL", "INTEGER AUTO_INCREMENT");
    database.script(&format!("CREATE TABLE ticket (id {key} PRIMARY KEY, n INTEGER)")).await;
    let last =
        database.pick("SELECT last_insert_rowid()", "SELECT lastval()", "SELECT last_insert_id()");
    let pool = database.single();
    let mut session = Session::begin(&pool, WRITE).await;
    session.run("INSERT INTO ticket (n) VALUES (1)").await;
    assert_eq!(session.cell(last, &[]).await, Integer(1));
    session.commit().await.unwrap();
    let leaked = Session::begin(&pool, WRITE).await.query(last, &[]).await.ok();
    let zero = || Some(vec![vec![Integer(0)]]);
    assert_eq!(leaked, database.pick(zero(), None, zero()));
}

async fn what_a_function_does_to_the_session_is_undone(database: &Database) {
    database
        .script(
            "CREATE FUNCTION litter() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
               PERFORM set_config('app.tenant', 'acme', false), pg_advisory_lock(7);
               CREATE TEMP TABLE scratch (n int);
               LISTEN news;
               SET TIME ZONE 'Asia/Tokyo';
               SET ROLE pg_monitor;
             END $$",
        )
        .await;
    let pool = database.single();
    for commits in [true, false] {
        let mut session = Session::begin(&pool, WRITE).await;
        let id = session.id().await;
        session.run("SELECT litter()").await;
        if commits {
            session.commit().await.unwrap()
        } else {
            session.rollback().await
        }

        let mut next = Session::begin(&pool, STURDY).await;
        assert_eq!(next.id().await, id);
        assert_eq!(next.cell("SELECT current_setting('app.tenant')", &[]).await, text(""));
        assert_eq!(next.cell("SELECT current_setting('TimeZone')", &[]).await, text("UTC"));
        assert_eq!(next.cell("SELECT current_setting('role')", &[]).await, text("none"));
        let locks = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = ?";
        assert_eq!(next.cell(locks, &[Integer(id)]).await, Integer(0));
        assert_eq!(next.query("TABLE scratch", &[]).await.unwrap_err().kind, ErrorKind::Invalid);
    }
}

async fn what_a_trigger_does_to_the_session_is_undone(database: &Database) {
    database.with_accounts().await;
    database
        .script(
            "CREATE TRIGGER settings BEFORE UPDATE ON account FOR EACH ROW BEGIN
               SET time_zone = '+09:00', foreign_key_checks = 0;
               DO GET_LOCK(DATABASE(), 0);
             END;
             CREATE TRIGGER variable BEFORE DELETE ON account FOR EACH ROW SET @tenant = 'acme';
             CREATE FUNCTION tenant() RETURNS TEXT NO SQL RETURN @tenant",
        )
        .await;
    let pool = database.single();
    for (sql, is_reused) in
        [("UPDATE account SET balance = 0", true), ("DELETE FROM account", false)]
    {
        let mut session = Session::begin(&pool, WRITE).await;
        let id = session.id().await;
        session.run(sql).await;
        session.commit().await.unwrap();

        let mut next = Session::begin(&pool, WRITE).await;
        assert_eq!(next.id().await == id, is_reused);
        let state =
            "SELECT @@time_zone, @@foreign_key_checks + 0, is_used_lock(database()), tenant()";
        assert_eq!(
            next.query(state, &[]).await.unwrap(),
            [[text("+00:00"), Integer(1), Null, Null]]
        );
    }
}

async fn a_role_from_the_url_outlasts_the_reset(database: &Database) {
    let pool = pool(&format!("{}?options=-c%20role%3Dpg_monitor", database.url), patient());
    for _ in 0..2 {
        let mut session = Session::begin(&pool, WRITE).await;
        assert_eq!(session.cell("SELECT current_user", &[]).await, text("pg_monitor"));
        session.commit().await.unwrap();
    }
}

async fn trusted_statements_leave_nothing_behind(database: &Database) {
    let pool = database.single();
    let trusted = |sql| Statement::trusted(database.dialect, sql).unwrap();
    let state = trusted("SELECT is_used_lock(database()), @a IS NULL, @@unique_checks + 0");
    for sql in ["SELECT get_lock(database(), 0)", "SELECT @a := 1", "SET unique_checks = 0"] {
        pool.connection().await.unwrap().execute(&trusted(sql), &[]).await.unwrap();
        let found = pool.connection().await.unwrap().query(&state, &[], 999).await.unwrap();
        assert_eq!(found.rows, [[Null, Integer(1), Integer(1)]], "{sql}");
    }
}
