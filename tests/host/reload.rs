use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};

use elements_tests::{Answer, Dialect, Project, Running, checkout, eventually};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::notes::{Notes, hooks, in_parallel, insert};
use crate::tenants::{SetOnDrop, tenant};

pub fn reload(host: &Running) {
    let before = host.log().matches("reloaded").count();
    host.signal(Signal::HUP);
    eventually("it has reloaded", || host.log().matches("reloaded").count() > before);
}

#[test]
fn reloads_under_load_lose_no_request() {
    let (notes, done) = (
        Notes::with(Dialect::Sqlite, "", "", "  store: {use: files, config: {path: kept}}"),
        AtomicBool::new(false),
    );
    let counts = in_parallel(9, |client| {
        if client == 0 {
            let _done = SetOnDrop(&done);
            (0..20).for_each(|_| reload(&notes.host));
        }
        let send = |count: usize| {
            let request = notes
                .host
                .request("POST", "/steps")
                .json(&json!([insert((count * 10 + client) as i64), {"entries": ""}]));
            Answer::to(if client % 2 == 0 {
                request.header("connection", "close")
            } else {
                request
            })
            .ok()
        };
        (0..).take_while(|_| !done.load(Ordering::Acquire)).map(send).count()
    });
    assert_eq!((notes.ids().len(), notes.host.urls().len()), (counts.iter().sum(), 1));
    assert!(notes.ids().len() >= 8);
}

#[test]
fn the_new_version_starts_first_and_a_running_scope_finishes_on_the_old_one() {
    let project = Project::with(&tenant("/", "", "config: {label: old}"));
    let host = project.serve();
    in_parallel(2, |role| match role {
        0 => drop(
            host.steps(
                json!([{"log": "under way"}, {"sleep": 3000}, {"log": "hook request.ends"}]),
            )
            .ok(),
        ),
        _ => {
            host.logged("under way");
            project.write("app.yaml", &tenant("/", "", "config: {label: new}"));
            reload(&host);
            assert_eq!(host.get("/config").ok()["label"], "new");
        }
    });
    host.logged("old.shutdown");
    assert_has!(hooks(&host.log()), "new.launched request.ends old.shutdown");
}

#[test]
fn a_bad_version_leaves_the_old_one_in_place() {
    let project = Project::with(&tenant("/", "", "config: {label: old}"));
    let host = project.serve();
    for (keys, error) in [
        ("config: {count: many}", "must be a whole number"),
        ("config: {hooks: {launched: [fail: nope]}}", "nope"),
    ] {
        project.write("app.yaml", &tenant("/", "", keys));
        host.signal(Signal::HUP);
        host.logged(error);
        assert_eq!(host.get("/config").ok()["label"], "old");
    }
    project.write("app.yaml", "");
    host.signal(Signal::HUP);
    host.logged("app.yaml is empty");
    assert_has!(host.log(), "the running version stays", "app.yaml:3:");
    assert_eq!(host.stop().code, Some(0));
}

#[test]
fn watch_follows_components_included_files_secrets_and_migrations() {
    let project = Project::serving(
        "  a: {use: a.wasm}\n  db: {use: sql, config: {url: 'sqlite:parts/a.db', migrations: sql}}\nexec: [parts/*]",
    );
    let copy = |atom: &str| {
        project.write_bytes(
            "a.wasm",
            &fs::read(checkout().join(format!("target/atoms/{atom}.wasm"))).unwrap(),
        )
    };
    copy("faulty");
    project.write("sql/1.sql", "CREATE TABLE a (n INTEGER)");
    project.write("parts/empty.yaml", "");
    let host = project.start(&["--watch", "app.yaml"]);
    assert_eq!(host.get("/ok").text, "ok");

    copy("probe");
    eventually("the new code serves", || host.get("/ok").status == 404);
    project.write("count", "1");
    project.write("parts/more.yaml", "configuration: {a.count: '${file:../count}'}");
    eventually("the new file counts", || host.get("/config").ok()["count"] == 1);
    project.write("count", "2");
    eventually("the secret is read again", || host.get("/config").ok()["count"] == 2);
    project.write("sql/2.sql", "CREATE TABLE b (n INTEGER)");
    eventually("the migration has run", || {
        host.steps(json!([{"execute": "INSERT INTO b VALUES (1)"}])).status == 200
    });
    assert_eq!(host.stop().stderr.matches("reloaded").count(), 4);
}

#[test]
fn after_the_grace_period_running_scopes_are_rolled_back_and_the_host_exits_0() {
    let work = json!([insert(1), {"log": "under way"}, {"sleep": 3_000_000}]);
    stop_with_work_running("scope", &work);
    stop_with_work_running("singleton", &json!([{"commit": work}]));
}

#[test]
fn a_request_that_never_arrives_does_not_hold_up_the_shutdown() {
    let host =
        Project::with(&tenant("/", "client-timeout: 1h", "")).start(&["--grace", "1h", "app.yaml"]);
    let mut half_sent = TcpStream::connect(host.authority()).unwrap();
    half_sent.write_all(b"GET /con").unwrap();
    host.get("/config").ok();
    assert_eq!(host.stop().code, Some(0));
}

fn stop_with_work_running(lifetime: &str, steps: &Value) {
    let database = Notes::database(Dialect::Sqlite);
    let probe = format!("lifetime: {lifetime}, limits: {{deadline: 1h}}, config: {{label: probe}}");
    let project = Notes::project(&database.url, "", &probe, "");
    let host = project.start(&["--grace", "200ms", "app.yaml"]);
    in_parallel(2, |role| match role {
        0 => drop(host.steps(steps.clone()).problem(503)),
        _ => {
            host.logged("under way");
            host.signal(Signal::TERM);
        }
    });
    let finished = host.wait();
    assert_has!(finished.stderr, "grace period of 200ms", "probe.shutdown");
    assert_eq!((finished.code, database.number("SELECT count(*) FROM notes")), (Some(0), 0));
}
