//! Runs the steps that a test sends it, on Cassandra.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use elements_sdk::cassandra::{Cassandra, Consistency, Table, Value as Cell};
use elements_sdk::prelude::*;
use serde_json::{Value, json};

#[derive(Table)]
#[table("numbers")]
struct Number {
    #[partition_key]
    id: i64,
    value: i64,
}

#[derive(Table, Serialize, Deserialize)]
struct Visit {
    #[partition_key]
    site: String,
    #[partition_key]
    #[cql("date")]
    day: String,
    #[clustering_key(descending)]
    order: i32,
    #[column("Guest")]
    guest: Option<String>,
    tags: BTreeSet<String>,
    paths: BTreeMap<String, Vec<(i16, bool)>>,
    photo: Vec<u8>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Step {
    Put(i64, i64),
    Get(i64),
    Increment(i64, u64),
    /// Puts this many numbers, from an id on.
    PutMany(i64, i64),
    Hold(String, Vec<Value>),
    Apply(String, Vec<Value>),
    Select(String, Vec<Value>),
    Page(String, u32, Option<Vec<u8>>),
    /// Adds up the only column through a cursor.
    Total(String),
    Save(Visit, Option<u64>),
    Load(String, String, i32),
    Delete(String, String, i32),
    At(Level, Vec<Value>),
    On(String, Vec<Value>),
    /// Swallows an error, and gives it as its value.
    Try(Vec<Value>),
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Level {
    One,
    Three,
    Serial,
}

fn run_all(store: &Cassandra, steps: &[Value]) -> Result<Value> {
    let run = |step: &Value| match Step::deserialize(step) {
        Ok(step) => run_one(store, step),
        Err(_) => {
            let no_peer = |_: Option<&str>, _: &str| Err(Error::new("there is no peer"));
            Ok(test_steps::run(&json!([step]), &no_peer)?[0].take())
        }
    };
    steps.iter().map(run).collect()
}

fn run_one(store: &Cassandra, step: Step) -> Result<Value> {
    let get = |id| Ok::<_, Error>(store.get::<Number>(id)?.map(|number| number.value));
    Ok(match step {
        Step::Put(id, value) => json!(store.save(&Number { id, value })?),
        Step::Get(id) => json!(get(id)?),
        Step::Increment(id, pause) => {
            let value = get(id)?.unwrap_or_default() + 1;
            std::thread::sleep(Duration::from_millis(pause));
            json!(store.save(&Number { id, value })?)
        }
        Step::PutMany(first, count) => {
            json!((first..first + count).try_for_each(|id| store.save(&Number { id, value: 1 }))?)
        }
        Step::Hold(statement, params) => json!(store.execute(&statement, params)?),
        Step::Apply(statement, params) => {
            let outcome = store.apply(&statement, params)?;
            json!([outcome.is_applied(), outcome.current::<Cell>()?])
        }
        Step::Select(statement, params) => json!(store.query::<Cell>(&statement, params)?),
        Step::Page(statement, size, position) => {
            let page = store.page::<i64>(&statement, (), size, position.as_deref())?;
            json!([page.rows, page.next])
        }
        Step::Total(statement) => json!(store.cursor::<i64>(&statement, ())?.sum::<Result<i64>>()?),
        Step::Save(visit, None) => json!(store.save(&visit)?),
        Step::Save(visit, Some(ttl)) => json!(store.save_for(&visit, Duration::from_secs(ttl))?),
        Step::Load(site, day, order) => json!(store.get::<Visit>((site, day, order))?),
        Step::Delete(site, day, order) => json!(store.delete::<Visit>((site, day, order))?),
        Step::At(Level::One, steps) => run_all(&store.at(Consistency::One), &steps)?,
        Step::At(Level::Three, steps) => run_all(&store.at(Consistency::Three), &steps)?,
        Step::At(Level::Serial, steps) => run_all(&store.at(Consistency::Serial), &steps)?,
        Step::On(name, steps) => run_all(&Cassandra::named(&name)?, &steps)?,
        Step::Try(steps) => run_all(store, &steps)
            .unwrap_or_else(|error| json!(format!("{:?}: {}", error.kind, error.message))),
    })
}

#[derive(Atom)]
struct Probe;

#[elements_sdk::hooks]
impl Probe {
    /// The usual steps import these, which few tests of this store declare.
    #[get("/stores")]
    fn leave_unbound(&self, _: Option<Sql>, _: Option<Files>) {}

    #[post("/steps")]
    fn steps(&self, store: Cassandra, Json(steps): Json<Vec<Value>>) -> Result<Json<Value>> {
        run_all(&store, &steps).map(Json)
    }
}
