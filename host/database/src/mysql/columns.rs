//! Works out what the columns of a result hold.

use std::collections::HashMap;
use std::sync::Arc;

use sqlx::mysql::MySqlColumn;
use sqlx::{Column, Executor, MySql, MySqlConnection, Row, Type, TypeInfo};

use crate::Error;
use crate::error::from_driver;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Boolean,
    Signed,
    Unsigned,
    Float,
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

pub(super) fn names(columns: &[MySqlColumn]) -> Vec<String> {
    columns.iter().map(|column| column.name().to_owned()).collect()
}

pub(super) fn classify(columns: &[MySqlColumn], aliases: Option<&Aliases>) -> Vec<Class> {
    let class = |column: &MySqlColumn| match column.type_info().name() {
        "BOOLEAN" => Class::Boolean,
        "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "BIGINT" => Class::Signed,
        name if name == "YEAR" || name.ends_with("UNSIGNED") => Class::Unsigned,
        "FLOAT" | "DOUBLE" => Class::Float,
        "DECIMAL" => Class::Decimal,
        "JSON" => Class::Json,
        "DATE" => Class::Date,
        "TIME" => Class::Time,
        "DATETIME" => Class::Timestamp,
        "TIMESTAMP" => Class::Instant,
        "BIT" => Class::Bits,
        "ENUM" | "SET" => Class::Text,
        _ if is_text(column) => {
            aliases.and_then(|aliases| aliases.find(column)).unwrap_or(Class::Text)
        }
        _ => Class::Bytes,
    };
    columns.iter().map(class).collect()
}

fn is_text(column: &MySqlColumn) -> bool {
    <str as Type<MySql>>::compatible(column.type_info())
}

/// The UUID and JSON columns of each table. MariaDB reports both as text with a binary collation,
/// so only its catalog tells them from other text.
#[derive(Default)]
pub(super) struct Aliases(HashMap<Arc<str>, Vec<(String, Class)>>);

impl Aliases {
    pub async fn learn(
        &mut self,
        connection: &mut MySqlConnection,
        columns: &[MySqlColumn],
    ) -> Result<(), Error> {
        const FIND: &str = "SELECT column_name, 'uuid' FROM information_schema.columns \
              WHERE table_schema = ? AND table_name = ? AND data_type = 'uuid' \
            UNION ALL SELECT constraint_name, 'json' FROM information_schema.check_constraints \
              WHERE constraint_schema = ? AND table_name = ? \
                AND check_clause = CONCAT('json_valid(`', constraint_name, '`)')";
        // Derived tables have names of the statement's choosing, without end.
        if self.0.len() > 1024 {
            self.0.clear();
        }
        for column in columns {
            let reported = column.type_info().name();
            if !(is_text(column) && (reported == "BINARY" || reported.ends_with("BLOB"))) {
                continue;
            }
            let Some(origin) = column.origin().table_column().cloned() else { continue };
            let Some((schema, table)) = origin.table.split_once('.') else { continue };
            if self.0.contains_key(&origin.table) {
                continue;
            }
            let find = sqlx::query(FIND).bind(schema).bind(table).bind(schema).bind(table);
            let found = connection.fetch_all(find).await.map_err(from_driver)?;
            let found = found.iter().filter_map(|row| {
                let class = if matches!(row.try_get_unchecked(1), Ok("uuid")) {
                    Class::Uuid
                } else {
                    Class::Json
                };
                Some((row.try_get_unchecked(0).ok()?, class))
            });
            self.0.insert(origin.table.clone(), found.collect());
        }
        Ok(())
    }

    fn find(&self, column: &MySqlColumn) -> Option<Class> {
        let origin = column.origin();
        let origin = origin.table_column()?;
        let known = self.0.get(&origin.table)?;
        known
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(&origin.name))
            .map(|(_, class)| *class)
    }
}
