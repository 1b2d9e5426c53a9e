//! Tells an HTTP/2 connection or stream that waits for the host from one that waits for its client.
//!
//! The socket cannot: a client may stop a response through flow control, and go on reading pings.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use http_body::{Frame, SizeHint};
use hyper::rt::Executor;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

/// A body is handed on in pieces, so that a slow reader's progress shows.
const PIECE: usize = 64 << 10;
/// After a longer last piece, one byte follows by itself, to learn whether the piece is read.
const TAIL: usize = 1 << 10;

tokio::task_local! {
    static STREAM: Activity;
}

/// Runs each stream until its client has kept it waiting for this long, and then resets it. Its
/// body cannot do that, as hyper does not poll one for which the client has no room.
#[derive(Clone)]
pub(super) struct Impatient(pub(super) Duration);

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for Impatient {
    fn execute(&self, stream: F) {
        let (activity, patience) = (Activity::new(), self.0);
        tokio::spawn(STREAM.scope(activity.clone(), async move {
            tokio::select! {
                biased;
                () = stream => {}
                () = activity.idle_for(patience) => {}
            }
        }));
    }
}

#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<State>>);

struct State {
    /// The streams for which the host has something to do.
    busy: usize,
    since: Instant,
}

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(State { busy: 0, since: Instant::now() })))
    }

    /// That of the stream which [`Impatient`] runs on this task.
    pub(super) fn of_stream() -> Self {
        STREAM.try_with(Self::clone).unwrap_or_else(|_| Self::new())
    }

    pub(super) fn busy(&self) -> Busy {
        self.0.lock().busy += 1;
        Busy(self.clone())
    }

    pub(super) fn has_streams(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    /// Waits until the host has had nothing to do for `patience`.
    pub(super) async fn idle_for(&self, patience: Duration) {
        loop {
            let State { busy, since } = *self.0.lock();
            let end = if busy > 0 { Instant::now() } else { since } + patience;
            if end <= Instant::now() {
                return;
            }
            sleep_until(end).await;
        }
    }
}

pub(super) struct Busy(Activity);

impl Drop for Busy {
    fn drop(&mut self) {
        let mut state = self.0.0.lock();
        *state = State { busy: state.busy - 1, since: Instant::now() };
    }
}

pub(super) struct Watched {
    body: Body,
    rest: Bytes,
    /// The connection's and the stream's.
    activities: [Activity; 2],
    /// While the body itself has nothing to give.
    waiting: Option<[Busy; 2]>,
}

impl Watched {
    pub(super) fn new(body: Body, busy: [Busy; 2]) -> Self {
        Self {
            body,
            rest: Bytes::new(),
            activities: busy.map(|busy| busy.0.clone()),
            waiting: None,
        }
    }
}

impl HttpBody for Watched {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        self.waiting = Some(self.activities.each_ref().map(Activity::busy));
        if self.rest.is_empty() {
            let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
            match frame.map(|frame| frame.map(Frame::into_data)) {
                Some(Ok(Ok(data))) => self.rest = data,
                Some(Ok(Err(trailers))) => return Poll::Ready(Some(Ok(trailers))),
                Some(Err(error)) => return Poll::Ready(Some(Err(error))),
                None => return Poll::Ready(None),
            }
        }
        // hyper queues a piece once there is room for one byte of it, and the last ends the task.
        let is_held_back = self.rest.len() > TAIL && self.body.is_end_stream();
        let length = (self.rest.len() - usize::from(is_held_back)).min(PIECE);
        self.waiting = None;
        Poll::Ready(Some(Ok(Frame::data(self.rest.split_to(length)))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let exact = self.body.size_hint().exact();
        exact.map_or_else(SizeHint::new, |more| SizeHint::with_exact(more + self.rest.len() as u64))
    }
}
