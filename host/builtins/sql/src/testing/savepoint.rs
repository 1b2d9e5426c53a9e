//! A scope as a savepoint in the transaction that a test has lent.

use std::sync::Arc;

use async_trait::async_trait;
use elements_scope::{Failure, Resources};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::link::{Begun, Commit, Link, SharedTransaction};
use crate::state::State;
use crate::{DataSource, failure, nesting};

pub(super) async fn begin(
    lent: SharedTransaction,
    turn: &Arc<Mutex<()>>,
    source: &DataSource,
    resources: &Resources,
) -> Result<Begun, Failure> {
    // What the test has written is not committed either, and must stay out of the cache.
    resources.slot::<State>(source.id).footprint.lock().touch_everything();
    // A scope that waits for this one has the turn already.
    let has_turn = !nesting::holders(source, resources).is_empty();
    let turn = if has_turn { None } else { Some(turn.clone().lock_owned().await) };
    lent.lock().await.map_err(failure)?.savepoint().await.map_err(failure)?;
    let (timeouts, patience) = Default::default();
    Ok(Begun { link: Box::new(Savepoint { lent, turn }), timeouts, patience })
}

struct Savepoint {
    lent: SharedTransaction,
    /// `None` for a nested scope.
    turn: Option<OwnedMutexGuard<()>>,
}

#[async_trait]
impl Link for Savepoint {
    fn transaction(&self) -> &SharedTransaction {
        &self.lent
    }

    fn is_exclusive(&self) -> bool {
        false
    }

    async fn into_commit(self: Box<Self>) -> Result<Commit, Failure> {
        // The future owns the whole box, and so keeps the turn until the savepoint is gone.
        Ok(Box::pin(async move {
            let mut transaction = self.transaction().lock().await?;
            if self.turn.is_some() {
                transaction.reset_settings().await?;
            }
            transaction.release_savepoint().await
        }))
    }

    async fn rollback(self: Box<Self>) {
        // If this fails the transaction is broken, which its owner learns from its next use.
        let _ = async { self.lent.lock().await?.rollback_to_savepoint().await }.await;
    }
}
