use elements_spec::Verdict::NotRun;

use crate::{ends, passes, record};

#[test]
fn a_malformed_command_is_an_error_with_its_line_and_nothing_runs() {
    for (link, part) in [
        (r#"[a](- "splti(#TEXT)")"#, "did you mean `split`?"),
        (r#"[a](- "c:asert-true=true")"#, "did you mean `c:assert-true`?"),
        (r#"[a](- "same(#a")"#, "needs `,` or `)` at its end"),
        (r#"[a](- "same('a)")"#, "a closing `'`"),
        (r#"[a](- "?=name")"#, "a variable is `#name`"),
        (r##"[a](- "#a.b")"##, "an assertion starts with `?=`"),
        (r##"[a](- "#TEXT")"##, "cannot be set"),
        (r#"[a](- "?=#a #b")"#, "needs its end at `#b`"),
        ("[a](-)", "needs a value"),
        (r#"[a](- "c:verify-rows=#a:#b")"#, "header of a table"),
        (r#"# [a](- "?=1")"#, "names an example"),
    ] {
        let source = format!("[1](- \"?=1\")\n\n{link}");
        ends(NotRun, &source, &[part, "spec.md:3"]);
        assert!(record(source).1.is_empty());
    }
}

#[test]
fn an_assertion_that_markdown_would_take_for_prose_is_an_error() {
    for link in [
        r#"[2](- "?=1)"#,
        "[2](- “?=1”)",
        r#"[2] (- "?=1")"#,
        r#"[2](-"?=1")"#,
        r#"[2](– "?=1")"#,
        r#"[2]("?=1")"#,
        r#"![2](- "?=1")"#,
        r#"[2](- "?=same("1")")"#,
        r#"[2](other.md "c:run")"#,
        "[2][undefined]",
        "<div>[2](- \"?=1\")</div>",
    ] {
        ends(NotRun, format!("[1](- \"?=1\")\n\n{link}"), &["would not run", "spec.md:3"]);
    }
    ends(NotRun, "| [a](- \"?=1\") |\n|-|\n| 1 | 2 |", &["too many cells", "spec.md:3"]);
}

#[test]
fn code_and_comments_may_show_commands() {
    passes(
        "[1](- \"?=1\") `[2](- \"?=1\")` a[0][1]\n\n```\n[2](- \"?=1\")\n```\n<!--\n[2](- \"?=1\")\n-->",
    );
}

#[test]
fn what_is_too_large_or_not_unicode_is_refused() {
    ends(NotRun, " ".repeat((1 << 20) + 1), &["larger than 1 MiB"]);
    ends(NotRun, b"a\n\ncaf\xe9 au lait", &["line 3", "UTF-8"]);
    ends(NotRun, format!("[a](- \"{}\")", "same(".repeat(50_000)), &["nest more than 16"]);
    let table = format!("|{}|\n|-|\n{}", "[a](- \"?=1\")".repeat(1000), "|1|\n".repeat(1000));
    ends(NotRun, table, &["more than 100000 commands"]);
}
