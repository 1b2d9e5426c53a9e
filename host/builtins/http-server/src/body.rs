//! Holds bodies to their limits.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use elements_provision::format_size;
use elements_runtime::{Atom, Reservation};
use elements_scope::{Failure, Kind};
use futures_util::Stream;
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::time::timeout;

/// A smaller response fits in the socket's buffer, so it leaves the host at once.
const LINGERING_BYTES: usize = 16 << 10;

/// A body that counts against its provision's memory for as long as it is held.
struct Counted {
    bytes: Bytes,
    _reservation: Reservation,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Counts a response's body until the client has taken it.
pub(super) fn count(body: &mut Bytes, atom: &Atom) -> Result<(), Failure> {
    if body.len() > LINGERING_BYTES {
        let mut reservation = atom.reserve();
        reservation.grow(body.len())?;
        *body =
            Bytes::from_owner(Counted { bytes: std::mem::take(body), _reservation: reservation });
    }
    Ok(())
}

/// A request's body, which fails as soon as it is known to be past its limit.
pub(super) struct Arriving {
    body: Body,
    limit: u64,
    seen: u64,
    patience: Duration,
}

impl Arriving {
    pub(super) fn new(body: Body, atom: &Atom, patience: Duration) -> Result<Self, Failure> {
        let arriving =
            Self { body, limit: atom.declaration().limits.request_body, seen: 0, patience };
        arriving.check_size().map(|()| arriving)
    }

    /// All of it, which must come within the patience.
    pub(super) async fn whole(mut self, atom: &Atom) -> Result<Bytes, Failure> {
        if self.body.is_end_stream() {
            return Ok(Bytes::new());
        }
        let (mut bytes, mut reservation, patience) = (Vec::new(), atom.reserve(), self.patience);
        let reading = async {
            while let Some(frame) = self.next().await? {
                let data = frame.into_data().unwrap_or_default();
                reservation.grow(data.len())?;
                bytes.extend_from_slice(&data);
            }
            Ok::<_, Failure>(())
        };
        timeout(patience, reading).await.map_err(|_| too_slow(patience))??;
        Ok(Bytes::from_owner(Counted { bytes: bytes.into(), _reservation: reservation }))
    }

    /// Its pieces, each of which must come within the patience.
    pub(super) fn pieces(self) -> impl Stream<Item = Result<Frame<Bytes>, Failure>> {
        futures_util::stream::try_unfold(self, |mut arriving| async move {
            let patience = arriving.patience;
            let frame =
                timeout(patience, arriving.next()).await.map_err(|_| too_slow(patience))??;
            Ok(frame.map(|frame| (frame, arriving)))
        })
    }

    async fn next(&mut self) -> Result<Option<Frame<Bytes>>, Failure> {
        let frame = self.body.frame().await.transpose();
        let frame =
            frame.map_err(|_| refusal(400, "the body is malformed or cut short".to_owned()))?;
        self.seen += frame.as_ref().and_then(Frame::data_ref).map_or(0, |data| data.len() as u64);
        self.check_size().map(|()| frame)
    }

    fn check_size(&self) -> Result<(), Failure> {
        if self.seen.saturating_add(self.body.size_hint().lower()) > self.limit {
            let limit = format_size(self.limit);
            return Err(refusal(
                413,
                format!("the body is larger than {limit} (`limits.request-body`)"),
            ));
        }
        Ok(())
    }
}

fn too_slow(patience: Duration) -> Failure {
    refusal(408, format!("the body did not arrive within {patience:?} (`client-timeout`)"))
}

/// A failure that is the client's fault.
pub(super) fn refusal(status: u16, message: String) -> Failure {
    Failure::new(Kind::Invalid, message).with_status(status)
}
