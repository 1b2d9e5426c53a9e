//! Cuts a stream into statements, commands and comments, and holds only one of them at a time.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{ErrorKind, Read};
use std::ops::Range;

use memchr::{memchr, memmem, memrchr};

use super::blocks::Blocks;
use super::source::Bytes;
use super::{Place, ScriptError, commands, parts};
use crate::Dialect;
use crate::lexer::{Escapes, Kind, Lexer, Unclosed};

const CHUNK: usize = 256 << 10;
/// The longest statement, and the longest row of `COPY`.
const LONGEST: usize = 256 << 20;
/// What is found this close to the end of the buffer may look different with more text after it.
const LOOKAHEAD: usize = 64;

/// What a script has told its client about how to read on.
pub(super) struct Syntax {
    pub dialect: Dialect,
    pub delimiter: Vec<u8>,
    pub escapes: Escapes,
    /// Those of psql.
    pub variables: HashMap<String, String>,
}

pub(super) enum Piece<'a> {
    /// Without the comments before it and the delimiter after it.
    Statement(Cow<'a, [u8]>),
    /// A line for the client.
    Command(&'a [u8]),
    /// A line that is a comment between statements.
    Comment(&'a [u8]),
}

enum Found {
    /// With the variables that it names, and their values.
    Statement(Vec<(Range<usize>, String)>),
    Command,
    Comment,
    Gap,
    /// With its offset.
    Fault(usize, &'static str),
}

/// What a text starts with, how long that is, and how long with its delimiter.
struct Scan(Found, usize, usize);

pub(super) struct Splitter {
    input: Bytes,
    buffer: Vec<u8>,
    /// Where the text starts that has not been handed out, and the place of that.
    at: usize,
    place: Place,
    is_whole: bool,
    pub chunk: usize,
}

impl Syntax {
    pub fn new(dialect: Dialect) -> Self {
        let (escapes, variables) = (Escapes::pinned(dialect), HashMap::new());
        Self { dialect, delimiter: b";".to_vec(), escapes, variables }
    }

    fn scan(&self, text: &[u8]) -> Scan {
        let line = || memchr(b'\n', text).unwrap_or(text.len());
        // DOS programs end a file with Ctrl-Z.
        let blank = text.iter().take_while(|&&byte| byte.is_ascii_whitespace() || byte == 0x1A);
        let whole = |found, length| Scan(found, length, length);
        match (blank.count(), text) {
            (length @ 1.., _) => return whole(Found::Gap, length),
            // Files that were joined have their marks in the middle.
            (_, [0xEF, 0xBB, 0xBF, ..]) => return whole(Found::Gap, 3),
            _ if text.starts_with(&self.delimiter) => {
                return whole(Found::Gap, self.delimiter.len());
            }
            // Play marks the parts of a file with `#` on every database.
            (_, [b'#', ..]) if self.dialect != Dialect::Postgres || text.starts_with(b"# ") => {
                return whole(Found::Comment, line());
            }
            _ if commands::starts(self, text) => return whole(Found::Command, line()),
            _ => {}
        }
        let mut lexer = Lexer::for_script(self.dialect, self.escapes, text);
        match lexer.step() {
            Ok(None) if text.starts_with(b"--") => whole(Found::Comment, lexer.offset()),
            Ok(None) => whole(Found::Gap, lexer.offset()),
            _ => self.statement(text),
        }
    }

    fn statement(&self, text: &[u8]) -> Scan {
        let mut lexer = Lexer::for_script(self.dialect, self.escapes, text);
        let (mut blocks, mut variables) = (Blocks::new(self.dialect), Vec::new());
        let (delimiter, is_usual) = (&self.delimiter[..], self.delimiter == b";");
        loop {
            let at = lexer.offset();
            let rest = &text[at..];
            let ended = |variables, length| Scan(Found::Statement(variables), at, at + length);
            match rest {
                [] | [0x1A] => return ended(variables, rest.len()),
                [first, ..]
                    if *first == delimiter[0]
                        && rest.starts_with(delimiter)
                        && !(is_usual && blocks.is_open()) =>
                {
                    return ended(variables, delimiter.len());
                }
                [b'\\', b'g' | b'G'] | [b'\\', b'g' | b'G', b' ' | b'\n', ..] => {
                    return ended(variables, 2);
                }
                // MySQL reads it as NULL.
                [b'\\', b'N', ..] => {}
                [b'\\', ..] => {
                    let problem = "a command of the client within a statement is not supported";
                    return Scan(Found::Fault(at, problem), at, at);
                }
                [b':', b':', ..] => {
                    lexer.skip(2);
                    continue;
                }
                [b':', ..] if let Some((length, value)) = self.variable(rest) => {
                    variables.push((at..at + length, value));
                    lexer.skip(length);
                    continue;
                }
                _ => {}
            }
            match lexer.step() {
                Ok(None)
                    if rest.starts_with(b"--")
                        && parts::ends_statement(&text[at..lexer.offset()]) =>
                {
                    return ended(variables, 0);
                }
                Ok(Some(kind)) if !blocks.is_settled() && !matches!(kind, Kind::Ambiguous(_)) => {
                    blocks.feed(str::from_utf8(&text[at..lexer.offset()]).unwrap_or("?"));
                }
                Ok(_) => {}
                Err(unclosed) => {
                    let problem = match unclosed {
                        Unclosed::Comment => "a comment is never closed",
                        _ => "a quote is never closed",
                    };
                    return Scan(Found::Fault(at, problem), text.len(), text.len());
                }
            }
        }
    }

    /// The length of the `:name`, `:'name'` or `:"name"` at the start, and what it stands for.
    pub fn variable(&self, text: &[u8]) -> Option<(usize, String)> {
        let quote = text.get(1).copied().filter(|byte| b"'\"".contains(byte));
        let start = 1 + usize::from(quote.is_some());
        let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_';
        let end = start + text[start..].iter().take_while(in_name).count();
        let value = self.variables.get(str::from_utf8(&text[start..end]).ok()?)?;
        match quote {
            None => Some((end, value.clone())),
            Some(quote) if text.get(end) != Some(&quote) => None,
            Some(b'"') => Some((end + 1, Dialect::Postgres.quote(value))),
            Some(_) => Some((end + 1, crate::postgres::literal(value))),
        }
    }
}

impl Splitter {
    pub fn new(input: Bytes, place: Place) -> Self {
        Self { input, buffer: Vec::new(), at: 0, place, is_whole: false, chunk: CHUNK }
    }

    /// The next piece with its place, and `None` at the end.
    pub fn next(&mut self, syntax: &Syntax) -> Result<Option<(Piece<'_>, Place)>, ScriptError> {
        loop {
            let rest = &self.buffer[self.at..];
            if rest.is_empty() && self.is_whole {
                return Ok(None);
            }
            let scan = (!rest.is_empty()).then(|| syntax.scan(rest));
            let is_final = |Scan(found, _, taken): &Scan| {
                let is_blank = matches!(found, Found::Gap) && rest[0].is_ascii_whitespace();
                self.is_whole || is_blank || taken + LOOKAHEAD <= rest.len()
            };
            let Some(Scan(found, length, taken)) = scan.filter(is_final) else {
                self.fill()?;
                continue;
            };
            if let Found::Gap = found {
                self.take(taken);
                continue;
            }
            let place = self.place.clone();
            let text = self.take(taken);
            let piece = match found {
                Found::Fault(at, problem) => return Err(place.after(&text[..at]).error(problem)),
                Found::Statement(variables) => Piece::Statement(expand(&text[..length], variables)),
                Found::Command => Piece::Command(text),
                _ => Piece::Comment(text),
            };
            return Ok(Some((piece, place)));
        }
    }

    /// What is left of the current line, and `None` at the end.
    pub fn line(&mut self) -> Result<Option<&[u8]>, ScriptError> {
        loop {
            match (memchr(b'\n', &self.buffer[self.at..]), self.buffer.len() - self.at) {
                (Some(end), _) => return Ok(Some(self.take(end + 1))),
                (None, 0) if self.is_whole => return Ok(None),
                (None, length) if self.is_whole => return Ok(Some(self.take(length))),
                (None, _) => self.fill()?,
            }
        }
    }

    /// Further whole lines of the data of `COPY`, and `None` after the line `\.` that ends it.
    /// `copy` is the place of the statement, unless the data ends with its file.
    pub fn data(&mut self, copy: Option<&Place>) -> Result<Option<(&[u8], Place)>, ScriptError> {
        loop {
            let rest = &self.buffer[self.at..];
            let lines = if self.is_whole {
                rest.len()
            } else {
                memrchr(b'\n', rest).map_or(0, |end| end + 1)
            };
            let is_end = |&at: &usize| {
                (at == 0 || rest[at - 1] == b'\n')
                    && matches!(rest[at + 2..lines], [] | [b'\n' | b'\r', ..])
            };
            match (memmem::find_iter(&rest[..lines], b"\\.").find(is_end), lines, copy) {
                (Some(0), ..) => return self.line().map(|_| None),
                (Some(length), ..) | (None, length @ 1.., _) => {
                    let place = self.place.clone();
                    return Ok(Some((self.take(length), place)));
                }
                _ if !self.is_whole => self.fill()?,
                (.., None) => return Ok(None),
                (.., Some(copy)) => {
                    let error = copy.error("the data of this `COPY` has no line `\\.` at its end");
                    return Err(error.advise("the file may have been cut short; make it anew"));
                }
            }
        }
    }

    fn take(&mut self, length: usize) -> &[u8] {
        let taken = &self.buffer[self.at..self.at + length];
        self.at += length;
        self.place.line += memchr::memchr_iter(b'\n', taken).count();
        taken
    }

    /// Reads as much again as it holds, so that a long statement is scanned only a few times.
    fn fill(&mut self) -> Result<(), ScriptError> {
        self.buffer.drain(..std::mem::take(&mut self.at));
        let held = self.buffer.len();
        if held > LONGEST {
            let error = self.place.error("the statement or row is longer than 256 MiB");
            return Err(error.advise("look for a quote that is never closed, or split it"));
        }
        let wanted = held.min(LONGEST - held + 2 * LOOKAHEAD).max(self.chunk);
        self.buffer.reserve_exact(wanted);
        match self.input.by_ref().take(wanted as u64).read_to_end(&mut self.buffer) {
            Ok(length) => self.is_whole = length < wanted,
            Err(cause) if cause.kind() == ErrorKind::InvalidData => {
                return Err(self.place.after(&self.buffer).error(format!("the file is {cause}")));
            }
            Err(cause) => return Err(self.place.error(format!("cannot read the file: {cause}"))),
        }
        Ok(())
    }
}

fn expand(sql: &[u8], variables: Vec<(Range<usize>, String)>) -> Cow<'_, [u8]> {
    let mut sql = Cow::Borrowed(sql);
    for (place, value) in variables.into_iter().rev() {
        sql.to_mut().splice(place, value.into_bytes());
    }
    sql
}
