//! How SQL's rows and values read, and path parameters with them.

use serde::de::value::{Error, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Visitor};

use super::Value;
use crate::row::{Cell, Layout, Reader, Row, Source, Wanted, read_items};

/// The name that [`Json`](crate::http::Json) gives serde.
const JSON: &str = "Json";

/// A struct or a map takes the cells by name, a tuple by position, and any other type the only one.
pub(crate) fn read_row<T: DeserializeOwned>(
    names: &[String],
    cells: Vec<Value>,
) -> Result<T, String> {
    serde_path_to_error::deserialize(Reader(Row { names, cells })).map_err(|error| {
        let name = match error.path().iter().next() {
            Some(serde_path_to_error::Segment::Map { key }) => Some(key),
            Some(serde_path_to_error::Segment::Seq { index }) if names.len() > 1 => {
                names.get(*index)
            }
            _ => names.first().filter(|_| names.len() == 1),
        };
        name.map_or_else(
            || error.inner().to_string(),
            |name| format!("`{name}`: {}", error.inner()),
        )
    })
}

pub(crate) fn read_cell<T: DeserializeOwned>(value: Value) -> Result<T, Error> {
    T::deserialize(Reader(value))
}

impl Cell for Value {
    #[inline(always)]
    fn layout(_: &Row<'_, Self>, wanted: Wanted) -> Layout {
        match wanted {
            Wanted::Newtype(JSON) => Layout::OnlyCell,
            _ => Layout::of_table(wanted),
        }
    }

    fn not_one(count: usize) -> String {
        format!("expected one value, found {count}")
    }
}

/// Databases differ in how they return a boolean, a sum or a JSON document, so the type that is
/// asked for decides how a value is read.
impl Source for Value {
    #[inline(always)]
    fn read<'de, V: Visitor<'de>>(self, wanted: Wanted, visitor: V) -> Result<V::Value, Error> {
        match (wanted, &self) {
            (Wanted::Ignored, _) => visitor.visit_unit(),
            (Wanted::Option, Self::Null) => visitor.visit_none(),
            (Wanted::Option, _) => visitor.visit_some(Reader(self)),
            (Wanted::Newtype(JSON), Self::Json(text) | Self::Text(text)) => {
                visitor.visit_newtype_struct(document(text)?).map_err(Error::custom)
            }
            (Wanted::Newtype(_), _) => visitor.visit_newtype_struct(Reader(self)),
            (Wanted::Bool, _) => match (&self, self.text()) {
                (Self::Integer(0), _) | (_, Some("false")) => visitor.visit_bool(false),
                (Self::Integer(1), _) | (_, Some("true")) => visitor.visit_bool(true),
                _ => read_as_is(self, visitor),
            },
            (Wanted::Integer | Wanted::U64 | Wanted::I128 | Wanted::U128, _) => {
                read_integer(self, visitor)
            }
            (Wanted::F32 | Wanted::F64, _) => match self.text().map(str::parse) {
                Some(Ok(number)) => visitor.visit_f64(number),
                _ => read_as_is(self, visitor),
            },
            (Wanted::Str | Wanted::String, _) => match &self {
                Self::Integer(value) => visitor.visit_string(value.to_string()),
                Self::Float(value) => visitor.visit_string(value.to_string()),
                Self::Json(text) => visitor.visit_str(text),
                _ => read_as_is(self, visitor),
            },
            (Wanted::Enum(name, variants), Self::Json(text)) => {
                document(text)?.deserialize_enum(name, variants, visitor).map_err(Error::custom)
            }
            (Wanted::Enum(..), _) if let Some(text) = self.text() => {
                visitor.visit_enum(text.into_deserializer())
            }
            (Wanted::Seq | Wanted::Map | Wanted::Struct(..), Self::Text(text)) => {
                document(text)?.deserialize_any(visitor).map_err(Error::custom)
            }
            _ => read_as_is(self, visitor),
        }
    }
}

fn document(text: &str) -> Result<serde_json::Value, Error> {
    serde_json::from_str(text).map_err(Error::custom)
}

fn read_integer<'de, V: Visitor<'de>>(value: Value, visitor: V) -> Result<V::Value, Error> {
    let text = match &value {
        Value::Boolean(value) => return visitor.visit_u8(u8::from(*value)),
        Value::Decimal(text) if text.contains('.') => {
            text.trim_end_matches('0').trim_end_matches('.')
        }
        other => other.text().unwrap_or_default(),
    };
    match (text.parse(), text.parse()) {
        (Ok(signed), _) => visitor.visit_i64(signed),
        (_, Ok(unsigned)) => visitor.visit_u64(unsigned),
        _ => read_as_is(value, visitor),
    }
}

fn read_as_is<'de, V: Visitor<'de>>(value: Value, visitor: V) -> Result<V::Value, Error> {
    match value {
        Value::Null => visitor.visit_unit(),
        Value::Boolean(value) => visitor.visit_bool(value),
        Value::Integer(value) => visitor.visit_i64(value),
        Value::Float(value) => visitor.visit_f64(value),
        Value::Bytes(bytes) => SeqDeserializer::new(bytes.into_iter()).deserialize_any(visitor),
        Value::Array(items) => read_items(items, visitor),
        Value::Json(text) => document(&text)?.deserialize_any(visitor).map_err(Error::custom),
        text => visitor.visit_str(text.text().unwrap_or_default()),
    }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::{Value, read_row};
    use crate::http::Json;

    fn read<T: serde::de::DeserializeOwned>(cells: &[(&str, Value)]) -> Result<T, String> {
        let (names, cells): (Vec<_>, _) =
            cells.iter().map(|(name, cell)| (name.to_string(), cell.clone())).unzip();
        read_row(&names, cells)
    }

    #[test]
    fn a_row_reads_the_same_however_the_database_spells_it() {
        #[derive(Debug, Deserialize, PartialEq)]
        struct Row {
            on: bool,
            sum: i64,
            tags: Vec<String>,
            note: Option<String>,
        }
        let expected = Ok(Row { on: true, sum: 1200, tags: vec!["a".into()], note: None });
        let tags = [Value::Array(vec![Value::Text("a".into())]), Value::Text(r#"["a"]"#.into())];
        let spellings = [
            (Value::Boolean(true), Value::Decimal("1200.00".into())),
            (Value::Integer(1), Value::Integer(1200)),
        ];
        for ((on, sum), tags) in spellings.into_iter().zip(tags) {
            assert_eq!(
                read(&[("on", on), ("sum", sum), ("tags", tags), ("note", Value::Null)]),
                expected
            );
        }
    }

    #[test]
    fn a_single_column_reads_as_a_scalar_a_tuple_or_a_document() {
        assert_eq!(read(&[("n", Value::Integer(7))]), Ok(7));
        assert_eq!(read(&[("n", Value::Integer(7))]), Ok((7,)));
        assert_eq!(read(&[("n", Value::Text("[7]".into()))]), Ok(Json(serde_json::json!([7]))));
    }

    #[test]
    fn a_value_that_does_not_fit_names_its_column() {
        let error = read::<(i64, u8)>(&[("id", Value::Integer(1)), ("age", Value::Integer(300))])
            .unwrap_err();
        assert_eq!(error, "`age`: invalid value: integer `300`, expected u8");
        assert!(
            read::<i64>(&[("price", Value::Decimal("1.50".into()))])
                .unwrap_err()
                .starts_with("`price`")
        );
    }
}
