//! A change made behind the host's back shows whether a row comes from the cache.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};

use elements_tests::{Database, Dialect, Running, eventually};
use serde_json::{Value, json};

use crate::entities::{add, product, project, shop};
use crate::notes::in_parallel;

on_each_database!(
    a_cached_row_is_served_until_a_commit_changes_it,
    uncommitted_data_never_reaches_the_cache,
    a_stale_row_is_dropped_at_a_version_conflict_and_after_its_lifetime,
    a_reader_never_sees_less_than_was_acknowledged,
);

fn stock(shop: &Running) -> Value {
    shop.steps(json!([{"find": 1}])).ok()[0]["stock"].clone()
}

fn a_cached_row_is_served_until_a_commit_changes_it(dialect: Dialect) {
    let (shop, database) = shop(dialect, "");
    shop.steps(json!([add("tea", 5, None)])).ok();
    assert_eq!(stock(&shop), 5);
    database.script("UPDATE products SET stock = 6");
    assert_eq!(stock(&shop), 5);
    shop.steps(json!([{"merge": product(1, 7)}])).ok();
    assert_eq!(stock(&shop), 7);
    shop.steps(json!([{"sql": "UPDATE products SET stock = 8"}])).ok();
    assert_eq!(stock(&shop), 8);
    shop.steps(json!([{"remove": product(2, 8)}])).ok();
    assert_eq!(stock(&shop), Value::Null);
    assert_has!(shop.stop().stderr, "cache_hits=1 cache_misses=4");
}

fn uncommitted_data_never_reaches_the_cache(dialect: Dialect) {
    let (shop, _database) = shop(dialect, "");
    assert_eq!(
        shop.steps(json!([add("ghost", 1, None), {"find": 1}, "abort"])).ok()[1]["name"],
        "ghost"
    );
    assert_eq!(stock(&shop), Value::Null);
    let columns = format!("id, version, {}, stock", dialect.quote("product name"));
    shop.steps(
        json!([{"sql": format!("INSERT INTO products ({columns}) VALUES (1, 1, 'tea', 5)")}]),
    )
    .ok();
    for write in [json!({"merge": product(1, 9)}), json!({"sql": "UPDATE products SET stock = 9"})]
    {
        assert_eq!(
            shop.steps(json!([{"find": 1}, write, {"find": 1}, "abort"])).ok()[2]["stock"],
            9
        );
        assert_eq!(stock(&shop), 5);
    }
}

fn a_stale_row_is_dropped_at_a_version_conflict_and_after_its_lifetime(dialect: Dialect) {
    let (shop, database) = shop(dialect, "cache-lifetime: 3s");
    shop.steps(json!([add("tea", 5, None)])).ok();
    stock(&shop);
    database.script("UPDATE products SET stock = 50, version = 2");
    assert_eq!(shop.steps(json!([{"take": [1, 0, false]}])).ok()[0], 49);
    stock(&shop);
    database.script("UPDATE products SET stock = 60");
    eventually("the cache has let go", || stock(&shop) == 60);
}

fn a_reader_never_sees_less_than_was_acknowledged(dialect: Dialect) {
    let (shop, _database) = shop(dialect, "isolation: repeatable-read");
    shop.steps(json!([add("tea", 0, None)])).ok();
    let (acknowledged, done) = (AtomicI64::new(0), AtomicBool::new(false));
    in_parallel(4, |client| {
        for version in (1..=60).filter(|_| client == 0) {
            shop.steps(json!([{"merge": product(version, version)}])).ok();
            acknowledged.store(version.into(), Ordering::Release);
        }
        done.fetch_or(client == 0, Ordering::AcqRel);
        while !done.load(Ordering::Acquire) {
            let floor = acknowledged.load(Ordering::Acquire);
            // The first step fixes a snapshot that commits then overtake.
            let seen = shop.steps(json!([{"find": 2}, {"sleep": client * 5}, {"find": 1}])).ok()[2]
                ["stock"]
                .as_i64()
                .unwrap();
            assert!(seen >= floor, "read {seen} after {floor} was acknowledged");
        }
    });
}

#[test]
fn the_cache_stays_within_its_size() {
    let (shop, _database) = shop(Dialect::Sqlite, "cache-size: 8KiB");
    shop.steps((0..100).map(|_| add(&"x".repeat(500), 1, None)).collect()).ok();
    shop.steps((1..=100).map(|id| json!({"find": id})).collect()).ok();
    let log = shop.stop().stderr;
    let bytes: u64 = log.split("cache_bytes=").nth(1).unwrap().trim().parse().unwrap();
    assert!((1..=8192).contains(&bytes), "{log}");
}

#[test]
fn a_query_that_writes_through_a_view_counts_as_a_write() {
    let (shop, database) = shop(Dialect::Postgres, "");
    shop.steps(json!([add("tea", 5, None)])).ok();
    database.script(
        "CREATE FUNCTION restock() RETURNS int LANGUAGE sql AS 'UPDATE products SET stock = 888 RETURNING 1'; \
         CREATE VIEW restocked AS SELECT restock()",
    );
    let write = json!({"sql": "SELECT * FROM restocked"});
    assert_eq!(shop.steps(json!([write, {"find": 1}, "abort"])).ok()[1]["stock"], 888);
    assert_eq!(stock(&shop), 5);
    shop.steps(json!([write])).ok();
    assert_eq!(stock(&shop), 888);
}

#[test]
fn a_commit_of_a_version_two_reloads_back_is_seen() {
    let database = Database::new(Dialect::Sqlite);
    let project = project(&database, "schema: create");
    let shop = project.serve();
    shop.steps(json!([add("tea", 10, None)])).ok();
    in_parallel(2, |role| match role {
        0 => drop(
            shop.steps(json!([{"log": "under way"}, {"sleep": 3000}, {"take": [1, 0, false]}]))
                .ok(),
        ),
        _ => {
            shop.logged("under way");
            (0..2).for_each(|_| crate::reload::reload(&shop));
            shop.logged("statistics");
            stock(&shop);
        }
    });
    assert_eq!(stock(&shop), 9);
}

#[test]
fn a_scope_with_settings_of_its_own_gets_no_row_that_another_has_cached() {
    let (shop, database) = shop(Dialect::Postgres, "");
    shop.steps(json!([add("tea", 5, None)])).ok();
    assert_eq!(stock(&shop), 5);
    database.script("UPDATE products SET stock = 6");
    let steps = json!([{"sql": "SET LOCAL app.tenant = 'a'"}, {"find": 1}]);
    assert_eq!(shop.steps(steps).ok()[1]["stock"], 6);
}
