//! What a provision has used and done. It carries over a reload.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use elements_provision::format_size;
use elements_scope::{Failure, Kind, Tally};
use parking_lot::Mutex;

use super::Slots;

const RECENT_FAILURES: usize = 20;

/// The upper ends of the latency histogram's buckets, in seconds.
pub(crate) const LATENCY_BOUNDS: [f64; 14] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0];

/// A request or a job that failed through no fault of its caller.
#[derive(Clone)]
#[non_exhaustive]
pub struct RecentFailure {
    /// When it ended.
    pub time: SystemTime,
    /// The atom that was called.
    pub atom: Arc<str>,
    /// What it was called for.
    pub operation: String,
    /// The name of the failure's kind.
    pub kind: &'static str,
    /// The start of its message, without secrets.
    pub message: String,
}

#[derive(Default)]
pub(crate) struct Account {
    pub(crate) memory: AtomicU64,
    instance_slots: AtomicU32,
    atoms: Mutex<HashMap<Arc<str>, Arc<Figures>>>,
    failures: Mutex<VecDeque<RecentFailure>>,
}

impl Account {
    /// The figures of the atoms called `name`. Those of atoms that are gone are dropped.
    pub(crate) fn figures(&self, name: &Arc<str>) -> Arc<Figures> {
        let mut atoms = self.atoms.lock();
        atoms.retain(|known, figures| known == name || Arc::strong_count(figures) > 1);
        atoms.entry(name.clone()).or_default().clone()
    }

    pub(crate) fn note(&self, failure: RecentFailure) {
        let mut failures = self.failures.lock();
        failures.truncate(RECENT_FAILURES - 1);
        failures.push_front(failure);
    }

    /// The latest first.
    pub(crate) fn failures(&self) -> Vec<RecentFailure> {
        self.failures.lock().iter().cloned().collect()
    }
}

/// One atom's counters.
#[derive(Default)]
pub(crate) struct Figures {
    pub(crate) tally: Arc<Tally>,
    pub(crate) memory: AtomicU64,
    pub(crate) dropped_log_lines: AtomicU64,
    pub(crate) successes: AtomicU64,
    pub(crate) failures: Mutex<BTreeMap<&'static str, u64>>,
    /// One count for each bound, and one for the rest.
    pub(crate) latencies: [AtomicU64; LATENCY_BOUNDS.len() + 1],
    pub(crate) microseconds: AtomicU64,
}

impl Figures {
    pub(crate) fn count_request(&self, took: Duration, failure: Option<&Failure>) {
        match failure {
            None => drop(self.successes.fetch_add(1, Ordering::Relaxed)),
            Some(failure) => *self.failures.lock().entry(failure.cause()).or_default() += 1,
        }
        self.latencies[LATENCY_BOUNDS.partition_point(|&bound| bound < took.as_secs_f64())]
            .fetch_add(1, Ordering::Relaxed);
        self.microseconds
            .fetch_add(u64::try_from(took.as_micros()).unwrap_or_default(), Ordering::Relaxed);
    }
}

/// One atom's way to draw on the memory of its provision.
pub(crate) struct Budget {
    pub(crate) account: Arc<Account>,
    pub(crate) figures: Arc<Figures>,
    pub(crate) limit: u64,
    /// The places in the engine's pool.
    pub(crate) instance_slots: Arc<Slots>,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            account: Arc::default(),
            figures: Arc::default(),
            limit: u64::MAX,
            instance_slots: Arc::new(Slots::new(0)),
        }
    }
}

impl Budget {
    pub(crate) fn reserve(self: &Arc<Self>) -> Reservation {
        Reservation { budget: self.clone(), bytes: 0 }
    }

    /// Takes places in the pool for one instance. Admission goes by an estimate, which calls by
    /// name and nested scopes can exceed; this is what keeps them from crowding others out.
    pub(crate) fn claim_slots(self: &Arc<Self>, count: u32) -> Result<SlotClaim, Failure> {
        if !self.instance_slots.claim(&self.account.instance_slots, count) {
            return Err(Failure::new(
                Kind::Unavailable,
                "the provision holds its whole share of the host's instances",
            ));
        }
        Ok(SlotClaim(self.clone(), count))
    }

    /// Whether the provision uses no more than one part in `parts` of its memory.
    pub(crate) fn is_used_at_most(&self, parts: u64) -> bool {
        self.account.memory.load(Ordering::Relaxed) <= self.limit / parts
    }
}

pub(crate) struct SlotClaim(Arc<Budget>, u32);

impl SlotClaim {
    pub(crate) fn count(&self) -> u32 {
        self.1
    }
}

impl Drop for SlotClaim {
    fn drop(&mut self) {
        self.0.instance_slots.release(&self.0.account.instance_slots, self.1);
    }
}

/// Memory that counts against a provision's budget until this is dropped.
pub struct Reservation {
    budget: Arc<Budget>,
    bytes: u64,
}

impl Reservation {
    /// Adds to it, unless that would pass the budget.
    pub fn grow(&mut self, bytes: usize) -> Result<(), Failure> {
        let (Budget { account, figures, limit, .. }, bytes) = (&*self.budget, bytes as u64);
        let add = |used: u64| used.checked_add(bytes).filter(|total| total <= limit);
        account.memory.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).map_err(|_| {
            let message = format!(
                "the provision needs more than its {} of memory (`limits.memory-budget`)",
                format_size(*limit)
            );
            Failure::new(Kind::Unavailable, message)
        })?;
        figures.memory.fetch_add(bytes, Ordering::Relaxed);
        self.bytes += bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.budget.account.memory.fetch_sub(self.bytes, Ordering::Relaxed);
        self.budget.figures.memory.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
