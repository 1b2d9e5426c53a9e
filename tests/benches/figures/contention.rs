//! The bank on PostgreSQL with too many clients, and with all of them on two accounts.

use elements_tests::{Database, Dialect, Project};
use rustix::process::{Resource, getrlimit, setrlimit};

use crate::Figures;
use crate::load::{Contender, Work, compare};
use crate::speed::bank;

/// The default `running-scopes` and `waiting-scopes`.
const LINE: u32 = 256 + 1024;

pub(crate) fn overload() -> Figures {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files).unwrap();
    let (project, database) = (Project::empty(), Database::private(Dialect::Postgres));
    let host = bank(&project, &database);
    let with = |name, clients| Contender { clients, ..Contender::of(name, &host) };
    let [fitting, double] =
        compare(Work::Overload, [with("1,000 clients", 1000), with("twice the line", 2 * LINE)]);
    let log = host.stop().stderr;
    assert!(!log.contains("ERROR"), "not every failure is a refusal:\n{log}");
    vec![
        ("", double.rate / fitting.rate),
        ("log-lines", log.matches("the line is full").count() as f64),
    ]
}

pub(crate) fn hot_row() -> Figures {
    let (project, database) = (Project::empty(), Database::private(Dialect::Postgres));
    // The test server's short wait for a deadlock would hide what one costs.
    database.script("ALTER DATABASE postgres SET deadlock_timeout = '1s'");
    let host = bank(&project, &database);
    let with = |name, both_ways| Contender {
        clients: 64,
        work: Some(Work::HotRow { both_ways }),
        ..Contender::of(name, &host)
    };
    let [one, both] = compare(Work::Transfer, [with("one way", false), with("both ways", true)]);
    let transfer_ms = 64.0 / both.rate * 1e3;
    vec![
        ("", both.rate / one.rate),
        ("read-vs-transfer", both.sample / transfer_ms),
        ("read-ms", both.sample),
    ]
}
