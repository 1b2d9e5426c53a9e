//! A hot row, and more clients than there is room for.

use std::sync::atomic::{AtomicUsize, Ordering};

use elements_tests::{Answer, Database, Dialect, Project, eventually};
use serde_json::json;

use crate::bank;
use crate::notes::{Notes, in_parallel, insert};

on_each_database!(
    [postgres Postgres, mysql Mysql]
    scopes_that_wait_for_one_row_leave_the_pool_to_others,
    the_bank_s_transfers_in_both_directions_never_deadlock,
);

fn scopes_that_wait_for_one_row_leave_the_pool_to_others(dialect: Dialect) {
    let (database, limits) = (Notes::database(dialect), "limits: {deadline: 10m}");
    database.script("INSERT INTO notes VALUES (0, 0)");
    let [holder, host] =
        [(); 2].map(|()| Notes::project(&database.url, "max-connections: 8", limits, "").member());
    let (add, done) =
        (json!({"execute": "UPDATE notes SET n = n + 1 WHERE id = 0"}), AtomicUsize::new(0));
    std::thread::scope(|scope| {
        let hold = holder
            .request("POST", "/steps")
            .json(&json!([add, {"log": "holding"}, {"sleep": 600_000}]));
        scope.spawn(|| assert!(Answer::try_to(hold).is_err()));
        holder.logged("holding");
        for _ in 0..32 {
            scope.spawn(|| {
                host.steps(json!([add])).ok();
                done.fetch_add(1, Ordering::AcqRel);
            });
        }
        eventually("all are waiting", || host.metric("scopes_running") == 32);
        let other = host.steps(json!([insert(1), {"query": "SELECT n FROM notes WHERE id = 0"}]));
        assert_eq!(done.load(Ordering::Acquire), 0);
        holder.signal(rustix::process::Signal::KILL);
        assert_eq!(other.ok(), json!([1, [[0]]]));
    });
    assert_eq!(database.number("SELECT n FROM notes WHERE id = 0"), 32);
}

fn the_bank_s_transfers_in_both_directions_never_deadlock(dialect: Dialect) {
    let database = Database::new(dialect);
    let host = bank::start("bank", &database);
    let accounts = [bank::open(&host, 1000), bank::open(&host, 1000)];
    // So few at once that none gives way, and any rollback is a deadlock.
    in_parallel(4, |client| {
        let transfer =
            json!({"from": accounts[client % 2], "to": accounts[1 - client % 2], "amount": 1});
        (0..50).for_each(|_| drop(host.post("/transfers", transfer.clone()).expect(201)));
    });
    assert_eq!(accounts.map(|account| bank::balance(&host, account)), [1000, 1000]);
    assert_has!(host.stop().stderr, "rollbacks=0");
}

#[test]
fn refusals_are_logged_as_a_count() {
    let host = Project::serving("  probe: {use: ATOMS/probe.wasm, limits: {deadline: 10m}}\nlimits: {running-scopes: 1, waiting-scopes: 1}")
        .member();
    let hold = || {
        let (mut client, body) =
            (std::net::TcpStream::connect(host.authority()).unwrap(), r#"[{"sleep": 600000}]"#);
        let request = format!(
            "POST /steps HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        std::io::Write::write_all(&mut client, request.as_bytes()).unwrap();
        client
    };
    let holders = [hold(), hold()];
    eventually("the line is full", || host.metric("scopes_waiting") == 1);
    in_parallel(4, |_| (0..100).for_each(|_| drop(host.steps(json!([])).problem(503))));
    drop(holders);
    let log = host.stop().stderr;
    let lines = Vec::from_iter(log.lines().filter(|line| line.contains("the line is full")));
    let count = |line: &&str| {
        line.split_once(" count=")
            .map_or(1, |(_, rest)| rest.split(' ').next().unwrap().parse().unwrap())
    };
    assert_eq!(lines.iter().map(count).sum::<u32>(), 400);
    assert!(lines.len() < 40, "{log}");
}
