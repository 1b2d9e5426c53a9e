//! Atoms in the test's transaction.

use std::process::Command;

use elements_testkit::{App, Sql, Test, json};

use crate::{assert_fails, mysql, names, postgres};

const ADA: &str = "INSERT INTO people (id, name) VALUES (1, 'Ada')";
const BEN: &str = "INSERT INTO people (id, name) VALUES (2, 'Ben')";

#[elements_testkit::test(
    provision = "provisions/probe.yaml",
    urls(sqlite = "sqlite:", postgres = postgres(), mysql = mysql())
)]
mod on_each_database {
    use elements_testkit::Fault;

    use super::*;

    #[test(transaction = "rollback", expect = "nobody.yaml")]
    async fn atoms_see_uncommitted_rows_and_the_rollback_undoes_their_work(app: App, sql: Sql) {
        sql.execute(ADA, ()).await.unwrap();
        let steps = json!([{"query": "SELECT name FROM people"}, {"execute": BEN}]);
        app.post("/steps", steps).await.assert_json(json!([[["Ada"]], 1]));
        app.post("/steps", json!([{"commit": [{"execute": "DELETE FROM people WHERE id = 1"}]}]))
            .await
            .assert_status(200);
        assert_eq!(names(&sql).await, ["Ben"]);
    }

    #[test(expect = "ada.yaml")]
    async fn a_failed_request_undoes_its_own_work_only(app: App, sql: Sql) {
        sql.execute(ADA, ()).await.unwrap();
        for failure in [json!({"panic": "no"}), json!({"execute": ADA})] {
            app.post("/steps", json!([{"execute": BEN}, failure])).await.assert_status(500);
        }
    }

    #[test(expect = "people.yaml")]
    async fn requests_at_once_take_turns(app: App) {
        let add = |sql| app.post("/steps", json!([{"execute": sql}, {"sleep": 5}]));
        let (ada, ben) = tokio::join!(add(ADA).into_future(), add(BEN).into_future());
        assert_eq!((ada.status(), ben.status()), (200, 200));
    }

    #[test(expect = "people.yaml")]
    async fn injected_faults_retry_the_atom_and_spare_the_test(app: App, sql: Sql) {
        app.fail_next_statement(Fault::Conflict);
        app.fail_next_commit(Fault::LostConnection);
        sql.execute(ADA, ()).await.unwrap();
        app.post("/steps", json!([{"execute": BEN}, "attempt"])).await.assert_json(json!([1, 3]));
        assert_eq!(app.retries(), 2);
    }

    #[test(transaction = "disabled", expect = "ada.yaml")]
    async fn only_faults_that_are_safe_to_repeat_are_retried(app: App) {
        for fault in [Fault::OutcomeUnknown, Fault::Error] {
            app.fail_next_commit(fault);
            app.post("/steps", json!([{"execute": BEN}])).await.assert_status(500);
        }
        app.fail_next_commit(Fault::Conflict);
        app.post("/steps", json!([{"execute": ADA}, "attempt"])).await.assert_json(json!([1, 2]));
    }

    #[test]
    async fn an_unknown_outcome_is_not_retried_even_if_the_scope_only_reads(app: App) {
        app.fail_next_commit(Fault::OutcomeUnknown);
        app.post("/steps", json!([{"query": "SELECT name FROM people"}])).await.assert_status(500);
        assert_eq!(app.retries(), 0);
    }

    #[test(transaction = "rollback", expect = "nobody.yaml")]
    async fn jobs_run_without_a_schedule(app: App, sql: Sql) {
        app.run_job("probe.in-a-scope").await.unwrap();
        assert_eq!(names(&sql).await, ["Ada"]);
        assert!(app.run_job("probe.by-itself").await.unwrap_err().message.contains("holiday"));
        assert_fails(app.run_job("probe.in-a-scop"), &["did you mean `probe.in-a-scope`?"]).await;
    }
}

#[elements_testkit::test(
    provision = "provisions/probe.yaml",
    variables(label = "${env.CARGO_PKG_NAME}")
)]
async fn variables_headers_and_bodies_reach_the_atom(app: App) {
    app.get("/config").await.assert_json(json!({"label": "elements-testkit", "count": 0}));
    let echo = app.request("PUT", "/echo/1/a?b=c").header("x-test", "d").body("efg").await;
    assert_eq!(echo.header("content-type"), Some("application/json"));
    echo.assert_json(
        json!({"method": "PUT", "path": [1, "a"], "query": {"b": "c"}, "header": "d", "body": 3}),
    );
    app.delete("/config").await.assert_status(405);
}

#[elements_testkit::test(provision = "provisions/probe.yaml")]
#[should_panic = "cause: failed in `probe`: out of tea"]
async fn a_wrong_status_shows_the_cause_that_clients_do_not_get(app: App) {
    app.post("/steps", json!([{"log": "boiling"}, {"fail": "out of tea"}]))
        .await
        .assert_status(200);
}

#[test]
fn the_log_is_part_of_the_test_s_captured_output() {
    let output = |flags: &[&str]| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.arg("a_wrong_status_shows").args(flags).env_remove("RUST_TEST_NOCAPTURE");
        String::from_utf8(command.output().unwrap().stdout).unwrap()
    };
    let shown = output(&["--show-output"]);
    assert!(shown.contains("boiling") && shown.contains("POST /steps failed"), "{shown}");
    assert!(!output(&[]).contains("boiling"));
}

#[tokio::test]
async fn a_fault_that_never_strikes_fails_the_test() {
    let test = Test::new().provision("provisions/probe.yaml").run(async |guard| {
        guard.get::<App>().await.fail_next_commit(elements_testkit::Fault::Conflict);
    });
    assert_fails(test, &["1 of the injected faults never struck"]).await;
}
