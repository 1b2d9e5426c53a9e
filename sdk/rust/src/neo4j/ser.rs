//! Rust values as parameters. Enums take the shape that they have in JSON.

use serde::de::value::Error;
use serde::ser::{self, Error as _};
use serde::{Deserialize, Serialize};

use super::value::{Bytes, Fields, Point, Value, typed};
use crate::row::Reader;

type Result<T = Value> = std::result::Result<T, Error>;

pub(super) struct ToValue;

fn tagged(variant: Option<&str>, value: Value) -> Value {
    match variant {
        Some(variant) => Value::Map(Fields::from([(variant.to_owned(), value)])),
        None => value,
    }
}

macro_rules! integers {
    ($($method:ident $type:ty),*) => {$(
        fn $method(self, number: $type) -> Result {
            let too_large = |_| Error::custom(format_args!("{number} does not fit Cypher's 64 bits"));
            TryInto::<i64>::try_into(number).map(Value::Integer).map_err(too_large)
        }
    )*};
}

macro_rules! simple {
    ($($method:ident($($name:tt: $type:ty),*) => $value:expr;)*) => {$(
        fn $method(self $(, $name: $type)*) -> Result {
            Ok($value)
        }
    )*};
}

macro_rules! compound {
    ($($method:ident($($name:tt: $type:ty),*) => $struct_name:expr, $variant:expr;)*) => {$(
        fn $method(self $(, $name: $type)*) -> Result<Parts> {
            Ok(Parts { name: $struct_name, variant: $variant, keys: Vec::new(), values: Vec::new() })
        }
    )*};
}

impl ser::Serializer for ToValue {
    type Ok = Value;
    type Error = Error;
    type SerializeSeq = Parts;
    type SerializeTuple = Parts;
    type SerializeTupleStruct = Parts;
    type SerializeTupleVariant = Parts;
    type SerializeMap = Parts;
    type SerializeStruct = Parts;
    type SerializeStructVariant = Parts;

    integers!(serialize_u64 u64, serialize_i128 i128, serialize_u128 u128);

    simple! {
        serialize_bool(boolean: bool) => Value::Boolean(boolean);
        serialize_i8(number: i8) => Value::Integer(number.into());
        serialize_i16(number: i16) => Value::Integer(number.into());
        serialize_i32(number: i32) => Value::Integer(number.into());
        serialize_i64(number: i64) => Value::Integer(number);
        serialize_u8(number: u8) => Value::Integer(number.into());
        serialize_u16(number: u16) => Value::Integer(number.into());
        serialize_u32(number: u32) => Value::Integer(number.into());
        serialize_f32(number: f32) => Value::Float(number.into());
        serialize_f64(number: f64) => Value::Float(number);
        serialize_char(letter: char) => Value::Text(letter.into());
        serialize_str(text: &str) => Value::Text(text.into());
        serialize_bytes(bytes: &[u8]) => Value::Bytes(Bytes(bytes.into()));
        serialize_none() => Value::Null;
        serialize_unit() => Value::Null;
        serialize_unit_struct(_: &'static str) => Value::Null;
        serialize_unit_variant(_: &'static str, _: u32, name: &'static str) => Value::Text(name.into());
    }

    compound! {
        serialize_seq(_: Option<usize>) => "", None;
        serialize_tuple(_: usize) => "", None;
        serialize_tuple_struct(_: &'static str, _: usize) => "", None;
        serialize_tuple_variant(_: &'static str, _: u32, name: &'static str, _: usize) => "", Some(name);
        serialize_map(_: Option<usize>) => "", None;
        serialize_struct(name: &'static str, _: usize) => name, None;
        serialize_struct_variant(_: &'static str, _: u32, name: &'static str, _: usize) => "", Some(name);
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result {
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Result {
        Ok(match value.serialize(self)? {
            Value::Text(text) => typed(name, text),
            other => other,
        })
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result {
        Ok(tagged(Some(variant), value.serialize(self)?))
    }
}

/// A list or a map in the making.
pub(super) struct Parts {
    name: &'static str,
    variant: Option<&'static str>,
    keys: Vec<String>,
    values: Vec<Value>,
}

impl Parts {
    fn push(&mut self, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.values.push(value.serialize(ToValue)?);
        Ok(())
    }

    fn into_map(self) -> Result {
        let map = Value::Map(self.keys.into_iter().zip(self.values).collect());
        match self.name {
            "neo4j::Point" => Point::deserialize(Reader(&map)).map(Value::Point),
            "neo4j::Node" | "neo4j::Relationship" | "neo4j::Path" => Err(Error::custom(
                "a node, a relationship or a path cannot be a parameter; pass a key of it instead",
            )),
            _ => Ok(tagged(self.variant, map)),
        }
    }
}

macro_rules! lists {
    ($($trait:ident $method:ident),*) => {$(
        impl ser::$trait for Parts {
            type Ok = Value;
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
                self.push(value)
            }

            fn end(self) -> Result {
                Ok(tagged(self.variant, Value::List(self.values)))
            }
        }
    )*};
}

lists!(SerializeSeq serialize_element, SerializeTuple serialize_element,
    SerializeTupleStruct serialize_field, SerializeTupleVariant serialize_field);

macro_rules! structs {
    ($($trait:ident),*) => {$(
        impl ser::$trait for Parts {
            type Ok = Value;
            type Error = Error;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Result<()> {
                self.keys.push(key.to_owned());
                self.push(value)
            }

            fn end(self) -> Result {
                self.into_map()
            }
        }
    )*};
}

structs!(SerializeStruct, SerializeStructVariant);

impl ser::SerializeMap for Parts {
    type Ok = Value;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        let Value::Text(key) = key.serialize(ToValue)? else {
            return Err(Error::custom("the keys of a map must be text"));
        };
        self.keys.push(key);
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.push(value)
    }

    fn end(self) -> Result {
        self.into_map()
    }
}
