//! Executable specifications, with the kit's application and data sets.

mod examples;
mod fixture;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use elements_fixtures::Steps;
use elements_harness::publish;
use elements_spec::{Report, Verdict};
use futures_util::future::LocalBoxFuture;

use self::examples::Examples;
pub use self::fixture::Fixture;
use self::fixture::{Function, caught};
use crate::package::{locate, search_path};
use crate::{Result, Test, or_panic};

type Hook = Box<dyn Fn(PathBuf) -> LocalBoxFuture<'static, ()>>;

/// Runs specifications in Markdown, whose links call fixtures and assert what they return.
///
/// Each example is one [`Test`] on a new database, in which each scope commits by itself. Besides
/// the fixtures given here, it has those of `elements-host spec`.
///
/// ```no_run
/// # async fn example() {
/// use elements_testkit::{Specifications, Sql, Test};
///
/// // Ada has [1000](- "?=balance('Ada')") cents.
/// async fn balance(sql: Sql, owner: String) -> elements_sdk::Result<i64> {
///     sql.query_one("SELECT balance FROM accounts WHERE owner = ?", (owner,)).await
/// }
///
/// let test = Test::new().provision("provisions/bank.yaml").seed(["two-accounts.yaml"]);
/// Specifications::new(test).fixture("balance", balance).run(["accounts.md"]).await;
/// # }
/// ```
#[derive(Default)]
#[must_use = "nothing happens until `run`"]
pub struct Specifications {
    test: Test,
    fixtures: BTreeMap<String, (Function, Option<Steps>)>,
    before_example: Option<Function>,
    after_example: Option<Function>,
    before_specification: Option<Hook>,
    after_specification: Option<Hook>,
    before_suite: Option<Hook>,
    after_suite: Option<Hook>,
    output: Option<PathBuf>,
}

fn hook<F: Future<Output = ()> + 'static>(hook: impl Fn(PathBuf) -> F + 'static) -> Option<Hook> {
    Some(Box::new(move |file| Box::pin(hook(file))))
}

async fn call(hook: &Option<Hook>, name: &str, file: &Path) -> Result<()> {
    let Some(hook) = hook else { return Ok(()) };
    let result = caught(async { hook(file.to_owned()).await }).await;
    result.map_err(|cause| format!("the hook `{name}` failed: {cause}"))
}

impl Specifications {
    /// `test` holds the settings of every example.
    pub fn new(test: Test) -> Self {
        Self { test, ..Self::default() }
    }

    /// Adds a function, or replaces the one of this name.
    pub fn fixture<S: 'static>(mut self, name: &str, function: impl Fixture<S>) -> Self {
        self.fixtures.insert(name.to_owned(), (Function::new(function), None));
        self
    }

    /// Adds a function with the scripts, data sets and cleanup of `settings` around each call. Its
    /// `expect` counts as an assertion, and it cleans up only with a `cleanup_phase`. The database
    /// and the application remain the example's.
    pub fn fixture_with<S: 'static>(
        mut self,
        name: &str,
        settings: Test,
        function: impl Fixture<S>,
    ) -> Self {
        self.fixtures.insert(name.to_owned(), (Function::new(function), Some(settings.0.steps)));
        self
    }

    /// A fixture without values that runs at the start of each example, after the launch.
    pub fn before_example<A: 'static>(self, function: impl Fixture<(A,)>) -> Self {
        Self { before_example: Some(Function::new(function)), ..self }
    }

    /// A fixture without values that runs at the end of each example, also of a failed one.
    pub fn after_example<A: 'static>(self, function: impl Fixture<(A,)>) -> Self {
        Self { after_example: Some(Function::new(function)), ..self }
    }

    /// Runs before each file, whose path it gets. Its panic ends the run.
    pub fn before_specification<F>(self, function: impl Fn(PathBuf) -> F + 'static) -> Self
    where
        F: Future<Output = ()> + 'static,
    {
        Self { before_specification: hook(function), ..self }
    }

    /// Runs after each file, also after a failed one.
    pub fn after_specification<F>(self, function: impl Fn(PathBuf) -> F + 'static) -> Self
    where
        F: Future<Output = ()> + 'static,
    {
        Self { after_specification: hook(function), ..self }
    }

    /// Runs once, before the first file. Its panic ends the run.
    pub fn before_suite<F>(self, function: impl Fn() -> F + 'static) -> Self
    where
        F: Future<Output = ()> + 'static,
    {
        Self { before_suite: hook(move |_| function()), ..self }
    }

    /// Runs once at the end, whatever has failed since `before_suite`.
    pub fn after_suite<F>(self, function: impl Fn() -> F + 'static) -> Self
    where
        F: Future<Output = ()> + 'static,
    {
        Self { after_suite: hook(move |_| function()), ..self }
    }

    /// The folder for each `NAME.html`, and for the JUnit file `TEST-NAME.xml`, which is named
    /// after the first specification. Default: `target/spec` in the workspace.
    pub fn output(self, folder: impl Into<PathBuf>) -> Self {
        Self { output: Some(folder.into()), ..self }
    }

    /// Runs the files, which are looked for as data sets are, and writes the results.
    ///
    /// # Panics
    ///
    /// With every failure, when all files have run. A specification that asserts nothing fails.
    pub async fn run(self, files: impl IntoIterator<Item: Into<PathBuf>>) {
        let files = files.into_iter().map(|file| locate(&file.into()));
        let files = or_panic(files.collect::<Result<Vec<_>>>());
        let first = or_panic(files.first().ok_or_else(|| "name a specification".to_owned()));
        // The tests of a package run side by side, and would overwrite one `junit.xml`.
        let junit = format!("TEST-{}.xml", first.file_stem().unwrap_or_default().display());
        let default = || search_path().pop().unwrap_or_default().join("target/spec");
        let output = self.output.clone().unwrap_or_else(default);
        let (verdict, text) = or_panic(self.report(&files, &output, &junit).await);
        assert!(verdict == Verdict::Passed, "{text}");
        print!("{text}");
    }

    async fn report(
        &self,
        files: &[PathBuf],
        output: &Path,
        junit: &str,
    ) -> Result<(Verdict, String)> {
        call(&self.before_suite, "before_suite", output).await?;
        let mut reports = Vec::new();
        let ran = self.run_each(files, &mut reports).await;
        let ended = call(&self.after_suite, "after_suite", output).await;
        for error in [ran, ended].into_iter().filter_map(Result::err) {
            reports.last_mut().ok_or_else(|| error.clone())?.add_error(error);
        }
        Ok(publish(&reports, output, junit))
    }

    async fn run_each(&self, files: &[PathBuf], reports: &mut Vec<Report>) -> Result<()> {
        for file in files {
            call(&self.before_specification, "before_specification", file).await?;
            let mut report = elements_spec::run(file, &mut Examples::new(self, file)).await;
            if let Err(error) = call(&self.after_specification, "after_specification", file).await {
                report.add_error(error);
            }
            reports.push(report);
        }
        Ok(())
    }
}

impl fmt::Debug for Specifications {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Specifications")
            .field(&self.test)
            .field(&self.fixtures.keys())
            .finish()
    }
}
