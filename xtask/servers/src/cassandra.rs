//! Cassandra.

mod client;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use rustix::process::Signal;

use self::client::Client;
use crate::Kind;
use crate::certificates::{CERTIFICATE, KEY};
use crate::engine::{Engine, USER};
use crate::home::Home;
use crate::java::Jars;
use crate::server::free_port;

const VERSION: &str = "5.0.9";
const KEYSPACE: &str = "elements";
/// The file that says that the role and the keyspace exist.
const SET_UP: &str = "set-up";

const OPENED: [&str; 10] = [
    "java.io",
    "java.lang",
    "java.lang.reflect",
    "java.nio",
    "java.util",
    "java.util.concurrent",
    "java.util.concurrent.atomic",
    "sun.nio.ch",
    "jdk.internal.misc",
    "jdk.internal.ref",
];

const LOGGING: &str = r#"<configuration>
<appender name="out" class="ch.qos.logback.core.ConsoleAppender">
<encoder><pattern>%date %level %msg%n</pattern></encoder></appender>
<root level="INFO"><appender-ref ref="out"/></root></configuration>"#;

struct Cassandra {
    jars: Jars,
    /// The agent with which it measures its objects.
    jamm: PathBuf,
    node: Option<Node>,
}

/// A place in a cluster without logins, whose nodes differ in their loopback addresses alone.
#[derive(Clone, Copy)]
pub(crate) struct Node {
    /// The last number of its address. The first node has 1.
    pub number: u8,
    pub port: u16,
    pub storage_port: u16,
}

pub(crate) fn locate(node: Option<Node>) -> Result<Box<dyn Engine>> {
    let jars = Jars::fetch(Kind::Cassandra, "org.apache.cassandra", "cassandra-all", VERSION)?;
    let jamm = fs::read_dir(&jars.folder)?
        .flatten()
        .find(|entry| entry.file_name().to_string_lossy().starts_with("jamm-"))
        .with_context(|| format!("{} lacks jamm; delete that folder", jars.folder.display()))?;
    Ok(Box::new(Cassandra { jars, jamm: jamm.path(), node }))
}

impl Engine for Cassandra {
    fn initialise(&self, home: &Home, _password: &str) -> Result<()> {
        let read = |name| fs::read_to_string(home.path().join(name));
        home.write("identity.pem", &(read(KEY)? + &read(CERTIFICATE)?))?;
        home.write("logback.xml", LOGGING)?;
        fs::create_dir(home.path().join("triggers"))?;
        let (number, storage_port, authenticator) = match self.node {
            Some(node) => (node.number, node.storage_port, "AllowAllAuthenticator"),
            None => (1, free_port()?, "PasswordAuthenticator"),
        };
        // The time-outs allow for a small machine that is also compiling.
        let settings = format!(
            "\
cluster_name: elements
num_tokens: 1
partitioner: org.apache.cassandra.dht.Murmur3Partitioner
endpoint_snitch: SimpleSnitch
listen_address: 127.0.0.{number}
rpc_address: 127.0.0.{number}
auto_bootstrap: false
storage_port: {storage_port}
seed_provider:
  - class_name: org.apache.cassandra.locator.SimpleSeedProvider
    parameters: [{{seeds: '127.0.0.1:{storage_port}'}}]
commitlog_sync: batch
auto_snapshot: false
read_request_timeout: 30s
range_request_timeout: 30s
write_request_timeout: 30s
counter_write_request_timeout: 30s
native_transport_timeout: 60s
authenticator: {authenticator}
client_encryption_options:
  enabled: true
  optional: true
  keystore: identity.pem
  ssl_context_factory:
    class_name: org.apache.cassandra.security.PEMBasedSslContextFactory
"
        );
        home.write("cassandra.yaml", &settings).map(drop)
    }

    fn serve(&self, home: &Home, port: u16) -> Command {
        let port = self.node.map_or(port, |node| node.port);
        let mut java = self.jars.command(home, &OPENED);
        java.args(["-Xmx768m", "-XX:+UseSerialGC", "-Dlogback.configurationFile=logback.xml"]);
        java.arg(format!("-javaagent:{}", self.jamm.display()));
        let properties = [
            &format!(".config=file://{}/cassandra.yaml", home.path().display()),
            &format!(".native_transport_port={port}"),
            ".storagedir=data",
            ".triggers_dir=triggers",
            "-foreground=yes",
            ".skip_wait_for_gossip_to_settle=0",
            ".ring_delay_ms=2000",
            ".superuser_setup_delay_ms=0",
            ".auth_bcrypt_gensalt_log2_rounds=4",
        ];
        java.args(properties.map(|property| format!("-Dcassandra{property}")));
        java.arg("org.apache.cassandra.service.CassandraDaemon");
        java
    }

    fn ready_message(&self) -> &'static str {
        "Starting listening for CQL clients"
    }

    fn finish_starting(&self, home: &Home, password: &str, port: u16) -> Result<()> {
        if self.node.is_some() {
            return Ok(());
        }
        if home.path().join(SET_UP).exists() {
            return Client::wait_for_login(port, USER, password).map(drop);
        }
        Client::wait_for_login(port, "cassandra", "cassandra")?.run(&format!(
            "CREATE ROLE {USER} WITH SUPERUSER = true AND LOGIN = true AND PASSWORD = '{password}'"
        ))?;
        let mut client = Client::wait_for_login(port, USER, password)?;
        client.run("ALTER ROLE cassandra WITH LOGIN = false")?;
        client.run(&format!(
            "CREATE KEYSPACE {KEYSPACE} \
             WITH replication = {{'class': 'SimpleStrategy', 'replication_factor': 1}}"
        ))?;
        home.write(SET_UP, "").map(drop)
    }

    fn stop_signal(&self) -> Signal {
        Signal::KILL
    }

    fn url(&self, password: &str, port: u16) -> String {
        if let Some(Node { number, port, .. }) = self.node {
            return format!("cassandra://127.0.0.{number}:{port}/{KEYSPACE}");
        }
        format!("cassandra://{USER}:{password}@127.0.0.1:{port}/{KEYSPACE}")
    }
}
