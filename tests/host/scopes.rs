use std::io::Write;
use std::net::TcpStream;

use elements_tests::{Dialect, Project};
use serde_json::json;

use crate::notes::{Notes, in_parallel, insert};

on_each_database!(
    whatever_goes_wrong_rolls_back_and_the_next_request_is_served,
    a_nested_scope_is_an_independent_transaction,
    a_nested_scope_that_needs_the_last_connection_fails_at_once,
    nested_scopes_that_exhaust_the_pool_together_are_retried,
    a_client_that_disconnects_aborts_the_scope_and_frees_the_connection,
);

fn whatever_goes_wrong_rolls_back_and_the_next_request_is_served(dialect: Dialect) {
    let notes =
        Notes::with(dialect, "max-connections: 1", "limits: {deadline: 2s, memory: 8MiB}", "");
    for (step, status, logged) in [
        (json!({"panic": "out of cheese"}), 500, "out of cheese"),
        (json!({"fail": "plain failure"}), 500, "plain failure"),
        (json!({"allocate": 9 << 20}), 500, "8MiB (`limits.memory`)"),
        (json!("spin"), 504, "2s passed (`limits.deadline`)"),
        (json!({"sleep": 600_000}), 504, "2s passed"),
    ] {
        notes.host.steps(json!([insert(1), step])).problem(status);
        notes.host.logged(logged);
    }
    assert_eq!(notes.host.steps(json!([insert(1), "abort", "attempt"])).ok(), json!([1, null, 1]));
    notes.host.steps(json!([insert(2)])).ok();
    assert_eq!(notes.ids(), [2]);
}

fn a_nested_scope_is_an_independent_transaction(dialect: Dialect) {
    let notes = Notes::on(dialect);
    notes.host.steps(json!([{"commit": [insert(1)]}, insert(2), {"fail": "outer"}])).problem(500);
    notes
        .host
        .steps(json!([{"try": [{"commit": [insert(3), {"fail": "inner"}]}]}, insert(4)]))
        .ok();
    let retried = json!({"commit": [insert(5), {"until-attempt": [2, ["retry"]]}, "attempt"]});
    assert_eq!(
        notes.host.steps(json!([retried, "attempt", {"commit": []}])).ok(),
        json!([[1, null, 3], 1, []])
    );
    let unseen = notes
        .host
        .steps(
            json!([insert(6), {"commit": [{"query": "SELECT count(*) FROM notes WHERE id = 6"}]}]),
        )
        .ok();
    assert_eq!(unseen[1], json!([[[0]]]));
    assert_eq!(notes.ids(), [1, 4, 5, 6]);
}

fn a_nested_scope_that_needs_the_last_connection_fails_at_once(dialect: Dialect) {
    let notes = Notes::with(dialect, "max-connections: 1, acquire-timeout: 1h", "", "");
    let read = json!({"query": "SELECT 1"});
    assert_has!(
        notes.host.steps(json!([read, {"try": [{"commit": [read]}]}])).ok(),
        "would wait forever",
        "`max-connections`"
    );
}

fn nested_scopes_that_exhaust_the_pool_together_are_retried(dialect: Dialect) {
    let notes = Notes::with(dialect, "max-connections: 2, acquire-timeout: 1h", "", "");
    let read = json!({"query": "SELECT 1"});
    in_parallel(2, |_| {
        notes
            .host
            .steps(json!([read, {"until-attempt": [1, [{"sleep": 500}]]}, {"commit": [read]}]))
            .ok()
    });
}

fn a_client_that_disconnects_aborts_the_scope_and_frees_the_connection(dialect: Dialect) {
    let notes = Notes::with(
        dialect,
        "max-connections: 1, acquire-timeout: 1m",
        "limits: {deadline: 1h}",
        "",
    );
    for (id, wait) in [(1, json!({"sleep": 3_000_000})), (2, json!("spin"))] {
        let body = json!([insert(id), {"log": format!("holding {id}")}, wait]).to_string();
        let mut client = TcpStream::connect(notes.host.authority()).unwrap();
        write!(
            client,
            "POST /steps HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        )
        .unwrap();
        notes.host.logged(&format!("holding {id}"));
    }
    notes.host.steps(json!([insert(3)])).ok();
    assert_eq!(notes.ids(), [3]);
}

#[test]
fn a_nested_write_that_would_wait_for_its_parent_on_sqlite_fails_at_once() {
    let notes = Notes::with(Dialect::Sqlite, "acquire-timeout: 1h", "", "");
    assert_has!(
        notes.host.steps(json!([insert(1), {"try": [{"commit": [insert(2)]}]}])).ok(),
        "SQLite has one writer"
    );
    assert_eq!(notes.ids(), [1]);
}

#[test]
fn retry_stops_after_its_attempts_and_any_error_widens_it() {
    let fails_until = |attempt: u32, step| json!([{"until-attempt": [attempt, [step]]}, "attempt"]);
    let host = Project::serving(
        "  probe: {use: ATOMS/probe.wasm}\nretry: {backoff: 1ms, max-backoff: 2ms}",
    )
    .serve();
    assert_eq!(host.steps(fails_until(9, json!("retry"))).ok()[1], 10);
    host.steps(fails_until(10, json!("retry"))).problem(500);
    host.logged("after 10 attempts");
    host.steps(fails_until(1, json!({"fail": "x"}))).problem(500);

    let host =
        Project::serving("  probe: {use: ATOMS/probe.wasm, retry: {on: any-error, attempts: 3}}")
            .serve();
    assert_eq!(host.steps(fails_until(2, json!({"panic": "x"}))).ok()[1], 3);
    host.steps(fails_until(3, json!({"fail": "x"}))).problem(500);
}

#[test]
fn scopes_nest_up_to_their_limit() {
    let host =
        Project::serving("  probe: {use: ATOMS/probe.wasm, limits: {nested-scopes: 2}}").serve();
    host.steps(json!([{"commit": [{"commit": []}]}])).ok();
    host.steps(json!([{"commit": [{"commit": [{"commit": []}]}]}])).problem(500);
    host.logged("deeper than 2 (`limits.nested-scopes`)");
}

#[test]
fn a_client_is_not_told_to_repeat_a_request_of_which_a_part_has_committed() {
    let notes =
        Notes::with(Dialect::Sqlite, "", "limits: {deadline: 2s}", "limits: {memory-budget: 8MiB}");
    let no_room = json!({"allocate": 9 << 20});
    notes.host.steps(json!([{"commit": [{"query": "SELECT 1"}]}, no_room])).problem(503);
    assert_has!(
        notes.host.steps(json!([{"commit": [insert(1)]}, no_room])).problem(500),
        "may have taken effect"
    );
    assert_has!(
        notes.host.steps(json!([{"commit": [insert(2)]}, "spin"])).problem(504),
        "may have taken effect"
    );
}

#[test]
fn a_scope_gives_way_to_the_singleton_that_waits_for_its_lock() {
    let singleton = "  only: {use: ATOMS/probe.wasm, mount: /only, lifetime: singleton}";
    let notes = Notes::with(Dialect::Sqlite, "acquire-timeout: 1h", "", singleton);
    in_parallel(2, |role| {
        if role == 0 {
            return notes
                .host
                .post(
                    "/only/steps",
                    json!([{"log": "inside"}, {"sleep": 300}, {"commit": [insert(1)]}]),
                )
                .ok();
        }
        notes.host.logged("inside");
        notes.host.steps(json!([insert(2), {"call": []}])).ok()
    });
    assert_eq!(notes.ids(), [1, 2]);
}
