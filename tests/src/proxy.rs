use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use parking_lot::Mutex;
use url::Url;

use crate::{Database, Dialect, eventually};

/// Stands between the host and a test's database server, and breaks a connection on request.
pub struct Proxy {
    /// The database's URL through the proxy, without TLS so that statements can be seen.
    pub url: String,
    address: SocketAddr,
    state: Arc<State>,
}

/// What happens to a connection that sends a certain word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Break {
    /// It is cut, so that the server never gets the word.
    CutBefore,
    /// It is cut, so that the server's answer is lost.
    CutAfter,
    /// It is cut for the host, and the server goes on waiting for the word.
    HalfOpen,
    /// The server never gets the word, and both go on waiting.
    SilenceBefore,
    /// The server gets the word, and the host goes on waiting for the answer.
    SilenceAfter,
}

#[derive(Default)]
struct State {
    trap: Mutex<Option<(&'static str, Break)>>,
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
                if let (Ok(server), state) = (TcpStream::connect(server), shared.clone()) {
                    thread::spawn(move || relay(client, server, &state));
                }
            }
        });
        Self { url: url.into(), address, state }
    }

    /// Breaks the next connection that sends this word.
    pub fn break_at(&self, word: &'static str, how: Break) {
        *self.state.trap.lock() = Some((word, how));
    }

    /// Waits until that has happened.
    pub fn await_break(&self) {
        eventually("a connection has been broken", || self.state.trap.lock().is_none());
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
    let is_broken = Arc::new(AtomicBool::new(false));
    let is_muted = is_broken.clone();
    thread::spawn(move || {
        let mut buffer = [0; 16 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            if !is_muted.load(Ordering::Acquire) && to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        to.shutdown(Shutdown::Both)
    });
    let mut buffer = [0; 16 << 10];
    while let Ok(length @ 1..) = client.read(&mut buffer) {
        let sent = &buffer[..length];
        let has_word = |word: &str| {
            sent.split(|byte| !byte.is_ascii_alphabetic()).any(|part| part == word.as_bytes())
        };
        if is_broken.load(Ordering::Acquire) {
            continue;
        }
        let how = state.trap.lock().take_if(|(word, _)| has_word(word)).map(|(_, how)| how);
        is_broken.store(how.is_some(), Ordering::Release);
        if matches!(how, None | Some(Break::CutAfter | Break::SilenceAfter))
            && server.write_all(sent).is_err()
        {
            break;
        }
        if matches!(how, Some(Break::CutBefore | Break::CutAfter | Break::HalfOpen)) {
            let _ = client.shutdown(Shutdown::Both);
        }
        if how == Some(Break::HalfOpen) {
            // The other thread keeps the server's end open.
            return;
        }
    }
    let _ = server.shutdown(Shutdown::Write);
}
