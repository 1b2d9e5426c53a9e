//! What lets a repeat find out how far a scope with several stores has come.
//!
//! A [`Record`], such as an idempotency key, keeps work from being done twice, and so its data
//! source commits first. If other stores follow, that transaction also logs an entry which names
//! them, and each SQL store among them gets a receipt in its own transaction. The entry goes once
//! all have committed. A repeat that still finds it looks for the receipts.
//!
//! Entries and receipts are rows of `_elements_commits`.

mod entry;
mod nested;
mod record;

use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use elements_capabilities::commit_log::{self, CommitLog};
use elements_capabilities::sql::{HostTable, SqlStore, milliseconds};
use elements_database::{Statement, Value};
use elements_runtime::Attachment;
use elements_scope::{Failure, Resources};

pub(super) use self::nested::leave_receipt;
pub(crate) use self::record::Record;
use super::{DataSource, failure};

/// The version of the table, and of the entries in it.
const FORMAT: i64 = 1;

/// The log of the records that one data source keeps.
pub(crate) struct Log {
    owner: Arc<DataSource>,
    /// The other data sources that can be written to, and that no two share the name of.
    others: Vec<Arc<DataSource>>,
    is_needed: bool,
    /// Whether nested scopes leave receipts.
    covers_nested: bool,
    /// Once they are created: the owner's, then those of the others that have one.
    tables: OnceLock<Vec<Table>>,
}

struct Table {
    source: Arc<DataSource>,
    insert: Statement,
    find: Statement,
    lock: Statement,
    delete: Statement,
    delete_own: Statement,
    conclude: Statement,
    purge: Statement,
}

impl Log {
    /// With `covers_nested`, a record is also to keep nested scopes from committing twice.
    pub(crate) fn new(
        owner: Arc<DataSource>,
        attachment: &Attachment<'_>,
        covers_nested: bool,
    ) -> Arc<Self> {
        let covers_nested = covers_nested && attachment.has_nested_scopes();
        let all = attachment.all_services::<DataSource>();
        let is_other = |source: &&Arc<DataSource>| {
            source.id != owner.id
                && !source.pool().settings().read_only
                && all.iter().filter(|other| other.name == source.name).count() == 1
        };
        let others = all.iter().filter(is_other).cloned().collect();
        Arc::new(Self {
            owner,
            others,
            is_needed: covers_nested || attachment.stores() > 1,
            covers_nested,
            tables: OnceLock::new(),
        })
    }

    fn entries(&self) -> Option<&Table> {
        self.tables.get()?.first()
    }

    fn receipts_of(&self, store: &str) -> Option<&Table> {
        self.tables.get()?.iter().skip(1).find(|table| table.source.name == store)
    }
}

#[async_trait]
impl CommitLog for Log {
    async fn create(&self) -> Result<(), Failure> {
        let mut tables = Vec::new();
        if self.is_needed
            && let Some(own) = Table::create(&self.owner).await?
        {
            tables.push(own);
            for source in &self.others {
                tables.extend(Table::create(source).await?);
            }
        }
        self.tables.get_or_init(|| tables);
        Ok(())
    }

    async fn purge(&self) -> Result<(), Failure> {
        let now = Value::Integer(milliseconds(SystemTime::now()));
        for table in self.tables.get().into_iter().flatten() {
            table.source.write_alone(&[(&table.purge, vec![now.clone()])]).await?;
        }
        Ok(())
    }

    fn record(
        self: Arc<Self>,
        id: String,
        lifetime: Duration,
        mark: Option<Statement>,
    ) -> Arc<dyn commit_log::Record> {
        Record::new(self, id, lifetime, mark)
    }
}

impl Table {
    async fn create(source: &Arc<DataSource>) -> Result<Option<Self>, Failure> {
        let columns = format!(
            "id VARCHAR(64) PRIMARY KEY, expires BIGINT NOT NULL, attempt VARCHAR(36), state INTEGER, entry {}",
            source.blob_type()
        );
        let consequence = "after a crash between the commits of two stores, a repeat cannot find out how far it came";
        let table = HostTable {
            name: "commits",
            format: FORMAT,
            columns: &columns,
            index: ("expires", "expires"),
        };
        if !source.create_optional_table(table, consequence).await? {
            return Ok(None);
        }
        Ok(Some(Self {
            insert: source.insert_if_absent(
                "_elements_commits (id, expires, attempt, state, entry) VALUES (?, ?, ?, ?, ?)",
            )?,
            find: source.trusted("SELECT 1 FROM _elements_commits WHERE id = ? AND expires > ?")?,
            lock: source.trusted(
                "SELECT attempt, state, entry FROM _elements_commits WHERE id = ? FOR UPDATE",
            )?,
            delete: source.trusted("DELETE FROM _elements_commits WHERE id = ?")?,
            delete_own: source
                .trusted("DELETE FROM _elements_commits WHERE id = ? AND attempt = ?")?,
            conclude: source
                .trusted("UPDATE _elements_commits SET state = ? WHERE id = ? AND attempt = ?")?,
            purge: source.trusted("DELETE FROM _elements_commits WHERE expires <= ?")?,
            source: source.clone(),
        }))
    }

    /// Inserts a row, in place of one that has outlasted its record for a moment.
    async fn put(&self, resources: &Resources, row: &[Value; 5]) -> Result<(), Failure> {
        let session = self.source.bookkeeping(resources);
        if session.execute(&self.insert, row).await?.rows == 0 {
            session.execute(&self.delete, &row[..1]).await?;
            session.execute(&self.insert, row).await?;
        }
        Ok(())
    }

    fn receipt(attempt: &str, expires: i64) -> [Value; 5] {
        [
            Value::Text(attempt.to_owned()),
            Value::Integer(expires),
            Value::Null,
            Value::Null,
            Value::Null,
        ]
    }

    /// Whether the attempt has committed here. Unlike a query, trying to insert its receipt waits
    /// for a transaction that has it and has not ended.
    async fn has_receipt(&self, attempt: &str) -> Result<bool, Failure> {
        let mut probe = self.source.begin_alone().await?;
        let inserted = probe.execute(&self.insert, &Self::receipt(attempt, 0)).await;
        probe.rollback().await;
        Ok(inserted.map_err(failure)?.rows == 0)
    }
}
