//! An atom's calls within one attempt.

use std::sync::Arc;

use elements_drivers::cassandra::driver::statement::Consistency;
use elements_drivers::cassandra::driver::statement::prepared::PreparedStatement;
use elements_drivers::cassandra::driver::value::CqlValue;
use elements_drivers::cassandra::{
    Cells, ErrorKind, Page, Value, decode, encode, footprint, reserve_timestamps,
};
use elements_provision::format_size;
use elements_scope::{Failure, Kind, LastingEffect, Resources};

use super::held::Held;
use super::service::{Keyspace, Statement};
use super::wit::{Request, Rows};
use super::{failure, invalid, nodes, write_failure};

/// The most rows that the server is asked for at once. They arrive whole, whatever their size.
const LARGEST_PAGE: u32 = 5000;
const QUERY_PAGE: u32 = 1000;

/// What an atom's handle stands for.
pub struct Session {
    pub(super) keyspace: Arc<Keyspace>,
    pub(super) resources: Resources,
    pub(super) result_limit: usize,
}

/// A statement with its parameters.
pub(super) struct Bound {
    pub statement: Arc<Statement>,
    /// The host's timestamp is among them, and still null.
    pub params: Cells,
    pub level: Consistency,
    /// About how much memory they take.
    pub size: usize,
}

impl Bound {
    fn prepared(&self) -> PreparedStatement {
        let mut prepared = self.statement.prepared.clone();
        prepared.set_consistency(self.level);
        prepared
    }
}

impl Session {
    /// A lost connection decides the attempt, whatever the atom makes of the error.
    pub(super) async fn run<T>(
        &self,
        call: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        self.resources.ensure_running()?;
        self.resources.note_store(self.keyspace.id, false);
        let result = call.await;
        if let Some(failure) = result.as_ref().err().filter(|failure| failure.retryable) {
            self.resources.doom(failure);
        }
        result
    }

    pub(super) async fn query(&self, request: Request) -> Result<Rows, Failure> {
        let (bound, mut room) = (self.bind(request, false).await?, self.result_limit);
        let (mut all, mut next) = self.fetch(&bound, QUERY_PAGE, None, &mut room).await?;
        while next.is_some() {
            let more;
            (more, next) = self.fetch(&bound, QUERY_PAGE, next, &mut room).await?;
            all.rows.extend(more.rows);
        }
        Ok(all)
    }

    pub(super) async fn page(
        &self,
        request: Request,
        size: u32,
        position: Option<Vec<u8>>,
    ) -> Result<(Rows, Option<Vec<u8>>), Failure> {
        if size == 0 {
            return Err(invalid("a page has at least 1 row"));
        }
        if position.as_ref().is_some_and(|position| position.len() > 256 << 10) {
            return Err(invalid("the position is not one that a page has given"));
        }
        let (bound, mut size) = (self.bind(request, false).await?, size.min(LARGEST_PAGE));
        loop {
            let mut room = self.result_limit;
            match self.fetch(&bound, size, position.clone(), &mut room).await {
                Err(failure) if failure.kind == Kind::Limit && size > 1 => size = (size / 4).max(1),
                result => return result,
            }
        }
    }

    pub(super) async fn execute(&self, request: Request) -> Result<(), Failure> {
        let (bound, keyspace) = (self.bind(request, true).await?, &self.keyspace);
        if let Some(sort) = bound.statement.unholdable {
            return Err(invalid(format!(
                "{sort} cannot be held back until the commit; send it at once with `apply`"
            )));
        }
        if !keyspace.config.holds_writes() {
            // A load that goes on regardless would report rows that it may not have stored.
            return self.send(bound).await.map(drop).inspect_err(|failure| {
                if failure.kind == Kind::OutcomeUnknown {
                    self.resources.doom(failure);
                }
            });
        }
        let limit = keyspace.config.hold_limit.map_or(8 << 20, |size| size.0);
        // To commit the writes that did fit would split the batch.
        self.resources.slot::<Held>(keyspace.id).add(bound, limit).inspect_err(|failure| {
            if failure.kind == Kind::Limit {
                self.resources.doom(failure);
            }
        })?;
        self.resources.note_store(keyspace.id, true);
        Ok(())
    }

    pub(super) async fn apply(&self, request: Request) -> Result<(bool, Rows), Failure> {
        let mut page = self.send(self.bind(request, true).await?).await?;
        // A conditional write answers with `[applied]`, and then what it has met.
        let verdict = page.rows.first().and_then(|row| row.first());
        let is_applied = verdict != Some(&Some(CqlValue::Boolean(false)));
        if is_applied || page.columns.len() < 2 {
            page = Page::default();
        } else {
            page.columns.remove(0);
            page.rows.iter_mut().for_each(|row| drop(row.remove(0)));
        }
        let mut room = self.result_limit;
        Ok((is_applied, self.rows(page, &mut room)?))
    }

    async fn send(&self, mut bound: Bound) -> Result<Page, Failure> {
        let (connection, mut prepared) = (self.keyspace.connection()?, bound.prepared());
        prepared.set_serial_consistency(Some(self.keyspace.config.serial_level()));
        if let Some(position) = bound.statement.timestamp {
            bound.params[position] = Some(CqlValue::BigInt(reserve_timestamps(1)));
        }
        self.resources.begin_effect(LastingEffect::DirectWrite)?;
        let sent = connection.execute(&prepared, &bound.params, None, usize::MAX).await;
        sent.map_err(|mut error| {
            // The replicas for the commit are counted after the proposal has been accepted.
            if bound.statement.is_conditional && error.kind == ErrorKind::Unavailable {
                error.kind = ErrorKind::Interrupted;
            }
            write_failure(error)
        })
    }

    async fn bind(&self, request: Request, writes: bool) -> Result<Bound, Failure> {
        let level = self.keyspace.config.level(request.consistency.as_deref(), writes)?;
        let statement = self.keyspace.statement(&request.statement).await?;
        match (statement.writes, writes) {
            (true, false) => return Err(invalid("a write goes through `execute` or `apply`")),
            (false, true) => return Err(invalid("a SELECT goes through `query` or `page`")),
            _ => {}
        }
        let specs = statement.prepared.get_variable_col_specs();
        let wanted = specs.len() - usize::from(statement.timestamp.is_some());
        // Each becomes all fields of its type, with their names.
        let maps = request.params.iter().filter(|node| matches!(node, super::wit::Node::Pairs(_)));
        if maps.count() > 65_535 {
            let message = "the parameters of a call may have 65,535 maps and structs";
            return Err(Failure::new(Kind::Limit, message));
        }
        let values = nodes::values(request.params)?;
        if values.len() != wanted {
            let given = values.len();
            return Err(invalid(format!(
                "the statement takes {wanted} parameters, and got {given}"
            )));
        }
        let (mut values, mut params) = (values.into_iter(), Vec::with_capacity(specs.len()));
        for (position, spec) in specs.iter().enumerate() {
            let is_hosts = statement.timestamp == Some(position);
            let value = if is_hosts { None } else { values.next() }.unwrap_or(Value::Null);
            params.push(encode(value, spec.typ()).map_err(|cause| {
                invalid(format!("the parameter for `{}`: {cause}", spec.name()))
            })?);
        }
        let size = params.iter().map(|param| footprint(param.as_ref())).sum();
        Ok(Bound { statement, params, level, size })
    }

    async fn fetch(
        &self,
        bound: &Bound,
        size: u32,
        position: Option<Vec<u8>>,
        room: &mut usize,
    ) -> Result<(Rows, Option<Vec<u8>>), Failure> {
        let (connection, mut prepared) = (self.keyspace.connection()?, bound.prepared());
        prepared.set_page_size(size.min(LARGEST_PAGE).cast_signed());
        let fetched =
            connection.execute(&prepared, &bound.params, position.as_deref(), *room).await;
        let mut page = fetched.map_err(|error| match error.kind {
            ErrorKind::TooLarge => self.too_large(),
            _ => failure(error),
        })?;
        let next = page.next.take();
        Ok((self.rows(page, room)?, next))
    }

    fn rows(&self, page: Page, room: &mut usize) -> Result<Rows, Failure> {
        let mut rows = Vec::with_capacity(page.rows.len());
        for cells in page.rows {
            let mut row = Vec::with_capacity(cells.len());
            for (cell, (name, empty)) in cells.into_iter().zip(&page.columns) {
                let value = decode(cell.or_else(|| empty.clone()));
                let value =
                    value.map_err(|cause| invalid(format!("cannot read `{name}`: {cause}")));
                nodes::flatten(value?, &mut row);
            }
            *room = room.checked_sub(nodes::weight(&row)).ok_or_else(|| self.too_large())?;
            rows.push(row);
        }
        Ok(Rows { columns: page.columns.into_iter().map(|(name, _)| name).collect(), rows })
    }

    fn too_large(&self) -> Failure {
        let limit = format_size(self.result_limit as u64);
        let message = format!(
            "one result may hold {limit} (`limits.query-result`); read it in smaller pages"
        );
        Failure::new(Kind::Limit, message)
    }
}
