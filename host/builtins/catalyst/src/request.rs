//! The coordinator's side of a request.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use elements_nats::Link;
use elements_nats::wire::Identity;
use elements_runtime::{Guest, Reservation};
use elements_scope::{Failure, Kind, LastingEffect, Resources};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tokio_util::task::AbortOnDropHandle;

use super::dispatch;
use super::guest::INTERFACE;
use super::service::Catalyst;
use super::worker::{Finished, Progress, Segment, Worker};

const MOST_UNDER_WAY: usize = 4096;

/// What the host keeps for a segment, besides its bytes.
const OVERHEAD: usize = 16 << 10;

/// What an atom's handle on a request stands for.
pub struct Request {
    shared: Arc<Shared>,
    pub(super) lanes: u32,
    /// Set by the first segment.
    end: Option<Instant>,
    caller: Option<Identity>,
    under_way: VecDeque<AbortOnDropHandle<Option<(Bytes, Reservation)>>>,
}

struct Shared {
    worker: Arc<Worker>,
    /// Without one, the segments run here.
    link: Option<Arc<Link>>,
    catalyst: Arc<Catalyst>,
    scope: Option<Resources>,
    /// The first failure, which ends all other segments.
    failure: watch::Sender<Option<Failure>>,
}

impl Request {
    pub(super) fn open(guest: &Guest) -> Result<Self, Failure> {
        let (catalyst, scope) = (guest.service::<Catalyst>(INTERFACE, None)?, guest.scope().ok());
        if scope.as_ref().and_then(Progress::of).is_some() {
            let message =
                "a transform cannot make a request of its own, which would wait for its lane";
            return Err(Failure::new(Kind::Denied, message));
        }
        let digest = guest.declared()?.digest();
        let is_own = |worker: &&Arc<Worker>| {
            *worker.identity.0 == **guest.name() && worker.identity.1 == digest
        };
        let worker = catalyst.workers().iter().find(is_own).cloned();
        let worker =
            worker.ok_or_else(|| Failure::new(Kind::Invalid, "the atom has no transforms"))?;
        let cluster = catalyst.serving_cluster();
        let others = cluster.map_or(0, |cluster| cluster.lanes_for(&worker.identity));
        Ok(Self {
            lanes: catalyst.lanes.saturating_add(others),
            end: None,
            caller: Identity::of(scope.as_ref().and_then(|scope| scope.terms().caller.as_deref())),
            under_way: VecDeque::new(),
            shared: Arc::new(Shared {
                worker,
                link: cluster.and_then(|cluster| cluster.link()).cloned(),
                catalyst,
                scope,
                failure: watch::Sender::new(None),
            }),
        })
    }

    pub(super) fn add(&mut self, number: u64, body: Vec<u8>) -> Result<(), Failure> {
        self.shared.check()?;
        // Whether a transform writes is only known afterwards.
        self.shared.scope.iter().try_for_each(Resources::check_before_effect)?;
        if self.under_way.len() >= MOST_UNDER_WAY {
            let message = format!("at most {MOST_UNDER_WAY} segments may await their `next`");
            return Err(Failure::new(Kind::Limit, message));
        }
        let mut reservation = self.shared.worker.atom.reserve();
        reservation.grow(body.len() + OVERHEAD)?;
        let segment = Segment { number, body: body.into(), caller: self.caller.clone() };
        let (shared, wait_time) = (self.shared.clone(), self.shared.catalyst.wait_time);
        let end = *self.end.get_or_insert_with(|| Instant::now() + wait_time);
        self.under_way.push_back(AbortOnDropHandle::new(tokio::spawn(async move {
            let mut failure = shared.failure.subscribe();
            let result = tokio::select! {
                biased;
                _ = failure.wait_for(Option::is_some) => return None,
                () = sleep_until(end) => {
                    let message = format!("the request took longer than {wait_time:?} (`{}`)", shared.catalyst.wait_time_key);
                    Err(Failure::new(Kind::Deadline, message))
                }
                result = shared.run(segment) => result,
            };
            let result = result.and_then(|bytes| reservation.grow(bytes.len()).map(|()| (bytes, reservation)));
            result.map_err(|failure| shared.fail(failure)).ok()
        })));
        Ok(())
    }

    pub(super) async fn next(&mut self) -> Result<Option<Vec<u8>>, Failure> {
        let Some(earliest) = self.under_way.pop_front() else {
            return self.shared.check().map(|()| None);
        };
        let result = earliest.await.ok().flatten();
        self.shared.check()?;
        let lost = || Failure::new(Kind::Cancelled, "a segment was stopped");
        result.map(|(bytes, _)| Some(bytes.into())).ok_or_else(lost)
    }
}

impl Shared {
    fn check(&self) -> Result<(), Failure> {
        self.failure.borrow().clone().map_or(Ok(()), Err)
    }

    fn fail(&self, failure: Failure) {
        self.failure.send_modify(|first| _ = first.get_or_insert(failure));
    }

    async fn run(&self, segment: Segment) -> Result<Bytes, Failure> {
        let finished = match self.run_anywhere(&segment).await {
            Some(finished) => finished,
            None => self.worker.clone().run(segment).await,
        };
        if let Some(scope) = self.scope.as_ref().filter(|_| finished.has_effects) {
            scope.record_effect(LastingEffect::Commit);
        }
        Ok(finished.result?)
    }

    /// None if NATS fails it, or if this host stops taking segments and may have been the last.
    async fn run_anywhere(&self, segment: &Segment) -> Option<Finished> {
        let link = self.link.as_ref()?;
        let sending = Box::pin(link.while_up(dispatch::send(&self.worker, link, segment)));
        let sent = self.catalyst.tasks.draining.run_until_cancelled(sending).await?;
        sent.inspect_err(|failure| tracing::debug!("a segment runs here: {failure}")).ok()
    }
}
