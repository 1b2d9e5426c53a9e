//! How errors are shown.

use elements_provision::{Diagnostic, Diagnostics};

use crate::folder::{configured, provision};

#[test]
fn all_errors_come_at_once_with_place_snippet_and_remedy() {
    let shown =
        provision("atom: {}\natoms:\n  é: {use: x, mount: '${nope}'}\n  é: {use: y}").fails(3, &[]);
    let expected = "\
error: duplicate key `é`
  --> main.yaml:4:3
   4 |   é: {use: y}
     |   ^
  note: it is first written here
  --> main.yaml:3:3
   3 |   é: {use: x, mount: '${nope}'}
     |   ^
  help: remove or rename one of the two

error: unknown key `atom` in a provision file
  --> main.yaml:1:1
   1 | atom: {}
     | ^^^^
  help: did you mean `atoms`?

error: undefined variable `nope`
  --> main.yaml:3:22
   3 |   é: {use: x, mount: '${nope}'}
     |                      ^^^^^^^^^
  help: define it under `variables:`, pass `nope=VALUE` on the command line, or give it a default: `${nope:-VALUE}`";
    assert_eq!(shown, expected);
}

#[test]
fn a_long_line_is_clipped_around_the_caret() {
    let filler = "a, ".repeat(500);
    let shown =
        configured(&format!("n: [{filler}'${{nope}}', {filler}]")).fails(1, &["| ...", "...\n"]);
    let lines: Vec<_> = shown.lines().collect();
    assert!(lines[2].len() < 140);
    assert_eq!(lines[2].find('\''), lines[3].find('^'));
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let shown =
        provision("\"\\e[2J\\nerror: x\": 1 # \u{202e}").fails(1, &["\\u{1b}[2J", "\\u{202e}"]);
    assert!(!shown.contains(['\u{1b}', '\u{202e}']) && !shown.contains("\nerror"));
}

#[test]
fn a_fault_in_an_anchor_is_reported_once() {
    provision("x-a: &a {use: x, lifetime: pool}\natoms: {a: *a, b: *a}")
        .fails(1, &["main.yaml:1:28"]);
}

#[test]
fn a_flood_of_errors_is_counted() {
    let mut errors = Diagnostics::default();
    (0..250).for_each(|number| errors.push(Diagnostic::unplaced(format!("number {number}"))));
    assert_eq!(errors.len(), 250);
    assert!(errors.to_string().ends_with("number 199\n\nerror: 50 more errors are not listed"));
}
