//! The steps that test atoms run, so that a test can say in JSON what an atom does.

mod values;

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddrV4;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use elements_sdk::Resource;
use elements_sdk::prelude::*;
use serde_json::{Value as Json, json};
use wasip2::sockets::{instance_network, network, tcp_create_socket};

use self::values::{from_json, to_json};

/// One action. Each gives one JSON value.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Step {
    Execute(Statement),
    Query(Statement),
    Batch(String, Vec<Vec<Json>>),
    Load(String, Vec<String>, Vec<Vec<Json>>),
    /// Adds up the first column through a cursor, and runs the steps after the first row.
    Sum(String, Vec<Step>),
    Write(String, String),
    Fill(String, usize),
    Read(String),
    Remove(String),
    Entries(String),
    /// Swallows an error, and gives it as its value.
    Try(Vec<Step>),
    Commit(Vec<Step>),
    /// Runs only in the attempts up to this one.
    UntilAttempt(u32, Vec<Step>),
    /// Runs only if the scope's operation contains the text.
    During(String, Vec<Step>),
    Repeat(u32, Vec<Step>),
    Call(Json),
    CallNamed(String, Json),
    /// Calls the peer with these very steps.
    Echo,
    Attempt,
    Abort,
    Fail(String),
    Refuse(u16, String),
    Retry,
    Panic(String),
    Exit(i32),
    Sleep(u64),
    Spin,
    Allocate(usize),
    Recurse(u32),
    /// How often this instance has run this step.
    Count,
    /// A hash with the random keys that the standard library draws once.
    Hash,
    Lookup(String),
    Interfaces(String),
    Log(String),
    Print(String),
    Env(String),
    ReadFile(String),
    WriteFile(String),
    Connect(String),
    /// Sends a method to a URL, and gives the status and the body.
    Fetch(String, String),
    /// Opens this many handles and keeps them.
    Hoard(u32),
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Statement {
    Plain(String),
    Bound(String, Vec<Json>),
    Named { on: String, sql: String },
}

impl Statement {
    fn open(&self) -> Result<(Sql, &str, Vec<elements_sdk::sql::Value>)> {
        Ok(match self {
            Self::Plain(sql) => (Sql::open()?, sql, Vec::new()),
            Self::Bound(sql, params) => (Sql::open()?, sql, params.iter().map(from_json).collect()),
            Self::Named { on, sql } => (Sql::named(on)?, sql, Vec::new()),
        })
    }
}

/// Calls the injected peer, or the one of this name.
pub type Peer<'a> = &'a dyn Fn(Option<&str>, &str) -> Result<String>;

/// Runs a JSON list of steps and returns the list of their values.
pub fn run(steps: &Json, peer: Peer<'_>) -> Result<Json> {
    let steps =
        Vec::<Step>::deserialize(steps).map_err(|error| Error::http(400, error.to_string()))?;
    run_all(&steps, peer)
}

fn run_all(steps: &[Step], peer: Peer<'_>) -> Result<Json> {
    steps.iter().map(|step| run_one(step, peer)).collect()
}

/// Through WASI itself, because not every toolchain's C library has sockets.
fn connect(address: SocketAddrV4) -> Result<(), network::ErrorCode> {
    let socket = tcp_create_socket::create_tcp_socket(network::IpAddressFamily::Ipv4)?;
    let address =
        network::Ipv4SocketAddress { port: address.port(), address: address.ip().octets().into() };
    socket.start_connect(
        &instance_network::instance_network(),
        network::IpSocketAddress::Ipv4(address),
    )?;
    socket.subscribe().block();
    socket.finish_connect().map(drop)
}

/// The rotation keeps the optimiser from making a loop of it.
fn descend(depth: u32) -> u32 {
    if depth == 0 { 0 } else { descend(depth - 1).rotate_left(7) ^ depth }
}

fn run_one(step: &Step, peer: Peer<'_>) -> Result<Json> {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let run_if =
        |condition: bool, steps| if condition { run_all(steps, peer) } else { Ok(Json::Null) };
    Ok(match step {
        Step::Execute(statement) => {
            let (sql, text, params) = statement.open()?;
            json!(sql.execute(text, params)?)
        }
        Step::Query(statement) => {
            let (sql, text, params) = statement.open()?;
            sql.rows(text, params)?.rows.iter().map(|row| row.iter().map(to_json).collect::<Json>()).collect()
        }
        Step::Batch(text, rows) => {
            json!(Sql::open()?.batch(text, rows.iter().map(|row| row.iter().map(from_json).collect::<Vec<_>>()))?)
        }
        Step::Load(table, columns, rows) => {
            let columns: Vec<_> = columns.iter().map(String::as_str).collect();
            json!(Sql::open()?.load(table, &columns, rows.iter().map(|row| row.iter().map(from_json).collect::<Vec<_>>()))?)
        }
        Step::Sum(text, between) => {
            let mut sum = 0;
            for (index, row) in Sql::open()?.cursor::<(i64, String)>(text, ())?.enumerate() {
                sum += row?.0;
                run_if(index == 0, between)?;
            }
            json!(sum)
        }
        Step::Write(path, text) => json!(Files::open()?.write(path, text)?),
        Step::Fill(path, size) => json!(Files::open()?.write(path, vec![b'x'; *size])?),
        Step::Read(path) => json!(Files::open()?.read(path)?.map(String::from_utf8).transpose()?),
        Step::Remove(path) => json!(Files::open()?.remove(path)?),
        Step::Entries(path) => Files::open()?.entries(path)?.iter().map(|entry| json!([entry.name, entry.size])).collect(),
        Step::Try(steps) => run_all(steps, peer).unwrap_or_else(|error| {
            let (sqlstate, constraint) = (error.detail("sqlstate"), error.detail("constraint"));
            json!({"kind": format!("{:?}", error.kind), "message": error.message, "sqlstate": sqlstate, "constraint": constraint})
        }),
        Step::Commit(steps) => Provision::open()?.commit(|| run_all(steps, peer))?,
        Step::UntilAttempt(last, steps) => run_if(Resources::open()?.attempt() <= *last, steps)?,
        Step::During(text, steps) => run_if(Resources::open()?.operation().contains(text), steps)?,
        Step::Repeat(times, steps) => json!((0..*times).try_for_each(|_| run_all(steps, peer).map(drop))?),
        Step::Call(steps) => serde_json::from_str(&peer(None, &steps.to_string())?)?,
        Step::CallNamed(name, steps) => serde_json::from_str(&peer(Some(name), &steps.to_string())?)?,
        Step::Echo => json!(peer(None, r#"["echo"]"#)?),
        Step::Attempt => json!(Resources::open()?.attempt()),
        Step::Abort => json!(Resources::open()?.abort()?),
        Step::Fail(message) => return Err(Error::new(message)),
        Step::Refuse(status, message) => return Err(Error::http(*status, message)),
        Step::Retry => return Err(Error::new("once more").retryable()),
        Step::Panic(message) => panic!("{message}"),
        Step::Exit(status) => std::process::exit(*status),
        Step::Sleep(milliseconds) => json!(std::thread::sleep(Duration::from_millis(*milliseconds))),
        Step::Spin => loop {
            std::hint::spin_loop();
        },
        Step::Allocate(bytes) => json!(std::hint::black_box(vec![0_u8; *bytes]).len()),
        Step::Recurse(depth) => json!(descend(*depth)),
        Step::Count => json!(COUNT.fetch_add(1, Ordering::Relaxed) + 1),
        Step::Hash => json!(RandomState::new().hash_one(0)),
        Step::Lookup(name) => json!(Provision::open()?.lookup::<Json>(name)?),
        Step::Interfaces(name) => json!(Provision::open()?.interfaces_of(name)?),
        Step::Log(text) => json!(log::info!("{text}")),
        Step::Print(text) => json!(println!("{text}")),
        Step::Env(name) => json!(std::env::var(name).ok()),
        Step::ReadFile(path) => json!(std::fs::read_to_string(path).ok()),
        Step::WriteFile(path) => json!(std::fs::write(path, "written").is_ok()),
        Step::Connect(address) => json!(connect(address.parse()?).is_ok()),
        Step::Fetch(method, url) => {
            let reply = elements_sdk::client::request(method, url).json(&json!(["count"]))?.send()?;
            json!([reply.status, String::from_utf8(reply.body)?])
        }
        Step::Hoard(count) => json!((0..*count).map(|_| Sql::open()).collect::<Result<Vec<_>>>()?.len()),
    })
}
