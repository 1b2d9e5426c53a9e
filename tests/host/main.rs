//! End-to-end tests against the real binary, with real atoms and real databases.

/// Makes three tests of each function that takes a dialect.
macro_rules! on_each_database {
    ($($test:ident),* $(,)?) => {
        on_each_database!([sqlite Sqlite, postgres Postgres, mysql Mysql] $($test),*);
    };
    ($dialects:tt $($test:ident),* $(,)?) => {
        $(mod $test {
            on_each_database!(@tests $test $dialects);
        })*
    };
    (@tests $test:ident [$($name:ident $dialect:ident),*]) => {
        $(#[test]
        fn $name() {
            super::$test(elements_tests::Dialect::$dialect);
        })*
    };
}

/// Asserts that a text holds each of the others.
macro_rules! assert_has {
    ($text:expr, $($part:expr),+ $(,)?) => {{
        let text = $text.to_string();
        $(assert!(text.contains(&*$part), "{:?} is not in:\n{text}", $part);)+
    }};
}

#[macro_use]
mod store_scopes;

mod admin;
mod authentication;
mod authoring;
mod bad_provisions;
mod bank;
mod cassandra;
mod catalyst;
mod catalyst_stages;
mod cluster;
mod cluster_parts;
mod command_line;
mod contention;
mod crashes;
mod data_sources;
mod docs;
mod entities;
mod entity_cache;
mod files;
mod generated_keys;
mod grants;
mod http;
mod idempotency;
mod injection;
mod interceptors;
mod jobs;
mod languages;
mod lasting_effects;
mod life_cycle;
mod limits;
mod messages;
mod migrations;
mod mongodb;
mod nats_cluster;
mod neo4j;
mod notes;
mod openapi;
mod outbound;
mod production;
mod providers;
mod release_1;
mod reload;
mod remote_calls;
mod restoring;
mod schema;
mod scopes;
mod scripts;
mod sdk_reference;
mod several_stores;
mod site;
mod specifications;
mod sql;
mod sql_faults;
mod standard;
mod telemetry;
mod tenants;
mod tls;
mod wit;
