use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use elements_provision::ProvisionLimits;
use elements_scope::{Deadline, Failure, Kind};
use tokio::sync::{Semaphore, SemaphorePermit};

/// Lets calls into a provision before anything is instantiated for them.
pub(crate) struct Admission {
    running: Semaphore,
    running_limit: u32,
    waiting: AtomicU32,
    waiting_limit: u32,
    /// The instance slots of the whole host.
    slots: Arc<Semaphore>,
}

/// Room for one call.
pub(crate) struct Ticket<'a> {
    _running: SemaphorePermit<'a>,
    _slots: SemaphorePermit<'a>,
}

impl Admission {
    pub(crate) fn new(limits: &ProvisionLimits, slots: Arc<Semaphore>) -> Self {
        Self {
            running: Semaphore::new(limits.running_scopes as usize),
            running_limit: limits.running_scopes,
            waiting: AtomicU32::new(0),
            waiting_limit: limits.waiting_scopes,
            slots,
        }
    }

    /// Waits in line for a call that may need `instances` instances.
    pub(crate) async fn admit(
        &self,
        instances: u32,
        deadline: Deadline,
    ) -> Result<Ticket<'_>, Failure> {
        if let (Ok(_running), Ok(_slots)) =
            (self.running.try_acquire(), self.slots.try_acquire_many(instances))
        {
            return Ok(Ticket { _running, _slots });
        }
        let (running, waiting) = (self.running_limit, self.waiting_limit);
        let ahead = self.waiting.fetch_add(1, Ordering::AcqRel);
        let _in_line = InLine(&self.waiting);
        if ahead >= waiting {
            let message = format!(
                "{running} scopes may run (`limits.running-scopes`) and {waiting} may wait \
                 (`limits.waiting-scopes`), and the line is full"
            );
            return Err(Failure::new(Kind::Unavailable, message));
        }
        let turn = async {
            let _running = self.running.acquire().await.ok()?;
            Some(Ticket { _running, _slots: self.slots.acquire_many(instances).await.ok()? })
        };
        tokio::time::timeout(deadline.remaining(), turn).await.ok().flatten().ok_or_else(|| {
            let message = format!(
                "{running} scopes may run (`limits.running-scopes`), and none ended in time"
            );
            Failure::new(Kind::Unavailable, message)
        })
    }

    /// Waits until the calls that are running or waiting have ended, and admits no more.
    pub(crate) async fn close(&self) {
        let _all = self.running.acquire_many(self.running_limit).await;
        self.running.close();
    }
}

struct InLine<'a>(&'a AtomicU32);

impl Drop for InLine<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::AcqRel);
    }
}
