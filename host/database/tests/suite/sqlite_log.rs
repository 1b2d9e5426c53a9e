//! The size of SQLite's write-ahead log.

use std::cell::Cell;
use std::time::Duration;

use elements_database::{Begin, Value};
use futures_util::future::join_all;

use crate::database::{Database, WRITE};

on!(sqlite: the_log_stays_small_under_readers_that_overlap, a_long_reader_delays_writers_and_does_not_stop_them);

const MIB: u64 = 1 << 20;

fn log_size(database: &Database) -> u64 {
    database.folder.path().join("data/test.db-wal").metadata().unwrap().len()
}

/// Writes 100 MB in all, and returns the largest size that the log has had.
async fn write(database: &Database) -> u64 {
    let mut largest = 0;
    for round in 0..200 {
        let mut session = database.begin(WRITE).await;
        session
            .execute("UPDATE page SET body = ?", &[Value::Bytes(vec![round; 500_000])])
            .await
            .unwrap();
        session.commit().await.unwrap();
        largest = largest.max(log_size(database));
    }
    largest
}

async fn the_log_stays_small_under_readers_that_overlap(database: &Database) {
    database.script("CREATE TABLE page (body BLOB); INSERT INTO page VALUES ('')").await;
    let is_done = &Cell::new(false);
    let read = async |reader: u64| {
        while !is_done.get() {
            let mut session = database.begin(Begin::default()).await;
            session.cell("SELECT count(*) FROM page", &[]).await;
            tokio::time::sleep(Duration::from_millis(40 + 7 * reader)).await;
            session.commit().await.unwrap();
        }
    };
    let writing = async { (write(database).await, is_done.set(true)).0 };
    let (largest, _) = tokio::join!(writing, join_all((0..8).map(read)));
    assert!(largest < 40 * MIB, "{largest}");
}

async fn a_long_reader_delays_writers_and_does_not_stop_them(database: &Database) {
    database.script("CREATE TABLE page (body BLOB); INSERT INTO page VALUES ('')").await;
    let mut reader = database.begin(Begin::default()).await;
    reader.cell("SELECT count(*) FROM page", &[]).await;
    for _ in 0..2 {
        let mut session = database.begin(WRITE).await;
        session.run("UPDATE page SET body = randomblob(17 << 20)").await;
        session.commit().await.unwrap();
    }
    assert!(log_size(database) > 32 * MIB);
    assert_eq!(reader.cell("SELECT length(body) FROM page", &[]).await, Value::Integer(0));
    reader.rollback().await;
    write(database).await;
    assert!(log_size(database) < 20 * MIB);
}
