//! The `cassandra` built-in.

mod cluster;
mod faults;
mod launches;
mod statements;
mod writes;

use std::path::Path;
use std::time::Duration;

use elements_drivers::cassandra::{Address, Connection};
use elements_test_servers::{Kind, Shared};
use elements_tests::{Project, Running};
use serde_json::{Value, json};

use crate::store_scopes::Subject;

scope_suite!(Subject {
    kind: Kind::Cassandra,
    atom: "cassandra-probe",
    store: |url| format!("  store: {{use: cassandra, config: {{url: '{url}', schema: create}}}}"),
});

fn shared_url() -> String {
    Shared::get(Kind::Cassandra).url
}

/// `config` and `keys` are further entries for the store and for the atom.
fn project(url: &str, config: &str, keys: &str) -> Project {
    Project::serving(&format!(
        "  store: {{use: cassandra, config: {{url: '{url}', {config}}}}}\n  \
         probe: {{use: ATOMS/cassandra-probe.wasm, {keys}}}"
    ))
}

fn serve(config: &str) -> Running {
    project(&shared_url(), &format!("schema: create, {config}"), "").serve()
}

/// Runs statements as the superuser, in the shared keyspace.
fn administer(statements: &[&str]) {
    let address = Address::parse(&shared_url(), Path::new(".")).unwrap();
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let connection = Connection::open(&address, Duration::from_secs(100)).await.unwrap();
        connection.run(&format!("USE \"{}\"", address.keyspace())).await.unwrap();
        for statement in statements {
            connection.run(statement).await.unwrap();
        }
    });
}

/// Tests share the tables, and keep apart by their keys.
fn new_id() -> i64 {
    fastrand::i64(1..1 << 52)
}

/// The value of one step, in a scope of its own.
#[track_caller]
fn step(host: &Running, step: Value) -> Value {
    host.steps(json!([step])).ok()[0].take()
}

/// The kind and the message of the error that steps end in.
#[track_caller]
fn refusal(host: &Running, steps: Value) -> String {
    let value = step(host, json!({"try": steps}));
    value.as_str().unwrap_or_else(|| panic!("{steps} gave {value}")).to_owned()
}
