use elements_spec::Verdict::Failed;

use crate::{ends, passes, record};

#[test]
fn links_set_execute_and_assert() {
    passes(
        r##"[Ada King](- "#name") [is split](- "#parts = split(#name)") after [Ada](- "?=#parts[0]")."##,
    );
    passes(
        r##"[2](- "?=split('a b').length") [x](- "c:assert-true=true") [y](- "c:assertFalse=same(false)")"##,
    );
    passes(
        r##"[{"a-b": [{"c": 1.0}]}](- "#x = parse(#TEXT)") [1](- "?=#x['a-b'][0].c") [{"c":1}](- "?=#x.a-b[0]")"##,
    );
    passes("[`a*b*`][set] is [a\\*b\\*][is]\n\n[set]: - \"#x\"\n[is]: - \"?=#x\"");
    passes("[two\nwords](- \"?='two  words'\") and [null](- \"?=null\")");
}

#[test]
fn a_sentence_may_name_its_result_first_and_set_a_variable_twice() {
    passes(r##"[1](- "?=#x") for [1](- "#x"), and for [2](- "#x") it is [2](- "?=#x")"##);
}

#[test]
fn a_wrong_value_fails_with_its_line_and_the_example_goes_on() {
    let source = "## [A](- \"first\")\n\n[1](- \"?=2\")\n[3](- \"?=parse('{}').id\") [x](- \"c:assert-true='true'\")";
    let parts =
        ["expected `1`, found `2`", "spec.md:3, in `first`", "no field `id` in {}", "`\"true\"`"];
    ends(Failed, source, &parts);
    ends(Failed, r#"[9007199254740993](- "?=9007199254740992")"#, &[]);
}

#[test]
fn an_error_ends_its_example_only() {
    let source =
        "# [A](-)\n[x](- \"crash()\") [no](- \"log(#TEXT)\")\n# [B](-)\n[ok](- \"check(#TEXT)\")";
    let (report, log) = record(source);
    assert_eq!(log, ["start", "finish false", "start", "finish true"]);
    assert!(report.to_string().contains("it crashed"));
}

#[test]
fn before_runs_for_each_example_and_no_variable_outlives_one() {
    let source = r##"
## [One](- "one")
[a](- "#own") [b](- "?=#shared")
## [Given](- "before")
[b](- "#shared") [given](- "log(#TEXT)")
## [Two](- "two")
[a](- "?=#own")
"##;
    assert_eq!(
        record(source).1,
        ["start", "given", "finish true", "start", "given", "finish false"]
    );
    ends(Failed, source, &["there is no variable `#own`", "spec.md:7"]);
}

#[test]
fn a_higher_or_a_struck_heading_ends_an_example() {
    for (heading, starts) in [("# Next", 2), ("## ~~One~~", 2), ("### Detail", 1)] {
        let source = format!("## [One](- \"one\")\n[1](- \"?=1\")\n{heading}\n[1](- \"?=1\")");
        assert_eq!(record(source).1.len(), 2 * starts, "{heading}");
    }
}

#[test]
fn the_header_of_a_table_runs_for_each_row() {
    let header = "| [ ](- \"#p = split(#n)\")[first](- \"?=#p[0]\") | [name](- \"#n\") |\n|-|-|\n";
    passes(&format!("{header}| a | a b |\n| c\\|e | c\\|e d |"));
    ends(Failed, format!("{header}| a | a b |\n| d | c d |"), &["found `c`", "spec.md:4"]);
}

#[test]
fn verify_rows_finds_wrong_missing_and_surplus_rows() {
    let table = |list: &str, rows: &str| {
        format!("| [ ](- \"c:verify-rows=#w : split('{list}')\")[word](- \"?=#w\") |\n|-|\n{rows}")
    };
    passes(&table("a b", "| a |\n| b |"));
    passes(&table("", ""));
    ends(Failed, table("a c", "| a |\n| b |"), &["expected `b`, found `c`"]);
    ends(Failed, table("a", "| a |\n| b |"), &["missing", "spec.md:4"]);
    ends(Failed, table("a b", "| a |"), &["1 more: `[\"b\"]`"]);
}

#[test]
fn a_specification_or_an_example_that_asserts_nothing_fails() {
    let header = "| [a](- \"?=1\") |\n|-|";
    for source in ["", "Prose.", "[a](- \"#a\") [ ](- \"c:echo=#a\")", "`[1](- \"?=1\")`", header] {
        ends(Failed, source, &["asserts nothing"]);
    }
    let source = "# [G](- \"before\")\n[1](- \"?=1\")\n# [Idle](- \"idle\")";
    ends(Failed, source, &["asserts nothing", "spec.md:3, in `idle`"]);
}

#[test]
fn the_encoding_and_the_line_ends_make_no_difference() {
    let source = "# [Ü](- \"ü\")\n\n| [a](- \"?='é'\") |\n|-|\n| é |\n| è |\n";
    let windows = format!("\u{feff}{}", source.replace('\n', "\r\n"));
    let wide = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect();
    let narrow =
        [source, &windows, &source.replace('\n', "\r")].map(|text| text.as_bytes().to_vec());
    for bytes in narrow.into_iter().chain([wide(u16::to_le_bytes), wide(u16::to_be_bytes)]) {
        ends(Failed, bytes, &["expected `è`, found `é`", "spec.md:6, in `ü`"]);
    }
}
