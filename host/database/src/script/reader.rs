//! Reads a script as the database's own client would, and hands on what is for the database.

use std::path::{Path, PathBuf};

use super::commands::{self, Command};
use super::meaning::Meaning;
use super::parts::{self, Marker};
use super::source::Opened;
use super::splitter::{Piece, Splitter, Syntax};
use super::{Place, Purpose, Script, ScriptError};
use crate::Dialect;
use crate::statement::names::listed;

const DEEPEST_INCLUDE: usize = 16;
/// In these, the second byte of a character can look like a backslash or a quote.
const UNSAFE_ENCODINGS: &str = "sjis shift_jis* cp932 big5 gbk gb18030 uhc johab";

pub(super) enum Item<'a> {
    Statement(&'a [u8], Meaning),
    /// Whole lines for the `COPY` before.
    Data(&'a [u8]),
    EndOfData,
    NoTransaction,
}

type Accept<'a> = &'a mut dyn FnMut(Item<'_>, Place) -> Result<(), ScriptError>;

pub(super) struct Reader<'a> {
    syntax: Syntax,
    purpose: Purpose,
    accept: Accept<'a>,
    /// The encoding that the script has declared, in lower case.
    pub declared: Option<String>,
    depth: usize,
    /// How much is read at once, where that is not the usual amount.
    pub chunk: Option<usize>,
}

/// What is known about the bytes of the file that is being read.
#[derive(Clone, Copy)]
struct Saved {
    is_converted: bool,
    is_dump: bool,
}

impl<'a> Reader<'a> {
    pub fn new(dialect: Dialect, purpose: Purpose, accept: Accept<'a>) -> Self {
        Self {
            syntax: Syntax::new(dialect),
            purpose,
            accept,
            declared: None,
            depth: 0,
            chunk: None,
        }
    }

    /// Whether the script has declared an encoding in which its bytes go to the server as they are.
    pub fn declares_code_page(&self) -> bool {
        self.declared.as_ref().is_some_and(|name| !listed("utf* unicode default", name.as_bytes()))
    }

    fn open(&self, script: &Script) -> Result<(Splitter, Saved), ScriptError> {
        let Opened { bytes, is_converted, is_dump } = script.open()?;
        let mut splitter = Splitter::new(bytes, Place { file: script.name.clone(), line: 1 });
        splitter.chunk = self.chunk.unwrap_or(splitter.chunk);
        Ok((splitter, Saved { is_converted, is_dump }))
    }

    pub fn read(&mut self, script: &Script) -> Result<(), ScriptError> {
        let (mut splitter, saved) = self.open(script)?;
        let (mut has_up, mut is_down) = (false, false);
        loop {
            let next = if is_down {
                // What undoes a migration need not even be SQL.
                let Some(line) = splitter.line()? else { return Ok(()) };
                let Some(up @ Marker::Up { .. }) = parts::marker(line) else { continue };
                (Some(up), Place { file: script.name.clone(), line: 1 })
            } else {
                let Some((piece, place)) = splitter.next(&self.syntax)? else { return Ok(()) };
                let takes_data = match piece {
                    Piece::Comment(comment) => Err(parts::marker(comment)),
                    Piece::Statement(sql) => Ok(self.statement(&sql, &place, saved)?),
                    Piece::Command(line) => match self.command(line, script, &place, saved)? {
                        Some(takes_data) => Ok(takes_data),
                        None => return Ok(()),
                    },
                };
                if takes_data == Ok(true) {
                    self.inline_data(&mut splitter, &place, saved)?;
                }
                (takes_data.err().flatten(), place)
            };
            match next {
                (Some(Marker::Up { in_transaction }), place) => {
                    (has_up, is_down) = (true, false);
                    if !in_transaction {
                        (self.accept)(Item::NoTransaction, place)?;
                    }
                }
                (Some(Marker::PlainUp), _) => has_up = true,
                (Some(Marker::Down), _) => is_down = true,
                (Some(Marker::PlainDown), _) => is_down = has_up,
                (Some(Marker::NoTransaction), place) => (self.accept)(Item::NoTransaction, place)?,
                (Some(Marker::Refused(reason)), place) => {
                    return Err(place.error(reason).advise("write the file as plain SQL"));
                }
                (Some(Marker::Boundary) | None, _) => {}
            }
        }
    }

    /// Tells whether data follows.
    fn statement(&mut self, sql: &[u8], place: &Place, saved: Saved) -> Result<bool, ScriptError> {
        self.check_bytes(sql, place, saved)?;
        let mut meaning = Meaning::of(&self.syntax, sql);
        if let Some(reason) = meaning.refusal {
            return Err(place.error(reason));
        }
        self.syntax.escapes = meaning.escapes.unwrap_or(self.syntax.escapes);
        self.declared = meaning.encoding.take().or(self.declared.take());
        let takes_data = meaning.takes_data;
        (self.accept)(Item::Statement(sql, meaning), place.clone())?;
        Ok(takes_data)
    }

    /// Tells whether data follows, or gives `None` if the script ends here.
    fn command(
        &mut self,
        line: &[u8],
        script: &Script,
        place: &Place,
        saved: Saved,
    ) -> Result<Option<bool>, ScriptError> {
        let command = commands::read(&self.syntax, line);
        match command.map_err(|(problem, help)| place.error(problem).advise(help))? {
            Command::Nothing => {}
            Command::Quit => return Ok(None),
            Command::Delimiter(delimiter) => self.syntax.delimiter = delimiter.into_bytes(),
            Command::Set(name, Some(value)) => _ = self.syntax.variables.insert(name, value),
            Command::Set(name, None) => _ = self.syntax.variables.remove(&name),
            Command::Statement(sql) => {
                return self.statement(sql.as_bytes(), place, saved).map(Some);
            }
            Command::Include(path, is_relative) => {
                let included = self.other_file(script, &path, is_relative, place)?;
                self.depth += 1;
                self.read(&included)?;
                self.depth -= 1;
            }
            Command::Copy(sql, path) => {
                let (mut data, own) = self.open(&self.other_file(script, &path, false, place)?)?;
                self.statement(sql.as_bytes(), place, saved)?;
                self.data(&mut data, (place, false), own)?;
            }
        }
        Ok(Some(false))
    }

    /// Clients look in the current folder. If the file is not there, it may be beside the script.
    fn other_file(
        &self,
        script: &Script,
        path: &str,
        is_relative: bool,
        place: &Place,
    ) -> Result<Script, ScriptError> {
        if self.purpose != Purpose::Script {
            let error = place.error("a migration cannot read another file");
            return Err(error.advise("its history would not notice a change there; put it in here"));
        }
        let beside = script.name.parent().unwrap_or(Path::new("")).join(path);
        let found =
            if is_relative || !Path::new(path).exists() { beside } else { PathBuf::from(path) };
        if !found.is_file() {
            return Err(place.error(format!("there is no file `{}`", path.escape_debug())));
        }
        if self.depth == DEEPEST_INCLUDE {
            return Err(place.error("the files include each other more than 16 levels deep"));
        }
        let included = Script::file(found).or_encoded_as(script.code_page);
        let is_unicode = script.code_page.is_none() || included.is_unicode().unwrap_or(true);
        Ok(if is_unicode { included.or_encoded_as(None) } else { included })
    }

    fn inline_data(
        &mut self,
        splitter: &mut Splitter,
        copy: &Place,
        saved: Saved,
    ) -> Result<(), ScriptError> {
        let rest = splitter.line()?.unwrap_or_default().trim_ascii();
        if !rest.is_empty() && !rest.starts_with(b"--") {
            return Err(copy.error("the line goes on after `COPY`, whose data must follow at once"));
        }
        self.data(splitter, (copy, true), saved)
    }

    fn data(
        &mut self,
        splitter: &mut Splitter,
        (copy, is_inline): (&Place, bool),
        saved: Saved,
    ) -> Result<(), ScriptError> {
        while let Some((lines, place)) = splitter.data(is_inline.then_some(copy))? {
            self.check_bytes(lines, &place, saved)?;
            (self.accept)(Item::Data(lines), place)?;
        }
        (self.accept)(Item::EndOfData, copy.clone())
    }

    /// Bytes that are not UTF-8 pass only where it is certain what they are.
    fn check_bytes(&self, bytes: &[u8], place: &Place, saved: Saved) -> Result<(), ScriptError> {
        let (dialect, at) = (self.syntax.dialect, |offset: usize| place.after(&bytes[..offset]));
        if let Some(offset) = memchr::memchr(0, bytes) {
            return Err(at(offset).error("the line has a NUL character").advise(match dialect {
                Dialect::Mysql => "write `\\0` for it in a string, and remove it elsewhere",
                _ => "if it is data, store that as binary; if not, remove it",
            }));
        }
        if bytes.is_ascii() {
            return Ok(());
        }
        if let Some(name) = self.declared.as_ref().filter(|_| self.declares_code_page()) {
            let place = at(bytes.iter().take_while(|byte| byte.is_ascii()).count());
            let problem = match () {
                () if saved.is_converted => "and is saved in another encoding",
                () if listed(UNSAFE_ENCODINGS, name.as_bytes()) => "which is not supported",
                () => return Ok(()),
            };
            let error =
                place.error(format!("the file declares `{}`, {problem}", name.escape_debug()));
            return Err(error.advise("have it written anew in UTF-8"));
        }
        let Err(invalid) = str::from_utf8(bytes) else { return Ok(()) };
        let (offset, byte) = (invalid.valid_up_to(), bytes[invalid.valid_up_to()]);
        let help = match dialect {
            Dialect::Sqlite if saved.is_dump => return Ok(()),
            Dialect::Mysql if self.declared.is_some() => return Ok(()),
            // Converting the file would change binary data, and this leaves that as it is.
            Dialect::Mysql => {
                "name the character set of its text in the first line, as in `SET NAMES latin1;` \
                 or `SET NAMES utf8mb4;`"
            }
            _ if self.purpose != Purpose::Script => "save it as UTF-8",
            _ => "save it as UTF-8, or name its encoding, such as `--encoding windows-1252`",
        };
        let problem =
            format!("the file is not UTF-8, and the byte 0x{byte:02X} differs between code pages");
        Err(at(offset).error(problem).advise(help))
    }
}
