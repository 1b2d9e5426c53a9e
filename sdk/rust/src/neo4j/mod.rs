//! Cypher inside the scope's transaction.
//!
//! Parameters are the fields of a struct or a map, or `()` for none. Rows are read through serde: a
//! struct takes columns by name, and a row of one column can also be read as that column's value.
//! A node or a relationship reads as its properties, or as a whole into [`Node`] or
//! [`Relationship`].
//!
//! ```no_run
//! # use elements_sdk::prelude::*;
//! use elements_sdk::neo4j::{Neo4j, params};
//!
//! #[derive(Serialize, Deserialize)]
//! struct Person {
//!     name: String,
//! }
//!
//! # fn people(graph: Neo4j) -> Result<()> {
//! graph.execute("CREATE (:Person {name: $name})", Person { name: "Ada".into() })?;
//! let some: Vec<Person> = graph.query("MATCH (p:Person) RETURN p LIMIT $n", params! { n: 10 })?;
//! let count: i64 = graph.query_one("MATCH (p:Person) RETURN count(p)", ())?;
//! # Ok(())
//! # }
//! ```

mod read;
mod ser;
mod tokens;
mod value;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::value::{
    Bytes, Date, DateTime, Duration, Fields, LocalDateTime, LocalTime, Node, Path, Point,
    Relationship, Time, Value,
};
#[doc(inline)]
pub use crate::__neo4j_params as params;
use crate::__private::wit::neo4j as wit;
use crate::{Error, Resource, Result, row_count};

/// Parameters by name, each of any type that is `Serialize`: `params! { name: "Ada", age: 36 }`.
#[doc(hidden)]
#[macro_export]
macro_rules! __neo4j_params {
    ($($name:ident: $value:expr),* $(,)?) => {
        $crate::neo4j::Params(::std::vec![
            $((::core::stringify!($name), $crate::neo4j::Value::of(&$value))),*
        ])
    };
}

/// What [`params!`] makes. A value that cannot be a parameter fails the statement.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Params(pub Vec<(&'static str, Result<Value>)>);

impl Serialize for Params {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::{Error, SerializeMap};
        let mut map = serializer.serialize_map(Some(self.0.len()))?;
        for (name, value) in &self.0 {
            let named = |error| Error::custom(format_args!("`{name}`: {error}"));
            map.serialize_entry(name, value.as_ref().map_err(named)?)?;
        }
        map.end()
    }
}

/// A `neo4j` built-in.
#[derive(Debug)]
pub struct Neo4j(wit::Graph);

impl Resource for Neo4j {
    const INTERFACE: Option<&'static str> = Some("elements:atom/neo4j");

    fn open() -> Result<Self> {
        wit::Graph::open(None).map(Self)
    }
}

impl Neo4j {
    /// The public `neo4j` atom called `name`, instead of the injected one.
    pub fn named(name: &str) -> Result<Self> {
        wit::Graph::open(Some(name)).map(Self)
    }

    /// Runs a statement and discards its rows.
    pub fn execute(&self, statement: &str, params: impl Serialize) -> Result<()> {
        self.0.execute(statement, &bind(params)?)
    }

    /// All rows of a query.
    pub fn query<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Serialize,
    ) -> Result<Vec<T>> {
        self.rows(statement, params)?.into_iter().map(read::row).collect()
    }

    /// The row of a query that has at most one.
    pub fn query_optional<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Serialize,
    ) -> Result<Option<T>> {
        row_count::at_most_one(self.query(statement, params)?)
    }

    /// The row of a query that has exactly one.
    pub fn query_one<T: DeserializeOwned>(
        &self,
        statement: &str,
        params: impl Serialize,
    ) -> Result<T> {
        row_count::exactly_one(self.query(statement, params)?)
    }

    /// All rows of a query, as [`Value`]s by column.
    pub fn rows(&self, statement: &str, params: impl Serialize) -> Result<Vec<Fields>> {
        self.0.query(statement, &bind(params)?)?.into_iter().map(tokens::read).collect()
    }
}

fn bind(params: impl Serialize) -> Result<wit::Fields> {
    match Value::of(&params)? {
        Value::Null => Ok(Vec::new()),
        Value::Map(fields) => tokens::write(fields),
        _ => Err(Error::invalid("parameters have names: pass a struct, a map or `params!`")),
    }
}
