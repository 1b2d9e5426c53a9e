//! Runs the steps that a test sends it, on MongoDB.
//!
//! An operation is `{NAME: [COLLECTION, ARGUMENT..., OPTIONS]}` in Extended JSON, where the options
//! may be left out.

use std::time::Duration;

use elements_sdk::__private::wit::mongodb::Database;
use elements_sdk::Resource;
use elements_sdk::mongodb::{Bson, Document, Mongo, Update, Updated, doc};
use elements_sdk::prelude::*;
use serde_json::{Value, json};

#[derive(Atom)]
struct Probe;

#[elements_sdk::hooks]
impl Probe {
    /// The usual steps import these, which few tests of this store declare.
    #[get("/stores")]
    fn leave_unbound(&self, _: Option<Sql>, _: Option<Files>) {}

    #[post("/steps")]
    fn post_steps(&self, Json(steps): Json<Value>) -> Result<Json<Value>> {
        run_all(&steps).map(Json)
    }

    /// Inserts the body as it is, past the SDK's serializer.
    #[post("/bytes")]
    fn bytes(&self, _: Mongo, body: Vec<u8>) -> Result<String> {
        let inserted = Database::open(None)?.insert("bytes", &[body]);
        Ok(inserted.map_or_else(|error| format!("{:?}: {error}", error.kind), |_| "ok".into()))
    }
}

fn run_all(steps: &Value) -> Result<Value> {
    steps.as_array().into_iter().flatten().map(run).collect()
}

fn document(json: &Value) -> Result<Document> {
    Ok(json.as_object().cloned().unwrap_or_default().try_into()?)
}

fn documents(json: &Value) -> Result<Vec<Document>> {
    json.as_array().into_iter().flatten().map(document).collect()
}

fn update(json: &Value) -> Result<Update> {
    Ok(if json.is_array() { documents(json)?.into() } else { document(json)?.into() })
}

fn relaxed(value: impl Into<Bson>) -> Value {
    value.into().into_relaxed_extjson()
}

fn updated(updated: Updated) -> Value {
    json!([updated.matched, updated.modified, relaxed(updated.upserted_id)])
}

fn get(mongo: &Mongo, id: &Value) -> Result<Option<i64>> {
    let found = mongo.collection::<Document>("numbers").find_one(doc! {"_id": id.as_i64()})?;
    Ok(found.map(|found| found.get_i64("number")).transpose()?)
}

fn put(mongo: &Mongo, id: &Value, number: Option<i64>) -> Result<Value> {
    let numbers = mongo.collection("numbers").with(doc! {"upsert": true});
    numbers.replace(doc! {"_id": id.as_i64()}, &doc! {"number": number}).map(updated)
}

fn run(step: &Value) -> Result<Value> {
    let usual = || {
        let values = test_steps::run(&json!([step]), &|_, _| Err(Error::new("there is no peer")));
        Ok(values?[0].take())
    };
    let Some((name, given)) = step.as_object().and_then(|step| step.iter().next()) else {
        return usual();
    };
    let mongo = Mongo::open()?;
    let on = |options: usize| {
        let collection = mongo.collection::<Document>(given[0].as_str().unwrap_or_default());
        Result::<_>::Ok(collection.with(document(&given[options])?))
    };
    let filter = || document(&given[1]);
    Ok(match name.as_str() {
        "get" => json!(get(&mongo, given)?),
        "put" => put(&mongo, &given[0], given[1].as_i64())?,
        "increment" => {
            let number = get(&mongo, &given[0])?;
            std::thread::sleep(Duration::from_millis(given[1].as_u64().unwrap_or_default()));
            put(&mongo, &given[0], number.map(|number| number + 1))?
        }
        "try" => run_all(given).unwrap_or_else(|error| {
            json!({"kind": format!("{:?}", error.kind), "message": error.message, "code": error.detail("code")})
        }),
        "insert" => relaxed(on(2)?.insert_many(documents(&given[1])?)?),
        "fill-with" => {
            let filler = doc! {"text": "x".repeat(given[2].as_u64().unwrap_or_default() as usize)};
            let count = given[1].as_u64().unwrap_or_default() as usize;
            json!(on(3)?.insert_many(std::iter::repeat_n(&filler, count))?.len())
        }
        "find" => relaxed(on(2)?.find(filter()?)?),
        "find-exactly" => Bson::from(on(2)?.find(filter()?)?).into_canonical_extjson(),
        "count" => json!(on(2)?.count(filter()?)?),
        "aggregate" => relaxed(on(2)?.aggregate::<Document>(documents(&given[1])?)?),
        "update-one" => updated(on(3)?.update_one(filter()?, update(&given[2])?)?),
        "update-many" => updated(on(3)?.update_many(filter()?, update(&given[2])?)?),
        "replace" => updated(on(3)?.replace(filter()?, &document(&given[2])?)?),
        "find-and-update" => relaxed(on(3)?.find_and_update(filter()?, update(&given[2])?)?),
        "delete-one" => json!(on(2)?.delete_one(filter()?)?),
        "delete-many" => json!(on(2)?.delete_many(filter()?)?),
        // Counts what two cursors give, which take turns.
        "walk" => {
            let (found, piped) = (on(1)?.cursor(doc! {})?, on(1)?.aggregate_cursor::<Document>([])?);
            json!(found.zip(piped).try_fold(0, |count, (a, b)| a.and(b).map(|_| count + 1))?)
        }
        "hoard-cursors" => {
            let cursors = (0..given[1].as_u64().unwrap_or_default()).map(|_| on(2)?.cursor(doc! {}));
            json!(cursors.collect::<Result<Vec<_>>>()?.len())
        }
        _ => return usual(),
    })
}
