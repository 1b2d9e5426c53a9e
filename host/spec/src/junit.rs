//! The results as CI servers read them.

use crate::Report;
use crate::report::{Case, Problem, escaped};

/// JUnit XML, with a suite for each specification and a case for each example.
pub fn junit(reports: &[Report]) -> String {
    let mut xml = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".to_owned();
    xml += &format!("<testsuites {}>\n", counts(reports));
    for report in reports {
        let file = escaped(&report.path.to_string_lossy());
        xml += &format!("  <testsuite name=\"{file}\" {}>\n", counts(std::slice::from_ref(report)));
        let mut add = |name: &str, seconds: f64, inner: String| {
            let names = format!("name=\"{}\" classname=\"{file}\"", escaped(name));
            xml += &format!("    <testcase {names} time=\"{seconds:.3}\">{inner}</testcase>\n");
        };
        for case in &report.cases {
            let failure = element("failure", report, &case.failures, Some(case));
            add(&case.name, case.time.as_secs_f64(), failure);
        }
        if !report.problems.is_empty() {
            add("the specification", 0.0, element("error", report, &report.problems, None));
        }
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}

fn counts(reports: &[Report]) -> String {
    let cases = || reports.iter().flat_map(|report| &report.cases);
    let errors = reports.iter().filter(|report| !report.problems.is_empty()).count();
    let failures: usize = reports.iter().map(Report::failed).sum();
    let time = cases().map(|case| case.time).sum::<std::time::Duration>().as_secs_f64();
    let tests = cases().count() + errors;
    format!("tests=\"{tests}\" failures=\"{failures}\" errors=\"{errors}\" time=\"{time:.3}\"")
}

fn element(name: &str, report: &Report, problems: &[Problem], case: Option<&Case>) -> String {
    let Some(first) = problems.first() else { return String::new() };
    let message = escaped(first.message.lines().next().unwrap_or_default());
    let all: Vec<_> = problems.iter().map(|problem| report.describe(problem, case)).collect();
    format!("<{name} message=\"{message}\">{}</{name}>", escaped(&all.join("\n\n")))
}
