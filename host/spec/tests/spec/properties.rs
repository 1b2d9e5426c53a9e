use elements_spec::{Verdict, junit};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::output::elements;
use crate::run;

const MARKDOWN: [&str; 24] = [
    "[",
    "]",
    "](- \"?=1\")",
    "](- \"#a\")",
    "](- \"before\")",
    "](-)",
    "![",
    "](x)",
    "\n",
    "\n\n",
    "# ",
    "|",
    "|-|\n",
    "- ",
    "> ",
    "`",
    "~~",
    "*",
    "1",
    "é",
    "<script>",
    "\u{1}",
    "<http://a>",
    "[ ](- \"c:verify-rows=#a:split('a b')\")",
];
const COMMAND: [&str; 16] =
    ["#", "a", "TEXT", "=", "?=", "c:", "echo", "same(", ")", ",", "'", ".", "[", "]", "-1", "é "];

fn text(pieces: &'static [&str]) -> impl Strategy<Value = String> {
    vec(select(pieces), 0..30).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_markdown_gives_a_harmless_page_and_valid_xml(source in text(&MARKDOWN)) {
        let report = run(&source);
        let html = report.html();
        prop_assert!(!html.contains("<script"));
        prop_assert_eq!(html.matches("<span").count(), html.matches("</span>").count());
        elements(&junit(&[report]));
    }

    #[test]
    fn any_command_runs_or_is_refused_with_its_line(command in text(&COMMAND)) {
        let report = run(format!("\n[a](- \"{command}\")"));
        prop_assert!(report.verdict() == Verdict::Passed || report.to_string().contains("spec.md:2"));
    }

    #[test]
    fn a_text_equals_itself_and_no_longer_one(letters in vec(select(vec!['a', 'é', '<', '*', ']', '"', '\\', '&']), 1..12)) {
        let escape = |&c: &char| if c.is_ascii_punctuation() { format!("\\{c}") } else { c.into() };
        let text: String = letters.iter().map(escape).collect();
        let verdict = |tail| run(format!("[{text}](- \"#a\") [{text}{tail}](- \"?=#a\")")).verdict();
        prop_assert_eq!((verdict(""), verdict("x")), (Verdict::Passed, Verdict::Failed));
    }
}
