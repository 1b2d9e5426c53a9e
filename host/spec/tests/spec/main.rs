//! Specifications against fixtures that need no application.

mod commands;
mod malformed;
mod output;
mod properties;

use elements_spec::{Fixtures, Report, Returned, Verdict};
use futures_util::FutureExt;
use serde_json::{Value, json};

#[derive(Default)]
struct Recorder {
    log: Vec<String>,
}

impl Fixtures for Recorder {
    fn names(&self) -> Vec<String> {
        ["same", "split", "parse", "log", "check", "crash"].map(String::from).to_vec()
    }

    async fn start(&mut self) -> Result<(), String> {
        self.log.push("start".to_owned());
        Ok(())
    }

    async fn call(&mut self, name: &str, arguments: Vec<Value>) -> Result<Returned, String> {
        let first = arguments.first().cloned().unwrap_or_default();
        let (text, mut assertion) = (first.as_str().unwrap_or_default(), None);
        let value = match name {
            "split" => json!(text.split_whitespace().collect::<Vec<_>>()),
            "parse" => text.parse().map_err(|_| "not JSON")?,
            "crash" => return Err("it crashed".to_owned()),
            "log" => json!(self.log.push(text.to_owned())),
            "check" => {
                json!(assertion.replace(if text == "ok" { Ok(()) } else { Err("bad".into()) }))
            }
            _ => first,
        };
        Ok(Returned { value, assertion })
    }

    async fn finish(&mut self, has_passed: bool) -> Result<(), String> {
        self.log.push(format!("finish {has_passed}"));
        Ok(())
    }
}

fn record(bytes: impl AsRef<[u8]>) -> (Report, Vec<String>) {
    let (folder, mut recorder) = (tempfile::tempdir().unwrap(), Recorder::default());
    let path = folder.path().join("spec.md");
    std::fs::write(&path, bytes).unwrap();
    (elements_spec::run(&path, &mut recorder).now_or_never().unwrap(), recorder.log)
}

fn run(bytes: impl AsRef<[u8]>) -> Report {
    record(bytes).0
}

#[track_caller]
fn passes(source: &str) {
    let report = run(source);
    assert_eq!(report.verdict(), Verdict::Passed, "{source}\n{report}");
}

#[track_caller]
fn ends(verdict: Verdict, source: impl AsRef<[u8]>, parts: &[&str]) -> Report {
    let report = run(source);
    let text = report.to_string();
    assert_eq!(report.verdict(), verdict, "{parts:?}: {text}");
    assert!(parts.iter().all(|part| text.contains(part)), "no {parts:?} in: {text}");
    report
}
