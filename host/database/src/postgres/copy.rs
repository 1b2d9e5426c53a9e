//! Bulk loading with `COPY`.

use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;

use super::connector::literal;
use super::error::{field, translate};
use super::{Session, encode};
use crate::load::{Load, in_load};
use crate::{Error, ErrorKind, Value};

const CHUNK: usize = 64 << 10;

impl Session {
    /// `None` if only `INSERT` does what the table's definition asks for: `COPY` passes rules by,
    /// and takes neither views nor row-level security.
    pub async fn copy(&mut self, load: &Load, rows: &[Vec<Value>]) -> Result<Option<u64>, Error> {
        let ask = format!(
            "SELECT relkind IN ('r', 'p') AND NOT relhasrules AND NOT \
             pg_catalog.row_security_active(oid) FROM pg_catalog.pg_class WHERE oid = {}::regclass",
            literal(&load.table)
        );
        if self.wire.last_row(&ask).await? != ["t"] {
            return Ok(None);
        }
        // The insert of one row has the types of the columns, and the same refusals.
        let plan = self.plan(load.statement(), &vec![Value::Null; load.width]).await?;
        let mut data = Vec::new();
        for (index, row) in rows.iter().enumerate() {
            for (column, (value, target)) in row.iter().zip(&plan.parameters).enumerate() {
                let text = encode::as_text(column, value, target);
                match text.map_err(|error| in_load(index, error))? {
                    Some(text) => escape(&text, &mut data),
                    None => data.extend(b"\\N"),
                }
                data.push(if column + 1 == load.width { b'\n' } else { b'\t' });
            }
            tokio::task::coop::consume_budget().await;
        }

        let sql = format!("COPY {} ({}) FROM STDIN", load.table, load.columns);
        self.wire.put(b'Q', &[sql.as_bytes(), &[0]])?;
        self.wire.send().await?;
        let mut result = Ok(None);
        loop {
            match self.wire.receive().await? {
                Message::CopyInResponse(_) => {
                    for chunk in data.chunks(CHUNK) {
                        self.wire.put(b'd', &[chunk])?;
                        self.wire.send().await?;
                    }
                    frontend::copy_done(&mut self.wire.out);
                    self.wire.send().await?;
                }
                Message::CommandComplete(done) => {
                    let count = done.tag().map_err(Error::lost)?.trim_start_matches("COPY ");
                    result = Ok(Some(count.parse().unwrap_or_default()));
                }
                Message::ErrorResponse(report) => match translate(&report) {
                    fatal if fatal.kind == ErrorKind::Disconnected => return Err(fatal),
                    cause => match field(&report, b'W').as_deref().and_then(line_in) {
                        Some(line) => result = Err(in_load(line.saturating_sub(1), cause)),
                        None => result = Err(cause),
                    },
                },
                Message::ReadyForQuery(_) => return result,
                _ => {}
            }
        }
    }
}

fn escape(text: &str, data: &mut Vec<u8>) {
    for &byte in text.as_bytes() {
        match byte {
            b'\\' => data.extend(b"\\\\"),
            b'\n' => data.extend(b"\\n"),
            b'\r' => data.extend(b"\\r"),
            b'\t' => data.extend(b"\\t"),
            _ => data.push(byte),
        }
    }
}

/// The line of the data, from 1, that the context of an error names: `COPY t, line 7, column c`.
pub(super) fn line_in(context: &str) -> Option<usize> {
    let place = context.lines().find(|line| line.starts_with("COPY "))?.split_once(", ")?.1;
    place.split([' ', ',', ':']).nth(1)?.parse().ok()
}
