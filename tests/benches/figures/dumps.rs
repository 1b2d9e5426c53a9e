//! `db script` with a dump, against the database's own client.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use elements_test_servers::Client;
use elements_tests::{Database, Dialect, Project};

use crate::{Figures, Spread};

const ROWS: i64 = 1_000_000;
const ROUNDS: usize = 5;

fn dump(dialect: Dialect, rows: i64, file: &Path) {
    let database = Database::new(dialect);
    let (bytes, name) = match dialect {
        Dialect::Sqlite => ("randomblob(16)", "'customer ' || n"),
        Dialect::Postgres => ("decode(md5(n::text), 'hex')", "'customer ' || n"),
        Dialect::Mysql => ("UNHEX(MD5(n))", "CONCAT('customer ', n)"),
    };
    let binary = if dialect == Dialect::Postgres { "BYTEA" } else { "BLOB" };
    let digits = Vec::from_iter((0..10).map(|digit| format!("({digit})"))).join(", ");
    database.script(&format!(
        "CREATE TABLE digit (d INTEGER); INSERT INTO digit VALUES {digits};
         CREATE TABLE sale (id INTEGER PRIMARY KEY, name VARCHAR(40), price DECIMAL(9, 2), day DATE, token {binary});
         INSERT INTO sale SELECT n, {name}, n % 1000 + 0.25, '2024-02-29', {bytes} FROM (
           SELECT a.d + 10 * b.d + 100 * c.d + 1000 * d.d + 10000 * e.d + 100000 * f.d AS n
           FROM digit a, digit b, digit c, digit d, digit e, digit f) numbers WHERE n < {rows} ORDER BY n"
    ));
    Client::of(&database.url).unwrap().dump(&[], file).unwrap();
}

/// The seconds that `load` takes to fill an empty database.
fn seconds(dialect: Dialect, rows: i64, load: impl FnOnce(&str)) -> f64 {
    let (database, started) = (Database::new(dialect), Instant::now());
    load(&database.url);
    let seconds = started.elapsed().as_secs_f64();
    assert_eq!(database.number("SELECT count(*) FROM sale"), rows);
    seconds
}

/// Runs a command to its end, and gives its peak resident memory in MiB.
fn peak(mut command: Command) -> f64 {
    let (mut child, mut peak) = (command.spawn().unwrap(), 0.0);
    loop {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        peak = kib
            .map_or(peak, |kib| kib.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0);
        if let Some(status) = child.try_wait().unwrap() {
            assert!(status.success());
            return peak;
        }
        thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) fn against_the_client(dialect: Dialect) -> Figures {
    let project = Project::empty();
    let ours = |name, rows| {
        let mut mib = 0.0;
        let load = |url: &str| mib = peak(project.command(&["db", "script", name, "--url", url]));
        (seconds(dialect, rows, load), mib)
    };
    let (large, small) = (project.path("large.sql"), project.path("small.sql"));
    dump(dialect, ROWS, &large);
    dump(dialect, ROWS / 10, &small);
    let rounds = [(); ROUNDS].map(|()| {
        let client = seconds(dialect, ROWS, |url| Client::of(url).unwrap().run(&large).unwrap());
        (client, ours("large.sql", ROWS), ours("small.sql", ROWS / 10))
    });
    let client = Spread::of(rounds.map(|(client, ..)| client));
    let host = Spread::of(rounds.map(|(_, (seconds, _), _)| seconds));
    let mib = Spread::of(rounds.map(|(_, (_, mib), _)| mib)).median;
    let small_mib = Spread::of(rounds.map(|(.., (_, mib))| mib)).median;
    eprintln!("the host takes {host} s, and the client {client} s");
    vec![
        ("", host.median / client.median),
        ("seconds", host.median),
        ("client-seconds", client.median),
        ("mib", mib),
        ("memory-for-ten-times-the-rows", mib / small_mib),
    ]
}
