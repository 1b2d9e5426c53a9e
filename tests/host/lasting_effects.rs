//! Nothing is repeated after an effect that no abort undoes, and an abort after one is reported.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use elements_tests::{Answer, Database, Dialect, Nats, Peer, Project, Running, eventually};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::notes::{Notes, insert};

on_each_database!(
    an_effect_happens_once_wherever_it_stands_to_an_error_that_the_atom_expected,
    nothing_is_retried_after_an_effect_and_the_abort_is_reported,
    a_repeated_key_does_not_repeat_the_effects_of_a_request_that_aborted,
    a_repeated_key_does_not_repeat_a_nested_commit_after_a_crash,
    an_exit_in_the_middle_of_another_s_work_rolls_back,
);

/// The probe with each kind of lasting effect within its reach.
struct Stage {
    host: Running,
    main: Database,
    audit: Database,
    peer: Peer,
    _provider: Running,
}

impl Stage {
    fn on(dialect: Dialect) -> Self {
        let (main, audit, nats) =
            (Notes::database(dialect), Database::new(dialect), Nats::shared());
        main.script("INSERT INTO notes VALUES (0, 0)");
        audit.script("CREATE TABLE audit (n INTEGER)");
        let publish = nats.atom("publish: [{atom: ^probe, interface: peer}]");
        let (provider, peer) =
            (Notes::project(&audit.url, "", "", &publish).member(), Peer::answering("200 OK"));
        let lines = format!(
            "  audit: {{use: sql, config: {{url: '{}'}}}}\n{}configuration: {{web.idempotency.data-source: ^db}}",
            audit.url,
            nats.atom("remote: [{interface: 'test:steps/peer', timeout: 1m}]")
        );
        let keys = format!("inject: {{sql: ^db}}, allow: {{http: ['{}']}}", peer.url());
        let host = Notes::project(&main.url, "", &keys, &lines).member();
        eventually("the provider answers", || host.steps(json!([{"call": []}])).status == 200);
        Self { host, main, audit, peer, _provider: provider }
    }

    fn effects(&self) -> [(&'static str, Value); 3] {
        let note = "INSERT INTO audit VALUES (1)";
        [
            ("nested-commit", json!({"commit": [{"execute": {"on": "audit", "sql": note}}]})),
            ("outbound-request", json!({"fetch": ["POST", self.peer.url()]})),
            ("remote-call", json!({"call": [{"execute": note}]})),
        ]
    }

    /// How many there have been, of all kinds.
    fn count(&self) -> i64 {
        self.audit.number("SELECT count(*) FROM audit") + self.peer.requests().len() as i64
    }
}

fn an_effect_happens_once_wherever_it_stands_to_an_error_that_the_atom_expected(dialect: Dialect) {
    let (stage, caught) = (Stage::on(dialect), json!({"try": [insert(0)]}));
    let (work, mut requests) = (json!({"execute": "UPDATE notes SET n = n + 1"}), 0);
    for (_, effect) in stage.effects() {
        for steps in [
            json!([work, caught, effect]),
            json!([caught, effect, work]),
            json!([caught, {"try": [effect]}, work]),
            json!([work, effect, caught]),
            json!([work, caught, {"commit": [effect]}]),
        ] {
            stage.host.steps(steps.clone()).ok();
            requests += 1;
            assert_eq!(
                (stage.count(), stage.main.number("SELECT n FROM notes")),
                (requests, requests),
                "{steps}"
            );
        }
    }
    assert_eq!(stage.host.metric("aborts_after_effects_total"), 0);
}

fn nothing_is_retried_after_an_effect_and_the_abort_is_reported(dialect: Dialect) {
    let stage = Stage::on(dialect);
    for (requests, (name, effect)) in (1..).zip(stage.effects()) {
        let answer =
            stage.host.steps(json!([insert(1), effect, {"until-attempt": [1, ["retry"]]}]));
        assert_has!(answer.problem(500), "may have taken effect");
        assert_has!(
            stage.host.logged(&format!("effects=\"{name}\"")),
            "WARN",
            "POST /steps aborted after a lasting effect"
        );
        assert_eq!(
            (stage.count(), stage.host.metric("aborts_after_effects_total")),
            (requests, requests as u64)
        );
    }
    // A scope that only reads is no effect, whatever it calls or locks.
    let reads = [
        if dialect == Dialect::Sqlite { "SELECT 1" } else { "SELECT atan2(1, 2)" },
        "SELECT n FROM notes FOR UPDATE",
    ];
    let reads = reads.map(|sql| json!({"query": sql}));
    assert_eq!(
        stage
            .host
            .steps(json!([{"commit": reads}, {"until-attempt": [1, ["retry"]]}, "attempt"]))
            .ok()[2],
        2
    );
    assert_eq!(stage.main.number("SELECT count(*) FROM notes"), 1);
}

fn a_repeated_key_does_not_repeat_the_effects_of_a_request_that_aborted(dialect: Dialect) {
    let stage = Stage::on(dialect);
    for (requests, (key, effect)) in (1..).zip(stage.effects()) {
        let steps = json!([effect, {"refuse": [402, "declined"]}]);
        let send = || {
            Answer::to(
                stage.host.request("POST", "/steps").header("idempotency-key", key).json(&steps),
            )
        };
        let answers = crate::notes::in_parallel(3, |_| send());
        assert!(answers.iter().all(|answer| answer.problem(402) == "declined"));
        assert_eq!(
            answers.iter().filter(|answer| answer.header("idempotency-replayed") == "true").count(),
            2
        );
        assert_eq!(stage.count(), requests);
    }
}

fn a_repeated_key_does_not_repeat_a_nested_commit_after_a_crash(dialect: Dialect) {
    // On SQLite the key has the writer lock of its own store.
    let stores = if dialect == Dialect::Sqlite { &["audit"][..] } else { &["audit", "db"] };
    for isolation in ["isolation: read-committed", "isolation: serializable"] {
        let databases = [(); 2].map(|()| Notes::database(dialect));
        let lines = format!(
            "  audit: {{use: sql, config: {{url: '{}'}}}}\nconfiguration: {{web.idempotency.data-source: ^db}}",
            databases[1].url
        );
        let project = Notes::project(&databases[0].url, isolation, "inject: {sql: ^db}", &lines);
        let send = |host: &Running, key: &str, store: &str, pause: u32| {
            let note = json!({"execute": {"on": store, "sql": "INSERT INTO notes SELECT count(*), 0 FROM notes"}});
            let steps = json!([{"commit": [note]}, {"log": key}, {"sleep": pause}]);
            Answer::try_to(
                host.request("POST", "/steps").header("idempotency-key", key).json(&steps),
            )
        };
        for store in stores {
            let (host, [whole, cut]) =
                (project.serve(), ["whole", "cut"].map(|key| format!("{key}-{store}")));
            (0..2).for_each(|_| drop(send(&host, &whole, store, 0).unwrap().ok()));
            std::thread::scope(|scope| {
                scope.spawn(|| assert!(send(&host, &cut, store, 20_000).is_err()));
                host.logged(&cut);
                host.signal(Signal::KILL);
            });
            let host = project.serve();
            assert_has!(send(&host, &cut, store, 20_000).unwrap().problem(500), "only in part");
            host.logged(&format!("a nested scope committed to `{store}`"));
            assert_eq!(
                databases[usize::from(*store == "audit")].number("SELECT count(*) FROM notes"),
                2
            );
        }
    }
}

#[test]
fn a_client_that_hangs_up_during_an_outbound_request_leaves_a_warning_and_a_metric() {
    let (database, slow) = (Notes::database(Dialect::Sqlite), Peer::answering(""));
    let host =
        Notes::project(&database.url, "", &format!("allow: {{http: ['{}']}}", slow.url()), "")
            .member();
    for (requests, method, effect) in
        [(1, "POST", "outbound-request"), (2, "PUT", "idempotent-request")]
    {
        let body = json!([insert(1), {"fetch": [method, slow.url()]}]).to_string();
        let mut client = TcpStream::connect(host.authority()).unwrap();
        write!(
            client,
            "POST /steps HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        )
        .unwrap();
        eventually("the service has the request", || slow.requests().len() == requests);
        drop(client);
        assert_has!(
            host.logged(effect),
            "WARN",
            "provision=\"app\"",
            "atom=\"probe\"",
            "cause=\"cancelled\""
        );
        assert_eq!(host.metric("aborts_after_effects_total"), requests as u64);
    }
    assert_eq!(database.number("SELECT count(*) FROM notes"), 0);
}

#[test]
fn a_request_that_reaches_no_server_is_no_effect_and_one_outside_any_scope_is() {
    let (peer, closed) = (
        Peer::answering("200 OK"),
        TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap(),
    );
    let (closed, allow) = (format!("http://{closed}"), |url| format!("allow: {{http: ['{url}']}}"));
    let host = Project::serving(&format!(
        "  probe: {{use: ATOMS/probe.wasm, {}}}\n  only: {{use: ATOMS/probe.wasm, mount: /only, lifetime: singleton, {}}}",
        allow(closed.clone()),
        allow(peer.url())
    ))
    .serve();
    let steps = json!([{"try": [{"fetch": ["POST", closed]}]}, {"until-attempt": [1, ["retry"]]}, "attempt"]);
    assert_eq!(host.steps(steps).ok()[2], 2);
    let answer = host.post("/only/steps", json!([{"fetch": ["POST", peer.url()]}, {"fail": "no"}]));
    assert_has!(answer.problem(500), "may have taken effect");
}

fn an_exit_in_the_middle_of_another_s_work_rolls_back(dialect: Dialect) {
    let (database, exit) = (Notes::database(dialect), json!({"exit": 0}));
    let run = |steps: Value| {
        let project = Project::with(&format!(
            "atoms:
  db: {{use: sql, config: {{url: '{}'}}}}
  folder: {{use: files, config: {{path: folder}}}}
  probe: {{use: ATOMS/probe.wasm}}
  command: {{use: ATOMS/command.wasm, allow: {{env: [{{STEPS: '{steps}'}}]}}}}
  clock: {{use: jobs, config: {{at-launch: [command.run]}}}}",
            database.url
        ));
        project.run(&["app.yaml"])
    };
    for (steps, culprit) in [
        (json!([insert(1), {"call": [exit]}]), "`probe` exited with status 0"),
        (json!([{"commit": [insert(2), exit]}]), "`command` exited with status 0 in a scope"),
    ] {
        let finished = run(steps);
        assert_has!(finished.stderr, culprit);
        assert_eq!(finished.code, Some(1));
    }
    assert_eq!(run(json!([insert(3), exit])).code, Some(0));
    assert_eq!(database.numbers("SELECT id FROM notes"), [[3]]);
}
