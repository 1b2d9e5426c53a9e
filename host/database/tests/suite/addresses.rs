use elements_database::{Address, Dialect, Error, ErrorKind, Pool, Settings};

fn parse(url: &str) -> Result<Address, Error> {
    Address::parse(url, "/srv/app".as_ref())
}

#[test]
fn an_address_shows_where_it_leads_and_no_password() {
    for (url, shown, dialect, is_local) in [
        ("sqlite:data/a.db", "sqlite:/srv/app/data/a.db", Dialect::Sqlite, true),
        ("sqlite://a.db", "sqlite:/srv/app/a.db", Dialect::Sqlite, true),
        ("sqlite:///var/a.db", "sqlite:/var/a.db", Dialect::Sqlite, true),
        ("postgresql://app:sesame@db/bank", "postgresql://app@db/bank", Dialect::Postgres, false),
        ("postgres://[::1]/bank?password=sesame", "postgres://[::1]/bank", Dialect::Postgres, true),
        (
            "postgres://localhost/bank?host=db",
            "postgres://localhost/bank",
            Dialect::Postgres,
            false,
        ),
        (
            "mariadb://app:ses@me@localhost:1/bank",
            "mariadb://app@localhost:1/bank",
            Dialect::Mysql,
            true,
        ),
    ] {
        let address = parse(url).unwrap();
        assert_eq!(
            (&*address.to_string(), address.dialect(), address.is_local()),
            (shown, dialect, is_local)
        );
        assert_eq!(format!("{address:?}"), format!("Address({shown})"));
    }
}

#[test]
fn a_bad_url_is_refused_with_a_remedy_and_without_the_password() {
    for (url, remedy) in [
        ("", "starts with"),
        ("sesame:x@db", "starts with"),
        ("sqlite:", "names a file"),
        ("sqlite::memory:", "name a file"),
        ("sqlite:a.db?mode=ro", "no parameters"),
        ("postgres:app:sesame", "USER:PASSWORD"),
        ("postgres://app:sesame/x@db/bank", "percent-encode"),
        ("postgres://app:1/sesame@db/bank", "percent-encode"),
        ("postgres://app:?sesame=@db/bank", "percent-encode"),
        ("postgres://app:#sesame@db/bank", "percent-encode"),
        ("postgres://app:sesame@db/bank?sslmod=require", "`sslmod`"),
        ("postgres://app:sesame@db/bank?sslmode=on", "verify-full"),
        ("postgres://app:sesame@db/bank?sslmode=prefer&sslrootcert=a", "verifies nothing"),
        ("mysql://app:sesame@db", "names no database"),
        ("mysql://app:sesame@db/bank?charset=gbk", "`charset`"),
    ] {
        let error = parse(url).unwrap_err();
        assert_eq!(error.kind, ErrorKind::Invalid);
        assert!(
            error.message.contains(remedy) && !error.message.contains("sesame"),
            "{url}: {error}"
        );
    }
}

#[test]
fn a_new_pool_needs_no_runtime_and_touches_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let pool = |url| Pool::new(Address::parse(url, folder.path()).unwrap(), Settings::default());
    let first = pool("sqlite:data/a.db");
    assert!(first.shares_writer_lock(&pool("sqlite:other/../data/./a.db")));
    assert!(!first.shares_writer_lock(&pool("sqlite:data/b.db")));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
