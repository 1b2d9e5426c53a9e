//! What each operation on an entity does.

use std::sync::Arc;

use elements_database::{Dialect, Value};
use elements_scope::{Failure, Kind};

use super::Catalog;
use super::statements::{Entity, is_serial};
use crate::session::Session;
use crate::wit::entities::{Lock, Selection, Term};

/// Tells later attempts that a `merge` has lost the race to insert once already.
const MERGE_RACED: &str = "merge raced";

/// What an atom's handle on an entity manager stands for.
pub struct Manager {
    pub(super) session: Session,
    pub(super) catalog: Arc<Catalog>,
}

/// One entity in one transaction.
pub(super) struct Table<'a> {
    session: &'a Session,
    entity: &'a Entity,
}

impl Manager {
    pub(super) fn table(&self, entity: &str) -> Result<Table<'_>, Failure> {
        let undeclared = || {
            Failure::new(Kind::Invalid, format!("the atom has not declared the entity `{entity}`"))
        };
        self.session.resources.ensure_running()?;
        Ok(Table {
            session: &self.session,
            entity: self.catalog.get(entity).ok_or_else(undeclared)?,
        })
    }
}

impl Table<'_> {
    pub(super) async fn persist(&self, mut row: Vec<Value>) -> Result<Vec<Value>, Failure> {
        let Entity { mapping, insert, dialect, .. } = self.entity;
        self.check_length(&row, mapping.columns.len())?;
        for (column, value) in mapping.columns.iter().zip(&mut row) {
            if column.generated && *value != Value::Null {
                return Err(mapping
                    .invalid("it has a generated key already, so it is not new; use `merge`"));
            } else if column.generated && !is_serial(column) {
                *value = Value::Uuid(uuid::Uuid::new_v4().to_string());
            } else if column.version {
                *value = Value::Integer(1);
            }
        }
        let params: Vec<_> = mapping.pick(&row, |column| !is_serial(column)).collect();
        self.session.state.footprint.lock().insert();
        match mapping.position(is_serial) {
            None => drop(self.session.execute(insert, &params).await?),
            Some(key) if *dialect == Dialect::Mysql => {
                row[key] = self
                    .session
                    .execute(insert, &params)
                    .await?
                    .last_insert_id
                    .map_or(Value::Null, Value::Integer);
            }
            Some(key) => row[key] = only_cell(self.session.query(insert, &params).await?.rows),
        }
        Ok(row)
    }

    pub(super) async fn find(
        &self,
        key: Vec<Value>,
        lock: Lock,
    ) -> Result<Option<Vec<Value>>, Failure> {
        let (Entity { mapping, region, .. }, cache) =
            (self.entity, &self.session.source.entities.cache);
        self.check_length(&key, mapping.keys().count())?;
        let footprint = &self.session.state.footprint;
        let cached = mapping.cached && lock == Lock::None && footprint.lock().is_empty();
        if let Some(row) = cached.then(|| cache.get(region, &key)).flatten() {
            return Ok(Some(row));
        }
        let row = self
            .session
            .query(self.entity.find(lock), &key)
            .await?
            .rows
            .pop()
            .map(|row| mapping.typed(row));
        // A replica may not have had the latest commit yet.
        let may_lag =
            || self.session.source.replica.is_some() && self.session.resources.is_read_only();
        if let Some(row) = row.as_ref().filter(|_| cached && !may_lag()) {
            cache.fill(region, &self.key_of(row), row, &footprint.lock());
        }
        Ok(row)
    }

    pub(super) async fn merge(&self, mut row: Vec<Value>) -> Result<Vec<Value>, Failure> {
        let Entity { mapping, update, region, .. } = self.entity;
        self.check_length(&row, mapping.columns.len())?;
        let generated = mapping.position(|column| column.generated);
        if generated.is_some_and(|key| row[key] == Value::Null) {
            return self.persist(row).await;
        }
        let (key, version) = (self.key_of(&row), self.version_of(&row)?);
        if let Some((position, old)) = version {
            row[position] = Value::Integer(mapping.columns[position].ty.next_version(old));
        }
        let old = version.map(|(_, old)| Value::Integer(old));
        let params: Vec<_> = mapping
            .pick(&row, |column| !column.key)
            .chain(key.iter().cloned())
            .chain(old)
            .collect();
        self.session.state.footprint.lock().update(region, &key);
        if self.session.execute(update, &params).await?.rows > 0 {
            return Ok(row);
        }
        match (version, generated) {
            (Some((_, 0)) | None, None) => {
                self.persist(row).await.map_err(|failure| self.raced(failure))
            }
            (Some(_), _) => Err(self.stale(&key)),
            (None, Some(_)) => Err(Failure::new(
                Kind::NotFound,
                format!("the {} has been deleted", mapping.short_name()),
            )),
        }
    }

    pub(super) async fn remove(&self, row: Vec<Value>) -> Result<bool, Failure> {
        self.check_length(&row, self.entity.mapping.columns.len())?;
        let (key, version) = (self.key_of(&row), self.version_of(&row)?);
        let params: Vec<_> =
            key.iter().cloned().chain(version.map(|(_, old)| Value::Integer(old))).collect();
        // A deletion can cascade to any table.
        self.session.state.footprint.lock().touch_everything();
        let removed = self.session.execute(&self.entity.delete, &params).await?.rows > 0;
        if !removed && version.is_some() && self.find(key.clone(), Lock::Shared).await?.is_some() {
            return Err(self.stale(&key));
        }
        Ok(removed)
    }

    pub(super) async fn select(&self, selection: Selection) -> Result<Vec<Vec<Value>>, Failure> {
        let (sql, params) = self.entity.select_sql(selection)?;
        let rows = self.session.query(&self.session.source.statement(&sql)?, &params).await?.rows;
        Ok(rows.into_iter().map(|row| self.entity.mapping.typed(row)).collect())
    }

    pub(super) async fn count(&self, filter: Vec<Term>) -> Result<u64, Failure> {
        let (sql, params) = self.entity.count_sql(filter)?;
        match only_cell(
            self.session.query(&self.session.source.statement(&sql)?, &params).await?.rows,
        ) {
            Value::Integer(count) => Ok(count.unsigned_abs()),
            other => {
                Err(self.entity.mapping.invalid(format_args!("the database counted {other:?}")))
            }
        }
    }

    fn key_of(&self, row: &[Value]) -> Vec<Value> {
        self.entity.mapping.pick(row, |column| column.key).collect()
    }

    /// The position and the value of the version, if the entity has one.
    fn version_of(&self, row: &[Value]) -> Result<Option<(usize, i64)>, Failure> {
        let mapping = &self.entity.mapping;
        match mapping.position(|column| column.version).map(|position| (position, &row[position])) {
            None => Ok(None),
            Some((position, Value::Integer(version))) => Ok(Some((position, *version))),
            Some(_) => Err(mapping.invalid("its version is not an integer")),
        }
    }

    fn check_length(&self, values: &[Value], expected: usize) -> Result<(), Failure> {
        let wrong = || {
            self.entity
                .mapping
                .invalid(format_args!("expected {expected} values, found {}", values.len()))
        };
        if values.len() == expected { Ok(()) } else { Err(wrong()) }
    }

    /// The row may have come from the cache, so the next attempt must not find it there.
    fn stale(&self, key: &[Value]) -> Failure {
        self.session.source.entities.cache.distrust(&self.entity.region, key);
        let message = format!(
            "the {} has been changed or deleted since it was read",
            self.entity.mapping.short_name()
        );
        self.retry(Failure::new(Kind::Conflict, message))
    }

    /// Another scope may have inserted the row after the update found none.
    fn raced(&self, failure: Failure) -> Failure {
        let Session { source, resources, .. } = self.session;
        if failure.kind != Kind::UniqueViolation || resources.has_hint(source.id, MERGE_RACED) {
            return failure;
        }
        resources.leave_hint(source.id, MERGE_RACED);
        self.retry(failure)
    }

    fn retry(&self, failure: Failure) -> Failure {
        let failure = failure.retryable();
        self.session.resources.doom(&failure);
        failure
    }
}

fn only_cell(rows: Vec<Vec<Value>>) -> Value {
    rows.into_iter().flatten().next().unwrap_or(Value::Null)
}
