//! `messages` and `catalyst` as atoms of their own, and as parts of a `cluster`.

use elements_tests::{Database, Dialect, Nats, Project, eventually};
use serde_json::json;

use crate::messages::{publish, settle};
use crate::notes::{Notes, insert};

const DECLARED: &str = "  bus: {use: messages, config: {message-size: 1KiB}}
  work: {use: catalyst, config: {lanes: 1, wait-time: 90s}}\n";

fn project(database: &Database, builtins: &str, keys: &str) -> Project {
    Project::serving(&format!(
        "{builtins}  db: {{use: sql, config: {{url: '{}'}}}}\n  member: {{use: ATOMS/member.wasm, {keys}}}",
        database.url
    ))
}

#[test]
fn declared_messages_and_catalyst_work_alone_and_before_or_after_a_cluster() {
    let cluster = || Nats::shared().atom("");
    for (builtins, hosts) in
        [(DECLARED.to_owned(), 0), (cluster() + DECLARED, 2), (DECLARED.to_owned() + &cluster(), 2)]
    {
        let database = Notes::database(Dialect::Postgres);
        let project = project(&database, &builtins, "");
        let hosts = if hosts == 0 { vec![project.member()] } else { project.members(hosts) };
        publish(&hosts[0], json!([["steps.a", [insert(1)], null]]), json!([])).ok();
        settle(&database, 1);
        assert_eq!(database.numbers("SELECT id FROM notes").concat(), [1]);
        let too_large = publish(&hosts[0], json!([["steps.a", "x".repeat(2000), null]]), json!([]));
        assert_eq!(too_large.status, 500);
        hosts[0].logged("1KiB (`message-size`)");

        let series =
            json!({"from": {"range": [0, 8]}, "size": 1, "through": [{"add": 1}], "to": "collect"});
        eventually("each host has run a segment", || {
            assert_eq!(
                hosts[0].post("/series", series.clone()).ok(),
                json!([1, 2, 3, 4, 5, 6, 7, 8])
            );
            hosts.iter().all(|host| host.metric("catalyst_segments_total") > 0)
        });
    }
}

#[test]
fn the_outbox_of_a_cluster_atom_is_emptied_by_declared_messages() {
    let database = Notes::database(Dialect::Sqlite);
    let withheld = "inject: {subscriber: none}";
    let publisher = project(&database, "  cluster: {use: cluster}\n", withheld).serve();
    publish(&publisher, json!([["steps.a", [insert(1)], null]]), json!([])).ok();
    drop(publisher);
    assert_eq!(database.number("SELECT count(*) FROM _elements_outbox"), 1);

    let _subscriber = project(&database, DECLARED, "").serve();
    settle(&database, 1);
    assert_eq!(database.numbers("SELECT id FROM notes").concat(), [1]);
}

#[test]
fn inject_covers_messages_and_catalyst_with_cluster_and_only_their_imports_with_their_names() {
    let database = Notes::database(Dialect::Sqlite);
    let check = |builtins: &str, keys| {
        let checked = project(&database, builtins, keys).run(&["check", "app.yaml"]);
        assert_eq!(checked.code, Some(0), "{}", checked.stderr);
        checked.stdout
    };
    let cluster = "  hosts: {use: cluster}\n";
    for keys in ["inject: {cluster: ^hosts}", "inject: {messages: ^hosts, catalyst: ^hosts}"] {
        assert_has!(
            check(cluster, keys),
            "messages@0.1.1 from hosts",
            "catalyst@0.1.1 from hosts",
            "subscriber@0.1.1 to hosts"
        );
    }
    for builtins in [cluster, DECLARED] {
        let report = check(builtins, "inject: {cluster: none}");
        assert_has!(report, "messages@0.1.1 from nothing", "catalyst@0.1.1 from nothing");
        assert!(!report.contains("delivers"), "{report}");
        let report = check(builtins, "inject: {messages: none, catalyst: none}");
        assert_has!(
            report,
            "messages@0.1.1 from nothing",
            "delivers",
            "runs the segments of member"
        );
    }
}

#[test]
fn mistakes_with_declared_messages_and_catalyst_are_found_by_check() {
    let database = Notes::database(Dialect::Sqlite);
    for (builtins, expected) in [
        (
            "  c: {use: cluster, config: {messaging: {attempts: 2}}}\n  m: {use: messages}\n",
            "`c.messaging` has no effect beside an atom with `use: messages`",
        ),
        (
            "  c: {use: cluster, config: {messaging: {keep: 1ms}}}\n",
            "`c.messaging.keep`: it is too short",
        ),
        (
            "  c: {use: cluster}\n  m: {use: messages, config: {keep: 1ms}}\n",
            "`m.keep`: it is too short",
        ),
        (
            "  c: {use: cluster}\n  m: {use: messages, config: {data-source: ^web}}\n",
            "`m.data-source`: `web` is not a `sql` atom",
        ),
        (
            "  m: {use: messages}\n  w: {use: catalyst, config: {wait-time: 2h}}\n",
            "`w.wait-time`: it is too long",
        ),
        (
            "  c: {use: cluster}\n  m: {use: messages}\n  n: {use: messages}\n",
            "a provision has one `messages`",
        ),
        ("  m: {use: messages}\n", "declare an atom with `use: catalyst`"),
    ] {
        let refusal = project(&database, builtins, "").refused(&["check", "app.yaml"]);
        assert_has!(refusal, expected, "app.yaml:");
    }
}
