//! Values on their way to and from the host.

use std::fmt;

use serde::de::{self, DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::wit::Node;
use crate::{Error, Result};

/// A parameter or a cell of any type. The host converts it by the type of its column.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    Null,
    /// True or false.
    Boolean(bool),
    /// An integer of up to 64 bits.
    Integer(i64),
    /// A floating-point number.
    Float(f64),
    /// Text, or a UUID, an address, an exact number, a date, a time or a duration.
    Text(String),
    /// A blob.
    Bytes(Vec<u8>),
    /// A list, a set, a tuple or a vector.
    Sequence(Vec<Value>),
    /// A map, or the fields of a user-defined type.
    Pairs(Vec<(Value, Value)>),
}

impl Value {
    /// What any serializable value is sent as.
    pub fn of<T: Serialize + ?Sized>(value: &T) -> Result<Self> {
        // MessagePack has just these cases, where JSON would lose bytes, NaN and the types of keys.
        let mut bytes = Vec::new();
        let mut packer = rmp_serde::Serializer::new(&mut bytes)
            .with_struct_map()
            .with_human_readable()
            .with_bytes(rmp_serde::config::BytesMode::ForceIterables);
        let unfit = |cause: String| Error::invalid(format!("cannot send a value: {cause}"));
        value.serialize(&mut packer).map_err(|error| unfit(error.to_string()))?;
        rmp_serde::from_slice(&bytes).map_err(|error| unfit(error.to_string()))
    }

    /// The value as any type that can be deserialized from it.
    pub fn read<T: DeserializeOwned>(self) -> Result<T> {
        T::deserialize(crate::row::Reader(self)).map_err(|error| Error::invalid(error.to_string()))
    }

    pub(super) fn flatten(self, nodes: &mut Vec<Node>) {
        let count = |length: usize| u32::try_from(length).unwrap_or(u32::MAX);
        match self {
            Self::Null => nodes.push(Node::Null),
            Self::Boolean(boolean) => nodes.push(Node::Boolean(boolean)),
            Self::Integer(integer) => nodes.push(Node::Integer(integer)),
            Self::Float(float) => nodes.push(Node::Float(float)),
            Self::Text(text) => nodes.push(Node::Text(text)),
            Self::Bytes(bytes) => nodes.push(Node::Bytes(bytes)),
            Self::Sequence(items) => {
                nodes.push(Node::Sequence(count(items.len())));
                items.into_iter().for_each(|item| item.flatten(nodes));
            }
            Self::Pairs(pairs) => {
                nodes.push(Node::Pairs(count(pairs.len())));
                pairs.into_iter().flat_map(<[_; 2]>::from).for_each(|part| part.flatten(nodes));
            }
        }
    }

    pub(super) fn row(nodes: Vec<Node>) -> Vec<Self> {
        let mut nodes = nodes.into_iter();
        std::iter::from_fn(|| Self::take(&mut nodes)).collect()
    }

    fn take(nodes: &mut std::vec::IntoIter<Node>) -> Option<Self> {
        Some(match nodes.next()? {
            Node::Null => Self::Null,
            Node::Boolean(boolean) => Self::Boolean(boolean),
            Node::Integer(integer) => Self::Integer(integer),
            Node::Float(float) => Self::Float(float),
            Node::Text(text) | Node::Other((_, text)) => Self::Text(text),
            Node::Bytes(bytes) => Self::Bytes(bytes),
            Node::Sequence(count) => {
                Self::Sequence((0..count).map_while(|_| Self::take(nodes)).collect())
            }
            Node::Pairs(count) => {
                let pair = |_| Some((Self::take(nodes)?, Self::take(nodes)?));
                Self::Pairs((0..count).map_while(pair).collect())
            }
        })
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_none(),
            Self::Boolean(boolean) => serializer.serialize_bool(*boolean),
            Self::Integer(integer) => serializer.serialize_i64(*integer),
            Self::Float(float) => serializer.serialize_f64(*float),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Bytes(bytes) => serializer.serialize_bytes(bytes),
            Self::Sequence(items) => serializer.collect_seq(items),
            Self::Pairs(pairs) => {
                serializer.collect_map(pairs.iter().map(|pair| (&pair.0, &pair.1)))
            }
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Anything)
    }
}

struct Anything;

impl<'de> Visitor<'de> for Anything {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, boolean: bool) -> Result<Value, E> {
        Ok(Value::Boolean(boolean))
    }

    fn visit_i64<E: de::Error>(self, integer: i64) -> Result<Value, E> {
        Ok(Value::Integer(integer))
    }

    fn visit_u64<E: de::Error>(self, integer: u64) -> Result<Value, E> {
        Ok(integer.try_into().map_or_else(|_| Value::Text(integer.to_string()), Value::Integer))
    }

    fn visit_f64<E: de::Error>(self, float: f64) -> Result<Value, E> {
        Ok(Value::Float(float))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Text(text.to_owned()))
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Value, E> {
        Ok(Value::Bytes(bytes.to_vec()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let items = std::iter::from_fn(|| items.next_element().transpose());
        items.collect::<Result<_, _>>().map(Value::Sequence)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut pairs: A) -> Result<Value, A::Error> {
        let pairs = std::iter::from_fn(|| pairs.next_entry().transpose());
        pairs.collect::<Result<_, _>>().map(Value::Pairs)
    }
}
