use elements_database::Value::{self, *};
use elements_database::{Dialect, ErrorKind};

use crate::database::{Database, STURDY, WRITE, text};

on!(all:
    every_common_type_and_null_round_trips,
    values_convert_to_the_type_of_their_column,
    parameters_need_no_column_to_give_them_a_type,
    a_malformed_value_is_invalid_and_names_its_parameter,
    decimal_arithmetic_is_exact,
    an_empty_result_still_names_its_columns,
);
on!(mysql: the_types_of_mysql_alone_round_trip);
on!(sqlite: a_decimal_that_sqlite_would_round_is_refused, instants_sort_in_order_of_time);

const UUID: &str = "0190f1a2-7c3e-4b5d-8e6f-a1b2c3d4e5f6";

/// Stores each value in a column of its type, reads it back, and does the same with NULL.
pub async fn round_trip(database: &Database, cases: &[(&str, Value, Value)]) {
    let is_missing = |declared| database.is_oracle_s() && ["UUID", "INET6"].contains(&declared);
    let cases = Vec::from_iter(cases.iter().filter(|case| !is_missing(case.0)));
    let columns: Vec<_> =
        cases.iter().enumerate().map(|(index, case)| format!("c{index} {}", case.0)).collect();
    database.script(&format!("CREATE TABLE sample ({})", columns.join(", "))).await;
    let mut session = database.begin(WRITE).await;
    for (index, (declared, given, expected)) in cases.iter().enumerate() {
        for (given, expected) in [(&Null, &Null), (given, expected)] {
            session.run("DELETE FROM sample").await;
            let insert = format!("INSERT INTO sample (c{index}) VALUES (?)");
            let inserted = session.execute(&insert, std::slice::from_ref(given)).await;
            inserted.unwrap_or_else(|error| panic!("{declared} {given:?}: {error:?}"));
            let select = format!("SELECT c{index} FROM sample");
            match (session.cell(&select, &[]).await, expected) {
                // It keeps the structure, and not the text.
                (Json(found), Json(expected)) if database.is_oracle_s() => {
                    let parse = |text| serde_json::from_str::<serde_json::Value>(text).unwrap();
                    assert_eq!(parse(&found), parse(expected));
                }
                (found, _) => assert_eq!(&found, expected, "{declared}"),
            }
        }
    }
}

pub fn same(declared: &str, value: Value) -> (&str, Value, Value) {
    (declared, value.clone(), value)
}

pub fn other(name: &str, text: &str) -> Value {
    Other(name.into(), text.into())
}

async fn every_common_type_and_null_round_trips(database: &Database) {
    let bytes = database.pick("BLOB", "BYTEA", "BLOB");
    let timestamp = database.pick("TIMESTAMP", "TIMESTAMP", "DATETIME(6)");
    let instant = database.pick("TIMESTAMPTZ", "TIMESTAMPTZ", "TIMESTAMP(6) NULL");
    let wide = database.pick("DECIMAL TEXT", "DECIMAL(40, 9)", "DECIMAL(40, 9)");
    let cases = [
        same("SMALLINT", Integer(i16::MIN.into())),
        same("INTEGER", Integer(i32::MIN.into())),
        same("BIGINT", Integer(i64::MIN)),
        same("BIGINT", Integer(i64::MAX)),
        same("FLOAT4", Float(0.1)),
        same("DOUBLE PRECISION", Float(-1.234_567_890_123_456_7e300)),
        same("DECIMAL(10, 2)", Decimal("-12.50".into())),
        same("DECIMAL(10, 2)", Decimal("0.00".into())),
        same("DECIMAL(12, 7)", Decimal("0.0000012".into())),
        same("DECIMAL(12, 0)", Decimal("100000000".into())),
        same(wide, Decimal("1234567890123456789012345678901.000000009".into())),
        same("BOOLEAN", Boolean(true)),
        same("BOOLEAN", Boolean(false)),
        same("TEXT", text("it's \\ 🏦 ?")),
        same("TEXT", text("")),
        same("VARCHAR(20)", text("2024-02-29")),
        same("CHAR(3)", text("EUR")),
        same(bytes, Bytes(vec![0, 255, 39, 92])),
        same(bytes, Bytes(vec![])),
        ("UUID", Uuid(UUID.to_uppercase()), Uuid(UUID.into())),
        same("JSON", Json(r#"{"b": [1, null], "a": "é"}"#.into())),
        same("JSON", Json("7".into())),
        same("DATE", Date("2024-02-29".into())),
        same("TIME(6)", Time("13:45:00.250".into())),
        same("TIME", Time("00:00:00".into())),
        same(timestamp, Timestamp("1969-12-31T23:59:59.000001".into())),
        same(timestamp, Timestamp("2024-02-29T00:00:00".into())),
        (
            instant,
            Instant("2024-03-01T01:45:00.250+12:00".into()),
            Instant("2024-02-29T13:45:00.250Z".into()),
        ),
    ];
    round_trip(database, &cases).await;
}

async fn values_convert_to_the_type_of_their_column(database: &Database) {
    let timestamp = database.pick("TIMESTAMP", "TIMESTAMP", "DATETIME");
    let cases = [
        ("DECIMAL(10, 2)", Integer(5), Decimal("5.00".into())),
        ("DECIMAL(10, 2)", text("5.25"), Decimal("5.25".into())),
        ("DECIMAL(10, 2)", Float(5.25), Decimal("5.25".into())),
        ("DOUBLE PRECISION", Integer(5), Float(5.0)),
        ("BOOLEAN", Integer(1), Boolean(true)),
        ("INTEGER", text("42"), Integer(42)),
        ("INTEGER", Boolean(true), Integer(1)),
        ("TEXT", Integer(42), text("42")),
        ("TEXT", Uuid(UUID.into()), text(UUID)),
        ("UUID", text(UUID), Uuid(UUID.into())),
        ("DATE", text("2024-02-29"), Date("2024-02-29".into())),
        ("JSON", text("[1]"), Json("[1]".into())),
        ("JSON", Array(vec![Integer(1), Null, text("a\"")]), Json(r#"[1,null,"a\""]"#.into())),
        (
            timestamp,
            Instant("2024-02-29T13:00:00+01:00".into()),
            Timestamp("2024-02-29T12:00:00".into()),
        ),
    ];
    round_trip(database, &cases).await;
}

async fn parameters_need_no_column_to_give_them_a_type(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(WRITE).await;
    for value in [Null, Integer(7), text("seven"), Float(0.5), Integer(8), Null] {
        assert_eq!(session.cell("SELECT ?", std::slice::from_ref(&value)).await, value);
    }
    assert_eq!(session.cell("SELECT ? + ?", &[Integer(1), Integer(2)]).await, Integer(3));
    let filter = "SELECT count(*) FROM account WHERE ? IS NULL OR id = ?";
    assert_eq!(session.cell(filter, &[Null, Null]).await, Integer(2));
    assert_eq!(session.cell(filter, &[Integer(1), Integer(1)]).await, Integer(1));
    let page = "SELECT id FROM account WHERE id IN (?,?) ORDER BY id LIMIT? OFFSET?";
    assert_eq!(session.cell(page, &[1, 2, 1, 1].map(Integer)).await, Integer(2));
    let choose = "UPDATE account SET balance = CASE WHEN id = 1 THEN ? ELSE ? END";
    session.execute(choose, &[Integer(3), Integer(4)]).await.unwrap();
    session.commit().await.unwrap();
    assert_eq!(database.balances().await, [3, 4]);
}

async fn a_malformed_value_is_invalid_and_names_its_parameter(database: &Database) {
    let mut session = database.begin(STURDY).await;
    for value in [
        Decimal("1; 2".into()),
        Uuid("é".repeat(18)),
        Json("{".into()),
        Date("2023-02-29".into()),
        Time("25:00:00".into()),
        Timestamp("2024-02-2é".into()),
        Instant("9999-12-31T23:59:59-12:00".into()),
        Array(vec![Array(vec![])]),
    ] {
        let error = session.query("SELECT ?, ?", &[Integer(1), value.clone()]).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Invalid, "{value:?}");
        assert!(error.message.starts_with("parameter 2:"), "{error}");
    }
    assert_eq!(session.query("SELECT ?", &[]).await.unwrap_err().kind, ErrorKind::Invalid);
    session.commit().await.unwrap();
}

async fn decimal_arithmetic_is_exact(database: &Database) {
    let (start, sum) = match database.dialect {
        Dialect::Sqlite => ("0.10", "0.30"),
        _ => ("12345678901234567890.10", "12345678901234567890.30"),
    };
    database
        .script(&format!(
            "CREATE TABLE till (amount DECIMAL(30, 2)); INSERT INTO till VALUES ({start})"
        ))
        .await;
    let mut session = database.begin(WRITE).await;
    session
        .execute("UPDATE till SET amount = amount + ?", &[Decimal("0.20".into())])
        .await
        .unwrap();
    assert_eq!(session.cell("SELECT amount FROM till", &[]).await, Decimal(sum.into()));
}

async fn an_empty_result_still_names_its_columns(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(WRITE).await;
    for sql in [
        "SELECT id, balance AS cents FROM account WHERE id = 9",
        "DELETE FROM account WHERE id = 9 RETURNING id, balance AS cents",
    ]
    .into_iter()
    .take(if database.is_oracle_s() { 1 } else { 2 })
    {
        let rows = session.transaction.query(&session.parse(sql), &[], 0).await.unwrap();
        // MariaDB describes the columns of a change only together with its rows.
        if database.dialect != Dialect::Mysql || sql.starts_with("SELECT") {
            assert_eq!(rows.columns, ["id", "cents"], "{sql}");
        }
    }
}

async fn the_types_of_mysql_alone_round_trip(database: &Database) {
    let cases = [
        same("TINYINT", Integer(-128)),
        same("TINYINT UNSIGNED", Integer(255)),
        same("MEDIUMINT", Integer(-8_388_608)),
        same("INT UNSIGNED", Integer(u32::MAX.into())),
        same("BIGINT UNSIGNED", Decimal(u64::MAX.to_string())),
        same("YEAR", Integer(2024)),
        same("BIT(12)", Integer(0x801)),
        same("ENUM('new', 'paid')", text("paid")),
        same("SET('a', 'b')", text("a,b")),
        same("LONGTEXT COLLATE utf8mb4_bin", text("7")),
        same("BINARY(2)", Bytes(vec![0, 1])),
        same("INET6", text("2001:db8::1")),
        same("TIME", other("time", "-100:30:00")),
    ];
    round_trip(database, &cases).await;
}

async fn a_decimal_that_sqlite_would_round_is_refused(database: &Database) {
    database.script("CREATE TABLE till (amount DECIMAL(30, 2))").await;
    let mut session = database.begin(WRITE).await;
    let wide = [Decimal("12345678901234567890.10".into())];
    let error = session.execute("INSERT INTO till VALUES (?)", &wide).await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::Invalid);
    assert!(error.message.contains("DECIMAL TEXT"), "{error}");
}

async fn instants_sort_in_order_of_time(database: &Database) {
    let mut session = database.begin(WRITE).await;
    let instants =
        ["2024-02-29T13:45:00Z", "2024-02-29T12:45:00.5-01:00"].map(|at| Instant(at.into()));
    assert_eq!(session.cell("SELECT ? < ?", &instants).await, Integer(1));
}
