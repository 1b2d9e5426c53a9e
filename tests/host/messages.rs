use std::sync::atomic::{AtomicI64, Ordering};

use elements_tests::{Answer, Database, Dialect, Nats, Project, Running, eventually};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::notes::{Notes, in_parallel, insert};

on_each_database!(
    a_message_leaves_if_and_only_if_its_scope_commits,
    a_failing_subscriber_is_rolled_back_each_time_and_ends_in_a_dead_letter,
);

pub fn project(nats: &Nats, database: &Database, config: &str) -> Project {
    Project::serving(&format!(
        "{}  db: {{use: sql, config: {{url: '{}'}}}}\n  member: {{use: ATOMS/member.wasm}}",
        nats.atom(config),
        database.url
    ))
}

fn count(id: i64) -> Value {
    json!({"execute": ["UPDATE notes SET n = n + 1 WHERE id = ?", [id]]})
}

pub fn publish(host: &Running, messages: Value, then: Value) -> Answer {
    host.post("/publish", json!({"messages": messages, "then": then}))
}

/// Waits until the outbox is empty, and the subscribers have taken this many messages.
pub fn settle(database: &Database, taken: i64) {
    let rows = |table| database.number(&format!("SELECT count(*) FROM _elements_{table}"));
    eventually("the messages are through", || rows("outbox") == 0 && rows("inbox") >= taken);
    assert_eq!(rows("inbox"), taken);
}

fn a_message_leaves_if_and_only_if_its_scope_commits(dialect: Dialect) {
    for (nats, hosts) in [(Nats::none(), 1), (Nats::shared(), 2)] {
        let database = Notes::database(dialect);
        database.script("INSERT INTO notes VALUES (0, 0), (1, 0), (2, 0), (3, 0)");
        let hosts = project(&nats, &database, "").members(hosts);
        let send = |subject, id, then| {
            publish(&hosts[0], json!([[subject, [count(id)], null]]), then).status
        };
        assert_eq!(send("steps.a", 1, json!(["abort"])), 200);
        assert_eq!(send("steps.a", 1, json!([{"fail": "no"}])), 500);
        assert_eq!(send("steps.a", 1, json!([{"panic": "no"}])), 500);
        assert_eq!(send("steps.both", 2, json!([{"until-attempt": [2, ["retry"]]}])), 200);
        for host in hosts.iter().cycle().take(3) {
            publish(
                host,
                json!([["steps.twice", [count(3)], "id-1"], ["steps.twice", [count(3)], "id-1"]]),
                json!([]),
            )
            .ok();
        }
        settle(&database, 3);
        assert_eq!(database.numbers("SELECT n FROM notes ORDER BY id").concat(), [1, 0, 1, 1]);
    }
}

fn a_failing_subscriber_is_rolled_back_each_time_and_ends_in_a_dead_letter(dialect: Dialect) {
    for nats in [Nats::none(), Nats::shared()] {
        let database = Notes::database(dialect);
        database.script("INSERT INTO notes VALUES (0, 0), (1, 0)");
        let host = project(&nats, &database, "messaging: {attempts: 3, backoff: 20ms}").member();
        publish(&host, json!([["steps.both", [count(1), {"fail": "it broke"}], "m-7"]]), json!([]))
            .ok();
        assert_has!(host.logged("buried"), "dead.steps.both m-7 member.run-steps it broke");
        settle(&database, 2);
        assert_eq!(host.log().matches(" of steps.both").count(), 3);
        assert_eq!(database.numbers("SELECT n FROM notes ORDER BY id").concat(), [1, 0]);
        assert_eq!(host.metric("dead_letters_total"), 1);
    }
}

#[test]
fn the_outbox_survives_a_kill_and_an_outage_of_nats() {
    let (mut nats, database) = (Nats::private(), Notes::database(Dialect::Sqlite));
    let project = project(&nats, &database, "");
    let host = project.serve();
    nats.server().kill().unwrap();
    publish(&host, json!([["steps.a", [insert(1)], null]]), json!([])).ok();
    std::thread::scope(|scope| {
        let body = json!({"messages": [["steps.a", [insert(2)], null]], "then": [{"log": "not yet"}, {"sleep": 60000}]});
        let request = host.request("POST", "/publish").json(&body);
        scope.spawn(|| assert!(Answer::try_to(request).is_err()));
        host.logged("not yet");
        host.signal(Signal::KILL);
    });
    assert_eq!(database.number("SELECT count(*) FROM _elements_outbox"), 1);
    nats.server().restart().unwrap();
    let host = project.serve();
    settle(&database, 1);

    nats.server().kill().unwrap();
    publish(&host, json!([["steps.a", [insert(3)], null]]), json!([])).ok();
    nats.server().restart().unwrap();
    settle(&database, 2);
    assert_eq!(database.numbers("SELECT id FROM notes ORDER BY id").concat(), [1, 3]);
}

#[test]
fn each_committed_message_takes_effect_once_while_hosts_are_killed() {
    for nats in [Nats::none(), Nats::shared()] {
        let (database, next) = (Notes::database(Dialect::Postgres), AtomicI64::new(1));
        let project = project(&nats, &database, "");
        for _ in 0..3 {
            let (host, first) = (project.serve(), next.load(Ordering::Relaxed));
            in_parallel(5, |client| {
                if client == 0 {
                    eventually("some have been sent", || next.load(Ordering::Relaxed) > first + 40);
                    return host.signal(Signal::KILL);
                }
                let body = |id| json!({"messages": [["steps.a", [count(id), {"sleep": 20}], null]], "then": [insert(id)]});
                let send = || {
                    Answer::try_to(
                        host.request("POST", "/publish")
                            .json(&body(next.fetch_add(1, Ordering::Relaxed))),
                    )
                };
                while send().is_ok() {}
            });
        }
        let _survivor = project.serve();
        settle(&database, database.number("SELECT count(*) FROM notes"));
        assert_eq!(database.numbers("SELECT min(n), max(n) FROM notes"), [[1, 1]]);
    }
}

#[test]
fn a_message_whose_subscriber_dies_before_its_commit_goes_to_another_host() {
    let (nats, database) = (Nats::shared(), Notes::database(Dialect::Postgres));
    let mut hosts = project(&nats, &database, "").members(2);
    publish(
        &hosts[0],
        json!([["steps.a", [insert(1), {"log": "at work"}, {"sleep": 3000}], null]]),
        json!([]),
    )
    .ok();
    eventually("one is at work", || hosts.iter().any(|host| host.log().contains("at work")));
    hosts.retain(|host| !host.log().contains("at work"));
    settle(&database, 1);
    assert_has!(hosts[0].log(), "delivery 2 of steps.a");
    assert!(!hosts[0].log().contains("delivery 3"), "a slow subscriber was taken for a dead one");
}

#[test]
fn a_message_waits_for_a_subscriber_that_comes_later_and_other_tenants_leave_it_alone() {
    for nats in [Nats::none(), Nats::shared()] {
        let database = Notes::database(Dialect::Sqlite);
        let project = project(&nats, &database, "");
        let whole = std::fs::read_to_string(project.path("app.yaml")).unwrap();
        project.write("other.yaml", &whole);
        project.write(
            "app.yaml",
            &whole.replace("member.wasm}", "member.wasm, inject: {subscriber: none}}"),
        );
        let host = project.serve();
        publish(&host, json!([["steps.a", [insert(1)], null]]), json!([])).ok();
        host.stop();
        let other = project.start(&["other.yaml"]);
        publish(&other, json!([["steps.b", [], null]]), json!([])).ok();
        other.logged("of steps.b");
        assert!(!other.stop().stderr.contains("of steps.a"));

        project.write("app.yaml", &whole);
        let _host = project.serve();
        settle(&database, 2);
        assert_eq!(database.number("SELECT id FROM notes"), 1);
    }
}

#[test]
fn a_bad_subject_id_or_size_is_refused_and_old_ids_are_forgotten() {
    let database = Notes::database(Dialect::Sqlite);
    let host =
        project(&Nats::none(), &database, "messaging: {message-size: 1KiB, keep: 1s, attempts: 1}")
            .serve();
    for (message, cause) in [
        (json!(["steps.a b", [], null]), "is not a subject"),
        (json!(["dead.steps", [], null]), "only the host publishes"),
        (json!(["steps.a", [], "a\r\nb: c"]), "an id is 1 to 128"),
        (json!(["steps.a", "x".repeat(2000), null]), "1KiB (`messaging.message-size`)"),
    ] {
        publish(&host, json!([message]), json!([])).problem(500);
        host.logged(cause);
    }
    publish(
        &host,
        json!([["steps.a", [insert(1)], null], ["nobody.listens", [], null]]),
        json!([]),
    )
    .ok();
    eventually("it has arrived", || database.number("SELECT count(*) FROM notes") == 1);
    let rows =
        "SELECT (SELECT count(*) FROM _elements_inbox) + (SELECT count(*) FROM _elements_outbox)";
    eventually("both tables are empty", || database.number(rows) == 0);

    let small = Nats::on(elements_test_servers::Server::nats_with("max_payload: 64KB").unwrap());
    assert_has!(
        project(&small, &database, "").refused(&["app.yaml"]),
        "raise the server's `max_payload`"
    );
}

#[test]
fn the_orders_sample_ships_what_is_ordered() {
    let (project, database) = (Project::empty(), Database::new(Dialect::Sqlite));
    let host = project.start(&["@provisions/orders.yaml", "port=0", &database.variable()]);
    assert_eq!(
        Answer::to(host.request("POST", "/orders").body("tea")).expect(201)["shipped"],
        false
    );
    eventually("it is shipped", || host.get("/orders/1").ok()["shipped"] == true);
    assert_has!(
        project.run(&["inspect", "@target/atoms/orders.wasm"]).stdout,
        "ship takes orders.placed"
    );
}

#[test]
fn an_outage_of_the_database_makes_no_dead_letters() {
    let (nats, mut database) = (Nats::shared(), Database::private(Dialect::Postgres));
    database.script("CREATE TABLE notes (id INTEGER PRIMARY KEY, n INTEGER)");
    let elsewhere = Database::new(Dialect::Sqlite);
    let publisher = project(&nats, &elsewhere, "");
    let whole = std::fs::read_to_string(publisher.path("app.yaml")).unwrap();
    publisher.write(
        "app.yaml",
        &whole.replace("member.wasm}", "member.wasm, inject: {subscriber: none}}"),
    );
    let subscriber = project(&nats, &database, "messaging: {attempts: 2, backoff: 20ms}").serve();
    database.server.as_mut().unwrap().kill().unwrap();
    publish(&publisher.serve(), json!([["steps.a", [insert(1)], null]]), json!([])).ok();
    let _relay = publisher.serve();
    eventually("it is past its attempts", || {
        subscriber.log().matches("a delivery failed").count() > 2
    });
    database.server.as_mut().unwrap().restart().unwrap();
    settle(&database, 1);
    assert_eq!(database.number("SELECT id FROM notes"), 1);
}

#[test]
fn a_reload_that_adds_a_subscriber_gives_it_the_messages_that_wait() {
    let database = Notes::database(Dialect::Sqlite);
    let project = project(&Nats::none(), &database, "");
    let whole = std::fs::read_to_string(project.path("app.yaml")).unwrap();
    project.write(
        "app.yaml",
        &whole.replace("member.wasm}", "member.wasm, inject: {subscriber: none}}"),
    );
    let host = project.serve();
    publish(&host, json!([["steps.a", [insert(1)], null]]), json!([])).ok();
    // The slow launch gives the old version time to look at the message again.
    let slow = "\n  slow: {use: ATOMS/probe.wasm, config: {hooks: {start: [sleep: 1500]}}}";
    project.write("app.yaml", &(whole + slow));
    host.signal(Signal::HUP);
    settle(&database, 1);
}
