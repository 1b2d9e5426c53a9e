//! The SDK's entities in native code, and the cache.

use elements_sdk::prelude::{Entity, Filter, Lock, Ref, Select};
use elements_sdk::{ErrorKind, Result};
use elements_testkit::sqlx::{Executor, SqlitePool};
use elements_testkit::{App, EntityManager, json};

use crate::{mysql, postgres};

#[derive(Entity, Debug, PartialEq)]
#[entity(table = "teams")]
struct Team {
    #[id]
    id: i32,
    name: String,
}

#[derive(Entity, Debug, PartialEq)]
#[entity(table = "people")]
struct Person {
    #[id]
    id: i32,
    name: String,
    team: Option<Ref<Team>>,
}

#[derive(Entity, Clone, Debug, PartialEq)]
#[entity(table = "products", cached)]
struct Product {
    #[id(generated)]
    id: Option<i64>,
    #[version]
    version: i32,
    #[column("product name")]
    name: String,
    stock: i32,
}

#[elements_testkit::test(
    urls(sqlite = "sqlite:", postgres = postgres(), mysql = mysql()),
    migrations = "migrations",
    seed = "people.yaml",
    expect = "alma.yaml"
)]
async fn entities_need_no_provision(entities: EntityManager) -> Result<()> {
    let red = entities.persist(Team { id: 7, name: "Red".into() }).await?;
    entities.merge(Person { id: 1, name: "Alma".into(), team: Some(Ref::new(7)) }).await?;
    let alma: Person = entities.find_locked(1, Lock::Exclusive).await?.unwrap();
    assert_eq!(entities.load(alma.team.as_ref().unwrap()).await?, red);

    let either = Person::NAME.like("A%").or(!Person::ID.one_of([1]));
    let last = Select::matching(either).order_by(Person::NAME.descending()).limit(1);
    let ben = entities.select(last).await?.remove(0);
    assert!(entities.remove(&ben).await?);
    assert_eq!(entities.count::<Person>(Filter::all()).await?, 1);
    Ok(())
}

#[elements_testkit::test(
    urls(sqlite = "sqlite:", postgres = postgres(), mysql = mysql()),
    provision = "provisions/shop.yaml",
    seed = "tea.yaml",
    transaction = "rollback",
    expect = "tea.yaml"
)]
async fn a_test_and_an_atom_share_keys_and_versions(app: App, entities: EntityManager) {
    let new = Product { id: None, version: 0, name: "Milk".into(), stock: 3 };
    let milk = entities.persist(new).await.unwrap();
    app.post("/steps", json!([{"take": [milk.id, 0, false]}])).await.assert_json(json!([2]));
    assert_eq!(entities.merge(milk.clone()).await.unwrap_err().kind, ErrorKind::Conflict);
    let found = entities.find(milk.id.unwrap()).await.unwrap();
    assert_eq!(found, Some(Product { version: 2, stock: 2, ..milk }));
}

#[elements_testkit::test(
    provision = "provisions/shop.yaml",
    seed = "tea.yaml",
    transaction = "disabled",
    cleanup_cache = "before"
)]
async fn cached_rows_stay_until_they_are_evicted(
    app: App,
    entities: EntityManager,
    behind_its_back: SqlitePool,
) {
    let stocks = async || {
        let seen = app.post("/steps", json!([{"find": 1}])).await.json::<serde_json::Value>();
        let own = entities.find::<Product>(1).await.unwrap().unwrap();
        (seen[0]["stock"].as_i64().unwrap(), own.stock)
    };
    assert_eq!(stocks().await, (5, 5));
    behind_its_back.execute("UPDATE products SET stock = 6").await.unwrap();
    assert_eq!(stocks().await, (5, 5));
    entities.evict_cache();
    assert_eq!(stocks().await, (6, 6));

    behind_its_back.execute("UPDATE products SET stock = 7").await.unwrap();
    entities.new_transaction(async || Ok(())).await.unwrap();
    assert_eq!(stocks().await, (7, 7));
}
