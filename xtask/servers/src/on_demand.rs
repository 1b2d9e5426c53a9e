//! Starts each shared server when the first test asks for it, so that a narrow run starts few.
//!
//! A test sends the kind's name on a line to a Unix socket. The answer is `ok` with the URL and the
//! CA file on a line each, or else the cause of the failure.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::{env, mem, thread};

use anyhow::{Context, Result, anyhow, bail};
use tempfile::TempDir;

use crate::{Kind, Server, Shared};

const VARIABLE: &str = "ELEMENTS_TEST_SERVERS";

/// The shared servers of one test run, which stop on drop.
pub struct OnDemand {
    servers: Arc<Servers>,
    folder: TempDir,
}

struct Servers(HashMap<Kind, Mutex<State>>);

enum State {
    Unasked,
    Running(Box<Server>),
    /// It is not tried again, or each of its tests would wait for the same failure.
    Unavailable(String),
}

impl OnDemand {
    /// Listens for tests that have the [variable](Self::variable).
    pub fn listen() -> Result<Self> {
        let servers = Servers(Kind::ALL.map(|kind| (kind, Mutex::new(State::Unasked))).into());
        let this = Self { servers: Arc::new(servers), folder: tempfile::tempdir()? };
        let (_, socket) = this.variable();
        let listener = UnixListener::bind(&socket)
            .with_context(|| format!("cannot listen on {}", socket.display()))?;
        let servers = this.servers.clone();
        thread::spawn(move || {
            for test in listener.incoming().flatten() {
                let servers = servers.clone();
                thread::spawn(move || servers.answer(&test));
            }
        });
        Ok(this)
    }

    /// The environment variable through which [`Shared::get`] finds it.
    pub fn variable(&self) -> (&'static str, PathBuf) {
        (VARIABLE, self.folder.path().join("socket"))
    }

    /// The server of a kind, which is started if it is not running yet.
    pub fn get(&self, kind: Kind) -> Result<Shared> {
        self.servers.get(kind)
    }
}

impl Drop for OnDemand {
    fn drop(&mut self) {
        thread::scope(|scope| {
            for state in self.servers.0.values() {
                scope.spawn(|| {
                    let mut state = state.lock().unwrap_or_else(PoisonError::into_inner);
                    drop(mem::replace(&mut *state, State::Unavailable("the run has ended".into())));
                });
            }
        });
    }
}

impl Servers {
    fn get(&self, kind: Kind) -> Result<Shared> {
        let mut state = self.0[&kind].lock().unwrap_or_else(PoisonError::into_inner);
        let started = match &*state {
            State::Running(server) => return Ok(Shared::of(server)),
            State::Unavailable(cause) => bail!("{cause}"),
            State::Unasked => {
                eprintln!("Starting {kind}");
                Server::start(kind)
            }
        };
        let server =
            started.inspect_err(|error| *state = State::Unavailable(format!("{error:#}")))?;
        let shared = Shared::of(&server);
        *state = State::Running(Box::new(server));
        Ok(shared)
    }

    fn answer(&self, mut test: &UnixStream) -> Result<()> {
        let mut name = String::new();
        BufReader::new(test).read_line(&mut name)?;
        let kind = Kind::named(name.trim_end()).with_context(|| format!("there is no {name:?}"));
        let answer = match kind.and_then(|kind| self.get(kind)) {
            Ok(Shared { url, ca_file }) => {
                format!("ok\n{url}\n{}", ca_file.unwrap_or_default().display())
            }
            Err(error) => format!("{error:#}"),
        };
        Ok(test.write_all(answer.as_bytes())?)
    }
}

/// Asks the test run that has started this process.
pub(crate) fn ask(kind: Kind) -> Result<Shared> {
    let socket = env::var_os(VARIABLE).with_context(|| {
        format!(
            "{} is not set; run `cargo xtask test`, or keep `cargo xtask services` running and \
             export the variables that it prints",
            kind.url_variable()
        )
    })?;
    ask_at(Path::new(&socket), &kind.name())
}

fn ask_at(socket: &Path, name: &str) -> Result<Shared> {
    let mut stream = UnixStream::connect(socket).context("cannot reach `cargo xtask test`")?;
    let mut answer = String::new();
    writeln!(stream, "{name}")?;
    stream.read_to_string(&mut answer)?;
    let lines = answer.strip_prefix("ok\n").and_then(|rest| rest.split_once('\n'));
    let (url, ca_file) = lines.ok_or_else(|| anyhow!("{answer}"))?;
    Ok(Shared { url: url.to_owned(), ca_file: Some(ca_file.into()) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_server_that_is_asked_for_starts_and_it_ends_with_the_run() -> Result<()> {
        let run = OnDemand::listen()?;
        let (_, socket) = run.variable();
        let running = || {
            let is_running =
                |kind: &Kind| matches!(*run.servers.0[kind].lock().unwrap(), State::Running(_));
            Vec::from_iter(Kind::ALL.into_iter().filter(is_running))
        };
        assert_eq!(running(), []);
        let first = ask_at(&socket, "nats")?;
        assert_eq!(ask_at(&socket, "nats")?.url, first.url);
        assert_eq!(running(), [Kind::Nats]);
        assert!(ask_at(&socket, "oracle").unwrap_err().to_string().starts_with("there is no"));

        let ca_file = first.ca_file.unwrap();
        assert!(ca_file.exists());
        drop(run);
        assert!(!ca_file.exists());
        Ok(())
    }
}
