use crate::spool::Spool;
use crate::value::row_size;
use crate::{Done, Error, ErrorKind, Value};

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

    pub fn push(&mut self, row: Vec<Value>) -> Result<(), Error> {
        match self {
            Self::Nowhere => {}
            Self::Memory { rows, bytes, max_bytes } => {
                *bytes = bytes.saturating_add(row_size(&row));
                if bytes > max_bytes {
                    let message =
                        format!("the result is larger than {max_bytes} bytes; use a cursor");
                    return Err(Error::new(ErrorKind::TooLarge, message).with_sqlstate("54000"));
                }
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
