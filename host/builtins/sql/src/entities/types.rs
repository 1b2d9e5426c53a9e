//! The types that a column can be declared with, and what each database makes of them.

use elements_database::{Dialect, Value};
use serde::Deserialize;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub(super) enum ColumnType {
    Boolean,
    Int16,
    Int32,
    Int64,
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
}

impl ColumnType {
    pub(super) fn is_integer(self) -> bool {
        matches!(self, Self::Int16 | Self::Int32 | Self::Int64)
    }

    /// A version starts over instead of overflowing.
    pub(super) fn next_version(self, version: i64) -> i64 {
        let last = match self {
            Self::Int16 => i16::MAX.into(),
            Self::Int32 => i32::MAX.into(),
            _ => i64::MAX,
        };
        if version >= last { 1 } else { version + 1 }
    }

    /// The type for `CREATE TABLE`. MySQL can index only text of a bounded length.
    pub(super) fn declaration(self, dialect: Dialect, indexed: bool) -> &'static str {
        let [sqlite, postgres, mysql] = match self {
            Self::Boolean => ["BOOLEAN"; 3],
            Self::Int16 => ["SMALLINT"; 3],
            Self::Int32 => ["INT"; 3],
            Self::Int64 => ["BIGINT"; 3],
            Self::Float => ["DOUBLE PRECISION"; 3],
            // Without `TEXT` in its type, SQLite turns what looks like a number into a float.
            Self::Decimal => ["DECIMAL TEXT", "NUMERIC", "DECIMAL(65, 18)"],
            Self::Text if indexed => ["TEXT", "TEXT", "VARCHAR(255)"],
            Self::Text => ["TEXT", "TEXT", "LONGTEXT"],
            Self::Bytes if indexed => ["BLOB", "BYTEA", "VARBINARY(255)"],
            Self::Bytes => ["BLOB", "BYTEA", "LONGBLOB"],
            Self::Uuid => ["TEXT", "UUID", "CHAR(36)"],
            Self::Json => ["TEXT", "JSONB", "JSON"],
            Self::Date => ["DATE"; 3],
            Self::Time => ["TIME", "TIME", "TIME(6)"],
            Self::Timestamp => ["TIMESTAMP", "TIMESTAMP", "DATETIME(6)"],
            Self::Instant => ["TIMESTAMPTZ", "TIMESTAMPTZ", "DATETIME(6)"],
        };
        match dialect {
            Dialect::Sqlite => sqlite,
            Dialect::Postgres => postgres,
            Dialect::Mysql => mysql,
        }
    }

    /// Whether a column that the database calls `declared` can hold this type. Text holds what has
    /// a text form, and a type that is unknown here, such as an enum, is taken on trust.
    pub(super) fn fits(self, declared: &str) -> bool {
        let declared = declared.to_lowercase();
        let found = match declared.split(['(', ' ']).next().unwrap_or_default() {
            "bool" | "boolean" => Self::Boolean,
            "tinyint" | "smallint" | "mediumint" | "int" | "integer" | "bigint" => Self::Int64,
            "real" | "float" | "double" => Self::Float,
            "numeric" | "decimal" => Self::Decimal,
            "char" | "character" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext"
            | "clob" => Self::Text,
            "bytea" | "binary" | "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => {
                Self::Bytes
            }
            "uuid" => Self::Uuid,
            "json" | "jsonb" => Self::Json,
            "date" => Self::Date,
            "time" => Self::Time,
            "timestamp" | "timestamptz" | "datetime" => Self::Timestamp,
            _ => return true,
        };
        match self {
            Self::Boolean => matches!(found, Self::Boolean | Self::Int64),
            Self::Int16 | Self::Int32 | Self::Int64 => matches!(found, Self::Int64 | Self::Decimal),
            Self::Float => matches!(found, Self::Float | Self::Decimal),
            Self::Decimal => matches!(found, Self::Decimal | Self::Int64 | Self::Text),
            Self::Text => !matches!(found, Self::Boolean | Self::Int64 | Self::Float | Self::Bytes),
            Self::Bytes => found == Self::Bytes,
            Self::Instant => matches!(found, Self::Timestamp | Self::Text),
            Self::Uuid | Self::Json | Self::Date | Self::Time | Self::Timestamp => {
                found == self || found == Self::Text
            }
        }
    }

    /// Gives a value this type where the database has only a more general one.
    pub(super) fn read(self, value: Value) -> Value {
        match (self, value) {
            (Self::Boolean, Value::Integer(number)) => Value::Boolean(number != 0),
            (Self::Int16 | Self::Int32 | Self::Int64, Value::Boolean(flag)) => {
                Value::Integer(flag.into())
            }
            (Self::Decimal, Value::Integer(number)) => Value::Decimal(number.to_string()),
            (Self::Decimal, Value::Float(number)) => Value::Decimal(number.to_string()),
            (Self::Decimal, Value::Text(text)) => Value::Decimal(text),
            (Self::Uuid, Value::Text(text)) => Value::Uuid(text),
            (Self::Json, Value::Text(text)) => Value::Json(text),
            (Self::Date, Value::Text(text)) => Value::Date(text),
            (Self::Time, Value::Text(text)) => Value::Time(text),
            (Self::Timestamp, Value::Text(text) | Value::Instant(text)) => {
                Value::Timestamp(text.trim_end_matches('Z').replacen(' ', "T", 1))
            }
            (Self::Instant, Value::Text(text) | Value::Timestamp(text)) => {
                let has_zone = text.get(10..).is_some_and(|time| time.contains(['Z', '+', '-']));
                Value::Instant(text.replacen(' ', "T", 1) + if has_zone { "" } else { "Z" })
            }
            (_, value) => value,
        }
    }
}
