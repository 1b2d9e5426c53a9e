//! The steps around one test, in their order.

use std::path::{Path, PathBuf};

use elements_fixtures::{AnyStore, Plan};

use crate::environment::{expand, locate, locate_all, locate_steps};
use crate::suite::{Target, Turn};
use crate::{Result, Settings, TransactionMode, text};

/// What has been set up so far. [`Setup::after`] undoes any part of it.
#[derive(Default)]
pub(crate) struct Setup {
    pub(crate) mode: TransactionMode,
    pub(crate) turn: Option<Turn>,
    plan: Option<Plan<AnyStore>>,
    #[cfg(feature = "application")]
    pub(crate) stage: crate::application::Stage,
}

impl Setup {
    pub(crate) async fn before(&mut self, mut test: Settings) -> Result<()> {
        self.mode = test.transaction;
        let settings = find_files(&mut test)?;
        let url = test.url.as_deref().map(expand).transpose()?;
        let (base, in_place) = (test.url_base.clone(), test.in_place);
        let target = url.map(|url| Target { url, base, in_place, provision: None });
        #[cfg(feature = "application")]
        let (draft, target) = crate::application::Draft::read(&mut test, target)?;
        let target = match target {
            Some(target) => target,
            None if in_place => return Err("`in_place` needs a `url` or a data source".to_owned()),
            None => Target {
                url: "sqlite:".to_owned(),
                base: test.url_base.clone(),
                in_place,
                provision: None,
            },
        };

        if let Some(kind) = elements_drivers::Kind::of_url(&target.url)
            && self.mode == TransactionMode::Rollback
        {
            return Err(format!(
                "on {}, each scope commits by itself and nothing can roll it back\n  \
                 help: remove `transaction`; the cleanup removes what the test has written",
                kind.name()
            ));
        }
        let turn = Turn::take(&target, &test.bootstrap, &test.sharing, settings).await?;
        let turn = self.turn.insert(turn);
        let store = match turn.store.as_sql() {
            Some(sql) => sql.clone().fire_triggers(test.fire_triggers).into(),
            None if test.fire_triggers => {
                return Err("`fire_triggers` is for SQL databases".to_owned());
            }
            None => turn.store.clone(),
        };
        let plan = self.plan.insert(Plan::new(store, test.steps));
        #[cfg(feature = "application")]
        self.stage.load(draft, &turn.database).await?;
        let is_bare = !in_place
            && target.provision.is_none()
            && test.bootstrap.identity() == Default::default();
        let note = "\n  note: the test has an empty throwaway database; \
                    give it a bootstrap, or set `in_place`";
        plan.before().await.map_err(|error| text(error) + if is_bare { note } else { "" })?;
        #[cfg(feature = "application")]
        self.stage.launch().await?;
        Ok(())
    }

    /// Returns every failure, after those in `errors`. The database is verified only if the test
    /// has passed and there is none so far.
    pub(crate) async fn after(&mut self, has_passed: bool, mut errors: Vec<String>) -> Result<()> {
        #[cfg(feature = "application")]
        self.stage.end(has_passed, self.mode, &mut errors).await;
        if let Some(plan) = &mut self.plan {
            let result = plan.after(has_passed && errors.is_empty()).await;
            errors.extend(result.err().map(text));
            plan.store().close().await;
        }
        if let Some(turn) = self.turn.take() {
            turn.end().await;
        }
        *self = Self::default();
        if errors.is_empty() { Ok(()) } else { Err(errors.join("\n\nand then: ")) }
    }
}

/// Makes every path absolute, and reads the `dbunit.properties` of the first data set.
fn find_files(test: &mut Settings) -> Result<elements_fixtures::Settings> {
    let Settings { steps, bootstrap, folder, search_path, .. } = test;
    locate_steps(search_path, steps)?;
    locate_all(search_path, &mut bootstrap.scripts)?;
    if let Some(migrations) = &mut bootstrap.migrations {
        *migrations = locate(search_path, migrations)?;
    }

    let first = steps.seed.iter().chain(&steps.expect).flatten().next();
    let folder = first.and_then(|file| file.parent()).or(folder.as_deref());
    let folder = folder.or(search_path.first().map(PathBuf::as_path)).unwrap_or(Path::new("."));
    let (found, warnings) = elements_fixtures::Settings::discover(folder).map_err(text)?;
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    let (encoding, node_key) = (test.encoding.clone(), test.key.clone());
    Ok(elements_fixtures::Settings { encoding, node_key, ..found })
}
