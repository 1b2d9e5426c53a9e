//! What an atom declares about an entity.

use std::collections::HashSet;

use elements_database::Value;
use elements_scope::{Failure, Kind};
use serde::Deserialize;

use super::types::ColumnType;

/// PostgreSQL cuts a longer name without a word.
const LONGEST_NAME: usize = 63;
const MOST_COLUMNS: usize = 1000;

#[derive(Deserialize)]
pub(super) struct Mapping {
    pub(super) name: String,
    pub(super) table: String,
    #[serde(default)]
    pub(super) cached: bool,
    pub(super) columns: Vec<Column>,
}

#[derive(Deserialize)]
pub(super) struct Column {
    pub(super) name: String,
    #[serde(rename = "type")]
    pub(super) ty: ColumnType,
    #[serde(default)]
    pub(super) key: bool,
    #[serde(default)]
    pub(super) generated: bool,
    #[serde(default)]
    pub(super) version: bool,
    #[serde(default)]
    pub(super) nullable: bool,
    references: Option<String>,
    /// The table and the key column of the entity that it references.
    #[serde(skip)]
    pub(super) target: Option<(String, String)>,
}

impl Mapping {
    /// Reads the declarations of one atom, which may refer to each other.
    pub(super) fn parse_all(declared: &[&str]) -> Result<Vec<Self>, String> {
        let mappings: Result<Vec<Self>, _> =
            declared.iter().map(|json| serde_json::from_str(json)).collect();
        let mut mappings = mappings.map_err(|error| error.to_string())?;
        let mut names = HashSet::new();
        for mapping in &mappings {
            let checked = if names.insert(&mapping.name) {
                mapping.check()
            } else {
                Err("it is declared twice".to_owned())
            };
            checked.map_err(|cause| format!("{}: {cause}", mapping.short_name()))?;
        }
        let target = |mapping: &Self| {
            Some((mapping.name.clone(), (mapping.table.clone(), mapping.only_key()?.name.clone())))
        };
        let targets: std::collections::HashMap<_, _> = mappings.iter().filter_map(target).collect();
        for column in mappings.iter_mut().flat_map(|mapping| &mut mapping.columns) {
            if let Some(entity) = &column.references {
                let missing = || {
                    format!(
                        "`{}` refers to {entity}, which is no entity with one key column",
                        column.name
                    )
                };
                column.target = Some(targets.get(entity).cloned().ok_or_else(missing)?);
            }
        }
        Ok(mappings)
    }

    /// Reads one declaration without following its references, which only a new table needs.
    pub(super) fn parse_alone(declared: &str) -> Result<Self, String> {
        let mapping: Self = serde_json::from_str(declared).map_err(|error| error.to_string())?;
        mapping.check().map_err(|cause| format!("{}: {cause}", mapping.short_name()))?;
        Ok(mapping)
    }

    fn check(&self) -> Result<(), String> {
        let columns = || self.columns.iter();
        let mut names = columns().map(|column| &column.name).chain([&self.table]);
        let is_bad = |name: &&String| {
            name.is_empty()
                || name.len() > LONGEST_NAME
                || name.contains(|c: char| c.is_control() || c == '\\')
        };
        if let Some(name) = names.find(is_bad) {
            return Err(format!("{name:?} is not a name of 1 to {LONGEST_NAME} plain bytes"));
        }
        let distinct: HashSet<_> = columns().map(|column| column.name.to_lowercase()).collect();
        let can_generate = |column: &Column| {
            column.key
                && self.only_key().is_some()
                && (column.ty.is_integer() || column.ty == ColumnType::Uuid)
        };
        let can_count = |column: &Column| column.ty.is_integer() && !column.key && !column.nullable;
        let rules = [
            (self.columns.len() <= MOST_COLUMNS, "it has too many columns"),
            (distinct.len() == self.columns.len(), "two columns have one name"),
            (columns().any(|column| column.key), "it has no key"),
            (
                columns().all(|column| !column.generated || can_generate(column)),
                "only a sole key, an integer or a UUID, can be generated",
            ),
            (
                columns().filter(|column| column.version).count() <= 1,
                "it has more than one version",
            ),
            (
                columns().all(|column| !column.version || can_count(column)),
                "a version is an integer that is no key and never NULL",
            ),
        ];
        rules
            .into_iter()
            .find(|(holds, _)| !holds)
            .map_or(Ok(()), |(_, broken)| Err(broken.to_owned()))
    }

    /// Without the path that makes it unique in its atom.
    pub(super) fn short_name(&self) -> &str {
        self.name.rsplit("::").next().unwrap_or_default()
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().filter(|column| column.key)
    }

    fn only_key(&self) -> Option<&Column> {
        self.keys().next().filter(|_| self.keys().count() == 1)
    }

    pub(super) fn position(&self, is_wanted: impl Fn(&Column) -> bool) -> Option<usize> {
        self.columns.iter().position(is_wanted)
    }

    /// The cells of `row` whose columns pass `is_wanted`.
    pub(super) fn pick(
        &self,
        row: &[Value],
        is_wanted: impl Fn(&Column) -> bool,
    ) -> impl Iterator<Item = Value> {
        self.columns
            .iter()
            .zip(row)
            .filter(move |(column, _)| is_wanted(column))
            .map(|(_, value)| value.clone())
    }

    /// A row from the database, with each value in its column's declared type.
    pub(super) fn typed(&self, row: Vec<Value>) -> Vec<Value> {
        self.columns.iter().zip(row).map(|(column, value)| column.ty.read(value)).collect()
    }

    pub(super) fn invalid(&self, problem: impl std::fmt::Display) -> Failure {
        Failure::new(Kind::Invalid, format!("{}: {problem}", self.short_name()))
    }
}
