//! What an atom writes, on its way to the log.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use bytes::Bytes;
use elements_provision::format_size;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};

pub(super) use super::bindings::elements::atom::log::Level;
use super::{Profile, stdout};

/// The longest line that is logged whole, and the most that a stream holds back.
const LINE_LIMIT: usize = 8 << 10;

/// What the time and the tags add to a line, roughly.
const LINE_OVERHEAD: usize = 80;

/// How many dropped lines there are to each warning about them.
const WARN_EVERY: u64 = 1 << 20;

/// Logs text from an atom as one line, whatever it holds.
pub(super) fn log(profile: &Profile, level: Level, text: &str) {
    let (provision, atom) = (&*profile.provision, &*profile.name);
    if !profile.log_volume.take(text.len().min(LINE_LIMIT) + LINE_OVERHEAD) {
        profile.budget.figures.dropped_log_lines.fetch_add(1, Ordering::Relaxed);
        if profile.dropped_lines.fetch_add(1, Ordering::Relaxed).is_multiple_of(WARN_EVERY) {
            let limit = format_size(profile.limits.log_volume);
            tracing::warn!(
                provision,
                atom,
                "lines past {limit} a second are dropped (`limits.log-volume`)"
            );
        }
        return;
    }
    macro_rules! emit {
        ($level:ident) => {
            tracing::$level!(target: "atom", provision, atom, "{}", printable(profile, text))
        };
    }
    match level {
        Level::Trace => emit!(trace),
        Level::Debug => emit!(debug),
        Level::Info => emit!(info),
        Level::Warn => emit!(warn),
        Level::Error => emit!(error),
    }
}

fn printable(profile: &Profile, text: &str) -> String {
    // The margin keeps a secret that straddles the cut from showing in part.
    let text = profile.secrets.redact(&text[..text.floor_char_boundary(2 * LINE_LIMIT)]);
    let mut line = String::new();
    for character in text[..text.floor_char_boundary(LINE_LIMIT)].chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    if text.len() > LINE_LIMIT {
        line.push('…');
    }
    line
}

/// An instance's standard output and standard error.
pub(super) struct Output {
    pub(super) standard: Stream,
    pub(super) errors: Stream,
}

impl Output {
    pub(super) fn new(profile: &Arc<Profile>) -> Self {
        let stream = |route| {
            Stream(Arc::new(Mutex::new(Buffer {
                profile: profile.clone(),
                route,
                held: Vec::new(),
            })))
        };
        let standard = if profile.grants.stdout { Route::Stdout } else { Route::Log };
        Self { standard: stream(standard), errors: stream(Route::LogAfterCall) }
    }

    pub(super) fn flush(&self) {
        self.standard.0.lock().flush_all();
        self.errors.0.lock().flush_all();
    }

    /// What the atom wrote to standard error last: after a trap, its panic message.
    pub(super) fn take_errors(&self) -> String {
        let held = std::mem::take(&mut self.errors.0.lock().held);
        let text = String::from_utf8_lossy(&held);
        let lines =
            text.lines().filter(|line| !line.is_empty() && !line.contains("RUST_BACKTRACE"));
        lines.collect::<Vec<_>>().join(" ")
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Stdout,
    Log,
    LogAfterCall,
}

struct Buffer {
    profile: Arc<Profile>,
    route: Route,
    held: Vec<u8>,
}

impl Buffer {
    /// Says whether there was room.
    fn push(&mut self, bytes: &[u8]) -> bool {
        if self.route == Route::Stdout {
            return stdout::write(bytes);
        }
        self.held.extend_from_slice(bytes);
        if self.route != Route::LogAfterCall || self.held.len() > LINE_LIMIT {
            self.flush(
                self.held.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1),
            );
        }
        if self.held.len() > LINE_LIMIT {
            self.flush_all();
        }
        true
    }

    fn is_ready(&self) -> bool {
        self.route != Route::Stdout || stdout::is_written()
    }

    fn flush_all(&mut self) {
        self.flush(self.held.len());
    }

    fn flush(&mut self, length: usize) {
        let level = if self.route == Route::Log { Level::Info } else { Level::Warn };
        String::from_utf8_lossy(&self.held[..length])
            .lines()
            .for_each(|line| log(&self.profile, level, line));
        self.held.drain(..length);
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.flush_all();
    }
}

#[derive(Clone)]
pub(super) struct Stream(Arc<Mutex<Buffer>>);

impl IsTerminal for Stream {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Stream {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

#[async_trait::async_trait]
impl Pollable for Stream {
    async fn ready(&mut self) {
        if !self.0.lock().is_ready() {
            stdout::written().await;
        }
    }
}

impl OutputStream for Stream {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        if bytes.len() > LINE_LIMIT || !self.0.lock().push(&bytes) {
            return Err(StreamError::trap("wrote more than `check-write` permitted"));
        }

        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(if self.0.lock().is_ready() { LINE_LIMIT } else { 0 })
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let length = bytes.len().min(LINE_LIMIT);
        Poll::Ready(Ok(if self.0.lock().push(&bytes[..length]) { length } else { 0 }))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
