use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::{Answer, Finished};

/// Long enough for a busy machine. Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// Waits until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// A host process, which is killed when this is dropped.
pub struct Running {
    child: Mutex<Child>,
    stdout: Arc<Mutex<String>>,
    stderr: Arc<Mutex<String>>,
    readers: Vec<JoinHandle<()>>,
    client: Client,
    base: String,
}

impl Running {
    /// Starts `command` and waits until it listens.
    pub fn start(command: Command) -> Self {
        let mut host = Self::spawn(command);
        host.base = host.url(0);
        host
    }

    /// As [`Self::start`], but reads no more of standard output than its first line.
    pub fn start_unread(mut command: Command) -> (Self, impl Read) {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (mut rest, mut first) = (BufReader::new(child.stdout.take().unwrap()), String::new());
        rest.read_line(&mut first).unwrap();
        let mut host = Self::watch(child, std::io::Cursor::new(first));
        host.base = host.url(0);
        (host, rest)
    }

    /// Starts `command`.
    pub fn spawn(mut command: Command) -> Self {
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .expect("run `cargo xtask test`");
        let stdout = child.stdout.take().unwrap();
        Self::watch(child, stdout)
    }

    fn watch(mut child: Child, stdout: impl Read + Send + 'static) -> Self {
        let (stdout, first) = collect(stdout);
        let (stderr, second) = collect(child.stderr.take().unwrap());
        #[allow(deprecated, reason = "ring is the provider that sqlx links")]
        let _ = tokio_rustls::rustls::crypto::ring::default_provider().install_default();
        // Reading the system's authorities would take longer than the host needs to start.
        let client =
            Client::builder().tls_certs_only([]).no_proxy().timeout(PATIENCE).build().unwrap();
        Self {
            child: Mutex::new(child),
            stdout,
            stderr,
            readers: vec![first, second],
            client,
            base: String::new(),
        }
    }

    /// The URLs that it has said it listens on.
    pub fn urls(&self) -> Vec<String> {
        self.stdout
            .lock()
            .lines()
            .filter_map(|line| line.strip_prefix("listening on "))
            .map(str::to_owned)
            .collect()
    }

    /// Waits for one of those URLs, and returns it without its last slash.
    pub fn url(&self, index: usize) -> String {
        eventually("the host listens", || {
            assert!(self.child.lock().try_wait().unwrap().is_none(), "the host has ended");
            self.urls().len() > index
        });
        self.urls()[index].trim_end_matches('/').to_owned()
    }

    /// The host and the port of the first URL.
    pub fn authority(&self) -> &str {
        self.base.split('/').nth(2).unwrap()
    }

    /// The id of the process.
    pub fn pid(&self) -> u32 {
        self.child.lock().id()
    }

    /// A request for a path below the first URL, or for a whole URL.
    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let url = if path.starts_with("http://") {
            path.to_owned()
        } else {
            format!("{}{path}", self.base)
        };
        self.client.request(Method::from_bytes(method.as_bytes()).unwrap(), url)
    }

    /// Sends a GET.
    pub fn get(&self, path: &str) -> Answer {
        Answer::to(self.request("GET", path))
    }

    /// Sends JSON in a POST.
    pub fn post(&self, path: &str, body: Value) -> Answer {
        Answer::to(self.request("POST", path).json(&body))
    }

    /// Has the test atom at the root run steps.
    pub fn steps(&self, steps: Value) -> Answer {
        self.post("/steps", steps)
    }

    /// Standard output so far.
    pub fn stdout(&self) -> String {
        self.stdout.lock().clone()
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        self.stderr.lock().clone()
    }

    /// Waits for a line of the log that holds `text`, and returns it.
    #[track_caller]
    pub fn logged(&self, text: &str) -> String {
        eventually(&format!("the log has {text:?}"), || self.stderr.lock().contains(text));
        self.log().lines().find(|line| line.contains(text)).unwrap().to_owned()
    }

    /// Sends a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child.lock()), signal).unwrap();
    }

    /// Freezes the host for as long as `during` runs.
    pub fn pause<T>(&self, during: impl FnOnce() -> T) -> T {
        self.signal(Signal::STOP);
        let result = during();
        self.signal(Signal::CONT);
        result
    }

    /// Sends SIGTERM and waits for the end.
    pub fn stop(self) -> Finished {
        self.signal(Signal::TERM);
        self.wait()
    }

    /// Waits for the end.
    pub fn wait(mut self) -> Finished {
        eventually("the host ends", || self.child.lock().try_wait().unwrap().is_some());
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        let code = self.child.lock().wait().unwrap().code();
        assert!(!self.log().contains("panicked at host/"), "the host panicked");
        Finished { code, stdout: self.stdout(), stderr: self.log() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let child = self.child.get_mut();
        let _ = child.kill().and_then(|()| child.wait());
        self.readers.drain(..).for_each(|reader| drop(reader.join()));
        if thread::panicking() {
            let log = self.log();
            eprintln!(
                "the host's log ends with:\n{}",
                &log[log.floor_char_boundary(log.len().saturating_sub(4000))..]
            );
        }
    }
}

fn collect(stream: impl Read + Send + 'static) -> (Arc<Mutex<String>>, JoinHandle<()>) {
    let text = Arc::new(Mutex::new(String::new()));
    let sink = text.clone();
    let reader = thread::spawn(move || {
        for line in BufReader::new(stream).split(b'\n').map_while(Result::ok) {
            *sink.lock() += &format!("{}\n", String::from_utf8_lossy(&line));
        }
    });
    (text, reader)
}
