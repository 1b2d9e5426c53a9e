//! Uses every feature of entities.

use std::time::Duration;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use elements_sdk::prelude::*;
use elements_sdk::sql::Decimal;
use serde_json::{Value, json};
use uuid::Uuid;

#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "products", cached)]
struct Product {
    #[id(generated)]
    id: Option<i64>,
    #[version]
    #[serde(default)]
    version: i32,
    #[column("product name")]
    name: String,
    stock: i32,
    note: Option<String>,
}

/// Its table is `order`, a reserved word.
#[derive(Entity, Serialize, Deserialize)]
struct Order {
    #[id(generated)]
    id: Option<Uuid>,
    paid: bool,
    total: Decimal,
    weight: f64,
    priority: i16,
    day: NaiveDate,
    slot: NaiveTime,
    local: NaiveDateTime,
    placed: DateTime<Utc>,
    receipt: Option<Vec<u8>>,
    tags: Json<Vec<String>>,
}

#[derive(Entity, Serialize, Deserialize)]
struct OrderLine {
    #[id]
    order: Ref<Order>,
    #[id]
    label: String,
    product: Option<Ref<Product>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Step {
    Add(Product),
    Find(i64),
    Merge(Product),
    Remove(Product),
    /// Reads a product, waits this many milliseconds, and takes one from the stock.
    Take(i64, u64, bool),
    Search {
        like: String,
        stock: Vec<i32>,
        offset: u64,
        limit: u64,
    },
    ByNote,
    Place(Order),
    FindOrder(Uuid),
    Line(OrderLine),
    FindLine(Uuid, String),
    ProductsOf(Uuid),
    Sql(String),
    Sleep(u64),
    Log(String),
    Attempt,
    Abort,
}

#[derive(Atom)]
struct Shop;

#[elements_sdk::hooks]
impl Shop {
    #[post("/steps")]
    fn steps(
        &self,
        entities: EntityManager,
        sql: Sql,
        scope: Resources,
        Json(steps): Json<Vec<Step>>,
    ) -> Result<Json<Value>> {
        steps
            .into_iter()
            .map(|step| run(step, &entities, &sql, &scope))
            .collect::<Result<_>>()
            .map(Json)
    }
}

fn run(step: Step, entities: &EntityManager, sql: &Sql, scope: &Resources) -> Result<Value> {
    let names = |products: Vec<Product>| {
        products.into_iter().map(|product| product.name).collect::<Value>()
    };
    Ok(match step {
        Step::Add(product) => json!(entities.persist(product)?),
        Step::Find(id) => json!(entities.find::<Product>(id)?),
        Step::Merge(product) => json!(entities.merge(product)?),
        Step::Remove(product) => json!(entities.remove(&product)?),
        Step::Take(id, pause, locked) => {
            let product =
                if locked { entities.find_locked(id, Lock::Exclusive) } else { entities.find(id) };
            let product: Product = product?.ok_or_else(|| Error::http(404, "no product"))?;
            std::thread::sleep(Duration::from_millis(pause));
            json!(entities.merge(Product { stock: product.stock - 1, ..product })?.stock)
        }
        Step::Search { like, stock, offset, limit } => {
            let filter = || {
                Product::NAME
                    .like(&like)
                    .or(Product::STOCK.one_of(stock.clone()))
                    .and(!Product::STOCK.lt(0))
            };
            let page = Select::matching(filter())
                .order_by(Product::STOCK.descending())
                .offset(offset)
                .limit(limit);
            json!([entities.count(filter())?, names(entities.select(page.lock(Lock::Shared))?)])
        }
        Step::ByNote => json!([
            names(entities.select(Select::all().order_by(Product::NOTE.ascending()))?),
            names(entities.select(Select::all().order_by(Product::NOTE.descending()).offset(1))?),
            names(entities.select(Product::NOTE.is_null())?),
        ]),
        Step::Place(order) => json!(entities.persist(order)?),
        Step::FindOrder(id) => json!(entities.find::<Order>(id)?),
        Step::Line(line) => json!(entities.merge(line)?),
        Step::FindLine(order, label) => json!(entities.find::<OrderLine>((order, label))?),
        Step::ProductsOf(order) => {
            let lines = entities.select(OrderLine::ORDER.eq(order))?;
            names(
                lines
                    .iter()
                    .flat_map(|line| &line.product)
                    .map(|product| entities.load(product))
                    .collect::<Result<_>>()?,
            )
        }
        Step::Sql(statement) => json!(sql.execute(&statement, ())?),
        Step::Sleep(milliseconds) => json!(std::thread::sleep(Duration::from_millis(milliseconds))),
        Step::Log(text) => json!(log::info!("{text}")),
        Step::Attempt => json!(scope.attempt()),
        Step::Abort => json!(scope.abort()?),
    })
}
