//! Receipts of nested scopes, which commit before the record of the scope around them does.
//!
//! If the host dies in between, the receipt is all that tells a repeat of the earlier commit.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use elements_capabilities::sql::milliseconds;
use elements_database::Value;
use elements_scope::{Failure, Kind, Resources, Slot};

use super::{Record, Table};
use crate::state::State;
use crate::{DataSource, failure};

/// The key of [`Covered`] among an attempt's slots, which differ by type too.
pub(super) const COVERED: usize = 0;

/// The record that an attempt has written, and when that expires.
#[derive(Default)]
pub(super) struct Covered(pub(super) OnceLock<(Arc<Record>, i64)>);

impl Slot for Covered {}

impl Record {
    /// A partial commit, if a nested scope has left a receipt for this record.
    pub(super) async fn find_nested_receipt(
        &self,
        resources: &Resources,
    ) -> Result<Option<Failure>, Failure> {
        let params =
            [Value::Text(self.receipt_id()), Value::Integer(milliseconds(SystemTime::now()))];
        let tables = self.log.tables.get().filter(|_| self.log.covers_nested);
        for Table { source, find, .. } in tables.into_iter().flatten() {
            // A scope that has a connection must not wait for a second one.
            let found = match resources.existing::<State>(source.id) {
                Some(state) if state.is_open().await => {
                    source.bookkeeping(resources).query(find, &params).await?
                }
                _ => {
                    let mut connection = source.pool().connection().await.map_err(failure)?;
                    connection.query(find, &params, 1 << 10).await.map_err(failure)?
                }
            };
            if !found.rows.is_empty() {
                let name = &source.name;
                let message = format!(
                    "partial commit of an earlier attempt: a nested scope committed to `{name}`"
                );
                return Ok(Some(
                    Failure::new(Kind::PartialCommit, message).with_detail("committed", name),
                ));
            }
        }
        Ok(None)
    }

    /// The id of an entry is hexadecimal, and that of any other receipt is shorter.
    fn receipt_id(&self) -> String {
        format!("n{:.63}", self.id)
    }
}

/// For a scope that has written to `source`, and is about to commit.
pub(crate) async fn leave_receipt(
    source: &DataSource,
    resources: &Resources,
) -> Result<(), Failure> {
    let mut enclosing = resources.lineage().skip(1).take_while(|scope| !scope.has_ended());
    let covered = enclosing.find_map(|scope| scope.existing::<Covered>(COVERED)?.0.get().cloned());
    let Some((record, expires)) = covered else { return Ok(()) };
    let mut tables = record.log.tables.get().into_iter().flatten();
    match tables.find(|table| table.source.id == source.id) {
        Some(table) => table.put(resources, &Table::receipt(&record.receipt_id(), expires)).await,
        None => Ok(()),
    }
}
