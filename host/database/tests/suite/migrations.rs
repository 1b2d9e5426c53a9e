use elements_database::{ErrorKind, Migration};

use crate::database::Database;

on!(all:
    each_migration_runs_once_although_pools_start_together,
    a_failure_names_its_migration,
    a_nul_character_is_refused_with_its_line,
    history_cannot_be_rewritten,
);

fn migration(version: i64, name: &str, sql: &str) -> Migration {
    Migration { version, name: name.to_owned(), sql: sql.to_owned() }
}

fn history() -> Vec<Migration> {
    vec![
        migration(
            2,
            "seed",
            "INSERT INTO account VALUES (1, 5); INSERT INTO account VALUES (2, 6);",
        ),
        migration(1, "accounts", "CREATE TABLE account (id INTEGER, balance BIGINT)"),
    ]
}

async fn each_migration_runs_once_although_pools_start_together(database: &Database) {
    let starts = (0..3).map(|_| {
        let pool = database.single();
        tokio::spawn(async move { pool.migrate(&history()).await.unwrap() })
    });
    let counts = futures_util::future::try_join_all(starts).await.unwrap();
    assert_eq!(counts.iter().sum::<usize>(), 2);
    assert_eq!(database.balances().await, [5, 6]);
}

async fn a_failure_names_its_migration(database: &Database) {
    let mut migrations = history();
    migrations.push(migration(
        3,
        "typo",
        "UPDATE account SET balance = 0; UPDATE acount SET id = 0",
    ));
    let error = database.pool.migrate(&migrations).await.unwrap_err();
    assert!(
        error.message.contains("migration 3 (`typo`)") && error.message.contains("acount"),
        "{error}"
    );
    assert_eq!(database.balances().await, [5, 6]);
    migrations[2].sql = "UPDATE account SET balance = 0".to_owned();
    assert_eq!(database.pool.migrate(&migrations).await, Ok(1));
}

async fn a_nul_character_is_refused_with_its_line(database: &Database) {
    let error = database
        .single()
        .migrate(&[migration(1, "odd", "SELECT 1;\nSELECT 2\0;")])
        .await
        .unwrap_err();
    assert!(error.message.contains("odd:2: the line has a NUL character"), "{error}");
}

async fn history_cannot_be_rewritten(database: &Database) {
    assert_eq!(database.pool.migrate(&history()).await, Ok(2));
    let accounts = history().remove(1);
    for (migrations, complaint) in [
        (vec![accounts.clone(), migration(2, "seed", "SELECT 1")], "(`seed`) has changed"),
        (vec![accounts.clone(), migration(1, "twin", "SELECT 1")], "both have version 1"),
        (vec![accounts], "migration 2 was applied"),
    ] {
        let error = database.pool.migrate(&migrations).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Invalid);
        assert!(error.message.contains(complaint), "{error}");
    }
}
