//! Where a script comes from, and the bytes that it has however it was saved.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use elements_text::{Encoding, nearest_file, with_line_feeds};
use tempfile::NamedTempFile;

use super::ScriptError;

/// How much of a file's start tells its encoding, its line ends and the tool that has written it.
const HEAD: u64 = 64 << 10;

/// How files start that are no scripts, with the way to one.
const BINARY: [(&[u8], &str, &str); 7] = [
    (b"PGDMP", "an archive of pg_dump", "turn it into a script with `pg_restore --file`"),
    (b"toc.dat\0", "an archive of pg_dump", "turn it into a script with `pg_restore --file`"),
    (b"SQLite format 3\0", "a SQLite database", "turn it into a script with sqlite3's `.dump`"),
    (b"\x1f\x8b", "compressed with gzip", "unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it first"),
    (b"\xfd7zXZ\0", "compressed with xz", "unpack it first"),
    (b"PK\x03\x04", "a ZIP archive", "unpack it first"),
];

pub(crate) type Bytes = Box<dyn Read + Send>;

/// SQL statements, in a file or in memory.
#[derive(Debug, Clone)]
pub struct Script {
    pub(crate) name: Arc<Path>,
    origin: Origin,
    pub(super) code_page: Option<Encoding>,
}

#[derive(Debug, Clone)]
enum Origin {
    File,
    /// What a pipe has given, which cannot be read twice.
    Copy(Arc<NamedTempFile>),
    Text(Arc<[u8]>),
}

/// A script's text, from its start.
pub(super) struct Opened {
    pub bytes: Bytes,
    /// Whether the file is in another encoding than these bytes, which are then UTF-8.
    pub is_converted: bool,
    /// Whether a dump tool has written it.
    pub is_dump: bool,
}

impl Script {
    /// The script in a file, which is not read yet.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self { name: path.into().into(), origin: Origin::File, code_page: None }
    }

    /// A script in memory, which errors call `name`.
    pub fn text(name: impl Into<PathBuf>, sql: &str) -> Self {
        Self { origin: Origin::Text(sql.as_bytes().into()), ..Self::file(name) }
    }

    /// Names the encoding that it has unless it is Unicode, declares one or is a dump.
    #[must_use]
    pub fn or_encoded_as(self, code_page: Option<Encoding>) -> Self {
        Self { code_page, ..self }
    }

    pub(crate) fn is_file(&self) -> bool {
        !matches!(self.origin, Origin::Text(_))
    }

    pub(crate) fn unreadable(&self, cause: io::Error) -> ScriptError {
        let near = nearest_file(&self.name).filter(|_| cause.kind() == io::ErrorKind::NotFound);
        let mut error = ScriptError::new(format!("cannot read `{}`: {cause}", self.name.display()));
        error.help = near.map(|near| format!("did you mean `{near}`?"));
        error
    }

    /// The same script, in a form that can be read again and again.
    pub(super) fn rereadable(self) -> Result<Self, ScriptError> {
        let is_stream = |file: std::fs::Metadata| !file.is_file() && !file.is_dir();
        if !matches!(self.origin, Origin::File) || !self.name.metadata().is_ok_and(is_stream) {
            return Ok(self);
        }
        let copy = NamedTempFile::new().and_then(|mut copy| {
            io::copy(&mut File::open(&self.name)?, &mut copy).map(|_| Arc::new(copy))
        });
        Ok(Self { origin: Origin::Copy(copy.map_err(|cause| self.unreadable(cause))?), ..self })
    }

    /// The bytes as they are stored.
    pub(crate) fn stored(&self) -> io::Result<Bytes> {
        Ok(match &self.origin {
            Origin::File => Box::new(File::open(&self.name)?),
            Origin::Copy(copy) => Box::new(copy.reopen()?),
            Origin::Text(text) => Box::new(Cursor::new(text.clone())),
        })
    }

    /// The bytes without a byte order mark, and converted to UTF-8 if their encoding is known.
    pub(crate) fn decoded(&self) -> io::Result<(Bytes, bool)> {
        let (head, stored) = peek(self.stored()?);
        let encoding = Encoding::of_text(&head).filter(|_| self.is_file()).or(self.code_page);
        let (head, mut bytes) = match encoding {
            Some(encoding) => peek(Box::new(encoding.reader(stored))),
            None => (head, stored),
        };
        let marks = head.chunks(3).take_while(|bytes| *bytes == "\u{FEFF}".as_bytes()).count();
        bytes.read_exact(&mut vec![0; 3 * marks])?;
        Ok((bytes, encoding.is_some()))
    }

    /// The first line decides about line ends, so that a CRLF among LFs, which is data, stays.
    pub(super) fn open(&self) -> Result<Opened, ScriptError> {
        let (stored, _) = peek(self.stored().map_err(|cause| self.unreadable(cause))?);
        if let Some((_, what, help)) = BINARY.iter().find(|(start, ..)| stored.starts_with(start)) {
            let error = ScriptError::new(format!("the file is {what}, and no script"));
            return Err(error.in_file(&self.name).advise(*help));
        }
        let (bytes, is_converted) = self.decoded().map_err(|cause| self.unreadable(cause))?;
        let (head, bytes) = peek(bytes);
        let bytes: Bytes = match memchr::memchr2(b'\r', b'\n', &head).map(|end| &head[end..]) {
            Some([b'\r', rest @ ..]) => Box::new(with_line_feeds(bytes, !rest.starts_with(b"\n"))),
            _ => bytes,
        };
        Ok(Opened { bytes, is_converted, is_dump: is_dump(&head) })
    }

    /// Whether it needs no code page to be read.
    pub(super) fn is_unicode(&self) -> io::Result<bool> {
        let (bytes, is_converted) = self.clone().or_encoded_as(None).decoded()?;
        let checked = Encoding::named("utf-8").filter(|_| !is_converted);
        Ok(checked.is_none_or(|utf8| io::copy(&mut utf8.reader(bytes), &mut io::sink()).is_ok()))
    }
}

/// The start of a stream, and the whole stream. An error comes where it had its place.
fn peek(mut bytes: Bytes) -> (Vec<u8>, Bytes) {
    struct Failing(Option<io::Error>);
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            self.0.take().map_or(Ok(0), Err)
        }
    }
    let mut head = Vec::new();
    let failure = bytes.by_ref().take(HEAD).read_to_end(&mut head).err();
    (head.clone(), Box::new(Cursor::new(head).chain(Failing(failure)).chain(bytes)))
}

fn is_dump(head: &[u8]) -> bool {
    let head = String::from_utf8_lossy(&head[..head.len().min(400)]);
    let lines = Vec::from_iter(head.lines().take(4));
    let titles = ["-- PostgreSQL database dump", "-- MySQL dump", "-- MariaDB dump"];
    lines.iter().any(|line| titles.iter().any(|title| line.starts_with(title)))
        || lines.windows(2).any(|pair| pair == ["PRAGMA foreign_keys=OFF;", "BEGIN TRANSACTION;"])
}
