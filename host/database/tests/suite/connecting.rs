use elements_database::Value::Integer;
use elements_database::{Address, ErrorKind, Pool, Settings, Statement};
use elements_test_servers::{Shared, is_latest};
use url::Url;

use crate::database::{Database, Session, WRITE, patient, pool, text};

on!(servers:
    a_wrong_password_is_reported_without_itself,
    tls_verifies_the_server_against_the_named_ca,
);
on!(postgres: durability_follows_the_setting_whatever_the_server_says);
on!(sqlite: a_file_that_is_no_database_fails_to_connect, sqlite_runs_in_wal_mode_with_full_syncs);

async fn a_wrong_password_is_reported_without_itself(database: &Database) {
    let mut url = Url::parse(&database.url).unwrap();
    url.set_password(Some("open-sesame")).unwrap();
    let pool = pool(url.as_str(), patient());
    let error = pool.connect().await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::Unavailable);
    let class = if database.is_pooled() { "08" } else { "28" };
    assert!(error.sqlstate.as_ref().unwrap().starts_with(class), "{error:?}");
    assert!(!format!("{error:?} {pool:?}").contains("sesame"));
}

async fn tls_verifies_the_server_against_the_named_ca(database: &Database) {
    let folder = database.folder.path();
    let ca = Shared::get(database.server.unwrap()).ca_file.expect("the CA of the test server");
    std::fs::copy(ca, folder.join("right.pem")).unwrap();
    let stranger = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(folder.join("wrong.pem"), stranger.cert.pem()).unwrap();
    let with = |query: &str| {
        Pool::new(Address::parse(&format!("{}?{query}", database.url), folder).unwrap(), patient())
    };

    let verified =
        database.pick("", "sslmode=verify-full&sslrootcert=", "ssl-mode=VERIFY_IDENTITY&ssl-ca=");
    let schema = if is_latest() { "performance_schema" } else { "information_schema" };
    let encrypted = database.pick(
        "",
        "SELECT count(*) FROM pg_stat_ssl WHERE pid = pg_backend_pid() AND ssl",
        &format!("SELECT count(*) FROM {schema}.session_status WHERE variable_name = 'Ssl_cipher' AND variable_value <> ''"),
    ).to_owned();
    let encrypted = Statement::trusted(database.dialect, &encrypted).unwrap();
    let mut connection = with(&format!("{verified}right.pem")).connection().await.unwrap();
    // A pooler ends the encryption.
    let expected = Integer((!database.is_pooled()).into());
    assert_eq!(connection.query(&encrypted, &[], 999).await.unwrap().rows, [[expected]]);

    for query in [verified, "ssl-ca=", "sslmode=require&ssl-ca="] {
        let error = with(&format!("{query}wrong.pem")).connect().await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Unavailable);
        assert!(error.message.contains("certificate"), "{error}");
    }
}

async fn durability_follows_the_setting_whatever_the_server_says(database: &Database) {
    let lax = format!("{}?options=-c%20synchronous_commit%3Doff", database.url);
    for (url, full_durability, expected) in [(&lax, true, "on"), (&database.url, false, "off")] {
        let mut session =
            Session::begin(&pool(url, Settings { full_durability, ..patient() }), WRITE).await;
        assert_eq!(
            session.cell("SELECT current_setting('synchronous_commit')", &[]).await,
            text(expected)
        );
    }
}

async fn a_file_that_is_no_database_fails_to_connect(database: &Database) {
    let path = database.folder.path().join("notes.txt");
    std::fs::write(&path, "These are not the pages of a database.".repeat(50)).unwrap();
    let error = pool(&format!("sqlite:{}", path.display()), patient()).connect().await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::Unavailable);
    assert!(error.message.contains("notes.txt"), "{error}");
}

async fn sqlite_runs_in_wal_mode_with_full_syncs(database: &Database) {
    let sql = "SELECT * FROM pragma_journal_mode, pragma_synchronous, pragma_foreign_keys";
    let pragmas = Statement::trusted(database.dialect, sql).unwrap();
    for (full_durability, synchronous) in [(true, 2), (false, 1)] {
        let pool = pool(&database.url, Settings { full_durability, ..patient() });
        let rows = pool.connection().await.unwrap().query(&pragmas, &[], 999).await.unwrap().rows;
        assert_eq!(rows, [[text("wal"), Integer(synchronous), Integer(1)]]);
    }
}
