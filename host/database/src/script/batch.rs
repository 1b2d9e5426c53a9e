//! The second reading of a script, on a thread of its own and a little ahead of the database.

use std::ops::Range;
use std::sync::Arc;

use tokio::sync::mpsc;

use super::reader::{Item, Reader};
use super::{Place, Role, ScriptError, Survey};
use crate::{Dialect, Error};

const BATCH_BYTES: usize = 64 << 10;

/// What goes to the database next.
#[derive(Default)]
pub(crate) struct Batch {
    bytes: Vec<u8>,
    pub steps: Vec<Step>,
    /// How many statements of the script have been read, those of this batch too.
    pub(super) statements: usize,
}

#[derive(Clone)]
pub(crate) struct Step {
    pub kind: StepKind,
    pub place: Place,
    /// The position of its statement in the script, from 0.
    pub number: usize,
    follows_work: bool,
    range: Range<usize>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum StepKind {
    Statement(Role),
    /// It builds this index on this table concurrently.
    Index(Box<(String, String)>),
    Copy,
    Data,
    EndOfData,
}

impl Step {
    pub fn blame(&self, place: &Place, cause: Error) -> ScriptError {
        ScriptError { follows_work: self.follows_work, ..place.blame(cause) }
    }
}

impl Batch {
    pub fn text(&self, step: &Step) -> &[u8] {
        &self.bytes[step.range.clone()]
    }
}

/// With these, mysqldump makes the whole server a replica of the one that it has dumped. They take
/// a superuser, and would keep the rows from this server's own replicas.
fn sets_up_a_replica(sql: &[u8]) -> bool {
    let starts = ["SET @@SESSION.SQL_LOG_BIN", "SET @@GLOBAL.GTID_PURGED"];
    starts.iter().any(|start| sql.trim_ascii_start().starts_with(start.as_bytes()))
}

/// The thread ends when the receiver is dropped.
pub(super) fn read(
    survey: Arc<Survey>,
    dialect: Dialect,
) -> mpsc::Receiver<Result<Batch, ScriptError>> {
    let (sender, receiver) = mpsc::channel(2);
    tokio::task::spawn_blocking(move || {
        let (mut batch, mut statements, mut work) = (Batch::default(), 0_usize, 0_usize);
        let mut accept = |item: Item<'_>, place: Place| {
            let (kind, text) = match item {
                Item::Statement(sql, meaning) => {
                    statements += 1;
                    work += usize::from(matches!(meaning.role, Role::Work | Role::Alone));
                    match (meaning.role, meaning.index) {
                        (Role::Begin { .. } | Role::Commit, _) if survey.is_atomic => return Ok(()),
                        _ if survey.is_dump && sets_up_a_replica(sql) => return Ok(()),
                        _ if meaning.takes_data => (StepKind::Copy, sql),
                        (_, Some(index)) => (StepKind::Index(Box::new(index)), sql),
                        (role, None) => (StepKind::Statement(role), sql),
                    }
                }
                Item::Data(lines) => (StepKind::Data, lines),
                Item::EndOfData => (StepKind::EndOfData, &[][..]),
                Item::NoTransaction => return Ok(()),
            };
            let is_work = !matches!(kind, StepKind::Statement(role) if role != Role::Work && role != Role::Alone);
            let (range, number) =
                (batch.bytes.len()..batch.bytes.len() + text.len(), statements - 1);
            batch.bytes.extend_from_slice(text);
            batch.steps.push(Step {
                kind,
                place,
                number,
                follows_work: work > usize::from(is_work),
                range,
            });
            batch.statements = statements;
            if batch.bytes.len() < BATCH_BYTES {
                return Ok(());
            }
            let sent = sender.blocking_send(Ok(std::mem::take(&mut batch)));
            sent.map_err(|_| ScriptError::new("the script was stopped"))
        };
        let read = Reader::new(dialect, survey.purpose, &mut accept).read(&survey.script);
        let last =
            read.and_then(|()| match statements == survey.statements {
                true => Ok(Batch { statements, ..batch }),
                false => Err(ScriptError::new("the file has changed while it ran")
                    .in_file(&survey.script.name)),
            });
        let _ = sender.blocking_send(last);
    });
    receiver
}
