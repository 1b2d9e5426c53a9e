use std::collections::HashSet;

use elements_tests::{Database, Dialect, Nats, Project, Running, eventually};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::messages::project;
use crate::notes::{Notes, in_parallel};

fn series(host: &Running, from: Value, size: Option<u64>, through: Value, to: &str) -> Value {
    host.post("/series", json!({"from": from, "size": size, "through": through, "to": to})).ok()
}

fn cluster(nats: &Nats, hosts: usize, config: &str) -> (Vec<Running>, Database) {
    let database = Notes::database(Dialect::Sqlite);
    (project(nats, &database, config).members(hosts), database)
}

fn distinct(elements: impl IntoIterator<Item = i64>) -> Vec<i64> {
    let mut seen = HashSet::new();
    elements.into_iter().filter(|element| seen.insert(*element)).collect()
}

/// What a plain iterator makes of a step.
fn model(elements: Vec<i64>, step: &Value) -> Vec<i64> {
    let (name, argument) = match step.as_object() {
        Some(step) => step.iter().map(|(name, argument)| (name.as_str(), argument)).next().unwrap(),
        None => (step.as_str().unwrap(), &Value::Null),
    };
    let (number, set) = (
        argument.as_i64().unwrap_or(0),
        serde_json::from_value::<Vec<i64>>(argument.clone()).unwrap_or_default(),
    );
    let each = elements.into_iter();
    match name {
        "add" => each.map(|i| i + number).collect(),
        "modulo" => each.map(|i| i % number).collect(),
        "below" => each.filter(|i| *i < number).collect(),
        "repeat" => each.flat_map(|i| vec![i; i.rem_euclid(3) as usize]).collect(),
        "negate-all" => each.map(|i| -i).collect(),
        "distinct" => distinct(each),
        "intersection" => distinct(each.filter(|i| set.contains(i))),
        _ => distinct(each.filter(|i| !set.contains(i)).chain(set.clone())),
    }
}

fn results_equal_a_plain_iterator_s(nats: Nats, hosts: usize) {
    let (hosts, _database) = cluster(&nats, hosts, "");
    let few = || vec(-9_i64..9, 0..5);
    let source = prop_oneof![
        vec(-20_i64..20, 0..40).prop_map(|all| (json!({"collection": all}), all)),
        vec(few(), 0..5).prop_map(|all| (json!({"segments": all}), all.concat())),
        (-9_i64..9, -9_i64..30).prop_map(|(a, b)| (json!({"range": [a, b]}), (a..b).collect())),
    ];
    let step = prop_oneof![
        (-5_i64..5).prop_map(|more| json!({"add": more})),
        (1_i64..7).prop_map(|modulus| json!({"modulo": modulus})),
        (-9_i64..20).prop_map(|bound| json!({"below": bound})),
        prop::sample::select(&["repeat", "negate-all", "distinct"][..])
            .prop_map(|name| json!(name)),
        few().prop_map(|set| json!({"intersection": set})),
        few().prop_map(|set| json!({"union": set})),
    ];
    let end =
        prop::sample::select(&["collect", "collect", "count", "max", "min", "join", "lengths"][..]);
    let cases = (source, prop::option::of(0_u64..12), vec(step, 0..5), end, 0..hosts.len());
    let config =
        Config { cases: 120, failure_persistence: None, max_shrink_iters: 50, ..Config::default() };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&cases, |((from, elements), size, steps, end, host)| {
        let all = steps.iter().fold(elements, model);
        let mut found = series(&hosts[host], from, size, json!(steps), end);
        let expected = match end {
            "collect" => json!(all),
            "max" => json!(all.iter().max()),
            "min" => json!(all.iter().min()),
            "join" => json!(all.iter().map(i64::to_string).reduce(|a, b| format!("{a},{b}"))),
            _ => json!(all.len()),
        };
        if end == "lengths" {
            found = found.as_array().unwrap().iter().filter_map(Value::as_u64).sum::<u64>().into();
        }
        prop_assert_eq!(found, expected);
        Ok(())
    });
    outcome.unwrap();
    assert!(hosts.iter().all(|host| host.metric("catalyst_segments_total") > 0));
}

#[test]
fn results_on_one_host_equal_a_plain_iterator_s() {
    results_equal_a_plain_iterator_s(Nats::none(), 1);
}

#[test]
fn results_on_three_hosts_equal_a_plain_iterator_s() {
    results_equal_a_plain_iterator_s(Nats::shared(), 3);
}

#[test]
fn segments_follow_the_workers_and_explicit_ones_stay_even_when_empty() {
    let (mut hosts, _database) = cluster(&Nats::shared(), 2, "catalyst: {lanes: 1}");
    let lengths = |host: &Running, from| series(host, from, None, json!([]), "lengths");
    eventually("it is cut for two lanes", || {
        lengths(&hosts[0], json!({"range": [0, 320]})) == json!(vec![10; 32])
    });
    assert_eq!(lengths(&hosts[0], json!({"segments": [[], [1, 2], []]})), json!([0, 2, 0]));

    hosts.pop().unwrap().stop();
    hosts[0].sees(1);
    assert_eq!(lengths(&hosts[0], json!({"range": [0, 320]})), json!(vec![20; 16]));
}

#[test]
fn workers_read_their_own_rows_and_segments_of_many_batches_keep_their_order() {
    let (hosts, database) = cluster(&Nats::shared(), 2, "");
    database.script("WITH RECURSIVE i(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM i WHERE i < 4999) INSERT INTO notes SELECT i, i * 2 FROM i");
    let expected = Vec::from_iter((10..5000).map(|id| (id * 2).to_string())).join(",");
    for (source, size) in [("query", None), ("query", Some(4500)), ("produce", None)] {
        assert_eq!(
            series(&hosts[0], json!({source: [10, 6000]}), size, json!([]), "join"),
            expected
        );
    }
}

#[test]
fn large_segments_and_results_go_through_the_object_store() {
    let (hosts, _database) = cluster(&Nats::shared(), 2, "replicas: 1");
    let elements = Vec::from_iter((0..300_000).map(|i| i64::MAX - i));
    let found = series(
        &hosts[0],
        json!({"collection": elements}),
        Some(150_000),
        json!([{"add": -1}]),
        "collect",
    );
    assert!(found == json!(Vec::from_iter(elements.iter().map(|i| i - 1))));
    assert!(hosts.iter().all(|host| !host.log().contains("WARN")));
}

#[test]
fn a_transform_that_traps_or_passes_a_limit_fails_the_request_with_its_place() {
    for (nats, hosts) in [(Nats::none(), 1), (Nats::shared(), 2)] {
        let (hosts, _database) = cluster(&nats, hosts, "");
        let failing = |step| {
            series(
                &hosts[0],
                json!({"range": [0, 40]}),
                Some(10),
                json!([{"add": 0}, step, "repeat"]),
                "collect",
            )
        };
        let error = failing(json!({"run-from": [30, [{"panic": "boom"}]]}));
        assert_eq!((&error["kind"], &error["segment"]), (&json!("Trap"), &json!("3")));
        assert_has!(
            error["message"],
            "the transform `run-from` of `member` failed on segment 3",
            "boom"
        );
        assert_has!(failing(json!({"run-from": [0, [{"allocate": 1 << 30}]]})), "`limits.memory`");
        assert_has!(failing(json!({"modulo": 0})), "the transform `modulo`");
        assert_has!(failing(json!("nest")), "cannot make a request of its own");
        assert_eq!(series(&hosts[0], json!({"range": [0, 40]}), None, json!([]), "count"), 40);
    }
}

#[test]
fn the_wait_time_ends_a_request_and_cancels_its_segments_everywhere() {
    for (nats, hosts) in [(Nats::none(), 1), (Nats::shared(), 2)] {
        let (hosts, _database) = cluster(&nats, hosts, "catalyst: {wait-time: 2s, lanes: 1}");
        let error = series(
            &hosts[0],
            json!({"range": [0, 100]}),
            Some(1),
            json!([{"linger": 600_000}]),
            "count",
        );
        assert_eq!(error["kind"], "Deadline");
        assert_has!(error["message"], "2s (`catalyst.wait-time`)");
        // Left alone, the segments would hold each lane until their deadline, one after another.
        eventually("the lanes are free", || {
            series(&hosts[0], json!({"range": [0, 4]}), None, json!([]), "count") == 4
        });
        eventually("no instance is left", || {
            hosts.iter().all(|host| host.metric("memory_bytes") == 0)
        });
        assert!(hosts.iter().all(|host| host.log().matches("lingering").count() <= 2));
    }
}

/// Runs slow segments, and calls `mishap` once the last host is at one.
fn exact_in_spite_of(nats: &mut Nats, mishap: impl FnOnce(&mut Nats, &Running)) {
    let (hosts, _database) = cluster(nats, 3, "catalyst: {lanes: 1}");
    std::thread::scope(|scope| {
        let answer = scope.spawn(|| {
            series(
                &hosts[0],
                json!({"range": [0, 12]}),
                Some(1),
                json!([{"linger": 400}]),
                "collect",
            )
        });
        hosts[2].logged("lingering");
        mishap(nats, &hosts[2]);
        assert_eq!(answer.join().unwrap(), json!(Vec::from_iter(0..12)));
    });
}

#[test]
fn a_killed_or_frozen_worker_s_segments_go_to_another_and_count_once() {
    exact_in_spite_of(&mut Nats::shared(), |_, worker| worker.signal(Signal::KILL));
    exact_in_spite_of(&mut Nats::shared(), |_, worker| {
        worker.signal(Signal::STOP);
        // Past the `failure-timeout`, so that it comes back with a segment that another has taken.
        std::thread::sleep(std::time::Duration::from_millis(2300));
        worker.signal(Signal::CONT);
    });
}

#[test]
fn a_request_outlives_a_restart_of_nats() {
    exact_in_spite_of(&mut Nats::private(), |nats, _| nats.server().restart().unwrap());
}

#[test]
fn a_host_with_another_component_gets_no_segments() {
    let (nats, database) = (Nats::shared(), Notes::database(Dialect::Sqlite));
    let (own, other) = (project(&nats, &database, ""), project(&nats, &database, ""));
    let component =
        std::fs::read(elements_tests::checkout().join("target/atoms/member.wasm")).unwrap();
    // A custom section changes the hash and nothing else.
    other.write_bytes("member.wasm", &[&component[..], &[0, 2, 1, b'v']].concat());
    let provision = std::fs::read_to_string(other.path("app.yaml")).unwrap();
    other.write(
        "app.yaml",
        &format!("{}member: {{use: ./member.wasm}}", provision.split("member:").next().unwrap()),
    );
    let (own, other) = (own.member(), other.member());
    own.sees(2);
    assert_eq!(series(&own, json!({"range": [0, 1000]}), None, json!([]), "count"), 1000);
    assert_eq!(other.metric("catalyst_segments_total"), 0);
}

#[test]
fn requests_that_fill_admission_still_get_their_segments_run() {
    let database = Notes::database(Dialect::Sqlite);
    let project = project(&Nats::none(), &database, "");
    let provision = std::fs::read_to_string(project.path("app.yaml")).unwrap();
    project.write("app.yaml", &format!("{provision}\nlimits: {{running-scopes: 2}}"));
    let host = project.serve();
    assert_eq!(
        in_parallel(6, |_| series(&host, json!({"range": [0, 99]}), None, json!([]), "max")),
        [98; 6]
    );
}

#[test]
fn the_sample_gives_the_same_answers_alone_and_in_a_cluster() {
    let (nats, project) = (Nats::private(), Project::empty());
    let start = |url: &str| {
        project.start(&["@provisions/catalyst.yaml", "port=0", &format!("nats-url={url}")])
    };
    let hosts = [
        project.start(&["@provisions/catalyst.yaml", "port=0"]),
        start(""),
        start(&nats.url),
        start(&nats.url),
    ];
    for host in &hosts {
        let sines = host.get("/sines?n=10000").ok();
        let sum: f64 =
            (0..10_000).map(|i| (f64::from(i) * std::f64::consts::PI / 360.0).sin()).sum();
        assert_eq!(
            [&sines["count"], &sines["max"], &sines["min"]],
            [&json!(10_000), &json!(1.0), &json!(-1.0)]
        );
        assert!((sines["sum"].as_f64().unwrap() - sum).abs() < 1e-9);
        assert_eq!(
            host.get("/sines?n=0").ok(),
            json!({"count": 0, "max": null, "min": null, "sum": 0.0})
        );
        assert_eq!(
            host.get("/sets?n=1001").ok(),
            json!({"squares": 1001, "even": 501, "intersection": 2, "union": 1002})
        );
        assert_eq!(
            host.get("/sets?n=0").ok(),
            json!({"squares": 0, "even": 0, "intersection": 0, "union": 3})
        );
        assert_eq!(host.get("/primes?n=100000").ok(), json!({"count": 9592}));
        host.get("/primes?n=-1").problem(400);
    }
}

#[test]
fn a_worker_that_stops_or_reloads_past_its_grace_gives_its_segment_up() {
    for signal in [Signal::TERM, Signal::HUP] {
        let (nats, database) = (Nats::shared(), Notes::database(Dialect::Sqlite));
        let project = project(&nats, &database, "catalyst: {lanes: 1}");
        let (host, worker) = (project.member(), project.start(&["app.yaml", "--grace", "50ms"]));
        host.sees(2);
        std::thread::scope(|scope| {
            let answer = scope.spawn(|| {
                series(
                    &host,
                    json!({"range": [0, 3]}),
                    Some(1),
                    json!([{"linger": 1500}]),
                    "collect",
                )
            });
            worker.logged("lingering");
            worker.signal(signal);
            assert_eq!(answer.join().unwrap(), json!([0, 1, 2]));
        });
    }
}
