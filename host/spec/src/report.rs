//! What a run has found.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::document::{Piece, Slot};

/// The result of one specification. `Display` gives each failure with its file and line.
pub struct Report {
    pub(crate) path: PathBuf,
    pub(crate) page: Vec<Piece>,
    pub(crate) marks: Marks,
    pub(crate) cases: Vec<Case>,
    /// What has kept it from running.
    pub(crate) problems: Vec<Problem>,
}

/// How a specification went, from the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// Every example has asserted something, and all of it holds.
    Passed,
    /// An example has failed, or there is none.
    Failed,
    /// The file is unreadable or malformed, or its fixtures cannot start.
    NotRun,
}

/// The result of one example.
#[derive(Default)]
pub(crate) struct Case {
    pub(crate) name: String,
    pub(crate) slot: Option<Slot>,
    pub(crate) assertions: usize,
    pub(crate) failures: Vec<Problem>,
    pub(crate) time: Duration,
}

pub(crate) struct Problem {
    pub(crate) line: Option<usize>,
    pub(crate) message: String,
}

pub(crate) type Marks = HashMap<Slot, Vec<Mark>>;

#[derive(PartialEq)]
pub(crate) enum Mark {
    Passed,
    Failed(String),
    Echo(String),
}

impl Report {
    /// The specification's file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// How it went.
    pub fn verdict(&self) -> Verdict {
        if !self.problems.is_empty() {
            Verdict::NotRun
        } else if self.failed() > 0 {
            Verdict::Failed
        } else {
            Verdict::Passed
        }
    }

    /// Adds an error from around the run, such as that of a hook.
    pub fn add_error(&mut self, message: String) {
        self.problems.push(Problem { line: None, message });
    }

    pub(crate) fn failed(&self) -> usize {
        self.cases.iter().filter(|case| !case.failures.is_empty()).count()
    }

    /// The message with its place, which goes after the first line as a compiler has it.
    pub(crate) fn describe(&self, problem: &Problem, case: Option<&Case>) -> String {
        let (first, rest) = problem.message.split_once('\n').unwrap_or((&problem.message, ""));
        let mut text =
            format!("{}\n  --> {}", first.trim_start_matches("error: "), self.path.display());
        text.extend(problem.line.map(|line| format!(":{line}")));
        text.extend(
            case.filter(|case| case.slot.is_some()).map(|case| format!(", in `{}`", case.name)),
        );
        printable(format!("{text}\n{rest}").trim_end())
    }

    /// Each error and failure, with its kind in front.
    pub(crate) fn complaints(&self) -> Vec<String> {
        let failures = self.cases.iter().flat_map(|case| {
            let describe = move |failure| format!("failed: {}", self.describe(failure, Some(case)));
            case.failures.iter().map(describe)
        });
        let errors =
            self.problems.iter().map(|error| format!("error: {}", self.describe(error, None)));
        failures.chain(errors).collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.complaints().iter().try_for_each(|complaint| writeln!(formatter, "{complaint}\n"))
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Report").field(&self.path).field(&self.verdict()).finish()
    }
}

/// One line that counts the examples and the assertions.
pub fn summary(reports: &[Report]) -> String {
    let counted =
        |count: usize, what| format!("{count} {what}{}", if count == 1 { "" } else { "s" });
    let cases = || reports.iter().flat_map(|report| &report.cases);
    let failed: usize = reports.iter().map(Report::failed).sum();
    let passed = counted(cases().count() - failed, "example");
    let assertions = counted(cases().map(|case| case.assertions).sum(), "assertion");
    let line = format!("{passed} passed, {failed} failed, {assertions}");
    match reports.iter().filter(|report| report.verdict() == Verdict::NotRun).count() {
        0 => line,
        count => format!("{line}; {} could not run", counted(count, "specification")),
    }
}

/// Spells out the characters that act on a terminal, or that XML cannot hold.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\n' | '\t' => shown.push(character),
            '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' => {
                shown.extend(character.escape_unicode());
            }
            _ => shown.push(character),
        }
    }
    shown
}

/// Text for HTML and XML, also within double quotes.
pub(crate) fn escaped(text: &str) -> String {
    let text = printable(text).replace('&', "&amp;").replace('"', "&quot;");
    text.replace('<', "&lt;").replace('>', "&gt;")
}
