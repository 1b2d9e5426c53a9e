use std::time::Duration;

use elements_database::{Begin, Dialect, ErrorKind, Settings, Timeouts};
use elements_test_servers::Server;

use crate::database::{
    Database, Session, WRITE, bounded, eventually, integer, kind, patient, pool,
};
use crate::proxy::{Mode, Proxy};

on!(unpooled: dead_idle_connections_are_replaced_without_an_error);
on!(servers:
    a_cut_at_the_commit_of_a_write_is_an_unknown_outcome_unless_the_server_can_tell,
    a_cut_at_the_commit_of_a_read_is_safe_to_retry,
    a_commit_without_an_answer_is_an_unknown_outcome_unless_the_server_can_tell,
    timeouts_end_with_their_transaction,
    a_connection_that_died_before_the_commit_is_safe_to_retry,
    a_rollback_returns_although_the_network_hangs,
);

const CLEAR: &str = "UPDATE account SET balance = 0";

async fn kill(database: &Database, id: i64) {
    let sql = database.pick("", "SELECT pg_terminate_backend({}, 60000)", "KILL {}");
    database.script(&sql.replace("{}", &id.to_string())).await;
}

async fn behind_proxy(database: &Database, settings: Settings, sql: &str) -> (Proxy, Session) {
    database.with_accounts().await;
    let proxy = Proxy::start(&database.url).await;
    let mut session = Session::begin(&pool(&proxy.url, settings), WRITE).await;
    session.run(sql).await;
    (proxy, session)
}

async fn a_cut_at_the_commit_of_a_write_is_an_unknown_outcome_unless_the_server_can_tell(
    database: &Database,
) {
    let (proxy, session) = behind_proxy(database, patient(), CLEAR).await;
    proxy.set(Mode::CutAtCommit);
    let failure = session.commit().await.err().map(|error| error.kind);
    assert_eq!(failure, database.pick(None, None, Some(ErrorKind::OutcomeUnknown)));
    assert_eq!(database.balances().await, [0, 0]);
}

async fn a_cut_at_the_commit_of_a_read_is_safe_to_retry(database: &Database) {
    database.with_accounts().await;
    let proxy = Proxy::start(&database.url).await;
    let mut session = Session::begin(&pool(&proxy.url, patient()), Begin::default()).await;
    session.run("SELECT max(id) FROM account").await;
    proxy.set(Mode::CutAtCommit);
    assert_eq!(session.commit().await.unwrap_err().kind, ErrorKind::Disconnected);
}

async fn a_commit_without_an_answer_is_an_unknown_outcome_unless_the_server_can_tell(
    database: &Database,
) {
    let settings =
        Settings { commit_timeout: Duration::from_secs(database.pick(0, 20, 2)), ..patient() };
    let (proxy, session) = behind_proxy(database, settings, CLEAR).await;
    proxy.set(Mode::HangAtCommit);
    if database.dialect == Dialect::Postgres {
        return session.commit().await.unwrap();
    }
    let error = session.commit().await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::OutcomeUnknown);
    assert!(error.message.contains("commit-timeout"), "{error}");
}

async fn a_connection_that_died_before_the_commit_is_safe_to_retry(database: &Database) {
    database.with_accounts().await;
    for noticed_by_a_statement in [true, false] {
        let mut session = database.begin(WRITE).await;
        session.run(CLEAR).await;
        kill(database, session.id().await).await;
        // Long enough for the commit to test the connection first.
        tokio::time::sleep(Duration::from_millis(150)).await;
        if noticed_by_a_statement {
            assert_eq!(
                session.execute(CLEAR, &[]).await.unwrap_err().kind,
                ErrorKind::Disconnected
            );
        }
        assert_eq!(session.commit().await.unwrap_err().kind, ErrorKind::Disconnected);
    }
    assert_eq!(database.balances().await, [100, 100]);
}

async fn timeouts_end_with_their_transaction(database: &Database) {
    let ask = database.pick(
        "",
        "SELECT current_setting('statement_timeout'), current_setting('lock_timeout'), \
         current_setting('idle_in_transaction_session_timeout')",
        if elements_test_servers::is_latest() {
            "SELECT @@max_execution_time, @@innodb_lock_wait_timeout, @@wait_timeout"
        } else {
            "SELECT @@max_statement_time, @@innodb_lock_wait_timeout, @@wait_timeout"
        },
    );
    let (pool, mut timeouts) = (database.single(), Timeouts::default());
    let ask = elements_database::Statement::trusted(database.dialect, ask).unwrap();
    let settings_with = async |timeouts| {
        let mut transaction = pool.begin_with(WRITE, timeouts).await.unwrap();
        let mut settings = transaction.query(&ask, &[], 1 << 10).await.unwrap();
        transaction.commit().await.unwrap();
        settings.rows.remove(0)
    };
    let own = settings_with(timeouts).await;
    (timeouts.step, timeouts.gives_way) = (Some(Duration::from_secs(70)), true);
    assert!(settings_with(timeouts).await.iter().zip(&own).all(|(set, own)| set != own));
    assert_eq!(settings_with(Timeouts::default()).await, own);
}

async fn dead_idle_connections_are_replaced_without_an_error(database: &Database) {
    let pool = pool(&database.url, patient());
    let mut sessions = [Session::begin(&pool, WRITE).await, Session::begin(&pool, WRITE).await];
    let ids = [sessions[0].id().await, sessions[1].id().await];
    for (session, id) in sessions.into_iter().zip(ids) {
        session.commit().await.unwrap();
        kill(database, id).await;
    }
    assert!(!ids.contains(&Session::begin(&pool, WRITE).await.id().await));
}

async fn a_rollback_returns_although_the_network_hangs(database: &Database) {
    let (proxy, session) = behind_proxy(database, patient(), CLEAR).await;
    proxy.set(Mode::Hang);
    session.rollback().await;
    proxy.set(Mode::Forward);
    database.begin(WRITE).await.run(CLEAR).await;
}

async fn recovers_from_a_crash(dialect: Dialect) {
    let mut server = Server::start(kind(dialect)).unwrap();
    let pool = pool(&server.url(), Settings { acquire_timeout: Duration::MAX, ..patient() });
    pool.connection().await.unwrap().script("CREATE TABLE payment (id INTEGER)").await.unwrap();
    let (mut paid, mut unpaid) =
        (Session::begin(&pool, WRITE).await, Session::begin(&pool, WRITE).await);
    paid.run("INSERT INTO payment VALUES (1)").await;
    unpaid.run("INSERT INTO payment VALUES (2)").await;
    paid.commit().await.unwrap();

    server.kill().unwrap();
    assert_eq!(unpaid.query("SELECT 1", &[]).await.unwrap_err().kind, ErrorKind::Disconnected);
    unpaid.rollback().await;
    assert_eq!(pool.begin(WRITE).await.unwrap_err().kind, ErrorKind::Unavailable);
    eventually(async || pool.statistics().open == 0).await;

    server.restart().unwrap();
    let rows =
        Session::begin(&pool, WRITE).await.query("SELECT id FROM payment", &[]).await.unwrap();
    assert_eq!(rows.iter().map(|row| integer(&row[0])).collect::<Vec<_>>(), [1]);
}

#[tokio::test]
async fn the_pool_recovers_from_a_crash_of_postgres() {
    bounded(recovers_from_a_crash(Dialect::Postgres)).await;
}

#[tokio::test]
async fn the_pool_recovers_from_a_crash_of_mysql() {
    bounded(recovers_from_a_crash(Dialect::Mysql)).await;
}
