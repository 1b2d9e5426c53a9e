//! Migrations that replace a SQLite table with a copy.

use elements_database::{Begin, Error, Migration};

use crate::database::{Database, WRITE, integer};

on!(sqlite:
    a_rebuild_keeps_the_rows_that_refer_to_the_table_however_it_is_written,
    a_migration_that_leaves_rows_dangling_is_rolled_back,
    other_migrations_keep_their_cascades,
);

const SCHEMA: &str = "CREATE TABLE owner (id INTEGER PRIMARY KEY AUTOINCREMENT);
    CREATE TABLE pet (owner INTEGER REFERENCES owner ON DELETE CASCADE);
    CREATE TABLE visit (owner INTEGER REFERENCES \"Owner\" ON DELETE SET NULL);
    CREATE VIEW owners AS SELECT id FROM owner;
    INSERT INTO owner VALUES (1), (2), (9); DELETE FROM owner WHERE id = 9;
    INSERT INTO pet VALUES (1), (2); INSERT INTO visit VALUES (2)";

const COPY: &str = "CREATE TABLE copy (id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO copy SELECT id FROM owner";
const SWAP: &str = "DROP TABLE owner; ALTER TABLE copy RENAME TO owner";

async fn migrate(database: &Database, later: &[String]) -> Result<usize, Error> {
    let all = [SCHEMA.to_owned()].into_iter().chain(later.iter().cloned());
    let all = (1..).zip(all).map(|(version, sql)| Migration {
        version,
        name: format!("step {version}"),
        sql,
    });
    database.pool.migrate(&all.collect::<Vec<_>>()).await
}

async fn references(database: &Database) -> i64 {
    let count = "SELECT count(*) FROM (SELECT owner FROM pet UNION ALL SELECT owner FROM visit) JOIN owners ON id = owner";
    integer(&database.begin(Begin::default()).await.cell(count, &[]).await)
}

async fn a_rebuild_keeps_the_rows_that_refer_to_the_table_however_it_is_written(
    database: &Database,
) {
    let rebuilds = [
        format!("PRAGMA foreign_keys=OFF; {COPY}; {SWAP}; PRAGMA foreign_keys=ON;"),
        format!("{COPY}; /* swap */ drop table if exists main.[OWNER];\r\nalter table copy rename to \"owner\""),
        format!("-- no-transaction\nBEGIN; {COPY}; {SWAP}; COMMIT;"),
        "ALTER TABLE owner RENAME TO old; CREATE TABLE owner (id INTEGER PRIMARY KEY AUTOINCREMENT);
         INSERT INTO owner SELECT id FROM old; DROP TABLE old"
            .to_owned(),
        "CREATE TEMP TABLE saved AS SELECT id FROM owner; DROP TABLE owner;
         CREATE TABLE owner (id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO owner SELECT id FROM saved"
            .to_owned(),
    ];
    for count in 1..=rebuilds.len() {
        migrate(database, &rebuilds[..count]).await.unwrap();
        assert_eq!(references(database).await, 3, "{}", rebuilds[count - 1]);
    }
    assert_eq!(migrate(database, &rebuilds).await, Ok(0));
    let mut session = database.begin(WRITE).await;
    assert_eq!(session.run("INSERT INTO owner DEFAULT VALUES").await.last_insert_id, Some(10));
    session.run("DELETE FROM owner WHERE id = 2").await;
    session.commit().await.unwrap();
    assert_eq!(references(database).await, 1);
}

async fn a_migration_that_leaves_rows_dangling_is_rolled_back(database: &Database) {
    for faulty in [format!("{COPY} WHERE id = 1; {SWAP}"), "DROP TABLE owner".to_owned()] {
        let error = migrate(database, &[faulty]).await.unwrap_err().message;
        assert!(
            error.contains("(`step 2`)")
                && error.contains("rows of `pet` without the row of `owner`"),
            "{error}"
        );
        assert_eq!(references(database).await, 3);
    }
}

async fn other_migrations_keep_their_cascades(database: &Database) {
    let later = [
        format!("CREATE TABLE spare (id INTEGER); {COPY}; {SWAP}"),
        "DROP TABLE spare; DELETE FROM owner WHERE id = 2".to_owned(),
    ];
    migrate(database, &later).await.unwrap();
    assert_eq!(
        integer(&database.begin(WRITE).await.cell("SELECT count(*) FROM pet", &[]).await),
        1
    );
}
