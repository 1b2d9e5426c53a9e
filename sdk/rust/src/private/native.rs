//! What the test kit needs to send the SDK's types to a host in the same process.

use serde::de::DeserializeOwned;

use super::wit::entities::{Lock as WitLock, Row, Selection, Term};
use crate::Result;
use crate::entities::{Entity, Filter, Lock, Select};
use crate::sql::Value;

pub fn declaration<E: Entity>() -> String {
    E::MAPPING.to_json()
}

pub fn selection<E>(select: Select<E>) -> Result<Selection> {
    select.into_wit()
}

pub fn terms<E>(filter: Filter<E>) -> Result<Vec<Term>> {
    filter.into_wit()
}

pub fn lock(lock: Lock) -> WitLock {
    lock.into_wit()
}

pub fn row_into_wit(row: Vec<Value>) -> Row {
    Value::row_into_wit(row)
}

pub fn row_from_wit(row: Row) -> Vec<Value> {
    Value::row_from_wit(row)
}

pub fn read_row<T: DeserializeOwned>(columns: &[String], row: Vec<Value>) -> Result<T> {
    crate::sql::read(columns, row)
}
