use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

/// How long a guest runs before it lets other tasks, timers among them, have the thread.
const TICK: Duration = Duration::from_millis(1);

/// Ticks without a running guest after which the thread sleeps until there is one.
const IDLE_TICKS: u32 = 100;

/// Advances the engine's epoch from an OS thread, which guests that spin cannot starve.
#[derive(Clone)]
pub(crate) struct Ticker {
    running: Arc<AtomicUsize>,
    thread: Thread,
}

impl Ticker {
    pub(super) fn start(engine: &wasmtime::Engine) -> std::io::Result<Self> {
        let running = Arc::new(AtomicUsize::new(0));
        let (engine, guests) = (engine.weak(), running.clone());
        let handle = thread::Builder::new().name("epoch".to_owned()).spawn(move || {
            let mut idle = 0_u32;
            while engine.upgrade().map(|engine| engine.increment_epoch()).is_some() {
                idle = if guests.load(Ordering::Acquire) == 0 { idle.saturating_add(1) } else { 0 };
                if idle > IDLE_TICKS {
                    // The time-out lets the thread notice that the engine is gone.
                    thread::park_timeout(Duration::from_secs(10));
                    idle = 0;
                }
                thread::sleep(TICK);
            }
        })?;
        Ok(Self { running, thread: handle.thread().clone() })
    }

    /// Keeps the epoch advancing for as long as the guard lives.
    pub(crate) fn run(&self) -> Running<'_> {
        if self.running.fetch_add(1, Ordering::AcqRel) == 0 {
            self.thread.unpark();
        }
        Running(self)
    }
}

pub(crate) struct Running<'a>(&'a Ticker);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.running.fetch_sub(1, Ordering::AcqRel);
    }
}
