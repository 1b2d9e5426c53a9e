//! Lets this host's requests with one key run one after another.
//!
//! The key's row keeps a repeat out only until its transaction ends. What a request stores after a
//! rollback must be there before the repeat looks.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

type Lock = Arc<tokio::sync::Mutex<()>>;

#[derive(Clone, Default)]
pub(super) struct Turns(Arc<Mutex<HashMap<String, Lock>>>);

pub(super) struct Turn {
    turns: Turns,
    id: String,
    guard: Option<OwnedMutexGuard<()>>,
}

impl Turns {
    /// After `patience` the request goes ahead, and waits for the key's row.
    pub(super) async fn take(&self, id: &str, patience: Duration) -> Turn {
        let mut turn = Turn { turns: self.clone(), id: id.to_owned(), guard: None };
        let lock = self.0.lock().entry(turn.id.clone()).or_default().clone();
        turn.guard = timeout(patience, lock.lock_owned()).await.ok();
        turn
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.guard = None;
        let mut locks = self.turns.0.lock();
        if locks.get(&self.id).is_some_and(|lock| Arc::strong_count(lock) == 1) {
            locks.remove(&self.id);
        }
    }
}
