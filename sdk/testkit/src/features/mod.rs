//! Gherkin features, through the `cucumber` crate.

mod data;
mod hush;
mod requests;
mod world;

use std::cell::RefCell;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use cucumber::event::ScenarioFinished;
use cucumber::gherkin::{Feature, Rule, Scenario};
use cucumber::writer::{Basic, Coloring};
use cucumber::{StatsWriter, World as _, WriterExt};
use elements_fixtures::Phase;
use elements_harness::{Driver, Settings, Sharing, TransactionMode};

pub use self::world::World;
use crate::package::locate;
use crate::{Test, or_panic};

/// Runs Gherkin features with the steps of [`World`], in a test of any harness.
///
/// Each scenario is one [`Test`]. They run one after another on a database of their own, which is
/// cleaned only by a step, or if the settings name a `cleanup_phase`. Each step commits, unless the
/// scenario has the tag `@transaction` or `@rollback`.
///
/// ```no_run
/// # async fn example() {
/// use elements_testkit::{Features, Test};
///
/// Features::new(Test::new().provision("provisions/bank.yaml")).run("features").await;
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing happens until `run`"]
pub struct Features(Test);

impl Features {
    /// `test` holds the settings of every scenario.
    pub fn new(test: Test) -> Self {
        Self(test)
    }

    /// Runs a `.feature` file or a folder of them, which is looked for as data sets are.
    ///
    /// # Panics
    ///
    /// With Cucumber's report, if a step fails or is undefined, or if there is no step.
    pub async fn run(self, path: impl Into<PathBuf>) {
        let path = or_panic(locate(&path.into()));
        let mut test =
            Settings { sharing: Sharing::Among(Default::default()), ..self.0.into_settings() };
        test.steps.cleanup_phase.get_or_insert(Phase::None);
        let (log, hush) = (Log::default(), hush::Hush::begin());
        let writer = World::cucumber::<&Path>()
            .max_concurrent_scenarios(1)
            .before(move |feature, rule, scenario, world| {
                Box::pin(start(test.clone(), feature, rule, scenario, world))
            })
            .after(|_, _, _, end, world| {
                let has_passed = matches!(end, ScenarioFinished::StepPassed);
                let driver = world.and_then(|world| world.driver.take());
                Box::pin(async move {
                    if let Some(driver) = driver {
                        or_panic(driver.finish(has_passed).await);
                    }
                })
            })
            .with_writer(Basic::new(log.clone(), Coloring::Never, 0).summarized())
            .fail_on_skipped_with(|_, _, _| true)
            // The arguments of the process are the harness's.
            .with_default_cli()
            .run(&path)
            .await;
        drop(hush);
        let log = String::from_utf8_lossy(&log.0.borrow()).into_owned();
        assert!(!writer.execution_has_failed(), "{log}");
        assert!(writer.passed_steps() > 0, "`{}` has no scenario with a step", path.display());
        print!("{log}");
    }
}

async fn start(
    mut test: Settings,
    feature: &Feature,
    rule: Option<&Rule>,
    scenario: &Scenario,
    world: &mut World,
) {
    hush::only_the_runners();
    let tags = feature.tags.iter().chain(rule.iter().flat_map(|rule| &rule.tags));
    let tags: Vec<_> = tags.chain(&scenario.tags).map(String::as_str).collect();
    if tags.contains(&"rollback") {
        test.transaction = TransactionMode::Rollback;
    }
    test.folder = feature.path.as_deref().and_then(Path::parent).map(Path::to_owned);
    let driver = world.driver.insert(or_panic(Driver::start(test).await));
    if tags.contains(&"transaction") {
        or_panic(driver.begin().await);
    }
}

/// Cucumber writes past the capture of the test harness.
#[derive(Clone, Default)]
struct Log(Rc<RefCell<Vec<u8>>>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
