use elements_spec::{junit, summary};
use quick_xml::events::Event;

use crate::run;

/// The names of the elements, if the XML is well formed.
pub fn elements(xml: &str) -> Vec<String> {
    assert!(!xml.contains(|c: char| (c.is_control() && !"\n\t".contains(c)) || c == '\u{ffff}'));
    let (mut reader, mut names) = (quick_xml::Reader::from_str(xml), Vec::new());
    loop {
        match reader.read_event().unwrap() {
            Event::Start(element) => {
                assert!(element.attributes().all(|attribute| attribute.is_ok()));
                names.push(String::from_utf8_lossy(element.name().as_ref().as_ref()).into_owned());
            }
            Event::Eof => return names,
            _ => {}
        }
    }
}

#[test]
fn the_page_shows_passes_failures_and_the_value_found() {
    let html = run(r#"[1](- "?=1"), [2](- "?=3") and [ ](- "c:echo='four'")"#).html();
    for part in [
        "<strong>Failed</strong> 0 examples passed, 1 failed, 2 assertions",
        r#"<span class="passed" title="?=1">1</span>"#,
        r#"<span class="failed" title="?=3">2</span> <samp class="found">found `3`</samp>"#,
        "<samp>four</samp>",
    ] {
        assert!(html.contains(part), "no {part} in {html}");
    }
}

#[test]
fn the_text_of_users_stays_text() {
    let report = run(concat!(
        "# [<b>](- \"<i>\\\"&\")\n<script>1</script>\n\n[a](JavaScript:x) [b](<java\tscript:x>) ",
        "<javascript:x> ![c](http://127.0.0.1/c.png) <img src=x> [\x1b](- \"?='<b>]]>\u{ffff}'\")",
    ));
    let html = report.html().to_lowercase();
    for part in ["<script", "<b>", "<i>", "<img", "href=\"java"] {
        assert!(!html.contains(part), "{part} in {html}");
    }
    assert!(html.contains("&lt;script&gt;") && !report.to_string().contains('\x1b'));
    assert_eq!(elements(&junit(&[report])), ["testsuites", "testsuite", "testcase", "failure"]);
}

#[test]
fn junit_has_a_case_for_each_example_and_for_a_file_that_cannot_run() {
    let reports = [run("# [A](-)\n[1](- \"?=1\")\n# [A](-)\n[1](- \"?=2\")"), run("[a](- \"?\")")];
    let xml = junit(&reports);
    assert!(xml.contains(r#"<testsuites tests="3" failures="1" errors="1""#), "{xml}");
    assert!(xml.contains(r#"name="A (2)""#) && elements(&xml).contains(&"error".to_owned()));
    let line = "1 example passed, 1 failed, 2 assertions; 1 specification could not run";
    assert_eq!(summary(&reports), line);
}
