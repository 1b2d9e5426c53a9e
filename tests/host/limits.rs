//! Each limit holds, the scope rolls back, and the next request is served.

use std::io::{Read, Write};
use std::net::TcpStream;

use elements_tests::{Answer, Dialect, Project, eventually};
use serde_json::{Value, json};

use crate::notes::{Notes, in_parallel, insert};

#[test]
fn the_faulty_atom_gets_a_504_for_the_deadline_and_a_500_for_any_other_fault() {
    let host = Project::empty().start(&["@tests/provisions/faulty.yaml", "port=0"]);
    for (fault, status) in
        [("spin", 504), ("sleep", 504), ("grow", 500), ("recurse", 500), ("panic", 500)]
    {
        host.get(&format!("/faulty/{fault}")).problem(status);
        assert_eq!([host.get("/faulty/ok").text, host.get("/faulty/count").text], ["ok", "1"]);
    }
    host.logged("asked to panic");
    assert_has!(host.log(), "128MiB (`limits.memory`)", "512KiB (`limits.stack`)");
}

#[track_caller]
fn holds(probe: &str, lines: &str, within: Value, past: Value, status: u16, logged: &str) {
    let notes = Notes::with(Dialect::Sqlite, "", probe, lines);
    notes.host.steps(json!([insert(1), past])).problem(status);
    notes.host.logged(logged);
    notes.host.steps(json!([insert(2), within])).ok();
    assert_eq!(notes.ids(), [2]);
}

#[test]
fn cpu_time_counts_computing_and_not_waiting() {
    holds(
        "limits: {cpu-time: 300ms}",
        "",
        json!({"sleep": 600}),
        json!("spin"),
        500,
        "300ms (`limits.cpu-time`)",
    );
}

#[test]
fn the_stack_is_set_for_each_atom() {
    holds(
        "limits: {stack: 128KiB}",
        "",
        json!({"recurse": 100}),
        json!({"recurse": 12_000}),
        500,
        "128KiB (`limits.stack`)",
    );
    holds(
        "limits: {stack: 8MiB}",
        "",
        json!({"recurse": 100_000}),
        json!({"recurse": 9_000_000}),
        500,
        "8MiB (`limits.stack`)",
    );
}

#[test]
fn handles_are_limited() {
    holds(
        "limits: {handles: 50}",
        "",
        json!({"hoard": 40}),
        json!({"hoard": 51}),
        500,
        "50 handles (`limits.handles`)",
    );
}

#[test]
fn nested_scopes_and_call_depth_are_limited() {
    let nested = |steps| json!({"commit": [steps]});
    holds(
        "limits: {nested-scopes: 1}",
        "",
        nested(json!("count")),
        nested(nested(json!("count"))),
        500,
        "`limits.nested-scopes`",
    );
    holds(
        "",
        "  needy: {use: ATOMS/needy.wasm}\nlimits: {call-depth: 2}",
        json!({"call": []}),
        json!("echo"),
        500,
        "`limits.call-depth`",
    );
}

#[test]
fn the_memory_budget_covers_all_instances_of_a_provision() {
    let lines = "  other: {use: ATOMS/probe.wasm, mount: /other}\nlimits: {memory-budget: 16MiB}";
    let both = |bytes: u32| json!({"try": [{"allocate": bytes}, {"call": [{"allocate": bytes}]}]});
    holds("", lines, both(5 << 20), both(9 << 20), 503, "16MiB of memory (`limits.memory-budget`)");
}

#[test]
fn a_client_that_does_not_read_its_response_is_dropped_and_its_memory_freed() {
    let settings = "limits: {memory-budget: 72MiB}\nconfiguration: {web.client-timeout: 2s}";
    let host = Project::serving(&format!("  probe: {{use: ATOMS/probe.wasm}}\n{settings}")).serve();
    let mut stalled = TcpStream::connect(host.authority()).unwrap();
    write!(stalled, "POST /repeat/{} HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\n\r\nx", 32 << 20)
        .unwrap();
    stalled.read_exact(&mut [0; 12]).unwrap();
    let large = || host.steps(json!([{"allocate": 48 << 20}])).status;
    assert_eq!(large(), 503);
    eventually("the response is given up", || large() == 200);
}

#[test]
fn past_the_request_rate_a_request_gets_a_429_and_does_nothing() {
    let notes = Notes::with(Dialect::Sqlite, "", "", "limits: {request-rate: 2}");
    let answers = in_parallel(20, |id| notes.host.steps(json!([insert(id as i64)])));
    let refused = answers.iter().find(|answer| answer.status == 429).unwrap();
    assert_has!(refused.problem(429), "2 requests a second (`limits.request-rate`)");
    assert_eq!(
        (refused.header("retry-after"), notes.ids().len()),
        ("1", answers.iter().filter(|answer| answer.status == 200).count())
    );
    eventually("the rate allows another", || notes.host.get("/config").status == 200);
}

#[test]
fn an_atom_s_output_is_tagged_escaped_masked_and_limited_in_volume() {
    let host = Project::serving("  probe: {use: ATOMS/probe.wasm, limits: {log-volume: 2KiB}, config: {label: 'db://me:hunter2@x'}}").serve();
    host.steps(json!([{"log": "one\nERROR forged \u{1b}[2J hunter2"}, {"print": "two \u{1b}[2J"}]))
        .ok();
    assert_has!(host.logged("forged"), "one\\nERROR forged \\u{1b}[2J", "atom=\"probe\"");
    assert_has!(host.logged("two "), "\\u{1b}[2J", "atom=\"probe\"");
    host.steps(
        json!([{"repeat": [5000, [{"log": "flood"}]]}, {"panic": "three\n\u{1b}[2J hunter2"}]),
    )
    .problem(500);
    host.logged("three");
    let log = host.log();
    assert_has!(log, "2KiB a second are dropped (`limits.log-volume`)");
    assert!(
        log.matches("flood").count() < 1000
            && !log.contains(['\u{1b}'])
            && !log.contains("hunter2"),
        "{log}"
    );
}

/// A greeter with two memories and a table, which grows each by this much when it is called.
fn growing_greeter(pages: u32, elements: u32) -> Vec<u8> {
    let component = format!(
        r#"(component
          (core module $code
            (memory $first (export "memory") 1) (memory $second 1) (table $table 1 funcref)
            (func (export "realloc") (param i32 i32 i32 i32) (result i32) i32.const 64)
            (func (export "greet") (param i32 i32) (result i32)
              (drop (memory.grow $first (i32.const {pages}))) (drop (memory.grow $second (i32.const {pages})))
              (drop (table.grow $table (ref.null func) (i32.const {elements})))
              i32.const 0))
          (core instance $core (instantiate $code))
          (func $greet (param "name" string) (result string)
            (canon lift (core func $core "greet") (memory (core memory $core "memory")) (realloc (core func $core "realloc"))))
          (instance $greeter (export "greet" (func $greet)))
          (export "sample:utility/greeter@1.0.0" (instance $greeter)))"#
    );
    wat::parse_str(component).unwrap()
}

#[test]
fn all_memories_of_an_instance_count_together_and_its_tables_are_limited() {
    let project = Project::serving(
        "  hello: {use: ATOMS/hello.wasm}\n  greeter: {use: greeter.wasm, limits: {memory: 1MiB, table-size: 100}}",
    );
    for (pages, elements, status, logged) in
        [(7, 99, 200, ""), (8, 0, 500, "`limits.memory`"), (0, 100, 500, "`limits.table-size`")]
    {
        project.write_bytes("greeter.wasm", &growing_greeter(pages, elements));
        let host = project.serve();
        let statuses = [(); 2].map(|()| Answer::to(host.request("GET", "/hello/you")).status);
        assert_eq!(statuses, [status; 2]);
        assert_has!(host.stop().stderr, logged);
    }
}
