use elements_database::{Begin, ErrorKind, Settings, Statement};

use crate::database::{Database, Session, WRITE, eventually, integer, patient, pool};

on!(sqlite:
    writers_of_several_pools_queue_and_lose_no_update,
    a_reader_becomes_the_writer_only_if_nobody_was_faster,
    a_plain_connection_queues_without_blocking_the_writer_before_it,
);

async fn writers_of_several_pools_queue_and_lose_no_update(database: &Database) {
    database.with_accounts().await;
    let pools = [(); 2].map(|()| pool(&database.url, Settings { max_connections: 2, ..patient() }));
    let writers = pools.iter().cycle().take(16).map(async |pool| {
        for _ in 0..3 {
            let mut session = Session::begin(pool, WRITE).await;
            let balance = integer(&session.cell("SELECT balance FROM account", &[]).await);
            session.run(&format!("UPDATE account SET balance = {}", balance + 1)).await;
            session.commit().await.unwrap();
        }
    });
    futures_util::future::join_all(writers).await;
    assert_eq!(database.balances().await, [148, 148]);
}

async fn a_reader_becomes_the_writer_only_if_nobody_was_faster(database: &Database) {
    database.with_accounts().await;
    for sql in ["UPDATE account SET balance = 1", "SELECT * FROM account WHERE id = 1 FOR UPDATE"] {
        let mut readers = Vec::new();
        for _ in 0..3 {
            let mut reader = database.begin(Begin::default()).await;
            reader.run("SELECT * FROM account").await;
            assert!(!reader.transaction.holds_writer_lock());
            readers.push(reader);
        }
        let [mut winner, mut blocked, mut outdated] = readers.try_into().ok().unwrap();
        winner.run(sql).await;
        assert!(winner.transaction.holds_writer_lock());
        assert_eq!(blocked.execute(sql, &[]).await.unwrap_err().kind, ErrorKind::Conflict);
        winner.run("UPDATE account SET balance = balance + 1").await;
        winner.commit().await.unwrap();
        assert_eq!(outdated.execute(sql, &[]).await.unwrap_err().kind, ErrorKind::Conflict);
        assert_eq!(outdated.commit().await.unwrap_err().kind, ErrorKind::Conflict);
    }
}

async fn a_plain_connection_queues_without_blocking_the_writer_before_it(database: &Database) {
    database.with_accounts().await;
    let pool = database.single();
    let mut connection = pool.connection().await.unwrap();
    let writer = async {
        let mut session = Session::begin(&pool, WRITE).await;
        session.run("UPDATE account SET balance = 1").await;
        session.commit().await.unwrap();
    };
    let follower = async {
        eventually(async || pool.statistics().waiting == 1).await;
        let double =
            Statement::trusted(database.dialect, "UPDATE account SET balance = 2 * balance");
        connection.execute(&double.unwrap(), &[]).await.unwrap();
    };
    tokio::join!(writer, follower);
    assert_eq!(database.balances().await, [2, 2]);
}
