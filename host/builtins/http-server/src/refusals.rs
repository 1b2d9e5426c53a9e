//! Keeps a flood of requests that are turned away from starving those that were let in.
//!
//! A client that repeats at once would spin on quick refusals, which then take the processor and
//! fill the log. So past a burst they are answered at a fixed rate, and they are logged as a count.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use elements_runtime::Atom;
use elements_scope::{Failure, Kind};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

/// 200 a second.
const SPACING: Duration = Duration::from_millis(5);
/// So 200 of them are answered at once.
const BURST: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

const LOG_PERIOD: Duration = Duration::from_secs(5);
const MOST_CAUSES: usize = 16;

/// How long a response is held back. It is in the response's extensions.
#[derive(Clone, Copy)]
pub(super) struct Pause(pub(super) Duration);

/// The refusals of one server.
pub(super) struct Refusals {
    provision: Arc<str>,
    /// When the refusals so far would all be answered, were there no burst.
    due: Mutex<Instant>,
    /// By cause, how many have followed the one that was logged in this period.
    unlogged: Mutex<BTreeMap<String, u64>>,
}

impl Refusals {
    pub(super) fn new(provision: Arc<str>) -> Arc<Self> {
        Arc::new(Self { provision, due: Mutex::new(Instant::now()), unlogged: Mutex::default() })
    }

    /// Whether the host has turned the request away for lack of room, or for its rate.
    pub(super) fn is_one(failure: &Failure) -> bool {
        matches!(
            (failure.kind, failure.status),
            (Kind::Unavailable, None) | (Kind::Limit, Some(429))
        )
    }

    pub(super) fn pause(&self) -> Option<Pause> {
        let (mut due, now) = (self.due.lock(), Instant::now());
        *due = (*due + SPACING).clamp(now, now + BURST + LONGEST_PAUSE);
        (*due - now).checked_sub(BURST).map(Pause)
    }

    /// Counts one, unless it is the first of its cause in this period, which the caller logs.
    pub(super) fn count(self: &Arc<Self>, failure: &Failure, atom: &Atom) -> bool {
        // A secret that is cut in two would no longer be recognised.
        let cause = atom.redact(&failure.message);
        let (cause, mut unlogged) =
            (&cause[..cause.floor_char_boundary(2000)], self.unlogged.lock());
        if unlogged.is_empty() {
            let refusals = Arc::downgrade(self);
            tokio::spawn(async move {
                sleep(LOG_PERIOD).await;
                refusals.upgrade().into_iter().for_each(|refusals| refusals.log());
            });
        }
        let is_full = unlogged.len() >= MOST_CAUSES;
        match unlogged.get_mut(cause) {
            Some(count) => *count += 1,
            None if is_full => *unlogged.entry("other causes".to_owned()).or_default() += 1,
            None => {
                unlogged.insert(cause.to_owned(), 0);
                return false;
            }
        }
        true
    }

    fn log(&self) {
        let unlogged = std::mem::take(&mut *self.unlogged.lock());
        for (cause, count) in unlogged.into_iter().filter(|(_, count)| *count > 0) {
            let provision = &*self.provision;
            tracing::warn!(provision, count, ?cause, "refused {count} more requests");
        }
    }
}

impl Drop for Refusals {
    fn drop(&mut self) {
        self.log();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_burst_is_answered_at_once_and_a_flood_at_a_fixed_rate() {
        let refusals = Refusals::new("shop".into());
        let pause = || refusals.pause().map_or(0, |pause| pause.0.as_millis());
        let pauses: Vec<_> = std::iter::repeat_with(pause).take(2000).collect();
        assert_eq!([199, 200, 399, 1999].map(|index| pauses[index]), [0, 5, 1000, 3000]);
        sleep(BURST + LONGEST_PAUSE).await;
        assert_eq!(pause(), 0);
    }
}
