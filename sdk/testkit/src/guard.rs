//! A test between its start and its end.

use std::any::Any;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use elements_harness::{Run, TransactionMode};
use sqlx::Pool;

use crate::transaction::Ending;
use crate::{Client, Driver, Result, Test, Transaction, clients, or_panic};

const TWO_TRANSACTIONS: &str = "a test has one transaction, and sqlx cannot join that \
    of `App`, `Sql` and `EntityManager`\n  help: take `Sql` instead of `Transaction`";

const NO_ROLLBACK: &str = "`transaction = \"rollback\"` cannot undo what a test does on its own \
    connections\n  help: take the transaction instead, or set \"disabled\"";

const UNFINISHED: &str = "the test's guard was dropped unfinished, so nothing was committed or \
    verified\n  help: end the test with `guard.finish().await`; if it returns early with an \
    error, put its body in `Test::run`";

/// What a test can get: a [`Client`], or with the feature `host` an `App`, a `Sql` or an
/// `EntityManager`. A pair of them is one too, and so is `()`.
#[diagnostic::on_unimplemented(
    message = "a test cannot take `{Self}`",
    note = "it can take the kit's `App`, `Sql`, `EntityManager`, `Database` and `&mut Transaction<_>`, or a sqlx pool"
)]
pub trait Argument: Sized {
    #[doc(hidden)]
    fn of(access: Access<'_>) -> impl Future<Output = Result<Self>> + Send;
}

/// Other crates cannot name it, which seals [`Argument`].
#[derive(Clone, Copy)]
pub struct Access<'a> {
    run: &'a Run,
    taken: &'a Taken,
}

/// What a test has asked for so far.
#[derive(Default)]
struct Taken {
    /// A way to the database beside its transaction.
    client: AtomicBool,
    /// The transaction as a sqlx connection.
    transaction: AtomicBool,
    /// The transaction that it shares with its atoms.
    session: AtomicBool,
}

#[cfg(feature = "host")]
impl Access<'_> {
    pub(crate) async fn session(
        self,
        need: elements_harness::Need,
    ) -> Result<std::sync::Arc<elements_harness::Session>> {
        if self.taken.transaction.load(Relaxed) {
            return Err(TWO_TRANSACTIONS.to_owned());
        }
        let session = self.run.session(need).await?;
        self.taken.session.store(true, Relaxed);
        Ok(session)
    }
}

/// For a step or a fixture. These have no sqlx transaction, so nothing that they take conflicts.
#[cfg(feature = "host")]
pub(crate) async fn argument_of_step<A: Argument>(driver: &elements_harness::Driver) -> Result<A> {
    Box::pin(A::of(Access { run: driver.enter(), taken: &Taken::default() })).await
}

impl<C: Client> Argument for C {
    async fn of(access: Access<'_>) -> Result<Self> {
        access.taken.client.store(true, Relaxed);
        clients::open(access.run).await
    }
}

impl Argument for () {
    async fn of(_: Access<'_>) -> Result<Self> {
        Ok(())
    }
}

impl<A: Argument + Send, B: Argument> Argument for (A, B) {
    async fn of(access: Access<'_>) -> Result<Self> {
        Ok((A::of(access).await?, B::of(access).await?))
    }
}

/// What a test returns.
pub trait Outcome {
    /// Whether to commit and verify.
    fn has_passed(&self) -> bool;
}

impl Outcome for () {
    fn has_passed(&self) -> bool {
        true
    }
}

impl<T, E> Outcome for Result<T, E> {
    fn has_passed(&self) -> bool {
        self.is_ok()
    }
}

/// A test that has started. End it with [`finish`](Self::finish).
///
/// Dropping it instead rolls back and cleans up, which blocks the thread. It then panics, unless
/// the test is panicking already, so that no test passes without its verification.
#[must_use = "end the test with `finish`"]
pub struct Guard {
    run: Run,
    mode: TransactionMode,
    taken: Taken,
    /// The lock only makes the guard `Sync`.
    transaction: parking_lot::Mutex<Option<Box<dyn Ending>>>,
    /// It comes after `run`, so that its panic follows the cleanup.
    must_finish: MustFinish,
}

/// Panics if it is dropped before the test has finished.
struct MustFinish {
    has_finished: bool,
}

impl Guard {
    pub(crate) async fn start(test: Test) -> Result<Self> {
        let mode = test.0.transaction;
        let run = Run::start(test.into_settings()).await?;
        let (taken, transaction) = Default::default();
        Ok(Self { run, mode, taken, transaction, must_finish: MustFinish { has_finished: false } })
    }

    /// One of the things that the attribute passes as arguments. The first that works in the
    /// test's transaction begins it.
    ///
    /// # Panics
    ///
    /// If the settings do not provide for it.
    pub async fn get<A: Argument>(&self) -> A {
        or_panic(A::of(Access { run: &self.run, taken: &self.taken }).await)
    }

    /// The test's transaction as a sqlx connection. The first call begins it.
    ///
    /// # Panics
    ///
    /// If the database is of another kind, or the test has an `App`, a `Sql` or an `EntityManager`.
    pub async fn transaction<D: Driver>(&mut self) -> &mut Transaction<D> {
        if self.transaction.get_mut().is_none() {
            let begun = or_panic(self.begin::<D>().await);
            *self.transaction.get_mut() = Some(Box::new(begun));
        }
        let held = self.transaction.get_mut().as_deref_mut();
        let held = held.and_then(|held| (held as &mut dyn Any).downcast_mut());
        held.expect("the test has a transaction for another kind of database")
    }

    /// Ends the transaction, verifies, runs the after-scripts and cleans up.
    ///
    /// # Panics
    ///
    /// With every failure among those, when all have run.
    pub async fn finish(self) {
        self.conclude(true).await;
    }

    pub(crate) async fn conclude(mut self, has_passed: bool) {
        let commits = has_passed && self.mode == TransactionMode::Commit;
        let mut errors = Vec::new();
        if let Some(transaction) = self.transaction.get_mut()
            && let Err(cause) = transaction.end(commits).await
        {
            errors.push(format!("the test's transaction cannot end: {cause}"));
        }
        let Taken { client, transaction, session } = &self.taken;
        let has_only_clients =
            client.load(Relaxed) && !transaction.load(Relaxed) && !session.load(Relaxed);
        if has_passed && self.mode == TransactionMode::Rollback && has_only_clients {
            errors.push(NO_ROLLBACK.to_owned());
        }
        self.release_transaction();
        let finished = self.run.finish(has_passed, errors).await;
        self.must_finish.has_finished = true;
        match finished {
            // The test's own failure is the one to report.
            Err(errors) if !has_passed => eprintln!("after the failed test: {errors}"),
            result => or_panic(result),
        }
    }

    async fn begin<D: Driver>(&self) -> Result<Transaction<D>> {
        if self.taken.session.load(Relaxed) || self.taken.transaction.swap(true, Relaxed) {
            return Err(TWO_TRANSACTIONS.to_owned());
        }
        let pool: Pool<D> = clients::open(&self.run).await?;
        let begun = Transaction::open(pool, self.mode != TransactionMode::Disabled).await;
        begun.map_err(|cause| format!("cannot begin the test's transaction: {cause}"))
    }

    /// sqlx gives a connection back on the runtime that drops it, and the test's may be blocked.
    fn release_transaction(&mut self) {
        if let Some(transaction) = self.transaction.get_mut().take() {
            self.run.close_on_finish(async move { drop(transaction) });
        }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.release_transaction();
    }
}

impl Drop for MustFinish {
    fn drop(&mut self) {
        if !self.has_finished && !std::thread::panicking() {
            panic!("{UNFINISHED}");
        }
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Guard").finish_non_exhaustive()
    }
}
