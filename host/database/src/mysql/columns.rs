//! Works out what the columns of a result hold.

use std::collections::HashMap;

use mysql_async::consts::{ColumnFlags, ColumnType};
use mysql_async::prelude::Queryable;
use mysql_async::{Column, Conn, Row};

use super::error::translate;
use crate::Error;

/// The number of the collation that marks bytes.
const BINARY: u16 = 63;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Boolean,
    Number,
    Decimal,
    Text,
    Bytes,
    Uuid,
    Json,
    Date,
    Time,
    Timestamp,
    Instant,
    Bits,
}

pub(super) fn names(columns: &[Column]) -> Vec<String> {
    columns.iter().map(|column| column.name_str().into_owned()).collect()
}

pub(super) fn classify(columns: &[Column], aliases: Option<&Aliases>) -> Vec<Class> {
    let class = |column: &Column| match class_of(column) {
        Class::Text => aliases.and_then(|aliases| aliases.find(column)).unwrap_or(Class::Text),
        class => class,
    };
    columns.iter().map(class).collect()
}

fn class_of(column: &Column) -> Class {
    use ColumnType::*;
    match column.column_type() {
        MYSQL_TYPE_TINY if column.column_length() == 1 => Class::Boolean,
        MYSQL_TYPE_TINY | MYSQL_TYPE_SHORT | MYSQL_TYPE_INT24 | MYSQL_TYPE_LONG
        | MYSQL_TYPE_LONGLONG | MYSQL_TYPE_YEAR | MYSQL_TYPE_FLOAT | MYSQL_TYPE_DOUBLE => {
            Class::Number
        }
        MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL => Class::Decimal,
        MYSQL_TYPE_JSON => Class::Json,
        MYSQL_TYPE_DATE | MYSQL_TYPE_NEWDATE => Class::Date,
        MYSQL_TYPE_TIME => Class::Time,
        MYSQL_TYPE_DATETIME => Class::Timestamp,
        MYSQL_TYPE_TIMESTAMP => Class::Instant,
        MYSQL_TYPE_BIT => Class::Bits,
        _ if column.flags().intersects(ColumnFlags::ENUM_FLAG | ColumnFlags::SET_FLAG) => {
            Class::Text
        }
        _ if column.character_set() == BINARY => Class::Bytes,
        _ => Class::Text,
    }
}

/// The UUID and JSON columns of each table, by its schema and name. MariaDB reports both as text
/// with a binary collation, so only its catalog tells them from other text.
#[derive(Default)]
pub(super) struct Aliases(HashMap<(String, String), Vec<(String, Class)>>);

fn table_of(column: &Column) -> Option<(String, String)> {
    let may_be_alias = column.flags().contains(ColumnFlags::BINARY_FLAG)
        && class_of(column) == Class::Text
        && !column.org_table_ref().is_empty();
    may_be_alias.then(|| (column.schema_str().into_owned(), column.org_table_str().into_owned()))
}

impl Aliases {
    pub async fn learn(&mut self, connection: &mut Conn, columns: &[Column]) -> Result<(), Error> {
        const FIND: &str = "SELECT column_name, 'uuid' FROM information_schema.columns \
              WHERE table_schema = ? AND table_name = ? AND data_type = 'uuid' \
            UNION ALL SELECT constraint_name, 'json' FROM information_schema.check_constraints \
              WHERE constraint_schema = ? AND table_name = ? \
                AND check_clause = CONCAT('json_valid(`', constraint_name, '`)')";
        // Derived tables have names of the statement's choosing, without end.
        if self.0.len() > 1024 {
            self.0.clear();
        }
        for key in columns.iter().filter_map(table_of) {
            if self.0.contains_key(&key) {
                continue;
            }
            let (schema, table) = &key;
            let found = connection.exec(FIND, (schema, table, schema, table)).await;
            let alias = |row: Row| {
                let class = if super::text(&row, 1) == "uuid" { Class::Uuid } else { Class::Json };
                (super::text(&row, 0).to_owned(), class)
            };
            self.0.insert(key, found.map_err(translate)?.into_iter().map(alias).collect());
        }
        Ok(())
    }

    fn find(&self, column: &Column) -> Option<Class> {
        let (known, own) = (self.0.get(&table_of(column)?)?, column.org_name_str());
        known.iter().find(|(name, _)| name.eq_ignore_ascii_case(&own)).map(|(_, class)| *class)
    }
}
