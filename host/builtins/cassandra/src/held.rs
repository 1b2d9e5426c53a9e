//! The writes that one attempt holds back.

use elements_drivers::cassandra::driver::statement::batch::{Batch, BatchType};
use elements_drivers::cassandra::driver::value::CqlValue;
use elements_drivers::cassandra::{Cells, Connection, ErrorKind, reserve_timestamps};
use elements_provision::format_size;
use elements_scope::{Effect, Failure, Kind, Slot};
use parking_lot::Mutex;

use super::session::Bound;
use super::{invalid, write_failure};

/// The protocol counts a batch's statements in 16 bits.
const MOST_WRITES: usize = u16::MAX as usize;
const REMEDY: &str = "write less in one scope, or set `hold-writes: false` for a bulk load";

#[derive(Default)]
pub(super) struct Held(Mutex<Writes>);

#[derive(Default)]
struct Writes {
    list: Vec<Bound>,
    size: u64,
}

impl Slot for Held {}

impl Held {
    pub fn add(&self, write: Bound, limit: u64) -> Result<(), Failure> {
        let mut writes = self.0.lock();
        if let Some(first) = writes.list.first().filter(|first| first.level != write.level) {
            return Err(invalid(format!(
                "a scope's writes are one batch with one consistency level, which is {} and not {}",
                first.level, write.level
            )));
        }
        // A statement that the cache lets go lives on here.
        writes.size += (write.size + write.statement.prepared.get_statement().len()) as u64;
        let excess = match writes.list.len() {
            MOST_WRITES => format!("a batch may have {MOST_WRITES} writes"),
            _ if writes.size > limit => {
                format!("a scope may hold back {} of writes (`hold-limit`)", format_size(limit))
            }
            _ => {
                writes.list.push(write);
                return Ok(());
            }
        };
        Err(Failure::new(Kind::Limit, format!("{excess}; {REMEDY}")))
    }

    pub fn discard(&self) {
        *self.0.lock() = Writes::default();
    }

    pub async fn send(&self, connection: &Connection) -> Result<Effect, Failure> {
        let Writes { list, .. } = std::mem::take(&mut *self.0.lock());
        let (count, mut batch) = (list.len(), Batch::new(BatchType::Logged));
        let Some(level) = list.first().map(|write| write.level) else {
            return Ok(Effect::None);
        };
        batch.set_consistency(level);
        // With the one timestamp that a batch has by itself, a deletion or else the greater value
        // would win, whichever came last.
        let stamp = |(mut write, timestamp): (Bound, i64)| {
            batch.append_statement(write.statement.prepared.clone());
            if let Some(position) = write.statement.timestamp {
                write.params[position] = Some(CqlValue::BigInt(timestamp));
            }
            write.params
        };
        let params: Vec<Cells> =
            list.into_iter().zip(reserve_timestamps(count)..).map(stamp).collect();
        match connection.batch(&batch, &params).await {
            Ok(()) => Ok(Effect::Durable),
            Err(error) if error.kind == ErrorKind::TooLarge => Err(Failure::new(
                Kind::Limit,
                format!(
                    "the scope's batch of {count} writes is too large for the server ({error}), \
                     and nothing was written; {REMEDY}"
                ),
            )),
            Err(error) => Err(write_failure(error)),
        }
    }
}
