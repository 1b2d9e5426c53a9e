//! How Cassandra's rows and values read.

use std::fmt::Display;
use std::str::FromStr;

use serde::Deserializer;
use serde::de::value::{Error, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Error as _, IntoDeserializer, Visitor};

use super::{Value, wit};
use crate::row::{Cell, Layout, Reader, Row, Source, Wanted, read_items};

pub(super) fn rows<T: DeserializeOwned>(result: wit::Rows) -> crate::Result<Vec<T>> {
    let read = |nodes| {
        let row = Row { names: &result.columns, cells: Value::row(nodes) };
        serde_path_to_error::deserialize(Reader(row))
            .map_err(|cause| crate::Error::invalid(format!("cannot read a row: {cause}")))
    };
    result.rows.into_iter().map(read).collect()
}

impl Cell for Value {
    #[inline(always)]
    fn layout(row: &Row<'_, Self>, wanted: Wanted) -> Layout {
        match (wanted, &row.cells[..]) {
            (Wanted::Map, [Self::Pairs(_)]) => Layout::OnlyCell,
            _ => Layout::of_table(wanted),
        }
    }

    fn not_one(count: usize) -> String {
        format!("it has {count} columns; read it as a struct or a tuple")
    }
}

impl Source for Value {
    #[inline(always)]
    fn read<'de, V: Visitor<'de>>(self, wanted: Wanted, visitor: V) -> Result<V::Value, Error> {
        match (wanted, self) {
            (Wanted::Option, Self::Null) => visitor.visit_none(),
            (Wanted::Option, value) => visitor.visit_some(Reader(value)),
            (Wanted::Newtype(_), value) => visitor.visit_newtype_struct(Reader(value)),
            (Wanted::U64, Self::Text(text)) => visitor.visit_u64(exact(&text)?),
            (Wanted::I128, Self::Text(text)) => visitor.visit_i128(exact(&text)?),
            (Wanted::U128, Self::Text(text)) => visitor.visit_u128(exact(&text)?),
            (Wanted::F32, Self::Text(text)) => visitor.visit_f32(exact(&text)?),
            (Wanted::F64, Self::Text(text)) => visitor.visit_f64(exact(&text)?),
            (Wanted::String, Self::Integer(integer)) => visitor.visit_string(integer.to_string()),
            (Wanted::Seq | Wanted::Tuple, Self::Bytes(bytes)) => {
                SeqDeserializer::new(bytes.into_iter()).deserialize_any(visitor)
            }
            (Wanted::Enum(..), Self::Text(text)) => visitor.visit_enum(text.into_deserializer()),
            (_, value) => read_as_is(value, visitor),
        }
    }
}

/// Exact numbers come as text, which a field of a number type parses.
fn exact<N: FromStr<Err: Display>>(text: &str) -> Result<N, Error> {
    text.parse().map_err(Error::custom)
}

fn read_as_is<'de, V: Visitor<'de>>(value: Value, visitor: V) -> Result<V::Value, Error> {
    match value {
        Value::Null => visitor.visit_unit(),
        Value::Boolean(boolean) => visitor.visit_bool(boolean),
        Value::Integer(integer) => visitor.visit_i64(integer),
        Value::Float(float) => visitor.visit_f64(float),
        Value::Text(text) => visitor.visit_string(text),
        Value::Bytes(bytes) => visitor.visit_byte_buf(bytes),
        Value::Sequence(items) => read_items(items, visitor),
        Value::Pairs(pairs) => {
            let pairs = pairs.into_iter().map(|(key, value)| (Reader(key), Reader(value)));
            MapDeserializer::new(pairs).deserialize_any(visitor)
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde::{Deserialize, Serialize};

    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Colour {
        Red,
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Everything {
        colour: Colour,
        large: u64,
        missing: Option<bool>,
        nested: BTreeMap<i32, Vec<(String, f32)>>,
    }

    fn result(columns: &[&str], row: Vec<wit::Node>) -> wit::Rows {
        wit::Rows {
            columns: columns.iter().map(|&name| name.to_owned()).collect(),
            rows: vec![row],
        }
    }

    #[test]
    fn a_value_comes_back_from_its_nodes() {
        let nested = BTreeMap::from([(7, vec![("a".to_owned(), 0.1)]), (8, Vec::new())]);
        let sent = Everything { colour: Colour::Red, large: u64::MAX, missing: None, nested };
        let mut nodes = Vec::new();
        Value::of(&sent).unwrap().flatten(&mut nodes);
        assert_eq!(Value::row(nodes).remove(0).read::<Everything>().unwrap(), sent);
    }

    #[test]
    fn a_row_is_read_by_name_by_position_or_as_its_only_column() {
        let two = || result(&["a", "b"], vec![wit::Node::Integer(1), wit::Node::Integer(300)]);
        assert_eq!(rows::<(u8, u16)>(two()).unwrap(), [(1, 300)]);
        assert_eq!(rows::<BTreeMap<String, u16>>(two()).unwrap()[0]["b"], 300);
        let error = rows::<BTreeMap<String, u8>>(two()).unwrap_err();
        assert!(error.message.starts_with("cannot read a row: b: "), "{error}");
        assert!(rows::<u8>(two()).unwrap_err().message.contains("it has 2 columns"));
        let blob = result(&["a"], vec![wit::Node::Bytes(vec![1, 2])]);
        assert_eq!(rows::<Vec<u8>>(blob).unwrap(), [[1, 2]]);
    }
}
