//! The table of keys.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use elements_capabilities::commit_log::{CommitLog, Earlier, Record};
use elements_capabilities::sql::{HostTable, SqlStore, milliseconds};
use elements_database::{Dialect, Statement, Value};
use elements_runtime::Attachment;
use elements_scope::{Failure, Kind, Resources};

use crate::message::{Response, response};

/// The version of the table, and of the digests and headers in it.
const FORMAT: i64 = 1;

/// What a key has.
pub(super) struct Stored {
    pub(super) fingerprint: String,
    pub(super) response: Response,
    /// Whether every store of its scope is known to have committed.
    pub(super) settled: bool,
}

pub(super) struct Store {
    source: Arc<dyn SqlStore>,
    log: Arc<dyn CommitLog>,
    lifetime: Duration,
    insert: Statement,
    select: Statement,
    renew: Statement,
    complete: Statement,
    mark: Statement,
    purge: Statement,
    purge_one: Statement,
    insert_whole: Statement,
}

impl Store {
    pub(super) fn new(
        source: Arc<dyn SqlStore>,
        lifetime: Duration,
        attachment: &Attachment<'_>,
    ) -> Result<Self, Failure> {
        let dialect = source.dialect();
        let statement = |sql: &str| source.trusted(sql);
        let into = "_elements_idempotency (id, fingerprint, expires) VALUES (?, ?, ?)";
        let select = "SELECT fingerprint, expires, status, headers, body, settled FROM _elements_idempotency WHERE id = ?";
        let select = match dialect {
            Dialect::Mysql => format!("{select} LOCK IN SHARE MODE"),
            _ => select.to_owned(),
        };
        Ok(Self {
            insert: source.insert_if_absent(into)?,
            select: statement(&select)?,
            renew: statement(
                "UPDATE _elements_idempotency SET fingerprint = ?, expires = ? WHERE id = ? AND expires = ?",
            )?,
            complete: statement(
                "UPDATE _elements_idempotency SET status = ?, headers = ?, body = ?, settled = 1 WHERE id = ?",
            )?,
            mark: statement("UPDATE _elements_idempotency SET settled = ? WHERE id = ?")?,
            purge: statement("DELETE FROM _elements_idempotency WHERE expires <= ?")?,
            purge_one: statement("DELETE FROM _elements_idempotency WHERE id = ? AND expires <= ?")?,
            insert_whole: source.insert_if_absent(
                "_elements_idempotency (status, headers, body, id, fingerprint, expires, settled) VALUES (?, ?, ?, ?, ?, ?, 1)",
            )?,
            log: source.clone().commit_log(attachment, true),
            source,
            lifetime,
        })
    }

    pub(super) async fn create(&self) -> Result<(), Failure> {
        let blob = self.source.blob_type();
        let columns = format!(
            "id VARCHAR(64) PRIMARY KEY, fingerprint VARCHAR(64) NOT NULL, expires BIGINT NOT NULL, \
             status INTEGER, settled INTEGER, headers {blob}, body {blob}"
        );
        let index = ("expires", "expires");
        self.source
            .create_table(HostTable {
                name: "idempotency",
                format: FORMAT,
                columns: &columns,
                index,
            })
            .await?;
        self.log.create().await
    }

    pub(super) fn record(&self, id: String) -> Arc<dyn Record> {
        self.log.clone().record(id, self.lifetime, Some(self.mark.clone()))
    }

    fn expiry(&self) -> i64 {
        milliseconds(SystemTime::now() + self.lifetime)
    }

    /// Takes the key for this scope, or returns what is stored under it. The insert waits for a
    /// scope that has taken the key and not ended yet.
    pub(super) async fn claim(
        &self,
        resources: &Resources,
        record: &Arc<dyn Record>,
        fingerprint: &str,
    ) -> Result<Option<Stored>, Failure> {
        let (looks_late, expiry) = (record.can_look_late(), self.expiry());
        let early = if looks_late { None } else { record.nested_commit(resources).await? };
        if let Some(stored) = self.take(resources, record, fingerprint, expiry).await? {
            return Ok(Some(stored));
        }
        if let Some(partial) =
            if looks_late { record.nested_commit(resources).await? } else { early }
        {
            return Err(partial);
        }
        record.clone().cover_nested(resources, expiry);
        Ok(None)
    }

    async fn take(
        &self,
        resources: &Resources,
        record: &Arc<dyn Record>,
        fingerprint: &str,
        expiry: i64,
    ) -> Result<Option<Stored>, Failure> {
        let expiry = Value::Integer(expiry);
        let own = Value::Text(fingerprint.to_owned());
        let key = [record.id(), own.clone(), expiry.clone()];
        if record.clone().write(resources, &self.insert, &key).await? == 1 {
            return Ok(None);
        }
        let raced =
            || Failure::new(Kind::Conflict, "the idempotency key changed hands").retryable();
        let row = record.read(resources, &self.select).await?.ok_or_else(raced)?;
        let Ok(
            [
                Value::Text(fingerprint),
                Value::Integer(expires),
                Value::Integer(status),
                Value::Bytes(headers),
                Value::Bytes(body),
                settled,
            ],
        ) = <[Value; 6]>::try_from(row)
        else {
            return Err(Failure::new(Kind::Failed, "a row of `_elements_idempotency` is damaged"));
        };
        if expires > milliseconds(SystemTime::now()) {
            let earlier = match settled {
                Value::Integer(1) => Earlier::Committed,
                _ => record.earlier(resources).await?,
            };
            if earlier != Earlier::Undone {
                let response =
                    response(u16::try_from(status).unwrap_or_default(), decode(&headers), body)?;
                // Another repeat may have run the request anew since the row was read.
                let is_current = settled == Value::Integer(1) || {
                    let row = record.read(resources, &self.select).await?;
                    row.as_ref().and_then(|row| row.get(1)) == Some(&Value::Integer(expires))
                };
                let stored =
                    Stored { fingerprint, response, settled: earlier == Earlier::Committed };
                return if is_current { Ok(Some(stored)) } else { Err(raced()) };
            }
        }
        let renewal = [own, expiry, record.id(), Value::Integer(expires)];
        if record.clone().write(resources, &self.renew, &renewal).await? == 1 {
            Ok(None)
        } else {
            Err(raced())
        }
    }

    pub(super) async fn complete(
        &self,
        resources: &Resources,
        record: &Arc<dyn Record>,
        response: &Response,
    ) -> Result<(), Failure> {
        let params = encode(response, [record.id()]);
        record.clone().write(resources, &self.complete, &params).await.map(drop)
    }

    /// Stores the response of a scope that has aborted, in a transaction of its own.
    pub(super) async fn keep(&self, record: &dyn Record, fingerprint: &str, response: &Response) {
        let expired = vec![record.id(), Value::Integer(milliseconds(SystemTime::now()))];
        let key = [record.id(), Value::Text(fingerprint.to_owned()), Value::Integer(self.expiry())];
        let writes = [(&self.purge_one, expired), (&self.insert_whole, encode(response, key))];
        if let Err(error) = self.source.write_alone(&writes).await {
            tracing::error!(
                "a request has had a lasting effect, and a repeat will run it again because its idempotency key was not stored: {error}"
            );
        }
    }

    /// Deletes expired keys now and then, for ever.
    pub(super) async fn sweep(self: Arc<Self>) {
        loop {
            tokio::time::sleep(
                self.lifetime.clamp(Duration::from_secs(1), Duration::from_secs(60)),
            )
            .await;
            let now = vec![Value::Integer(milliseconds(SystemTime::now()))];
            let purged = self.source.write_alone(&[(&self.purge, now)]).await;
            if let Err(error) = purged.and(self.log.purge().await) {
                tracing::warn!("expired idempotency keys are left for later: {error}");
            }
        }
    }
}

/// The status, the headers and the body as parameters, and then the `rest`.
fn encode(response: &Response, rest: impl IntoIterator<Item = Value>) -> Vec<Value> {
    let lines = response
        .headers()
        .iter()
        .flat_map(|(name, value)| [name.as_str().as_bytes(), b":", value.as_bytes(), b"\n"]);
    let cells = [
        Value::Integer(response.status().as_u16().into()),
        Value::Bytes(lines.flatten().copied().collect()),
        Value::Bytes(response.body().to_vec()),
    ];
    cells.into_iter().chain(rest).collect()
}

/// Headers are stored as `name:value` lines; a value cannot hold a line break.
fn decode(headers: &[u8]) -> Vec<(String, Vec<u8>)> {
    let field = |line: &[u8]| {
        let colon = line.iter().position(|&byte| byte == b':')?;
        Some((String::from_utf8_lossy(&line[..colon]).into_owned(), line[colon + 1..].to_vec()))
    };
    headers.split(|&byte| byte == b'\n').filter_map(field).collect()
}
