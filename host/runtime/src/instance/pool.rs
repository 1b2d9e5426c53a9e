//! Who keeps instances between calls.

use std::sync::{Arc, Weak};
use std::thread::{self, ThreadId};
use std::time::Duration;

use elements_scope::Slot;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Instance, Snapshot};
use crate::engine::IDLE_SLOTS;
use crate::tenancy::{Budget, SlotClaim};

const MOST_IDLE: usize = 64;
/// An instance that only waits to be restored is dropped once it was not needed for this long.
const SWEEP: Duration = Duration::from_millis(500);

thread_local! {
    static THREAD: ThreadId = thread::current().id();
}

/// The idle instances of one atom.
pub(crate) struct Pool {
    idle: Mutex<Idle>,
    /// Shared by all pools, so that idle instances leave room for running ones.
    room: Arc<Semaphore>,
    budget: Arc<Budget>,
    /// What an instance is put back to before each use, unless the atom is `pooled`.
    pub(crate) snapshot: Option<Snapshot>,
}

#[derive(Default)]
struct Idle {
    /// Each with the thread that used it last, whose processor may still have it in its cache.
    instances: Vec<(ThreadId, Instance, OwnedSemaphorePermit)>,
    /// How many of the first have lain there since the last sweep.
    unused: usize,
    is_swept: bool,
}

impl Pool {
    pub(crate) fn new(
        room: Arc<Semaphore>,
        budget: Arc<Budget>,
        snapshot: Option<Snapshot>,
    ) -> Arc<Self> {
        Arc::new(Self { idle: Mutex::default(), room, budget, snapshot })
    }

    pub(crate) async fn take(&self) -> Option<Instance> {
        let (_, mut instance, _) = {
            let (here, mut idle) = (THREAD.with(|id| *id), self.idle.lock());
            let own = idle.instances.iter().rposition(|(thread, ..)| *thread == here);
            let position = own.or(idle.instances.len().checked_sub(1))?;
            idle.unused -= usize::from(position < idle.unused);
            idle.instances.remove(position)
        };
        if let Some(snapshot) = &self.snapshot {
            snapshot.restore(&mut instance).await.ok()?;
        }
        Some(instance)
    }

    fn give(self: &Arc<Self>, mut instance: Instance, committed: bool) {
        let is_wanted = match self.snapshot {
            // It only saves time, so it leaves most of the memory to requests, and half of the
            // room to the atoms whose instances keep something.
            Some(_) => {
                instance.guest().forget();
                instance.is_restorable()
                    && self.budget.is_used_at_most(8)
                    && self.room.available_permits() > IDLE_SLOTS as usize / 2
            }
            // One that saw an abort may remember work that was undone.
            None => committed && self.budget.is_used_at_most(2),
        };
        let instance_slots = instance.slots.as_ref().map_or(1, SlotClaim::count);
        let mut idle = self.idle.lock();
        if is_wanted
            && idle.instances.len() < MOST_IDLE
            && let Ok(permit) = self.room.clone().try_acquire_many_owned(instance_slots)
        {
            idle.instances.push((THREAD.with(|id| *id), instance, permit));
            if self.snapshot.is_some()
                && !idle.is_swept
                && let Ok(runtime) = Handle::try_current()
            {
                idle.is_swept = true;
                runtime.spawn(Self::sweep(Arc::downgrade(self)));
            }
        }
    }

    async fn sweep(pool: Weak<Self>) {
        loop {
            tokio::time::sleep(SWEEP).await;
            let Some(pool) = pool.upgrade() else { return };
            let mut idle = pool.idle.lock();
            let Idle { instances, unused, is_swept } = &mut *idle;
            let dropped: Vec<_> = instances.drain(..*unused).collect();
            (*unused, *is_swept) = (instances.len(), !instances.is_empty());
            let is_over = !*is_swept;
            drop((idle, dropped));
            if is_over {
                return;
            }
        }
    }
}

/// The instances that one attempt has used, or one call outside any scope.
#[derive(Default)]
pub(crate) struct Instances(Mutex<Vec<Parked>>);

struct Parked {
    atom: usize,
    instance: Instance,
    home: Option<Arc<Pool>>,
}

impl Instances {
    pub(crate) fn take(&self, atom: usize) -> Option<Instance> {
        let mut parked = self.0.lock();
        let position = parked.iter().rposition(|parked| parked.atom == atom)?;
        Some(parked.remove(position).instance)
    }

    pub(crate) fn park(&self, atom: usize, instance: Instance, home: Option<Arc<Pool>>) {
        self.0.lock().push(Parked { atom, instance, home });
    }
}

impl Slot for Instances {
    fn close(&self, committed: bool) {
        let parked = std::mem::take(&mut *self.0.lock());
        for Parked { instance, home, .. } in parked {
            if let Some(pool) = home {
                pool.give(instance, committed);
            }
        }
    }
}
