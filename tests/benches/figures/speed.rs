//! The samples against their peers.

use elements_tests::{Database, Dialect, Project, Running};

use crate::load::{ACCOUNTS, Contender, Work, compare};
use crate::{Figures, peers};

fn greeting(project: &Project, lifetime: &str) -> Running {
    project.start(&["@provisions/greeting.yaml", "port=0", &format!("lifetime={lifetime}")])
}

fn against_serve(lifetime: &str, uses: u32) -> Figures {
    let (project, (serve, url)) = (Project::empty(), peers::serve(uses));
    let host = greeting(&project, lifetime);
    let peer = Contender::new("wasmtime serve", &serve, url);
    against(Work::Hello, Contender::of("Elements", &host), peer)
}

fn against_native(lifetime: &str) -> Figures {
    let (project, native) = (Project::empty(), peers::native(None));
    let host = greeting(&project, lifetime);
    against(Work::Hello, Contender::of("Elements", &host), Contender::of("native", &native))
}

fn against(work: Work, ours: Contender<'_>, theirs: Contender<'_>) -> Figures {
    let [ours, theirs] = compare(work, [ours, theirs]);
    vec![("", ours.rate / theirs.rate), ("p99", ours.p99 / theirs.p99)]
}

pub(crate) fn fresh_vs_serve() -> Figures {
    against_serve("scope", 1)
}

pub(crate) fn pooled_vs_serve() -> Figures {
    against_serve("pooled", u32::MAX)
}

pub(crate) fn fresh_vs_native() -> Figures {
    against_native("scope")
}

pub(crate) fn pooled_vs_native() -> Figures {
    against_native("pooled")
}

pub(crate) fn injected_vs_single() -> Figures {
    let project = Project::empty();
    let (two, one) =
        (project.start(&["@provisions/hello.yaml", "port=0"]), greeting(&project, "scope"));
    let injected = Contender::new("two atoms", &two, format!("{}/helloworld", two.url(0)));
    against(Work::Hello, injected, Contender::of("one atom", &one))
}

/// The bank with its accounts.
pub(crate) fn bank(project: &Project, database: &Database) -> Running {
    let host = project.start(&["@provisions/bank.yaml", "port=0", &database.variable()]);
    let rows: Vec<_> = (1..=ACCOUNTS).map(|id| format!("('owner {id}', 1000000)")).collect();
    database.script(&format!("INSERT INTO accounts (owner, balance) VALUES {}", rows.join(",")));
    host
}

/// The bank, and the native peer on the same database.
pub(crate) fn banks(project: &Project, database: &Database) -> (Running, Running) {
    (bank(project, database), peers::native(Some(&database.url)))
}

pub(crate) fn read_vs_native() -> Figures {
    let (project, database) = (Project::empty(), Database::private(Dialect::Postgres));
    let (host, native) = banks(&project, &database);
    let alone = format!("{}/alone", native.url(0));
    let [ours, theirs, alone] = compare(
        Work::Read,
        [
            Contender::of("Elements", &host),
            Contender::of("native", &native),
            Contender::new("native, without a transaction", &native, alone),
        ],
    );
    vec![
        ("", ours.rate / theirs.rate),
        ("p99", ours.p99 / theirs.p99),
        ("without-a-transaction", ours.rate / alone.rate),
    ]
}

pub(crate) fn transfer_vs_native(dialect: Dialect) -> Figures {
    let (project, database) = (Project::empty(), Database::private(dialect));
    let (host, native) = banks(&project, &database);
    let figures =
        against(Work::Transfer, Contender::of("Elements", &host), Contender::of("native", &native));
    let lost = format!(
        "SELECT CAST(sum(abs(balance - 1000000)) - 2 * (SELECT sum(amount) FROM transfers) AS BIGINT) \
         FROM accounts WHERE id <= {ACCOUNTS}"
    );
    assert_eq!(database.number(&lost), 0, "the books do not agree");
    figures
}
