use crate::spool::Spool;
use crate::value::row_size;
use crate::{Done, Error, ErrorKind, Value};

const MAX_SPOOLED_ROW: usize = 64 << 20;

/// Where the rows of a statement go as they arrive.
#[derive(Default)]
pub(crate) enum Sink {
    #[default]
    Nowhere,
    Memory {
        rows: Vec<Vec<Value>>,
        bytes: usize,
        max_bytes: usize,
    },
    Spool(Spool),
}

/// What is known of a statement once its rows have gone to a sink.
#[derive(Default)]
pub(crate) struct Outcome {
    pub done: Done,
    /// Empty if the rows went nowhere.
    pub columns: Vec<String>,
}

impl Sink {
    pub fn memory(max_bytes: usize) -> Self {
        Self::Memory { rows: Vec::new(), bytes: 0, max_bytes }
    }

    pub fn wants_rows(&self) -> bool {
        !matches!(self, Self::Nowhere)
    }

    /// The size of the largest row that it would still take.
    pub fn room(&self) -> usize {
        match self {
            Self::Nowhere => usize::MAX,
            Self::Memory { bytes, max_bytes, .. } => max_bytes - bytes,
            Self::Spool(_) => MAX_SPOOLED_ROW,
        }
    }

    /// The error for a row that is larger than [`Sink::room`].
    pub fn overflow(&self) -> Error {
        let message = match self {
            Self::Memory { max_bytes, .. } => {
                format!("the result is larger than {max_bytes} bytes; use a cursor")
            }
            _ => "a row is larger than 64 MiB".to_owned(),
        };
        Error::new(ErrorKind::TooLarge, message).with_sqlstate("54000")
    }

    pub fn push(&mut self, row: Vec<Value>) -> Result<(), Error> {
        let size = row_size(&row);
        if size > self.room() {
            return Err(self.overflow());
        }
        match self {
            Self::Nowhere => {}
            Self::Memory { rows, bytes, .. } => {
                *bytes += size;
                rows.push(row);
            }
            Self::Spool(spool) => spool.push(row)?,
        }
        Ok(())
    }

    /// Takes the oldest row out of a spool, unless it is larger than `max_bytes`.
    pub fn pop(&mut self, max_bytes: usize) -> Result<Next, Error> {
        match self {
            Self::Spool(spool) => spool.pop(max_bytes),
            _ => Ok(Next::Nothing),
        }
    }

    pub fn into_rows(self) -> Vec<Vec<Value>> {
        match self {
            Self::Memory { rows, .. } => rows,
            _ => Vec::new(),
        }
    }
}

pub(crate) enum Next {
    Row(Vec<Value>),
    TooLarge,
    Nothing,
}
