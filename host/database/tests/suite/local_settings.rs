//! Settings that end with the transaction, and statements that the operator allows.

use elements_database::Value::Integer;
use elements_database::{Allowed, ErrorKind, Settings, Statement};

use crate::database::{Database, STURDY, Session, WRITE, patient, pool, text};

on!(postgres:
    row_level_security_works_for_a_role_that_is_no_superuser,
    constraints_can_be_deferred,
    the_settings_that_the_host_relies_on_stay,
    a_view_is_refreshed_if_the_operator_allows_it,
);
on!(servers: a_procedure_runs_in_the_transaction_if_the_operator_allows_it);

async fn row_level_security_works_for_a_role_that_is_no_superuser(database: &Database) {
    let pool =
        pool(&database.ordinary_login("").await, Settings { max_connections: 1, ..patient() });
    database
        .script(
            "CREATE TABLE note (tenant TEXT, body TEXT);
             INSERT INTO note VALUES ('a', 'of a'), ('b', 'of b');
             ALTER TABLE note ENABLE ROW LEVEL SECURITY;
             CREATE POLICY own ON note USING (tenant = current_setting('app.tenant', true));
             GRANT ALL ON note TO PUBLIC",
        )
        .await;
    for (set, values, seen) in [
        ("SET LOCAL app.tenant = 'a'", vec![], vec![[text("of a")]]),
        ("SELECT 1", vec![], vec![]),
        ("SELECT set_config('app.tenant', ?, true)", vec![text("b")], vec![[text("of b")]]),
        ("SET LOCAL app.tenant = ?", vec![text("a")], vec![[text("of a")]]),
        ("SET LOCAL app.tenant TO ?", vec![text("a' OR 'b")], vec![]),
    ] {
        let mut session = Session::begin(&pool, STURDY).await;
        session.execute(set, &values).await.unwrap();
        assert_eq!(session.query("SELECT body FROM note", &[]).await.unwrap(), seen, "{set}");
        session.execute("INSERT INTO note VALUES ('c', '')", &[]).await.unwrap_err();
        session.commit().await.unwrap();
    }
}

async fn constraints_can_be_deferred(database: &Database) {
    database
        .script("CREATE TABLE node (id INT PRIMARY KEY, next INT REFERENCES node DEFERRABLE)")
        .await;
    let mut session = database.begin(WRITE).await;
    session.run("SET CONSTRAINTS ALL DEFERRED").await;
    session.run("INSERT INTO node VALUES (1, 2)").await;
    session.run("INSERT INTO node VALUES (2, 1)").await;
    session.commit().await.unwrap();
}

async fn the_settings_that_the_host_relies_on_stay(database: &Database) {
    let mut session = database.begin(WRITE).await;
    for sql in [
        "SET app.tenant = 'a'",
        "SET LOCAL statement_timeout = 0",
        "SET LOCAL \"TimeZone\" = 'Asia/Tokyo'",
        "SET LOCAL TIME ZONE 'Asia/Tokyo'",
        "SET LOCAL ROLE pg_monitor",
        "SELECT set_config('app.tenant', 'a', false)",
        "SELECT set_config('search_path', '', true)",
        "SELECT set_config('search_' || 'path', '', true)",
    ] {
        assert_eq!(session.execute(sql, &[]).await.unwrap_err().kind, ErrorKind::Denied, "{sql}");
    }
    session.run("SET LOCAL work_mem = '9MB'").await;
    assert_eq!(session.cell("SELECT current_setting('work_mem')", &[]).await, text("9MB"));
}

fn allowing(database: &Database, start: &str, sql: &str) -> Statement {
    let refusal = Statement::parse(database.dialect, sql).unwrap_err();
    assert!(refusal.message.contains("allow-statements"), "{refusal}");
    let mut allowed = Allowed::default();
    allowed.add(database.dialect, start).unwrap();
    Statement::parse_with(database.dialect, sql, &allowed).unwrap()
}

async fn a_view_is_refreshed_if_the_operator_allows_it(database: &Database) {
    database.with_accounts().await;
    database
        .script("CREATE MATERIALIZED VIEW total AS SELECT count(*) FROM account WITH NO DATA")
        .await;
    let refresh =
        allowing(database, "refresh materialized view", "REFRESH MATERIALIZED VIEW total");
    let mut session = database.begin(WRITE).await;
    session.transaction.execute(&refresh, &[]).await.unwrap();
    assert_eq!(session.cell("SELECT * FROM total", &[]).await, Integer(2));
}

async fn a_procedure_runs_in_the_transaction_if_the_operator_allows_it(database: &Database) {
    database.with_accounts().await;
    let update = "UPDATE account SET balance = balance + amount";
    let body =
        database.pick(String::new(), format!("LANGUAGE sql AS '{update}'"), update.to_owned());
    database.script(&format!("CREATE PROCEDURE pay(amount BIGINT) {body}")).await;
    let call = allowing(database, "CALL pay", "CALL pay(?)");
    for (commits, balance) in [(false, 100), (true, 105)] {
        let mut session = database.begin(WRITE).await;
        session.transaction.execute(&call, &[Integer(5)]).await.unwrap();
        if commits {
            session.commit().await.unwrap()
        } else {
            session.rollback().await
        }
        assert_eq!(database.balances().await, [balance; 2]);
    }
}
