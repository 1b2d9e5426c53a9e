//! The application and the database around each example.

use std::path::Path;

use elements_fixtures::{Error, Phase, Plan, Steps};
use elements_spec::{Fixtures, Returned};
use serde_json::Value;

use super::builtin;
use crate::environment::locate_steps;
use crate::{Driver, Result, Settings, Sharing, text};

/// How much of an answer's body a note shows.
const MAX_NOTE: usize = 1000;
const FINISHED: &str = "the example has finished";

/// The fixtures of one specification. Each example gets a new database and the built-in commands.
pub struct Examples {
    settings: Settings,
    driver: Option<Driver>,
}

impl Examples {
    /// `settings` are those of every example in `file`.
    pub fn new(settings: Settings, file: &Path) -> Self {
        // A cleanup would neither restart sequences nor spare the rows of migrations.
        let (sharing, folder) = (Sharing::Alone, file.parent().map(Path::to_owned));
        let mut settings = Settings { sharing, folder, ..settings };
        if !settings.in_place {
            settings.steps.cleanup_phase.get_or_insert(Phase::None);
        }
        Self { settings, driver: None }
    }

    /// The example that is running, for a fixture of the caller's own.
    pub fn driver(&self) -> Result<&Driver> {
        self.driver.as_ref().ok_or_else(|| FINISHED.to_owned())
    }

    /// Awaits `call` between the seeding and the verification of `steps`. The verification counts
    /// as an assertion, and there is a cleanup only if `steps` name its phase.
    pub async fn surround(
        &self,
        mut steps: Steps,
        call: impl Future<Output = Result<Value>>,
    ) -> Result<Returned> {
        const WHAT: &str = "a fixture with settings";
        let driver = self.driver()?;
        locate_steps(&self.settings.search_path, &mut steps)?;
        steps.cleanup_phase.get_or_insert(Phase::None);
        let asserts = steps.expect.as_ref().is_some_and(|files| !files.is_empty());
        let preparing = |store| async move {
            let mut plan = Plan::new(store, steps);
            let prepared = plan.before().await;
            Ok((plan, prepared))
        };
        let (mut plan, prepared) = driver.on_its_own(WHAT, preparing).await?;
        let value = match prepared {
            Ok(()) => call.await,
            Err(error) => Err(text(error)),
        };
        let has_passed = value.is_ok();
        let ended =
            driver.on_its_own(WHAT, |_| async move { Ok(plan.after(has_passed).await) }).await;
        let value = value?;
        let assertion = match ended? {
            Ok(()) => asserts.then_some(Ok(())),
            Err(Error::Different(differences)) => Some(Err(text(differences))),
            Err(error) => return Err(text(error)),
        };
        Ok(Returned { value, assertion })
    }
}

impl Fixtures for Examples {
    fn names(&self) -> Vec<String> {
        builtin::USAGES.iter().map(|(name, _)| (*name).to_owned()).collect()
    }

    async fn start(&mut self) -> Result<()> {
        self.driver = Some(Driver::start(self.settings.clone()).await?);
        Ok(())
    }

    async fn call(&mut self, name: &str, values: Vec<Value>) -> Result<Returned> {
        builtin::call(self.driver.as_mut().ok_or(FINISHED)?, name, values).await
    }

    async fn finish(&mut self, has_passed: bool) -> Result<()> {
        self.driver.take().ok_or(FINISHED)?.finish(has_passed).await
    }

    fn note(&self) -> Option<String> {
        let answer = self.driver.as_ref()?.answer().filter(|answer| answer.status() >= 400)?;
        Some(format!("the last request {}", answer.complain("")).chars().take(MAX_NOTE).collect())
    }
}
