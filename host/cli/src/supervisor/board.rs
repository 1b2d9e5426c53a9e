use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::SystemTime;

use elements_provision::Diagnostics;
use elements_runtime::{Application, Provision};
use parking_lot::Mutex;

/// How one provision stands.
#[derive(Clone, Default)]
pub(crate) struct Status {
    /// Unique in the host.
    pub(crate) name: String,
    pub(crate) serving: Option<Arc<Provision>>,
    /// How many versions have served, and since when the last has.
    pub(crate) version: u64,
    pub(crate) since: Option<SystemTime>,
    /// Why the latest version does not serve.
    pub(crate) error: Option<String>,
    /// A version that is launching, whose routes nobody else may take.
    launching: Option<Arc<Provision>>,
    urls: Vec<String>,
}

/// How all provisions stand.
#[derive(Default)]
pub(crate) struct Board {
    entries: Mutex<BTreeMap<u64, Status>>,
    next: AtomicU64,
    open: AtomicBool,
    was_ready: AtomicBool,
}

impl Board {
    pub(crate) fn statuses(&self) -> Vec<Status> {
        self.entries.lock().values().cloned().collect()
    }

    /// From when every provision that was there at the start has launched or failed, until the
    /// host begins to stop.
    pub(crate) fn is_ready(&self) -> bool {
        let open = self.open.load(Ordering::Acquire);
        let settled = || {
            self.entries
                .lock()
                .values()
                .all(|status| status.serving.is_some() || status.error.is_some())
        };
        if open && !self.was_ready.load(Ordering::Acquire) && settled() {
            self.was_ready.store(true, Ordering::Release);
        }
        open && self.was_ready.load(Ordering::Acquire)
    }

    pub(super) fn set_open(&self, open: bool) {
        self.open.store(open, Ordering::Release);
        self.is_ready();
    }

    /// Returns the entry's key, and its name.
    pub(super) fn enter(&self, name: &str) -> (u64, String) {
        let (mut entries, key) = (self.entries.lock(), self.next.fetch_add(1, Ordering::Relaxed));
        let name = crate::launches::unique(name, |name| {
            entries.values().any(|status| status.name == name)
        });
        entries.insert(key, Status { name: name.clone(), ..Status::default() });
        (key, name)
    }

    pub(super) fn leave(&self, key: u64) {
        self.entries.lock().remove(&key);
    }

    /// Fails if another provision has, or is about to have, something that this one wants.
    pub(super) fn reserve(&self, key: u64, provision: &Arc<Provision>) -> Result<(), Diagnostics> {
        let mut entries = self.entries.lock();
        let others = entries.iter().filter(|(other, _)| **other != key).map(|(_, status)| status);
        Application::check_beside(
            provision,
            others.flat_map(|status| status.serving.iter().chain(&status.launching)),
        )?;
        entries.entry(key).or_default().launching = Some(provision.clone());
        Ok(())
    }

    /// Returns those of `urls` that nothing served before.
    pub(super) fn serve(
        &self,
        key: u64,
        provision: Option<Arc<Provision>>,
        urls: Vec<String>,
    ) -> Vec<String> {
        let (mut entries, mut new) = (self.entries.lock(), Vec::new());
        for url in &urls {
            if !new.contains(url) && entries.values().all(|status| !status.urls.contains(url)) {
                new.push(url.clone());
            }
        }
        let status = entries.entry(key).or_default();
        let (name, version, since) =
            (std::mem::take(&mut status.name), status.version + 1, Some(SystemTime::now()));
        *status = Status { name, serving: provision, version, since, urls, ..Status::default() };
        new
    }

    pub(super) fn fail(&self, key: u64, errors: &Diagnostics) {
        let mut entries = self.entries.lock();
        let status = entries.entry(key).or_default();
        (status.error, status.launching) = (Some(errors.to_string()), None);
    }
}
