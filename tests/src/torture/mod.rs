//! Runs the bank and the orders sample under load and seeded faults, and then checks that every
//! acknowledged request exists exactly once.

mod clients;
mod faults;
mod stage;

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering;
use std::{fmt, thread};

use self::clients::{ACCOUNTS, Fate, Load, OPENING_BALANCE, Sample, Sent};
use self::stage::Stage;
use crate::{Database, Dialect, eventually};

/// One run.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// The kind of all its databases.
    pub dialect: Dialect,
    /// Whether the idempotency keys are in a second database, on a server of its own.
    pub two_stores: bool,
    /// How many faults strike.
    pub faults: u32,
    /// Decides the faults and the requests. How they interleave is up to the machine.
    pub seed: u64,
}

/// What a run that has passed went through.
#[derive(Debug)]
pub struct Report {
    /// How many of each kind struck.
    pub faults: BTreeMap<&'static str, u32>,
    /// The requests that got a 201.
    pub acknowledged: usize,
    /// The commits that the host asked PostgreSQL about.
    pub settled: usize,
    /// The answers which said that the outcome is unknown.
    pub unknown: usize,
}

impl Plan {
    /// Panics if anything is lost, doubled or reported wrongly.
    pub fn run(self) -> Report {
        let (mut stage, load) = (Stage::new(self), Load::default());
        load.aim_at(&stage.host);
        let mut faults = BTreeMap::new();
        let sent = thread::scope(|scope| {
            let _stop = load.stop_on_drop();
            let clients =
                [(Sample::Bank, 4), (Sample::Orders, 2)].into_iter().flat_map(|(sample, count)| {
                    // A client with a key repeats until it knows. One without shows each answer bare.
                    (0..count).map(move |index| (sample, index % 2 == 0))
                });
            let load = &load;
            let clients: Vec<_> = (self.seed..)
                .zip(clients)
                .map(|(seed, (sample, has_keys))| {
                    scope.spawn(move || load.client(sample, has_keys, seed))
                })
                .collect();
            let mut random = fastrand::Rng::with_seed(self.seed);
            for _ in 0..self.faults {
                load.await_progress();
                *faults.entry(faults::strike(&mut stage, &mut random)).or_default() += 1;
                load.aim_at(&stage.host);
            }
            load.await_progress();
            drop(_stop);
            clients.into_iter().flat_map(|client| client.join().unwrap()).collect::<Vec<_>>()
        });
        let main = &stage.stores[0].database;
        check_bank(main, &sent);
        check_orders(main, &sent);
        let unknown = load.unknown.load(Ordering::Acquire);
        assert!(
            self.dialect != Dialect::Postgres || unknown == 0,
            "{unknown} outcomes stayed unknown"
        );
        let acknowledged =
            sent.iter().filter(|sent| matches!(sent.fate, Fate::Acknowledged(_))).count();
        Report { faults, acknowledged, settled: stage.finish(), unknown }
    }
}

/// `rows` has the mark and the id of each.
fn check_rows(sample: Sample, sent: &[Sent], rows: Vec<Vec<i64>>) {
    let mut found = HashMap::<i64, Vec<i64>>::new();
    rows.into_iter().for_each(|row| found.entry(row[0]).or_default().push(row[1]));
    for sent in sent.iter().filter(|sent| sent.sample == sample) {
        let ids = found.remove(&sent.mark).unwrap_or_default();
        let fits = match sent.fate {
            Fate::Acknowledged(id) => ids == [id],
            Fate::Refused => ids.is_empty(),
            Fate::Open => ids.len() <= 1,
        };
        assert!(fits, "{sent:?} has the rows {ids:?}");
    }
    assert!(found.is_empty(), "nobody has asked for {found:?}");
}

fn check_bank(database: &Database, sent: &[Sent]) {
    check_rows(Sample::Bank, sent, database.numbers("SELECT amount, id FROM transfers"));
    let mut balances = vec![OPENING_BALANCE; ACCOUNTS as usize];
    for transfer in database.numbers("SELECT from_account, to_account, amount FROM transfers") {
        balances[transfer[0] as usize - 1] -= transfer[2];
        balances[transfer[1] as usize - 1] += transfer[2];
    }
    assert_eq!(database.numbers("SELECT balance FROM accounts ORDER BY id").concat(), balances);
}

fn check_orders(database: &Database, sent: &[Sent]) {
    let count = |rows: &str| database.number(&format!("SELECT count(*) FROM {rows}"));
    eventually("every order is shipped", || {
        count("_elements_outbox") == 0 && count("orders WHERE NOT shipped") == 0
    });
    check_rows(
        Sample::Orders,
        sent,
        database.numbers("SELECT CAST(article AS DECIMAL(9)), id FROM orders"),
    );
    assert_eq!(count("_elements_inbox"), count("orders"), "each order has one message");
    assert_eq!(count("shipments"), count("orders"), "each message takes effect once");
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { faults, acknowledged, settled, unknown } = self;
        let faults: Vec<_> = faults.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
        write!(
            f,
            "{acknowledged} acknowledged, each there once; {settled} commits settled; {unknown} answers unknown; after {}",
            faults.join(", ")
        )
    }
}
