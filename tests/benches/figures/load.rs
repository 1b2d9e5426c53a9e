//! Load from wrk, on contenders that take turns.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use elements_tests::Running;
use elements_toolchain::apt::{self, Package};
use elements_toolchain::cache::Cache;
use elements_toolchain::program;
use serde_json::{Value, json};

use crate::Spread;

/// The bank has this many.
pub(crate) const ACCOUNTS: u32 = 1000;

/// wrk counts each status above 399 by itself. A script that looked at responses would slow it.
const REPORT: &str = r#"
function done(summary, latency)
  local e = summary.errors
  print(string.format("[%d, %d, %d, %d, %d]", summary.requests, summary.duration,
    latency:percentile(99), e.connect + e.read + e.write + e.timeout, e.status))
end"#;

#[derive(Clone, Copy)]
pub(crate) enum Work {
    Hello,
    Read,
    Transfer,
    /// Transfers, of which some may be refused.
    Overload,
    /// Transfers between two accounts, and the sample is a read of a third.
    HotRow {
        both_ways: bool,
    },
}

impl Work {
    /// The number of rounds, and the seconds of each.
    fn rounds(self) -> (usize, u32) {
        match self {
            Self::Hello => (9, 2),
            // wrk ends a round by dropping its clients. The host then closes the connections
            // whose statements it stops, and a short round would go to opening them again.
            _ => (5, 8),
        }
    }

    fn script(self) -> String {
        let request = match self {
            Self::Hello => return "wrk.path = wrk.path .. 'hello/you'".to_owned(),
            Self::Read => "wrk.format('GET', wrk.path .. 'accounts/' .. math.random(N))",
            // Always to a higher number, so that no two deadlock.
            Self::HotRow { both_ways } => &format!(
                r#"wrk.format('POST', wrk.path .. 'transfers', nil,
                     ({{'{{"from":1,"to":2,"amount":1}}', '{{"from":2,"to":1,"amount":1}}'}})[math.random({})])"#,
                1 + u8::from(both_ways)
            ),
            Self::Transfer | Self::Overload => {
                r#"wrk.format('POST', wrk.path .. 'transfers', nil, string.format(
                     '{"from":%d,"to":%d,"amount":1}', math.random(N / 2), N / 2 + math.random(N / 2)))"#
            }
        };
        format!("N = {ACCOUNTS}\nfunction request() return {request} end")
    }

    fn sample(self, server: &Running, url: &str) {
        let (mut found, expected) = match self {
            Self::Hello => {
                (server.get(&format!("{url}/hello/me")).ok(), json!({"message": "Hello, me!"}))
            }
            Self::Overload => return,
            Self::Read | Self::HotRow { .. } => (
                server.get(&format!("{url}/accounts/7")).ok(),
                json!({"id": 7, "owner": "owner 7", "balance": 1_000_000}),
            ),
            Self::Transfer => {
                let transfer = json!({"from": 1, "to": ACCOUNTS, "amount": 2});
                (server.post(&format!("{url}/transfers"), transfer.clone()).expect(201), transfer)
            }
        };
        if let (Self::Transfer, Value::Object(fields)) = (self, &mut found) {
            assert!(fields.remove("id").is_some_and(|id| id.is_u64()));
        }
        assert_eq!(found, expected);
    }
}

#[derive(Clone)]
pub(crate) struct Contender<'a> {
    pub(crate) name: &'static str,
    pub(crate) server: &'a Running,
    /// What the work's paths are below.
    pub(crate) url: String,
    pub(crate) clients: u32,
    /// What it does in place of the others' work.
    pub(crate) work: Option<Work>,
}

impl<'a> Contender<'a> {
    pub(crate) fn new(name: &'static str, server: &'a Running, url: String) -> Self {
        Self { name, server, url, clients: 32, work: None }
    }

    pub(crate) fn of(name: &'static str, server: &'a Running) -> Self {
        Self::new(name, server, server.url(0))
    }

    fn run(&self, work: Work, seconds: u32) -> Speed {
        let (script, work) = (tempfile::NamedTempFile::new().unwrap(), self.work.unwrap_or(work));
        fs::write(&script, work.script() + REPORT).unwrap();
        let mut wrk = wrk();
        wrk.args([
            "-t1",
            "--timeout=30s",
            &format!("-c{}", self.clients),
            &format!("-d{seconds}s"),
            "-s",
        ]);
        wrk.arg(script.path()).arg(format!("{}/", self.url)).stdout(Stdio::piped());
        let (mut wrk, mut samples) = (wrk.spawn().unwrap(), Vec::new());
        while wrk.try_wait().unwrap().is_none() {
            let began = Instant::now();
            work.sample(self.server, &self.url);
            samples.push(began.elapsed().as_secs_f64() * 1e3);
            thread::sleep(Duration::from_millis(100));
        }
        let output = String::from_utf8(wrk.wait_with_output().unwrap().stdout).unwrap();
        let [requests, microseconds, p99, errors, refused]: [f64; 5] =
            serde_json::from_str(output.lines().last().unwrap()).unwrap();
        let is_sound = errors == 0.0 && (refused == 0.0 || matches!(work, Work::Overload));
        assert!(is_sound && requests > 0.0, "{} failed:\n{output}", self.name);
        let rate = (requests - refused) / microseconds * 1e6;
        Speed { rate, p99: p99 / 1e3, sample: Spread::of(samples).median }
    }
}

/// Of one round, or the medians of all.
#[derive(Clone, Copy)]
pub(crate) struct Speed {
    /// Requests that succeed, in a second.
    pub(crate) rate: f64,
    /// In milliseconds.
    pub(crate) p99: f64,
    /// How long a sample takes beside the load, in milliseconds.
    pub(crate) sample: f64,
}

pub(crate) fn compare<const N: usize>(work: Work, contenders: [Contender<'_>; N]) -> [Speed; N] {
    let round = |seconds| contenders.each_ref().map(|contender| contender.run(work, seconds));
    round(if matches!(work, Work::Overload) { 4 } else { 1 });
    let (count, seconds) = work.rounds();
    let rounds: Vec<_> = (0..count).map(|_| round(seconds)).collect();
    std::array::from_fn(|index| {
        let rate = Spread::of(rounds.iter().map(|round| round[index].rate));
        let p99 = Spread::of(rounds.iter().map(|round| round[index].p99));
        println!("  {:<32}{rate:.0} requests a second, p99 {p99:.2} ms", contenders[index].name);
        let sample = Spread::of(rounds.iter().map(|round| round[index].sample));
        Speed { rate: rate.median, p99: p99.median, sample: sample.median }
    })
}

/// An installed one, or else the distribution's, unpacked into the cache.
fn wrk() -> Command {
    if let Some(installed) = program::find("wrk") {
        return Command::new(installed);
    }
    assert!(apt::is_available(), "install wrk");
    let packages = ["wrk", "libluajit-5.1-2", "libluajit-5.1-common"].map(Package::Named);
    let root: PathBuf =
        Cache::from_env().unwrap().entry("wrk", |root| apt::unpack(&packages, root)).unwrap();
    let mut wrk = Command::new(root.join("usr/bin/wrk"));
    wrk.env("LD_LIBRARY_PATH", apt::library_path(&root).unwrap());
    wrk
}
