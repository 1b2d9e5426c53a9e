//! Folders of migrations as people bring them from other tools.

use std::fs;

use elements_database::{Dialect, MigrationState, Migrations, Value};
use elements_test_servers::Client;

use crate::database::{Database, WRITE, integer, text};

on!(all:
    a_subfolder_of_the_database_s_name_runs_and_any_other_is_refused,
    only_the_up_part_of_a_file_runs,
    flyway_s_names_run_in_flyway_s_order,
    flyway_s_history_is_taken_over,
    another_tool_s_history_needs_a_baseline,
    a_file_that_is_not_understood_stops_all_before_any_runs,
    an_error_has_its_file_and_line,
    the_history_that_sqlx_has_written_is_read_and_can_be_read_by_it,
    the_output_of_the_dump_tool_is_a_migration,
);
on!(postgres:
    hosts_that_start_together_build_an_index_concurrently,
    an_index_that_has_failed_is_built_again,
    a_search_path_reaches_neither_the_next_file_nor_the_history,
);
on!(mysql: a_delimiter_is_read, a_migration_that_stops_part_of_the_way_waits_for_the_operator);

const ACCOUNT: &str = "CREATE TABLE account (id INTEGER PRIMARY KEY, balance BIGINT);\n";

fn read(database: &Database, files: &[(&str, &str)]) -> Result<Migrations, String> {
    let folder = database.folder.path().join("migrations");
    for (name, sql) in files {
        let file = folder.join(name);
        fs::create_dir_all(file.parent().unwrap()).and_then(|()| fs::write(file, sql)).unwrap();
    }
    Migrations::read(&folder, database.dialect).map_err(|error| error.to_string())
}

/// Adds the files to the folder, and applies it.
async fn apply(database: &Database, files: &[(&str, &str)]) -> Result<usize, String> {
    read(database, files)?.apply(&database.pool).await.map_err(|error| error.to_string())
}

#[track_caller]
fn fails(result: Result<usize, String>, parts: &[&str]) {
    let error = result.unwrap_err();
    assert!(parts.iter().all(|part| error.contains(part)), "{parts:?} is not in:\n{error}");
}

async fn has_accounts(database: &Database) -> bool {
    database.begin(WRITE).await.query("SELECT * FROM account", &[]).await.is_ok()
}

async fn a_subfolder_of_the_database_s_name_runs_and_any_other_is_refused(database: &Database) {
    let files = [
        ("1_accounts.sql", ACCOUNT),
        ("sqlite/2_rows.sql", "INSERT INTO account VALUES (1, 1)"),
        ("postgresql/2_rows.sql", "INSERT INTO account VALUES (1, 2)"),
        ("MariaDB/2_rows.SQL", "INSERT INTO account VALUES (1, 3)"),
    ];
    assert_eq!(apply(database, &files).await, Ok(2));
    assert_eq!(database.balances().await, [database.pick(1, 2, 3)]);
    let status = read(database, &[]).unwrap().status(&database.pool).await.unwrap();
    assert_eq!(status.iter().filter(|file| file.state == MigrationState::OtherDatabase).count(), 2);
    fails(apply(database, &[("old/3_more.sql", "SELECT 1")]).await, &["old/3_more.sql", "move it"]);
}

async fn only_the_up_part_of_a_file_runs(database: &Database) {
    let goose = format!("-- +goose Up\n{ACCOUNT}\n-- +goose Down\nDROP TABLE account;");
    let files = [
        ("1_goose.sql", &*goose),
        (
            "2_dbmate.sql",
            "-- migrate:up\nINSERT INTO account VALUES (1, 1)\n-- migrate:down\nDELETE FROM account",
        ),
        ("3_pair.up.sql", "INSERT INTO account VALUES (2, 2)"),
        ("3_pair.down.sql", "DELETE FROM account"),
    ];
    assert_eq!(apply(database, &files).await, Ok(3));
    assert_eq!(database.balances().await, [1, 2]);
}

async fn flyway_s_names_run_in_flyway_s_order(database: &Database) {
    let files = [
        ("V1__accounts.sql", ACCOUNT),
        ("V1.2__row.sql", "INSERT INTO account VALUES (1, 1)"),
        ("2024/V1.10__double.sql", "UPDATE account SET balance = balance * 2"),
        ("U1.10__double.sql", "DROP TABLE account"),
        ("R__bonus.sql", "UPDATE account SET balance = balance + 10"),
    ];
    assert_eq!(apply(database, &files).await, Ok(4));
    assert_eq!(apply(database, &[]).await, Ok(0));
    let changed = [("R__bonus.sql", "UPDATE account SET balance = balance + 100")];
    assert_eq!(apply(database, &changed).await, Ok(1));
    assert_eq!(database.balances().await, [112]);
    let placeholder = [("V2__owner.sql", "SELECT 1;\nSELECT '${owner}';")];
    fails(apply(database, &placeholder).await, &["V2__owner.sql:2", "placeholder"]);
}

async fn flyway_s_history_is_taken_over(database: &Database) {
    // Flyway's checksum is the CRC-32 of the lines without their ends.
    let checksum = crc32fast::hash(ACCOUNT.trim_end().as_bytes()).cast_signed();
    database
        .script(&format!(
            "{ACCOUNT} CREATE TABLE flyway_schema_history (
               installed_rank INT NOT NULL PRIMARY KEY, version VARCHAR(50),
               description VARCHAR(200) NOT NULL, type VARCHAR(20) NOT NULL,
               script VARCHAR(1000) NOT NULL, checksum INT, installed_by VARCHAR(100) NOT NULL,
               installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
               execution_time INT NOT NULL, success BOOLEAN NOT NULL);
             INSERT INTO flyway_schema_history VALUES
               (1, '1', 'base', 'BASELINE', 'base', NULL, 'flyway', CURRENT_TIMESTAMP, 0, TRUE),
               (2, '1.1', 'accounts', 'SQL', 'V1.1__accounts.sql', {checksum}, 'flyway', CURRENT_TIMESTAMP, 3, TRUE)"
        ))
        .await;
    let saved_on_windows = format!("\u{feff}{}", ACCOUNT.replace('\n', "\r\n"));
    let files = [
        ("V1__before_the_baseline.sql", "DROP TABLE account"),
        ("V1.1__accounts.sql", &saved_on_windows),
        ("V2__first_row.sql", "INSERT INTO account VALUES (1, 7)"),
    ];
    assert_eq!(apply(database, &files).await, Ok(1));
    assert_eq!(database.balances().await, [7]);
    let last =
        "SELECT version, description, script FROM flyway_schema_history WHERE installed_rank = 3";
    let last = Client::of(&database.url).unwrap().query(last).unwrap();
    assert_eq!(last.replace('\t', "|"), "2|first row|V2__first_row.sql\n");
    fails(apply(database, &[("V1.1__accounts.sql", "SELECT 1")]).await, &["has changed"]);
}

async fn another_tool_s_history_needs_a_baseline(database: &Database) {
    let history = "CREATE TABLE goose_db_version (version_id BIGINT); INSERT INTO goose_db_version VALUES (0), (1)";
    database.script(&format!("{ACCOUNT}{history}")).await;
    let files = [("1_accounts.sql", ACCOUNT), ("2_row.sql", "INSERT INTO account VALUES (1, 7)")];
    fails(apply(database, &files).await, &["goose", "db baseline 1"]);
    assert_eq!(read(database, &[]).unwrap().baseline(&database.pool, "1").await.unwrap(), 1);
    assert_eq!(apply(database, &[]).await, Ok(1));
    assert_eq!(database.balances().await, [7]);
}

async fn a_file_that_is_not_understood_stops_all_before_any_runs(database: &Database) {
    for bad in [
        "SELECT 'open",
        "-- +goose ENVSUB ON",
        "/* open",
        database.pick(".shell ls", "\\gexec", "source other.sql"),
    ] {
        let files = [("1_accounts.sql", ACCOUNT), ("2_bad.sql", &format!("SELECT 1;\n\n{bad}\n"))];
        fails(apply(database, &files).await, &["2_bad.sql:3"]);
        assert!(!has_accounts(database).await, "{bad}");
    }
    fails(apply(database, &[("views.sql", "")]).await, &["views.sql", "version"]);
}

async fn an_error_has_its_file_and_line(database: &Database) {
    let sql = "SELECT 1;\n\nCREATE TABLE account (\n  id INTEGER,,\n  balance BIGINT\n);";
    fails(apply(database, &[("1_accounts.sql", sql)]).await, &["1_accounts.sql:4"]);
    assert_eq!(apply(database, &[("1_accounts.sql", ACCOUNT)]).await, Ok(1));
}

/// Earlier versions of the host have left their history to sqlx's migrator.
async fn the_history_that_sqlx_has_written_is_read_and_can_be_read_by_it(database: &Database) {
    let folder = database.folder.path().join("migrations");
    let by_sqlx = async || {
        let migrator = sqlx::migrate::Migrator::new(&*folder).await.unwrap();
        use sqlx::Connection;
        match database.dialect {
            Dialect::Sqlite => {
                let mut connection = sqlx::SqliteConnection::connect(&database.url).await.unwrap();
                migrator.run(&mut connection).await
            }
            Dialect::Postgres => {
                let mut connection = sqlx::PgConnection::connect(&database.url).await.unwrap();
                migrator.run(&mut connection).await
            }
            Dialect::Mysql => {
                let mut connection = sqlx::MySqlConnection::connect(&database.url).await.unwrap();
                migrator.run(&mut connection).await
            }
        }
        .unwrap();
    };
    if database.is_pooled() {
        // sqlx cannot log in to PgBouncer, so no such history has been written through one.
        return assert!(sqlx::PgPool::connect(&database.url).await.is_err());
    }
    database.pool.connect().await.unwrap();
    read(database, &[("0001_accounts.sql", ACCOUNT)]).unwrap();
    by_sqlx().await;
    let row = [("0002_row.sql", "INSERT INTO account VALUES (1, 7);\n")];
    assert_eq!(apply(database, &row).await, Ok(1));
    by_sqlx().await;
    assert_eq!(database.balances().await, [7]);
}

async fn the_output_of_the_dump_tool_is_a_migration(database: &Database) {
    database.with_accounts().await;
    let dump = database.folder.path().join("dump.sql");
    Client::of(&database.url).unwrap().dump(&[], &dump).unwrap();
    database.script("DROP TABLE account").await;
    let files = [
        ("1_dump.sql", &*fs::read_to_string(dump).unwrap()),
        ("2_more.sql", "INSERT INTO account VALUES (3, 5)"),
    ];
    assert_eq!(apply(database, &files).await, Ok(2));
    assert_eq!(database.balances().await, [100, 100, 5]);
}

const INDEX: &str = "CREATE UNIQUE INDEX CONCURRENTLY by_balance ON account (balance);";

async fn index_validity(database: &Database) -> Vec<Vec<Value>> {
    let sql = "SELECT indisvalid FROM pg_index WHERE indexrelid = to_regclass('by_balance')";
    database.begin(WRITE).await.query(sql, &[]).await.unwrap()
}

async fn hosts_that_start_together_build_an_index_concurrently(database: &Database) {
    let rows = "INSERT INTO account SELECT n, n FROM generate_series(1, 20000) n";
    let files = [("1_accounts.sql", ACCOUNT), ("2_rows.sql", rows), ("3_index.sql", INDEX)];
    let migrations = read(database, &files).unwrap();
    // More than PgBouncer has connections to a database.
    let starts = (0..24).map(|_| {
        let (migrations, pool) = (migrations.clone(), database.single());
        tokio::spawn(async move {
            let applied = migrations.apply(&pool).await.unwrap();
            pool.close().await;
            applied
        })
    });
    let counts = futures_util::future::try_join_all(starts).await.unwrap();
    assert_eq!(counts.iter().sum::<usize>(), 3);
    assert_eq!(index_validity(database).await, [[Value::Boolean(true)]]);
}

async fn an_index_that_has_failed_is_built_again(database: &Database) {
    database.with_accounts().await;
    fails(apply(database, &[("1_index.sql", INDEX)]).await, &["1_index.sql:1", "unique"]);
    database.script("DELETE FROM account WHERE id = 2").await;
    assert_eq!(apply(database, &[]).await, Ok(1));
    assert_eq!(index_validity(database).await, [[Value::Boolean(true)]]);
}

async fn a_search_path_reaches_neither_the_next_file_nor_the_history(database: &Database) {
    let files = [
        ("1_schema.sql", "CREATE SCHEMA app; SET search_path TO app; CREATE TABLE first (id INT);"),
        ("2_accounts.sql", ACCOUNT),
    ];
    assert_eq!(apply(database, &files).await, Ok(2));
    let sql = "SELECT tablename::text FROM pg_tables WHERE schemaname = 'app'";
    assert_eq!(database.begin(WRITE).await.query(sql, &[]).await.unwrap(), [[text("first")]]);
    assert!(has_accounts(database).await);
}

async fn a_delimiter_is_read(database: &Database) {
    let sql = "DELIMITER $$\nCREATE FUNCTION seven() RETURNS INT NO SQL BEGIN\n  RETURN 7;\nEND$$\nDELIMITER ;\nSELECT 1;";
    assert_eq!(apply(database, &[("1_function.sql", sql)]).await, Ok(1));
    assert_eq!(integer(&database.begin(WRITE).await.cell("SELECT seven()", &[]).await), 7);
}

async fn a_migration_that_stops_part_of_the_way_waits_for_the_operator(database: &Database) {
    let sql = format!("{ACCOUNT}CREATE TABLE other (id MISSING);");
    fails(apply(database, &[("1_two.sql", &sql)]).await, &["1_two.sql:2", "part of the way"]);
    fails(apply(database, &[("1_two.sql", ACCOUNT)]).await, &["db baseline 1"]);
    assert_eq!(read(database, &[]).unwrap().baseline(&database.pool, "1").await.unwrap(), 1);
    assert_eq!(apply(database, &[]).await, Ok(0));
}
