//! Splits a script at the semicolons that end statements.

mod blocks;
#[cfg(test)]
mod fuzz;
#[cfg(test)]
mod tests;

use elements_text::Lines;

use crate::Dialect;
use crate::lexer::{Lexer, Token, Unclosed};
use blocks::Blocks;

/// One statement of a script.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScriptStatement<'a> {
    /// The line that it starts on, from 1.
    pub line: usize,
    /// Its text, without the comments before it and the delimiter after it.
    pub sql: &'a str,
}

/// Why a script cannot be split.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct ScriptError {
    /// The line of the fault, from 1.
    pub line: usize,
    /// What is wrong.
    pub message: &'static str,
    /// What to do about it.
    pub help: Option<&'static str>,
}

/// Yields the statements of a script one at a time, and nothing after an error. The body of a
/// trigger or a routine stays whole, and MySQL's `DELIMITER` is followed.
///
/// ```
/// # use elements_database::{Dialect, split_script};
/// let mut statements = split_script(Dialect::Sqlite, "SELECT ';'; -- two\nSELECT 2");
/// assert_eq!(statements.next().unwrap()?.sql, "SELECT ';'");
/// assert_eq!(statements.next().unwrap()?.line, 2);
/// # Ok::<(), elements_database::ScriptError>(())
/// ```
pub fn split_script(
    dialect: Dialect,
    script: &str,
) -> impl Iterator<Item = Result<ScriptStatement<'_>, ScriptError>> {
    let (lexer, lines) = (Lexer::for_script(dialect, script), Lines::new(script));
    let mut splitter = Some(Splitter { dialect, script, lexer, lines, delimiter: ";" });
    std::iter::from_fn(move || {
        let next = splitter.as_mut()?.statement();
        splitter.take_if(|_| next.is_err());
        next.transpose()
    })
}

struct Splitter<'a> {
    dialect: Dialect,
    script: &'a str,
    lexer: Lexer<'a>,
    lines: Lines<'a>,
    delimiter: &'a str,
}

impl<'a> Splitter<'a> {
    fn statement(&mut self) -> Result<Option<ScriptStatement<'a>>, ScriptError> {
        let (mut start, mut blocks) = (None, Blocks::new(self.dialect));
        loop {
            let at = self.lexer.offset();
            let rest = &self.script[at..];
            let is_delimited =
                rest.starts_with(self.delimiter) && (self.delimiter != ";" || !blocks.is_open());
            if is_delimited {
                self.lexer.skip(self.delimiter.len());
            }
            if rest.is_empty() || (is_delimited && start.is_some()) {
                let statement = |start| ScriptStatement {
                    line: self.lines.at(start),
                    sql: &self.script[start..at],
                };
                return Ok(start.map(statement));
            }
            if is_delimited {
                continue;
            }
            let Some(token) = self.token()? else { continue };
            if start.is_none() && self.dialect == Dialect::Mysql && token.is("delimiter") {
                self.change_delimiter(token)?;
            } else if blocks.takes_input(token.text) {
                let help = Some("use INSERT statements, as `pg_dump --inserts` writes them");
                let error = self.error(at, "`COPY ... FROM stdin` works only in psql");
                return Err(ScriptError { help, ..error });
            } else {
                start.get_or_insert(at);
                blocks.feed(token.text);
            }
        }
    }

    fn token(&mut self) -> Result<Option<Token<'a>>, ScriptError> {
        let at = self.lexer.offset();
        self.lexer.step().map_err(|unclosed| match unclosed {
            Unclosed::Comment => self.error(at, "a comment is never closed"),
            _ => self.error(at, "a quote is never closed"),
        })
    }

    /// The command ends with its line.
    fn change_delimiter(&mut self, command: Token<'_>) -> Result<(), ScriptError> {
        let line = self.script[command.end()..].split(['\n', '\r']).next().unwrap_or_default();
        let delimiter = line.split_whitespace().next();
        self.delimiter =
            delimiter.ok_or_else(|| self.error(command.start, "`DELIMITER` names no delimiter"))?;
        self.lexer.skip(line.len());
        Ok(())
    }

    fn error(&mut self, offset: usize, message: &'static str) -> ScriptError {
        ScriptError { line: self.lines.at(offset), message, help: None }
    }
}
