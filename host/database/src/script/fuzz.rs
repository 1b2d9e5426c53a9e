//! Damaged scripts against the splitter.

use elements_fuzz::Fuzzer;

use super::tests::read;
use crate::Dialect::{self, Mysql, Postgres, Sqlite};

const DICTIONARY: &str = "'¦\"¦`¦[¦]¦(¦)¦--¦-- ¦/*¦*/¦/*!¦/*+¦#¦$¦$$¦$x$¦E'¦;¦.¦ BEGIN ¦ END¦ ATOMIC ¦\
    \u{20}CASE ¦ IF ¦ THEN ¦CREATE TRIGGER ¦\nDELIMITER ¦\nDELIMITER é\n¦COPY t FROM stdin;\n¦\n\\.\n¦\\¦\\g\n¦\n\\set a ¦:a¦:'a'¦\\copy t from ¦\n-- +goose Down\n";
const PLAIN: &str = "-- it's;\r\nCREATE TABLE t (s TEXT);;\nINSERT INTO t /* ; */ VALUES ('a;''b')";

fn statements(dialect: Dialect, script: &str) -> Vec<String> {
    read(dialect, script, 1 << 20).0.into_iter().map(|(_, sql)| sql).collect()
}

/// Where the chunks of a stream end makes no difference. Each statement is a part of the script
/// and has its line. Alone it is one statement still, and between two there is none.
fn splits_without_loss(dialect: Dialect, example: &str) {
    Fuzzer { examples: &[example, PLAIN], dictionary: DICTIONARY, runs: 2500 }.text(|script| {
        let (found, result) = read(dialect, script, 1 << 20);
        if let Err(error) = &result {
            let lines = script.split(['\n', '\r']).count();
            assert!(error.line.is_some_and(|line| (1..=lines).contains(&line)));
            assert!(read(dialect, script, 1).1.is_err());
            return false;
        }
        assert_eq!(read(dialect, script, 1), (found.clone(), Ok(())));
        let script = &*script.replace("\r\n", "\n");
        let lower = script.to_ascii_lowercase();
        let is_steered = ["delimiter", "\n\\", "\\g", "\\set", "copy", "goose", "\r"];
        if is_steered.iter().any(|sign| lower.contains(sign)) {
            return true;
        }
        let mut end = 0;
        for (line, sql) in found {
            let sql = sql.replace("\r\n", "\n");
            let follows = |&start: &usize| {
                script[start..].starts_with(&sql)
                    && script[..start].matches('\n').count() + 1 == line
                    && read(dialect, &script[end..start], 1 << 20) == (Vec::new(), Ok(()))
            };
            let start = (end..script.len()).filter(|&at| script.is_char_boundary(at)).find(follows);
            let start = start.unwrap_or_else(|| panic!("{sql:?} is not in line {line}"));
            end = start + sql.len();
            let alone = script.get(start..=end).unwrap_or(&sql);
            assert_eq!(statements(dialect, alone), [sql]);
        }
        assert!(statements(dialect, &script[end..]).is_empty());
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

#[test]
fn a_dump_with_commands_and_data_splits_the_same_in_any_chunks() {
    splits_without_loss(
        Postgres,
        "\\restrict key\n\\set a 'b c'\nSELECT :'a';\nCOPY t (a, b) FROM stdin;\n1\t\\N\n2\t;'\n\\.\n\
         SELECT 'a statement that is longer than what the splitter looks ahead of itself';\n",
    );
}
