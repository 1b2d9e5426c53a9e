//! The steps for requests, answers and jobs.

use cucumber::gherkin::Step;
use cucumber::{given, then, when};
use elements_harness::body_from_text;
use serde_json::Value;

use super::World;
use super::world::doc_string;
use crate::{Response, Result};

/// The doc string, or the JSON object of a table with a header and one row.
fn body(step: &Step) -> Result<String> {
    match step.table.as_ref().map(|table| &table.rows[..]) {
        None => doc_string(step).map(str::to_owned),
        Some([names, cells]) => {
            let cells = cells.iter().map(|cell| cell.as_str().into());
            Ok(body_from_text(names.iter().cloned().zip(cells)).to_string())
        }
        Some(_) => Err("the table of a body has a header and one row".to_owned()),
    }
}

#[given(regex = r#"^requests have the header "([^"]+)" with "(.*)"$"#)]
#[when(regex = r#"^requests have the header "([^"]+)" with "(.*)"$"#)]
fn header(world: &mut World, name: String, value: String) {
    world.driver().header(&name, &value);
}

#[given(regex = r#"^I (?:send|have sent) ([A-Z]+) "([^"]+)"( with:)?$"#)]
#[when(regex = r#"^I (?:send|have sent) ([A-Z]+) "([^"]+)"( with:)?$"#)]
async fn send(
    world: &mut World,
    step: &Step,
    method: String,
    path: String,
    with: String,
) -> Result<()> {
    let has_body = !with.is_empty() || step.table.is_some() || step.docstring.is_some();
    let body = has_body.then(|| body(step)).transpose()?;
    world.answer = Some(Response(world.driver().send(&method, &path, body).await?.clone()));
    Ok(())
}

#[given(regex = r#"^the job "([^"]+)" (?:runs|has run)$"#)]
#[when(regex = r#"^the job "([^"]+)" (?:runs|has run)$"#)]
async fn job(world: &mut World, name: String) -> Result<()> {
    world.driver().job(&name).await
}

fn check(world: &World, holds: bool, problem: String) -> Result<()> {
    if holds { Ok(()) } else { Err(world.answer().0.complain(&problem)) }
}

#[then(regex = r"^the status is (\d{3})$")]
fn has_status(world: &mut World, status: u16) -> Result<()> {
    check(world, world.answer().status() == status, format!("instead of {status}"))
}

#[then(regex = r#"^the answer has the header "([^"]+)" with "(.*)"$"#)]
fn has_header(world: &mut World, name: String, value: String) -> Result<()> {
    let found = world.answer().header(&name);
    let problem = match found {
        Some(found) => format!("with `{name}: {found}` instead of `{value}`"),
        None => format!("without the header `{name}`"),
    };
    check(world, found == Some(&value), problem)
}

#[then(regex = "^the body (is|contains):$")]
fn has_body(world: &mut World, step: &Step, how: String) -> Result<()> {
    let (stated, found, is_exact) = (body(step)?, world.answer().text(), how == "is");
    let holds = match (found.parse::<Value>(), stated.parse::<Value>()) {
        (Ok(found), Ok(stated)) => has(&found, &stated) && (!is_exact || has(&stated, &found)),
        _ if is_exact => found.trim() == stated,
        _ => found.contains(&stated),
    };
    check(
        world,
        holds,
        format!("with a body that {} {stated}", if is_exact { "is not" } else { "lacks" }),
    )
}

/// Whether `found` is `stated`, apart from further fields of its objects.
fn has(found: &Value, stated: &Value) -> bool {
    match (found, stated) {
        (Value::Object(found), Value::Object(stated)) => stated
            .iter()
            .all(|(name, stated)| found.get(name).is_some_and(|found| has(found, stated))),
        (Value::Array(found), Value::Array(stated)) => {
            found.len() == stated.len() && found.iter().zip(stated).all(|(a, b)| has(a, b))
        }
        _ if found.is_f64() || stated.is_f64() => found.as_f64() == stated.as_f64(),
        _ => found == stated,
    }
}
