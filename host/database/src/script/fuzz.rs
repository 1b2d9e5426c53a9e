//! Damaged scripts against the splitter.

use elements_fuzz::Fuzzer;
use elements_text::Lines;

use super::split_script;
use crate::Dialect::{self, Mysql, Postgres, Sqlite};

const DICTIONARY: &str = "'¦\"¦`¦[¦]¦(¦)¦--¦-- ¦/*¦*/¦/*!¦/*+¦#¦$¦$$¦$x$¦E'¦;¦.¦ BEGIN ¦ END¦ ATOMIC ¦\
    \u{20}CASE ¦ IF ¦ THEN ¦CREATE TRIGGER ¦\nDELIMITER ¦\nDELIMITER é\n¦COPY t FROM stdin";
const PLAIN: &str = "-- it's;\r\nCREATE TABLE t (s TEXT);;\nINSERT INTO t /* ; */ VALUES ('a;''b')";

fn statements(dialect: Dialect, script: &str) -> Vec<&str> {
    split_script(dialect, script).map(|statement| statement.unwrap().sql).collect()
}

/// Each statement is a part of the script and has its line. Alone it is one statement still, and
/// between two there is none.
fn splits_without_loss(dialect: Dialect, example: &str) {
    Fuzzer { examples: &[example, PLAIN], dictionary: DICTIONARY, runs: 2500 }.text(|script| {
        let has_own_delimiter = script.to_ascii_lowercase().contains("delimiter");
        let (mut lines, mut end) = (Lines::new(script), 0);
        for statement in split_script(dialect, script) {
            let statement = match statement {
                Ok(statement) => statement,
                Err(error) => {
                    assert!((lines.at(end)..=lines.at(script.len())).contains(&error.line));
                    return false;
                }
            };
            let start = statement.sql.as_ptr().addr() - script.as_ptr().addr();
            assert!(start >= end && !statement.sql.is_empty());
            assert_eq!(statement.line, lines.at(start));
            if !has_own_delimiter {
                assert_eq!(statements(dialect, &script[end..start]), [""; 0]);
                let with_semicolon = script.get(start..=start + statement.sql.len());
                let alone = with_semicolon.unwrap_or(statement.sql);
                assert_eq!(statements(dialect, alone), [statement.sql]);
            }
            end = start + statement.sql.len();
        }
        assert!(has_own_delimiter || statements(dialect, &script[end..]).is_empty());
        true
    });
}

#[test]
fn a_script_for_sqlite_splits_without_loss() {
    splits_without_loss(
        Sqlite,
        "CREATE TRIGGER a AFTER INSERT ON t WHEN CASE WHEN 1 THEN 1 END BEGIN
           INSERT INTO log SELECT 2 AS [e;nd];
         END;
         SELECT `;`",
    );
}

#[test]
fn a_script_for_postgres_splits_without_loss() {
    splits_without_loss(
        Postgres,
        "CREATE FUNCTION a() RETURNS int BEGIN ATOMIC SELECT 1; SELECT E'\\';'; END;
         DO $x$ BEGIN NULL; END $x$ /* /* ; */ ; */;
         CREATE RULE b AS ON INSERT TO t DO ALSO (SELECT 1; SELECT 2);",
    );
}

#[test]
fn a_script_for_mysql_splits_without_loss() {
    splits_without_loss(
        Mysql,
        "CREATE PROCEDURE a() BEGIN REPEAT SET i = \"\\\";\"; UNTIL i END REPEAT; END; # it's;
         /*!40101 SET a = 1 */;
         DELIMITER $$
         CREATE TRIGGER b BEFORE INSERT ON t FOR EACH ROW BEGIN CALL a(); END$$",
    );
}
