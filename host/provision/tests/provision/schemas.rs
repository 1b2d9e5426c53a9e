//! `Config::check`.

use serde_json::{Map, Value, json};

use crate::folder::{Folder, configured, provision};

/// In the style of schemars 1.
fn schema() -> Value {
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "type": "object",
        "properties": {
            "name": {"type": "string"},
            "max-size": {"type": ["integer", "null"], "format": "uint32", "minimum": 0},
            "ratio": {"type": "number"},
            "on": {"type": "boolean"},
            "ports": {"type": "array", "items": {"type": "integer"}},
            "labels": {"type": "object", "additionalProperties": {"type": "string"}},
            "mode": {"anyOf": [{"$ref": "#/$defs/Mode"}, {"type": "null"}]},
            "store": {"anyOf": [{"$ref": "#/$defs/Store"}, {"type": "null"}]},
            "child": {"description": "Recursive.", "$ref": "#"},
            "any": true,
        },
        "$defs": {
            "Mode": {"oneOf": [{"type": "string", "const": "fast"}, {"type": "string", "const": "safe"}]},
            "Store": {"oneOf": [
                {
                    "type": "object",
                    "properties": {"kind": {"const": "disk"}, "size": {"type": "integer"}},
                    "required": ["kind", "size"],
                },
                {
                    "type": "object",
                    "properties": {"kind": {"const": "cloud"}, "size": {"type": "string"}, "zone": {"type": "string"}},
                    "required": ["kind"],
                    "additionalProperties": false,
                },
            ]},
        },
    })
}

#[track_caller]
fn checked(folder: &Folder, schema: &Value) -> Value {
    folder.atom("a").config.check(schema).unwrap_or_else(|errors| panic!("{errors}"))
}

#[track_caller]
fn refused(folder: &Folder, schema: &Value, count: usize, parts: &[&str]) {
    folder.expect(&folder.atom("a").config.check(schema).unwrap_err(), count, parts);
}

#[test]
fn an_absent_config_is_an_empty_mapping() {
    let folder = provision("atoms:\n  a: {use: x}");
    assert_eq!(checked(&folder, &schema()), json!({}));
    refused(&folder, &json!({"required": ["url"]}), 1, &["needs the key `url`", "main.yaml:2:3"]);
}

#[test]
fn loose_text_becomes_the_type_that_is_wanted() {
    for (key, text, expected) in [
        ("name", "007", json!("007")),
        ("name", "", json!("")),
        ("max-size", "20", json!(20)),
        ("max-size", "", json!(null)),
        ("ratio", "0.5", json!(0.5)),
        ("on", "YES", json!(true)),
        ("ports", "1, 2", json!([1, 2])),
        ("ports", "[1,2]", json!([1, 2])),
        ("ports", "", json!([])),
        ("labels", r#"{"a": "b"}"#, json!({"a": "b"})),
        ("mode", "fast", json!("fast")),
        ("any", "1", json!("1")),
    ] {
        let folder = configured(&format!("child.{key}: ${{v}}")).set("v", text);
        assert_eq!(checked(&folder, &schema())["child"][key], expected, "{key}={text}");
    }
}

#[test]
fn a_value_converts_for_the_variant_that_its_tag_names() {
    for (kind, size) in [("disk", json!(5)), ("cloud", json!("5"))] {
        let folder = configured(&format!("store: {{kind: {kind}, size: '${{n:-5}}'}}"));
        assert_eq!(checked(&folder, &schema())["store"]["size"], size);
    }
}

#[test]
fn a_plain_value_wanted_as_text_keeps_its_spelling() {
    let folder =
        configured("labels: {a: 01234, b: 1.10, c: True, d: 0x1F, e: 1e3, f: .inf}\nmax-size: 3.0");
    let labels =
        json!({"a": "01234", "b": "1.10", "c": "True", "d": "0x1F", "e": "1e3", "f": ".inf"});
    assert_eq!(checked(&folder, &schema()), json!({"labels": labels, "max-size": 3}));
}

#[test]
fn each_wrong_value_is_reported_at_its_own_place() {
    for (lines, column, message) in [
        ("max_size: 1", 7, "did you mean `max-size`?"),
        ("child: {nmae: x}", 15, "unknown key `nmae` in `a.child`"),
        ("max-size: many", 17, "`a.max-size` must be a whole number, but it is the text `many`"),
        ("max-size: '3'", 17, "remove the quotes"),
        ("max-size: -1", 17, "at least 0"),
        ("max-size: 5000000000", 17, "at most 4294967295"),
        ("name: [a]", 13, "must be text, but it is a list"),
        ("name:", 7, "but it is empty"),
        ("ports: [1, x]", 18, "`a.ports.1`"),
        ("ports: ${p:-1,x}", 14, "`a.ports.1`"),
        ("ports: ${p:-[true]}", 14, "`a.ports.0`"),
        ("mode: fsat", 13, "did you mean `fast`?"),
        ("mode: 3", 13, "one of `fast`, `safe`"),
        ("store: 3", 14, "must be a mapping"),
        ("store: {kind: tape}", 21, "one of `disk`, `cloud`"),
        ("store: {kind: disk}", 14, "needs the key `size`"),
        ("store: {kind: disk, szie: 1}", 27, "did you mean `size`?"),
        ("store: {kind: disk, size: big}", 33, "a whole number"),
        ("store: {kind: disk, size: 1, zone: a}", 36, "unknown key `zone`"),
    ] {
        refused(&configured(lines), &schema(), 1, &[&format!("main.yaml:5:{column}\n"), message]);
    }
    refused(&configured("nmae: a\non: 3\nratio: x"), &schema(), 3, &[]);
}

#[test]
fn an_object_is_closed_over_all_its_parts_unless_it_says_otherwise() {
    let folder = configured("a: 1\nb: 2");
    let (a, b) = (json!({"properties": {"a": true}}), json!({"properties": {"b": true}}));
    checked(&folder, &json!({"allOf": [a, b]}));
    checked(&folder, &json!({"anyOf": [a, {"type": "object"}]}));
    checked(&folder, &json!({"properties": {"a": true}, "additionalProperties": true}));
    checked(&folder, &json!({"type": "object"}));
    refused(&folder, &a, 1, &["unknown key `b`"]);
    refused(&folder, &json!({"additionalProperties": false}), 2, &["no keys here"]);
}

#[test]
fn an_unusable_schema_is_the_atoms_fault() {
    let doubling = (0..60).map(|n| {
        let next = json!({"$ref": format!("#/$defs/{}", n + 1)});
        (n.to_string(), json!({"allOf": [next, next]}))
    });
    let mut definitions: Map<_, _> = doubling.collect();
    definitions.insert("60".into(), json!(true));
    let folder = configured("n: text").file("schema.json", "true");
    for (schema, reason) in [
        (
            json!({"$ref": format!("file://{}", folder.path("schema.json").display())}),
            "leads outside",
        ),
        (json!({"$ref": "#/$defs/Absent"}), "leads nowhere"),
        (json!({"$ref": "#"}), "refers to itself"),
        (json!({"anyOf": [{"not": {"$ref": "#"}}]}), "refers to itself"),
        (json!({"$ref": "#/$defs/0", "$defs": definitions}), "too many steps"),
        (json!({"$dynamicRef": "#a"}), "not supported"),
        (json!({"properties": {"n": {"pattern": "("}}}), "unusable"),
        (json!({"type": "thing"}), "unusable"),
        (json!(3), "must be an object"),
    ] {
        refused(&folder, &schema, 1, &[reason, "the fault is in the atom"]);
    }
}

#[test]
fn the_deepest_config_and_the_deepest_schema_are_checked() {
    refused(
        &configured(&format!("{}on: 3", "child.".repeat(60))),
        &schema(),
        1,
        &["true or false"],
    );
    let deep = (0..250).fold(json!({"required": ["url"]}), |inner, _| json!({"allOf": [inner]}));
    refused(&configured("n: 1"), &deep, 1, &["needs the key `url`"]);
}
