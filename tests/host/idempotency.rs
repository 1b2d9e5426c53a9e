use elements_tests::{Answer, Dialect, Running, eventually};
use serde_json::{Value, json};

use crate::notes::{Notes, in_parallel, insert};

on_each_database!(
    a_repeated_request_gets_the_first_response_also_after_a_crash,
    concurrent_repeats_have_one_effect,
    keys_are_kept_apart_per_caller_and_a_failure_keeps_none,
    a_key_expires,
    a_later_format_stops_the_launch,
);

fn counter(dialect: Dialect, config: &str) -> Notes {
    let notes = Notes::with(
        dialect,
        "",
        "",
        &format!("configuration:\n  web.idempotency: {{data-source: ^db, {config}}}"),
    );
    notes.database.script("INSERT INTO notes VALUES (1, 0)");
    notes
}

fn count() -> Value {
    json!([{"execute": "UPDATE notes SET n = n + 1"}, {"query": "SELECT n FROM notes"}, {"sleep": 50}])
}

fn send(host: &Running, key: &str, caller: &str, steps: Value) -> Answer {
    Answer::to(
        host.request("POST", "/steps")
            .header("idempotency-key", key)
            .bearer_auth(caller)
            .json(&steps),
    )
}

fn a_repeated_request_gets_the_first_response_also_after_a_crash(dialect: Dialect) {
    let Notes { host, project, database } = counter(dialect, "");
    let first = send(&host, "key", "me", count());
    assert_eq!(first.header("idempotency-replayed"), "");
    drop(host);
    let host = project.serve();
    let again = send(&host, "\"key\"", "me", count());
    assert_eq!(
        (again.ok(), again.header("content-type"), again.header("idempotency-replayed")),
        (first.ok(), "application/json", "true")
    );
    assert_has!(send(&host, "key", "me", json!([])).problem(422), "different request");
    send(&host, &"k".repeat(256), "me", count()).problem(400);
    assert_eq!(database.number("SELECT n FROM notes"), 1);
}

fn concurrent_repeats_have_one_effect(dialect: Dialect) {
    let notes = counter(dialect, "");
    assert_eq!(
        in_parallel(8, |_| send(&notes.host, "key", "me", count()).ok()),
        vec![json!([1, [[1]], null]); 8]
    );
    assert_eq!(notes.database.number("SELECT n FROM notes"), 1);
}

fn keys_are_kept_apart_per_caller_and_a_failure_keeps_none(dialect: Dialect) {
    let notes = counter(dialect, "");
    send(&notes.host, "key", "me", json!([{"fail": "x"}])).problem(500);
    let counts = [("key", "me"), ("key", "you"), ("KEY", "me"), ("key", "me")]
        .map(|(key, caller)| send(&notes.host, key, caller, count()).ok()[1][0][0].clone());
    assert_eq!(counts, [1, 2, 3, 1]);
}

fn a_key_expires(dialect: Dialect) {
    let notes = counter(dialect, "expire-after: 300ms");
    send(&notes.host, "key", "me", count()).ok();
    eventually("the key is new again", || {
        send(&notes.host, "key", "me", count()).ok()[1] == json!([[2]])
    });
    eventually("the table is swept", || {
        notes.database.number("SELECT count(*) FROM _elements_idempotency") == 0
    });
}

fn a_later_format_stops_the_launch(dialect: Dialect) {
    let notes = counter(dialect, "");
    notes.database.script("UPDATE _elements_formats SET version = 2");
    assert_has!(notes.project.refused(&["app.yaml"]), "use a later host");
}

#[test]
fn a_partial_commit_is_not_replayed_as_a_success() {
    let second = Notes::database(Dialect::Postgres);
    second.script("ALTER TABLE notes ADD UNIQUE (n) DEFERRABLE INITIALLY DEFERRED");
    let lines = format!(
        "  second: {{use: sql, config: {{url: '{}'}}}}\nconfiguration: {{web.idempotency.data-source: ^db}}",
        second.url
    );
    let notes = Notes::with(Dialect::Sqlite, "", "inject: {sql: ^db}", &lines);
    let both = |id| json!([insert(id), {"execute": {"on": "second", "sql": format!("INSERT INTO notes VALUES ({id}, 0)")}}]);
    in_parallel(4, |_| send(&notes.host, "whole", "me", both(1)).ok());
    for _ in 0..2 {
        assert_has!(send(&notes.host, "part", "me", both(2)).problem(500), "only in part");
    }
    assert_eq!((notes.ids(), second.number("SELECT count(*) FROM notes")), (vec![1, 2], 1));
}
