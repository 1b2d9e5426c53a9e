use elements_database::ErrorKind;
use elements_database::Value::*;

use crate::database::{Database, STURDY, Session, WRITE, text};
use crate::types::{other, round_trip, same};

on!(postgres:
    enums_domains_and_arrays_round_trip,
    unknown_types_travel_as_their_own_text,
    unknown_types_come_out_of_every_kind_of_statement,
    a_value_that_does_not_fit_its_column_names_both,
    a_doubled_question_mark_is_an_operator,
    a_changed_column_costs_one_retry,
    a_small_answer_cannot_unfold_past_the_limit,
    more_statements_than_the_caches_hold_keep_their_types,
);

async fn enums_domains_and_arrays_round_trip(database: &Database) {
    database
        .script(
            r#"CREATE TYPE "Mood" AS ENUM ('calm', 'wild');
               CREATE DOMAIN cents AS bigint CHECK (VALUE >= 0);
               CREATE DOMAIN price AS numeric(10, 2);
               CREATE DOMAIN tags AS text[]"#,
        )
        .await;
    let cases = [
        same(r#""Mood""#, text("wild")),
        same(r#""Mood"[]"#, Array(vec![text("calm"), Null])),
        same("cents", Integer(5)),
        same("cents[]", Array(vec![Integer(5)])),
        same("price", Decimal("1.50".into())),
        same("tags", Array(vec![text("a")])),
        same("jsonb", Json(r#"{"a": 1}"#.into())),
        same("int[]", Array(vec![])),
        same("text[]", Array(vec![text("NULL"), Null, text("a\"\\,{} "), text("")])),
        same("varchar(3)[]", Array(vec![text("abc")])),
        same("bytea[]", Array(vec![Bytes(vec![0, 92])])),
        same("numeric[]", Array(vec![Decimal("-0.010".into())])),
        same("boolean[]", Array(vec![Boolean(true)])),
        same("timestamptz[]", Array(vec![Instant("2024-02-29T13:45:00Z".into())])),
        same("int[][]", other("integer[]", r#"{{"1","2"},{"3",NULL}}"#)),
        same("float8", Float(f64::INFINITY)),
        same("oid", Integer(4_000_000_000)),
    ];
    round_trip(database, &cases).await;
}

async fn unknown_types_travel_as_their_own_text(database: &Database) {
    database.script("CREATE TYPE pair AS (a int, b text)").await;
    let cases = [
        same("interval", other("interval", "1 day 02:00:00")),
        ("inet", text("192.0.2.1"), other("inet", "192.0.2.1")),
        same("bit(4)", other("\"bit\"", "1010")),
        same("int4range", other("int4range", "[1,5)")),
        same("point", other("point", "(1,2)")),
        same("tsvector", other("tsvector", "'a' 'b'")),
        same("pair", other("pair", "(,)")),
        same("box[]", Array(vec![other("box", "(1,1),(0,0)"), other("box", "(2,2),(0,0)")])),
        same("numeric", other("numeric", "NaN")),
        same("date", other("date", "-infinity")),
        same("date", other("date", "0044-03-15 BC")),
        same("time", other("time", "24:00:00")),
    ];
    round_trip(database, &cases).await;
}

async fn unknown_types_come_out_of_every_kind_of_statement(database: &Database) {
    database.script("CREATE TABLE pause (length interval)").await;
    let mut session = database.begin(WRITE).await;
    let day = [other("interval", "1 day")];
    for sql in [
        "INSERT INTO pause VALUES (?) RETURNING length -- a comment",
        "SELECT length, length FROM pause WHERE length = ? ORDER BY 1 FOR UPDATE;",
        "WITH gone AS (DELETE FROM pause WHERE length = ? RETURNING *) SELECT * FROM gone",
        "WITH new AS (SELECT ?::interval) INSERT INTO pause SELECT * FROM new RETURNING *",
        "WITH gone AS (DELETE FROM pause WHERE length = ? RETURNING *) (SELECT * FROM gone)",
    ] {
        assert_eq!(session.cell(sql, &day).await, day[0], "{sql}");
    }
    assert_eq!(session.cell("SELECT (1, 'a b')", &[]).await, other("record", "(1,\"a b\")"));
}

async fn a_value_that_does_not_fit_its_column_names_both(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(STURDY).await;
    for id in [Integer(1 << 40), Float(1.5), text("one"), Bytes(vec![1])] {
        let error = session.query("INSERT INTO account VALUES (?, 0)", &[id]).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Invalid);
        assert!(error.message.starts_with("parameter 1:") && error.message.ends_with("integer"));
    }
}

async fn a_doubled_question_mark_is_an_operator(database: &Database) {
    let mut session = database.begin(WRITE).await;
    let sql = r#"SELECT '{"a": 1}'::jsonb ?? ? AND '{"b": 1}'::jsonb ??| ?"#;
    assert_eq!(session.cell(sql, &[text("a"), Array(vec![text("b")])]).await, Boolean(true));
}

async fn a_changed_column_costs_one_retry(database: &Database) {
    database.with_accounts().await;
    let pool = database.single();
    let read = async || {
        let mut session = Session::begin(&pool, WRITE).await;
        session
            .query("SELECT id FROM account ORDER BY id", &[])
            .await
            .map(|rows| rows[0][0].clone())
    };
    assert_eq!(read().await, Ok(Integer(1)));
    database.script("ALTER TABLE account ALTER id TYPE text").await;
    assert_eq!(read().await.unwrap_err().kind, ErrorKind::Conflict);
    assert_eq!(read().await, Ok(text("1")));
}

async fn more_statements_than_the_caches_hold_keep_their_types(database: &Database) {
    let mut session = database.begin(WRITE).await;
    for number in (0..150).chain(0..150) {
        let sum = session.cell(&format!("SELECT ?::numeric + {number}"), &[Integer(1)]).await;
        assert_eq!(sum, Decimal((number + 1).to_string()));
    }
}

async fn a_small_answer_cannot_unfold_past_the_limit(database: &Database) {
    let mut session = database.begin(WRITE).await;
    let digits = session.parse("SELECT array_fill(1e131071, ARRAY[20000])");
    let error = session.transaction.query(&digits, &[], 1 << 20).await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::TooLarge);
}
