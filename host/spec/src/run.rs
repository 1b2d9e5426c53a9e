//! Runs the examples of a specification.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use serde_json::Value;

use crate::command::{Command, Expression, Root, unknown};
use crate::document::{Block, Document, Example, Row, Slot, Step};
use crate::report::{Case, Mark, Marks, Problem, Report};
use crate::value::{is_stated_by, select, shortened, shown};
use crate::{prose, read};

const HOW_TO_ASSERT: &str = "help: state a result, as in `[201](- \"?=#answer.status\")`";

/// The functions that a specification calls, and what surrounds each example.
pub trait Fixtures {
    /// The names of the functions. A specification that calls another does not run.
    fn names(&self) -> Vec<String>;

    /// Prepares for an example. An error ends the specification.
    fn start(&mut self) -> impl Future<Output = Result<(), String>>;

    /// Calls a function. An error ends the example.
    fn call(
        &mut self,
        name: &str,
        arguments: Vec<Value>,
    ) -> impl Future<Output = Result<Returned, String>>;

    /// Ends an example that has started. An error fails it.
    fn finish(&mut self, has_passed: bool) -> impl Future<Output = Result<(), String>>;

    /// What may explain an assertion that has just failed.
    fn note(&self) -> Option<String> {
        None
    }
}

/// What a function gives.
#[derive(Debug)]
pub struct Returned {
    /// Its result.
    pub value: Value,
    /// If it has made an assertion of its own: how that went.
    pub assertion: Option<Result<(), String>>,
}

/// Reads a specification of up to 1 MiB and runs its examples, one after another.
pub async fn run(path: &Path, fixtures: &mut impl Fixtures) -> Report {
    let names = fixtures.names();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let (document, mut problems) = match prose::load(path) {
        Ok(source) => read::read(&source, &names),
        Err(message) => (Document::default(), vec![Problem { line: None, message }]),
    };
    let (mut cases, mut marks) = (Vec::new(), Marks::new());
    let examples = if problems.is_empty() { &document.examples[..] } else { &[] };
    for example in examples {
        let started = Instant::now();
        if let Err(message) = fixtures.start().await {
            problems.push(Problem { line: None, message });
            break;
        }
        let case = Case { name: example.name.clone(), slot: example.slot, ..Case::default() };
        let mut run = Run { fixtures, marks: &mut marks, variables: BTreeMap::new(), case };
        run.example(&document.before, example).await;
        cases.push(Case { time: started.elapsed(), ..run.case });
    }
    if problems.is_empty() && cases.is_empty() {
        let message = format!("the specification asserts nothing\n  {HOW_TO_ASSERT}");
        let failures = vec![Problem { line: None, message }];
        cases.push(Case { name: "the specification".to_owned(), failures, ..Case::default() });
    }
    Report { path: path.to_owned(), page: document.page, marks, cases, problems }
}

struct Run<'a, F> {
    fixtures: &'a mut F,
    marks: &'a mut Marks,
    variables: BTreeMap<String, Value>,
    case: Case,
}

/// Why an expression has no value.
enum Lack {
    /// The value at hand has no such part, which to an assertion is a wrong value like another.
    Part(String),
    Error(String),
}

/// What follows an error would only fail because of it.
struct Stopped;

impl<F: Fixtures> Run<'_, F> {
    async fn example(&mut self, before: &[Block], example: &Example) {
        let line = Some(example.line);
        if self.blocks(before).await.is_ok() {
            let earlier = self.case.assertions;
            if self.blocks(&example.blocks).await.is_ok() && self.case.assertions == earlier {
                let message = match example.slot {
                    Some(_) => format!("the example asserts nothing\n  {HOW_TO_ASSERT}"),
                    None => format!(
                        "the text outside the examples asserts nothing\n  {HOW_TO_ASSERT}, or \
                         put what all examples need under `## [Given](- \"before\")`"
                    ),
                };
                self.case.failures.push(Problem { line, message });
            }
        }
        if let Err(message) = self.fixtures.finish(self.case.failures.is_empty()).await {
            self.case.failures.push(Problem { line, message });
        }
    }

    async fn blocks(&mut self, blocks: &[Block]) -> Result<(), Stopped> {
        for block in blocks {
            match block {
                Block::Steps(steps) => self.steps(steps).await?,
                Block::Rows(step, rows) => self.rows(step, rows).await?,
            }
        }
        Ok(())
    }

    async fn steps(&mut self, steps: &[Step]) -> Result<(), Stopped> {
        for step in steps {
            let is_assertion = matches!(*step.command, Command::Equals(_) | Command::Is(..));
            match self.step(step).await {
                Ok(()) => {}
                Err(Lack::Part(found)) if is_assertion => self.differ(step, &step.text, found),
                Err(Lack::Part(message) | Lack::Error(message)) => return self.stop(step, message),
            }
        }
        Ok(())
    }

    async fn step(&mut self, step: &Step) -> Result<(), Lack> {
        match &*step.command {
            Command::Set(name) => {
                self.variables.insert(name.clone(), step.text.clone().into());
            }
            Command::Execute(name, expression) => {
                let value = self.evaluate(expression, step).await?;
                self.variables.extend(name.clone().map(|name| (name, value)));
            }
            Command::Equals(expression) => match self.evaluate(expression, step).await? {
                value if is_stated_by(&value, &step.text) => self.pass(step.slot),
                value => self.differ(step, &step.text, format!("`{}`", shown(&value))),
            },
            Command::Is(wanted, expression) => match self.evaluate(expression, step).await? {
                value if value == *wanted => self.pass(step.slot),
                value => {
                    let found = format!("`{}`", shortened(&value.to_string()));
                    self.differ(step, &wanted.to_string(), found);
                }
            },
            Command::Echo(expression) => {
                let value = self.evaluate(expression, step).await?;
                self.mark(step.slot, Mark::Echo(shown(&value)));
            }
            Command::VerifyRows(..) => {}
        }
        Ok(())
    }

    async fn rows(&mut self, step: &Step, rows: &[Row]) -> Result<(), Stopped> {
        let Command::VerifyRows(name, expression) = &*step.command else { return Ok(()) };
        let items = match self.evaluate(expression, step).await {
            Ok(Value::Array(items)) => items,
            Ok(other) => return self.stop(step, format!("`{}` is not a list", shown(&other))),
            Err(Lack::Part(message) | Lack::Error(message)) => return self.stop(step, message),
        };
        let mut items = items.into_iter();
        self.case.assertions += 1;
        for row in rows {
            let Some(item) = items.next() else {
                self.fail(row.line, "this row is missing from the list".to_owned());
                self.mark(row.slot, Mark::Failed("missing".to_owned()));
                continue;
            };
            self.variables.insert(name.clone(), item);
            self.steps(&row.steps).await?;
        }
        if items.len() > 0 {
            let surplus = format!("{} more: `{}`", items.len(), shown(&items.collect()));
            self.fail(step.line, format!("beyond the rows of the table, the list has {surplus}"));
            self.mark(step.slot, Mark::Failed(format!("found {surplus}")));
        }
        Ok(())
    }

    async fn evaluate(&mut self, expression: &Expression, step: &Step) -> Result<Value, Lack> {
        let made;
        let root = match &expression.root {
            Root::Literal(value) => value,
            Root::Text => {
                made = step.text.clone().into();
                &made
            }
            Root::Variable(name) => self.variables.get(name).ok_or_else(|| {
                let known: Vec<_> = self.variables.keys().map(String::as_str).collect();
                Lack::Error(unknown("variable", "#", name, &known))
            })?,
            Root::Call(name, arguments) => {
                made = Box::pin(self.call(name, arguments, step)).await?;
                &made
            }
        };
        select(root, &expression.path).map_err(Lack::Part)
    }

    async fn call(&mut self, name: &str, given: &[Expression], step: &Step) -> Result<Value, Lack> {
        let mut arguments = Vec::new();
        for argument in given {
            arguments.push(self.evaluate(argument, step).await?);
        }
        let returned = self.fixtures.call(name, arguments).await.map_err(Lack::Error)?;
        match returned.assertion {
            Some(Ok(())) => self.pass(step.slot),
            Some(Err(message)) => {
                self.case.assertions += 1;
                self.mark(step.slot, Mark::Failed(message.clone()));
                self.fail(step.line, message);
            }
            None => {}
        }
        Ok(returned.value)
    }

    fn pass(&mut self, slot: Slot) {
        self.case.assertions += 1;
        self.mark(slot, Mark::Passed);
    }

    fn differ(&mut self, step: &Step, expected: &str, found: String) {
        self.case.assertions += 1;
        let (expected, title) = (shortened(expected), shortened(&step.title));
        self.fail(step.line, format!("expected `{expected}`, found {found}\n  command: {title}"));
        self.mark(step.slot, Mark::Failed(format!("found {found}")));
    }

    fn stop(&mut self, step: &Step, message: String) -> Result<(), Stopped> {
        self.fail(step.line, format!("{message}\n  command: {}", shortened(&step.title)));
        self.mark(step.slot, Mark::Failed(message));
        Err(Stopped)
    }

    fn fail(&mut self, line: usize, mut message: String) {
        message.extend(self.fixtures.note().map(|note| format!("\n  note: {note}")));
        self.case.failures.push(Problem { line: Some(line), message });
    }

    /// The example `before` marks its slots again and again.
    fn mark(&mut self, slot: Slot, mark: Mark) {
        let marks = self.marks.entry(slot).or_default();
        if !marks.contains(&mark) {
            marks.push(mark);
        }
    }
}
