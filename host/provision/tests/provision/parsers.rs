//! The small parsers, and random input to all of them.

use std::time::Duration;

use elements_provision::{
    Secrets, decode_text, format_duration, format_size, nearest, parse_duration, parse_size,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use crate::folder::{configured, provision};

#[test]
fn durations_need_a_unit() {
    for (text, millis) in
        [("0", 0), ("250ms", 250), ("1.5s", 1500), ("1h 30m", 5_400_000), ("2 min", 120_000)]
    {
        assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)));
    }
    for text in [
        "",
        "5",
        "s",
        "-1s",
        "1.s",
        "1..2s",
        "1s2",
        "1y",
        "99999999999999999999999999999999999999999d",
    ] {
        assert!(parse_duration(text).is_err(), "{text}");
    }
    assert_eq!(
        [30_000, 1500, 0].map(|ms| format_duration(Duration::from_millis(ms))),
        ["30s", "1500ms", "0s"]
    );
}

#[test]
fn sizes_count_in_1024s_or_1000s() {
    for (text, bytes) in [("512", 512), ("64MiB", 64 << 20), ("1.5 kib", 1536), ("2MB", 2_000_000)]
    {
        assert_eq!(parse_size(text), Ok(bytes));
    }
    for text in ["", "MiB", "64M", "-1", "1.5", "1MiB 2", "99999999999TiB"] {
        assert!(parse_size(text).is_err(), "{text}");
    }
    assert_eq!([128 << 20, 2_000_000, 1025].map(format_size), ["128MiB", "2MB", "1025B"]);
}

#[test]
fn nearest_forgives_case_separators_and_slips_but_does_not_guess() {
    let known = ["max-connections", "url", "a"];
    for word in ["maxConnections", "MAX_CONNECTIONS", "max-conections"] {
        assert_eq!(nearest(word, known), Some("max-connections"));
    }
    assert_eq!(
        ["ulr", "b", "timeout", ""].map(|word| nearest(word, known)),
        [Some("url"), None, None, None]
    );
}

#[test]
fn text_in_another_encoding_names_the_line_and_the_remedy() {
    let error = decode_text(b"a\r\nb\xff").unwrap_err();
    assert_eq!(error, "line 2 is not valid UTF-8; save the file as UTF-8");
}

/// Text made of the pieces that mean something to one of the parsers.
fn soup() -> impl Strategy<Value = String> {
    const PIECES: &[&str] = &[
        "\n",
        "\n  ",
        "\r",
        "\t",
        " ",
        ": ",
        ":",
        ", ",
        "- ",
        "? ",
        "[",
        "]",
        "{",
        "}",
        "'",
        "\"",
        "|",
        "#",
        "&a ",
        "*a",
        "<<",
        "!!str ",
        "---",
        "${",
        "$${",
        ":-",
        "^",
        ".",
        "a",
        "é",
        "\u{2028}",
        "\u{feff}",
        "1",
        "s",
        "x://",
        "@",
        "=",
        "password",
        "atoms",
        "use",
        "config",
        "variables",
    ];
    prop::collection::vec(prop::sample::select(PIECES), 0..16).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_formatted_quantity_reads_back(number in 0..1_u64 << 30, shift in 0..33) {
        let duration = Duration::from_nanos(number << shift);
        prop_assert_eq!(parse_duration(&format_duration(duration)), Ok(duration));
        prop_assert_eq!(parse_size(&format_size(number << shift)), Ok(number << shift));
    }

    #[test]
    fn no_text_makes_a_small_parser_panic(text in soup(), bytes: Vec<u8>) {
        let _ = (parse_duration(&text), parse_size(&text), nearest(&text, ["a"]), decode_text(&bytes));
        Secrets::default().redact(&text);
    }

    #[test]
    fn any_file_loads_or_gives_errors_with_a_place(text in soup()) {
        let quoted = format!("v: {}", json!(text));
        for folder in [provision(&text), configured(&text), configured(&quoted)] {
            let (plan, errors) = folder.load();
            prop_assert!(plan.broken.is_empty() || !errors.is_empty());
            prop_assert!(errors.to_string().matches("\n  --> ").count() >= errors.len());
        }
    }

    #[test]
    fn a_command_line_value_arrives_unchanged(text in soup()) {
        let config = configured("v: <${v}>").set("v", &text).config("a");
        prop_assert_eq!(config, json!({"v": format!("<{text}>")}));
    }
}
