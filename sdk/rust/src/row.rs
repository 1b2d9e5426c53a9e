//! Reads rows, and path parameters, into any type that serde can build.

use serde::de::value::{Error, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use crate::sql::Value;

/// A struct or a map takes the cells by name, a tuple by position, and any other type the only one.
pub(crate) fn read_row<T: DeserializeOwned>(
    names: &[String],
    cells: Vec<Value>,
) -> Result<T, String> {
    serde_path_to_error::deserialize(Row { names, cells }).map_err(|error| {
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
    T::deserialize(Cell(value))
}

struct Row<'a> {
    names: &'a [String],
    cells: Vec<Value>,
}

impl Row<'_> {
    fn only(self) -> Result<Cell, Error> {
        let count = self.cells.len();
        let [cell] = self
            .cells
            .try_into()
            .map_err(|_| Error::custom(format!("expected one value, found {count}")))?;
        Ok(Cell(cell))
    }
}

macro_rules! from_only_cell {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.only()?.$method(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Row<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let entries = self.names.iter().map(String::as_str).zip(self.cells.into_iter().map(Cell));
        MapDeserializer::new(entries).deserialize_any(visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        SeqDeserializer::new(self.cells.into_iter().map(Cell)).deserialize_any(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if name == JSON {
            self.only()?.deserialize_newtype_struct(name, visitor)
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.only()?.deserialize_enum(name, variants, visitor)
    }

    from_only_cell! {
        deserialize_bool deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128 deserialize_f32
        deserialize_f64 deserialize_char deserialize_str deserialize_string deserialize_bytes
        deserialize_byte_buf deserialize_option deserialize_seq
    }

    forward_to_deserialize_any!(unit unit_struct map struct identifier ignored_any);
}

/// The name that [`Json`](crate::http::Json) gives serde.
const JSON: &str = "Json";

/// One value. Databases differ in how they return a boolean, a sum or a JSON document, so the type
/// that is asked for decides how it is read.
struct Cell(Value);

impl Cell {
    /// The JSON in a cell that holds a document as text.
    fn document(&self) -> Option<Result<serde_json::Value, Error>> {
        let (Value::Json(text) | Value::Text(text)) = &self.0 else { return None };
        Some(serde_json::from_str(text).map_err(Error::custom))
    }

    fn structured<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.document() {
            Some(document) => document?.deserialize_any(visitor).map_err(Error::custom),
            None => self.deserialize_any(visitor),
        }
    }
}

impl IntoDeserializer<'_, Error> for Cell {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! integers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            let text = match &self.0 {
                Value::Boolean(value) => return visitor.visit_u8(u8::from(*value)),
                Value::Decimal(text) if text.contains('.') => text.trim_end_matches('0').trim_end_matches('.'),
                other => other.text().unwrap_or_default(),
            };
            match (text.parse(), text.parse()) {
                (Ok(signed), _) => visitor.visit_i64(signed),
                (_, Ok(unsigned)) => visitor.visit_u64(unsigned),
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Cell {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.0 {
            Value::Null => visitor.visit_unit(),
            Value::Boolean(value) => visitor.visit_bool(value),
            Value::Integer(value) => visitor.visit_i64(value),
            Value::Float(value) => visitor.visit_f64(value),
            Value::Bytes(bytes) => SeqDeserializer::new(bytes.into_iter()).deserialize_any(visitor),
            Value::Array(items) => {
                SeqDeserializer::new(items.into_iter().map(Cell)).deserialize_any(visitor)
            }
            Value::Json(_) => self.structured(visitor),
            text => visitor.visit_str(text.text().unwrap_or_default()),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match (&self.0, self.0.text()) {
            (Value::Integer(0), _) | (_, Some("false")) => visitor.visit_bool(false),
            (Value::Integer(1), _) | (_, Some("true")) => visitor.visit_bool(true),
            _ => self.deserialize_any(visitor),
        }
    }

    integers! {
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.0.text().map(str::parse) {
            Some(Ok(number)) => visitor.visit_f64(number),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.0 {
            Value::Integer(value) => visitor.visit_string(value.to_string()),
            Value::Float(value) => visitor.visit_string(value.to_string()),
            Value::Json(text) => visitor.visit_str(text),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.0 == Value::Null { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        match (name == JSON).then(|| self.document()).flatten() {
            Some(document) => visitor.visit_newtype_struct(document?).map_err(Error::custom),
            None => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match (&self.0, self.0.text()) {
            (Value::Json(_), Some(text)) => serde_json::from_str::<serde_json::Value>(text)
                .and_then(|document| document.deserialize_enum(name, variants, visitor))
                .map_err(Error::custom),
            (_, Some(text)) => visitor.visit_enum(text.into_deserializer()),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.structured(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.structured(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.structured(visitor)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    forward_to_deserialize_any!(char bytes byte_buf unit unit_struct tuple tuple_struct identifier);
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
