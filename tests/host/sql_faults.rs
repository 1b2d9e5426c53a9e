//! Conflicts, time-outs and cut connections.

use elements_tests::{Dialect, Proxy, eventually};
use serde_json::{Value, json};

use crate::notes::{Notes, in_parallel, insert};

on_each_database!(
    a_lost_update_is_retried_with_a_single_effect_even_if_the_atom_swallows_the_error,
    a_deadlock_is_retried_with_a_single_effect,
    the_transaction_timeout_stops_the_statement_and_rolls_back,
    the_transaction_timeout_frees_the_locks_of_an_atom_that_dawdles,
);
on_each_database!(
    [postgres Postgres, mysql Mysql]
    a_connection_cut_at_commit_is_unknown_and_never_retried,
    a_connection_cut_before_commit_is_retried,
);

fn add(id: usize) -> Value {
    json!({"execute": ["UPDATE notes SET n = n + 1 WHERE id = ?", [id]]})
}

/// Runs two scopes at once, again until they have got in each other's way. Returns how often.
fn collide(notes: &Notes, steps: impl Fn(usize, Value) -> Value + Sync) -> i64 {
    notes.database.script("INSERT INTO notes VALUES (0, 0), (1, 0)");
    let mut rounds = 0;
    eventually("a scope has been retried", || {
        rounds += 1;
        let answers = in_parallel(2, |client| {
            notes.host.steps(steps(client, json!({"until-attempt": [1, [{"sleep": 300}]]}))).ok()
        });
        answers.iter().any(|answer| answer[0] != 1)
    });
    rounds
}

fn a_lost_update_is_retried_with_a_single_effect_even_if_the_atom_swallows_the_error(
    dialect: Dialect,
) {
    let notes = Notes::with(dialect, "isolation: serializable", "", "");
    let rounds = collide(
        &notes,
        |_, pause| json!(["attempt", {"query": "SELECT n FROM notes"}, pause, {"try": [add(0)]}]),
    );
    assert_eq!(notes.database.number("SELECT sum(n) FROM notes"), 2 * rounds);
}

/// SQLite has one lock, so there the two scopes each read and then both want to write.
fn a_deadlock_is_retried_with_a_single_effect(dialect: Dialect) {
    let notes = Notes::on(dialect);
    let rounds = collide(&notes, |client, pause| match dialect {
        Dialect::Sqlite => {
            json!(["attempt", {"query": "SELECT n FROM notes"}, pause, add(client), add(1 - client)])
        }
        _ => json!(["attempt", add(client), pause, add(1 - client)]),
    });
    assert_eq!(notes.database.numbers("SELECT n FROM notes"), [[2 * rounds], [2 * rounds]]);
}

fn the_transaction_timeout_stops_the_statement_and_rolls_back(dialect: Dialect) {
    let notes = Notes::with(
        dialect,
        "transaction-timeout: 1s, max-connections: 1",
        "limits: {deadline: 1h}",
        "",
    );
    let (endless, running) = match dialect {
        Dialect::Sqlite => (
            "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT count(*) FROM r",
            "SELECT 0",
        ),
        Dialect::Postgres => (
            "SELECT pg_sleep(3000)",
            "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
        ),
        Dialect::Mysql => (
            "SELECT SLEEP(3000)",
            "SELECT count(*) FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep'",
        ),
    };
    notes.host.steps(json!([insert(1), {"try": [{"query": endless}]}])).problem(504);
    notes.host.logged("longer than 1s (`transaction-timeout`)");
    eventually("the server has stopped the statement", || notes.database.number(running) == 0);
    assert_eq!(notes.ids(), [0; 0]);
    notes.host.steps(json!([insert(1)])).ok();
}

fn the_transaction_timeout_frees_the_locks_of_an_atom_that_dawdles(dialect: Dialect) {
    let notes = Notes::with(dialect, "transaction-timeout: 1s, max-connections: 1", "", "");
    in_parallel(2, |client| match client {
        0 => drop(
            notes
                .host
                .steps(json!([insert(1), {"log": "holding"}, {"sleep": 5000}, {"log": "awake"}]))
                .problem(504),
        ),
        _ => {
            notes.host.logged("holding");
            notes.host.steps(json!([insert(1), {"log": "got through"}])).ok();
        }
    });
    notes.host.logged("awake");
    assert!(notes.host.log().find("got through") < notes.host.log().find("awake"));
}

fn through_a_proxy(dialect: Dialect) -> (Notes, Proxy) {
    let database = Notes::database(dialect);
    database.script("INSERT INTO notes VALUES (0, 0)");
    let proxy = Proxy::to(&database);
    let project = Notes::project(&proxy.url, "", "retry: {on: any-error}", "");
    (Notes { host: project.serve(), project, database }, proxy)
}

fn a_connection_cut_at_commit_is_unknown_and_never_retried(dialect: Dialect) {
    let (notes, proxy) = through_a_proxy(dialect);
    proxy.cut_after("COMMIT");
    assert_has!(
        notes.host.steps(json!([add(0), {"log": "one attempt"}])).problem(500),
        "outcome is unknown"
    );
    notes.host.logged("kind=\"outcome-unknown\"");
    eventually("the commit has happened", || notes.database.number("SELECT n FROM notes") == 1);
    assert_eq!(notes.host.log().matches("one attempt").count(), 1);
}

fn a_connection_cut_before_commit_is_retried(dialect: Dialect) {
    let (notes, proxy) = through_a_proxy(dialect);
    proxy.cut_before("marked");
    let answer = notes
        .host
        .steps(json!([add(0), {"try": [{"query": "SELECT 1 AS marked"}]}, "attempt"]))
        .ok();
    assert_eq!((&answer[2], notes.database.number("SELECT n FROM notes")), (&json!(2), 1));
}
