use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Statement;
use crate::Dialect::{self, Mysql, Postgres, Sqlite};
use crate::ErrorKind;

const ALL: &[Dialect] = &[Sqlite, Postgres, Mysql];

/// Each line of `statements` is one statement, with `↵` for a line break.
#[track_caller]
fn assert_verdict(dialects: &[Dialect], verdict: Option<ErrorKind>, statements: &str) {
    for &dialect in dialects {
        for sql in statements.lines().map(|line| line.trim().replace('↵', "\n")) {
            let found = Statement::parse(dialect, &sql).err();
            assert_eq!(
                found.as_ref().map(|error| error.kind),
                verdict,
                "{dialect:?}: {sql}: {found:?}"
            );
        }
    }
}

#[track_caller]
fn denied(dialects: &[Dialect], statements: &str) {
    assert_verdict(dialects, Some(ErrorKind::Denied), statements);
}

#[test]
fn ordinary_statements_pass() {
    let everywhere = "select * from t where a = ? and b = 'commit; drop' ;;
        (SELECT 1) UNION (SELECT 2.5e-3, .5, 0x1F)
        INSERT INTO t (a) SELECT u.a FROM u JOIN v ON u.a = v.a, w WHERE u.b IN (v.b, w.b)
        WITH x AS (SELECT 1) INSERT INTO t SELECT * FROM x
        UPDATE t SET t.a = 1, t.b = 2 -- ; COMMIT
        SELECT extract(year FROM t.born), t.from, t.pg_fee FROM t ORDER BY t.a, t.b
        EXPLAIN SELECT 1";
    assert_verdict(ALL, None, everywhere);
    assert_verdict(&[Sqlite], None, "INSERT OR REPLACE INTO t VALUES (1)\nPRAGMA table_info(t)");
    let postgres = "SELECT a::int, b[1:n], pg_advisory_xact_lock(1), $$;$$ FROM other.t
        EXPLAIN (ANALYZE, FORMAT JSON) MERGE INTO t USING u ON true WHEN MATCHED THEN DELETE";
    assert_verdict(&[Postgres], None, postgres);
    let mysql = "INSERT IGNORE INTO t VALUES (1), (t.a) ON DUPLICATE KEY UPDATE t.a = 1, t.b = 2
        SELECT @@version, replace(t.a, t.b, ''), 1--1 FROM t JOIN u USING (a) FOR UPDATE
        SELECT STRAIGHT_JOIN t.a FROM (SELECT u.a, u.b FROM u) t";
    assert_verdict(&[Mysql], None, mysql);
}

#[test]
fn nothing_ends_or_escapes_the_transaction() {
    denied(
        ALL,
        "COMMIT
        /* a */ rollback
        -- a↵ END
        (BEGIN)
        SAVEPOINT a
        SELECT 1; COMMIT
        ; SELECT 1
        SET autocommit = 1
        LOCK TABLES t WRITE
        PREPARE a FROM 'COMMIT'
        EXECUTE a
        CALL a()
        DO 1
        USE other
        COPY t FROM STDIN
        LOAD DATA INFILE 'a' INTO TABLE t
        CREATE TEMP TABLE t (a int)
        TRUNCATE t
        ANALYZE t
        ATTACH 'a' AS a
        VACUUM INTO 'a'
        PRAGMA foreign_keys = off
        PRAGMA table_info.writable_schema = 1
        EXPLAIN PRAGMA foreign_keys = off
        EXPLAIN ANALYZE CREATE TABLE t AS SELECT 1
        EXPLAIN (ANALYZE) EXECUTE a
        SELECT 1 INTO t
        SELECT 1 AS insert INTO t
        (SELECT 1) INTO t
        SELECT 1e1INTO t
        SELECT * FROM _Elements_keys
        DELETE FROM _sqlx_migrations",
    );
}

#[test]
fn each_dialect_has_its_own_ways_out_closed() {
    denied(&[Sqlite], "SELECT [load_extension]('a')\nSELECT \u{feff}load_extension('a')");
    denied(
        &[Postgres],
        r#"SELECT pg_catalog."set_config"('a.b', 'c', false)
        SELECT U&"\0073et_config"('a.b', 'c', false)
        SELECT E'a'↵'\'', set_config('a.b', 'c', false) --'
        SELECT '\', pg_advisory_lock(1) --'
        SELECT a$$, pg_advisory_lock(1) --$$
        SELECT ('a'::text).pg_read_file
        SELECT pg_from_a_later_version()
        SELECT query_to_xml('SELECT 1', true, true, '')
        SELECT query FROM pg_stat_activity
        UPDATE pg_settings SET setting = 'off'"#,
    );
    denied(
        &[Mysql],
        r"SELECT 1 /*! INTO OUTFILE 'a' */
        SELECT 1 /*M!100000 , get_lock('a', 0) */
        SELECT /*+ SET_VAR(foreign_key_checks = 0) */ 1
        SELECT 1 --1, get_lock('a', 0)
        SELECT '\'', `get_lock`('a', 0) -- '
        SELECT gét_lock('a', 0)
        SELECT \Ninto @a
        SELECT @a := 1
        SELECT @@version, @a
        SELECT load_file('a')
        SELECT PREVIOUS VALUE FOR s",
    );
}

#[test]
fn mysql_statements_stay_in_their_database() {
    denied(
        &[Mysql],
        "SELECT * FROM other.t
        SELECT * FROM `other` /**/ . t
        SELECT * FROM t window, other.t
        SELECT * FROM t JOIN u ON t.where = u.a, other.t
        SELECT * FROM t JOIN u ON t .where = u.a, other.t
        SELECT * FROM t JOIN u ON t.for JOIN other.t
        SELECT * FROM t USE INDEX FOR ORDER BY (a), other.t
        SELECT * FROM ((other.t))
        SELECT * FROM (t, other.t)
        SELECT * FROM (SELECT 1) t STRAIGHT_JOIN other.t
        SELECT * FROM {oj other.t LEFT JOIN u ON true}
        SELECT (SELECT 1 FROM other.t)
        SELECT other.f()
        SELECT NEXT VALUE FOR other.s
        SELECT nextval(other.s)
        INSERT LOW_PRIORITY other.t VALUES (1)
        REPLACE INTO other.t VALUES (1)
        UPDATE IGNORE t, other.t SET a = 1
        DELETE FROM t USING other.t
        DELETE FROM t USING t, other.t
        TABLE other.t",
    );
}

#[test]
fn malformed_text_and_other_placeholder_styles_are_invalid() {
    let statements = "-- nothing
        SELECT 'a
        SELECT 1 /* a
        SELECT 1) SELECT (2
        SELECT \0
        SELECT $1
        SELECT ?1
        SELECT a = :name";
    assert_verdict(ALL, Some(ErrorKind::Invalid), statements);
    assert_verdict(&[Sqlite, Mysql], Some(ErrorKind::Invalid), "SELECT a ?? b");
}

#[test]
fn only_a_plain_read_does_not_write() {
    for (sql, writes, locks) in [
        ("SELECT count(*), max(a) FROM t WHERE a IN (1) AND (b)", false, false),
        ("WITH x(a) AS (SELECT replace(a, 'b', 'c') FROM t) SELECT * FROM x", false, false),
        ("WITH x AS (SELECT 1) SELECT * FROM t FOR NO KEY UPDATE", false, true),
        ("SELECT * FROM t LOCK IN SHARE MODE", false, true),
        ("SELECT charge(1)", true, false),
        ("SELECT billing.count(1)", true, false),
        ("WITH x AS (DELETE FROM t RETURNING *) SELECT * FROM x", true, false),
        ("EXPLAIN ANALYZE UPDATE t SET a = 1", true, false),
        ("CREATE TABLE t (a int)", true, false),
    ] {
        let statement = Statement::trusted(Postgres, sql).unwrap();
        assert_eq!((statement.writes(), statement.locks()), (writes, locks), "{sql}");
    }
}

/// Text made of the pieces that lexers trip over.
fn tricky_text() -> impl Strategy<Value = String> {
    const PIECES: &[&str] = &[
        "'",
        "\"",
        "`",
        "\\",
        "[",
        "]",
        "(",
        ")",
        "--",
        "/*",
        "*/",
        "/*!",
        "#",
        "$",
        "$$",
        "$a$",
        "E",
        "U&",
        "?",
        ";",
        ":",
        "@",
        ".",
        ",",
        " ",
        "\n",
        "\r",
        "1",
        "0x",
        "é",
        "\u{feff}",
        " select ",
        " with ",
        " for ",
        " update ",
        " from ",
        " explain ",
        " commit ",
    ];
    prop::collection::vec(prop::sample::select(PIECES), 0..12).prop_map(|pieces| pieces.concat())
}

fn literal(dialect: Dialect, text: &str) -> String {
    let escaped = if dialect == Mysql { text.replace('\\', "\\\\") } else { text.to_owned() };
    format!("'{}'", escaped.replace('\'', "''"))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_gets_a_verdict_and_true_offsets(text in tricky_text(), dialect in prop::sample::select(ALL)) {
        for sql in [format!("SELECT {text}"), format!("WITH a AS (DELETE) {text}"), text] {
            let results = [Statement::parse(dialect, &sql), Statement::trusted(dialect, &sql)];
            for statement in results.into_iter().flatten() {
                let text = statement.text();
                prop_assert!(statement.placeholders().iter().all(|found| text[found.offset..].starts_with('?')));
            }
        }
    }

    #[test]
    fn quoted_text_hides_nothing_and_means_nothing(text in tricky_text(), dialect in prop::sample::select(ALL)) {
        let sql = format!("SELECT {} AS {}, ?", literal(dialect, &text), dialect.quote(&text));
        prop_assert_eq!(Statement::parse(dialect, &sql).unwrap().placeholders().len(), 1);
        let second = Statement::parse(dialect, &format!("{sql}; COMMIT"));
        prop_assert_eq!(second.unwrap_err().kind, ErrorKind::Denied);
    }
}
