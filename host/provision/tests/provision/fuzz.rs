//! Damaged provisions, scripts and variables.
//!
//! No example and no dictionary has `exec`, `file:` or `env.`, so no input reads outside its folder.

use elements_fuzz::Fuzzer;
use serde_json::{Value, json};

use crate::folder::{Folder, provision};

/// Each atom with its config, or the errors. Each error has a remedy and a line of `file`.
fn outcome(folder: &Folder, file: &str, text: &str) -> Result<Vec<(String, Value)>, String> {
    let (plan, errors) = folder.load();
    if errors.is_empty() {
        assert!(plan.broken.is_empty());
        return Ok(plan.atoms.into_iter().map(|atom| (atom.name, atom.config.to_json())).collect());
    }
    let shown = folder.show(&errors);
    // The parser puts the end of a file on a line of its own.
    let lines = 1..=text.split(['\n', '\r']).count() + 1;
    for error in shown.split("\n\nerror: ") {
        let line = error.split_once(&format!("--> {file}:")).map(|(_, place)| place.split(':'));
        let line = line.and_then(|mut parts| parts.next()?.parse().ok());
        assert!(line.is_some_and(|line| lines.contains(&line)), "{error}");
        assert!(error.contains("\n  help: "), "{error}");
    }
    Err(shown)
}

#[test]
fn a_provision_means_the_same_however_it_is_saved_or_has_errors_with_a_place() {
    let examples = [
        "x-base: &base {use: x, config: {a: [1, 0x1F, -2.5e3, ~, true]}}
atoms:
  a: {<<: *base, config.b: \"\\u00e9\\n\", lifetime: pooled}
  b:
    use: b.wasm
    inject: {greeter: ^a} # why
    config:
      text: |
        one
        two
      ? key
      : - !!str 1
        - ^a.b
",
        "---
variables: {port: 80, db: {host: 'it''s'}}
limits: {request-body: 1MiB}
retry.on: any-error
atoms.a: {use: x, when: true, limits.call-depth: 3, config: {url: 'x://${db.host}:${port}'}}
configuration:
  a.more: >-
    folded
    text
",
    ];
    let dictionary = ": ¦- ¦? ¦,¦[¦]¦{¦}¦'¦\"¦|¦>¦ #¦&base ¦*base¦<<: ¦!!int ¦!!map ¦!¦---¦...¦%¦\n  ¦.¦^¦^b¦\
        ${¦null¦atoms¦config¦use¦password: ";
    Fuzzer { examples: &examples, dictionary, runs: 700 }.text(|text| {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let folder = provision(format!("\u{feff}{text}"));
        let found = outcome(&folder, "main.yaml", &text);
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let bytes: Vec<_> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
        assert_eq!(outcome(&folder.file("main.yaml", bytes), "main.yaml", &text), found);
        found.is_ok()
    });
}

#[test]
fn a_script_loads_or_has_errors_with_a_place() {
    let examples = [
        r#"let names = #{en: "Hello", fr: "Bonjour"}; // two
for name in variable("names", names.keys()) {
    if name !in names { throw `no ${name}`; }
    atom(`_${name}`, #{use: "x", config: #{text: names[name], n: [1, 2.5, (), true]}});
    atom(name, #{use: "a.wasm", inject: #{greeter: lookup(`_${name}`)}});
}"#,
        r#"fn twice(n) { n * 2 } /* once */
set_variable("port", twice(40));
atom("a", #{use: "x", lifetime: "pooled", config: #{port: variable("port"), c: 'é'}});
try { configure("a.b.c", "x".len() - 1); } catch (error) { print(error); }"#,
    ];
    let dictionary = "(¦)¦[¦]¦{¦}¦#{¦\"¦'¦`¦${¦;¦,¦:¦.¦=¦+¦-¦/¦*¦/*¦//¦()¦|x| ¦^¦let ¦fn ¦throw ¦this¦\
        atom(¦lookup(\"a\")¦configure(¦variable(¦twice(";
    Fuzzer { examples: &examples, dictionary, runs: 200 }.text(|text| {
        let found = outcome(&crate::folder::script(format!("\u{feff}{text}")), "main.rhai", text);
        assert!(!found.as_ref().is_err_and(|shown| shown.contains("the interpreter failed")));
        found.is_ok()
    });
}

#[test]
fn a_text_means_the_same_through_a_variable_and_itself_once_escaped() {
    let value = |through: &str, written: &str| {
        // JSON leaves some control characters as they are, which a provision file may not hold.
        let quoted = |text: &str| {
            String::from_iter(text.chars().map(|c| format!("\\U{:08X}", u32::from(c))))
        };
        let (through, written) = (quoted(through), quoted(written));
        let text = format!(
            "variables: {{port: 80, n: port, no: null, db: {{host: '${{n}}'}}, through: \"{through}\"}}\n\
             atoms.a: {{use: x, config.v: \"{written}\"}}"
        );
        outcome(&provision(&text), "main.yaml", &text).ok().map(|atoms| atoms[0].1["v"].clone())
    };
    let examples =
        ["x://${db.host}:${${n}}/${no}", "${nope:-${no:-/a/{id}}}", "$${port} $5 $$ }", "${db}"];
    let dictionary = "${¦$${¦$¦{¦}¦:-¦:¦.¦port¦db¦${n}¦${no}¦${db}";
    Fuzzer { examples: &examples, dictionary, runs: 400 }.text(|text| {
        let direct = value("", text);
        assert_eq!(value(text, "${through}"), direct);
        assert_eq!(value("", &text.replace("${", "$${")), Some(json!(text)));
        direct.is_some()
    });
}
