//! Damaged statements against the lexer and the guard.

use elements_fuzz::Fuzzer;
use sqlx::{AssertSqlSafe, Connection, Executor, SqlSafeStr, SqliteConnection, Statement as _};

use super::Statement;
use crate::Dialect::{self, Mysql, Postgres, Sqlite};
use crate::ErrorKind;
use crate::lexer::{Kind, tokenize};

const FUZZER: Fuzzer<'_, &str> = Fuzzer {
    examples: &[
        "SELECT a, 'it''s; ?', \"b\" FROM t WHERE a = ? AND b IS NULL -- ; COMMIT\n",
        "INSERT INTO t (a, b) VALUES (?, 2.5e-3), (0x1F, /* ? */ ?) RETURNING a;",
        "WITH x AS (SELECT 1 AS a) UPDATE t SET a = (SELECT max(a) FROM x), b = ? WHERE a > 1",
        "DELETE FROM t WHERE a IN (SELECT u.a FROM t u JOIN t v ON u.a = v.b)",
        "SELECT [a], `b`, x'00' FROM t ORDER BY 1 LIMIT ?",
        "SELECT a::int, b[1:2], $q$;'$q$, E'\\';', c ?? 'k' FROM s.t /* /* ; */ */ FOR UPDATE",
        "INSERT IGNORE INTO t SELECT @@version, '\\';' # ;\nON DUPLICATE KEY UPDATE t.a = 1--1",
        "EXPLAIN SELECT count(*) FROM t",
        "PRAGMA table_info(t)",
        "SET LOCAL app.tenant = 'a'",
        "SELECT set_config('app.tenant', ?, true)",
    ],
    dictionary: "'¦\"¦`¦[¦]¦(¦)¦--¦-- ¦/*¦*/¦/*!¦/*+¦#¦$¦$$¦$q$¦E'¦U&¦?¦??¦;¦:¦@¦.¦,¦{¦0x¦; COMMIT¦ INTO ¦\
        SELECT ¦ FROM ¦WITH ¦EXPLAIN ¦ DELETE FROM t¦ FOR UPDATE¦ other.t ¦ _elements ¦ set_config(¦SET LOCAL ¦, true)¦\
        \u{20}load_extension(¦ get_lock(",
    runs: 4000,
};

/// Whether any dialect accepts it.
fn in_each_dialect(check: impl Fn(Dialect) -> bool) -> bool {
    [Sqlite, Postgres, Mysql].map(check).contains(&true)
}

fn verdict(dialect: Dialect, sql: &str) -> Result<(bool, bool, usize), ErrorKind> {
    let statement = Statement::parse(dialect, sql).map_err(|error| error.kind)?;
    Ok((statement.writes(), statement.locks(), statement.placeholders().len()))
}

#[test]
fn tokens_and_comments_cover_the_text() {
    FUZZER.text(|sql| {
        in_each_dialect(|dialect| {
            let Ok(tokens) = tokenize(dialect, sql) else { return false };
            let mut covered = 0;
            for token in tokens {
                assert!(!token.text.is_empty());
                assert_eq!(&sql[token.start..token.end()], token.text);
                assert!(tokenize(dialect, &sql[covered..token.start]).unwrap().is_empty());
                covered = token.end();
            }
            assert!(tokenize(dialect, &sql[covered..]).unwrap().is_empty());
            true
        })
    });
}

#[test]
fn neither_comments_nor_letter_case_change_a_verdict() {
    FUZZER.text(|sql| {
        in_each_dialect(|dialect| {
            let Ok(tokens) = tokenize(dialect, sql) else { return false };
            let (mut respelled, mut torn, mut end) = (String::new(), String::new(), 0);
            for token in tokens {
                let (gap, text) = (" /* ; ' */ -- \"\n", token.text);
                respelled += if token.start > end { gap } else { "" };
                respelled +=
                    &if token.kind == Kind::Word { text.to_ascii_uppercase() } else { text.into() };
                torn = torn + gap + text;
                end = token.end();
            }
            // On MySQL, `--` before a space or the end is a comment, so the gap must not make one.
            if respelled.contains("-- /*") || respelled.ends_with("--") {
                return true;
            }
            let found = verdict(dialect, sql);
            assert_eq!(verdict(dialect, &respelled), found, "{dialect:?}: {respelled}");
            if found == Err(ErrorKind::Denied) {
                assert!(verdict(dialect, &torn).is_err(), "{dialect:?}: {torn}");
            }
            true
        })
    });
}

#[test]
fn what_the_guard_accepts_is_one_statement_with_its_placeholders() {
    FUZZER.text(|sql| {
        in_each_dialect(|dialect| {
            let Ok(statement) = Statement::parse(dialect, sql) else { return false };
            let text = statement.text();
            assert!(statement.placeholders().iter().all(|at| text[at.offset..].starts_with('?')));
            assert!(!tokenize(dialect, text).unwrap().iter().any(|token| token.is_symbol(b';')));
            assert_eq!(verdict(dialect, &format!("{sql}\n; COMMIT")), Err(ErrorKind::Denied));
            true
        })
    });
}

/// The driver prepares every statement of a text, and adds up their parameters.
#[test]
fn sqlite_finds_the_placeholders_that_the_lexer_does() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut sqlite = runtime.block_on(SqliteConnection::connect("sqlite::memory:")).unwrap();
    runtime.block_on(sqlite.execute("CREATE TABLE t (a, b)")).unwrap();
    FUZZER.text(|sql| {
        let Ok(statement) = Statement::parse(Sqlite, sql) else {
            return in_each_dialect(|dialect| verdict(dialect, sql).is_ok());
        };
        let text = AssertSqlSafe(statement.text().to_string()).into_sql_str();
        if let Ok(prepared) = runtime.block_on(sqlite.prepare(text)) {
            let found = prepared.parameters().and_then(|parameters| parameters.right());
            assert_eq!(found, Some(statement.placeholders().len()));
        }
        true
    });
}
