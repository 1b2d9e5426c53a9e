//! One run of a planned statement.

use std::sync::atomic::Ordering::Relaxed;

use bytes::BufMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::IsNull;
use postgres_protocol::message::backend::{DataRowBody, Message};
use postgres_protocol::message::frontend;

use super::encode::{self, travels_as_text};
use super::error::{self, translate};
use super::plan::{Column, Plan};
use super::types::{Class, Type};
use super::wire::{Wire, unsendable};
use crate::server::RowSource;
use crate::{Error, ErrorKind, Value};

pub(super) struct Execution<'a> {
    wire: &'a mut Wire,
    /// The plan that the server is asked to keep under its name.
    preparing: Option<&'a Plan>,
    columns: &'a [Column],
    is_bound: bool,
    error: Option<Error>,
    /// The rows that the statement has changed.
    pub affected: u64,
}

impl<'a> Execution<'a> {
    /// Queues the plan's own statement.
    pub fn of(wire: &'a mut Wire, plan: &'a Plan, values: &[Value]) -> Result<Self, Error> {
        let sql = Some(&*plan.sql).filter(|_| !plan.is_prepared.load(Relaxed));
        let mut execution =
            Self::queue(wire, (&plan.name, sql), (&plan.parameters, values), &plan.columns)?;
        execution.preparing = Some(plan).filter(|plan| !plan.name.is_empty());
        Ok(execution)
    }

    /// Queues the statement `name`, after preparing it if there is `sql`.
    pub fn queue(
        wire: &'a mut Wire,
        (name, sql): (&str, Option<&str>),
        (types, values): (&[Type], &[Value]),
        columns: &'a [Column],
    ) -> Result<Self, Error> {
        let (arguments, out) = (encode::arguments(types, values)?, &mut wire.out);
        let start = out.len();
        let mut write = || {
            if let Some(sql) = sql {
                frontend::parse(name, sql, types.iter().map(|known| known.oid), out)?;
            }
            let formats = types.iter().map(|known| i16::from(!travels_as_text(known)));
            let results =
                columns.iter().map(|known| i16::from(known.declared.class != Class::Other));
            let put = |argument: &Option<_>, out: &mut bytes::BytesMut| {
                let Some(bytes) = argument else { return Ok(IsNull::Yes) };
                out.put_slice(AsRef::<[u8]>::as_ref(bytes));
                Ok(IsNull::No)
            };
            frontend::bind("", name, formats, &arguments, put, results, out)
                .map_err(|_| std::io::Error::other("its parameters are too large"))?;
            // The server itself refuses a prepared statement whose columns have changed.
            if sql.is_some() {
                frontend::describe(b'P', "", out)?;
            }
            frontend::execute("", 0, out)
        };
        if let Err(cause) = write() {
            wire.out.truncate(start);
            return Err(unsendable(cause));
        }
        frontend::sync(&mut wire.out);
        Ok(Self { wire, preparing: None, columns, is_bound: false, error: None, affected: 0 })
    }
}

impl RowSource for Execution<'_> {
    type Row = DataRowBody;

    async fn next(&mut self) -> Result<Option<DataRowBody>, Error> {
        if !self.wire.out.is_empty() {
            self.wire.send().await?;
        }
        loop {
            match self.wire.receive().await? {
                Message::DataRow(row) if self.error.is_none() => return Ok(Some(row)),
                Message::ReadyForQuery(_) => return self.error.take().map_or(Ok(None), Err),
                Message::ParseComplete => {
                    self.preparing.inspect(|plan| plan.is_prepared.store(true, Relaxed));
                }
                Message::BindComplete => self.is_bound = true,
                Message::RowDescription(description) => {
                    let found = description.fields().map(|field| Ok(field.type_oid()));
                    let found: Vec<_> = found.collect().map_err(Error::lost)?;
                    if !found.into_iter().eq(self.columns.iter().map(|known| known.declared.oid)) {
                        self.error = Some(error::outdated());
                    }
                }
                Message::CommandComplete(done) => {
                    let count = done.tag().map_err(Error::lost)?.rsplit(' ').next();
                    self.affected = count.and_then(|count| count.parse().ok()).unwrap_or(0);
                }
                Message::CopyInResponse(_) => {
                    frontend::copy_fail("there is no data", &mut self.wire.out)
                        .map_err(unsendable)?;
                    frontend::sync(&mut self.wire.out);
                    self.wire.send().await?;
                }
                Message::ErrorResponse(report) => match translate(&report) {
                    fatal if fatal.kind == ErrorKind::Disconnected => return Err(fatal),
                    // These types were right when the statement was planned.
                    cause if !self.is_bound && error::means_changed_types(&cause) => {
                        self.error = Some(error::outdated());
                    }
                    cause => _ = self.error.get_or_insert(cause),
                },
                _ => {}
            }
        }
    }
}
