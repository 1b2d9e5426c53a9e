//! The SQL of one entity, written once when its atom is wired.

use std::sync::Arc;

use elements_database::{Dialect, Statement};
use elements_scope::Failure;

use super::cache::{Cache, Region};
use super::mapping::{Column, Mapping};
use crate::failure;
use crate::wit::entities::Lock;

pub(super) struct Entity {
    pub(super) mapping: Mapping,
    pub(super) dialect: Dialect,
    pub(super) region: Arc<Region>,
    /// `SELECT ... FROM ...`
    pub(super) select: String,
    /// Leaves out a key that the database generates, and returns it where the dialect can.
    pub(super) insert: Statement,
    /// Takes the other columns, the key, and the old version.
    pub(super) update: Statement,
    /// Takes the key, and the old version.
    pub(super) delete: Statement,
    find: [Statement; 3],
}

/// Whether the database makes up the column's value. The host does that for a UUID.
pub(super) fn is_serial(column: &Column) -> bool {
    column.generated && column.ty.is_integer()
}

impl Entity {
    pub(super) fn new(mapping: Mapping, dialect: Dialect, cache: &Cache) -> Result<Self, Failure> {
        let list = |is_wanted: fn(&Column) -> bool,
                    each: &dyn Fn(String) -> String,
                    between: &str| {
            let wanted = mapping.columns.iter().filter(|column| is_wanted(column));
            wanted.map(|column| each(dialect.quote(&column.name))).collect::<Vec<_>>().join(between)
        };
        let (name, equals) = (&|name| name, &|name| format!("{name} = ?"));
        let table = dialect.quote(&mapping.table);
        let by_key = list(|column| column.key, equals, " AND ");
        let by_version = list(|column| column.version, &|name| format!(" AND {name} = ?"), "");

        let values = match list(|column| !is_serial(column), name, ", ") {
            none if none.is_empty() && dialect != Dialect::Mysql => "DEFAULT VALUES".to_owned(),
            names => format!(
                "({names}) VALUES ({})",
                list(|column| !is_serial(column), &|_| "?".to_owned(), ", ")
            ),
        };
        let returning = if dialect == Dialect::Mysql {
            String::new()
        } else {
            list(is_serial, &|name| format!(" RETURNING {name}"), "")
        };
        let assignments = match list(|column| !column.key, equals, ", ") {
            none if none.is_empty() => {
                list(|column| column.key, &|name| format!("{name} = {name}"), ", ")
            }
            some => some,
        };
        let select = format!("SELECT {} FROM {table}", list(|_| true, name, ", "));

        // The names come from an atom, so these pass the guard like any SQL of its own.
        let parse = |sql: String| {
            Statement::parse(dialect, &sql)
                .map_err(|error| failure(error).context(mapping.short_name()))
        };
        let find = |lock| parse(format!("{select} WHERE {by_key}{}", lock_clause(dialect, lock)));
        Ok(Self {
            insert: parse(format!("INSERT INTO {table} {values}{returning}"))?,
            update: parse(format!("UPDATE {table} SET {assignments} WHERE {by_key}{by_version}"))?,
            delete: parse(format!("DELETE FROM {table} WHERE {by_key}{by_version}"))?,
            find: [find(Lock::None)?, find(Lock::Shared)?, find(Lock::Exclusive)?],
            region: cache.region(&mapping),
            select,
            mapping,
            dialect,
        })
    }

    pub(super) fn find(&self, lock: Lock) -> &Statement {
        &self.find[lock as usize]
    }
}

pub(super) fn lock_clause(dialect: Dialect, lock: Lock) -> &'static str {
    match (lock, dialect) {
        (Lock::None, _) => "",
        (Lock::Shared, Dialect::Mysql) => " LOCK IN SHARE MODE",
        (Lock::Shared, Dialect::Postgres) => " FOR SHARE",
        (Lock::Exclusive, _) | (Lock::Shared, Dialect::Sqlite) => " FOR UPDATE",
    }
}
