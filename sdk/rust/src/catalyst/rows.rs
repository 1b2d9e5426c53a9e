//! The stages of a query: one that fetches rows whatever their type, and one that reads them.

use std::iter;
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::series::{Passed, decode};
use super::stages::{BATCH, each, flow};
use crate::__private::wit::catalyst::enter;
use crate::sql::{self, Sql, Value};
use crate::{Resource, Result};

/// A batch of rows, as one element.
#[derive(Serialize, Deserialize)]
pub(super) struct Page {
    columns: Vec<String>,
    rows: Vec<Vec<Exact>>,
}

/// A [`Value`] by itself serializes as the nearest JSON, which forgets its case.
#[derive(Serialize, Deserialize)]
struct Exact(#[serde(with = "Cases")] Value);

#[derive(Serialize, Deserialize)]
#[serde(remote = "Value")]
enum Cases {
    Null,
    Boolean(bool),
    Integer(i64),
    Float(f64),
    Decimal(String),
    Text(String),
    Bytes(Vec<u8>),
    Uuid(String),
    Json(String),
    Date(String),
    Time(String),
    Timestamp(String),
    Instant(String),
    Other(String, String),
    Array(#[serde(serialize_with = "write_array", deserialize_with = "read_array")] Vec<Value>),
}

fn write_array<S: Serializer>(items: &[Value], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(items.iter().cloned().map(Exact))
}

fn read_array<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Value>, D::Error> {
    Vec::deserialize(deserializer).map(values)
}

fn values(cells: Vec<Exact>) -> Vec<Value> {
    cells.into_iter().map(|cell| cell.0).collect()
}

pub(super) fn fetch(_: Passed, segment: &[u8]) -> Result<Passed> {
    let (keys, statement): (Range<i64>, String) = decode(segment)?;
    enter("query");
    let mut cursor = Sql::open()?.cursor::<()>(&statement, (keys.start, keys.end))?;
    flow(iter::from_fn(move || {
        enter("query");
        let rows = iter::from_fn(|| cursor.next_cells()).take(BATCH);
        let rows: Result<Vec<_>> =
            rows.map(|row| Ok(row?.into_iter().map(Exact).collect())).collect();
        let page = |rows| vec![Page { columns: cursor.columns().to_vec(), rows }];
        (!rows.as_ref().is_ok_and(Vec::is_empty)).then(|| rows.map(page))
    }))
}

pub(super) fn read<T: DeserializeOwned + 'static>(passed: Passed, _: &[u8]) -> Result<Passed> {
    each(passed, "query", |pages: Vec<Page>| {
        let mut elements = Vec::<T>::new();
        for Page { columns, rows } in pages {
            for row in rows {
                elements.push(sql::read(&columns, values(row))?);
            }
        }
        Ok(elements)
    })
}

#[cfg(test)]
mod tests {
    use super::super::series::encode;
    use super::*;

    #[test]
    fn a_value_keeps_its_case_on_the_way_to_a_worker() {
        let cells = vec![
            Value::Null,
            Value::Decimal("1.50".into()),
            Value::Bytes(vec![0, 255]),
            Value::Other("inet".into(), "::1".into()),
            Value::Array(vec![Value::Json("[1]".into()), Value::Float(2.0)]),
        ];
        let sent = encode(&Vec::from_iter(cells.iter().cloned().map(Exact))).unwrap();
        assert_eq!(decode(&sent).map(values), Ok(cells));
    }
}
