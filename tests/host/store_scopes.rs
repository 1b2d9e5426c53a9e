//! What must hold for a scope on every store that is not SQL.
//!
//! A store's test atom answers `POST /steps` with the usual steps and three of its own: `put` sets
//! the number at an id, `get` gives it or null, and `increment` reads it, sleeps and adds one.

use elements_test_servers::{Kind, Server, Shared};
use elements_tests::{Answer, Break, Dialect, Project, Proxy, Running, eventually};
use serde_json::{Value, json};

use crate::notes::{Notes, in_parallel, insert};

pub struct Subject {
    pub kind: Kind,
    /// The name of the test atom's file.
    pub atom: &'static str,
    /// The line that declares the store, for a superuser's URL.
    pub store: fn(&str) -> String,
}

/// Makes the suite's tests for a [`Subject`].
macro_rules! scope_suite {
    ($subject:expr $(, $more:ident)*) => {
        scope_suite!(@ $subject; only_a_scope_that_commits_leaves_its_writes,
            a_veto_undoes_the_writes, a_wrong_url_or_password_stops_the_launch_with_the_cause,
            a_restart_of_the_server_is_survived, beside_another_store_nothing_is_done_twice $(, $more)*);
    };
    (@ $subject:expr; $($test:ident),*) => {$(
        #[test]
        fn $test() {
            crate::store_scopes::$test(&$subject);
        }
    )*};
}

impl Subject {
    fn project(&self, url: &str, keys: &str, more: &str) -> Project {
        let (store, atom) = ((self.store)(url), self.atom);
        Project::serving(&format!(
            "{}\n  probe: {{use: ATOMS/{atom}.wasm, {keys}}}\n{more}",
            store.trim_end()
        ))
    }

    fn serve(&self, keys: &str, more: &str) -> Running {
        self.project(&Shared::get(self.kind).url, keys, more).serve()
    }
}

/// Tests share the server, and keep apart by their ids.
fn new_id() -> i64 {
    fastrand::i64(1..1 << 52)
}

fn get(host: &Running, id: i64) -> Value {
    host.steps(json!([{"get": id}])).ok()[0].clone()
}

pub fn only_a_scope_that_commits_leaves_its_writes(subject: &Subject) {
    let (host, hasty, id) =
        (subject.serve("", ""), subject.serve("limits: {deadline: 2s}", ""), new_id());
    host.steps(json!([{"put": [id, 1]}, {"put": [id + 1, 1]}])).ok();
    for (host, ending, status) in [
        (&host, json!({"fail": "no"}), 500),
        (&host, json!({"panic": "no"}), 500),
        (&host, json!("abort"), 200),
        (&hasty, json!("spin"), 504),
    ] {
        assert_eq!(
            host.steps(json!([{"put": [id, 2]}, {"put": [id + 2, 2]}, ending])).status,
            status,
            "{ending}"
        );
    }
    assert_eq!([id, id + 1, id + 2].map(|id| get(&host, id)), [json!(1), json!(1), json!(null)]);

    // None of them has left a lock behind, and the attempts before the last leave nothing.
    let steps = json!([{"increment": [id, 0]}, {"until-attempt": [2, ["retry"]]}, "attempt"]);
    assert!(host.steps(steps).ok()[2].as_u64() >= Some(3));
    assert_eq!(get(&host, id), 2);
}

pub fn a_veto_undoes_the_writes(subject: &Subject) {
    let guard = "  guard: {use: ATOMS/recorder.wasm, config: {label: guard, hooks: {commit: [during: [/steps, [fail: no]]]}}}";
    let id = new_id();
    subject.serve("", guard).steps(json!([{"put": [id, 1]}])).problem(409);
    assert_eq!(get(&subject.serve("", ""), id), Value::Null);
}

/// The store is declared before the SQL store, which keeps the keys.
pub fn beside_another_store_nothing_is_done_twice(subject: &Subject) {
    let (database, id) = (Notes::database(Dialect::Postgres), new_id());
    let proxy = Proxy::to(&database);
    let more = format!(
        "  db: {{use: sql, config: {{url: '{}'}}}}\nconfiguration: {{web.idempotency.data-source: ^db}}",
        proxy.url
    );
    let host = subject.serve("", &more);
    host.steps(json!([{"put": [id, 0]}])).ok();
    proxy.break_at("COMMIT", Break::CutBefore);
    for _ in 0..2 {
        let request = host.request("POST", "/steps").header("idempotency-key", "key");
        Answer::to(request.json(&json!([{"increment": [id, 0]}]))).ok();
    }
    proxy.break_at("COMMIT", Break::CutBefore);
    assert_eq!(host.steps(json!([{"get": id}, insert(1), "attempt"])).ok(), json!([1, 1, 2]));
    assert_eq!(database.number("SELECT count(*) FROM notes"), 1);
}

pub fn conflicts_are_retried_until_no_update_is_lost(subject: &Subject) {
    let (host, first) =
        (subject.serve("retry: {attempts: 100}, limits: {deadline: 100s}", ""), new_id());
    host.steps(json!([{"put": [first, 0]}, {"put": [first + 1, 0]}])).ok();
    let attempts = in_parallel(4, |client| {
        // In both orders, so that a store which locks meets a deadlock.
        let (a, b) = if client % 2 == 0 { (first, first + 1) } else { (first + 1, first) };
        let steps =
            json!([{"increment": [a, 50]}, {"sleep": 100}, {"increment": [b, 0]}, "attempt"]);
        (0..3).map(|_| host.steps(steps.clone()).ok()[3].as_u64().unwrap()).max().unwrap()
    });
    assert!(attempts.iter().any(|last| *last > 1), "there was no conflict");
    assert_eq!([get(&host, first), get(&host, first + 1)], [12, 12]);
}

pub fn a_wrong_url_or_password_stops_the_launch_with_the_cause(subject: &Subject) {
    let refused = |url: &str| subject.project(url, "", "").refused(&["app.yaml"]);
    let mut url = url::Url::parse(&Shared::get(subject.kind).url).unwrap();
    url.set_password(Some("hunter2")).unwrap();
    let error = refused(url.as_str());
    assert!(!error.contains("hunter2"), "{error}");
    assert!(
        ["authentic", "password"].iter().any(|word| error.to_lowercase().contains(word)),
        "{error}"
    );

    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    url.set_port(Some(closed)).unwrap();
    assert_has!(refused(url.as_str()), "cannot connect", closed.to_string(), "app.yaml:3:");
    assert_has!(refused("postgres://127.0.0.1/x"), ".url`", "app.yaml:3:");
}

pub fn a_restart_of_the_server_is_survived(subject: &Subject) {
    let mut server = Server::start(subject.kind).unwrap();
    let (host, id) =
        (subject.project(&server.url(), "limits: {deadline: 10s}", "").serve(), new_id());
    host.steps(json!([{"put": [id, 1]}])).ok();
    server.kill().unwrap();
    assert!(host.steps(json!([{"put": [id + 1, 1]}])).status >= 500);
    server.restart().unwrap();
    eventually("it writes again", || host.steps(json!([{"put": [id + 2, 1]}])).status == 200);
    assert_eq!([get(&host, id), get(&host, id + 2)], [1, 1]);
    assert_eq!(host.stop().code, Some(0));
}
