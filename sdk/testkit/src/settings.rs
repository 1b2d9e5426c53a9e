//! The builder.

use std::fmt;
use std::path::PathBuf;

use elements_fixtures::ColumnFilter;
use elements_harness::Settings;

use crate::{
    CleanupStrategy, Client, Guard, Outcome, Phase, SeedStrategy, TransactionMode, clients,
    or_panic, package,
};

/// The settings of one test. A later call replaces what an earlier one has set, so a function that
/// returns a `Test` does for any harness what the attribute on a module does.
///
/// A relative path is looked for in the package's `tests/datasets`, in its `tests`, in the package
/// and in the workspace, in that order.
///
/// ```no_run
/// # async fn example() {
/// use elements_testkit::Test;
/// use elements_testkit::sqlx::{self, PgPool};
///
/// let test = Test::new().url("${env.DATABASE_URL}").migrations("migrations");
/// let guard = test.seed(["people.yaml"]).expect(["nobody.yaml"]).start().await;
/// let pool: PgPool = guard.get().await;
/// sqlx::query("DELETE FROM people").execute(&pool).await.unwrap();
/// guard.finish().await;
/// # }
/// ```
#[derive(Clone, Default)]
#[must_use = "nothing happens until `start` or `run`"]
pub struct Test(pub(crate) Settings);

macro_rules! steps {
    ($($(#[$doc:meta])* $name:ident($value:ident: $ty:ty) => $stored:expr;)*) => {$(
        $(#[$doc])*
        pub fn $name(mut self, $value: $ty) -> Self {
            self.0.steps.$name = Some($stored);
            self
        }
    )*};
}

fn list<T>(items: impl IntoIterator<Item: Into<T>>) -> Vec<T> {
    items.into_iter().map(Into::into).collect()
}

impl Test {
    /// A test on an empty SQLite database.
    pub fn new() -> Self {
        Self::default()
    }

    /// The database, also in place of a provision's. It may hold `${env.NAME}` and
    /// `${env.NAME:-default}`. Without [`in_place`](Self::in_place) it only says on which server
    /// to make a throwaway database, and `sqlite:` is enough for a file.
    pub fn url(mut self, url: impl Into<String>) -> Self {
        self.0.url = Some(url.into());
        self
    }

    /// Works in the very database that is named, **whose rows the cleanup deletes**, and leaves a
    /// provision's other stores where they are. Default: false.
    pub fn in_place(mut self, in_place: bool) -> Self {
        self.0.in_place = in_place;
        self
    }

    /// A folder of migrations, also in place of a provision's. It is applied once for the suite:
    /// the tests of one process that have the same database, provision and bootstrap.
    pub fn migrations(mut self, folder: impl Into<PathBuf>) -> Self {
        self.0.bootstrap.migrations = Some(folder.into());
        self
    }

    /// Scripts that run once for the suite, after the migrations.
    pub fn bootstrap_scripts(mut self, files: impl IntoIterator<Item: Into<PathBuf>>) -> Self {
        self.0.bootstrap.scripts = list(files);
        self
    }

    /// A function that runs once for the suite, after the scripts. Suites are told apart by its
    /// type, so what a closure captures must be the same for all tests.
    pub fn bootstrap<C: Client, F, E: fmt::Debug>(
        mut self,
        function: impl Fn(C) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<(), E>> + Send + 'static,
    {
        self.0.bootstrap.function = Some(clients::bootstrap(function));
        self
    }

    /// Default: commit.
    pub fn transaction(mut self, mode: TransactionMode) -> Self {
        self.0.transaction = mode.for_engine();
        self
    }

    /// The encoding, such as `windows-1252`, of data sets and scripts that are not Unicode and
    /// declare none. Default: they are refused.
    pub fn encoding(mut self, name: impl Into<String>) -> Self {
        self.0.encoding = Some(name.into());
        self
    }

    /// The property by which a node or a relationship of a graph is found again. Default: `id`.
    pub fn key(mut self, property: impl Into<String>) -> Self {
        self.0.key = Some(property.into());
        self
    }

    /// Whether triggers fire during the seeding and the cleanup. They always do during the test.
    /// Default: false.
    pub fn fire_triggers(mut self, fire: bool) -> Self {
        self.0.fire_triggers = fire;
        self
    }

    steps! {
        /// Scripts that run before the seeding.
        before_scripts(files: impl IntoIterator<Item: Into<PathBuf>>) => list(files);
        /// Data sets to seed.
        seed(files: impl IntoIterator<Item: Into<PathBuf>>) => list(files);
        /// Default: insert.
        seed_strategy(strategy: SeedStrategy) => strategy.for_engine();
        /// Data sets that the database must match after a test that has passed.
        expect(files: impl IntoIterator<Item: Into<PathBuf>>) => list(files);
        /// Whether the tables that are not expected must be empty. Default: false.
        strict(strict: bool) => strict;
        /// Whether a table may hold more than the expected rows. Default: false.
        contains(contains: bool) => contains;
        /// Columns that are not compared: `COLUMN` or `TABLE.COLUMN`, with `*` and `?`.
        exclude_columns(columns: impl IntoIterator<Item: Into<String>>) => list(columns);
        /// Columns that order the report, and pair the rows that differ.
        order_by(columns: impl IntoIterator<Item: Into<String>>) => list(columns);
        /// Functions of a table and a column, asked in order. A column is compared if all agree.
        filters(filters: impl IntoIterator<Item = fn(&str, &str) -> bool>) =>
            filters.into_iter().map(ColumnFilter::new).collect();
        /// Scripts that run after the verification, also if the test has failed.
        after_scripts(files: impl IntoIterator<Item: Into<PathBuf>>) => list(files);
        /// Default: strict.
        cleanup_strategy(strategy: CleanupStrategy) => strategy.for_engine();
        /// Default: after.
        cleanup_phase(phase: Phase) => phase.for_engine();
        /// Scripts that take the place of the cleanup strategy in their own phase.
        cleanup_scripts(files: impl IntoIterator<Item: Into<PathBuf>>) => list(files);
        /// Default: after.
        cleanup_scripts_phase(phase: Phase) => phase.for_engine();
        /// Tables, with `*` and `?`, that the cleanup leaves alone and `strict` lets hold rows.
        keep(tables: impl IntoIterator<Item: Into<String>>) => list(tables);
    }

    /// Waits for the database and does all that comes before the test. End with
    /// [`Guard::finish`]. A second test of the suite waits until then.
    ///
    /// # Panics
    ///
    /// If a step fails, after the cleanup.
    pub async fn start(self) -> Guard {
        or_panic(Guard::start(self).await)
    }

    /// Starts, runs `body` and finishes. An `Err` fails the test as a panic does: it rolls back
    /// and is cleaned up after, without a verification.
    pub async fn run<T: Outcome>(self, body: impl AsyncFnOnce(&mut Guard) -> T) -> T {
        let mut guard = self.start().await;
        let outcome = body(&mut guard).await;
        guard.conclude(outcome.has_passed()).await;
        outcome
    }

    /// Adds what follows from running under cargo's test harness.
    pub(crate) fn into_settings(self) -> Settings {
        let mut settings = self.0;
        (settings.url_base, settings.search_path) = (package::folder(), package::search_path());
        #[cfg(feature = "host")]
        {
            settings.application.log = Some(crate::host::log_to_the_test());
        }
        settings
    }
}

impl fmt::Debug for Test {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The URL and the variables may hold passwords.
        formatter.debug_struct("Test").field("steps", &self.0.steps).finish_non_exhaustive()
    }
}
