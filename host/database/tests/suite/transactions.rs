use elements_database::Value::Integer;
use elements_database::{Begin, Dialect, ErrorKind, Statement};
use futures_util::FutureExt;

use crate::database::{Database, STURDY, Session, WRITE, eventually};

on!(all:
    only_a_commit_makes_changes_last,
    a_commit_that_has_begun_finishes,
    rows_count_what_matched_on_every_database,
    an_insert_reports_its_generated_key,
    a_batch_takes_effect_whole_or_not_at_all,
    savepoints_nest,
    long_statements_do_not_disturb_the_cached_ones,
    a_script_that_ends_the_transaction_breaks_it,
    a_result_past_its_limit_stops_an_endless_query,
);
on!(postgres: a_write_hidden_in_a_view_is_committed);

async fn only_a_commit_makes_changes_last(database: &Database) {
    database.with_accounts().await;
    let pool = database.single();
    let credit = async |amount: i64| {
        let mut session = Session::begin(&pool, WRITE).await;
        session.run("SELECT count(*) FROM account").await;
        assert!(!session.transaction.has_written());
        session.run(&format!("UPDATE account SET balance = balance + {amount} WHERE id = 1")).await;
        assert!(session.transaction.has_written());
        session
    };
    credit(1).await.rollback().await;
    drop(credit(2).await);
    tokio::spawn(credit(4).await.commit()).await.unwrap().unwrap();
    assert_eq!(database.balances().await, [104, 100]);
}

async fn a_commit_that_has_begun_finishes(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(WRITE).await;
    session.run("UPDATE account SET balance = 1").await;
    let _ = session.commit().now_or_never();
    eventually(async || database.balances().await == [1, 1]).await;
}

async fn rows_count_what_matched_on_every_database(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(WRITE).await;
    let returning = if database.is_oracle_s() { "" } else { "RETURNING id" };
    let on_conflict = "ON CONFLICT (id) DO UPDATE SET";
    let on_conflict = database.pick(on_conflict, on_conflict, "ON DUPLICATE KEY UPDATE");
    for (sql, rows) in [
        ("UPDATE account SET balance = balance", 2),
        ("UPDATE account SET balance = 0 WHERE id = 9", 0),
        (
            &format!(
                "INSERT INTO account (id, balance) VALUES (1, 5), (3, 5) {on_conflict} balance = (7)"
            ),
            2,
        ),
        ("SELECT * FROM account", 3),
        ("SELECT * FROM account WHERE id = 9", 0),
        (&format!("DELETE FROM account WHERE id = 1 {returning}"), 1),
        ("DELETE FROM account", 2),
    ] {
        assert_eq!(session.run(sql).await.rows, rows, "{sql}");
    }
}

async fn an_insert_reports_its_generated_key(database: &Database) {
    let key = database.pick("INTEGER", "SERIAL", "INTEGER AUTO_INCREMENT");
    for table in ["first", "second"] {
        database.script(&format!("CREATE TABLE {table} (id {key} PRIMARY KEY, n INTEGER)")).await;
    }
    let mut session = database.begin(WRITE).await;
    let expected = database.pick(Some(1), None, Some(1));
    assert_eq!(session.run("INSERT INTO first (n) VALUES (1)").await.last_insert_id, expected);
    assert_eq!(session.run("INSERT INTO second (n) VALUES (1)").await.last_insert_id, expected);
    assert_eq!(session.run("UPDATE first SET n = 2").await.last_insert_id, None);
    if !database.is_oracle_s() {
        assert_eq!(
            session.cell("INSERT INTO first (n) VALUES (1) RETURNING id", &[]).await,
            Integer(2)
        );
    }
}

async fn a_batch_takes_effect_whole_or_not_at_all(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(STURDY).await;
    let insert = session.parse("INSERT INTO account VALUES (?, ?)");
    let sets =
        |ids: &[i64]| ids.iter().map(|&id| vec![Integer(id), Integer(id)]).collect::<Vec<_>>();
    assert_eq!(session.transaction.batch(&insert, &[]).await, Ok(0));
    assert_eq!(session.transaction.batch(&insert, &sets(&[3, 4])).await, Ok(2));
    let error = session.transaction.batch(&insert, &sets(&[5, 1, 6])).await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::UniqueViolation);
    assert!(error.message.starts_with("row 2 of the batch"), "{error}");
    session.commit().await.unwrap();
    assert_eq!(database.balances().await, [100, 100, 3, 4]);
}

async fn savepoints_nest(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(WRITE).await;
    for amount in [1, 2, 4] {
        session.transaction.savepoint().await.unwrap();
        session.run(&format!("UPDATE account SET balance = balance + {amount} WHERE id = 1")).await;
    }
    session.transaction.release_savepoint().await.unwrap();
    session.execute("INSERT INTO account VALUES (1, 0)", &[]).await.unwrap_err();
    session.transaction.rollback_to_savepoint().await.unwrap();
    session.transaction.release_savepoint().await.unwrap();
    assert_eq!(session.transaction.release_savepoint().await.unwrap_err().kind, ErrorKind::Invalid);
    session.commit().await.unwrap();
    assert_eq!(database.balances().await, [101, 100]);
}

async fn a_script_that_ends_the_transaction_breaks_it(database: &Database) {
    database.with_accounts().await;
    let mut transaction = database.pool.begin(WRITE).await.unwrap();
    transaction
        .script("UPDATE account SET balance = 1; UPDATE account SET balance = 2;")
        .await
        .unwrap();
    transaction.script("ROLLBACK").await.unwrap_err();
    assert!(transaction.is_broken());
    transaction.commit().await.unwrap_err();
    assert_eq!(database.balances().await, [100, 100]);
}

async fn a_result_past_its_limit_stops_an_endless_query(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(STURDY).await;
    session.run("UPDATE account SET balance = 1").await;
    for count in [1000, 1 << 50] {
        let series = session.parse(&database.series(count));
        let error = session.transaction.query(&series, &[], 4096).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::TooLarge);
        assert!(error.message.contains("cursor"), "{error}");
    }
    session.commit().await.unwrap();
    assert_eq!(database.balances().await, [1, 1]);
}

async fn a_write_hidden_in_a_view_is_committed(database: &Database) {
    database.with_accounts().await;
    database
        .script(
            "CREATE FUNCTION clear() RETURNS int LANGUAGE sql AS 'UPDATE account SET balance = 0; SELECT 1';
             CREATE VIEW innocent AS SELECT clear()",
        )
        .await;
    assert!(Statement::parse(Dialect::Postgres, "SELECT clear()").unwrap().writes());
    let mut session = database.begin(Begin::default()).await;
    session.run("SELECT * FROM innocent").await;
    session.commit().await.unwrap();
    assert_eq!(database.balances().await, [0, 0]);
}

async fn long_statements_do_not_disturb_the_cached_ones(database: &Database) {
    let mut session = database.begin(WRITE).await;
    let padding = " ".repeat(250_000);
    for number in 0..20 {
        for sql in ["SELECT 1 + ?", &format!("SELECT /*{number}{padding}*/ 1 + ?")] {
            assert_eq!(session.cell(sql, &[Integer(number)]).await, Integer(number + 1));
        }
    }
}
