//! `db migrate`, `db status` and `db baseline`.

use elements_tests::{Database, Dialect, Project};

on_each_database!(an_operator_migrates_apart_from_the_launch, a_baseline_adopts_an_existing_schema);

fn project(database: &Database) -> Project {
    let config = format!("url: '{}', migrations: sql, migrate-at-launch: false", database.url);
    let project = Project::with(&format!("atoms:\n  db: {{use: sql, config: {{{config}}}}}"));
    project.write("sql/1_table.sql", "CREATE TABLE t (n INTEGER)");
    project.write("sql/2_row.sql", "INSERT INTO t VALUES (7)");
    project.write("sql/2_row.down.sql", "DELETE FROM t");
    project
}

fn an_operator_migrates_apart_from_the_launch(dialect: Dialect) {
    let database = Database::new(dialect);
    let project = project(&database);
    let db = |command| project.run(&["db", command, "--provision", "app.yaml"]);
    assert_has!(project.refused(&["app.yaml"]), "1_table.sql", "db migrate");
    assert_has!(db("status").stdout, "pending", "2_row.down.sql", "0 applied, 2 pending");
    assert_eq!(db("migrate").stdout, "applied 2 migrations\n");
    assert_eq!(db("migrate").stdout, "applied 0 migrations\n");
    assert_eq!((project.run(&["app.yaml"]).code, database.number("SELECT n FROM t")), (Some(0), 7));

    project.write("sql/2_row.sql", "INSERT INTO t VALUES (8)");
    let status = db("status");
    assert_eq!(status.code, Some(1));
    assert_has!(status.stdout, "changed");
    assert_has!(status.stderr, "2_row.sql", "has changed");
}

fn a_baseline_adopts_an_existing_schema(dialect: Dialect) {
    let database = Database::new(dialect);
    database.script("CREATE TABLE t (n INTEGER)");
    let project = project(&database);
    let db =
        |words: &[&str]| project.run(&[&["db"], words, &["sql", "--url", &database.url]].concat());
    assert_has!(db(&["migrate"]).stderr, "1_table.sql:1", "already exists");
    assert_has!(db(&["baseline", "3"]).stderr, "no migration has the version `3`");
    assert_eq!(db(&["baseline", "1"]).stdout, "recorded 1 migration as applied\n");
    assert_eq!(db(&["migrate"]).stdout, "applied 1 migration\n");
    assert_eq!(database.number("SELECT n FROM t"), 7);
}
