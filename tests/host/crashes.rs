//! Money survives `kill -9`, of the host and of the database server.

use elements_tests::torture::Plan;
use elements_tests::{Database, Dialect};

use crate::bank::{balance, open, start};

on_each_database!(
    the_samples_pass_a_short_torture_with_one_store,
    the_samples_pass_a_short_torture_with_two_stores
);
on_each_database!([postgres Postgres, mysql Mysql] a_database_that_goes_away_gives_503s_until_it_is_back);

fn torture(dialect: Dialect, two_stores: bool) {
    let report = Plan { dialect, two_stores, faults: 25, seed: 1 }.run();
    let has_struck = |kind| report.faults.contains_key(kind);
    assert!(
        has_struck("host kills") && has_struck("database restarts") == (dialect != Dialect::Sqlite),
        "{report}"
    );
    assert_eq!(report.settled > 0, dialect == Dialect::Postgres, "{report}");
}

fn the_samples_pass_a_short_torture_with_one_store(dialect: Dialect) {
    torture(dialect, false);
}

fn the_samples_pass_a_short_torture_with_two_stores(dialect: Dialect) {
    torture(dialect, true);
}

fn a_database_that_goes_away_gives_503s_until_it_is_back(dialect: Dialect) {
    let mut database = Database::private(dialect);
    let bank = start("bank", &database);
    let account = open(&bank, 5);
    database.server.as_mut().unwrap().kill().unwrap();
    for _ in 0..3 {
        let answer = bank.get("/accounts/1");
        answer.problem(503);
        assert_eq!(answer.header("retry-after"), "1");
    }
    database.server.as_mut().unwrap().restart().unwrap();
    assert_eq!(balance(&bank, account), 5);
}
