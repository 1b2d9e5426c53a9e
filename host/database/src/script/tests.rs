use super::reader::{Item, Reader};
use super::{Purpose, Script, ScriptError, Survey};
use crate::Dialect::{self, Mysql, Postgres, Sqlite};

/// The statements and the data with their lines, when `chunk` bytes are read at once.
pub(super) fn read(
    dialect: Dialect,
    script: &str,
    chunk: usize,
) -> (Vec<(usize, String)>, Result<(), ScriptError>) {
    let (mut found, mut in_data) = (Vec::<(usize, String)>::new(), false);
    let mut accept = |item: Item<'_>, place: super::Place| {
        let continues = std::mem::replace(&mut in_data, matches!(item, Item::Data(_)));
        match (item, found.last_mut()) {
            (Item::Data(more), Some((_, data))) if continues => {
                data.push_str(str::from_utf8(more).unwrap())
            }
            (Item::Statement(text, _) | Item::Data(text), _) => {
                found.push((place.line, String::from_utf8(text.to_vec()).unwrap()));
            }
            _ => {}
        }
        Ok(())
    };
    let mut reader = Reader::new(dialect, Purpose::Migration, &mut accept);
    reader.chunk = Some(chunk);
    let result = reader.read(&Script::text("s.sql", script));
    (found, result)
}

#[track_caller]
fn assert_split(dialect: Dialect, script: &str, expected: &[(usize, &str)]) {
    let (found, result) = read(dialect, script, 1);
    result.unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|(line, sql)| (*line, sql.trim_end()))), expected);
}

fn survey(dialect: Dialect, script: &str) -> Result<Survey, ScriptError> {
    Survey::of(Script::text("s.sql", script), dialect, Purpose::Script)
}

#[test]
fn a_lone_carriage_return_ends_a_comment_and_a_line() {
    for dialect in [Sqlite, Postgres, Mysql] {
        assert_split(
            dialect,
            "-- a;\rSELECT 1;\r-- b\rSELECT 2",
            &[(2, "SELECT 1"), (4, "SELECT 2")],
        );
    }
}

#[test]
fn line_ends_are_data_unless_the_whole_file_has_them() {
    assert_split(Postgres, "--\r\nSELECT 'a\r\nb';\r\n", &[(2, "SELECT 'a\nb'")]);
    assert_split(Postgres, "--\nSELECT 'a\r\nb';\n", &[(2, "SELECT 'a\r\nb'")]);
}

#[test]
fn a_delimiter_may_touch_a_word_or_a_number() {
    let script = "DELIMITER $$\nDO 1; END$$DO 2$$\ndelimiter ;\nDO 3;";
    assert_split(Mysql, script, &[(2, "DO 1; END"), (2, "DO 2"), (4, "DO 3")]);
}

#[test]
fn a_comment_that_mysql_runs_is_a_statement_and_a_hint_is_not() {
    let script =
        "/*+ a */; /*!1 DO '*/;' */; /*M! DO 2 */; /*M!999999\\- enable the sandbox mode */";
    assert_split(Mysql, script, &[(1, "/*!1 DO '*/;' */"), (1, "/*M! DO 2 */")]);
}

#[test]
fn a_script_can_change_what_a_backslash_means() {
    let (set, back) =
        ("SET @old = @@sql_mode, sql_mode = 'NO_BACKSLASH_ESCAPES'", "SET sql_mode = @old");
    let script = format!("{set}; DO '\\'; {back}; DO '\\';'");
    assert_split(Mysql, &script, &[(1, set), (1, "DO '\\'"), (1, back), (1, "DO '\\';'")]);
    let set = "SET standard_conforming_strings = off";
    assert_split(Postgres, &format!("{set}; SELECT '\\';'"), &[(1, set), (1, "SELECT '\\';'")]);
}

#[test]
fn the_clients_commands_are_followed() {
    let psql = "\\restrict a\n\\set who 'O''Neil'\n\\echo it's\nSELECT :'who', :\"who\", a::who, ':who'\\g\n\
        COPY t FROM stdin; -- data\n1;'\n\\\\.\n\\.\n\\q\nnonsense";
    let select = "SELECT E'O''Neil', \"O'Neil\", a::who, ':who'";
    assert_split(Postgres, psql, &[(4, select), (5, "COPY t FROM stdin"), (6, "1;'\n\\\\.")]);
    assert_split(
        Mysql,
        "use shop\nwarnings\nSELECT \\N\\G\nquit\n'",
        &[(1, "USE shop"), (3, "SELECT \\N")],
    );
    assert_split(Sqlite, ".mode column\n# it's\nSELECT .5;\n.quit\n'", &[(3, "SELECT .5")]);
}

#[test]
fn only_the_part_that_goes_up_is_read() {
    for (up, down) in [
        ("-- +goose Up", "-- +goose Down"),
        ("-- migrate:up", "-- migrate:down"),
        ("-- +migrate Up", "-- +migrate Down"),
        ("-- Up Migration", "-- Down Migration"),
        ("# --- !Ups", "# --- !Downs"),
        ("-- Up", "-- Down"),
        ("-- // a change", "-- //@UNDO"),
        ("", "---- create above / drop below ----"),
    ] {
        assert_split(Postgres, &format!("{up}\nSELECT 1;\n{down}\nDROP it's;"), &[(2, "SELECT 1")]);
    }
    assert_split(Sqlite, "-- +goose Down\nb;\n-- +goose Up\na\n-- +goose Down\nc", &[(4, "a")]);
    assert_split(Sqlite, "a;\n-- down\nb", &[(1, "a"), (3, "b")]);
}

#[test]
fn what_is_not_understood_is_refused_with_its_line() {
    for (dialect, rest, message) in [
        (Mysql, "'a;", "a quote is never closed"),
        (Mysql, "/* a;", "a comment is never closed"),
        (Mysql, "DELIMITER\n;", "`DELIMITER` names no delimiter"),
        (Mysql, "system rm x", "`system` is not supported"),
        (Mysql, "LOAD DATA LOCAL INFILE 'a' INTO TABLE t", "is not supported"),
        (Postgres, "\\connect other", "would leave the database"),
        (Postgres, "\\! ls", "`\\!` is not supported"),
        (Postgres, "\\set now `date`", "`\\set` is not supported"),
        (Postgres, "SELECT 'a' \\gexec", "within a statement"),
        (Postgres, "COPY t FROM stdin;\n1\n2\n", "no line `\\.` at its end"),
        (Postgres, "\\i absent.sql", "there is no file `absent.sql`"),
        (Postgres, "--liquibase formatted sql", "Liquibase"),
        (Postgres, "-- +goose ENVSUB ON", "annotation"),
        (Sqlite, ".import a.csv t", "`.import` is not supported"),
        (Sqlite, "SELECT '\0'", "NUL"),
        (Sqlite, "BEGIN; SELECT 1", "never ends"),
    ] {
        let error = survey(dialect, &format!("SELECT 1;\n{rest}")).err().expect(rest);
        assert!(error.line == Some(2) && error.cause.message.contains(message), "{rest}: {error}");
    }
}

#[test]
fn statements_that_cannot_be_in_a_transaction_are_recognised() {
    for (dialect, script, is_atomic) in [
        (Postgres, "create unique index concurrently i on t (a)", false),
        (Postgres, "DROP INDEX CONCURRENTLY i", false),
        (Postgres, "REINDEX (VERBOSE) TABLE CONCURRENTLY t", false),
        (Postgres, "ALTER TABLE t DETACH PARTITION p CONCURRENTLY", false),
        (Postgres, "VACUUM t", false),
        (Postgres, "CREATE DATABASE d", false),
        (Postgres, "ALTER SYSTEM SET a = 1", false),
        (Postgres, "DO $x$ BEGIN LOOP DELETE FROM t; COMMIT; END LOOP; END $x$", false),
        (Postgres, "ALTER TYPE mood ADD VALUE 'calm'; UPDATE t SET mood = 'calm'", false),
        (Postgres, "BEGIN; SELECT 1; COMMIT; SELECT 2", false),
        (Postgres, "-- migrate:up transaction:false\nSELECT 1", false),
        (Postgres, "-- +goose NO TRANSACTION\nSELECT 1", false),
        (Postgres, "ALTER TYPE mood ADD VALUE 'calm'; SELECT 1", true),
        (Postgres, "REFRESH MATERIALIZED VIEW CONCURRENTLY v; CLUSTER t", true),
        (Postgres, "DO $$ BEGIN RAISE NOTICE 'COMMIT;'; END $$", true),
        (Postgres, "SET a.b = 1; BEGIN; SELECT 1; SAVEPOINT s; ROLLBACK TO s; COMMIT", true),
        (Sqlite, "PRAGMA journal_mode = WAL", false),
        (Sqlite, "VACUUM", false),
        (Sqlite, "PRAGMA foreign_keys = OFF; BEGIN; SELECT 1; END; PRAGMA foreign_keys = ON", true),
        (Mysql, "DO 1; COMMIT; DO 2", false),
        (Mysql, "BEGIN NOT ATOMIC DO 1; END", true),
    ] {
        assert_eq!(survey(dialect, script).unwrap().is_atomic, is_atomic, "{script}");
    }
}
