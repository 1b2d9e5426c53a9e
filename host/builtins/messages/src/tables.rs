//! `_elements_outbox`, `_elements_sent` and `_elements_inbox`. Times are milliseconds since 1970.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use elements_capabilities::commit_log::{CommitLog, Earlier, Record};
use elements_capabilities::sql::{HostTable, SqlStore, milliseconds};
use elements_database::{Statement, Value};
use elements_nats::digest;
use elements_runtime::Attachment;
use elements_scope::{Failure, Kind, Resources};

use crate::broker::Letter;

/// The version of the tables, and of the digests in the inbox.
const FORMAT: i64 = 1;

/// When a row is due that waits for the next launch.
const PARKED: i64 = i64::MAX;

/// How long the copy of a message is kept after NATS has acknowledged it. By default NATS syncs to
/// disk every two minutes.
pub(super) const UNSYNCED: Duration = Duration::from_secs(3 * 60);

const COLUMNS: &str = "id, tenant, created, due, attempts, message_id, subject, details, payload";

/// How many rows one sweep finds.
pub(super) const SWEEP: usize = 256;

/// What has become of a row of the outbox.
pub(super) enum Outcome {
    /// NATS has acknowledged it, in this [generation](super::stream::generation) or a later one.
    Published(Arc<str>),
    /// It is done with, and these dead letters take its place.
    Sent(Vec<Letter>),
    /// It is due again after a pause, with this many failed attempts.
    Later(Duration, u32),
    /// Nobody takes it for now.
    Parked,
    /// It is to stay as it is.
    Untouched,
}

pub(super) struct Tables {
    source: Arc<dyn SqlStore>,
    log: Arc<dyn CommitLog>,
    /// Whether `_elements_sent` is there.
    keeps_copies: OnceLock<bool>,
    /// Whose rows these are.
    space: String,
    keep: Duration,
    /// How long an id stays in the inbox.
    memory: Duration,
    post: Statement,
    due: Statement,
    load: Statement,
    delete: Statement,
    postpone: Statement,
    release: Statement,
    remember: Statement,
    purge_outbox: Statement,
    purge_inbox: Statement,
    copy: Statement,
    delete_copy: Statement,
    restore_copies: Statement,
    purge_copies: Statement,
}

impl Tables {
    pub(super) fn new(
        source: Arc<dyn SqlStore>,
        space: String,
        keep: Duration,
        memory: Duration,
        attachment: &Attachment<'_>,
    ) -> Result<Self, Failure> {
        let statement = |sql: &str| source.trusted(sql);
        Ok(Self {
            post: statement(
                "INSERT INTO _elements_outbox (id, tenant, created, due, attempts, message_id, subject, details, payload) \
                 VALUES (?, ?, ?, ?, 0, ?, ?, ?, ?)",
            )?,
            due: statement(&format!(
                "SELECT id FROM _elements_outbox WHERE tenant = ? AND due <= ? ORDER BY due LIMIT {SWEEP}"
            ))?,
            load: statement(
                "SELECT attempts, message_id, subject, details, payload FROM _elements_outbox WHERE id = ?",
            )?,
            delete: statement("DELETE FROM _elements_outbox WHERE id = ?")?,
            postpone: statement(
                "UPDATE _elements_outbox SET due = ?, attempts = attempts + ? WHERE id = ?",
            )?,
            release: statement(
                "UPDATE _elements_outbox SET due = created WHERE tenant = ? AND due >= ?",
            )?,
            remember: source.insert_if_absent("_elements_inbox (id, expires) VALUES (?, ?)")?,
            purge_outbox: statement(
                "DELETE FROM _elements_outbox WHERE tenant = ? AND due = ? AND created <= ?",
            )?,
            purge_inbox: statement("DELETE FROM _elements_inbox WHERE expires <= ?")?,
            copy: source.insert_if_absent(&format!(
                "_elements_sent ({COLUMNS}, generation) SELECT {}, ? FROM _elements_outbox WHERE id = ?",
                COLUMNS.replace("due", "?")
            ))?,
            delete_copy: statement(
                "DELETE FROM _elements_sent WHERE id = ? AND EXISTS (SELECT 1 FROM _elements_outbox WHERE id = ?)",
            )?,
            restore_copies: source.insert_if_absent(&format!(
                "_elements_outbox ({COLUMNS}) SELECT {} FROM _elements_sent WHERE tenant = ? AND generation <> ?",
                COLUMNS.replace("due", "created")
            ))?,
            purge_copies: statement("DELETE FROM _elements_sent WHERE tenant = ? AND due <= ?")?,
            log: source.clone().commit_log(attachment, false),
            keeps_copies: OnceLock::new(),
            source,
            space,
            keep,
            memory,
        })
    }

    pub(super) async fn create(&self, has_nats: bool) -> Result<(), Failure> {
        let blob = self.source.blob_type();
        let outbox = format!(
            "id VARCHAR(36) PRIMARY KEY, tenant VARCHAR(160) NOT NULL, created BIGINT NOT NULL, due BIGINT NOT NULL, \
             attempts INTEGER NOT NULL, message_id VARCHAR(128) NOT NULL, subject VARCHAR(255) NOT NULL, \
             details {blob} NOT NULL, payload {blob} NOT NULL"
        );
        // The data source may be declared later, and so not have connected yet.
        self.source.connect().await?;
        let outbox_table = HostTable {
            name: "outbox",
            format: FORMAT,
            columns: &outbox,
            index: ("due", "tenant, due"),
        };
        self.source.create_table(outbox_table).await?;
        let consequence = "NATS can lose the latest messages in a power cut";
        let sent = format!("{outbox}, generation VARCHAR(64) NOT NULL");
        let sent = HostTable { name: "sent", columns: &sent, ..outbox_table };
        let keeps_copies = has_nats && self.source.create_optional_table(sent, consequence).await?;
        self.keeps_copies.get_or_init(|| keeps_copies);
        let columns = "id VARCHAR(64) PRIMARY KEY, expires BIGINT NOT NULL";
        let index = ("expires", "expires");
        self.source.create_table(HostTable { name: "inbox", format: FORMAT, columns, index }).await
    }

    /// Once all data sources have started.
    pub(super) async fn create_log(&self) -> Result<(), Failure> {
        self.log.create().await
    }

    fn keeps_copies(&self) -> bool {
        self.keeps_copies.get() == Some(&true)
    }

    /// Puts the messages of other generations, which NATS may have lost, back into the outbox.
    pub(super) async fn restore_copies(&self, generation: &str) -> Result<(), Failure> {
        let params = vec![self.space(), Value::Text(generation.to_owned())];
        let restore = self.keeps_copies().then_some((&self.restore_copies, params));
        self.source.write_alone(restore.as_slice()).await
    }

    /// Deletes the copies of the messages that NATS has synced, given that it is still running.
    pub(super) async fn purge_copies(&self) -> Result<(), Failure> {
        let params = vec![self.space(), after(Duration::ZERO)];
        self.source
            .write_alone(self.keeps_copies().then_some((&self.purge_copies, params)).as_slice())
            .await
    }

    /// Makes rows due: all that earlier runs have left, or only those that nobody has taken.
    pub(super) async fn release(&self, only_parked: bool) -> Result<(), Failure> {
        let from = Value::Integer(if only_parked { PARKED } else { 0 });
        self.source.write_alone(&[(&self.release, vec![self.space(), from])]).await
    }

    /// Adds a row in the scope's transaction, which is due after `delay`, and returns its id.
    pub(super) async fn post(
        &self,
        scope: &Resources,
        letter: &Letter,
        delay: Duration,
    ) -> Result<String, Failure> {
        let (row, params) = self.row_of(letter, delay);
        self.source.clone().execute(scope, &self.post, &params).await.map(|()| row)
    }

    /// The row of the inbox which says that the subscription has had the message.
    pub(super) fn record(&self, subscription: &str, letter: &Letter) -> Arc<dyn Record> {
        // Two subscribers that fail on one message make two dead letters with its id.
        let failed = letter.details.iter().find(|(name, _)| name == "subscriber");
        let failed = failed.map_or("", |(_, subscriber)| subscriber);
        let id = digest(&[&self.space, subscription, &letter.subject, &letter.id, failed]);
        self.log.clone().record(id, self.memory, None)
    }

    /// Writes that row in the scope's transaction, and says whether the work is still to be done.
    /// The insert waits for a scope that is at the same message. A partial commit is an error.
    pub(super) async fn is_new(
        &self,
        scope: &Resources,
        record: &Arc<dyn Record>,
    ) -> Result<bool, Failure> {
        let params = [record.id(), after(self.memory)];
        if record.clone().write(scope, &self.remember, &params).await? == 1 {
            return Ok(true);
        }
        Ok(record.earlier(scope).await? == Earlier::Undone)
    }

    pub(super) async fn due(&self) -> Result<Vec<String>, Failure> {
        let rows =
            self.source.query_alone(&self.due, &[self.space(), after(Duration::ZERO)]).await?;
        let id = |cell| if let Value::Text(id) = cell { Some(id) } else { None };
        Ok(rows.into_iter().flatten().filter_map(id).collect())
    }

    /// A row's message and its failed attempts, unless it has gone.
    pub(super) async fn load(&self, row: &str) -> Result<Option<(Letter, u32)>, Failure> {
        let Some(cells) =
            self.source.query_alone(&self.load, &[Value::Text(row.to_owned())]).await?.pop()
        else {
            return Ok(None);
        };
        let Ok(
            [
                Value::Integer(attempts),
                Value::Text(id),
                Value::Text(subject),
                Value::Bytes(details),
                Value::Bytes(payload),
            ],
        ) = <[Value; 5]>::try_from(cells)
        else {
            return Err(Failure::new(
                Kind::Failed,
                format!("the row {row} of `_elements_outbox` is damaged"),
            ));
        };
        let details = serde_json::from_slice(&details).unwrap_or_default();
        Ok(Some((
            Letter { id, subject, payload: payload.into(), details },
            attempts.try_into().unwrap_or(0),
        )))
    }

    /// Records outcomes in one transaction.
    pub(super) async fn settle(&self, outcomes: &[(String, Outcome)]) -> Result<(), Failure> {
        let mut writes = Vec::new();
        for (row, outcome) in outcomes {
            let row = Value::Text(row.clone());
            match outcome {
                Outcome::Published(generation) => {
                    if self.keeps_copies() {
                        writes.push((&self.delete_copy, vec![row.clone(), row.clone()]));
                        writes.push((
                            &self.copy,
                            vec![after(UNSYNCED), Value::Text(generation.to_string()), row.clone()],
                        ));
                    }
                    writes.push((&self.delete, vec![row]));
                }
                Outcome::Sent(dead) => {
                    writes.push((&self.delete, vec![row]));
                    writes.extend(
                        dead.iter()
                            .map(|letter| (&self.post, self.row_of(letter, Duration::ZERO).1)),
                    );
                }
                Outcome::Later(pause, failed) => {
                    writes.push((
                        &self.postpone,
                        vec![after(*pause), Value::Integer((*failed).into()), row],
                    ));
                }
                Outcome::Parked => writes
                    .push((&self.postpone, vec![Value::Integer(PARKED), Value::Integer(0), row])),
                Outcome::Untouched => {}
            }
        }
        self.source.write_alone(&writes).await
    }

    /// Deletes the ids and the parked rows that are past `keep`.
    pub(super) async fn purge(&self) -> Result<(), Failure> {
        let oldest = SystemTime::now().checked_sub(self.keep).map_or(0, milliseconds);
        let parked = vec![self.space(), Value::Integer(PARKED), Value::Integer(oldest)];
        let writes =
            [(&self.purge_outbox, parked), (&self.purge_inbox, vec![after(Duration::ZERO)])];
        self.source.write_alone(&writes).await?;
        self.log.purge().await
    }

    fn space(&self) -> Value {
        Value::Text(self.space.clone())
    }

    fn row_of(&self, letter: &Letter, delay: Duration) -> (String, Vec<Value>) {
        let row = uuid::Uuid::new_v4().to_string();
        let params = vec![
            Value::Text(row.clone()),
            self.space(),
            after(Duration::ZERO),
            after(delay),
            Value::Text(letter.id.clone()),
            Value::Text(letter.subject.clone()),
            Value::Bytes(serde_json::to_vec(&letter.details).unwrap_or_default()),
            Value::Bytes(letter.payload.to_vec()),
        ];
        (row, params)
    }
}

fn after(delay: Duration) -> Value {
    Value::Integer(milliseconds(SystemTime::now() + delay))
}
