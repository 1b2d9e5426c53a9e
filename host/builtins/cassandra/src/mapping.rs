//! The tables that atoms declare.

use std::collections::HashSet;

use elements_drivers::cassandra::{Role, Table, quote};
use elements_scope::{Failure, Kind};
use serde::Deserialize;

use super::invalid;

const MOST_TABLES: usize = 200;

#[derive(Deserialize)]
pub(super) struct Mapping {
    pub table: String,
    columns: Vec<Column>,
}

#[derive(Deserialize)]
struct Column {
    name: String,
    #[serde(rename = "type")]
    cql: String,
    key: Option<Key>,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Key {
    Partition,
    Ascending,
    Descending,
}

impl Mapping {
    pub fn parse_all<'a>(declared: impl Iterator<Item = &'a str>) -> Result<Vec<Self>, String> {
        let all = declared.take(MOST_TABLES + 1).map(Self::parse);
        let mut all = all.collect::<Result<Vec<_>, _>>()?;
        if all.len() > MOST_TABLES {
            return Err(format!("an atom may map {MOST_TABLES} tables"));
        }
        // Of several structs for one table, the widest gives the order of the columns.
        all.sort_by_key(|mapping| {
            (mapping.table.clone(), std::cmp::Reverse(mapping.columns.len()))
        });
        Ok(all)
    }

    fn parse(json: &str) -> Result<Self, String> {
        let mapping: Self = serde_json::from_str(json).map_err(|error| error.to_string())?;
        let (table, mut names) = (&mapping.table, HashSet::new());
        if !is_word(table) || table.len() > 48 {
            return Err(format!("`{table:.60}` is not 1 to 48 letters, digits and underscores"));
        }
        for Column { name, cql, .. } in &mapping.columns {
            if name.is_empty() || !names.insert(name) {
                return Err(format!(
                    "`{table}` has `{name:.60}` twice, or a column without a name"
                ));
            }
            if !is_type(cql) {
                return Err(format!("`{cql:.60}` of `{table}.{name:.60}` is not a type"));
            }
        }
        if mapping.columns.iter().all(|column| column.key != Some(Key::Partition)) {
            return Err(format!("`{table}` has no partition key"));
        }
        Ok(mapping)
    }

    /// The table gets the columns of `all` its mappings, so that each of them fits it.
    pub fn creation(&self, keyspace: &str, all: &[&Self]) -> String {
        let others = all.iter().filter(|other| other.table == self.table);
        let mut seen = HashSet::new();
        let columns = (self.columns.iter().chain(others.flat_map(|other| &other.columns)))
            .filter(|column| seen.insert(&column.name))
            .map(|column| format!("{} {}", quote(&column.name), column.cql));
        let [key, order] = primary_key(self.keys());
        format!(
            "CREATE TABLE IF NOT EXISTS {}.{} ({}, {key}){order}",
            quote(keyspace),
            quote(&self.table),
            Vec::from_iter(columns).join(", "),
        )
    }

    fn keys(&self) -> impl Iterator<Item = (&str, Key)> {
        self.columns.iter().filter_map(|column| Some((column.name.as_str(), column.key?)))
    }

    pub fn validate(&self, table: Option<&Table>) -> Result<(), Failure> {
        let missing = "it does not exist; create it, or write `schema: create`";
        let table = table.ok_or_else(|| Failure::new(Kind::NotFound, missing))?;
        let mut faults = Vec::new();
        for Column { name, cql, .. } in &self.columns {
            match table.columns.iter().find(|column| column.name == *name) {
                None => faults.push(format!("it lacks the column `{name}` ({cql})")),
                Some(found) if outline(&found.cql) != outline(cql) => {
                    faults.push(format!("`{name}` is {} and not {cql}", found.cql));
                }
                Some(_) => {}
            }
        }
        let found = table.columns.iter().filter_map(|column| {
            let key = match column.role {
                Role::Partition => Key::Partition,
                Role::Ascending => Key::Ascending,
                Role::Descending => Key::Descending,
                Role::Static | Role::Regular => return None,
            };
            Some((column.name.as_str(), key))
        });
        let (found, wanted) = (primary_key(found), primary_key(self.keys()));
        if found != wanted {
            faults.push(format!("it has {} and not {}", found.concat(), wanted.concat()));
        }
        if faults.is_empty() {
            return Ok(());
        }
        Err(invalid(format!("{}; alter the table or the struct", faults.join(", "))))
    }
}

/// The two clauses that declare it. The second follows the list of columns, and may be empty.
fn primary_key<'a>(columns: impl Iterator<Item = (&'a str, Key)>) -> [String; 2] {
    let (mut partition, mut clustering, mut order) = (Vec::new(), String::new(), Vec::new());
    for (name, key) in columns.map(|(name, key)| (quote(name), key)) {
        if key == Key::Partition {
            partition.push(name);
        } else {
            clustering += &format!(", {name}");
            order.push(name + if key == Key::Descending { " DESC" } else { " ASC" });
        }
    }
    let order = match &order[..] {
        [] => String::new(),
        order => format!(" WITH CLUSTERING ORDER BY ({})", order.join(", ")),
    };
    [format!("PRIMARY KEY (({}){clustering})", partition.join(", ")), order]
}

fn is_word(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// It becomes a part of a statement, in which it must declare nothing else.
fn is_type(cql: &str) -> bool {
    let mut depth = 0_usize;
    let is_nested = cql.bytes().all(|byte| {
        match byte {
            b'<' => depth += 1,
            b'>' | b',' if depth == 0 => return false,
            b'>' => depth -= 1,
            _ => {}
        }
        depth <= 32
    });
    let is_name = |part: &str| is_word(part.trim().trim_end_matches(['>', ' ']));
    is_nested && depth == 0 && cql.split(['<', ',']).all(is_name)
}

/// The same for types whose values look the same.
fn outline(cql: &str) -> String {
    let cql = cql.to_ascii_lowercase().replace([' ', '>'], "");
    cql.replace("frozen<", "").replace("varchar", "text")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_declared_type_can_be_nothing_but_a_type() {
        for cql in ["int", "map<text, frozen<list<tuple<int, address>>>>", "vector<float, 3>"] {
            assert!(is_type(cql), "{cql}");
        }
        for cql in ["", "int static", "int, b int", "int) --", "list<int", "other.t", "set<a> b"] {
            assert!(!is_type(cql), "{cql}");
        }
    }
}
