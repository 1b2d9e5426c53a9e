use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;

use elements_provision::ProvisionLimits;
use elements_scope::{Cancel, Deadline, Failure, Kind};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::slots::Taken;
use super::{Bucket, Slots};

/// Lets calls into a provision before anything is instantiated for them.
pub(crate) struct Admission {
    limits: ProvisionLimits,
    rate: Option<Bucket>,
    running: Semaphore,
    waiting: AtomicU32,
    slots: Arc<Slots>,
    held_slots: AtomicU32,
    /// One call at a time waits for slots, so that a freed one wakes few.
    next_for_slots: tokio::sync::Mutex<()>,
}

/// Room for one call.
pub(crate) struct Ticket<'a> {
    _running: SemaphorePermit<'a>,
    _slots: Taken<'a>,
}

impl Admission {
    pub(crate) fn new(limits: ProvisionLimits, slots: Arc<Slots>) -> Self {
        Self {
            limits,
            rate: limits.request_rate.map(|rate| Bucket::new(rate.into())),
            running: Semaphore::new(limits.running_scopes as usize),
            waiting: AtomicU32::new(0),
            slots,
            held_slots: AtomicU32::new(0),
            next_for_slots: tokio::sync::Mutex::default(),
        }
    }

    /// Counts a request from outside against the provision's rate.
    pub(crate) fn check_rate(&self) -> Result<(), Failure> {
        match self
            .limits
            .request_rate
            .filter(|_| self.rate.as_ref().is_some_and(|rate| !rate.take(1)))
        {
            None => Ok(()),
            Some(rate) => {
                let message = format!("more than {rate} requests a second (`limits.request-rate`)");
                Err(Failure::new(Kind::Limit, message).with_status(429))
            }
        }
    }

    /// Waits in line for a call that may need `instances` instances.
    pub(crate) async fn admit(
        &self,
        instances: u32,
        deadline: Deadline,
        cancel: &Cancel,
    ) -> Result<Ticket<'_>, Failure> {
        if let Ok(_running) = self.running.try_acquire()
            && let Some(_slots) = self.slots.try_take(&self.held_slots, instances)
        {
            return Ok(Ticket { _running, _slots });
        }
        let ProvisionLimits { running_scopes: running, waiting_scopes: waiting, .. } = self.limits;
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
            let _next = self.next_for_slots.lock().await;
            Some(Ticket { _running, _slots: self.slots.take(&self.held_slots, instances).await })
        };
        let mut turn = Box::pin(turn);
        let turn =
            poll_fn(
                |cx| if cancel.is_cancelled() { Poll::Ready(None) } else { turn.as_mut().poll(cx) },
            );
        tokio::time::timeout(deadline.remaining(), turn).await.ok().flatten().ok_or_else(|| {
            if cancel.is_cancelled() {
                return Failure::new(Kind::Cancelled, "the caller went away while it waited");
            }
            let message = format!(
                "{running} scopes may run (`limits.running-scopes`), and none ended in time"
            );
            Failure::new(Kind::Unavailable, message)
        })
    }

    /// How many calls are running, and how many are waiting.
    pub(crate) fn load(&self) -> (u64, u64) {
        let running = u64::from(self.limits.running_scopes)
            .saturating_sub(self.running.available_permits() as u64);
        (running, self.waiting.load(Ordering::Relaxed).into())
    }

    /// Waits until the calls that are running or waiting have ended, and admits no more.
    pub(crate) async fn close(&self) {
        let _all = self.running.acquire_many(self.limits.running_scopes).await;
        self.running.close();
    }
}

struct InLine<'a>(&'a AtomicU32);

impl Drop for InLine<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::AcqRel);
    }
}
