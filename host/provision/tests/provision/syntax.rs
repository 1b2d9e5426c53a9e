//! YAML itself: keys, anchors, faults and bombs.

use serde_json::json;

use crate::folder::{configured, provision};

#[test]
fn an_empty_file_is_an_empty_provision() {
    for text in ["", "# nothing\n", "---\n", "atoms:\nlimits:\nexec:\nvariables:\n"] {
        assert!(provision(text).plan().atoms.is_empty());
    }
}

#[test]
fn dotted_keys_and_nested_mappings_mix() {
    let folder = configured("a.b: 1\na: {c.d: 2}\na.c.e: 3\n'x.com': 4\n/index.html: 5");
    let expected = json!({"a": {"b": 1, "c": {"d": 2, "e": 3}}, "x.com": 4, "/index.html": 5});
    assert_eq!(folder.config("a"), expected);
    assert_eq!(provision("atoms.a.use: x\natoms.a.config.n: 1").config("a"), json!({"n": 1}));
}

#[test]
fn a_key_set_in_both_forms_is_a_duplicate() {
    configured("a.b: 1\na: {b: 2}")
        .fails(1, &["duplicate key `b`", "main.yaml:5:7", "main.yaml:6:11"]);
}

#[test]
fn merge_keys_give_way_to_own_keys_and_to_earlier_merges() {
    let folder = provision(
        "x-one: &one {use: x, config: {a: 1, b: 1}}
x-two: &two {use: y, mount: /two}
atoms:
  dotted: {config.b: 2, <<: [*one, *two]}
  whole: {<<: *one, config: {b: 2}}",
    );
    assert_eq!(folder.config("dotted"), json!({"a": 1, "b": 2}));
    assert_eq!(folder.config("whole"), json!({"b": 2}));
    assert_eq!(folder.atom("dotted").source, folder.atom("whole").source);
    assert_eq!(folder.atom("dotted").mount.unwrap().value, "/two");
}

#[test]
fn an_alias_means_the_latest_anchor_of_its_name() {
    let folder = configured("a: &x 1\nb: &x 2\nc: &y 3\nd: *x");
    assert_eq!(folder.config("a")["d"], 2);
}

#[test]
fn brackets_may_span_lines() {
    let folder = configured("list: [\n  1,\n  2,\n]\nmap: {\n  a: !!str 1\n}");
    assert_eq!(folder.config("a"), json!({"list": [1, 2], "map": {"a": "1"}}));
}

#[test]
fn a_scalar_has_the_type_that_its_spelling_or_its_tag_gives_it() {
    for (written, expected) in [
        ("[~, Null, TRUE, false, yes, off]", json!([null, null, true, false, "yes", "off"])),
        ("[0, +7, -0x1F, 0o17, 0b11]", json!([0, 7, -31, 15, 3])),
        ("[18446744073709551615, -9223372036854775808]", json!([u64::MAX, i64::MIN])),
        ("[18446744073709551616, 1e3, .5, -1.]", json!([2_f64.powi(64), 1000.0, 0.5, -1.0])),
        ("[007, -01, 1_000, +-1, 0x+1]", json!(["007", "-01", "1_000", "+-1", "0x+1"])),
        ("[.inf, .nan, inf, NaN, 1e999]", json!([".inf", ".nan", "inf", "NaN", "1e999"])),
        ("['1', !!str ~, !!int '2', !!float 3]", json!(["1", "~", 2, 3.0])),
    ] {
        assert_eq!(configured(&format!("v: {written}")).config("a")["v"], expected, "{written}");
    }
}

#[test]
fn a_block_at_the_end_of_a_file_ends_with_a_line_break_only_if_the_file_has_one() {
    for (block, expected) in [
        ("|\n  a\n  é", "a\né"),
        (">\n  a\n  b", "a b"),
        ("|\n  a\n", "a\n"),
        ("|\n  a\n  ", "a\n"),
        ("|+\n  a\n\n", "a\n\n"),
        ("|\n  a\n# b", "a\n"),
    ] {
        let folder = provision(format!("atoms.a.use: x\natoms.a.config.v: {block}"));
        assert_eq!(folder.config("a")["v"], expected, "{block:?}");
    }
}

#[test]
fn bad_yaml_is_one_error_with_a_fitting_remedy() {
    for (text, place, remedy) in [
        ("atoms:\n\ta: 1", ":2:", "spaces, not tabs"),
        ("a: 1\n  b: 2", ":2:", "check the indentation"),
        ("a: {b: ${c}}", ":1:", "a variable needs quotes"),
        ("a: [${c}]", ":1:", "a variable needs quotes"),
        ("a: 'open\nb: 1", ":", "close the quotes"),
        ("a: [1, 2\n", ":", "close each `[`"),
        ("a: \"C:\\data\"", ":1:", "single quotes"),
        ("a: *nope", ":1:4", "define `&name`"),
        ("a: &a [*a]", ":1:8", "an anchor of its own"),
        ("a: {{ b }}", ":1:5", "`${name}`"),
        ("a: !include b", ":1:", "use `exec`"),
        ("a: !!int b", ":1:", "does not fit its tag"),
        ("a: 1\n---\nb: 2", ":2:1", "remove this `---`"),
        ("a: b\u{0}c and some more text", ":1:5", "control character"),
        ("- a", ":1:1", "must be a mapping"),
    ] {
        provision(text).fails(1, &[&format!("main.yaml{place}"), remedy]);
    }
}

#[test]
fn an_alias_bomb_is_refused() {
    let levels =
        (1..30).map(|n| format!("x-{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9)));
    provision(format!("x-0: &a0 []\n{}", String::from_iter(levels))).fails(1, &["aliases expand"]);
    let wide = format!("x-a: &a {}\nx-b: [{}]", "a".repeat(50_000), "*a, ".repeat(1000));
    provision(wide).fails(1, &["aliases expand"]);
}

#[test]
fn nesting_stops_at_64_levels_however_it_is_written() {
    let lists =
        |depth: usize, inner: &str| format!("{}{inner}{}", "[".repeat(depth), "]".repeat(depth));
    provision(format!("x-a: {}", lists(63, "1"))).plan();
    for text in [
        format!("x-a: {}", lists(64, "1")),
        format!("x-a: {}", "[".repeat(100_000)),
        format!("x-a:\n{}1", "- ".repeat(100_000)),
        format!("x-a{}: 1", ".a".repeat(100)),
        format!("x-a: &a {}\nx-b: {}", lists(40, "1"), lists(40, "*a")),
    ] {
        provision(text).fails(1, &["limit of 64 levels"]);
    }
}
