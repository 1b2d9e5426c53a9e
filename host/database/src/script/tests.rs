use super::split_script;
use crate::Dialect::{self, Mysql, Postgres, Sqlite};

fn split(dialect: Dialect, script: &str) -> Vec<(usize, &str)> {
    split_script(dialect, script).map(Result::unwrap).map(|found| (found.line, found.sql)).collect()
}

#[test]
fn a_lone_carriage_return_ends_a_comment_and_a_line() {
    for dialect in [Sqlite, Postgres, Mysql] {
        let script = "-- a;\rSELECT 1;\r-- b\rSELECT 2";
        assert_eq!(split(dialect, script), [(2, "SELECT 1"), (4, "SELECT 2")]);
    }
}

#[test]
fn a_delimiter_may_touch_a_word_or_a_number() {
    let script = "DELIMITER $$\nDO 1; END$$DO 2$$\ndelimiter ;\nDO 3;";
    assert_eq!(split(Mysql, script), [(2, "DO 1; END"), (2, "DO 2"), (4, "DO 3")]);
}

#[test]
fn a_comment_that_mysql_runs_is_a_statement_and_a_hint_is_not() {
    let script = "/*+ a */; /*!1 DO 1 */; /*M! DO 2 */;";
    assert_eq!(split(Mysql, script), [(1, "/*!1 DO 1 */"), (1, "/*M! DO 2 */")]);
}

#[test]
fn an_error_follows_the_statements_before_it_and_is_the_last_item() {
    for (rest, message) in [
        ("'a;", "a quote is never closed"),
        ("/* a;", "a comment is never closed"),
        ("DELIMITER\n;", "`DELIMITER` names no delimiter"),
    ] {
        let script = format!("DO 1;\n{rest}");
        let items = split_script(Mysql, &script).map(|item| match item {
            Ok(statement) => (statement.line, statement.sql),
            Err(error) => (error.line, error.message),
        });
        assert_eq!(Vec::from_iter(items), [(1, "DO 1"), (2, message)]);
    }
}
