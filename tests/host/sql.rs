//! One suite for all three databases: what statements do.

use elements_tests::Dialect;
use serde_json::{Value, json};

use crate::notes::{Notes, insert};

on_each_database!(
    every_common_type_and_null_round_trips,
    errors_carry_kind_sqlstate_and_constraint,
    an_atom_can_go_on_after_an_error_that_it_expected,
    a_result_past_the_limit_points_to_cursors_and_a_cursor_reads_it,
    an_atom_cannot_leave_its_transaction_or_its_database,
    session_state_does_not_reach_the_next_borrower,
);

fn every_common_type_and_null_round_trips(dialect: Dialect) {
    const UUID: &str = "123e4567-e89b-12d3-a456-426614174000";
    let columns: [([&str; 3], Value); 14] = [
        (["BOOLEAN"; 3], json!(true)),
        (["SMALLINT"; 3], json!(-7)),
        (["BIGINT"; 3], json!(i64::MIN)),
        (["DOUBLE PRECISION"; 3], json!(0.1)),
        (["DECIMAL(12, 2)"; 3], json!({"decimal": "-12.25"})),
        (["TEXT"; 3], json!("naïve ? 'quoted' \\ 🦀")),
        (["TEXT", "mood", "ENUM('calm', 'cross')"], json!("cross")),
        (["BLOB", "BYTEA", "BLOB"], json!({"bytes": [0, 255]})),
        if dialect == Dialect::Mysql && elements_test_servers::is_latest() {
            (["CHAR(36)"; 3], json!(UUID))
        } else {
            (["UUID"; 3], json!({"uuid": UUID}))
        },
        (["JSON"; 3], json!({"json": "{\"a\": [1]}"})),
        (["DATE"; 3], json!({"date": "2024-02-29"})),
        (["TIME", "TIME", "TIME(3)"], json!({"time": "13:45:00.250"})),
        (
            ["TIMESTAMP", "TIMESTAMP", "DATETIME(3)"],
            json!({"timestamp": "2024-02-29T13:45:00.250"}),
        ),
        (
            ["TIMESTAMPTZ", "TIMESTAMPTZ", "TIMESTAMP(3) NULL"],
            json!({"instant": "2024-02-29T13:45:00.250Z"}),
        ),
    ];
    let notes = Notes::on(dialect);
    if dialect == Dialect::Postgres {
        notes.database.script("CREATE TYPE mood AS ENUM ('calm', 'cross')");
    }
    let declared = columns
        .iter()
        .enumerate()
        .map(|(index, (types, _))| format!("c{index} {}", types[dialect as usize]));
    notes
        .database
        .script(&format!("CREATE TABLE typed ({})", declared.collect::<Vec<_>>().join(", ")));
    let rows = json!([
        columns.iter().map(|(_, value)| value).collect::<Vec<_>>(),
        vec![Value::Null; columns.len()]
    ]);
    let batch = json!({"batch": [format!("INSERT INTO typed VALUES ({})", vec!["?"; columns.len()].join(", ")), rows]});
    assert_eq!(
        notes.host.steps(json!([batch, {"query": "SELECT * FROM typed"}])).ok(),
        json!([2, rows])
    );
}

#[test]
fn postgres_arrays_round_trip_and_an_unknown_type_arrives_as_text() {
    let notes = Notes::on(Dialect::Postgres);
    let query = json!({"query": ["SELECT ?::int[], '10.0.0.1/8'::inet, '{\"a\": 1}'::jsonb ?? 'a'", [[1, null]]]});
    assert_eq!(
        notes.host.steps(json!([query])).ok(),
        json!([[[[1, null], {"other": "10.0.0.1/8"}, true]]])
    );
}

fn errors_carry_kind_sqlstate_and_constraint(dialect: Dialect) {
    let notes = Notes::on(dialect);
    notes.database.script(
        "CREATE TABLE tags (note INTEGER NOT NULL, n INTEGER, CONSTRAINT positive CHECK (n > 0), \
         CONSTRAINT once UNIQUE (n), FOREIGN KEY (note) REFERENCES notes (id)); \
         INSERT INTO notes VALUES (1, 0); INSERT INTO tags VALUES (1, 1)",
    );
    let error = |values: &str| {
        notes.host.steps(json!([{"try": [{"execute": format!("INSERT INTO tags VALUES ({values})")}]}, "abort"])).ok()[0].clone()
    };
    for (values, kind) in [
        ("1, 1", "UniqueViolation"),
        ("2, 2", "ForeignKeyViolation"),
        ("NULL, 2", "NotNullViolation"),
        ("1, 0", "CheckViolation"),
    ] {
        let error = error(values);
        assert_eq!(
            (&error["kind"], &error["sqlstate"].as_str().unwrap()[..2]),
            (&json!(kind), "23")
        );
    }
    assert_eq!(error("1, 0")["constraint"], "positive");
    assert_eq!(error("?, ?")["kind"], "Invalid");
}

fn an_atom_can_go_on_after_an_error_that_it_expected(dialect: Dialect) {
    let notes = Notes::on(dialect);
    notes.host.steps(json!([insert(1), {"try": [insert(1)]}, insert(2)])).ok();
    notes.host.steps(json!([insert(3), {"try": [insert(1)]}])).ok();
    // Where a retry would repeat something, or is not allowed, none is needed.
    notes.host.steps(json!([insert(4), {"try": [insert(1)]}, {"commit": []}])).ok();
    notes
        .host
        .steps(json!([{"commit": [insert(5)]}, insert(6), {"try": [insert(1)]}, insert(7)]))
        .ok();
    let once = Notes::project(&notes.database.url, "", "retry: {attempts: 1}", "");
    once.serve().steps(json!([{"try": [insert(1)]}, insert(8)])).ok();
    assert_eq!(notes.ids(), [1, 2, 3, 4, 5, 6, 7, 8]);
}

fn a_result_past_the_limit_points_to_cursors_and_a_cursor_reads_it(dialect: Dialect) {
    let notes = Notes::with(dialect, "", "limits: {query-result: 64KiB}", "");
    notes.host.steps(json!([{"batch": ["INSERT INTO notes VALUES (?, 0)", (1..=2000).map(|id| [id]).collect::<Vec<_>>()]}])).ok();
    let large = format!("SELECT id, '{}' FROM notes WHERE id > 0", "x".repeat(200));
    let error = notes.host.steps(json!([{"try": [{"query": large}]}, "abort"])).ok();
    assert_has!(error, "\"Limit\"", "64KiB (`limits.query-result`)", "cursor");
    assert_eq!(
        notes.host.steps(json!([{"sum": [large, [insert(-1)]]}])).ok(),
        json!([2000 * 2001 / 2])
    );
    assert_eq!(notes.ids()[0], -1);
}

fn an_atom_cannot_leave_its_transaction_or_its_database(dialect: Dialect) {
    let everywhere = [
        "COMMIT",
        "/* hidden */ commit",
        "-- hidden\nEND",
        "ROLLBACK",
        "SAVEPOINT a",
        "BEGIN",
        "SELECT 1; COMMIT",
        "CREATE TABLE other (id INTEGER)",
        "DROP TABLE notes",
        "SELECT * FROM _sqlx_migrations",
        "DELETE FROM _elements_idempotency",
    ];
    let own: &[&str] = match dialect {
        Dialect::Sqlite => &[
            "ATTACH 'other.db' AS other",
            "VACUUM INTO 'copy.db'",
            "SELECT load_extension('x')",
            "PRAGMA writable_schema = 1",
            "PRAGMA synchronous = OFF",
        ],
        Dialect::Postgres => &[
            "PREPARE TRANSACTION 'x'",
            "DO $$ BEGIN COMMIT; END $$",
            "SET ROLE nobody",
            "COPY notes TO STDOUT",
        ],
        Dialect::Mysql => &[
            "TRUNCATE notes",
            "LOCK TABLES notes WRITE",
            "SET autocommit = 1",
            "/*! COMMIT */",
            "USE other",
        ],
    };
    let notes = Notes::on(dialect);
    for statement in everywhere.iter().chain(own) {
        let tried =
            notes.host.steps(json!([insert(1), {"try": [{"execute": statement}]}, "abort"])).ok();
        assert_eq!(tried[1]["kind"], "Denied", "{statement}: {tried}");
    }
    assert_eq!(notes.ids(), [0; 0]);
}

fn session_state_does_not_reach_the_next_borrower(dialect: Dialect) {
    let notes = Notes::with(dialect, "max-connections: 1", "", "");
    let (leave, look) = match dialect {
        Dialect::Sqlite => ("INSERT INTO notes VALUES (41, 0)", "SELECT last_insert_rowid()"),
        Dialect::Postgres => (
            "SELECT set_config('application_name', '41', false)",
            "SELECT current_setting('application_name')",
        ),
        Dialect::Mysql => ("SELECT @left := 41", "SELECT @left"),
    };
    notes.host.steps(json!([{"try": [{"query": leave}]}])).ok();
    let seen = notes.host.steps(json!([{"try": [{"query": look}]}])).ok();
    assert!(!seen.to_string().contains("41"), "{seen}");
}
