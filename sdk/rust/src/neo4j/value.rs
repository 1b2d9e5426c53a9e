//! Cypher's values, and the Rust types for those that serde has none for.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{read, ser};
use crate::{Error, Result};

/// Properties, the entries of a map, or the columns of a row.
pub type Fields = BTreeMap<String, Value>;

/// Any value, exactly as the database has it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
#[allow(missing_docs, reason = "these are Cypher's own types")]
pub enum Value {
    Null,
    Boolean(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    Bytes(Bytes),
    Point(Point),
    Date(Date),
    LocalTime(LocalTime),
    Time(Time),
    LocalDateTime(LocalDateTime),
    DateTime(DateTime),
    Duration(Duration),
    List(Vec<Value>),
    Map(Fields),
    Node(Node<Fields>),
    Relationship(Relationship<Fields>),
    Path(Path<Fields, Fields>),
}

impl Value {
    /// What a Rust value is as a parameter.
    pub fn of(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        value.serialize(ser::ToValue).map_err(|error| Error::invalid(error.to_string()))
    }

    /// Reads it as a Rust value.
    pub fn to<T: DeserializeOwned>(&self) -> Result<T> {
        read::value(self)
    }
}

/// A node, with properties of the type `P`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename = "neo4j::Node")]
#[non_exhaustive]
pub struct Node<P> {
    /// Tells nodes apart within one scope. The server reuses it afterwards.
    pub id: i64,
    /// Sorted.
    pub labels: Vec<String>,
    /// Its properties.
    pub properties: P,
}

/// A relationship, with properties of the type `P`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename = "neo4j::Relationship")]
#[non_exhaustive]
pub struct Relationship<P> {
    /// Tells relationships apart within one scope.
    pub id: i64,
    /// The id of the node that it leaves.
    pub start: i64,
    /// The id of the node that it enters.
    pub end: i64,
    /// Its type.
    pub kind: String,
    /// Its properties.
    pub properties: P,
}

/// A path, whose nodes have properties of the type `N`, and whose relationships have `R`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename = "neo4j::Path")]
#[non_exhaustive]
pub struct Path<N, R = serde::de::IgnoredAny> {
    /// From first to last. One that the path passes twice is here twice.
    pub nodes: Vec<Node<N>>,
    /// The one after each node but the last. It may point either way.
    pub relationships: Vec<Relationship<R>>,
}

/// A place. With the `srid` 4326 or 4979, `x` is the longitude and `y` the latitude.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "neo4j::Point")]
#[schemars(rename = "Point")]
#[allow(missing_docs, reason = "coordinates")]
pub struct Point {
    /// 4326 on the earth and 7203 on a plane, or with a `z` 4979 and 9157.
    pub srid: u32,
    pub x: f64,
    pub y: f64,
    pub z: Option<f64>,
}

/// A byte array. A plain `Vec<u8>` is sent as a list of integers.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Bytes(pub Vec<u8>);

impl Serialize for Bytes {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

macro_rules! temporal {
    ($($name:ident $serde:literal $example:literal;)*) => {
        $(
            #[doc = concat!("ISO 8601 text, such as ", $example, ", that is stored as this type.")]
            #[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
            #[serde(rename = $serde)]
            #[schemars(inline)]
            pub struct $name(pub String);

            impl fmt::Display for $name {
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                    f.write_str(&self.0)
                }
            }
        )*

        /// The text as the type that serde knows by `name`.
        pub(super) fn typed(name: &str, text: String) -> Value {
            match name {
                $($serde => Value::$name($name(text)),)*
                _ => Value::Text(text),
            }
        }
    };
}

temporal! {
    Date "neo4j::Date" "`2024-02-29`";
    LocalTime "neo4j::LocalTime" "`13:45:00.25`";
    Time "neo4j::Time" "`13:45:00+01:00`";
    LocalDateTime "neo4j::LocalDateTime" "`2024-02-29T13:45:00`";
    DateTime "neo4j::DateTime" "`2024-02-29T13:45:00Z` or `2024-02-29T13:45:00[Europe/Berlin]`";
    Duration "neo4j::Duration" "`P14M3DT90.5S`";
}
