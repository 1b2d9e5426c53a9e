//! `exec`, patterns and encodings.

use elements_provision::load;
use serde_json::json;

use crate::folder::{names, provision};

fn atom(name: &str) -> String {
    format!("atoms: {{{name}: {{use: x}}}}")
}

#[test]
fn loaded_files_come_first_and_load_once() {
    let folder = provision(format!("exec: [b.yaml, sub/../b.yaml, sub/c.yaml]\n{}", atom("a")))
        .file("b.yaml", atom("b"))
        .file("sub/c.yaml", format!("exec: ../b.yaml\n{}", atom("c")));
    let plan = folder.plan();
    assert_eq!(names(&plan), ["b", "c", "a"]);
    assert_eq!(plan.files, ["b.yaml", "sub/c.yaml", "main.yaml"].map(|name| folder.path(name)));
}

#[test]
fn patterns_load_yaml_files_in_sorted_order() {
    for (pattern, expected) in [
        ("jobs/*", &["a", "z"][..]),
        ("${__dir}/jobs/**", &["a", "m", "z"]),
        ("${__dir}/jobs/../jobs/*/*.yaml", &["m"]),
        ("jobs/?.{yml,conf}", &["c", "z"]),
        ("**/m.yaml", &["m"]),
        ("*.yaml", &[]),
    ] {
        let folder = provision(format!("exec: ['{pattern}']"))
            .file("jobs/z.yml", atom("z"))
            .file("jobs/a.yaml", atom("a"))
            .file("jobs/c.conf", atom("c"))
            .file("jobs/deep/m.yaml", atom("m"))
            .file("jobs/.hidden.yaml", atom("hidden"))
            .file("jobs/README.md", "not: [yaml");
        assert_eq!(names(&folder.plan()), expected, "{pattern}");
    }
}

#[cfg(unix)]
#[test]
fn links_neither_loop_nor_load_a_file_twice() {
    let folder = provision("exec: [jobs/**]").file("jobs/a.yaml", atom("a"));
    std::os::unix::fs::symlink(".", folder.path("jobs/again")).unwrap();
    std::os::unix::fs::symlink("a.yaml", folder.path("jobs/b.yaml")).unwrap();
    std::os::unix::fs::symlink("nowhere", folder.path("jobs/.#a.yaml")).unwrap();
    assert_eq!(names(&folder.plan()), ["a"]);
}

#[test]
fn a_missing_file_or_folder_is_an_error_at_its_entry() {
    provision("exec:\n  - persits.yaml\n  - nowhere/*\n  - jobs\n  - 'jobs/*['")
        .file("persist.yaml", "")
        .file("jobs/a.yaml", "")
        .fails(
            4,
            &[
                "main.yaml:2:5",
                "did you mean `persist.yaml`?",
                "`nowhere`: it does not exist",
                "add `/*`",
                "not a valid pattern",
            ],
        );
}

#[test]
fn a_missing_first_file_is_one_error() {
    let folder = provision("");
    let (_, errors) = load(&folder.path("other.yaml"), &[("port".into(), "1".into())]);
    folder.expect(&errors, 1, &["cannot read `other.yaml`: it does not exist"]);
}

#[test]
fn an_exec_cycle_is_an_error() {
    provision("exec: [b.yaml]")
        .file("b.yaml", "exec: [main.yaml]")
        .fails(1, &["main.yaml -> b.yaml -> main.yaml", "b.yaml:1:8"]);
}

#[test]
fn exec_goes_32_files_deep_and_no_further() {
    let chain = (1..32).fold(provision("exec: [1.yaml]"), |folder, depth| {
        folder.file(&format!("{depth}.yaml"), format!("exec: [{}.yaml]", depth + 1))
    });
    let chain = chain.file("32.yaml", "");
    chain.plan();
    chain.file("32.yaml", "exec: [33.yaml]").file("33.yaml", "").fails(1, &["limit of 32"]);
}

#[test]
fn a_file_past_the_size_limit_is_refused() {
    provision(vec![b'#'; (4 << 20) + 1]).fails(1, &["larger than the limit of 4MiB"]);
}

#[test]
fn names_are_not_missed_while_a_file_does_not_parse() {
    let folder =
        provision("exec: [b.yaml]\natoms: {a: {use: '${what}'}, c: {use: x, inject: {p: ^b}}}")
            .file("b.yaml", "variables: [")
            .set("other", "1");
    folder.fails(1, &["invalid YAML"]);
    assert_eq!(folder.load().0.broken.len(), 3);
}

#[test]
fn the_encoding_changes_neither_values_nor_places() {
    let text = "atoms:\r\n  a:\r\n    use: x\r\n    config:\r\n      é: |\r\n        ü\r\n        𝄞\r\n      n: 1\r\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    for text in [text.to_owned(), format!("\u{feff}{text}")] {
        for bytes in [
            text.clone().into_bytes(),
            utf16(&text, u16::to_le_bytes),
            utf16(&text, u16::to_be_bytes),
        ] {
            let config = provision(bytes).atom("a").config;
            assert_eq!(config.to_json(), json!({"é": "ü\n𝄞\n", "n": 1}));
            assert!(config.place(&["n"]).to_string().ends_with("main.yaml:8:10"));
        }
    }
}

#[test]
fn another_encoding_is_refused_at_its_first_wrong_byte() {
    provision(b"atoms:\n  caf\xe9: {}").fails(1, &["main.yaml:2:6", "save the file as UTF-8"]);
}
