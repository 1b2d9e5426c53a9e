//! Secrets stay out of all output.

use elements_provision::{Diagnostic, Diagnostics, Secrets};
use serde_json::json;

use crate::folder::{configured, provision};

#[test]
fn every_kind_of_secret_is_redacted() {
    let folder = configured(
        "url: postgres://ann:p%40ss-one@db/x?sslmode=off&password=two-two&a=b
dbPassword: three-3
secrets: {stripe: four-4}
pem: ${file:key.pem}
header: Bearer ${api-token}
token-lifetime: harmless",
    );
    let plan =
        folder.file("key.pem", "first-line\nsecond-line\n").set("api-token", "five-5").plan();
    let mut secrets = Secrets::default();
    secrets.extend(&plan.secrets);
    let text = "p%40ss-one p@ss-one two-two three-3 four-4 five-5 second-line harmless ann";
    assert_eq!(secrets.redact(text), "*** *** *** *** *** *** *** harmless ann");
    let debug = format!("{plan:?}");
    assert!(!debug.contains("three-3") && !debug.contains("ss-one"), "{debug}");
}

#[test]
fn a_short_secret_leaves_other_text_alone() {
    let secrets = configured("password: a\ntoken: test").plan().secrets;
    assert_eq!(secrets.redact("a latest `a` test x://u:a@h"), "a latest `***` *** x://u:***@h");
}

#[test]
fn only_the_password_of_a_url_is_hidden() {
    for (text, redacted) in [
        ("x://u:a@b@h/p?q=@", "x://u:***@h/p?q=@"),
        ("x://u:a/b#c@h", "x://u:***@h"),
        ("x://:pw@h and y://u:pw@h", "x://:***@h and y://u:***@h"),
        ("http://h:8080/@ann", "http://h:8080/@ann"),
        ("http://[::1]/@ann", "http://[::1]/@ann"),
        ("x://ann@h:1/db", "x://ann@h:1/db"),
    ] {
        assert_eq!(Secrets::default().redact(text), redacted);
    }
}

#[test]
fn a_file_that_does_not_parse_keeps_its_secrets() {
    for text in [
        "password: hunter2: x",
        "password: 'hunter2",
        "password: @hunter2",
        "password: *hunter2",
        "password: !hunter2",
        "password: !!int hunter2",
        "a: {\"api_key\": \"x, hunter2\", b: ]",
        "a: [postgres://u:hunter2@h/db, }",
        "a: [${db-password:-hunter2}]",
        "password:\n  \"hunter2\\q\"",
        "secret: |\n  hunter2\u{1}",
        "secrets:\n  stripe: hunter2: x",
    ] {
        let shown = provision(text).fails(1, &["***"]);
        assert!(!shown.contains("hunter2"), "{shown}");
    }
}

#[test]
fn errors_about_a_secret_or_beside_it_hide_it() {
    for lines in
        ["password: ^hunter2", "password: hunter2${", "v: {password: hunter2, n: '${nope}'}"]
    {
        let shown = configured(lines).fails(1, &["***"]);
        assert!(!shown.contains("hunter2"), "{shown}");
    }
    let folder = configured("n: ${file:n.txt}\ntoken: q7").file("n.txt", "hunter2");
    let schema = json!({"additionalProperties": {"type": "integer"}});
    let shown = folder.expect(&folder.atom("a").config.check(&schema).unwrap_err(), 2, &["`***`"]);
    assert!(!shown.contains("hunter2") && !shown.contains("q7"), "{shown}");
}

#[test]
fn a_reference_to_a_secret_stays_readable() {
    configured("password: ${db-password}").fails(1, &["password: ${db-password}"]);
    provision("atoms:\n  token:\n    use: x\n    mont: /a").fails(1, &["mont: /a"]);
}

#[test]
fn the_errors_of_later_stages_are_redacted_too() {
    let folder =
        provision("{variables: {pw: hunter2}, atoms: {a: {use: x, config: {password: '${pw}'}}}}");
    let plan = folder.plan();
    let error = Diagnostic::new("refused hunter2", &plan.atoms[0].place).help("not hunter2");
    let mut errors = Diagnostics::from(error);
    errors.redact(&plan.secrets);
    let shown = folder.expect(&errors, 1, &["refused ***", "{pw: ***}"]);
    assert!(!format!("{shown}{errors:?}").contains("hunter2"));
}
