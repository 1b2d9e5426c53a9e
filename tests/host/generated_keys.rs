//! A generated key is never handed out twice.

use elements_tests::{Database, Dialect, Project};
use serde_json::json;

on_each_database!(the_key_of_a_deleted_entity_is_not_reused);

fn notes(database: &Database, schema: &str) -> Project {
    Project::serving(&format!(
        "  db: {{use: sql, config: {{url: '{}', schema: {schema}}}}}\n  notes: {{use: ATOMS/notes.wasm}}",
        database.url
    ))
}

fn the_key_of_a_deleted_entity_is_not_reused(dialect: Dialect) {
    let database = Database::new(dialect);
    let host = notes(&database, "create").serve();
    assert_eq!(host.post("/notes", json!({"text": "first"})).ok()["id"], 1);
    database.script("DELETE FROM note");
    assert_eq!(host.post("/notes", json!({"text": "second"})).ok()["id"], 2);
    assert!(!host.stop().stderr.contains("WARN"));
}

#[test]
fn a_sqlite_table_that_reuses_keys_gets_a_warning_and_the_bank_s_do_not() {
    let database = Database::new(Dialect::Sqlite);
    database.script("CREATE TABLE Note (id INTEGER PRIMARY KEY, text TEXT NOT NULL)");
    assert_has!(
        notes(&database, "validate").serve().logged("WARN"),
        "reuses the key",
        "`note`",
        "AUTOINCREMENT"
    );
    assert!(!crate::bank::start("bank", &database).stop().stderr.contains("WARN"));
}
