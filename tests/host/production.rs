//! Poolers, replicas, and what the operator lets atoms do.

use elements_test_servers::Kind;
use elements_tests::{Database, Dialect, Project, eventually};
use serde_json::json;

use crate::notes::{Notes, in_parallel, insert};

on_each_database!(a_read_only_route_cannot_write, an_atom_loads_rows_in_its_scope);

fn a_read_only_route_cannot_write(dialect: Dialect) {
    let notes = Notes::on(dialect);
    let steps = json!([{"query": "SELECT count(*) FROM notes"}, {"try": [insert(1)]}]);
    let answer = notes.host.post("/reads", steps).ok();
    assert_eq!((&answer[0], &answer[1]["kind"]), (&json!([[0]]), &json!("Denied")));
    notes.host.steps(json!([insert(2)])).ok();
    assert_eq!(notes.ids(), [2]);
}

fn an_atom_loads_rows_in_its_scope(dialect: Dialect) {
    let notes = Notes::on(dialect);
    let load = |ids: [i64; 2]| json!({"load": ["notes", ["id"], ids.map(|id| [id])]});
    notes.host.steps(json!([load([1, 2]), "abort"])).ok();
    let answer = notes.host.steps(json!([load([3, 4]), {"try": [load([5, 4])]}])).ok();
    assert_eq!((&answer[0], notes.ids()), (&json!(2), vec![3, 4]));
}

#[test]
fn a_host_migrates_and_serves_through_pgbouncer() {
    for kind in [Kind::PgbouncerSession, Kind::PgbouncerTransaction] {
        let database = Database::on(Dialect::Postgres, Some(kind));
        let project = Notes::project(&database.url, "migrations: sql", "", "");
        project.write("sql/1_notes.sql", "CREATE TABLE notes (id INTEGER, n INTEGER)");
        project.write("sql/2_index.sql", "CREATE INDEX CONCURRENTLY ON notes (id)");
        let hosts = in_parallel(2, |_| project.serve());
        in_parallel(40, |id| hosts[id % 2].steps(json!([insert(id as i64)])).ok());
        // In session mode they have taken all connections of the pooler.
        drop(hosts);
        assert_eq!(database.number("SELECT count(DISTINCT id) FROM notes"), 40);
    }
}

#[test]
fn read_only_routes_use_the_replica_while_it_is_there() {
    let database = Database::private(Dialect::Postgres);
    database.script("CREATE TABLE notes (id INTEGER PRIMARY KEY, n INTEGER)");
    let mut standby = database.server.as_ref().unwrap().standby().unwrap();
    let config = format!("replica-url: '{}', isolation: serializable", standby.url());
    let project = Notes::project(&database.url, &config, "", "");
    let host = project.serve();
    let ask = |path| {
        let query = json!([{"query": "SELECT pg_is_in_recovery(), count(*) FROM notes"}]);
        host.post(path, query).ok()[0][0].clone()
    };
    host.steps(json!([insert(1)])).ok();
    assert_eq!(ask("/steps"), json!([false, 1]));
    eventually("the replica has the row", || ask("/reads") == json!([true, 1]));
    standby.kill().unwrap();
    assert_eq!(ask("/reads"), json!([false, 1]));
    host.logged("the primary takes the replica's reads");
    standby.restart().unwrap();
    eventually("the replica is used again", || ask("/reads") == json!([true, 1]));
}

#[test]
fn the_operator_allows_further_statements() {
    let refresh = json!([{"try": [{"execute": "REFRESH MATERIALIZED VIEW total"}]}]);
    for (config, is_allowed) in
        [("", false), ("allow-statements: [REFRESH MATERIALIZED VIEW]", true)]
    {
        let notes = Notes::with(Dialect::Postgres, config, "", "");
        notes.database.script("CREATE MATERIALIZED VIEW total AS SELECT count(*) FROM notes");
        let answer = notes.host.steps(refresh.clone()).ok();
        assert_eq!(answer[0]["kind"] != "Denied", is_allowed, "{answer}");
    }
    let project = Project::with(
        "atoms:\n  db: {use: sql, config: {url: 'postgres://127.0.0.1/a', allow-statements: [COMMIT]}}",
    );
    assert_has!(
        project.refused(&["check", "app.yaml"]),
        "app.yaml:2",
        "`COMMIT` cannot be allowed"
    );
}

#[test]
fn a_nul_that_reaches_postgres_is_the_client_s_fault() {
    let notes = Notes::on(Dialect::Postgres);
    assert_has!(
        notes.host.steps(json!([{"query": ["SELECT ?::text", ["a\0"]]}])).problem(400),
        "NUL"
    );
}

#[test]
fn no_request_fails_when_a_column_is_widened() {
    let notes = Notes::with(Dialect::Postgres, "max-connections: 1", "", "");
    for id in [1, 2, 1 << 40] {
        let read = json!({"query": "SELECT max(id) FROM notes"});
        assert_eq!(notes.host.steps(json!([insert(id), read])).ok()[1], json!([[id]]));
        notes.database.script("ALTER TABLE notes ALTER id TYPE BIGINT");
    }
}
