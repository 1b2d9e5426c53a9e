//! Starts real servers and talks to them over their wire protocols.

use std::fs;
use std::io::{self, BufRead, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Duration;

use anyhow::Result;
use elements_test_servers::{Kind, Server};

/// Opens a session as far as the server's word on TLS, and checks that it is offered.
fn greet(kind: Kind, port: u16) -> io::Result<TcpStream> {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    stream.set_read_timeout(Some(Duration::from_secs(60)))?;
    match kind {
        Kind::Postgres | Kind::PgbouncerSession | Kind::PgbouncerTransaction => {
            const SSL_REQUEST: [u32; 2] = [8, 80_877_103];
            stream.write_all(SSL_REQUEST.map(u32::to_be_bytes).as_flattened())?;
            let mut answer = [0];
            stream.read_exact(&mut answer)?;
            assert_eq!(&answer, b"S", "PostgreSQL offers no TLS");
        }
        Kind::Mysql => {
            const CLIENT_SSL: u16 = 0x0800;
            let mut header = [0; 4];
            stream.read_exact(&mut header)?;
            let mut greeting = vec![0; usize::from(u16::from_le_bytes([header[0], header[1]]))];
            stream.read_exact(&mut greeting)?;
            // The version ends in a zero; a connection id, a salt and a filler follow.
            let flags = greeting.iter().position(|byte| *byte == 0).unwrap() + 1 + 4 + 8 + 1;
            let flags = u16::from_le_bytes([greeting[flags], greeting[flags + 1]]);
            assert_ne!(flags & CLIENT_SSL, 0, "MariaDB offers no TLS");
        }
        // The scope suite crashes these, and speaks to them through their drivers.
        Kind::Mongodb | Kind::Neo4j | Kind::Cassandra => {}
        Kind::Nats => {
            let mut info = String::new();
            io::BufReader::new(&stream).read_line(&mut info)?;
            assert!(
                info.contains(r#""tls_available":true"#) && info.contains(r#""jetstream":true"#),
                "{info}"
            );
        }
    }
    Ok(stream)
}

fn crash_restart_and_drop(kind: Kind) -> Result<()> {
    let mut server = Server::start(kind)?;
    let (url, port, ca_file) = (server.url(), server.port(), server.ca_file().to_owned());
    assert!(url.contains(&format!("@127.0.0.1:{port}/")), "{url}");
    assert!(fs::read_to_string(&ca_file)?.starts_with("-----BEGIN CERTIFICATE-----"));

    let mut session = greet(kind, port)?;
    server.kill()?;
    assert_eq!(session.read(&mut [0])?, 0, "a crashed server says no farewell");
    assert!(greet(kind, port).is_err());

    server.restart()?;
    assert_eq!(server.url(), url);
    greet(kind, port)?;

    drop(server);
    assert!(greet(kind, port).is_err());
    assert!(!ca_file.parent().unwrap().exists());
    Ok(())
}

#[test]
fn postgres_comes_back_on_its_port_after_a_crash_and_leaves_nothing_when_dropped() -> Result<()> {
    crash_restart_and_drop(Kind::Postgres)
}

#[test]
fn mariadb_comes_back_on_its_port_after_a_crash_and_leaves_nothing_when_dropped() -> Result<()> {
    crash_restart_and_drop(Kind::Mysql)
}

#[test]
fn nats_comes_back_on_its_port_after_a_crash_and_leaves_nothing_when_dropped() -> Result<()> {
    crash_restart_and_drop(Kind::Nats)
}
