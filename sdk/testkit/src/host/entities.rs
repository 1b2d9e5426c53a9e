//! Entities in the test's transaction.

use std::sync::Arc;

use elements_builtins::sql::direct::{Answer, EntityOperation, Lock as Hold, Operation};
use elements_harness::{Need, Session};
use elements_sdk::__private::native;
use elements_sdk::entities::{Entity, Filter, Lock, Ref, Select};
use elements_sdk::{Error, ErrorKind, Result};

use super::sql::new_transaction;
use super::wire;
use crate::guard::Access;
use crate::{Argument, or_panic};

/// The host's entity manager in the test's transaction, for types that derive the SDK's `Entity`.
/// Each method does what that of the SDK's [`EntityManager`](elements_sdk::entities::EntityManager)
/// does. It creates no tables.
#[derive(Clone, Debug)]
pub struct EntityManager(Arc<Session>);

impl Argument for EntityManager {
    async fn of(access: Access<'_>) -> crate::Result<Self> {
        access.session(Need::DataSource).await.map(Self)
    }
}

impl EntityManager {
    /// Inserts an entity, and returns it with its generated key and its first version.
    pub async fn persist<E: Entity>(&self, entity: E) -> Result<E> {
        let operation = EntityOperation::Persist(wire::send(entity.to_row()?));
        self.read(operation).await?.pop().ok_or_else(missing::<E>)
    }

    /// The entity with this key.
    pub async fn find<E: Entity>(&self, key: E::Key) -> Result<Option<E>> {
        self.find_by(&key, Hold::None).await
    }

    /// The entity with this key, locked until the transaction ends.
    pub async fn find_locked<E: Entity>(&self, key: E::Key, lock: Lock) -> Result<Option<E>> {
        self.find_by(&key, wire::lock(native::lock(lock))).await
    }

    /// The entity that a relation points to. It is an error if there is none.
    pub async fn load<E: Entity>(&self, reference: &Ref<E>) -> Result<E> {
        self.find_by(reference.key(), Hold::None).await?.ok_or_else(missing::<E>)
    }

    /// Updates an entity, or inserts it if it is new, and returns it with its next version. A
    /// stale version is an error of the kind `Conflict`.
    pub async fn merge<E: Entity>(&self, entity: E) -> Result<E> {
        let operation = EntityOperation::Merge(wire::send(entity.to_row()?));
        self.read(operation).await?.pop().ok_or_else(missing::<E>)
    }

    /// Deletes an entity, and says whether it was there.
    pub async fn remove<E: Entity>(&self, entity: &E) -> Result<bool> {
        let operation = EntityOperation::Remove(wire::send(entity.to_row()?));
        Ok(self.perform::<E>(operation).await?.count > 0)
    }

    /// The entities that a [`Select`] or a [`Filter`] picks.
    pub async fn select<E: Entity>(&self, selection: impl Into<Select<E>>) -> Result<Vec<E>> {
        let selection = wire::selection(native::selection(selection.into())?);
        self.read(EntityOperation::Select(selection)).await
    }

    /// How many entities pass a filter.
    pub async fn count<E: Entity>(&self, filter: Filter<E>) -> Result<u64> {
        let operation = EntityOperation::Count(wire::terms(native::terms(filter)?));
        Ok(self.perform::<E>(operation).await?.count)
    }

    /// See [`Sql::new_transaction`](crate::Sql::new_transaction).
    pub async fn new_transaction<T>(&self, work: impl AsyncFnOnce() -> Result<T>) -> Result<T> {
        new_transaction(&self.0, work).await
    }

    /// Empties the entity cache, which the atoms share. It holds rows only outside a transaction.
    pub fn evict_cache(&self) {
        or_panic(self.0.source()).evict_cache();
    }

    async fn find_by<E: Entity>(&self, key: &E::Key, lock: Hold) -> Result<Option<E>> {
        let operation = EntityOperation::Find(wire::send(E::key_values(key)?), lock);
        Ok(self.read(operation).await?.pop())
    }

    async fn read<E: Entity>(&self, operation: EntityOperation) -> Result<Vec<E>> {
        let rows = self.perform::<E>(operation).await?.rows;
        rows.into_iter().map(wire::receive).map(E::from_row).collect()
    }

    async fn perform<E: Entity>(&self, operation: EntityOperation) -> Result<Answer> {
        let operation = Operation::Entity(native::declaration::<E>(), operation);
        self.0.perform(operation).await.map_err(wire::error)
    }
}

fn missing<E: Entity>() -> Error {
    Error { kind: ErrorKind::NotFound, ..Error::new(format!("there is no such {}", E::NAME)) }
}
