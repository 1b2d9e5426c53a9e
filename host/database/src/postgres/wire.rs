//! Messages to and from a server. `postgres-protocol` encodes and parses them.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut, BytesMut};
use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::{DataRowBody, Header, Message};
use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWrite};

use super::error::translate;
use super::transport::Stream;
use crate::{Error, ErrorKind, server};

const BUFFER: usize = 16 << 10;

/// The cells of a row as text.
pub(super) type TextRow = Vec<Option<String>>;

/// All that the server has said about a message with any number of statements.
#[derive(Default)]
pub(super) struct Reply {
    pub rows: Vec<TextRow>,
    /// The number of statements that have succeeded.
    pub completed: usize,
    pub error: Option<Error>,
}

pub(super) struct Wire {
    stream: Box<dyn Stream>,
    /// What the next [`Self::send`] writes.
    pub out: BytesMut,
    input: BytesMut,
    /// Whether the server owes a `ReadyForQuery`, and so may be at work.
    pub is_awaited: bool,
    /// As of the last `ReadyForQuery`.
    pub in_transaction: bool,
}

/// A message cannot be encoded if it is too long, or if text in it has a NUL.
pub(super) fn unsendable(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the statement cannot be sent: {cause}"))
}

pub(super) fn cells(row: &DataRowBody) -> impl Iterator<Item = Result<Option<&[u8]>, Error>> {
    let cell = |range: Option<std::ops::Range<usize>>| row.buffer().get(range?);
    row.ranges().iterator().map(move |range| range.map(cell).map_err(Error::lost))
}

impl Wire {
    pub fn new(stream: Box<dyn Stream>) -> Self {
        let (out, input) = Default::default();
        Self { stream, out, input, is_awaited: false, in_transaction: false }
    }

    /// Reads while it writes, because a server whose own writes are stuck reads nothing more.
    pub async fn send(&mut self) -> Result<(), Error> {
        self.is_awaited = true;
        poll_fn(|context| {
            loop {
                let stream = Pin::new(&mut self.stream);
                let step = match self.out.is_empty() {
                    true => stream.poll_flush(context).map_ok(|()| None),
                    false => stream.poll_write(context, &self.out).map_ok(Some),
                };
                match step.map_err(Error::lost)? {
                    Poll::Ready(None) => return Poll::Ready(Ok(())),
                    Poll::Ready(Some(0)) => return Poll::Ready(Err(closed())),
                    Poll::Ready(Some(written)) => self.out.advance(written),
                    Poll::Pending => ready!(self.poll_fill(context))?,
                }
            }
        })
        .await
    }

    fn poll_fill(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        if self.input.capacity() - self.input.len() < BUFFER / 8 {
            self.input.reserve(BUFFER);
        }
        let read = ready!(pin!(self.stream.read_buf(&mut self.input)).poll(context));
        Poll::Ready(if read.map_err(Error::lost)? == 0 { Err(closed()) } else { Ok(()) })
    }

    /// The next message, but for those that a server may send at any time. Cancel safe.
    pub async fn receive(&mut self) -> Result<Message, Error> {
        loop {
            match Message::parse(&mut self.input).map_err(Error::lost)? {
                None => poll_fn(|context| self.poll_fill(context)).await?,
                Some(
                    Message::NoticeResponse(_)
                    | Message::NotificationResponse(_)
                    | Message::ParameterStatus(_),
                ) => {}
                Some(Message::ReadyForQuery(ready)) => {
                    (self.is_awaited, self.in_transaction) = (false, ready.status() != b'I');
                    return Ok(Message::ReadyForQuery(ready));
                }
                Some(message) => return Ok(message),
            }
        }
    }

    /// Before a login, whatever is at the other end could announce a message of gigabytes.
    pub async fn receive_short(&mut self) -> Result<Message, Error> {
        loop {
            match Header::parse(&self.input).map_err(Error::lost)? {
                None => poll_fn(|context| self.poll_fill(context)).await?,
                Some(header) if header.len() < 1 << 16 => return self.receive().await,
                Some(_) => {
                    return Err(Error::lost("the server does not answer as PostgreSQL does"));
                }
            }
        }
    }

    /// Queues a message whose body is `parts`, which need not be UTF-8.
    pub fn put(&mut self, tag: u8, parts: &[&[u8]]) -> Result<(), Error> {
        let length = parts.iter().map(|part| part.len()).sum::<usize>() + 4;
        let length = i32::try_from(length).map_err(unsendable)?;
        self.out.put_u8(tag);
        self.out.put_i32(length);
        parts.iter().for_each(|part| self.out.put_slice(part));
        Ok(())
    }

    /// Sends any number of statements without parameters. The error is that of the connection.
    pub async fn exchange(&mut self, sql: &str, keeps_rows: bool) -> Result<Reply, Error> {
        if sql.contains('\0') {
            return Err(Error::invalid("the text holds a NUL character"));
        }
        self.put(b'Q', &[sql.as_bytes(), &[0]])?;
        self.send().await?;
        self.reply(keeps_rows).await
    }

    /// Reads on until the server is ready for more.
    pub async fn reply(&mut self, keeps_rows: bool) -> Result<Reply, Error> {
        let mut reply = Reply::default();
        loop {
            match self.receive().await? {
                Message::ReadyForQuery(_) => return Ok(reply),
                Message::CommandComplete(_) => reply.completed += 1,
                Message::DataRow(row) if keeps_rows => {
                    let text = |cell: Option<&[u8]>| Some(String::from_utf8_lossy(cell?).into());
                    reply
                        .rows
                        .push(cells(&row).map(|cell| cell.map(text)).collect::<Result<_, _>>()?);
                }
                Message::CopyInResponse(_) => {
                    frontend::copy_fail("there is no data", &mut self.out).map_err(unsendable)?;
                    self.send().await?;
                }
                Message::ErrorResponse(report) => {
                    let error = translate(&report);
                    let is_fatal = error.kind == ErrorKind::Disconnected;
                    reply.error.get_or_insert(error);
                    if is_fatal {
                        return Ok(reply);
                    }
                }
                _ => {}
            }
        }
    }

    pub async fn execute(&mut self, sql: &str) -> Result<(), Error> {
        self.exchange(sql, false).await?.error.map_or(Ok(()), Err)
    }

    /// The last row that the statements give, with empty text for NULL and for what is missing.
    pub async fn last_row<const N: usize>(&mut self, sql: &str) -> Result<[String; N], Error> {
        let Reply { mut rows, error, .. } = self.exchange(sql, true).await?;
        let mut cells = error.map_or(Ok(rows.pop()), Err)?.into_iter().flatten();
        Ok(std::array::from_fn(|_| cells.next().flatten().unwrap_or_default()))
    }

    /// Ends what has been queued, and waits for the server to get there.
    pub async fn synchronize(&mut self) -> Result<(), Error> {
        frontend::sync(&mut self.out);
        self.send().await?;
        self.reply(false).await?.error.map_or(Ok(()), Err)
    }

    /// Gives back the memory that a large message has taken.
    pub fn shrink(&mut self) {
        for buffer in [&mut self.out, &mut self.input] {
            if buffer.is_empty() && buffer.try_reclaim(8 * BUFFER) {
                *buffer = BytesMut::new();
            }
        }
    }

    pub async fn close(mut self) {
        frontend::terminate(&mut self.out);
        server::close(self.send()).await;
    }
}

fn closed() -> Error {
    Error::lost("the server has closed the connection")
}
