//! What an atom tells the host about itself.

use std::cell::RefCell;

use serde_json::{Value as Json, json};

use super::atom::exports::elements::atom::lifecycle::Descriptor;
use crate::entities::{ColumnType, Entity};
use crate::sql::{Value, read_cell};
use crate::{Error, Result};

#[derive(Default)]
pub struct Description {
    config_schema: Option<String>,
    required: Vec<&'static str>,
    optional: Vec<&'static str>,
}

impl Description {
    pub fn config<T: schemars::JsonSchema>(&mut self) {
        self.config_schema = Some(schemars::schema_for!(T).to_value().to_string());
    }

    pub(crate) fn requires(&mut self, interface: &'static str) {
        self.required.push(interface);
    }

    pub(crate) fn accepts(&mut self, interface: &'static str) {
        self.optional.push(interface);
    }

    pub(super) fn into_descriptor(self) -> Descriptor {
        const NO_CONFIG: &str =
            r#"{"type": "object", "properties": {}, "additionalProperties": false}"#;
        let optional =
            self.optional.into_iter().filter(|interface| !self.required.contains(interface));
        let declare = |mapping: &Mapping| ("elements:atom/entities".to_owned(), mapping.to_json());
        let mut declarations: Vec<_> =
            MAPPINGS.with_borrow(|mappings| mappings.iter().map(declare).collect());
        let declare = |table: &fn() -> String| ("elements:atom/cassandra".to_owned(), table());
        TABLES.with_borrow(|tables| declarations.extend(tables.iter().map(declare)));
        Descriptor {
            config_schema: self.config_schema.unwrap_or_else(|| NO_CONFIG.to_owned()),
            optional_imports: optional.map(str::to_owned).collect(),
            declarations,
        }
    }
}

pub struct Mapping {
    pub name: &'static str,
    pub table: &'static str,
    pub cached: bool,
    pub columns: fn() -> Vec<Json>,
}

impl Mapping {
    pub(super) fn to_json(&self) -> String {
        let Self { name, table, cached, columns } = self;
        json!({"name": name, "table": table, "cached": cached, "columns": columns()}).to_string()
    }
}

thread_local! {
    static MAPPINGS: RefCell<Vec<Mapping>> = const { RefCell::new(Vec::new()) };
    static TABLES: RefCell<Vec<fn() -> String>> = const { RefCell::new(Vec::new()) };
}

/// Runs in every instance, so it leaves the real work to `describe`.
pub fn declare<E: Entity>() {
    MAPPINGS.with_borrow_mut(|mappings| {
        if mappings.iter().all(|mapping| mapping.name != E::NAME) {
            mappings.push(E::MAPPING);
        }
    });
}

/// The same for a table of Cassandra. Constructors may run more than once.
pub fn declare_table(mapping: fn() -> String) {
    TABLES.with_borrow_mut(|tables| {
        if !tables.iter().any(|known| std::ptr::fn_addr_eq(*known, mapping)) {
            tables.push(mapping);
        }
    });
}

pub fn table_mapping(table: &str, columns: Vec<(&str, String, Option<&str>)>) -> String {
    let column = |(name, cql, key)| json!({"name": name, "type": cql, "key": key});
    json!({"table": table, "columns": Json::from_iter(columns.into_iter().map(column))}).to_string()
}

pub fn read_table_cell<T: serde::de::DeserializeOwned>(
    table: &str,
    column: &str,
    value: Option<crate::cassandra::Value>,
) -> Result<T> {
    let read = value.unwrap_or(crate::cassandra::Value::Null).read();
    read.map_err(|cause| Error::invalid(format!("cannot read `{table}.{column}`: {cause}")))
}

pub fn column_mapping<T: ColumnType>(
    name: &str,
    key: bool,
    generated: bool,
    version: bool,
) -> Json {
    json!({
        "name": name,
        "type": T::TYPE,
        "key": key,
        "generated": generated,
        "version": version,
        "nullable": T::NULLABLE && !key,
        "references": T::REFERENCES,
    })
}

pub fn read_column<T: ColumnType>(table: &str, column: &str, value: Option<Value>) -> Result<T> {
    read_cell(value.unwrap_or(Value::Null))
        .map_err(|cause| Error::invalid(format!("cannot read `{table}.{column}`: {cause}")))
}
