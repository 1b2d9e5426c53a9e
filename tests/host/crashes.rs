//! Money survives `kill -9`, of the host and of the database server.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use elements_tests::{Answer, Database, Dialect, eventually};
use parking_lot::RwLock;
use rustix::process::Signal;
use serde_json::json;

use crate::bank::{balance, open, start};
use crate::notes::in_parallel;

on_each_database!(every_acknowledged_transfer_exists_once_across_crashes);
on_each_database!([postgres Postgres, mysql Mysql] a_database_that_goes_away_gives_503s_until_it_is_back);

/// Each client repeats a transfer under its key until it gets an answer, so in the end the table
/// must hold exactly the acknowledged ones.
fn every_acknowledged_transfer_exists_once_across_crashes(dialect: Dialect) {
    let mut database = Database::private(dialect);
    let bank = RwLock::new(start("bank", &database));
    for _ in 0..10 {
        open(&bank.read(), 1_000_000);
    }
    let (done, answered) = (AtomicBool::new(false), AtomicUsize::new(0));
    let client = |client: usize| {
        let (mut random, mut acknowledged) = (fastrand::Rng::with_seed(client as u64), Vec::new());
        while !done.load(Ordering::Acquire) {
            let (from, to, amount) = (random.i64(1..=10), random.i64(1..=10), random.i64(1..100));
            let (key, body) = (
                format!("{client}-{}", acknowledged.len()),
                json!({"from": from, "to": to, "amount": amount}),
            );
            eventually("the transfer is acknowledged", || {
                let request = bank
                    .read()
                    .request("POST", "/transfers")
                    .header("idempotency-key", &key)
                    .json(&body);
                let answer = Answer::try_to(request).ok().filter(|answer| answer.status < 500);
                acknowledged.extend(answer.as_ref().map(|answer| {
                    vec![answer.expect(201)["id"].as_i64().unwrap(), from, to, amount]
                }));
                answer.is_some()
            });
            answered.fetch_add(1, Ordering::AcqRel);
        }
        acknowledged
    };

    let mut acknowledged = std::thread::scope(|scope| {
        let clients = scope.spawn(|| in_parallel(8, client).concat());
        for round in 0..7 {
            let goal = answered.load(Ordering::Acquire) + 30;
            eventually("the load is running", || answered.load(Ordering::Acquire) > goal);
            std::thread::sleep(Duration::from_millis(round));
            match (round, &mut database.server) {
                (6, _) => done.store(true, Ordering::Release),
                (3, Some(server)) => server.restart().unwrap(),
                _ => {
                    bank.read().signal(Signal::KILL);
                    let restarted = start("bank", &database);
                    *bank.write() = restarted;
                }
            }
        }
        clients.join().unwrap()
    });

    acknowledged.sort();
    assert_eq!(
        database.numbers("SELECT id, from_account, to_account, amount FROM transfers ORDER BY id"),
        acknowledged
    );
    let mut expected: HashMap<_, _> = (1..=10).map(|id| (id, 1_000_000)).collect();
    for transfer in acknowledged {
        *expected.get_mut(&transfer[1]).unwrap() -= transfer[3];
        *expected.get_mut(&transfer[2]).unwrap() += transfer[3];
    }
    assert_eq!(
        database
            .numbers("SELECT id, balance FROM accounts")
            .iter()
            .map(|row| (row[0], row[1]))
            .collect::<HashMap<_, _>>(),
        expected
    );
}

fn a_database_that_goes_away_gives_503s_until_it_is_back(dialect: Dialect) {
    let mut database = Database::private(dialect);
    let bank = start("bank", &database);
    let account = open(&bank, 5);
    database.server.as_mut().unwrap().kill().unwrap();
    for _ in 0..3 {
        let answer = bank.get("/accounts/1");
        answer.problem(503);
        assert_eq!(answer.header("retry-after"), "1");
    }
    database.server.as_mut().unwrap().restart().unwrap();
    assert_eq!(balance(&bank, account), 5);
}
