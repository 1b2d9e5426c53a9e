use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use parking_lot::Mutex;
use url::Url;

use crate::{Database, Dialect};

/// Stands between the host and a test's database server, and cuts a connection on request.
pub struct Proxy {
    /// The database's URL through the proxy, without TLS so that statements can be seen.
    pub url: String,
    address: SocketAddr,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    /// The word to look for, and whether the server still gets it.
    trap: Mutex<Option<(&'static str, bool)>>,
    stopped: AtomicBool,
}

impl Proxy {
    /// Listens on a free loopback port.
    pub fn to(database: &Database) -> Self {
        let mut url = Url::parse(&database.url).unwrap();
        let server = url.socket_addrs(|| None).unwrap()[0];
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, state) = (listener.local_addr().unwrap(), Arc::<State>::default());
        url.set_port(Some(address.port())).unwrap();
        url.set_query(Some(if database.dialect == Dialect::Postgres {
            "sslmode=disable"
        } else {
            "ssl-mode=disabled"
        }));
        let shared = state.clone();
        thread::spawn(move || {
            for client in listener
                .incoming()
                .flatten()
                .take_while(|_| !shared.stopped.load(Ordering::Acquire))
            {
                let (server, state) = (TcpStream::connect(server).unwrap(), shared.clone());
                thread::spawn(move || relay(client, server, &state));
            }
        });
        Self { url: url.into(), address, state }
    }

    /// Cuts the next connection that sends this word, so that the server never gets it.
    pub fn cut_before(&self, word: &'static str) {
        *self.state.trap.lock() = Some((word, false));
    }

    /// Cuts the next connection that sends this word, so that the server's answer is lost.
    pub fn cut_after(&self, word: &'static str) {
        *self.state.trap.lock() = Some((word, true));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.stopped.store(true, Ordering::Release);
        let _ = TcpStream::connect(self.address);
    }
}

fn relay(mut client: TcpStream, mut server: TcpStream, state: &State) {
    let (mut from, mut to) = (server.try_clone().unwrap(), client.try_clone().unwrap());
    let _ = (client.set_nodelay(true), server.set_nodelay(true));
    thread::spawn(move || {
        let _ = std::io::copy(&mut from, &mut to);
        to.shutdown(Shutdown::Both)
    });
    let mut buffer = [0; 16 << 10];
    while let Ok(length @ 1..) = client.read(&mut buffer) {
        let sent = &buffer[..length];
        let has_word = |word: &str| {
            sent.split(|byte| !byte.is_ascii_alphabetic()).any(|part| part == word.as_bytes())
        };
        let trap = state.trap.lock().take_if(|(word, _)| has_word(word));
        if trap.is_some() {
            let _ = client.shutdown(Shutdown::Both);
        }
        if trap.is_some_and(|(_, delivered)| !delivered)
            || server.write_all(sent).is_err()
            || trap.is_some()
        {
            break;
        }
    }
    let _ = server.shutdown(Shutdown::Write);
}
