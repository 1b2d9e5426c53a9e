//! What an instance has left with the host, which decides whether it can be restored.

use std::sync::atomic::Ordering::Relaxed;

use super::Guest;

/// Keeps [`Guest::note_handles`] quick.
const MOST_HANDLES: u32 = 16;

/// A table of handles gives out the number that was dropped last. So it is as good as new only if
/// all have been dropped in the reverse of their order.
#[derive(Default)]
pub(super) struct Handles {
    /// How many that built-ins have made are still there.
    open: u32,
    is_spoiled: bool,
}

impl Handles {
    pub(super) fn made(&mut self) {
        self.open = self.open.saturating_add(1);
        self.is_spoiled |= self.open > MOST_HANDLES;
    }

    pub(super) fn dropped(&mut self, number: u32) {
        self.open = self.open.saturating_sub(1);
        self.is_spoiled |= number != self.open;
    }
}

impl Guest {
    /// WASI makes its handles without telling, so any of them spoils the table. It needs a later
    /// call to drop one, so looking before each call and at the end misses none.
    pub(super) fn note_handles(&mut self) {
        let Handles { open, is_spoiled } = &mut self.handles;
        *is_spoiled = *is_spoiled || self.table.iter_mut().nth(*open as usize).is_some();
    }

    /// The size of its memory, unless it holds a handle or its table remembers one.
    pub(crate) fn size_without_handles(&mut self) -> Option<u64> {
        self.note_handles();
        (!self.handles.is_spoiled && self.handles.open == 0).then(|| self.limiter.memory())
    }

    /// The same, if all that it has done so far would come out alike in any instance and had no
    /// effect: no clock, no random number, no line in the log, no call to another atom.
    pub(crate) fn size_if_pure(&mut self) -> Option<u64> {
        let is_pure = !self.has_reached_out.load(Relaxed) && self.wasi.is_none();
        self.size_without_handles().filter(|_| is_pure)
    }

    /// Drops the random generators and the output, which the next use makes anew.
    pub(crate) fn forget(&mut self) {
        (self.wasi, self.output) = (None, None);
    }
}
