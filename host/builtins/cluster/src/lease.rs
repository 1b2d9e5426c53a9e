//! The right to run a job that must not overlap.
//!
//! It is two keys. One in the bucket `leases` lapses after `failure-timeout`, which an election of
//! NATS can outlast. The other, in `jobs`, holds for `job-lease` from its last renewal, and the run
//! is stopped before that time is up.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use async_nats::jetstream::kv::{CreateErrorKind, Entry, Operation, UpdateErrorKind};
use async_trait::async_trait;
use bytes::Bytes;
use elements_capabilities::coordination::{self, LeasedWork};
use elements_nats::{Link, token, unavailable};
use elements_scope::{Cancel, Failure};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until, timeout};

/// A request that is sent during an election may never be answered.
const RENEWAL_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Lease {
    link: Arc<Link>,
    job: String,
    time: Duration,
    /// Each key with the revision that this host has last written.
    short: (String, u64),
    long: (String, u64),
    /// When the latest renewal that succeeded was sent.
    renewed: Instant,
}

impl Lease {
    /// None if some host has it.
    pub(super) async fn take(
        link: Arc<Link>,
        job: &str,
        time: Duration,
    ) -> Result<Option<Self>, Failure> {
        let (short, long) = (format!("job.{}", token(job)), format!("running.{}", token(job)));
        let revision = match link.stores.leases.create(&short, link.host.clone().into()).await {
            Ok(revision) => revision,
            Err(error) if error.kind() == CreateErrorKind::AlreadyExists => return Ok(None),
            Err(error) => return Err(unavailable(error)),
        };
        let (short, long) = ((short, revision), (long, 0));
        let mut lease =
            Self { link, job: job.to_owned(), time, short, long, renewed: Instant::now() };
        let is_taken = lease.take_long().await;
        if is_taken != Ok(true) {
            lease.release_short().await;
        }
        Ok(is_taken?.then_some(lease))
    }

    async fn take_long(&mut self) -> Result<bool, Failure> {
        let stores = &self.link.stores;
        if let Some(held) = stores.jobs.entry(&self.long.0).await.map_err(unavailable)? {
            if let Some(time) = self.held_by_another(&held) {
                // The short key has just been written, and so tells the time by the servers' clock.
                let now = stores.leases.entry(&self.short.0).await.map_err(unavailable)?;
                if now.is_none_or(|now| now.created < held.created + time) {
                    return Ok(false);
                }
            }
            self.long.1 = held.revision;
        }
        self.write_long().await
    }

    /// For how long, unless the entry is free or this host's own. Its value is `HOST MILLISECONDS`.
    fn held_by_another(&self, entry: &Entry) -> Option<Duration> {
        let (host, time) = str::from_utf8(&entry.value).ok()?.rsplit_once(' ')?;
        let is_held = entry.operation == Operation::Put && host != self.link.host;
        time.parse().ok().filter(|_| is_held).map(Duration::from_millis)
    }

    /// False if the key has changed since the revision that it knows.
    async fn write_long(&mut self) -> Result<bool, Failure> {
        let (value, sent) =
            (format!("{} {}", self.link.host, self.time.as_millis()), Instant::now());
        match self.link.stores.jobs.update(&self.long.0, value.into(), self.long.1).await {
            Ok(revision) => (self.long.1, self.renewed) = (revision, sent),
            Err(error) if error.kind() == UpdateErrorKind::WrongLastRevision => return Ok(false),
            Err(error) => return Err(unavailable(error)),
        }
        Ok(true)
    }

    /// False if another host has the lease.
    async fn renew_long(&mut self) -> Result<bool, Failure> {
        if self.write_long().await? {
            return Ok(true);
        }
        // A renewal may have got through although its answer did not, or NATS has lost its data.
        let held = self.link.stores.jobs.entry(&self.long.0).await.map_err(unavailable)?;
        let is_newer =
            |held: &Entry| held.revision != self.long.1 && self.held_by_another(held).is_some();
        if held.as_ref().is_some_and(is_newer) {
            return Ok(false);
        }
        self.long.1 = held.map_or(0, |held| held.revision);
        self.write_long().await.map(|_| true)
    }

    async fn renew_short(&mut self) {
        let (leases, (key, revision)) = (&self.link.stores.leases, &mut self.short);
        let value = || Bytes::from(self.link.host.clone());
        *revision = match leases.update(&*key, value(), *revision).await {
            Ok(revision) => revision,
            // It has lapsed, and may still be free.
            Err(_) => leases.create(&*key, value()).await.unwrap_or(*revision),
        };
    }

    async fn release_short(&self) {
        let (key, revision) = &self.short;
        let _ = self.link.stores.leases.delete_expect_revision(key, Some(*revision)).await;
    }
}

#[async_trait]
impl coordination::Lease for Lease {
    async fn hold(mut self: Box<Self>, cancel: Cancel, work: LeasedWork) -> Result<(), Failure> {
        let (job, interval) = (self.job.clone(), self.link.failure_timeout / 4);
        let safe_time = self.time - self.time / 10;
        let (end, (done, mut ended)) =
            (&Mutex::new(self.renewed + safe_time), tokio::sync::oneshot::channel::<()>());
        let renewing = async {
            loop {
                tokio::select! {
                    _ = &mut ended => break,
                    () = sleep(interval) => {}
                }
                if timeout(RENEWAL_TIMEOUT, self.renew_long()).await == Ok(Ok(false)) {
                    return *end.lock() = Instant::now();
                }
                *end.lock() = self.renewed + safe_time;
                let _ = timeout(RENEWAL_TIMEOUT, self.renew_short()).await;
            }
            let release = async {
                let (key, revision) = &self.long;
                let _ = self.link.stores.jobs.delete_expect_revision(key, Some(*revision)).await;
                self.release_short().await;
            };
            let _ = timeout(RENEWAL_TIMEOUT, release).await;
        };
        let working = async {
            let (_done, mut work, mut alarm) = (done, work, pin!(sleep_until(*end.lock())));
            // The clock is read before each step of the work, which matters after a freeze.
            poll_fn(|cx| {
                let end = *end.lock();
                if alarm.deadline() != end {
                    alarm.as_mut().reset(end);
                }
                let is_up = Instant::now() >= end || alarm.as_mut().poll(cx) == Poll::Ready(());
                if is_up && !cancel.is_cancelled() {
                    tracing::error!(
                        job,
                        "the job is stopped, because its lease could not be renewed (`job-lease`)"
                    );
                    cancel.force();
                }
                work.as_mut().poll(cx)
            })
            .await
        };
        tokio::join!(biased; renewing, working).1
    }
}
