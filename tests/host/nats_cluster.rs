//! Messages and jobs while NATS loses servers, leaders and data.

use std::thread::sleep;
use std::time::Duration;

use elements_test_servers::Server;
use elements_tests::{Database, Dialect, Nats, Running, eventually};
use serde_json::json;

use crate::cluster::clocks;
use crate::messages::project;
use crate::notes::Notes;

on_each_database!(a_message_that_nats_has_acknowledged_and_lost_is_sent_again);

const WARNING: &str = "one NATS server keeps the messages";

fn three() -> (Nats, [Server; 3]) {
    let servers = Server::nats_cluster().unwrap();
    let mut nats = Nats::none();
    nats.url = servers.each_ref().map(Server::url).join(",");
    (nats, servers)
}

/// A host that publishes, and takes no message itself.
fn publisher(nats: &Nats, database: &Database, config: &str) -> Running {
    let project = project(nats, database, config);
    let whole = std::fs::read_to_string(project.path("app.yaml")).unwrap();
    project.write(
        "app.yaml",
        &whole.replace("member.wasm}", "member.wasm, inject: {subscriber: none}}"),
    );
    project.serve()
}

/// Publishes five messages, and waits until NATS has acknowledged them.
fn publish(host: &Running, database: &Database) {
    let message = json!(["steps.a", [{"execute": "UPDATE notes SET n = n + 1"}], null]);
    host.post("/publish", json!({"messages": vec![message; 5]})).ok();
    eventually("the outbox is empty", || {
        database.number("SELECT count(*) FROM _elements_outbox") == 0
    });
}

fn counter(dialect: Dialect) -> Database {
    let database = Notes::database(dialect);
    database.script("INSERT INTO notes VALUES (0, 0)");
    database
}

fn await_total(database: &Database, total: i64) {
    eventually("all have arrived", || {
        database.number("SELECT count(*) FROM _elements_inbox") >= total
    });
    assert_eq!(database.number("SELECT n FROM notes"), total);
}

fn a_message_that_nats_has_acknowledged_and_lost_is_sent_again(dialect: Dialect) {
    let (mut nats, database) = (Nats::private(), counter(dialect));
    let host = publisher(&nats, &database, "");
    assert_has!(host.logged(WARNING), "WARN", "`store_dir`");
    publish(&host, &database);
    // The power cut takes the host too.
    drop(host);
    nats.server().lose_data().unwrap();
    nats.server().restart().unwrap();
    let host = project(&nats, &database, "replicas: 1").serve();
    await_total(&database, 5);
    assert!(!host.stop().stderr.contains(WARNING));
}

#[test]
fn a_copy_is_sent_again_only_if_nats_has_stopped_and_goes_once_nats_has_synced() {
    let (nats, database) = (Nats::shared(), counter(Dialect::Sqlite));
    publish(&publisher(&nats, &database, ""), &database);
    database.script("UPDATE _elements_sent SET due = 1");
    let _host = publisher(&nats, &database, "messaging: {keep: 2s}");
    // A copy that was sent again would be kept for minutes.
    eventually("the copies have gone", || {
        database.number("SELECT count(*) FROM _elements_sent") == 0
    });
}

#[test]
fn on_three_servers_messages_outlast_the_loss_of_any_one_and_of_all() {
    let ((nats, mut servers), elsewhere, database) =
        (three(), counter(Dialect::Sqlite), counter(Dialect::Sqlite));
    let host = publisher(&nats, &elsewhere, "");
    let subscriber = project(&nats, &database, "").serve();
    // By then its consumer exists, on all three.
    publish(&host, &elsewhere);
    await_total(&database, 5);
    servers.iter().for_each(|server| server.await_health().unwrap());
    for (round, server) in (2..).zip(&mut servers) {
        server.kill().unwrap();
        publish(&host, &elsewhere);
        await_total(&database, 5 * round);
        server.restart().unwrap();
        server.await_health().unwrap();
    }
    drop(subscriber);
    publish(&host, &elsewhere);
    servers.iter_mut().for_each(|server| server.lose_data().unwrap());
    let returns = host.log().matches("NATS is back").count();
    servers.iter_mut().for_each(|server| server.restart().unwrap());
    eventually("the publisher is back", || host.log().matches("NATS is back").count() > returns);
    servers.iter().for_each(|server| server.await_health().unwrap());
    let _subscriber = project(&nats, &database, "").serve();
    await_total(&database, 25);
    assert!(!host.log().contains(WARNING));
}

#[test]
fn on_three_servers_a_job_s_lease_outlasts_elections() {
    let ((nats, mut servers), database) = (three(), Notes::database(Dialect::Sqlite));
    let project = clocks(&nats, &database, "every: 100ms", "log: begun, sleep: 600000");
    let provision = std::fs::read_to_string(project.path("app.yaml")).unwrap();
    project.write("app.yaml", &format!("{provision}\nlimits: {{deadline: 1h}}"));
    let first = project.member();
    first.logged("begun");
    let second = project.member();
    // Each time the other host has asked for the lease again, and has been told that it is taken.
    let is_still_held = |after: &str| {
        let run = || second.admin("POST", "tenants/app/jobs/probe.in-a-scope/run").status;
        eventually(after, || second.log().contains("begun") || run() == 409);
        assert!(
            !second.log().contains("begun") && !first.log().contains("the job is stopped"),
            "{after}"
        );
    };
    // No leader for several times `failure-timeout`, and the holder is the last to hear of a new one.
    first.pause(|| {
        servers[0].pause(|| servers[1].pause(|| sleep(Duration::from_secs(5)))).unwrap().unwrap();
        is_still_held("the majority is back");
    });
    for server in &mut servers {
        sleep(Duration::from_secs(3));
        server.kill().unwrap();
        is_still_held("one server is dead");
        server.restart().unwrap();
        server.await_health().unwrap();
    }
    assert_eq!(first.log().matches("begun").count(), 1);
}

#[test]
fn an_account_with_limits_carries_messages() {
    let account = "accounts: {shop: {users: [{user: shop, password: secret}], jetstream: {max_file: 64M, \
        max_streams: 10, max_consumers: 50, max_bytes_required: true, disk_max_stream_bytes: 3M, max_ack_pending: 100}}}";
    let mut nats = Nats::on(Server::nats_with(account).unwrap());
    nats.url = format!("nats://shop:secret@127.0.0.1:{}", nats.server().port());
    let database = counter(Dialect::Sqlite);
    for total in [5, 10] {
        let project = project(&nats, &database, "");
        let host = project.serve();
        publish(&host, &database);
        await_total(&database, total);
        host.stop();
    }
}
