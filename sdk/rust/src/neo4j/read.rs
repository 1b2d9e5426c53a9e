//! How Neo4j's rows and values read.

use serde::de::value::{Error, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, IntoDeserializer, Visitor};

use super::value::{
    Date, DateTime, Duration, Fields, LocalDateTime, LocalTime, Node, Relationship, Time, Value,
};
use crate::row::{Cell, Layout, Reader, Row, Source, Wanted, read_entries, read_items};

pub(super) fn value<T: DeserializeOwned>(value: &Value) -> crate::Result<T> {
    serde_path_to_error::deserialize(Reader(value))
        .map_err(|error| crate::Error::invalid(format!("cannot read the result: {error}")))
}

pub(super) fn row<T: DeserializeOwned>(columns: Fields) -> crate::Result<T> {
    let (names, values): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    serde_path_to_error::deserialize(Reader(Row { names: &names, cells: values.iter().collect() }))
        .map_err(|error| crate::Error::invalid(format!("cannot read the row: {error}")))
}

impl Cell for &Value {
    /// A row stands for its only column, unless a struct has a field of that column's name.
    #[inline(always)]
    fn layout(row: &Row<'_, Self>, wanted: Wanted) -> Layout {
        match (wanted, &row.cells[..]) {
            (Wanted::Option, [Value::Null]) => Layout::OnlyCell,
            (Wanted::Option | Wanted::Newtype(_), _) => Layout::Wrapped,
            (Wanted::Map, [Value::Map(_) | Value::Node(_) | Value::Relationship(_)]) => {
                Layout::OnlyCell
            }
            (Wanted::Map, _) => Layout::ByName,
            (Wanted::Struct(name, fields), [_])
                if !name.starts_with("neo4j::")
                    && row.names.iter().any(|column| fields.contains(&column.as_str())) =>
            {
                Layout::ByName
            }
            (Wanted::Tuple, _) | (_, [_]) => Layout::OnlyCell,
            _ => Layout::ByName,
        }
    }

    /// Only a tuple gets this far.
    fn not_one(_: usize) -> String {
        "columns have no order; read a struct, or return a list".to_owned()
    }
}

impl Source for &Value {
    #[inline(always)]
    fn read<'de, V: Visitor<'de>>(self, wanted: Wanted, visitor: V) -> Result<V::Value, Error> {
        match (wanted, self) {
            (Wanted::Option, Value::Null) => visitor.visit_none(),
            (Wanted::Option, _) => visitor.visit_some(Reader(self)),
            (Wanted::Newtype(_), _) => visitor.visit_newtype_struct(Reader(self)),
            (Wanted::Struct("neo4j::Node", _), Value::Node(node)) => {
                read_as_is(&whole_node(node), visitor)
            }
            (Wanted::Struct("neo4j::Relationship", _), Value::Relationship(relationship)) => {
                read_as_is(&whole_relationship(relationship), visitor)
            }
            (Wanted::Enum(..), Value::Text(variant)) => {
                visitor.visit_enum(variant.as_str().into_deserializer())
            }
            (Wanted::Enum(..), Value::Map(fields)) => {
                read_entries(entries(fields), wanted, visitor)
            }
            _ => read_as_is(self, visitor),
        }
    }
}

fn read_as_is<'de, V: Visitor<'de>>(value: &Value, visitor: V) -> Result<V::Value, Error> {
    match value {
        Value::Null => visitor.visit_unit(),
        Value::Boolean(boolean) => visitor.visit_bool(*boolean),
        Value::Integer(integer) => visitor.visit_i64(*integer),
        Value::Float(float) => visitor.visit_f64(*float),
        Value::Text(text)
        | Value::Date(Date(text))
        | Value::LocalTime(LocalTime(text))
        | Value::Time(Time(text))
        | Value::LocalDateTime(LocalDateTime(text))
        | Value::DateTime(DateTime(text))
        | Value::Duration(Duration(text)) => visitor.visit_str(text),
        Value::Bytes(bytes) => {
            SeqDeserializer::new(bytes.0.iter().copied()).deserialize_any(visitor)
        }
        Value::List(items) => read_items(items, visitor),
        Value::Map(properties)
        | Value::Node(Node { properties, .. })
        | Value::Relationship(Relationship { properties, .. }) => {
            read_entries(entries(properties), Wanted::Any, visitor)
        }
        Value::Point(point) => {
            let point = map([
                ("srid", Value::Integer(point.srid.into())),
                ("x", Value::Float(point.x)),
                ("y", Value::Float(point.y)),
                ("z", point.z.map_or(Value::Null, Value::Float)),
            ]);
            read_as_is(&point, visitor)
        }
        Value::Path(path) => {
            let relationships = path.relationships.iter().map(whole_relationship).collect();
            let path = map([
                ("nodes", Value::List(path.nodes.iter().map(whole_node).collect())),
                ("relationships", Value::List(relationships)),
            ]);
            read_as_is(&path, visitor)
        }
    }
}

fn entries(fields: &Fields) -> impl Iterator<Item = (&str, Reader<&Value>)> {
    fields.iter().map(|(key, value)| (key.as_str(), Reader(value)))
}

fn map<const N: usize>(entries: [(&str, Value); N]) -> Value {
    Value::Map(entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect())
}

fn whole_node(Node { id, labels, properties }: &Node<Fields>) -> Value {
    map([
        ("id", Value::Integer(*id)),
        ("labels", Value::List(labels.iter().cloned().map(Value::Text).collect())),
        ("properties", Value::Map(properties.clone())),
    ])
}

fn whole_relationship(
    Relationship { id, start, end, kind, properties }: &Relationship<Fields>,
) -> Value {
    map([
        ("id", Value::Integer(*id)),
        ("start", Value::Integer(*start)),
        ("end", Value::Integer(*end)),
        ("kind", Value::Text(kind.clone())),
        ("properties", Value::Map(properties.clone())),
    ])
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, Deserialize, PartialEq)]
    struct Person {
        name: String,
    }

    fn read<T: DeserializeOwned>(columns: &[(&str, &Value)]) -> Result<T, String> {
        let columns = columns.iter().map(|&(name, value)| (name.to_owned(), value.clone()));
        row(columns.collect()).map_err(|error| error.message)
    }

    #[test]
    fn a_row_stands_for_its_only_column_unless_a_struct_has_a_field_of_that_name() {
        let name = Value::Text("Ada".into());
        let properties = Fields::from([("name".to_owned(), name.clone())]);
        let node = Value::Node(Node { id: 7, labels: Vec::new(), properties });
        assert_eq!(read(&[("name", &name)]), Ok("Ada".to_owned()));
        assert_eq!(read(&[("name", &name)]), Ok(Person { name: "Ada".into() }));
        assert_eq!(read(&[("p", &node)]), Ok(Some(Person { name: "Ada".into() })));
        assert_eq!(read::<Node<Person>>(&[("id", &node)]).unwrap().id, 7);
        assert_eq!(read(&[("p", &Value::Null)]), Ok(None::<Person>));
    }

    #[test]
    fn several_columns_do_not_read_as_a_tuple() {
        let error = read::<(i64, i64)>(&[("a", &Value::Integer(1)), ("b", &Value::Integer(2))]);
        assert_eq!(
            error.unwrap_err(),
            "cannot read the row: columns have no order; read a struct, or return a list"
        );
    }
}
