//! Rows that wait for a cursor: a few in memory, the rest in an unnamed temporary file.
//!
//! The file is read and written in place, without a blocking thread. It is never synced, so the
//! calls go to the page cache.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::sink::Next;
use crate::value::row_size;
use crate::{Error, ErrorKind, Value};

const MAX_IN_MEMORY: usize = 256 << 10;
const MAX_ON_DISK: usize = 1 << 30;
const BUFFER: usize = 64 << 10;

/// The bytes that all the spools of one transaction have on disk.
pub(crate) type DiskUse = Arc<AtomicUsize>;

/// A queue that is filled, then emptied, and can then be filled again.
pub(crate) struct Spool {
    memory: VecDeque<Vec<Value>>,
    memory_bytes: usize,
    writer: Option<BufWriter<File>>,
    reader: Option<BufReader<File>>,
    disk_rows: u64,
    disk_bytes: usize,
    disk_use: DiskUse,
}

impl Spool {
    pub fn new(disk_use: DiskUse) -> Self {
        let memory = VecDeque::new();
        Self {
            memory,
            memory_bytes: 0,
            writer: None,
            reader: None,
            disk_rows: 0,
            disk_bytes: 0,
            disk_use,
        }
    }

    pub fn push(&mut self, row: Vec<Value>) -> Result<(), Error> {
        let size = row_size(&row);
        if self.disk_rows == 0 && self.memory_bytes + size <= MAX_IN_MEMORY {
            self.memory_bytes += size;
            self.memory.push_back(row);
            return Ok(());
        }
        self.disk_bytes += size;
        if self.disk_use.fetch_add(size, Relaxed) + size > MAX_ON_DISK {
            let message =
                "the cursors of this transaction hold more than 1 GiB; read in key ranges";
            return Err(Error::new(ErrorKind::TooLarge, message).with_sqlstate("54000"));
        }
        let writer = match &mut self.writer {
            Some(writer) => writer,
            empty => empty
                .insert(BufWriter::with_capacity(BUFFER, tempfile::tempfile().map_err(failed)?)),
        };
        write_values(writer, &row).map_err(failed)?;
        self.disk_rows += 1;
        Ok(())
    }

    pub fn pop(&mut self, max_bytes: usize) -> Result<Next, Error> {
        if self.memory.is_empty() && self.disk_rows > 0 {
            let row = self.read().map_err(failed)?;
            self.memory_bytes += row_size(&row);
            self.memory.push_back(row);
        }
        let Some(size) = self.memory.front().map(|row| row_size(row)) else {
            return Ok(Next::Nothing);
        };
        if size > max_bytes {
            return Ok(Next::TooLarge);
        }
        self.memory_bytes -= size;
        Ok(self.memory.pop_front().map_or(Next::Nothing, Next::Row))
    }

    fn read(&mut self) -> io::Result<Vec<Value>> {
        if let Some(writer) = self.writer.take() {
            let mut file = writer.into_inner()?;
            file.rewind()?;
            self.reader = Some(BufReader::with_capacity(BUFFER, file));
        }
        // After a failure the position in the file is unknown, so the reader stays taken.
        let mut reader = self.reader.take().ok_or(io::ErrorKind::UnexpectedEof)?;
        let row = read_values(&mut reader)?;
        self.disk_rows -= 1;
        if self.disk_rows > 0 {
            self.reader = Some(reader);
        } else {
            self.disk_use.fetch_sub(std::mem::take(&mut self.disk_bytes), Relaxed);
        }
        Ok(row)
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        self.disk_use.fetch_sub(self.disk_bytes, Relaxed);
    }
}

fn failed(error: io::Error) -> Error {
    Error::new(ErrorKind::Other, format!("the temporary file of a cursor failed: {error}"))
}

fn write_values(file: &mut impl Write, values: &[Value]) -> io::Result<()> {
    fn put(file: &mut impl Write, tag: u8, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        file.write_all(&[tag])?;
        file.write_all(&bytes.as_ref().len().to_le_bytes())?;
        file.write_all(bytes.as_ref())
    }
    file.write_all(&values.len().to_le_bytes())?;
    values.iter().try_for_each(|value| match value {
        Value::Null => file.write_all(b"0"),
        Value::Boolean(boolean) => file.write_all(if *boolean { b"y" } else { b"n" }),
        Value::Integer(integer) => file.write_all(b"i").and(file.write_all(&integer.to_le_bytes())),
        Value::Float(float) => file.write_all(b"f").and(file.write_all(&float.to_le_bytes())),
        Value::Decimal(text) => put(file, b'.', text),
        Value::Text(text) => put(file, b't', text),
        Value::Bytes(bytes) => put(file, b'b', bytes),
        Value::Uuid(text) => put(file, b'u', text),
        Value::Json(text) => put(file, b'j', text),
        Value::Date(text) => put(file, b'-', text),
        Value::Time(text) => put(file, b':', text),
        Value::Timestamp(text) => put(file, b'T', text),
        Value::Instant(text) => put(file, b'Z', text),
        Value::Other(name, text) => put(file, b'o', name).and(put(file, b't', text)),
        Value::Array(items) => file.write_all(b"[").and(write_values(file, items)),
    })
}

fn read_values(file: &mut impl Read) -> io::Result<Vec<Value>> {
    (0..usize::from_le_bytes(fixed(file)?)).map(|_| read_value(file)).collect()
}

fn read_value(file: &mut impl Read) -> io::Result<Value> {
    Ok(match &fixed(file)? {
        b"0" => Value::Null,
        b"y" => Value::Boolean(true),
        b"n" => Value::Boolean(false),
        b"i" => Value::Integer(i64::from_le_bytes(fixed(file)?)),
        b"f" => Value::Float(f64::from_le_bytes(fixed(file)?)),
        b"." => Value::Decimal(text(file)?),
        b"t" => Value::Text(text(file)?),
        b"b" => Value::Bytes(bytes(file)?),
        b"u" => Value::Uuid(text(file)?),
        b"j" => Value::Json(text(file)?),
        b"-" => Value::Date(text(file)?),
        b":" => Value::Time(text(file)?),
        b"T" => Value::Timestamp(text(file)?),
        b"Z" => Value::Instant(text(file)?),
        b"o" => Value::Other(text(file)?, fixed::<1>(file).and_then(|_tag| text(file))?),
        b"[" => Value::Array(read_values(file)?),
        _ => return Err(io::ErrorKind::InvalidData.into()),
    })
}

fn fixed<const N: usize>(file: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact(&mut bytes).map(|()| bytes)
}

fn bytes(file: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; usize::from_le_bytes(fixed(file)?).min(MAX_ON_DISK)];
    file.read_exact(&mut bytes).map(|()| bytes)
}

fn text(file: &mut impl Read) -> io::Result<String> {
    String::from_utf8(bytes(file)?).map_err(io::Error::other)
}
