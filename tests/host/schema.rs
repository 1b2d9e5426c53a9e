//! `elements-host schema`, and the reference of keys.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use elements_tests::{Project, checkout};
use jsonschema::Validator;
use serde_json::Value;

/// What the host takes, in each of the ways that it can be written.
const RIGHT: [&str; 14] = [
    "",
    "{exec: , variables: , atoms: , configuration: , limits: , retry: }",
    "x-anything: [1, {a: b}]",
    "{limits.deadline: 5s, retry.on: any-error, variables.db.host: here}",
    "{atoms.db.use: sql, atoms.db.config.url: 'sqlite:a.db'}",
    "atoms: {db.use: sql, db.config: {url: 'sqlite:a.db'}}",
    "atoms: {db: {use: sql, config.url: 'sqlite:a.db', when: yes}}",
    "{atoms: {db: {use: sql, config: }}, configuration: {db.url: 'sqlite:a.db'}}",
    "{x-db: &db {use: sql, config: {url: 'sqlite:a.db'}}, atoms: {db: {<<: *db, config.show-sql: true}}}",
    "atoms: {db: {use: '${kind:-sql}', config: {url: 'sqlite:a.db'}, when: '${db:-true}'}}",
    "atoms: {db: {use: sql, config: {url: 'sqlite:a.db', schema: '${s:-create}', max-connections: '${n:-2}'}}}",
    "atoms: {a: {use: files, config: {path: 7, quota: 4096}}, b: {use: files, config: {path: b, quota: ^a.quota}}}",
    "atoms: {web: {use: http-server, config: {addresses: '${at:-http://127.0.0.1:0/}', openapi.version: 2}}}",
    "{limits: '${limits}', variables: {limits: {running-scopes: 2}}}",
];

/// What the host refuses, and the word that is wrong.
const WRONG: [(&str, &str); 19] = [
    ("atom: {}", "atom"),
    ("limits: {dedline: 5s}", "dedline"),
    ("limits.dedline: 5s", "dedline"),
    ("limits: {running-scopes: many}", "many"),
    ("retry: {on: always}", "always"),
    ("retry.on: always", "always"),
    ("atoms: {a: {use: sequel}}", "sequel"),
    ("atoms: {a: {use: a.wasm, lifetme: pooled}}", "lifetme"),
    ("atoms: {a: {use: a.wasm, lifetime: forever}}", "forever"),
    ("atoms: {a: {use: a.wasm, when: perhaps}}", "perhaps"),
    ("atoms: {a: {use: a.wasm, limits: {request-rate: 5}}}", "request-rate"),
    ("atoms: {a: {use: a.wasm, allow: {dirs: [{path: a, writeable: true}]}}}", "writeable"),
    ("atoms: {a: {use: jobs, mount: /a}}", "mount"),
    ("atoms: {a: {use: sql, config: {urll: 'sqlite:a.db'}}}", "urll"),
    ("atoms: {a: {use: sql, config.urll: 'sqlite:a.db'}}", "urll"),
    ("atoms: {a: {use: sql, config: {url: 'sqlite:a.db', isolation: snapshot}}}", "snapshot"),
    ("atoms: {a: {use: jobs, config: {schedules: [{job: a.b, evry: 5s}]}}}", "evry"),
    // Both built-ins call the type of `tls` by one name.
    (
        "atoms: {a: {use: cluster, config: {tls: {client-authorities: a.pem}}}}",
        "client-authorities",
    ),
    ("atoms: {a: {use: http-server, config: {tls: {ca: a.pem}}}}", "ca"),
];

fn schema() -> Value {
    let finished = Project::empty().run(&["schema"]);
    assert_eq!(finished.code, Some(0), "{}", finished.stderr);
    serde_json::from_str(&finished.stdout).unwrap()
}

fn validator() -> Validator {
    jsonschema::validator_for(&schema()).unwrap()
}

fn complaints(validator: &Validator, yaml: &str) -> String {
    let value: serde_yaml::Value = serde_yaml::from_str(yaml).unwrap();
    let value = serde_json::to_value(value).unwrap();
    let errors: Vec<_> = validator.iter_errors(&value).map(|error| error.to_string()).collect();
    errors.join("\n")
}

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(checkout().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

/// A page's blocks of YAML, except for those that have no key of a provision, as data sets do.
fn provisions_in(page: &Path) -> Vec<String> {
    let starts = |line: &str| ["atoms:", "exec:", "variables:"].iter().any(|k| line.starts_with(k));
    let text = fs::read_to_string(page).unwrap();
    let blocks = text.split("```yaml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    blocks.filter(|block| block.lines().any(starts)).map(str::to_owned).collect()
}

#[test]
fn every_sample_and_every_provision_in_the_manual_fits_the_schema() {
    let validator = validator();
    let samples = files("provisions", "yaml");
    let mut provisions: Vec<_> =
        samples.iter().map(|path| fs::read_to_string(path).unwrap()).collect();
    for page in crate::docs::pages() {
        provisions.extend(provisions_in(&page));
    }
    assert!(provisions.len() > samples.len());
    for provision in provisions {
        assert_eq!(complaints(&validator, &provision), "", "{provision}");
    }
}

#[test]
fn the_schema_takes_what_the_host_takes() {
    let validator = validator();
    for provision in RIGHT {
        let checked = Project::with(provision).run(&["check", "app.yaml"]);
        assert_eq!(checked.code, Some(0), "{provision}\n{}", checked.stderr);
        assert_eq!(complaints(&validator, provision), "", "{provision}");
    }
}

#[test]
fn the_schema_flags_the_misspelt_keys_and_wrong_values_that_the_host_refuses() {
    let validator = validator();
    for (provision, word) in WRONG {
        assert!(Project::with(provision).refused(&["check", "app.yaml"]).contains(word));
        let complaints = complaints(&validator, provision);
        assert!(complaints.contains(word), "{provision}\n{complaints}");
    }
}

/// The path of each key below `node`, without regard to lists. Each must have a description.
fn keys(schema: &Value, node: &Value, prefix: &str) -> BTreeSet<String> {
    let follow = |link: &Value| schema.pointer(link["$ref"].as_str()?.strip_prefix('#')?);
    let items = follow(&node["items"]);
    let mut found = items.map(|item| keys(schema, item, prefix)).unwrap_or_default();
    for (key, link) in node["properties"].as_object().into_iter().flatten() {
        let value = follow(link).unwrap();
        assert!(value["description"].is_string(), "{link} has no description");
        found.insert(format!("{prefix}{key}"));
        found.extend(keys(schema, value, &format!("{prefix}{key}.")));
    }
    found
}

/// The first column of the tables below these headings of the reference.
fn listed(headings: &[&str]) -> BTreeSet<String> {
    let page = fs::read_to_string(checkout().join("docs/reference/provision-keys.md")).unwrap();
    let sections = page.split("\n## ").filter(|section| {
        section.lines().next().is_some_and(|heading| headings.contains(&heading.trim_matches('`')))
    });
    let rows = sections.flat_map(str::lines).filter_map(|line| line.strip_prefix("| `"));
    rows.map(|row| row.split('`').next().unwrap().replace("[]", "")).collect()
}

#[test]
fn the_reference_lists_the_keys_of_the_schema_and_no_others() {
    let schema = schema();
    let atom = &schema["definitions"]["file.atoms.entry"];
    let mut general = keys(&schema, &schema, "");
    general.extend(keys(&schema, atom, ""));
    general.insert("x-...".to_owned());
    assert_eq!(listed(&["The top level", "An atom", "Limits", "Retry", "Grants"]), general);

    for builtin in atom["allOf"].as_array().unwrap() {
        let name = builtin["if"]["properties"]["use"]["const"].as_str().unwrap();
        let config = keys(&schema, &schema["definitions"][format!("{name}.config")], "");
        // A store whose driver is not in this build has no keys.
        assert!(config.is_empty() || listed(&[name]) == config, "`{name}` has {config:#?}");
    }
}
