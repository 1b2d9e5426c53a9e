//! What is known about a job's runs. It outlasts a reload, but not the process.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

/// How a job stands.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JobStatus {
    /// `atom.job`
    pub name: String,
    /// Its schedules, in words.
    pub schedules: Vec<String>,
    /// Whether its firings are skipped.
    pub paused: bool,
    /// How many runs are under way.
    pub running: u32,
    /// The run that has ended last.
    pub last: Option<LastRun>,
    /// Its next firing, unless it is paused.
    pub next: Option<SystemTime>,
}

/// A run that has ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LastRun {
    /// When it began.
    pub began: SystemTime,
    /// How long it took.
    pub took: Duration,
    /// Why it failed, without secrets.
    pub failure: Option<String>,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) paused: bool,
    pub(super) running: u32,
    pub(super) last: Option<LastRun>,
}

pub(super) type Record = Mutex<State>;

/// The records of all versions of all provisions.
#[derive(Default)]
pub(super) struct Records(Mutex<HashMap<String, Weak<Record>>>);

impl Records {
    pub(super) fn of(&self, key: String) -> Arc<Record> {
        let mut records = self.0.lock();
        records.get(&key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let record = Arc::default();
            records.retain(|_, record| record.strong_count() > 0);
            records.insert(key, Arc::downgrade(&record));
            record
        })
    }
}

/// Counts as a run under way.
pub(super) struct Turn(Arc<Record>);

impl Turn {
    pub(super) fn take(record: &Arc<Record>, may_overlap: bool) -> Option<Self> {
        let mut state = record.lock();
        (may_overlap || state.running == 0).then(|| {
            state.running += 1;
            Self(record.clone())
        })
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.lock().running -= 1;
    }
}
