//! What this driver knows of PostgreSQL's types.

use std::collections::HashMap;
use std::sync::Arc;

use super::wire::Wire;
use crate::{Error, Value};

/// Leaves the type of a parameter to the server.
pub(super) const UNSPECIFIED: u32 = 0;
pub(super) const INT8: u32 = 20;
pub(super) const INT4: u32 = 23;
pub(super) const TEXT: u32 = 25;

/// The numbers are in the order of their width.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    Boolean,
    Int2,
    Int4,
    Int8,
    Oid,
    Numeric,
    Float4,
    Float8,
    Text,
    Bytes,
    Uuid,
    Json,
    Jsonb,
    Date,
    Time,
    Timestamp,
    Instant,
    Void,
    /// Only the server can turn it into text and back.
    Other,
}

#[derive(Debug, Clone)]
pub(super) struct Type {
    pub oid: u32,
    /// As a cast spells it.
    pub name: Arc<str>,
    /// Of the elements, for an array. A domain has that of its base.
    pub class: Class,
    pub is_array: bool,
    /// What stands between the elements of an array as text.
    pub delimiter: char,
}

/// The class, the name, the number of the type and the number of its array type.
const BUILT_IN: &[(Class, &str, u32, u32)] = &[
    (Class::Boolean, "boolean", 16, 1000),
    (Class::Bytes, "bytea", 17, 1001),
    (Class::Text, "\"char\"", 18, 1002),
    (Class::Text, "name", 19, 1003),
    (Class::Int8, "bigint", INT8, 1016),
    (Class::Int2, "smallint", 21, 1005),
    (Class::Int4, "integer", INT4, 1007),
    (Class::Text, "text", TEXT, 1009),
    (Class::Oid, "oid", 26, 1028),
    (Class::Json, "json", 114, 199),
    (Class::Float4, "real", 700, 1021),
    (Class::Float8, "float8", 701, 1022),
    (Class::Text, "bpchar", 1042, 1014),
    (Class::Text, "varchar", 1043, 1015),
    (Class::Date, "date", 1082, 1182),
    (Class::Time, "time", 1083, 1183),
    (Class::Timestamp, "timestamp", 1114, 1115),
    (Class::Instant, "timestamptz", 1184, 1185),
    (Class::Numeric, "numeric", 1700, 1231),
    (Class::Void, "void", 2278, 2278),
    (Class::Uuid, "uuid", 2950, 2951),
    (Class::Jsonb, "jsonb", 3802, 3807),
];

/// The number of the first built-in type of a class, or of its array type.
pub(super) fn number_of(class: Class, is_array: bool) -> Option<u32> {
    let known = BUILT_IN.iter().find(|known| known.0 == class)?;
    Some(if is_array { known.3 } else { known.2 })
}

/// The type that a value has by itself. Text and NULL have none, as they bind to anything.
pub(super) fn natural(value: &Value) -> u32 {
    let scalar = |value: &Value| {
        let class = match value {
            Value::Boolean(_) => Class::Boolean,
            Value::Integer(_) => Class::Int8,
            Value::Float(_) => Class::Float8,
            Value::Decimal(_) => Class::Numeric,
            Value::Bytes(_) => Class::Bytes,
            Value::Uuid(_) => Class::Uuid,
            Value::Json(_) => Class::Jsonb,
            Value::Date(_) => Class::Date,
            Value::Time(_) => Class::Time,
            Value::Timestamp(_) => Class::Timestamp,
            Value::Instant(_) => Class::Instant,
            Value::Null | Value::Text(_) | Value::Other(..) | Value::Array(_) => return None,
        };
        BUILT_IN.iter().find(|known| known.0 == class)
    };
    match value {
        Value::Array(items) => items.iter().find_map(scalar).map_or(1009, |known| known.3),
        _ => scalar(value).map_or(UNSPECIFIED, |known| known.2),
    }
}

/// The types that one connection has met.
pub(super) struct Catalog(HashMap<u32, Type>);

impl Catalog {
    pub fn new() -> Self {
        let types = BUILT_IN.iter().flat_map(|&(class, name, oid, array)| {
            [
                Type {
                    oid: array,
                    name: format!("{name}[]").into(),
                    class,
                    is_array: true,
                    delimiter: ',',
                },
                Type { oid, name: name.into(), class, is_array: false, delimiter: ',' },
            ]
        });
        Self(types.map(|known| (known.oid, known)).collect())
    }

    pub async fn resolve(&mut self, wire: &mut Wire, oid: u32) -> Result<Type, Error> {
        if let Some(known) = self.0.get(&oid) {
            return Ok(known.clone());
        }
        let (mut name, mut is_array, mut inner, mut delimiter) = (None, false, oid, ',');
        // Domains and arrays wrap each other; the innermost type decides the class.
        let class = loop {
            match self.0.get(&inner) {
                Some(known) if known.is_array && is_array => break Class::Other,
                Some(known) => {
                    is_array |= known.is_array;
                    break known.class;
                }
                None => {}
            }
            let describe = format!(
                "SELECT pg_catalog.format_type(oid, -1), typtype, typcategory, typbasetype, \
                 typelem, typdelim FROM pg_catalog.pg_type WHERE oid = {inner}"
            );
            let [spelled, kind, category, base, element, between] =
                wire.last_row(&describe).await?;
            let [base, element] = [base, element].map(|oid| oid.parse().unwrap_or(UNSPECIFIED));
            delimiter = between.chars().next().unwrap_or(',');
            let is_text = kind == "e" || spelled.rsplit('.').next() == Some("citext");
            name.get_or_insert(spelled);
            match (kind.as_str(), category.as_str()) {
                ("d", _) => inner = base,
                (_, "A") if !is_array && element != 0 => (is_array, inner) = (true, element),
                _ if is_text => break Class::Text,
                _ => break Class::Other,
            }
        };
        let resolved =
            Type { oid, name: name.unwrap_or_default().into(), class, is_array, delimiter };
        self.0.insert(oid, resolved.clone());
        Ok(resolved)
    }
}
