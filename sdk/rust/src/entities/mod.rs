//! Rows as structs, inside the scope's transaction.
//!
//! | attribute | on | means |
//! |---|---|---|
//! | `#[entity(table = "people")]` | the struct | the table; without it, the name in snake case |
//! | `#[entity(cached)]` | the struct | [`find`](EntityManager::find) uses the second-level cache |
//! | `#[id]` | one field or more | the key; a tuple if there are several |
//! | `#[id(generated)]` | an `Option` of an integer or a UUID | a key that `persist` fills in |
//! | `#[version]` | an integer | counts updates; a stale one retries the scope |
//! | `#[column("full_name")]` | any field | the column; without it, the field's name |
//!
//! Each field also gives a [`Column`] constant, in upper case:
//!
//! ```no_run
//! use elements_sdk::prelude::*;
//!
//! #[derive(Entity)]
//! struct Team {
//!     #[id]
//!     code: String,
//! }
//!
//! #[derive(Entity)]
//! #[entity(table = "players")]
//! struct Player {
//!     #[id(generated)]
//!     id: Option<i64>,
//!     team: Ref<Team>,
//!     goals: i32,
//! }
//!
//! fn team_of_the_best(entities: EntityManager) -> Result<Option<Team>> {
//!     let best = Select::matching(Player::GOALS.gt(0)).order_by(Player::GOALS.descending()).limit(1);
//!     entities.select(best)?.first().map(|player| entities.load(&player.team)).transpose()
//! }
//! # fn main() {}
//! ```

mod column_type;
mod reference;
mod select;

pub use self::column_type::ColumnType;
pub use self::reference::Ref;
pub use self::select::{Column, Filter, Lock, Order, Select};
use crate::__private::Mapping;
use crate::__private::wit::entities as wit;
use crate::sql::Value;
use crate::{Error, ErrorKind, Resource, Result};

/// A struct that is mapped to a table. Derive it.
pub trait Entity: Sized {
    /// The type of the `#[id]` field, or a tuple of them.
    type Key;

    #[doc(hidden)]
    const NAME: &'static str;
    #[doc(hidden)]
    const MAPPING: Mapping;
    #[doc(hidden)]
    fn key_values(key: &Self::Key) -> Result<Vec<Value>>;
    #[doc(hidden)]
    fn to_row(&self) -> Result<Vec<Value>>;
    #[doc(hidden)]
    fn from_row(row: Vec<Value>) -> Result<Self>;
}

/// Stores and loads entities. Every call takes effect at once, so [`Sql`](crate::sql::Sql) in the
/// same scope sees it.
#[derive(Debug)]
pub struct EntityManager(wit::Manager);

impl Resource for EntityManager {
    const INTERFACE: Option<&'static str> = Some("elements:atom/entities");

    fn open() -> Result<Self> {
        wit::Manager::open(None).map(Self)
    }
}

impl EntityManager {
    /// The entities in the public data source called `name`, instead of the injected one.
    pub fn named(name: &str) -> Result<Self> {
        wit::Manager::open(Some(name)).map(Self)
    }

    /// Inserts an entity, and returns it with its generated key and its first version.
    pub fn persist<E: Entity>(&self, entity: E) -> Result<E> {
        read(self.0.persist(E::NAME, &write(&entity)?)?)
    }

    /// The entity with this key.
    pub fn find<E: Entity>(&self, key: E::Key) -> Result<Option<E>> {
        self.find_by(&key, wit::Lock::None)
    }

    /// The entity with this key, locked until the scope ends.
    pub fn find_locked<E: Entity>(&self, key: E::Key, lock: Lock) -> Result<Option<E>> {
        self.find_by(&key, lock.into_wit())
    }

    /// The entity that a relation points to. It is an error if there is none.
    pub fn load<E: Entity>(&self, reference: &Ref<E>) -> Result<E> {
        let missing =
            || Error::of(ErrorKind::NotFound, format!("the referenced {} does not exist", E::NAME));
        self.find_by(reference.key(), wit::Lock::None)?.ok_or_else(missing)
    }

    /// Updates an entity, or inserts it if it is new, and returns it with its next version.
    pub fn merge<E: Entity>(&self, entity: E) -> Result<E> {
        read(self.0.merge(E::NAME, &write(&entity)?)?)
    }

    /// Deletes an entity, and says whether it was there.
    pub fn remove<E: Entity>(&self, entity: &E) -> Result<bool> {
        self.0.remove(E::NAME, &write(entity)?)
    }

    /// The entities that a [`Select`] or a [`Filter`] picks.
    pub fn select<E: Entity>(&self, selection: impl Into<Select<E>>) -> Result<Vec<E>> {
        self.0.select(E::NAME, &selection.into().into_wit()?)?.into_iter().map(read).collect()
    }

    /// How many entities pass a filter.
    pub fn count<E: Entity>(&self, filter: Filter<E>) -> Result<u64> {
        self.0.count(E::NAME, &filter.into_wit()?)
    }

    fn find_by<E: Entity>(&self, key: &E::Key, lock: wit::Lock) -> Result<Option<E>> {
        self.0.find(E::NAME, &Value::row_into_wit(E::key_values(key)?), lock)?.map(read).transpose()
    }
}

fn write<E: Entity>(entity: &E) -> Result<wit::Row> {
    entity.to_row().map(Value::row_into_wit)
}

fn read<E: Entity>(row: wit::Row) -> Result<E> {
    E::from_row(Value::row_from_wit(row))
}
