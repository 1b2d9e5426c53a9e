//! The test's transaction, for code that uses sqlx.

use std::any::Any;
use std::fmt;
use std::ops::{Deref, DerefMut};

use futures_util::future::BoxFuture;
use sqlx::Pool;
use sqlx::pool::PoolConnection;

use crate::Driver;

/// A sqlx connection in the test's transaction, which the kit ends. As with sqlx's own, a
/// `transaction: &mut Transaction<_>` is passed to a query as `&mut **transaction`.
pub struct Transaction<D: Driver> {
    pool: Pool<D>,
    /// `None` while it changes, and after a change has failed.
    state: Option<State<D>>,
}

enum State<D: Driver> {
    Running(sqlx::Transaction<'static, D>),
    Disabled(PoolConnection<D>),
}

impl<D: Driver> Transaction<D> {
    pub(crate) async fn open(pool: Pool<D>, is_running: bool) -> sqlx::Result<Self> {
        let mut transaction = Self { pool, state: None };
        transaction.begin(is_running).await?;
        Ok(transaction)
    }

    /// Runs `work` in a transaction of its own, which commits unless it fails. A running one is
    /// committed first, even in the mode `rollback`, and begun anew afterwards.
    pub async fn new_transaction<T, E: From<sqlx::Error>>(
        &mut self,
        work: impl AsyncFnOnce(&mut D::Connection) -> Result<T, E>,
    ) -> Result<T, E> {
        let was_running = matches!(self.state, Some(State::Running(_)));
        self.end(true).await?;
        self.begin(true).await?;
        let result = work(self).await;
        let ended = self.end(result.is_ok()).await;
        self.begin(was_running).await?;
        result.and_then(|value| Ok(ended.map(|()| value)?))
    }

    async fn begin(&mut self, is_running: bool) -> sqlx::Result<()> {
        self.state = Some(if is_running {
            State::Running(self.pool.begin().await?)
        } else {
            State::Disabled(self.pool.acquire().await?)
        });
        Ok(())
    }
}

/// A [`Transaction`] of any driver.
pub(crate) trait Ending: Any + Send {
    fn end(&mut self, commits: bool) -> BoxFuture<'_, sqlx::Result<()>>;
}

impl<D: Driver> Ending for Transaction<D> {
    fn end(&mut self, commits: bool) -> BoxFuture<'_, sqlx::Result<()>> {
        Box::pin(async move {
            match self.state.take() {
                Some(State::Running(running)) if commits => running.commit().await,
                Some(State::Running(running)) => running.rollback().await,
                _ => Ok(()),
            }
        })
    }
}

const LOST: &str = "the test has no connection left, because `new_transaction` has failed";

impl<D: Driver> Deref for Transaction<D> {
    type Target = D::Connection;

    fn deref(&self) -> &D::Connection {
        match self.state.as_ref().expect(LOST) {
            State::Running(running) => running,
            State::Disabled(connection) => connection,
        }
    }
}

impl<D: Driver> DerefMut for Transaction<D> {
    fn deref_mut(&mut self) -> &mut D::Connection {
        match self.state.as_mut().expect(LOST) {
            State::Running(running) => running,
            State::Disabled(connection) => connection,
        }
    }
}

impl<D: Driver> fmt::Debug for Transaction<D> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Transaction").field(&D::NAME).finish()
    }
}
