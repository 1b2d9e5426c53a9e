//! Shares the processors between provisions.
//!
//! A guest yields every millisecond, but tokio then serves tasks in turn, so a provision with many
//! busy calls would get many turns. Such calls therefore queue here instead, provision by
//! provision, and one runs only after the thread has seen to everything else that is ready.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use elements_scope::{Failure, Kind};
use rustix::time::{ClockId, clock_gettime};
use tokio::sync::{Semaphore, SemaphorePermit};

/// A call that ran this long before it paused is computing, not waiting.
const LONG_SLICE: Duration = Duration::from_micros(500);
/// What a call may compute before it has to queue.
const HEAD_START: Duration = Duration::from_millis(2);
/// A provision is busy when it has computed for more than this share of a window.
const WINDOW_MS: u64 = 100;
const BUSY_MICROSECONDS: u64 = 20_000;
/// For how long after another provision's request a busy one makes way.
const COMPANY_MS: u64 = 1000;

/// The host's processors.
pub(crate) struct Cpu {
    threads: usize,
    lanes: Semaphore,
    started: Instant,
    next_share: AtomicU64,
    last_share: AtomicU64,
    /// Until when, in milliseconds since the start, more than one provision counts as active.
    shared_until: AtomicU64,
}

impl Cpu {
    pub(crate) fn new() -> Arc<Self> {
        let threads = tokio::runtime::Handle::try_current()
            .map_or(1, |runtime| runtime.metrics().num_workers());
        Arc::new(Self {
            threads,
            lanes: Semaphore::new(threads),
            started: Instant::now(),
            next_share: AtomicU64::new(0),
            last_share: AtomicU64::new(0),
            shared_until: AtomicU64::new(0),
        })
    }

    pub(crate) fn share(self: &Arc<Self>) -> Share {
        let (id, lanes) =
            (self.next_share.fetch_add(1, Ordering::Relaxed), Semaphore::new(self.threads));
        Share {
            cpu: self.clone(),
            id,
            lanes,
            window: AtomicU64::new(0),
            used: AtomicU64::new(0),
            busy_until: AtomicU64::new(0),
        }
    }

    fn milliseconds(&self, now: Instant) -> u64 {
        u64::try_from((now - self.started).as_millis()).unwrap_or(u64::MAX)
    }
}

/// One provision's place in the queue. Its counters are approximate, which is enough.
pub(crate) struct Share {
    cpu: Arc<Cpu>,
    id: u64,
    /// Limits how many of its calls stand in the host's queue.
    lanes: Semaphore,
    window: AtomicU64,
    used: AtomicU64,
    busy_until: AtomicU64,
}

impl Share {
    /// Runs a whole call, with the calls that it makes.
    pub(crate) async fn run<T>(&self, mut work: Pin<&mut impl Future<Output = T>>) -> T {
        let (mut queues, mut spent) = (self.is_crowding(), Duration::ZERO);
        loop {
            let lane = if queues { Some(Box::pin(self.lane()).await) } else { None };
            let began = Instant::now();
            let poll = poll_fn(|cx| Poll::Ready(work.as_mut().poll(cx))).await;
            let slice = began.elapsed();
            drop(lane);
            self.charge(began, slice);
            if let Poll::Ready(output) = poll {
                return output;
            }
            spent += slice;
            queues = slice >= LONG_SLICE && spent >= HEAD_START;
            // The work has the task's waker, and will use it.
            let mut woken = false;
            poll_fn(|_| {
                if std::mem::replace(&mut woken, true) { Poll::Ready(()) } else { Poll::Pending }
            })
            .await;
        }
    }

    async fn lane(&self) -> [Option<SemaphorePermit<'_>>; 2] {
        let permits = [self.lanes.acquire().await.ok(), self.cpu.lanes.acquire().await.ok()];
        tokio::task::yield_now().await;
        permits
    }

    /// Whether it floods the host with short calls while others want their turn.
    fn is_crowding(&self) -> bool {
        let (cpu, now) = (&self.cpu, self.cpu.milliseconds(Instant::now()));
        if cpu.last_share.load(Ordering::Relaxed) != self.id {
            cpu.last_share.store(self.id, Ordering::Relaxed);
            cpu.shared_until.store(now + COMPANY_MS, Ordering::Relaxed);
        }
        now < cpu.shared_until.load(Ordering::Relaxed)
            && now < self.busy_until.load(Ordering::Relaxed)
    }

    fn charge(&self, at: Instant, slice: Duration) {
        let (window, slice) = (
            self.cpu.milliseconds(at) / WINDOW_MS,
            u64::try_from(slice.as_micros()).unwrap_or_default(),
        );
        if self.window.load(Ordering::Relaxed) != window {
            self.window.store(window, Ordering::Relaxed);
            self.used.store(0, Ordering::Relaxed);
        }
        if self.used.fetch_add(slice, Ordering::Relaxed) > BUSY_MICROSECONDS {
            self.busy_until.store((window + 2) * WINDOW_MS, Ordering::Relaxed);
        }
    }
}

/// Stops `work` once the threads that poll it have computed for `limit`.
pub(crate) async fn within_cpu_time<T>(
    limit: Option<Duration>,
    work: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    let (mut work, mut spent) = (pin!(work), Duration::ZERO);
    let thread_time =
        || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    poll_fn(|cx| {
        let Some(limit) = limit else { return work.as_mut().poll(cx) };
        let began = thread_time();
        let poll = work.as_mut().poll(cx);
        spent += thread_time().saturating_sub(began);
        if poll.is_pending() && spent > limit {
            let message = format!("the call computed for more than {limit:?} (`limits.cpu-time`)");
            return Poll::Ready(Err(Failure::new(Kind::Limit, message)));
        }
        poll
    })
    .await
}
