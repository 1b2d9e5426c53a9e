//! Tests beside each other, on threads and in processes, and beside a developer's data.

use std::env;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::thread;

use elements_testkit::{App, Database, Phase, Sql, Test, TransactionMode, json};

use crate::{assert_fails, leftovers, names, on_each_database, pass, urls};

const URL: &str = "TESTKIT_CHILD_URL";
const ROLE: &str = "TESTKIT_CHILD_ROLE";

/// Any two of these at once in one database fail: over a key, a missing row or an extra one.
async fn claim_the_database(test: Test) {
    for _ in 0..5 {
        let test = test.clone().seed(["ada.yaml"]).expect(["people.yaml"]);
        let guard = test.transaction(TransactionMode::Disabled).start().await;
        let sql: Sql = guard.get().await;
        assert_eq!(names(&sql).await, ["Ada"]);
        sql.execute("INSERT INTO people (id, name) VALUES (2, 'Ben')", ()).await.unwrap();
        guard.finish().await;
    }
}

/// A database that stands for a developer's own, with `people.yaml` in it if it is `filled`.
async fn existing(test: Test, filled: bool) -> String {
    let test = if filled { test.seed(["people.yaml"]) } else { test };
    let guard = test.cleanup_phase(Phase::None).start().await;
    let url = guard.get::<Database>().await.url().to_owned();
    guard.finish().await;
    url
}

/// Runs the test below in a process of its own, as nextest does.
fn child(role: &str, url: &str) -> Child {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", "isolation::a_test_has_its_database_to_itself", "--nocapture"]);
    command.env(ROLE, role).env(URL, url).stdin(Stdio::piped()).stdout(Stdio::piped());
    command.spawn().unwrap()
}

fn assert_all_pass(children: impl IntoIterator<Item = Child>) {
    for output in children.into_iter().map(|child| child.wait_with_output().unwrap()) {
        let said = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && said.contains("1 passed"), "{said}");
    }
}

/// Starts a child that stays in its test, and gives its database.
fn stuck_child(role: &str, url: &str) -> (Child, String) {
    let mut child = child(role, url);
    let lines = BufReader::new(child.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
    let mut urls = lines.filter_map(|line| Some(line.split_once("working in ")?.1.to_owned()));
    let url = urls.next().unwrap();
    (child, url)
}

#[tokio::test]
async fn a_test_has_its_database_to_itself() {
    let role = env::var(ROLE).unwrap_or_default();
    let test = Test::new().url(format!("${{env.{URL}:-sqlite:}}")).migrations("migrations");
    let test = test.in_place(role.contains("in place"));
    if !role.contains("stuck") {
        return claim_the_database(test).await;
    }
    let guard = test.start().await;
    println!("working in {}", guard.get::<Database>().await.url());
    std::io::stdin().read_line(&mut String::new()).unwrap();
    guard.finish().await;
}

#[tokio::test]
async fn tests_on_threads_never_see_each_other() {
    on_each_database(async |test| {
        let in_place = Test::new().url(existing(test(), false).await).in_place(true);
        // The last two are different suites in one database.
        let pairs = [[test(), test()], [in_place.clone().migrations("migrations"), in_place]];
        for pair in pairs {
            thread::scope(|threads| {
                for test in [pair.clone(), pair].concat() {
                    let runtime = tokio::runtime::Builder::new_current_thread().build();
                    threads.spawn(|| runtime.unwrap().block_on(claim_the_database(test)));
                }
            });
        }
    })
    .await;
}

#[tokio::test]
async fn tests_in_processes_never_see_each_other() {
    on_each_database(async |test| {
        let url = existing(test(), false).await;
        let roles = ["in place", "in place", "in place", "throwaway", "throwaway"];
        assert_all_pass(roles.map(|role| child(role, &url)));
    })
    .await;
}

#[tokio::test]
async fn a_killed_process_leaves_no_lock() {
    on_each_database(async |test| {
        let (mut stuck, url) = stuck_child("stuck in place", &existing(test(), false).await);
        stuck.kill().and_then(|()| stuck.wait()).unwrap();
        pass(Test::new().url(url).in_place(true)).await;
    })
    .await;
}

#[tokio::test]
async fn the_next_run_removes_the_database_of_a_killed_process_but_not_of_a_running_one() {
    for server in urls() {
        let (mut stuck, url) = stuck_child("stuck", &server);
        assert_all_pass([child("throwaway", &server)]);
        let look = || pass(Test::new().url(&url).in_place(true).expect(["nobody.yaml"]));
        look().await;

        stuck.kill().and_then(|()| stuck.wait()).unwrap();
        assert_all_pass([child("throwaway", &server)]);
        match url.strip_prefix("sqlite:") {
            Some(file) => assert!(!std::path::Path::new(file).exists()),
            None => drop(assert_fails(look(), &["cannot connect", "elements_test_"]).await),
        }
    }
}

#[tokio::test]
async fn a_named_database_is_left_alone_unless_the_test_says_in_place() {
    on_each_database(async |test| {
        let url = existing(test(), true).await;
        let provision =
            Test::new().provision("provisions/probe.yaml").variable("database-url", &url);
        pass(provision.clone().expect(["nobody.yaml"])).await;
        pass(Test::new().url(url).migrations("migrations").expect(["nobody.yaml"])).await;
        pass(provision.in_place(true).expect(["people.yaml"])).await;
        assert!(leftovers(test()).await.is_empty());
    })
    .await;
}

#[tokio::test]
async fn the_other_stores_of_a_provision_are_empty_for_each_test_and_leave_no_trace() {
    let folder = tempfile::tempdir().unwrap();
    for url in urls() {
        let test = Test::new().provision("provisions/stores.yaml").variable("archive-url", url);
        let test = test.variable("folder", folder.path().display());
        assert_fails(pass(test.clone()), &["several data sources", "\"archive\""]).await;
        for _ in 0..2 {
            let guard = test.clone().data_source("current").expect(["nobody.yaml"]).start().await;
            let archive = json!({"on": "archive", "sql": "INSERT INTO teams VALUES (1, 'Red')"});
            let steps = json!([{"entries": ""}, {"write": ["a.txt", "a"]}, {"execute": archive}]);
            let response = guard.get::<App>().await.post("/steps", steps).await;
            assert_eq!(response.assert_status(200).json::<serde_json::Value>()[0], json!([]));
            guard.finish().await;
        }
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
