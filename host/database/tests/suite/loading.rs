//! Bulk loading.

use elements_database::Value::{Boolean, Bytes, Decimal, Integer, Null};
use elements_database::{ErrorKind, Load, Value};

use crate::database::{Database, STURDY, WRITE, text};

on!(all: a_load_stores_what_inserts_store, a_refused_row_leaves_none_of_its_load, names_stay_names);
on!(postgres: a_view_and_a_table_with_policies_are_loaded_too);

fn load(database: &Database, table: &str, columns: &[&str]) -> Load {
    Load::new(database.dialect, table, &Vec::from_iter(columns.iter().map(|&name| name.to_owned())))
        .unwrap()
}

async fn a_load_stores_what_inserts_store(database: &Database) {
    let bytes = database.pick("BLOB", "BYTEA", "BLOB");
    let columns =
        format!("(id INTEGER, body TEXT, data {bytes}, price DECIMAL(9, 2), done BOOLEAN)");
    database
        .script(&format!("CREATE TABLE loaded {columns}; CREATE TABLE inserted {columns}"))
        .await;
    let texts = ["", "\\N", "\\.", "a\tb\r\nc\\", "'); --", "😀"];
    let row = |id: usize| match id % 7 {
        6 => vec![Integer(id as i64), Null, Null, Null, Null],
        n => vec![
            Integer(id as i64),
            text(texts[n]),
            Bytes(vec![0, 0x89, b'\\', n as u8]),
            Decimal("1.25".into()),
            Boolean(n > 2),
        ],
    };
    let rows: Vec<Vec<Value>> = (0..3000).map(row).collect();
    let mut session = database.begin(WRITE).await;
    let target = load(database, "loaded", &["id", "body", "data", "price", "done"]);
    assert_eq!(session.transaction.load(&target, &rows).await, Ok(3000));
    assert_eq!(session.transaction.load(&target, &[]).await, Ok(0));
    let insert = session.parse("INSERT INTO inserted VALUES (?, ?, ?, ?, ?)");
    session.transaction.batch(&insert, &rows).await.unwrap();
    let loaded = session.query("SELECT * FROM loaded ORDER BY id", &[]).await.unwrap();
    assert!(loaded == session.query("SELECT * FROM inserted ORDER BY id", &[]).await.unwrap());
}

async fn a_refused_row_leaves_none_of_its_load(database: &Database) {
    database.with_accounts().await;
    let target = load(database, "account", &["id", "balance"]);
    let mut rows = Vec::from_iter((3..5000).map(|id| vec![Integer(id), Integer(0)]));
    let mut session = database.begin(STURDY).await;
    for (last, kind) in [
        (vec![Integer(1), Integer(0)], ErrorKind::UniqueViolation),
        (vec![Null], ErrorKind::Invalid),
    ] {
        rows.push(last);
        assert_eq!(session.transaction.load(&target, &rows).await.unwrap_err().kind, kind);
        rows.pop();
    }
    session.commit().await.unwrap();
    assert_eq!(database.balances().await, [100, 100]);
}

async fn names_stay_names(database: &Database) {
    database.with_accounts().await;
    let own = Load::new(database.dialect, "_elements_keys", &["id".to_owned()]);
    assert_eq!(own.unwrap_err().kind, ErrorKind::Denied);
    let target = load(database, "account", &["id\", `balance`) SELECT 9, 9; --"]);
    let error =
        database.begin(WRITE).await.transaction.load(&target, &[vec![Null]]).await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::Invalid, "{error}");
}

async fn a_view_and_a_table_with_policies_are_loaded_too(database: &Database) {
    database.with_accounts().await;
    let url = database.ordinary_login("").await;
    database
        .script(
            "CREATE VIEW shown AS SELECT * FROM account; GRANT ALL ON account, shown TO PUBLIC;
             ALTER TABLE account ENABLE ROW LEVEL SECURITY;
             CREATE POLICY positive ON account USING (balance > 0)",
        )
        .await;
    let pool = crate::database::pool(&url, crate::database::patient());
    let mut transaction = pool.begin(STURDY).await.unwrap();
    for (table, id, balance, loaded) in
        [("shown", 3, 3, true), ("public.account", 4, 4, true), ("account", 5, 0, false)]
    {
        let (target, rows) =
            (load(database, table, &["id", "balance"]), [vec![Integer(id), Integer(balance)]]);
        assert_eq!(transaction.load(&target, &rows).await.is_ok(), loaded, "{table}");
    }
    transaction.commit().await.unwrap();
    assert_eq!(database.balances().await, [100, 100, 3, 4]);
}
