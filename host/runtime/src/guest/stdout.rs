//! The host's standard output, for the atoms that are granted it.
//!
//! A thread of its own does the writing, so that a reader who has stopped holds up only the atoms
//! that print.

use std::io::Write;
use std::sync::Once;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;

static QUEUE: Mutex<Vec<u8>> = Mutex::new(Vec::new());
static QUEUED: Condvar = Condvar::new();
/// The bytes in the queue, and those that are being written.
static UNWRITTEN: AtomicUsize = AtomicUsize::new(0);
static WRITTEN: Notify = Notify::const_new();

/// Past this, an atom that writes without waiting for room is stopped.
const MOST_UNWRITTEN: usize = 4 << 20;

/// Says whether there was room.
pub(super) fn write(bytes: &[u8]) -> bool {
    static WRITER: Once = Once::new();
    WRITER.call_once(|| {
        drop(std::thread::Builder::new().name("stdout".to_owned()).spawn(keep_writing))
    });
    let mut queue = QUEUE.lock();
    let has_room = UNWRITTEN.load(Ordering::Acquire) < MOST_UNWRITTEN;
    if has_room {
        queue.extend_from_slice(bytes);
        UNWRITTEN.fetch_add(bytes.len(), Ordering::AcqRel);
        QUEUED.notify_one();
    }
    has_room
}

pub(super) fn is_written() -> bool {
    UNWRITTEN.load(Ordering::Acquire) == 0
}

pub(super) async fn written() {
    loop {
        let notified = WRITTEN.notified();
        if is_written() {
            return;
        }
        notified.await;
    }
}

fn keep_writing() {
    loop {
        let mut queue = QUEUE.lock();
        QUEUED.wait_while(&mut queue, |queue| queue.is_empty());
        let bytes = std::mem::take(&mut *queue);
        drop(queue);
        // A reader that has gone away, such as `head`, is no fault of the atom.
        let mut stdout = std::io::stdout().lock();
        let _ = stdout.write_all(&bytes).and_then(|()| stdout.flush());
        UNWRITTEN.fetch_sub(bytes.len(), Ordering::AcqRel);
        WRITTEN.notify_waiters();
    }
}
