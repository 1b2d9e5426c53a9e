//! The table in which a worker looks its stages up, and what runs without it.

use elements_tests::{Database, Dialect, Nats, Project, Running};
use serde_json::json;

use crate::notes::Notes;

fn serve() -> (Running, Project, Database) {
    let database = Notes::database(Dialect::Sqlite);
    database.script("INSERT INTO notes VALUES (1, 10), (50, 20), (99, 30), (100, 40)");
    let project = Project::serving(&format!(
        "{}  db: {{use: sql, config: {{url: '{}'}}}}\n  series: {{use: ATOMS/series.wasm}}",
        Nats::none().atom(""),
        database.url
    ));
    (project.member(), project, database)
}

#[test]
fn a_data_set_of_a_type_that_no_transform_knows_runs_in_the_calling_atom() {
    let (host, _project, _database) = serve();
    assert_eq!(
        host.get("/without-transforms").ok(),
        json!({
            "max": {"id": 2, "n": 9},
            "distinct": 2,
            "union": [0, 2, 9, 1],
            "rows": [{"id": 1, "n": 10}, {"id": 50, "n": 20}, {"id": 99, "n": 30}],
        })
    );
    assert_eq!(host.metric("catalyst_segments_total"), 0);
}

#[test]
fn workers_without_sql_are_sent_the_rows_of_a_query() {
    let (host, _project, _database) = serve();
    assert_eq!(host.get("/amounts").ok(), json!([10, 20, 30]));
    assert!(host.metric("catalyst_segments_total") > 0);
}

#[test]
fn elements_that_cannot_travel_pass_between_transforms() {
    let (host, _project, _database) = serve();
    assert_eq!(
        host.get("/between-transforms").ok(),
        json!({
            "signs": 5,
            "words": [["minus", 5], ["minus", 5], ["plus", 4], ["plus", 4]],
            "common": [["plus", 4]],
            "sums": [3, 7],
        })
    );
}

#[test]
fn a_damaged_or_forged_segment_is_an_error_and_never_a_trap() {
    let (host, _project, _database) = serve();
    let step = |place: u32, length: u32| [place.to_le_bytes(), length.to_le_bytes()].concat();
    for segment in [vec![], vec![1, 2, 3], step(u32::MAX, 0), step(1, u32::MAX)] {
        let error = host.post("/segment", json!(segment)).ok();
        assert_has!(error["message"], "failed on segment 0", "the segment is damaged");
    }
    // Every stage of the table, and places past its end, each with MessagePack's nil.
    for place in 0..128 {
        let error = host.post("/segment", json!([step(place, 1), vec![0xc0]].concat())).ok();
        assert_eq!(error["kind"], "Invalid", "{place}: {error}");
    }
}
