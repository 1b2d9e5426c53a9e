use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// The host's room for instances.
///
/// A provision gets more only while it holds less than is free. One alone can so take half, two a
/// third each, and however many are stuck, a newcomer finds some left.
pub(crate) struct Slots {
    free: Mutex<u32>,
    freed: Notify,
}

/// Gives its slots back when it is dropped.
pub(crate) struct Taken<'a> {
    slots: &'a Slots,
    held: &'a AtomicU32,
    count: u32,
}

impl Slots {
    pub(crate) fn new(count: u32) -> Self {
        Self { free: Mutex::new(count), freed: Notify::new() }
    }

    /// `held` counts the slots of the provision that asks.
    pub(crate) fn try_take<'a>(&'a self, held: &'a AtomicU32, count: u32) -> Option<Taken<'a>> {
        self.claim(held, count).then(|| Taken { slots: self, held, count })
    }

    /// As [`Self::try_take`], for a caller that sees to [`Self::release`] itself.
    pub(super) fn claim(&self, held: &AtomicU32, count: u32) -> bool {
        let mut free = self.free.lock();
        let fits = held.load(Ordering::Relaxed) + count <= *free;
        if fits {
            *free -= count;
            held.fetch_add(count, Ordering::Relaxed);
        }
        fits
    }

    pub(super) fn release(&self, held: &AtomicU32, count: u32) {
        held.fetch_sub(count, Ordering::Relaxed);
        *self.free.lock() += count;
    }

    pub(crate) async fn take<'a>(&'a self, held: &'a AtomicU32, count: u32) -> Taken<'a> {
        loop {
            let freed = self.freed.notified();
            match self.try_take(held, count) {
                Some(taken) => return taken,
                None => freed.await,
            }
        }
    }
}

impl Drop for Taken<'_> {
    fn drop(&mut self) {
        self.slots.release(self.held, self.count);
        self.slots.freed.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn provisions_that_take_all_they_can_leave_room_for_another() {
        let (slots, held) = (Slots::new(1024), [const { AtomicU32::new(0) }; 6]);
        let taken: Vec<Vec<_>> = held
            .iter()
            .map(|held| std::iter::from_fn(|| slots.try_take(held, 2)).collect())
            .collect();
        assert_eq!(
            taken.iter().map(|taken| taken.len() * 2).collect::<Vec<_>>(),
            [512, 256, 128, 64, 32, 16]
        );
        drop(taken);
        assert_eq!(*slots.free.lock(), 1024);
    }
}
