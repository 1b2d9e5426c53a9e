//! The steps for data sets, scripts, cleanup and transactions.

use cucumber::gherkin::Step;
use cucumber::{given, then, when};
use elements_fixtures::{AnyStore, DataSet, Error, Verify};
use elements_harness::Data;

use super::World;
use super::world::{doc_string, table};
use crate::{Result, text};

/// The texts of `"a", "b" and "c"`.
fn quoted(list: &str) -> Vec<String> {
    list.split('"').skip(1).step_by(2).map(str::to_owned).collect()
}

fn named(strategy: &str) -> Option<&str> {
    Some(strategy).filter(|name| !name.is_empty())
}

fn rows(step: &Step, name: &str, rows: &[Vec<String>]) -> Result<Vec<Data>> {
    let place = format!("the table under line {}", step.position.line);
    Ok(vec![Data::Rows(DataSet::from_rows(&place, name, rows).map_err(text)?)])
}

#[given(regex = r#"^the data sets? ("[^"]+"(?:(?:,| and) "[^"]+")*)(?: using (\S+))?$"#)]
async fn seed_files(world: &mut World, files: String, strategy: String) -> Result<()> {
    let data = world.driver().data(&quoted(&files))?;
    world.driver().seed(data, named(&strategy)).await
}

#[given(regex = r#"^these rows in "([^"]+)"(?: using ([^\s:]+))?:$"#)]
async fn seed_rows(world: &mut World, step: &Step, name: String, strategy: String) -> Result<()> {
    world.driver().seed(rows(step, &name, table(step)?)?, named(&strategy)).await
}

#[given(regex = r#"^the script "([^"]+)" (?:runs|has run)$"#)]
#[when(regex = r#"^the script "([^"]+)" (?:runs|has run)$"#)]
#[then(regex = r#"^the script "([^"]+)" (?:runs|has run)$"#)]
async fn script_file(world: &mut World, file: String) -> Result<()> {
    world.driver().scripts(&[file]).await
}

#[given(regex = "^this SQL (?:runs|has run):$")]
#[when(regex = "^this SQL (?:runs|has run):$")]
#[then(regex = "^this SQL (?:runs|has run):$")]
async fn script_text(world: &mut World, step: &Step) -> Result<()> {
    let name = format!("the SQL under line {}", step.position.line);
    let sql = doc_string(step)?.to_owned();
    let running = |store: AnyStore| async move {
        store.as_sql().ok_or_else(|| Error::new("this store has no SQL"))?.script(&name, &sql).await
    };
    world.driver().on_its_own("a script", running).await.map(drop)
}

#[then(
    regex = r#"^the database (matches|strictly matches|contains) ("[^"]+"(?:(?:,| and) "[^"]+")*)(?: ignoring ("[^"]+"(?:(?:,| and) "[^"]+")*))?$"#
)]
async fn verify_files(
    world: &mut World,
    how: String,
    files: String,
    ignored: String,
) -> Result<()> {
    let data = world.driver().data(&quoted(&files))?;
    world.driver().verify(&data, options(&how, &ignored)).await?
}

#[then(
    regex = r#"^the table "([^"]+)" (matches|strictly matches|contains)(?: ignoring ("[^"]+"(?:(?:,| and) "[^"]+")*))?:$"#
)]
async fn verify_rows(
    world: &mut World,
    step: &Step,
    name: String,
    how: String,
    ignored: String,
) -> Result<()> {
    world.driver().verify(&rows(step, &name, table(step)?)?, options(&how, &ignored)).await?
}

#[then(regex = r#"^the table "([^"]+)" is empty$"#)]
async fn verify_emptiness(world: &mut World, step: &Step, name: String) -> Result<()> {
    world.driver().verify(&rows(step, &name, &[])?, Verify::default()).await?
}

fn options(how: &str, ignored: &str) -> Verify {
    let (strict, contains) = (how == "strictly matches", how == "contains");
    Verify { strict, contains, exclude_columns: quoted(ignored), ..Verify::default() }
}

#[given(regex = r"^(?:a clean database|the database is cleaned(?: using (\S+))?)$")]
#[when(regex = r"^the database is cleaned(?: using (\S+))?$")]
#[then(regex = r"^the database is cleaned(?: using (\S+))?$")]
async fn clean(world: &mut World, strategy: String) -> Result<()> {
    world.driver().clean(named(&strategy)).await
}

#[given("a transaction begins")]
#[when("a transaction begins")]
async fn begin(world: &mut World) -> Result<()> {
    world.driver().begin().await
}

#[given(regex = "^the transaction (commits|rolls back)$")]
#[when(regex = "^the transaction (commits|rolls back)$")]
#[then(regex = "^the transaction (commits|rolls back)$")]
async fn end(world: &mut World, how: String) -> Result<()> {
    world.driver().end(how == "commits").await
}
