//! Runs the steps that a test sends it, on Neo4j.

use elements_sdk::Resource;
use elements_sdk::neo4j::{
    Bytes, Date, DateTime, Duration, LocalDateTime, LocalTime, Neo4j, Node, Point, Relationship,
    Time, params,
};
use elements_sdk::prelude::*;
use serde_json::{Value, json};

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Step {
    Put(i64, i64),
    Get(i64),
    Increment(i64, u64),
    Run(String),
    Cypher(String),
    /// A query with a value of every type as `$all`, whose one row is read as the same.
    Typed(String, Box<Everything>),
    /// Whether the server takes the value of this expression back as an equal parameter.
    Returns(String),
    /// Reads the columns `n` and `r` as whole elements.
    Whole(String),
    /// Reads the only column as a struct.
    Named(String),
    /// Swallows an error, and gives it as its value.
    Catch(Vec<Value>),
    /// Runs the steps in a scope of their own.
    Commit(Vec<Value>),
}

#[derive(Serialize, Deserialize)]
struct Everything {
    bytes: Bytes,
    point: Point,
    date: Date,
    local_time: LocalTime,
    time: Time,
    local_date_time: LocalDateTime,
    date_time: DateTime,
    duration: Duration,
    colour: Colour,
    absent: Option<u64>,
}

#[derive(Serialize, Deserialize)]
enum Colour {
    Red,
    Grey(u8),
}

#[derive(Serialize, Deserialize)]
struct Named {
    name: String,
}

#[derive(Serialize, Deserialize)]
struct Whole {
    n: Node<Named>,
    r: Relationship<Value>,
}

fn run(steps: &[Value]) -> Result<Value> {
    let usual = |step| test_steps::run(&json!([step]), &|_, _| Err(Error::new("there is no peer")));
    let run_any = |step| match Step::deserialize(step) {
        Ok(own) => run_own(own),
        Err(_) => Ok(usual(step)?[0].take()),
    };
    steps.iter().map(run_any).collect()
}

fn run_own(step: Step) -> Result<Value> {
    const PUT: &str = "MERGE (n:Number {id: $id}) SET n.value = $value";
    let graph = Neo4j::open()?;
    Ok(match step {
        Step::Put(id, value) => json!(graph.execute(PUT, params! { id: id, value: value })?),
        Step::Get(id) => {
            let get = "MATCH (n:Number {id: $id}) RETURN n.value";
            json!(graph.query_optional::<i64>(get, params! { id: id })?)
        }
        Step::Increment(id, pause) => {
            // Reads take no lock, so a write comes first.
            let lock = "MATCH (n:Number {id: $id}) SET n.locked = true REMOVE n.locked RETURN n.value";
            let value: i64 = graph.query_one(lock, params! { id: id })?;
            std::thread::sleep(std::time::Duration::from_millis(pause));
            json!(graph.execute(PUT, params! { id: id, value: value + 1 })?)
        }
        Step::Run(statement) => json!(graph.execute(&statement, ())?),
        Step::Cypher(statement) => json!(graph.rows(&statement, ())?),
        Step::Typed(statement, all) => {
            json!(graph.query_one::<Everything>(&statement, params! { all: all })?)
        }
        Step::Returns(expression) => {
            let row = graph.rows(&format!("RETURN {expression} AS value"), ())?.remove(0);
            let same = format!("WITH {expression} AS v RETURN v = $value AND valueType(v) = valueType($value)");
            json!([row["value"], graph.query_one::<bool>(&same, &row)?])
        }
        Step::Whole(statement) => json!(graph.query_one::<Whole>(&statement, ())?),
        Step::Named(statement) => json!(graph.query::<Named>(&statement, ())?),
        Step::Commit(steps) => Provision::open()?.commit(|| run(&steps))?,
        Step::Catch(steps) => run(&steps).unwrap_or_else(|error| {
            json!({"kind": format!("{:?}", error.kind), "message": error.message, "code": error.detail("code")})
        }),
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
    fn steps(&self, _graph: Neo4j, Json(steps): Json<Vec<Value>>) -> Result<Json<Value>> {
        run(&steps).map(Json)
    }
}
