//! Results, in pieces that obey `limits.query-result`.

use std::sync::{Arc, Weak};

use elements_drivers::mongodb::bson::{Document, RawDocumentBuf};
use elements_drivers::mongodb::driver::SessionCursor;
use elements_provision::format_size;
use elements_scope::{Failure, Kind};
use parking_lot::Mutex;

use super::session::Session;

/// Each keeps a batch of up to 16 MiB in the host's memory.
const MAX_OPEN: usize = 16;

/// What an atom's handle on a cursor stands for.
pub struct Cursor {
    session: Session,
    unread: Arc<Mutex<Unread>>,
}

#[derive(Default)]
struct Unread {
    /// Gone at the end, and after an error.
    rest: Option<SessionCursor<Document>>,
    /// The document that the last page had no room for.
    held: Option<Vec<u8>>,
}

/// The cursors of one attempt. Their handles may outlive it, but what they hold must not.
#[derive(Default)]
pub(super) struct Cursors(Mutex<Vec<Weak<Mutex<Unread>>>>);

impl Cursors {
    fn add(&self) -> Result<Arc<Mutex<Unread>>, Failure> {
        let (mut open, unread) = (self.0.lock(), Arc::default());
        open.retain(|cursor| cursor.strong_count() > 0);
        if open.len() >= MAX_OPEN {
            let message = format!("a scope may have {MAX_OPEN} cursors open; drop one first");
            return Err(Failure::new(Kind::Limit, message));
        }
        open.push(Arc::downgrade(&unread));
        Ok(unread)
    }

    pub(super) fn close(&self) {
        for unread in self.0.lock().drain(..).filter_map(|cursor| cursor.upgrade()) {
            *unread.lock() = Unread::default();
        }
    }
}

/// With what it takes to keep a document, which is most of a tiny one's cost.
fn weight(document: &[u8]) -> usize {
    document.len() + 64
}

pub(super) fn over_limit(limit: usize) -> Failure {
    let limit = format_size(limit as u64);
    let message = format!(
        "one result may hold {limit} (`limits.query-result`); read many documents with a cursor, \
         and a large one with a projection"
    );
    Failure::new(Kind::Limit, message)
}

impl Cursor {
    pub(super) async fn open(session: Session, command: RawDocumentBuf) -> Result<Self, Failure> {
        let unread = session.state.cursors.add()?;
        let rest = session.query(command).await?;
        unread.lock().rest = Some(rest);
        Ok(Self { session, unread })
    }

    /// The whole result of a command.
    pub(super) async fn all(
        session: Session,
        command: RawDocumentBuf,
    ) -> Result<Vec<Vec<u8>>, Failure> {
        let rest = Some(session.query(command).await?);
        let mut cursor =
            Self { session, unread: Arc::new(Mutex::new(Unread { rest, held: None })) };
        let documents = cursor.page(usize::MAX).await?;
        let is_whole = cursor.unread.lock().held.is_none();
        if is_whole { Ok(documents) } else { Err(over_limit(cursor.session.result_limit)) }
    }

    pub(super) async fn page(&mut self, most: usize) -> Result<Vec<Vec<u8>>, Failure> {
        let limit = self.session.result_limit;
        self.session.resources.ensure_running()?;
        if self.unread.lock().held.as_ref().is_some_and(|held| weight(held) > limit) {
            return Err(over_limit(limit));
        }
        let Unread { rest, held } = std::mem::take(&mut *self.unread.lock());
        let mut page = Vec::from_iter(held);
        let Some(mut rest) = rest else { return Ok(page) };
        let fetched = self.session.run(false, move |_, link| {
            Box::pin(async move {
                let mut bytes: usize = page.iter().map(|document| weight(document)).sum();
                while page.len() < most {
                    if !rest.advance(link).await? {
                        return Ok((page, None, None));
                    }
                    let document = rest.current().as_bytes().to_vec();
                    bytes += weight(&document);
                    if bytes > limit {
                        return Ok((page, Some(rest), Some(document)));
                    }
                    page.push(document);
                }
                Ok((page, Some(rest), None))
            })
        });
        let (page, rest, held) = fetched.await?;
        let is_stuck = page.is_empty() && held.is_some();
        *self.unread.lock() = Unread { rest, held };
        if is_stuck { Err(over_limit(limit)) } else { Ok(page) }
    }
}
