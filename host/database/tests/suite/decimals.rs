//! Decimals behave alike on all three databases.

use elements_database::{Dialect, Value};

use crate::database::{Database, STURDY, Session, integer};

on!(all: a_bound_decimal_compares_as_a_number, a_column_holds_its_scale, what_a_trigger_stores_is_rounded_too);
on!(sqlite:
    a_decimal_that_is_kept_as_text_compares_as_a_number_with_all_its_digits,
    every_form_of_insert_and_update_rounds,
    stored_noise_is_not_read_and_stored_digits_are,
    a_rewritten_statement_gives_what_it_gives_with_numbers_in_its_text,
);

fn decimals(texts: &[&str]) -> Vec<Value> {
    texts.iter().map(|text| Value::Decimal((*text).to_owned())).collect()
}

async fn wallet(database: &Database) -> Session {
    database
        .script(
            "CREATE TABLE wallet (id INTEGER PRIMARY KEY, balance DECIMAL(12,2) CHECK (balance >= 0.10));
             INSERT INTO wallet VALUES (1, 100.10)",
        )
        .await;
    database.begin(STURDY).await
}

async fn count(session: &mut Session, rest: &str, values: &[&str]) -> i64 {
    integer(&session.cell(&format!("SELECT count(*) FROM {rest}"), &decimals(values)).await)
}

async fn a_bound_decimal_compares_as_a_number(database: &Database) {
    let mut session = wallet(database).await;
    for (condition, values, matches) in [
        ("balance + ? <= ?", &["1000", "500"][..], 0),
        ("balance + ? <= ?", &["1000", "1100.50"], 1),
        ("? > balance * 2", &["99.5"], 0),
        ("balance = ?", &["100.1000"], 1),
        ("abs(balance) BETWEEN ? AND ?", &["99", "1e3"], 1),
        ("balance * 2 IN (?, ?)", &["1", "200.20"], 1),
        ("coalesce(?, 0.0) < balance + 0", &["9.99"], 1),
        ("CASE WHEN id = 1 THEN ? ELSE 0.0 END < balance + 0", &["9.99"], 1),
        ("(balance + 0, id) < (?, 2)", &["20.5"], 0),
        ("(SELECT sum(balance) FROM wallet) > ?", &["99.99999999999999999999"], 1),
    ] {
        assert_eq!(
            count(&mut session, &format!("wallet WHERE {condition}"), values).await,
            matches,
            "{condition}"
        );
    }
    assert_eq!(
        count(
            &mut session,
            "(SELECT id FROM wallet GROUP BY id HAVING sum(balance) > ?) AS t",
            &["50"]
        )
        .await,
        1
    );
}

async fn a_column_holds_its_scale(database: &Database) {
    let mut session = wallet(database).await;
    session
        .execute("UPDATE wallet SET balance = balance - ?", &decimals(&["100.00"]))
        .await
        .unwrap();
    assert_eq!(
        count(&mut session, "wallet WHERE balance = ? AND balance = 0.10", &["0.10"]).await,
        1
    );
    session
        .execute(
            "INSERT INTO wallet VALUES (2, ?), (3, 1.005), (4, 10 / 3.0)",
            &decimals(&["2.675"]),
        )
        .await
        .unwrap();
    session.run("INSERT INTO wallet (balance, id) SELECT balance * 1.19, id + 10 FROM wallet WHERE id = 2").await;
    let stored = session.query("SELECT balance FROM wallet ORDER BY id", &[]).await.unwrap();
    assert_eq!(stored.concat(), decimals(&["0.10", "2.68", "1.01", "3.33", "3.19"]));
    assert_eq!(
        count(&mut session, "wallet WHERE balance IN (0.10, 2.68, 1.01, 3.33, 3.19)", &[]).await,
        5
    );
}

async fn what_a_trigger_stores_is_rounded_too(database: &Database) {
    wallet(database).await.rollback().await;
    database
        .script("CREATE TABLE fee (share DECIMAL(12,4)); CREATE TABLE changes (id INTEGER)")
        .await;
    for (name, event, body) in [
        ("charge", "INSERT ON fee", "UPDATE wallet SET balance = balance * NEW.share"),
        ("note", "UPDATE ON wallet", "INSERT INTO changes VALUES (1)"),
    ] {
        let head = format!("CREATE TRIGGER {name} AFTER {event} FOR EACH ROW");
        database
            .script(&match database.dialect {
                Dialect::Postgres => format!(
                    "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {body}; RETURN NULL; END';
                     {head} EXECUTE FUNCTION {name}()"
                ),
                _ => format!("{head} BEGIN {body}; END"),
            })
            .await;
    }
    let mut session = database.begin(STURDY).await;
    for (rounds, balance) in [(1, "33.36"), (2, "11.12")] {
        assert_eq!(session.run("INSERT INTO fee VALUES (0.3333)").await.rows, 1);
        assert_eq!(count(&mut session, "wallet WHERE balance = ?", &[balance]).await, 1);
        assert_eq!(count(&mut session, "changes", &[]).await, rounds);
    }
}

async fn a_decimal_that_is_kept_as_text_compares_as_a_number_with_all_its_digits(
    database: &Database,
) {
    const WIDE: &str = "12345678901234567890.10";
    database.script("CREATE TABLE exact (id INTEGER PRIMARY KEY, amount DECIMAL TEXT)").await;
    let mut session = database.begin(STURDY).await;
    let stored = decimals(&["9.50", "100.00", WIDE]);
    session
        .execute("INSERT INTO exact (amount) VALUES (?), (?), (coalesce(?, 0))", &stored)
        .await
        .unwrap();
    assert_eq!(
        session.query("SELECT amount FROM exact ORDER BY id", &[]).await.unwrap().concat(),
        stored
    );
    for (condition, values, matches) in [
        ("amount < ?", &["10"][..], 1),
        ("? <= exact.\"amount\"", &["100"], 2),
        ("amount = ?", &["9.5"], 1),
        ("amount = ?", &["12345678901234567890.1"], 1),
        ("amount >= ?", &["12345678901234567890.11"], 0),
        ("amount NOT IN (?, ?)", &["9.5", "1e2"], 1),
        ("amount BETWEEN ? AND ?", &["9", "101"], 2),
        ("1 + amount > ?", &["11"], 2),
    ] {
        assert_eq!(
            count(&mut session, &format!("exact WHERE {condition}"), values).await,
            matches,
            "{condition}"
        );
    }
}

async fn every_form_of_insert_and_update_rounds(database: &Database) {
    database.script("CREATE TABLE t (id INTEGER PRIMARY KEY, twice AS (id * 2), \"a b\" NUMERIC(9, 1), c DECIMAL)").await;
    let mut session = database.begin(STURDY).await;
    for sql in [
        "INSERT INTO t VALUES (1, 0.25, 0.25)",
        "REPLACE INTO main.t AS x ([A B], c, id) VALUES (0.25,0.25,1) RETURNING id",
        "WITH v(n) AS (VALUES (0.25)) INSERT OR REPLACE INTO t SELECT 1, n, n FROM v JOIN v AS w USING (n)",
        "INSERT OR REPLACE INTO t VALUES (1, 9, 9) UNION ALL SELECT 1, 0.25, 0.25",
        "INSERT INTO t SELECT 1, 9, 9 WHERE 1 ON CONFLICT (id) DO UPDATE SET c = 0.25, `a b` = max(0.25, 0) WHERE 1",
        "UPDATE t SET (c, \"a b\") = (0.25, 0.25)",
        "UPDATE t SET (\"a b\", c) = (SELECT t.id / 4.0, 0.25)",
        "UPDATE OR ABORT t SET \"a b\" = (1 IS NOT DISTINCT FROM 1) * n, c=n FROM (SELECT 0.25 AS n) WHERE id = 1",
        "UPDATE t SET c = 0.25, \"a b\" = CASE WHEN c IS DISTINCT FROM 1 THEN '0.25' END -- done",
    ] {
        session.run(sql).await;
        assert_eq!(
            count(&mut session, "t WHERE \"a b\" = 0.3 AND c = 0.25", &[]).await,
            1,
            "{sql}"
        );
        session.run("UPDATE t SET \"a b\" = NULL, c = NULL").await;
    }
    session.run("INSERT INTO t DEFAULT VALUES").await;
}

async fn stored_noise_is_not_read_and_stored_digits_are(database: &Database) {
    database
        .script("CREATE TABLE t (n DECIMAL(12,2)); INSERT INTO t VALUES (100.10 - 100), (1.005)")
        .await;
    let stored = database.begin(STURDY).await.query("SELECT n FROM t", &[]).await.unwrap();
    assert_eq!(stored.concat(), decimals(&["0.10", "1.005"]));
}

/// Random conditions, from a fixed seed.
async fn a_rewritten_statement_gives_what_it_gives_with_numbers_in_its_text(database: &Database) {
    fn operand(random: &mut fastrand::Rng, depth: u8) -> String {
        let (choice, mut next) = (random.u8(..if depth == 0 { 4 } else { 10 }), || {
            operand(random, depth.saturating_sub(1))
        });
        match choice {
            0 | 1 => "?".to_owned(),
            2 => "wallet.balance".to_owned(),
            3 => "id".to_owned(),
            4 => format!("{}+{}", next(), next()),
            5 => format!("max({}, {})", next(), next()),
            6 => format!("(SELECT {})", next()),
            7 => format!("({})", next()),
            8 => format!("coalesce(NULL,{})", next()),
            _ => format!(
                "CASE WHEN {} THEN {} ELSE 0 END",
                condition(random, depth - 1),
                operand(random, depth - 1)
            ),
        }
    }
    fn condition(random: &mut fastrand::Rng, depth: u8) -> String {
        let ([a, b, c], form) = ([(); 3].map(|()| operand(random, depth)), random.u8(..7));
        match form {
            0 => format!("{a}<{b}"),
            1 => format!("{a} >= {b} AND {c} <> id"),
            2 => format!("{a} NOT BETWEEN {b} AND {c}"),
            3 => format!("{a} IN ({b}, {c})"),
            4 => format!("{a} IS NOT {b}"),
            5 => format!("({a}, 1) > ({b}, {c})"),
            _ => format!("NOT {a} = {b}"),
        }
    }
    let (mut session, mut random) = (wallet(database).await, fastrand::Rng::with_seed(1));
    for _ in 0..2000 {
        let (test, value) = (condition(&mut random, 2), operand(&mut random, 2));
        let sql = [
            format!("SELECT {test} FROM wallet"),
            format!("SELECT id FROM wallet WHERE {test}"),
            format!("UPDATE wallet SET balance = {value} WHERE {test} RETURNING balance + 0"),
        ];
        let sql = random.choice(sql).unwrap();
        let values = Vec::from_iter(
            sql.matches('?').map(|_| random.choice(["1", "2.00", "9.5", "100.10", "1e3"]).unwrap()),
        );
        let inlined = values
            .iter()
            .fold(sql.clone(), |sql, value| sql.replacen('?', &format!(" {value} "), 1));
        let mut results = Vec::new();
        for (sql, values) in [(&sql, decimals(&values)), (&inlined, Vec::new())] {
            session.run("UPDATE wallet SET balance = 100.10").await;
            results.push(session.query(sql, &values).await.map_err(|error| error.kind));
        }
        assert_eq!(results[0], results[1], "{sql} {values:?}");
    }
}
