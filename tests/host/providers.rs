//! The exact order of the hooks of providers that are components.

use elements_tests::Dialect;
use serde_json::{Value, json};

use crate::notes::{Notes, hooks, insert};

const OPEN: &str = "a.open b.open";
const COMMIT: &str = "a.commit b.commit a.after b.after b.closed a.closed";

fn abort(cause: &str) -> String {
    format!("b.abort{cause} a.abort{cause} b.closed a.closed")
}

/// Sends one request, and returns its status, the hooks before the shutdown, and the notes.
fn outcome(b_hooks: &str, steps: Value) -> (u16, String, Vec<i64>) {
    let providers = format!(
        "  a: {{use: ATOMS/recorder.wasm, config: {{label: a}}}}
  b: {{use: ATOMS/recorder.wasm, config: {{label: b, hooks: {{{b_hooks}}}}}}}"
    );
    let notes = Notes::with(Dialect::Sqlite, "", "limits: {deadline: 3s}", &providers);
    notes
        .database
        .script("CREATE TABLE pins (note INTEGER REFERENCES notes DEFERRABLE INITIALLY DEFERRED)");
    let (status, ids) = (notes.host.steps(steps).status, notes.ids());
    let hooks = hooks(&notes.host.stop().stderr);
    (status, hooks.strip_suffix(" b.shutdown a.shutdown").unwrap().to_owned(), ids)
}

#[test]
fn on_a_commit() {
    assert_eq!(outcome("", json!([insert(1)])), (200, format!("{OPEN} {COMMIT}"), vec![1]));
}

#[test]
fn on_an_explicit_abort() {
    assert_eq!(
        outcome("", json!([insert(1), "abort"])),
        (200, format!("{OPEN} {}", abort("")), vec![])
    );
}

#[test]
fn on_an_error_a_trap_and_the_deadline() {
    for (step, status, cause) in [
        (json!({"fail": "x"}), 500, "(Failed)"),
        (json!({"panic": "x"}), 500, "(Trap)"),
        (json!("spin"), 504, "(Deadline)"),
    ] {
        assert_eq!(
            outcome("", json!([insert(1), step])),
            (status, format!("{OPEN} {}", abort(cause)), vec![])
        );
    }
}

#[test]
fn on_a_veto() {
    let expected = format!("{OPEN} a.commit b.commit {}", abort("(Veto)"));
    assert_eq!(outcome("commit: [fail: never]", json!([insert(1)])), (409, expected, vec![]));
}

#[test]
fn on_a_failing_open() {
    assert_eq!(
        outcome("open: [fail: shut]", json!([insert(1)])),
        (500, format!("{OPEN} a.abort(Failed) a.closed"), vec![])
    );
}

#[test]
fn on_a_commit_that_the_database_refuses() {
    let expected = format!("{OPEN} a.commit b.commit {}", abort("(ForeignKeyViolation)"));
    assert_eq!(
        outcome("", json!([insert(1), {"execute": "INSERT INTO pins VALUES (9)"}])),
        (500, expected, vec![])
    );
}

#[test]
fn on_a_retry() {
    let expected = format!("{OPEN} {} {OPEN} {COMMIT}", abort("(Failed)"));
    assert_eq!(
        outcome("", json!([insert(1), {"until-attempt": [1, ["retry"]]}])),
        (200, expected, vec![1])
    );
}

#[test]
fn a_hook_that_fails_too_late_keeps_neither_the_outcome_nor_the_other_hooks_from_happening() {
    let late = "after: [panic: x], abort: [panic: x], closed: [fail: x]";
    assert_eq!(outcome(late, json!([insert(1)])), (200, format!("{OPEN} {COMMIT}"), vec![1]));
    assert_eq!(
        outcome(late, json!([insert(1), "abort"])),
        (200, format!("{OPEN} {}", abort("")), vec![])
    );
}

#[test]
fn a_provider_writes_in_the_scope_and_sits_out_the_scopes_that_it_opens() {
    let b_hooks = format!("commit: [{}], closed: [commit: [{}]]", insert(2), insert(3));
    let nested = "a.open a.commit a.after a.closed";
    let expected = format!("{OPEN} a.commit b.commit a.after b.after b.closed {nested} a.closed");
    assert_eq!(outcome(&b_hooks, json!([insert(1)])), (200, expected, vec![1, 2, 3]));
}

#[test]
fn a_provider_can_record_an_abort_in_the_database_that_was_rolled_back() {
    let (status, _, ids) = outcome(
        &format!("abort: [commit: [{}]]", insert(2)),
        json!([insert(1), {"refuse": [422, "no"]}]),
    );
    assert_eq!((status, ids), (422, vec![2]));
}

#[test]
fn the_failure_of_a_late_hook_is_logged_without_secrets() {
    let provider = "  a: {use: ATOMS/recorder.wasm, config: {label: a, hooks: {after: [fail: 'db://me:hunter2@x']}}}";
    let notes = Notes::with(Dialect::Sqlite, "", "", provider);
    notes.host.steps(json!([])).ok();
    assert_has!(notes.host.logged("after-commit failed"), "atom=\"a\"", "me:***@x");
}
