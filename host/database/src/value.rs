/// A parameter or a cell. Dates and times are ISO 8601 text.
#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// SQL's NULL, which binds to every type.
    Null,
    /// True or false.
    Boolean(bool),
    /// A whole number. An unsigned one past `i64::MAX` arrives as [`Value::Decimal`].
    Integer(i64),
    /// A floating-point number.
    Float(f64),
    /// Exact, such as `-12.50`.
    Decimal(String),
    /// Text, or the label of an enum.
    Text(String),
    /// Binary data.
    Bytes(Vec<u8>),
    /// Lower case, with hyphens.
    Uuid(String),
    /// A JSON document.
    Json(String),
    /// `2024-02-29`
    Date(String),
    /// `13:45:00.250`
    Time(String),
    /// Without a zone: `2024-02-29T13:45:00.250`
    Timestamp(String),
    /// `2024-02-29T13:45:00.250Z`. Any offset is accepted; results are in UTC.
    Instant(String),
    /// Any other type: its name, and the value as text.
    Other(String, String),
    /// One dimension. Databases without arrays store it as JSON.
    Array(Vec<Value>),
}

impl Value {
    /// Roughly how many bytes of memory the value holds.
    pub fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Null | Self::Boolean(_) | Self::Integer(_) | Self::Float(_) => 0,
                Self::Decimal(text)
                | Self::Text(text)
                | Self::Uuid(text)
                | Self::Json(text)
                | Self::Date(text)
                | Self::Time(text)
                | Self::Timestamp(text)
                | Self::Instant(text) => text.len(),
                Self::Bytes(bytes) => bytes.len(),
                Self::Other(name, text) => name.len() + text.len(),
                Self::Array(items) => items.iter().map(Self::size).sum(),
            }
    }

    /// Names the kind of value in messages, which must not show the data itself.
    pub(crate) fn describe(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Boolean(_) => "boolean",
            Self::Integer(_) => "integer",
            Self::Float(_) => "float",
            Self::Decimal(_) => "decimal",
            Self::Text(_) => "text",
            Self::Bytes(_) => "bytes",
            Self::Uuid(_) => "uuid",
            Self::Json(_) => "json",
            Self::Date(_) => "date",
            Self::Time(_) => "time",
            Self::Timestamp(_) => "timestamp",
            Self::Instant(_) => "instant",
            Self::Other(..) => "value",
            Self::Array(_) => "array",
        }
    }
}

pub(crate) fn row_size(row: &[Value]) -> usize {
    size_of::<Vec<Value>>() + row.iter().map(Value::size).sum::<usize>()
}

/// A query result.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Rows {
    /// The names of the columns, also when there are no rows.
    pub columns: Vec<String>,
    /// The cells of each row, in column order.
    pub rows: Vec<Vec<Value>>,
}

/// What a statement did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Done {
    /// The rows that it matched, changed or not; for a query, the rows that it returned.
    pub rows: u64,
    /// The key that an insert generated, on MySQL (of its first row) and SQLite (of its last).
    pub last_insert_id: Option<i64>,
}
