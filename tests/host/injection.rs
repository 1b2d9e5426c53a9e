use elements_tests::{Dialect, Project};
use serde_json::json;

use crate::notes::{Notes, in_parallel, insert};

#[test]
fn a_private_atom_in_the_same_file_wins_and_a_name_picks_another() {
    let project = Project::serving(
        "  first: {use: ATOMS/hello.wasm, mount: /first}
  second: {use: ATOMS/hello.wasm, mount: /second, inject: {greeter: ^public}}
  _own: {use: ATOMS/utility.wasm, config: {greeting: Own}}
exec: [other.yaml]",
    );
    project.write("other.yaml", "atoms:\n  public: {use: ATOMS/utility.wasm, config: {greeting: Public}}\n  third: {use: ATOMS/hello.wasm, mount: /third}");
    let host = project.serve();
    let greetings = ["first", "second", "third"]
        .map(|mount| host.get(&format!("/{mount}/hello/x")).ok()["message"].clone());
    assert_eq!(greetings, ["Own, x", "Public, x", "Public, x"]);
}

#[test]
fn an_optional_import_may_stay_unbound_and_a_withheld_one_stays_out_of_reach() {
    let alone = Project::serving("  probe: {use: ATOMS/probe.wasm}").serve();
    assert_eq!(alone.get("/stores").ok(), json!({"sql": null, "files": false, "peer": false}));

    let notes = Notes::with(Dialect::Sqlite, "", "inject: {sql: none}", "");
    assert_eq!(notes.host.get("/stores").ok()["sql"], json!(null));
    let tried = notes
        .host
        .steps(json!([{"try": [insert(1)]}, {"try": [{"query": {"on": "db", "sql": "SELECT 1"}}]}]))
        .ok();
    assert_eq!([&tried[0]["kind"], &tried[1]["kind"]], ["Denied", "Denied"]);
}

#[test]
fn a_call_to_another_atom_stays_inside_the_scope() {
    let notes =
        Notes::with(Dialect::Sqlite, "", "", "  other: {use: ATOMS/probe.wasm, mount: /other}");
    let seen = notes
        .host
        .steps(json!([insert(1), {"call": [insert(2), {"query": "SELECT count(*) FROM notes"}]}]))
        .ok();
    assert_eq!(seen[1][1], json!([[2]]));
    notes.host.steps(json!([{"call": [insert(3)]}, {"fail": "no"}])).problem(500);
    notes
        .host
        .steps(json!([insert(4), {"try": [{"call": [{"panic": "in the callee"}]}]}]))
        .problem(500);
    assert_has!(notes.host.logged("in the callee"), "`other` trapped");
    assert_eq!(notes.ids(), [1, 2]);
}

#[test]
fn each_atom_keeps_its_own_memory_and_limits() {
    let other =
        "  other: {use: ATOMS/probe.wasm, mount: /other, limits: {memory: 4MiB, deadline: 1s}}";
    let host = Project::serving(&format!("  probe: {{use: ATOMS/probe.wasm}}\n{other}")).serve();
    assert_eq!(
        host.steps(json!(["count", "count", {"call": ["count"]}, {"call": ["count"]}])).ok(),
        json!([1, 2, [1], [2]])
    );
    host.steps(json!([{"allocate": 8 << 20}])).ok();
    host.steps(json!([{"call": [{"allocate": 8 << 20}]}])).problem(500);
    host.logged("memory limit of 4MiB (`limits.memory`)");
    host.steps(json!([{"call": ["spin"]}])).problem(504);
    host.logged("deadline of 1s");
}

#[test]
fn a_cycle_with_an_optional_edge_loads_and_endless_calls_hit_the_depth_limit() {
    let host =
        Project::serving("  needy: {use: ATOMS/needy.wasm}\n  probe: {use: ATOMS/probe.wasm}")
            .serve();
    assert_eq!(host.steps(json!([{"call": ["attempt"]}])).ok(), json!([[1]]));
    host.steps(json!(["echo"])).problem(500);
    host.logged("deeper than 16 (`limits.call-depth`)");
}

#[test]
fn a_singleton_that_is_called_from_its_own_call_fails_at_once() {
    let host = Project::serving(
        "  needy: {use: ATOMS/needy.wasm}\n  probe: {use: ATOMS/probe.wasm, lifetime: singleton}",
    )
    .serve();
    host.steps(json!([{"call": []}])).problem(500);
    host.logged("the singleton `probe` is called while it waits");
}

#[test]
fn public_names_are_looked_up_at_run_time_and_private_ones_and_secrets_are_not() {
    let host = Project::serving(
        "  probe: {use: ATOMS/probe.wasm, inject: {peer: ^_hidden}}
  _hidden: {use: ATOMS/probe.wasm, mount: /hidden, inject: {peer: none}, config: {label: hidden}}
  other: {use: ATOMS/probe.wasm, mount: /other, inject: {peer: none}, config: {count: 3, label: 'http://me:hunter2@host/'}}",
    )
    .serve();
    let found = host.steps(json!([{"lookup": "other.count"}, {"lookup": "_hidden.label"}, {"lookup": "other.no"}, {"interfaces": "other"}])).ok();
    assert_eq!([&found[0], &found[1], &found[2]], [&json!(3), &json!(null), &json!(null)]);
    assert_has!(found[3], "test:steps/peer@1.2.0");
    assert_eq!(host.steps(json!([{"try": [{"lookup": "other.label"}]}])).ok()[0]["kind"], "Denied");

    let counts = host.steps(json!([{"call": ["count", "count"]}, {"call-named": ["other", ["count"]]}, {"call": ["count"]}])).ok();
    assert_eq!(counts, json!([[1, 2], [1], [3]]));
    assert_eq!(
        host.steps(json!([{"try": [{"call-named": ["_hidden", []]}]}])).ok()[0]["kind"],
        "NotFound"
    );
}

#[test]
fn a_scope_instance_is_fresh_for_every_attempt() {
    let host = Project::serving("  probe: {use: ATOMS/probe.wasm}").serve();
    for _ in 0..2 {
        assert_eq!(
            host.steps(json!(["count", {"until-attempt": [2, ["retry"]]}, "attempt"])).ok(),
            json!([1, null, 3])
        );
    }
}

#[test]
fn a_pooled_instance_is_reused_until_a_trap_or_an_abort() {
    let host = Project::serving("  probe: {use: ATOMS/probe.wasm, lifetime: pooled}").serve();
    let count = || host.steps(json!(["count"])).ok()[0].clone();
    for ending in [json!({"panic": "x"}), json!({"fail": "x"}), json!("abort")] {
        assert_eq!([count(), count()], [1, 2]);
        host.steps(json!([ending]));
    }
    assert_eq!(count(), 1);
}

#[test]
fn a_singleton_takes_calls_in_turn_commits_by_itself_and_is_rebuilt_after_a_trap() {
    let notes = Notes::with(Dialect::Sqlite, "", "lifetime: singleton", "");
    let host = &notes.host;
    let mut counts =
        in_parallel(8, |_| host.steps(json!(["count", {"sleep": 5}, "count"])).ok().to_string());
    counts.sort_by_key(|pair| (pair.len(), pair.clone()));
    assert_eq!(
        counts,
        (0..8).map(|turn| format!("[{},null,{}]", 2 * turn + 1, 2 * turn + 2)).collect::<Vec<_>>()
    );

    assert_has!(host.steps(json!([{"try": [insert(1)]}])).ok(), "open one with `commit`");
    host.steps(json!([{"commit": [insert(2)]}, {"fail": "afterwards"}])).problem(500);
    assert_eq!(host.steps(json!(["count"])).ok(), json!([17]));
    host.steps(json!([{"commit": [insert(3), {"panic": "inside"}]}])).problem(500);
    assert_eq!(host.steps(json!(["count"])).ok(), json!([1]));
    assert_eq!(notes.ids(), [2]);
}
