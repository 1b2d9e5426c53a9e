//! Keeps long statements from taking every processor.
//!
//! SQLite runs on the host's own threads. Once a statement has run for a while, it goes on only in
//! short turns, which all such statements of the process take on half of the processors.

use std::cell::RefCell;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{FairMutex, FairMutexGuard};

const HEAD_START: Duration = Duration::from_millis(5);
const TURN: Duration = Duration::from_millis(2);

/// A statement that sits in one step, such as a wait for the disk, must not stop the others.
const LONGEST_WAIT: Duration = Duration::from_millis(500);

static LANES: LazyLock<Vec<FairMutex<()>>> = LazyLock::new(|| {
    let processors = std::thread::available_parallelism().map_or(1, usize::from);
    (0..processors.div_ceil(2)).map(|_| FairMutex::new(())).collect()
});

struct Turn {
    ends: Instant,
    lane: Option<FairMutexGuard<'static, ()>>,
}

thread_local! {
    static CURRENT: RefCell<Option<Turn>> = const { RefCell::new(None) };
}

/// Runs `work`, in which SQLite calls [`pause`] now and then.
pub(super) fn taking_turns<T>(work: impl FnOnce() -> T) -> T {
    CURRENT.set(Some(Turn { ends: Instant::now() + HEAD_START, lane: None }));
    let result = work();
    CURRENT.set(None);
    result
}

/// Waits for the next turn if this one is over.
pub(super) fn pause() {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    CURRENT.with_borrow_mut(|turn| {
        if let Some(turn) = turn.as_mut().filter(|turn| Instant::now() >= turn.ends) {
            turn.lane = None;
            let next = || {
                LANES[NEXT.fetch_add(1, Ordering::Relaxed) % LANES.len()].try_lock_for(LONGEST_WAIT)
            };
            turn.lane = LANES.iter().find_map(FairMutex::try_lock).or_else(next);
            turn.ends = Instant::now() + TURN;
        }
    });
}
