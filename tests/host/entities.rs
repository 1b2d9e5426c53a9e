use elements_tests::{Database, Dialect, Project, Running};
use serde_json::{Value, json};

use crate::notes::in_parallel;

on_each_database!(
    an_entity_is_persisted_found_merged_and_removed,
    every_column_type_composite_keys_and_relations_work_in_a_created_schema,
    filters_order_and_pages_agree_on_every_database,
    a_version_conflict_retries_the_scope_and_a_lock_avoids_it,
    a_mapping_that_does_not_fit_stops_the_launch_with_every_difference,
);

pub fn project(database: &Database, config: &str) -> Project {
    Project::serving(&format!(
        "  db: {{use: sql, config: {{url: '{}', {config}}}}}\n  shop: {{use: ATOMS/shop.wasm}}",
        database.url
    ))
}

pub fn shop(dialect: Dialect, config: &str) -> (Running, Database) {
    let database = Database::new(dialect);
    (project(&database, &format!("schema: create, {config}")).serve(), database)
}

pub fn add(name: &str, stock: i32, note: Option<&str>) -> Value {
    json!({"add": {"name": name, "stock": stock, "note": note}})
}

pub fn product(version: i32, stock: i32) -> Value {
    json!({"id": 1, "version": version, "name": "tea", "stock": stock, "note": null})
}

fn an_entity_is_persisted_found_merged_and_removed(dialect: Dialect) {
    let (shop, _database) = shop(dialect, "");
    assert_eq!(
        shop.steps(json!([add("tea", 5, None), {"find": 1}, {"find": 2}])).ok(),
        json!([product(1, 5), product(1, 5), null])
    );
    assert_eq!(
        shop.steps(json!([{"merge": product(1, 4)}, {"merge": product(2, 4)}])).ok(),
        json!([product(2, 4), product(3, 4)])
    );
    for stale in ["merge", "remove"] {
        shop.steps(json!([{stale: product(1, 0)}])).problem(503);
    }
    shop.logged("the Product has been changed or deleted since it was read");
    shop.steps(json!([{"add": product(0, 0)}])).problem(500);
    assert_eq!(
        shop.steps(json!([{"remove": product(3, 4)}, {"remove": product(3, 4)}, {"find": 1}])).ok(),
        json!([true, false, null])
    );
    assert_eq!(shop.steps(json!([{"merge": {"name": "new", "stock": 1}}])).ok()[0]["version"], 1);
}

fn every_column_type_composite_keys_and_relations_work_in_a_created_schema(dialect: Dialect) {
    let (shop, database) = shop(dialect, "");
    let order = json!({
        "paid": true, "total": "12345678901234567890.123456789012345678", "weight": 0.1, "priority": -3, "day": "2024-02-29",
        "slot": "13:45:00.250", "local": "2024-02-29T13:45:00", "placed": "2024-02-29T13:45:00.000250Z", "receipt": [0, 255], "tags": ["a", "ü"],
    });
    let placed = shop.steps(json!([{"place": order}])).ok()[0].clone();
    let id = placed["id"].as_str().unwrap();
    assert_eq!((id.len(), &shop.steps(json!([{"find-order": id}])).ok()[0]), (36, &placed));

    let line =
        |label: &str, product: Value| json!({"order": id, "label": label, "product": product});
    let lines = [line("a", json!(1)), line("A", json!(null)), line("a", json!(2))]
        .map(|line| json!({"line": line}));
    shop.steps(json!([
        add("tea", 1, None),
        add("jam", 1, None),
        lines[0],
        lines[1],
        lines[2],
        lines[2]
    ]))
    .ok();
    let found = shop
        .steps(json!([{"find-line": [id, "A"]}, {"find-line": [id, "b"]}, {"products-of": id}]))
        .ok();
    assert_eq!(found, json!([line("A", json!(null)), null, ["jam"]]));
    shop.steps(json!([{"line": line("b", json!(99))}])).problem(500);
    shop.logged("kind=\"foreign-key-violation\"");

    for config in ["", "schema: create"] {
        assert_eq!(
            project(&database, config).serve().steps(json!([{"products-of": id}])).ok(),
            json!([["jam"]])
        );
    }
}

fn filters_order_and_pages_agree_on_every_database(dialect: Dialect) {
    let (shop, _database) = shop(dialect, "");
    shop.steps(json!([
        add("tea", 5, Some("b")),
        add("teak", 9, None),
        add("50%", 5, Some("a")),
        add("team", -1, Some("c"))
    ]))
    .ok();
    let search = |like: &str, stock: &[i32], offset: u64, limit: u64| {
        shop.steps(
            json!([{"search": {"like": like, "stock": stock, "offset": offset, "limit": limit}}]),
        )
        .ok()[0]
            .clone()
    };
    assert_eq!(search("tea%", &[], 0, u64::MAX), json!([2, ["teak", "tea"]]));
    assert_eq!(search("tea%", &[5, 7], 1, 2), json!([3, ["tea", "50%"]]));
    assert_eq!(search("%\\%", &[], 0, 9), json!([1, ["50%"]]));
    assert_eq!(search("' OR 1 = 1 --", &[], 0, 9), json!([0, []]));
    assert_eq!(
        shop.steps(json!(["by-note"])).ok()[0],
        json!([["teak", "50%", "tea", "team"], ["tea", "50%", "teak"], ["teak"]])
    );
}

fn a_version_conflict_retries_the_scope_and_a_lock_avoids_it(dialect: Dialect) {
    let (shop, database) = shop(dialect, "");
    shop.steps(json!([add("tea", 10, None)])).ok();
    let attempts = |locked: bool| {
        in_parallel(3, |_| {
            shop.steps(json!([{"take": [1, 400, locked]}, "attempt"])).ok()[1].as_i64().unwrap()
        })
    };
    assert!(attempts(false).iter().any(|&attempt| attempt > 1));
    assert_eq!(attempts(true), [1, 1, 1]);
    assert_eq!(database.numbers("SELECT stock, version FROM products"), [[4, 7]]);
}

fn a_mapping_that_does_not_fit_stops_the_launch_with_every_difference(dialect: Dialect) {
    let database = Database::new(dialect);
    database.script(
        "CREATE TABLE products (id BIGINT, version INTEGER PRIMARY KEY, stock DATE, notes TEXT)",
    );
    let errors = project(&database, "").refused(&["app.yaml"]);
    assert_has!(
        errors,
        "Order of `shop`: there is no table `order`",
        "no column `product name`",
        "no column `note` (it has `notes`)"
    );
    assert_has!(
        errors,
        "`products.stock` is",
        "does not generate `products.id`",
        "the primary key of `products` is `version`"
    );
    project(&database, "schema: ignore").serve().steps(json!(["attempt"])).ok();
}
