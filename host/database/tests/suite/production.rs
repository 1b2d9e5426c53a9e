//! Servers and logins as they are set up outside of tests.

use std::path::Path;

use elements_database::Value::{Boolean, Integer};
use elements_database::{Begin, ErrorKind, Settings};
use elements_test_servers::{Authority, Kind, Server, Shared};

use crate::database::{Database, Session, WRITE, bounded, patient, pool, text};

on!(servers:
    an_ordinary_login_keeps_its_connection,
    the_urls_of_managed_services_connect,
    verify_ca_trusts_the_named_authority_alone,
);
on!(postgres: the_database_s_own_time_zone_does_not_move_default_timestamps);

async fn an_ordinary_login_keeps_its_connection(database: &Database) {
    let settings = Settings { max_connections: 1, ..patient() };
    let pool = pool(&database.ordinary_login("").await, settings);
    let key = database.pick("", "SERIAL", "INTEGER AUTO_INCREMENT");
    let create = format!("CREATE TABLE ticket (id {key} PRIMARY KEY, n INTEGER)");
    pool.connection().await.unwrap().script(&create).await.unwrap();
    let mut ids = Vec::new();
    for _ in 0..5 {
        let mut session = Session::begin(&pool, WRITE).await;
        session.run("INSERT INTO ticket (n) VALUES (1)").await;
        ids.push(session.id().await);
        session.commit().await.unwrap();
    }
    assert_eq!(ids, [ids[0]; 5]);
}

async fn the_urls_of_managed_services_connect(database: &Database) {
    let ca = Shared::get(database.server.unwrap()).ca_file.unwrap();
    let (url, ca) = (&database.url, ca.display());
    let postgres = vec![
        format!("{url}?sslmode=require&channel_binding=prefer&connect_timeout=10"),
        format!("{url}?pgbouncer=true&application_name=shop"),
        format!("{url}?sslmode=verify-full&sslrootcert={ca}&target_session_attrs=read-write"),
        format!("jdbc:{}?ssl=true&sslmode=require", url.replace("postgres:", "postgresql:")),
    ];
    let mysql = vec![
        format!("{url}?charset=utf8mb4&connect_timeout=10&ssl-mode=REQUIRED"),
        format!("{}?ssl_ca={ca}&charset=utf8", url.replace("mysql:", "mysql+pymysql:")),
        format!("jdbc:{url}?useSSL=true&serverTimezone=UTC&characterEncoding=UTF-8"),
    ];
    let mut urls = database.pick(Vec::new(), postgres, mysql);
    if database.server == Some(Kind::Postgres) {
        urls.push(format!("{url}?sslmode=require&channel_binding=require"));
    }
    for url in urls {
        let mut session = Session::begin(&pool(&url, patient()), WRITE).await;
        assert_eq!(session.cell("SELECT ?", &[text("😀")]).await, text("😀"), "{url}");
    }
}

async fn verify_ca_trusts_the_named_authority_alone(database: &Database) {
    let other = database.folder.path().join("other.pem");
    std::fs::write(&other, Authority::generate().unwrap().pem()).unwrap();
    let parameters =
        database.pick("", "sslmode=verify-ca&sslrootcert", "ssl-mode=verify_ca&ssl-ca");
    let connect = async |ca: &Path| {
        let url = format!("{}?{parameters}={}", database.url, ca.display());
        pool(&url, Settings::default()).connect().await
    };
    connect(&Shared::get(database.server.unwrap()).ca_file.unwrap()).await.unwrap();
    let error = connect(&other).await.unwrap_err();
    assert!(error.message.contains("certificate"), "{error}");
}

async fn the_database_s_own_time_zone_does_not_move_default_timestamps(database: &Database) {
    let name = &database.name;
    database
        .script(&format!(
            "ALTER DATABASE {name} SET timezone = 'Asia/Tokyo';
             ALTER DATABASE {name} SET datestyle = 'German';
             CREATE TABLE event (n INT, naive TIMESTAMP DEFAULT now(), exact TIMESTAMPTZ DEFAULT now())"
        ))
        .await;
    // Another login, so that a pooler opens connections which have those settings.
    let url = database.ordinary_login("SUPERUSER").await;
    let pool = pool(&url, patient());
    let insert = async |n| {
        let mut session = Session::begin(&pool, WRITE).await;
        session.execute("INSERT INTO event (n) VALUES (?)", &[Integer(n)]).await.unwrap();
        session.commit().await.unwrap();
    };
    futures_util::future::join_all((0..200).map(insert)).await;
    let right = "SELECT count(*) FROM event WHERE naive = exact AT TIME ZONE 'UTC'";
    assert_eq!(database.begin(WRITE).await.cell(right, &[]).await, Integer(200));
}

#[tokio::test]
async fn a_url_with_two_postgres_servers_follows_the_primary() {
    let mut primary = Server::start(Kind::Postgres).unwrap();
    let standby = primary.standby().unwrap();
    let hosts = format!("@127.0.0.1:{},", standby.port());
    let url = primary.url().replace('@', &hosts) + "?target_session_attrs=read-write";
    let (both, second) = (pool(&url, patient()), pool(&standby.url(), patient()));
    let port =
        async || Session::begin(&both, WRITE).await.cell("SELECT inet_server_port()", &[]).await;
    bounded(async {
        assert_eq!(port().await, Integer(primary.port().into()));
        primary.kill().unwrap();
        let promoted = Session::begin(&second, Begin::default())
            .await
            .transaction
            .script("SELECT pg_promote()")
            .await;
        promoted.unwrap();
        assert_eq!(port().await, Integer(standby.port().into()));
    })
    .await;
}

/// Connections that a former primary has kept open are closed at the first refusal.
async fn a_server_that_turns_read_only_loses_its_connections(kind: Kind, demote: &str) {
    let server = Server::start(kind).unwrap();
    let administrator = pool(&server.url(), patient());
    let administer =
        async |sql: &str| administrator.connection().await.unwrap().script(sql).await.unwrap();
    administer("CREATE TABLE t (n INTEGER); CREATE USER app").await;
    administer(match kind {
        Kind::Mysql => "ALTER USER app IDENTIFIED BY 'secret'; GRANT ALL ON elements.* TO app",
        _ => "ALTER USER app PASSWORD 'secret'; GRANT ALL ON t TO app",
    })
    .await;
    let mut url = url::Url::parse(&server.url()).unwrap();
    url.set_username("app").and(url.set_password(Some("secret"))).unwrap();
    let pool = pool(url.as_str(), patient());
    let sessions =
        futures_util::future::join_all([(); 3].map(|()| Session::begin(&pool, WRITE))).await;
    for session in sessions {
        session.commit().await.unwrap();
    }
    assert_eq!(pool.statistics().open, 3);
    for statement in demote.split(';') {
        administer(statement).await;
    }
    let error = loop {
        let attempt = async {
            let mut transaction = pool.begin(WRITE).await?;
            let insert =
                elements_database::Statement::parse(pool.dialect(), "INSERT INTO t VALUES (1)")?;
            transaction.execute(&insert, &[]).await?;
            transaction.commit().await
        };
        if let Err(error) = attempt.await {
            break error;
        }
    };
    assert_eq!(error.kind, ErrorKind::Disconnected, "{error}");
    crate::database::eventually(async || pool.statistics().open == 0).await;
    let mut reader = Session::begin(&pool, Begin::default()).await;
    assert!(matches!(reader.cell("SELECT 1 = 1", &[]).await, Boolean(true) | Integer(1)));
}

#[tokio::test]
async fn a_postgres_that_turns_read_only_loses_its_connections() {
    let demote = "ALTER SYSTEM SET default_transaction_read_only = on; SELECT pg_reload_conf()";
    bounded(a_server_that_turns_read_only_loses_its_connections(Kind::Postgres, demote)).await;
}

#[tokio::test]
async fn a_mysql_that_turns_read_only_loses_its_connections() {
    let demote = "SET GLOBAL read_only = ON";
    bounded(a_server_that_turns_read_only_loses_its_connections(Kind::Mysql, demote)).await;
}
