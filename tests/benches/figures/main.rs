//! The figures in the manual. `cargo xtask bench` runs it.

mod catalyst;
mod chart;
mod client;
mod contention;
mod dumps;
mod isolation;
mod load;
mod peers;
mod scale;
mod speed;

use std::{fmt, fs};

use elements_tests::{Dialect, Running, checkout};
use serde_json::{Map, Value};

/// Each by what follows the benchmark's name.
type Figures = Vec<(&'static str, f64)>;

type Benchmark = (&'static str, fn() -> Figures);

const BENCHMARKS: [Benchmark; 22] = [
    ("hello-fresh-vs-serve", speed::fresh_vs_serve),
    ("hello-pooled-vs-serve", speed::pooled_vs_serve),
    ("hello-fresh-vs-native", speed::fresh_vs_native),
    ("hello-pooled-vs-native", speed::pooled_vs_native),
    ("injected-vs-single", speed::injected_vs_single),
    ("read-vs-native", speed::read_vs_native),
    ("transfer-vs-native", || speed::transfer_vs_native(Dialect::Postgres)),
    ("transfer-sqlite-vs-native", || speed::transfer_vs_native(Dialect::Sqlite)),
    ("dump-postgres", || dumps::against_the_client(Dialect::Postgres)),
    ("dump-mysql", || dumps::against_the_client(Dialect::Mysql)),
    ("dump-sqlite", || dumps::against_the_client(Dialect::Sqlite)),
    ("cold-vs-warm-start", scale::cold_vs_warm_start),
    ("memory", scale::memory),
    ("ten-times-the-clients", scale::ten_times_the_clients),
    ("ten-times-the-atoms", scale::ten_times_the_atoms),
    ("overload", contention::overload),
    ("hot-row", contention::hot_row),
    ("neighbour", isolation::neighbour),
    ("tenants", isolation::tenants),
    ("endurance", isolation::endurance),
    ("primes", catalyst::primes),
    ("coordinator", catalyst::coordinator),
];

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    if !arguments.iter().any(|argument| argument == "--measure") {
        return println!("run this with `cargo xtask bench`");
    }
    let only = arguments
        .iter()
        .position(|argument| argument == "--only")
        .and_then(|at| arguments.get(at + 1));
    let mut all = Map::new();
    for (name, benchmark) in
        BENCHMARKS.into_iter().filter(|(name, _)| only.is_none_or(|only| only == name))
    {
        for (figure, value) in benchmark() {
            let name = format!("{name}-{figure}").trim_end_matches('-').to_owned();
            println!("{name:<44}{value:>10.2}");
            all.insert(name, value.into());
        }
    }
    assert!(!all.is_empty(), "`--only` takes one of {:?}", BENCHMARKS.map(|(name, _)| name));
    if let Some(chart) = chart::of(&all) {
        fs::write(checkout().join("target/bench.svg"), chart).unwrap();
    }
    fs::write(checkout().join("target/bench.json"), format!("{:#}\n", Value::Object(all))).unwrap();
}

/// A size in the kernel's status of a host's process.
fn status_mib(host: &Running, label: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{}/status", host.pid())).unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix(label)).unwrap();
    kib.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
}

/// The rounds of one measurement.
struct Spread {
    least: f64,
    median: f64,
    most: f64,
}

impl Spread {
    fn of(rounds: impl IntoIterator<Item = f64>) -> Self {
        let mut rounds = Vec::from_iter(rounds);
        rounds.sort_by(f64::total_cmp);
        Self { least: rounds[0], median: rounds[rounds.len() / 2], most: rounds[rounds.len() - 1] }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { least, median, most }, digits) = (self, formatter.precision().unwrap_or(2));
        write!(formatter, "{median:.digits$} ({least:.digits$} to {most:.digits$})")
    }
}
