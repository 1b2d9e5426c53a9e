//! A parameter keeps its value, whatever the type of the column beside it.

use elements_database::Value::{self, Decimal, Float, Integer, Json};

use crate::database::{Database, STURDY, Session, WRITE, text};

on!(postgres:
    a_parameter_is_not_bent_to_the_column_beside_it,
    a_column_that_is_widened_while_serving_fails_no_statement,
);
on!(mysql: a_text_after_a_number_is_still_a_text, json_is_compared_as_json_and_a_small_number_is_no_boolean);

async fn a_parameter_is_not_bent_to_the_column_beside_it(database: &Database) {
    database
        .script(
            "CREATE TABLE sale (day DATE, cents INT); INSERT INTO sale VALUES ('2024-01-02', 100)",
        )
        .await;
    let noon = Value::Timestamp("2024-01-02T12:00:00".into());
    let mut session = database.begin(WRITE).await;
    for (sql, value, expected) in [
        ("SELECT count(*) FROM sale WHERE day < ?", noon, Integer(1)),
        ("SELECT (cents * ?)::int FROM sale", Float(1.19), Integer(119)),
        ("SELECT cents * ? FROM sale", Decimal("1.19".into()), Decimal("119.00".into())),
        ("SELECT cents * ? FROM sale", Integer(2), Integer(200)),
        ("SELECT count(*) FROM sale WHERE cents < ?", Float(100.4), Integer(1)),
        ("SELECT count(*) FROM sale WHERE cents < ?", Integer(1 << 40), Integer(1)),
    ] {
        assert_eq!(session.cell(sql, &[value]).await, expected, "{sql}");
    }
    let nul = session.query("SELECT ?::text", &[text("a\0")]).await.unwrap_err();
    assert!(nul.message.contains("NUL"), "{nul}");
}

async fn a_column_that_is_widened_while_serving_fails_no_statement(database: &Database) {
    database.script("CREATE TABLE hit (n INT); CREATE TABLE other (n INT)").await;
    let pool = database.single();
    for n in [1, 2, 1 << 40] {
        let mut session = Session::begin(&pool, STURDY).await;
        session.run("INSERT INTO other VALUES (1)").await;
        assert_eq!(
            session.cell("INSERT INTO hit VALUES (?) RETURNING n", &[Integer(n)]).await,
            Integer(n)
        );
        assert_eq!(session.cell("SELECT max(n) FROM hit", &[]).await, Integer(n));
        session.commit().await.unwrap();
        database.script("ALTER TABLE hit ALTER n TYPE BIGINT").await;
    }
}

async fn json_is_compared_as_json_and_a_small_number_is_no_boolean(database: &Database) {
    database
        .script(
            r#"CREATE TABLE t (document JSON, level TINYINT(1) UNSIGNED, flag BOOLEAN);
               INSERT INTO t VALUES ('{"a": 1}', 200, TRUE)"#,
        )
        .await;
    let mut session = database.begin(WRITE).await;
    let sql = "SELECT level, flag FROM t WHERE document = ?";
    let rows = session.query(sql, &[Json(r#"{"a": 1}"#.into())]).await.unwrap();
    assert_eq!(rows, [[Integer(200), Value::Boolean(true)]]);
}

async fn a_text_after_a_number_is_still_a_text(database: &Database) {
    database
        .script("CREATE TABLE t (code VARCHAR(9)); INSERT INTO t VALUES ('7'), ('a'), ('b')")
        .await;
    let mut session = database.begin(WRITE).await;
    for code in [Integer(7), text("a")] {
        assert_eq!(
            session.cell("SELECT count(*) FROM t WHERE code = ?", &[code]).await,
            Integer(1)
        );
    }
}
