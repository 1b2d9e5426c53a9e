//! Conflicts, time-outs and cut connections.

use elements_tests::{Break, Database, Dialect, Proxy, eventually};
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
    the_server_frees_the_locks_of_a_frozen_host,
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

fn the_server_frees_the_locks_of_a_frozen_host(dialect: Dialect) {
    let sleep =
        if dialect == Dialect::Postgres { "SELECT pg_sleep(3000)" } else { "SELECT SLEEP(3000)" };
    for (config, probe, wait) in [
        ("transaction-timeout: 2s", "limits: {deadline: 1h}", json!({"sleep": 5000})),
        ("", "limits: {deadline: 2s}", json!({"query": sleep})),
    ] {
        let notes = Notes::with(dialect, config, probe, "");
        notes.database.script("INSERT INTO notes VALUES (0, 0)");
        let other = Notes::project(&notes.database.url, "", "", "").serve();
        in_parallel(2, |role| {
            if role == 0 {
                // Once thawed, it notices either its own time-out or the lost connection first.
                let answer = notes.host.steps(json!([add(0), {"log": "holding"}, wait]));
                return assert!(matches!(answer.status, 503 | 504), "{answer:?}");
            }
            notes.host.logged("holding");
            notes.host.pause(|| other.steps(json!([add(0)])).ok());
        });
        assert_eq!(notes.database.number("SELECT n FROM notes"), 1);
    }
}

fn through_a_proxy(dialect: Dialect) -> (Notes, Proxy) {
    proxied(Notes::database(dialect), "")
}

fn proxied(database: Database, config: &str) -> (Notes, Proxy) {
    database.script("INSERT INTO notes VALUES (0, 0)");
    let proxy = Proxy::to(&database);
    let project = Notes::project(&proxy.url, config, "retry: {on: any-error}", "");
    (Notes { host: project.serve(), project, database }, proxy)
}

#[test]
fn postgres_is_asked_what_became_of_a_commit_without_an_answer() {
    let (notes, proxy) = proxied(Notes::database(Dialect::Postgres), "commit-timeout: 8s");
    notes.database.script(
        "CREATE FUNCTION bump() RETURNS int LANGUAGE sql AS 'UPDATE notes SET n = n + 1 RETURNING 1';
         CREATE VIEW bumping AS SELECT bump()",
    );
    let read = json!({"query": "SELECT 1"});
    // The transaction gets its id at BEGIN, and before the commit.
    for (total, (how, attempts, steps)) in (1..).zip([
        (Break::CutAfter, 1, json!(["attempt", add(0)])),
        (Break::CutBefore, 2, json!(["attempt", add(0)])),
        (Break::HalfOpen, 2, json!(["attempt", read, add(0)])),
        (Break::CutAfter, 1, json!(["attempt", read, add(0)])),
        (Break::CutAfter, 1, json!(["attempt", {"query": "SELECT bump()"}])),
        (Break::CutAfter, 2, json!(["attempt", {"query": "SELECT * FROM bumping"}])),
        (Break::SilenceAfter, 1, json!(["attempt", add(0)])),
        (Break::SilenceBefore, 2, json!(["attempt", add(0)])),
    ]) {
        proxy.break_at("COMMIT", how);
        assert_eq!(notes.host.steps(steps.clone()).ok()[0], attempts, "{how:?} {steps}");
        assert_eq!(notes.database.number("SELECT n FROM notes"), total, "{how:?} {steps}");
    }
}

fn on_a_private_postgres(config: &str) -> (Notes, Proxy) {
    let database = Database::private(Dialect::Postgres);
    // A login without special rights, on a server that takes its time to flush by itself.
    database.script(
        "CREATE TABLE notes (id INTEGER PRIMARY KEY, n INTEGER);
         CREATE ROLE clerk LOGIN PASSWORD 'secret'; GRANT ALL ON notes TO clerk",
    );
    database.script("ALTER SYSTEM SET wal_writer_delay = '10s'");
    database.script("SELECT pg_reload_conf(); INSERT INTO notes VALUES (0, 0)");
    let proxy = Proxy::to(&database);
    let url = format!("postgres://clerk:secret@{}", proxy.url.split_once('@').unwrap().1);
    let project = Notes::project(&url, config, "limits: {deadline: 2m}", "");
    (Notes { host: project.serve(), project, database }, proxy)
}

#[test]
fn a_commit_is_settled_across_a_crash_of_postgres_that_gives_its_id_to_another() {
    let (Notes { host, mut database, .. }, proxy) = on_a_private_postgres("commit-timeout: 2m");
    for (total, how, attempts) in [(1, Break::SilenceAfter, 1), (2, Break::SilenceBefore, 2)] {
        proxy.break_at("COMMIT", how);
        std::thread::scope(|scope| {
            let answer = scope.spawn(|| host.steps(json!(["attempt", add(0)])).ok());
            proxy.await_break();
            host.pause(|| {
                eventually("it has committed", || database.number("SELECT n FROM notes") == 1);
                database.server.as_mut().unwrap().restart().unwrap();
                (0..5).for_each(|other| {
                    database.script(&format!("INSERT INTO notes VALUES ({total}{other}, NULL)"))
                });
                database.script("DELETE FROM notes WHERE id > 0");
            });
            assert_eq!(answer.join().unwrap()[0], attempts, "{how:?}");
        });
        assert_eq!(database.number("SELECT n FROM notes"), total, "{how:?}");
    }
}

#[test]
fn the_outcome_stays_unknown_if_postgres_is_away_for_all_of_the_commit_timeout() {
    let (Notes { host, mut database, .. }, proxy) = on_a_private_postgres("commit-timeout: 8s");
    proxy.break_at("COMMIT", Break::SilenceAfter);
    std::thread::scope(|scope| {
        let answer = scope.spawn(|| host.steps(json!([add(0)])).problem(500));
        proxy.await_break();
        database.server.as_mut().unwrap().kill().unwrap();
        assert_has!(answer.join().unwrap(), "outcome is unknown");
    });
    host.logged("(commit-timeout)");
}

#[test]
fn on_mysql_a_connection_cut_at_commit_is_unknown_and_never_retried() {
    let (notes, proxy) = through_a_proxy(Dialect::Mysql);
    proxy.break_at("COMMIT", Break::CutAfter);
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
    proxy.break_at("marked", Break::CutBefore);
    let answer = notes
        .host
        .steps(json!([add(0), {"try": [{"query": "SELECT 1 AS marked"}]}, "attempt"]))
        .ok();
    assert_eq!((&answer[2], notes.database.number("SELECT n FROM notes")), (&json!(2), 1));
}
