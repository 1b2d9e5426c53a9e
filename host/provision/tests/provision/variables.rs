//! `${...}` in all its forms.

use serde_json::json;

use crate::folder::{Folder, configured, provision};

fn with(variables: &str, value: &str) -> Folder {
    provision(format!(
        "variables: {{{variables}}}\natoms:\n  a:\n    use: x\n    config:\n      v: {value}"
    ))
}

#[test]
fn every_form_gives_its_value() {
    let variables =
        "port: 80, v: 1.10, n: port, on: true, list: [1, '${port}'], nothing: null, x80: y";
    for (written, expected) in [
        ("${port}", json!(80)),
        ("${on}", json!(true)),
        ("${list}", json!([1, 80])),
        ("v${v}:${port}${nothing}", json!("v1.10:80")),
        ("${${n}}", json!(80)),
        ("${x${port}}", json!("y")),
        ("${port:-${nope}}", json!(80)),
        ("${nope:-${port}}", json!(80)),
        ("${nothing:-a:-b}", json!("a:-b")),
        ("${nope:-}", json!("")),
        ("${nope:-/a/{id}}/b", json!("/a/{id}/b")),
        ("$${port} $5 $$ }", json!("${port} $5 $$ }")),
        ("${env.CARGO_PKG_NAME}", json!("elements-provision")),
        ("${env.ELEMENTS_NEVER_SET:-d}", json!("d")),
        ("${file:absent.txt:-d}", json!("d")),
    ] {
        assert_eq!(with(variables, written).config("a")["v"], expected, "{written}");
    }
}

#[test]
fn the_command_line_wins_and_then_the_later_definition() {
    let folder = provision(
        "exec: [b.yaml, c.yaml]\nvariables: {x: main, y: main}\natoms: {a: {use: x, config: {v: '${all}'}}}",
    )
    .file("b.yaml", "variables: {x: b, y: b, z: b, all: '${x} ${y} ${z}'}")
    .file("c.yaml", "variables: {y: c, z: c}");
    assert_eq!(folder.set("x", "first").set("x", "a=b").config("a")["v"], "a=b main c");
}

#[test]
fn exec_sees_its_own_variables_and_those_of_earlier_files() {
    let folder = provision("exec: ['${first}.yaml', '${second}.yaml']\nvariables: {first: b}")
        .file("b.yaml", "variables: {first: ignored, second: c}")
        .file("c.yaml", "atoms: {c: {use: x}}");
    assert_eq!(folder.plan().atoms.len(), 1);
}

#[test]
fn a_mapping_of_variables_is_overridden_leaf_by_leaf() {
    let folder =
        with("db: {host: h, url: 'x://${db.host}', 'a.b': 1}", "${db}").set("db.host", "other");
    assert_eq!(folder.config("a")["v"], json!({"host": "other", "url": "x://other", "a.b": 1}));
}

#[test]
fn paths_belong_to_the_file_that_holds_the_variable() {
    let folder = provision("exec: [sub/b.yaml]\natoms: {a: {use: x, config: {v: '${all}'}}}")
        .file("sub/b.yaml", "variables: {all: ['${__dir}', '${__file}', '${file:key.txt}']}")
        .file("sub/key.txt", "\u{feff}s3cret\r\n");
    assert_eq!(
        folder.config("a")["v"],
        json!([folder.path("sub"), folder.path("sub/b.yaml"), "s3cret"])
    );
}

#[test]
fn a_value_from_outside_is_only_ever_text() {
    for value in ["a\nb: c", "{b: c}", "${port}", "^a", "^^a", "*alias"] {
        assert_eq!(configured("v: ${v}").set("v", value).config("a"), json!({"v": value}));
    }
}

#[test]
fn each_fault_has_its_own_message() {
    for (variables, written, message) in [
        ("port: 1", "${prot}", "did you mean `${port}`?"),
        ("", "${port:80}", "`${name:-value}`"),
        ("", "${port", "no closing `}`"),
        ("", "${}", "names no variable"),
        ("", "${env.ELEMENTS_NEVER_SET}", "`ELEMENTS_NEVER_SET` is not set"),
        ("", "${env.}", "is not set"),
        ("", "${file:absent.txt}", "`absent.txt`: it does not exist"),
        ("", "${file:.:-d}", "it is a folder"),
        ("l: [1]", "a${l}", "must be a single value"),
        ("a: '${b}', b: '${a}'", "${a}", "a -> b -> a"),
        ("env.HOME: x", "1", "cannot define the variable `env.HOME`"),
        ("", &"${".repeat(10_000), "limit of 16"),
    ] {
        with(variables, written).fails(1, &[message]);
    }
    with("", "${a}${b}").fails(2, &["`a`", "`b`", "main.yaml:6:10"]);
}

#[test]
fn a_command_line_variable_that_changes_nothing_is_an_error() {
    with("port: 1", "1").set("prot", "2").fails(1, &["`prot`", "did you mean `port`?"]);
    with("", "${__dir}").set("__dir", "2").fails(1, &["cannot set `__dir`"]);
    with("a: 1, unused: 1", "${a:-${b}}").set("b", "2").set("unused", "2").plan();
    with("n: b", "${a${n}}").set("ab", "2").plan();
}

#[test]
fn an_expansion_bomb_is_refused() {
    let doubling = |pair: fn(&str) -> String| {
        let levels = (1..30).map(|n| format!(", v{n}: {}", pair(&format!("${{v{}}}", n - 1))));
        with(&format!("v0: x{}", String::from_iter(levels)), "${v29}")
    };
    doubling(|inner| format!("'{inner}{inner}'")).fails(1, &["limit of 8MiB"]);
    doubling(|inner| format!("['{inner}', '{inner}']")).fails(1, &["limit of 8MiB"]);
}

#[test]
fn long_chains_and_deep_values_are_refused_before_the_stack_runs_out() {
    let chain = |link: &dyn Fn(String) -> String| {
        let links = (0..100).map(|n| format!("v{n}: {}, ", link(format!("${{v{}}}", n + 1))));
        with(&format!("{}v100: x", String::from_iter(links)), "${v0}")
    };
    chain(&|next| format!("'{}{next}{}'", "a${x:-".repeat(15), "}".repeat(15)))
        .fails(1, &["limit of 32"]);
    chain(&|next| format!("{}'{next}'{}", "[".repeat(30), "]".repeat(30)))
        .fails(1, &["limit of 64"]);
}
