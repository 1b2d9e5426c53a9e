//! The guard against real databases. Its word lists are tested beside it.

use elements_database::Value::Integer;
use elements_database::{ErrorKind, Statement};

use crate::database::{Database, WRITE, text};

on!(all: the_lexer_and_the_database_agree_on_where_text_ends, only_the_host_reaches_its_own_tables);
on!(sqlite:
    the_authorizer_catches_what_the_lexer_cannot,
    a_statement_cannot_take_unbounded_memory,
    virtual_tables_work_under_the_authorizer,
);

async fn the_lexer_and_the_database_agree_on_where_text_ends(database: &Database) {
    let own: &[_] =
        database.pick(
            &[
                (r"'\'", r"\"),
                ("/* /* ? */ 'a'", "a"),
                ("'a' AS [?;']", "a"),
                ("-- \r ?\n'a'", "a"),
            ][..],
            &[
                (r"'\'", r"\"),
                (r"E'\';?'", "';?"),
                ("$a$ $$;? $a$", " $$;? "),
                ("/* /* */ ? */ 'a'", "a"),
                ("-- ?\r'a'", "a"),
            ],
            &[
                (r"'\';?'", "';?"),
                (r#""\";?""#, "\";?"),
                ("# ?;'\n'a'", "a"),
                ("-- \r ?\n'a'", "a"),
                ("/* /* ? */ 'a'", "a"),
            ],
        );
    let mut session = database.begin(WRITE).await;
    for (literal, expected) in own.iter().chain(&[("'''; COMMIT; ?'", "'; COMMIT; ?")]) {
        let rows = session.query(&format!("SELECT {literal}, 1 + ?"), &[Integer(1)]).await.unwrap();
        assert_eq!(rows, [[text(expected), Integer(2)]], "{literal}");
    }
}

async fn only_the_host_reaches_its_own_tables(database: &Database) {
    database.script("CREATE TABLE _elements_keys (id INTEGER)").await;
    let sql = format!("SELECT * FROM {}", database.dialect.quote("_elements_keys"));
    let mut session = database.begin(WRITE).await;
    session
        .transaction
        .execute(&Statement::trusted(database.dialect, &sql).unwrap(), &[])
        .await
        .unwrap();
    assert_eq!(session.query(&sql, &[]).await.unwrap_err().kind, ErrorKind::Denied);
}

async fn the_authorizer_catches_what_the_lexer_cannot(database: &Database) {
    database.script("CREATE TABLE _elements_keys (id INTEGER PRIMARY KEY AUTOINCREMENT)").await;
    let mut session = database.begin(WRITE).await;
    let read = "SELECT * FROM '_elements_keys'";
    session
        .transaction
        .execute(&Statement::trusted(database.dialect, read).unwrap(), &[])
        .await
        .unwrap();
    for sql in [
        read,
        "SELECT count(*) FROM '_ELEMENTS_keys'",
        "WITH t AS (SELECT id FROM '_elements_keys') SELECT * FROM t",
        "DELETE FROM '_elements_keys'",
        "DELETE FROM sqlite_sequence",
        "SELECT * FROM 'dbstat'",
        "SELECT * FROM 'pragma_database_list'",
        "SELECT * FROM pragma_optimize",
    ] {
        assert_eq!(session.query(sql, &[]).await.unwrap_err().kind, ErrorKind::Denied, "{sql}");
    }
    session.query("UPDATE sqlite_schema SET sql = ''", &[]).await.unwrap_err();
    session.commit().await.unwrap();
}

async fn a_statement_cannot_take_unbounded_memory(database: &Database) {
    let mut session = database.begin(WRITE).await;
    for sql in ["SELECT zeroblob(100000000)", "SELECT zeroblob(40000000), zeroblob(40000000)"] {
        let error =
            session.transaction.query(&session.parse(sql), &[], usize::MAX).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::TooLarge);
    }
}

async fn virtual_tables_work_under_the_authorizer(database: &Database) {
    database.script("CREATE VIRTUAL TABLE note USING fts5(body); CREATE VIRTUAL TABLE area USING rtree(id, a, b)").await;
    let mut session = database.begin(WRITE).await;
    session.run("INSERT INTO note VALUES ('late payment')").await;
    session.run("INSERT INTO area VALUES (1, 2, 3)").await;
    for sql in [
        "SELECT * FROM note WHERE note MATCH 'late'",
        "SELECT * FROM area WHERE a > 1",
        "SELECT * FROM json_each('[1]')",
        "SELECT * FROM pragma_table_info('note')",
        "PRAGMA table_info(note)",
    ] {
        assert_eq!(session.run(sql).await.rows, 1, "{sql}");
    }
    session.commit().await.unwrap();
}
