//! The servers and the host of one run.

use std::fs;

use rustix::process::Signal;

use super::Plan;
use super::clients::{ACCOUNTS, OPENING_BALANCE};
use crate::{Database, Dialect, Nats, Project, Proxy, Running, checkout};

pub(super) struct Store {
    /// SQLite has none.
    pub(super) proxy: Option<Proxy>,
    pub(super) database: Database,
}

pub(super) struct Stage {
    pub(super) host: Running,
    pub(super) stores: Vec<Store>,
    pub(super) nats: Nats,
    project: Project,
    arguments: Vec<String>,
    /// By the hosts that have been killed.
    settled: usize,
}

impl Store {
    fn new(dialect: Dialect) -> Self {
        let database = Database::private(dialect);
        Self { proxy: database.server.as_ref().map(|_| Proxy::to(&database)), database }
    }

    fn url(&self) -> &str {
        self.proxy.as_ref().map_or(&self.database.url, |proxy| &proxy.url)
    }
}

impl Stage {
    pub(super) fn new(plan: Plan) -> Self {
        let stores =
            Vec::from_iter((0..=usize::from(plan.two_stores)).map(|_| Store::new(plan.dialect)));
        let (project, nats) = (Project::empty(), Nats::private());
        let samples = checkout().join("provisions");
        let mut files =
            ["bank.yaml", "orders.yaml"].map(|name| samples.join(name).display().to_string());
        if let Some(keys) = stores.get(1) {
            files = ["bank.yaml", "orders.yaml"].map(str::to_owned);
            for name in ["ledger.yaml", "bank.yaml", "orders.yaml"] {
                project.write(
                    name,
                    &with_keys_in(keys.url(), &fs::read_to_string(samples.join(name)).unwrap()),
                );
            }
        }
        let variables = [
            "port=0".to_owned(),
            format!("database-url={}", stores[0].url()),
            format!("nats-url={}", nats.url),
        ];
        let arguments = [&files[..], &variables].concat();
        let host = start(&project, &arguments);

        let main = &stores[0].database;
        let accounts =
            vec![format!("('somebody', {OPENING_BALANCE})"); ACCOUNTS as usize].join(", ");
        main.script(&format!("INSERT INTO accounts (owner, balance) VALUES {accounts}"));
        // Shipping twice would look like shipping once.
        let (on, note) = (
            "CREATE TRIGGER note AFTER UPDATE ON orders FOR EACH ROW",
            "INSERT INTO shipments VALUES (NEW.id)",
        );
        main.script("CREATE TABLE shipments (id BIGINT)");
        main.script(&match plan.dialect {
            Dialect::Sqlite => format!("{on} BEGIN {note}; END"),
            Dialect::Mysql => format!("{on} {note}"),
            Dialect::Postgres => format!(
                "CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {note}; RETURN NULL; END'; {on} EXECUTE FUNCTION note()"
            ),
        });
        Self { host, stores, nats, project, arguments, settled: 0 }
    }

    pub(super) fn kill_host(&mut self) {
        self.host.signal(Signal::KILL);
        let killed = std::mem::replace(&mut self.host, start(&self.project, &self.arguments));
        self.settled += settled_in(&killed.wait().stderr);
    }

    /// Stops the host, and returns how many commits were settled.
    pub(super) fn finish(self) -> usize {
        self.settled + settled_in(&self.host.stop().stderr)
    }
}

fn start(project: &Project, arguments: &[String]) -> Running {
    let host = project.start(&Vec::from_iter(arguments.iter().map(String::as_str)));
    host.url(1);
    host
}

fn settled_in(log: &str) -> usize {
    assert!(!log.contains("dead letter"), "{log}");
    log.matches("a COMMIT without an answer").count()
}

/// A sample's provision, with its idempotency keys moved to a store.
fn with_keys_in(url: &str, provision: &str) -> String {
    let migrations = checkout().join("provisions/migrations");
    provision
        .replace("data-source: ^database", "data-source: ^keys")
        .replace("  web:\n", &format!("  keys: {{use: sql, config: {{url: '{url}'}}}}\n  web:\n"))
        .replace("use: messages\n", "use: messages\n    config: {data-source: ^database}\n")
        .replace("migrations: migrations", &format!("migrations: {}", migrations.display()))
        .replace("../target/atoms/", "ATOMS/")
        .replace("bank.wasm\n", "bank.wasm\n    inject: {sql: ^database, entities: ^database}\n")
        .replace("orders.wasm\n", "orders.wasm\n    inject: {entities: ^database}\n")
}
