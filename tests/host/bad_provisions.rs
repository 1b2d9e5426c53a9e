//! A wrong provision exits 1 before anything listens, with a place and a remedy for each error.

use std::fs;

use elements_tests::{Project, checkout};
use serde_json::json;

#[track_caller]
fn refused(atoms: &str) -> String {
    let errors = Project::serving(atoms).refused(&["app.yaml"]);
    assert_eq!(errors.matches("error: ").count(), errors.matches("  help: ").count(), "{errors}");
    errors
}

/// An atom with some of its names changed to others of the same length.
fn patched(atom: &str, from: &str, to: &str) -> Vec<u8> {
    let mut bytes = fs::read(checkout().join(format!("target/atoms/{atom}.wasm"))).unwrap();
    for start in 0..bytes.len() {
        if bytes[start..].starts_with(from.as_bytes()) {
            bytes[start..start + to.len()].copy_from_slice(to.as_bytes());
        }
    }
    bytes
}

#[test]
fn all_errors_come_at_once() {
    let errors = refused(
        "  a: {use: ATOMS/probe.wasm, lifetme: pooled, config: {count: many}}
  b: {use: ATOMS/probe.wasm, config: {label: '${nowhere}'}}
  c: {use: ATOMS/probe.wasm, inject: {peer: ^nobody}}
  d: {use: missing.wasm}
  e: {use: sqll}
  f: {use: ATOMS/utility.wasm, config: {greting: Hi}}
  g: {use: sql, config: {url: 'oracle://x', max-connections: 0}}
  h: {use: ATOMS/faulty.wasm, inject: {sql: none}}",
    );
    assert_has!(errors, "`lifetime`", "app.yaml:3:", "`a.count`", "`nowhere`", "app.yaml:4:");
    assert_has!(
        errors,
        "nobody",
        "app.yaml:5:",
        "missing.wasm",
        "app.yaml:6:12",
        "did you mean `sql`?",
        "app.yaml:7:12"
    );
    assert_has!(
        errors,
        "`greeting`",
        "app.yaml:8:",
        "max-connections",
        "app.yaml:9:",
        "no injection point `sql`"
    );
}

#[test]
fn bad_yaml_a_cycle_a_bomb_and_deep_nesting_are_refused() {
    let levels = (1..30)
        .map(|level| format!("x-{level}: &a{level} [*a{0}, *a{0}, *a{0}, *a{0}]\n", level - 1));
    let bomb = format!("x-0: &a0 [x]\n{}", levels.collect::<String>());
    let deep = format!("x-deep: {}{}", "[".repeat(100_000), "]".repeat(100_000));
    for (text, cause) in [
        ("atoms:\n  a: [1\nb: 2", "app.yaml:3:"),
        ("exec: [app.yaml]", "cycle"),
        (&bomb, "alias"),
        (&deep, "64"),
    ] {
        assert_has!(Project::with(text).refused(&["app.yaml"]), cause, "--> app.yaml:", "help: ");
    }
}

#[test]
fn a_file_that_is_no_component_is_named_for_what_it_is() {
    let project = Project::serving(
        "  a: {use: text.wasm}\n  b: {use: core.wasm}\n  c: {use: cut.wasm}\n  d: {use: ./}",
    );
    project.write("text.wasm", "hello");
    project.write_bytes("core.wasm", b"\0asm\x01\0\0\0");
    project.write_bytes("cut.wasm", &patched("faulty", "", "")[..5000]);
    let errors = project.refused(&["app.yaml"]);
    assert_has!(
        errors,
        "text.wasm is not a WebAssembly component",
        "core.wasm is a core WebAssembly module"
    );
    assert_has!(errors, "cut.wasm cannot be compiled", "not a file", "app.yaml:5:12");
    assert_has!(
        refused("  a: {use: ATOMS/faulty.wasm, limits: {component-size: 1KiB}}"),
        "1KiB",
        "limits.component-size"
    );
}

#[test]
fn a_memory_limit_that_the_atom_cannot_start_in_is_refused() {
    assert_has!(
        refused("  a: {use: ATOMS/faulty.wasm, limits: {memory: 64KiB}}"),
        "`a` starts with",
        "app.yaml:3:3"
    );
}

#[test]
fn an_unmet_import_says_what_to_declare() {
    assert_has!(
        refused("  hello: {use: ATOMS/hello.wasm}"),
        "app.yaml:3:3",
        "sample:utility/greeter",
        "no atom offers it"
    );
    assert_has!(refused("  bank: {use: ATOMS/bank.wasm}"), "declare an atom with `use: sql`");
}

#[test]
fn an_ambiguous_import_lists_the_candidates() {
    let errors = refused(
        "  hello: {use: ATOMS/hello.wasm}
  english: {use: ATOMS/utility.wasm, config: {greeting: Hello}}
  french: {use: ATOMS/utility.wasm, config: {greeting: Salut}}",
    );
    assert_has!(errors, "`inject: {greeter: ^english}` or `inject: {greeter: ^french}`");
}

#[test]
fn injecting_an_atom_of_the_wrong_kind_is_refused() {
    assert_has!(
        refused("  hello: {use: ATOMS/hello.wasm, inject: {greeter: ^web}}"),
        "`web` is not an atom for that"
    );
}

#[test]
fn a_cycle_of_required_imports_is_refused() {
    let errors = refused("  a: {use: ATOMS/needy.wasm}\n  b: {use: ATOMS/needy.wasm}");
    assert_has!(errors, "`b` -> `a` -> `b`", "optional");
}

#[test]
fn compatible_versions_match_and_others_name_both_versions() {
    let project = Project::serving(
        "  hello: {use: ATOMS/hello.wasm}\n  utility: {use: utility.wasm, config: {greeting: Hi}}",
    );
    project.write_bytes("utility.wasm", &patched("utility", "greeter@1.0.0", "greeter@1.7.3"));
    assert_eq!(project.serve().get("/hello/you").ok(), json!({"message": "Hi, you"}));

    project.write_bytes("utility.wasm", &patched("utility", "greeter@1.0.0", "greeter@2.0.0"));
    assert_has!(
        project.refused(&["app.yaml"]),
        "`hello` imports sample:utility/greeter@1.0.0",
        "version 2.0.0",
        "rebuild"
    );
    project.write_bytes("utility.wasm", &patched("utility", "lifecycle@0.1.1", "lifecycle@0.9.0"));
    assert_has!(
        project.refused(&["app.yaml"]),
        "`utility`",
        "version 0.9.0, and this host has version 0.1.1"
    );
    project.write_bytes("utility.wasm", &patched("probe", "sql@0.1.1", "sql@0.2.0"));
    assert_has!(project.refused(&["app.yaml"]), "imports elements:atom/sql in version 0.2.0");
}

#[test]
fn clashing_routes_show_both_atoms_also_across_provisions() {
    let errors = refused("  a: {use: ATOMS/faulty.wasm}\n  b: {use: ATOMS/faulty.wasm}");
    assert_has!(
        errors,
        "`a` and `b` both want the route GET /ok",
        "app.yaml:3:3",
        "app.yaml:4:3",
        "`mount`"
    );
    let twice =
        Project::empty().refused(&["check", "@provisions/hello.yaml", "@provisions/hello.yaml"]);
    assert_has!(twice, "GET /restful/helloworld/hello/{name} on port 8080");
}

#[test]
fn a_setting_that_would_have_no_effect_is_refused() {
    assert_has!(
        refused("  db: {use: sql, lifetime: pooled, config: {url: 'sqlite:a.db'}}"),
        "`lifetime` has no effect"
    );
    assert_has!(
        refused("  u: {use: ATOMS/utility.wasm, mount: /u, config: {greeting: Hi}}"),
        "no routes to mount"
    );
}

#[test]
fn a_port_that_is_taken_stops_the_launch() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("port={}", taken.local_addr().unwrap().port());
    assert_has!(
        Project::empty().refused(&["@provisions/hello.yaml", &port]),
        "cannot listen on",
        "hello.yaml:"
    );
}
