use elements_database::ErrorKind;
use elements_database::Value::{self, *};

use crate::database::{Database, WRITE, integer, text};

on!(all:
    cursors_interleave_with_each_other_and_with_writes,
    a_page_respects_both_limits,
    open_cursors_are_bounded_and_dropped_ones_do_not_count,
    a_cursor_ends_with_its_savepoint_and_its_transaction,
    values_survive_the_temporary_file,
);

async fn cursors_interleave_with_each_other_and_with_writes(database: &Database) {
    database.with_accounts().await;
    let mut session = database.begin(WRITE).await;
    let series =
        session.parse(&format!("SELECT n FROM ({}) AS s WHERE n > ?", database.series(20_000)));
    let accounts = session.parse("SELECT balance FROM account");
    let mut numbers = session.transaction.open_cursor(&series, &[Integer(0)]).await.unwrap();
    let mut balances = session.transaction.open_cursor(&accounts, &[]).await.unwrap();
    let (mut seen, mut old) = (Vec::new(), Vec::new());
    loop {
        session.run("UPDATE account SET balance = balance + 1").await;
        old.extend(session.transaction.fetch(&mut balances, 1, 1 << 20).await.unwrap().rows);
        let page = session.transaction.fetch(&mut numbers, 2500, 1 << 20).await.unwrap();
        assert_eq!(page.columns, ["n"]);
        if page.rows.is_empty() {
            break;
        }
        assert_eq!(page.rows.len(), 2500);
        seen.extend(page.rows.iter().map(|row| integer(&row[0])));
    }
    assert!(seen.into_iter().eq(1..=20_000));
    assert_eq!(old, [[Integer(100)], [Integer(100)]]);
    session.commit().await.unwrap();
}

async fn a_page_respects_both_limits(database: &Database) {
    let mut session = database.begin(WRITE).await;
    let wide = session.parse(&format!("SELECT n, ? FROM ({}) AS s", database.series(5)));
    let transaction = &mut session.transaction;
    let mut cursor = transaction.open_cursor(&wide, &[text(&"x".repeat(1000))]).await.unwrap();
    assert_eq!(transaction.fetch(&mut cursor, 9, 10).await.unwrap_err().kind, ErrorKind::TooLarge);
    for (max_rows, max_bytes, count) in
        [(9, 2500, 2), (0, 9999, 1), (u32::MAX, usize::MAX, 2), (9, 0, 0)]
    {
        assert_eq!(
            transaction.fetch(&mut cursor, max_rows, max_bytes).await.unwrap().rows.len(),
            count
        );
    }
}

async fn open_cursors_are_bounded_and_dropped_ones_do_not_count(database: &Database) {
    let mut session = database.begin(WRITE).await;
    let one = session.parse("SELECT 1");
    let mut open = Vec::new();
    for _ in 0..64 {
        open.push(session.transaction.open_cursor(&one, &[]).await.unwrap());
    }
    assert_eq!(
        session.transaction.open_cursor(&one, &[]).await.unwrap_err().kind,
        ErrorKind::TooLarge
    );
    open.pop();
    session.transaction.open_cursor(&one, &[]).await.unwrap();
}

async fn a_cursor_ends_with_its_savepoint_and_its_transaction(database: &Database) {
    let mut session = database.begin(WRITE).await;
    let one = session.parse("SELECT 1");
    let mut outer = session.transaction.open_cursor(&one, &[]).await.unwrap();
    session.transaction.savepoint().await.unwrap();
    let mut inner = session.transaction.open_cursor(&one, &[]).await.unwrap();
    session.transaction.rollback_to_savepoint().await.unwrap();
    assert_eq!(
        session.transaction.fetch(&mut inner, 1, 999).await.unwrap_err().kind,
        ErrorKind::Invalid
    );
    assert_eq!(session.transaction.fetch(&mut outer, 1, 999).await.unwrap().rows.len(), 1);
    session.commit().await.unwrap();
    let mut next = database.pool.begin(WRITE).await.unwrap();
    assert_eq!(next.fetch(&mut outer, 1, 999).await.unwrap_err().kind, ErrorKind::Invalid);
}

async fn values_survive_the_temporary_file(database: &Database) {
    let columns = database.pick(
        "pad TEXT, a BLOB, b TIMESTAMP, c TIMESTAMPTZ, d JSON, e TEXT",
        "pad TEXT, a BYTEA, b TIMESTAMP, c TIMESTAMPTZ, d INT[], e INTERVAL",
        "pad LONGTEXT, a BLOB, b DATETIME, c TIMESTAMP, d JSON, e TIME",
    );
    let shared = "f BOOLEAN, g FLOAT8, h DECIMAL(5, 2), i UUID, j JSON, k DATE, l TIME, m INT";
    let shared = shared.replace("UUID", if database.is_oracle_s() { "TEXT" } else { "UUID" });
    database.script(&format!("CREATE TABLE sample ({columns}, {shared})")).await;
    let row: Vec<Value> = vec![
        text(&"x".repeat(300_000)),
        Bytes(vec![1]),
        Timestamp("2024-02-29T13:45:00".into()),
        Instant("2024-02-29T13:45:00Z".into()),
        Array(vec![Integer(1), Null]),
        text("100:00:00"),
        Boolean(true),
        Float(0.5),
        Decimal("1.50".into()),
        Uuid("0190f1a2-7c3e-4b5d-8e6f-a1b2c3d4e5f6".into()),
        Json("{}".into()),
        Date("2024-02-29".into()),
        Time("13:45:00".into()),
        Null,
    ];
    let mut session = database.begin(WRITE).await;
    let insert = format!("INSERT INTO sample VALUES ({})", vec!["?"; row.len()].join(", "));
    session.execute(&insert, &row).await.unwrap();
    let expected = session.query("SELECT * FROM sample", &[]).await.unwrap();
    for sql in ["SELECT * FROM sample", "DELETE FROM sample RETURNING *"]
        .into_iter()
        .take(if database.is_oracle_s() { 1 } else { 2 })
    {
        let mut cursor = session.transaction.open_cursor(&session.parse(sql), &[]).await.unwrap();
        let page = session.transaction.fetch(&mut cursor, 9, usize::MAX).await.unwrap();
        assert_eq!(page.rows[0][1..], expected[0][1..], "{sql}");
        assert!(page.rows == expected);
    }
}
