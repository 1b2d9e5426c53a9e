use std::time::Duration;

use elements_database::{Begin, ErrorKind, PoolStatistics, Settings};

use crate::database::{Database, Session, WRITE, eventually, patient, pool};

on!(all:
    waiters_are_served_in_order,
    a_closed_pool_refuses_work,
    idle_connections_shrink_to_the_minimum,
);
on!(unpooled: a_connection_is_reused_until_it_is_too_old_or_ran_a_script);
on!(sqlite: the_wait_for_a_connection_is_bounded);

async fn waiters_are_served_in_order(database: &Database) {
    let pool = database.single();
    let first = pool.begin(Begin::default()).await.unwrap();
    let (sender, served) = std::sync::mpsc::channel();
    let mut waiters = Vec::new();
    for number in 1..=4 {
        let (shared, sender) = (pool.clone(), sender.clone());
        waiters.push(tokio::spawn(async move {
            let transaction = shared.begin(Begin::default()).await.unwrap();
            sender.send(number).unwrap();
            transaction.commit().await.unwrap();
        }));
        eventually(async || pool.statistics().waiting == number).await;
    }
    first.rollback().await;
    futures_util::future::try_join_all(waiters).await.unwrap();
    assert!(served.try_iter().eq(1..=4));
    assert_eq!(pool.statistics(), PoolStatistics { open: 1, idle: 1, waiting: 0 });
}

async fn a_closed_pool_refuses_work(database: &Database) {
    let transaction = database.pool.begin(WRITE).await.unwrap();
    database.pool.connect().await.unwrap();
    let ((), committed) = tokio::join!(database.pool.close(), transaction.commit());
    committed.unwrap();
    assert_eq!(database.pool.statistics(), PoolStatistics::default());
    assert_eq!(database.pool.begin(WRITE).await.unwrap_err().kind, ErrorKind::Unavailable);
}

async fn idle_connections_shrink_to_the_minimum(database: &Database) {
    let idle_timeout = Duration::from_millis(20);
    let pool = pool(&database.url, Settings { min_connections: 2, idle_timeout, ..patient() });
    let minimum = PoolStatistics { open: 2, idle: 2, waiting: 0 };
    pool.connect().await.unwrap();
    eventually(async || pool.statistics() == minimum).await;
    let held = futures_util::future::try_join_all((0..4).map(|_| pool.connection())).await.unwrap();
    assert_eq!(pool.statistics().open, 4);
    drop(held);
    eventually(async || pool.statistics() == minimum).await;
}

async fn a_connection_is_reused_until_it_is_too_old_or_ran_a_script(database: &Database) {
    let id = async |pool| {
        let mut session = Session::begin(pool, WRITE).await;
        let id = session.id().await;
        session.commit().await.unwrap();
        id
    };
    let lasting = database.single();
    let first = id(&lasting).await;
    assert_eq!(id(&lasting).await, first);
    lasting.connection().await.unwrap().script("SELECT 1").await.unwrap();
    assert_ne!(id(&lasting).await, first);

    let fleeting = pool(&database.url, Settings { max_lifetime: Duration::ZERO, ..patient() });
    assert_ne!(id(&fleeting).await, id(&fleeting).await);
}

async fn the_wait_for_a_connection_is_bounded(database: &Database) {
    let pool = database.single();
    let _held = pool.begin(WRITE).await.unwrap();
    tokio::time::pause();
    for (begin, setting) in [(Begin::default(), "max-connections"), (WRITE, "writer lock")] {
        let error = pool.begin(begin).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Unavailable);
        assert!(
            error.message.contains(setting) && error.message.contains("acquire-timeout"),
            "{error}"
        );
    }
    tokio::time::resume();
}
