use elements_database::{Begin, Dialect, ErrorKind, Isolation, Settings, Statement, Value};

use crate::database::{Database, STURDY, Session, WRITE, integer, patient, pool};

on!(all:
    violations_carry_kind_sqlstate_and_constraint,
    a_read_only_pool_is_refused_by_the_database,
    a_write_over_a_stale_read_is_a_conflict,
);
on!(mysql: a_parameter_past_the_packet_limit_is_too_large);
on!(servers: a_deadlock_is_a_conflict_that_breaks_the_loser);
on!(postgres:
    an_error_breaks_the_transaction_unless_it_has_savepoints,
    a_deferred_violation_fails_the_commit,
);
on!(sqlite:
    a_rollback_from_inside_a_statement_breaks_the_transaction,
    a_deferred_foreign_key_fails_the_commit,
);

async fn violations_carry_kind_sqlstate_and_constraint(database: &Database) {
    database.with_accounts().await;
    database
        .script(
            "CREATE TABLE card (number VARCHAR(20) NOT NULL, account INTEGER, pin INTEGER,
               CONSTRAINT one_number UNIQUE (number),
               CONSTRAINT has_account FOREIGN KEY (account) REFERENCES account (id) ON DELETE RESTRICT,
               CONSTRAINT long_pin CHECK (pin > 999));
             INSERT INTO card VALUES ('a''b', 1, 1000)",
        )
        .await;
    let mut session = database.begin(STURDY).await;
    let unique = database.pick("card.number", "one_number", "one_number");
    let foreign = database.pick(None, Some("has_account"), Some("has_account"));
    for (values, kind, sqlstate, constraint) in [
        ("'a''b', 1, 1000", ErrorKind::UniqueViolation, "23505", Some(unique)),
        ("'c', 9, 1000", ErrorKind::ForeignKeyViolation, "23503", foreign),
        ("NULL, 1, 1000", ErrorKind::NotNullViolation, "23502", None),
        ("'c', 1, 1", ErrorKind::CheckViolation, "23514", Some("long_pin")),
    ] {
        let error =
            session.execute(&format!("INSERT INTO card VALUES ({values})"), &[]).await.unwrap_err();
        let found = (error.kind, error.sqlstate.as_deref(), error.constraint.as_deref());
        assert_eq!(found, (kind, Some(sqlstate), constraint), "{error}");
        assert!(error.code.is_some());
    }
    let restricted = session.execute("DELETE FROM account", &[]).await.unwrap_err();
    assert_eq!(restricted.kind, ErrorKind::ForeignKeyViolation, "{restricted:?}");
    for sql in ["SELECT FROM WHERE", "SELECT * FROM missing", "SELECT missing FROM card"] {
        assert_eq!(session.query(sql, &[]).await.unwrap_err().kind, ErrorKind::Invalid, "{sql}");
    }
    session.run("UPDATE account SET balance = 1").await;
    session.commit().await.unwrap();
    assert_eq!(database.balances().await, [1, 1]);
}

async fn a_read_only_pool_is_refused_by_the_database(database: &Database) {
    database.with_accounts().await;
    let pool = pool(&database.url, Settings { read_only: true, max_connections: 1, ..patient() });
    let write = Statement::trusted(database.dialect, "UPDATE account SET balance = 0").unwrap();
    for begin in [WRITE, Begin::default()] {
        let mut session = Session::begin(&pool, begin).await;
        session.run("SELECT * FROM account").await;
        session.commit().await.unwrap();
        let mut transaction = pool.begin(begin).await.unwrap();
        assert_eq!(transaction.execute(&write, &[]).await.unwrap_err().kind, ErrorKind::Denied);
    }
    let error = pool.connection().await.unwrap().execute(&write, &[]).await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::Denied);
}

async fn a_write_over_a_stale_read_is_a_conflict(database: &Database) {
    database.with_accounts().await;
    let pool =
        pool(&database.url, Settings { isolation: Some(Isolation::Serializable), ..patient() });
    let mut first = Session::begin(&pool, Begin::default()).await;
    let mut second = Session::begin(&pool, Begin::default()).await;
    first.run("SELECT * FROM account").await;
    second.run("SELECT * FROM account").await;
    let withdraw = async |mut session: Session, id: i64| {
        session.execute(&format!("UPDATE account SET balance = -100 WHERE id = {id}"), &[]).await?;
        session.commit().await
    };
    let (first, second) = tokio::join!(withdraw(first, 1), withdraw(second, 2));
    assert_eq!(first.and(second).unwrap_err().kind, ErrorKind::Conflict);
    assert_eq!(database.balances().await.iter().sum::<i64>(), 0);
}

async fn a_deadlock_is_a_conflict_that_breaks_the_loser(database: &Database) {
    database.with_accounts().await;
    let credit = |id: i64| format!("UPDATE account SET balance = balance + 1 WHERE id = {id}");
    let (mut first, mut second) = (database.begin(STURDY).await, database.begin(STURDY).await);
    first.run(&credit(1)).await;
    second.run(&credit(2)).await;
    let cross = async |mut session: Session, id: i64| {
        if let Err(error) = session.execute(&credit(id), &[]).await {
            assert_eq!(error.kind, ErrorKind::Conflict);
            assert!(session.transaction.is_broken());
            assert_eq!(session.execute(&credit(id), &[]).await.unwrap_err().kind, error.kind);
        }
        session.commit().await
    };
    let (first, second) = tokio::join!(cross(first, 2), cross(second, 1));
    assert_eq!(first.and(second).unwrap_err().kind, ErrorKind::Conflict);
    assert_eq!(database.balances().await, [101, 101]);
}

async fn assert_breaks(database: &Database, sql: &str) {
    let mut session = database.begin(WRITE).await;
    session.run("UPDATE account SET balance = 1").await;
    session.execute(sql, &[]).await.unwrap_err();
    assert!(session.transaction.is_broken());
    let error = session.execute("UPDATE account SET balance = 2", &[]).await.unwrap_err();
    assert_eq!(error.sqlstate.as_deref(), Some("25P02"));
    session.commit().await.unwrap_err();
    assert_eq!(database.balances().await, [100, 100]);
}

async fn an_error_breaks_the_transaction_unless_it_has_savepoints(database: &Database) {
    database.with_accounts().await;
    assert_breaks(database, "INSERT INTO account VALUES (1, 0)").await;
    assert_breaks(database, "SELECT missing").await;
}

async fn a_rollback_from_inside_a_statement_breaks_the_transaction(database: &Database) {
    database.with_accounts().await;
    database
        .script(
            "CREATE TRIGGER keep BEFORE DELETE ON account BEGIN SELECT RAISE(ROLLBACK, 'no'); END",
        )
        .await;
    assert_breaks(database, "INSERT OR ROLLBACK INTO account VALUES (1, 0)").await;
    assert_breaks(database, "DELETE FROM account").await;
}

async fn a_deferred_violation_fails_the_commit(database: &Database) {
    assert_ne!(database.dialect, Dialect::Mysql, "MySQL defers nothing");
    database.with_accounts().await;
    database
        .script(
            "CREATE TABLE card (account INTEGER REFERENCES account DEFERRABLE INITIALLY DEFERRED)",
        )
        .await;
    let mut session = database.begin(WRITE).await;
    session.run("UPDATE account SET balance = 1").await;
    session.run("INSERT INTO card VALUES (9)").await;
    assert_eq!(session.commit().await.unwrap_err().kind, ErrorKind::ForeignKeyViolation);
    assert_eq!(database.balances().await, [100, 100]);
}

async fn a_deferred_foreign_key_fails_the_commit(database: &Database) {
    a_deferred_violation_fails_the_commit(database).await;
}

async fn a_parameter_past_the_packet_limit_is_too_large(database: &Database) {
    let mut session = database.begin(WRITE).await;
    let limit = integer(&session.cell("SELECT @@max_allowed_packet", &[]).await);
    let error = session.query("SELECT ?", &[Value::Bytes(vec![0; limit as usize])]).await;
    assert_eq!(error.unwrap_err().kind, ErrorKind::TooLarge);
    session.commit().await.unwrap();
}
