//! Splits SQL into tokens exactly where the database would.
//!
//! A statement is read under the session settings that the drivers pin:
//! `standard_conforming_strings` on PostgreSQL, and neither `ANSI_QUOTES` nor
//! `NO_BACKSLASH_ESCAPES` on MySQL. A script can change them.

use crate::{Dialect, Error};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A keyword or a bare identifier.
    Word,
    /// An identifier in quotes.
    Quoted,
    String,
    Number,
    /// `?`
    Placeholder,
    /// `??`
    QuestionMark,
    Symbol(u8),
    /// Something that servers or their versions read differently, with its description.
    Ambiguous(&'static str),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Token<'a> {
    pub kind: Kind,
    pub start: usize,
    pub text: &'a str,
}

impl<'a> Token<'a> {
    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }

    pub fn is(&self, keyword: &str) -> bool {
        self.kind == Kind::Word && self.text.eq_ignore_ascii_case(keyword)
    }

    /// Whether it is one of the keywords, which are separated by white space.
    pub fn is_any(&self, keywords: &str) -> bool {
        self.kind == Kind::Word && keywords.split_ascii_whitespace().any(|word| self.is(word))
    }

    pub fn is_symbol(&self, symbol: u8) -> bool {
        self.kind == Kind::Symbol(symbol)
    }

    /// The identifier without its quotes.
    pub fn name(&self) -> Option<&'a str> {
        match self.kind {
            Kind::Word => Some(self.text),
            Kind::Quoted => self.text.get(1..self.text.len() - 1),
            _ => None,
        }
    }

    /// For a place where only a name can stand, and where SQLite takes a string for one too.
    pub fn name_or_string(&self) -> &'a str {
        self.name().unwrap_or(self.text.trim_matches('\''))
    }
}

/// The tokens of `sql`, without white space and comments.
pub(crate) fn tokenize(dialect: Dialect, sql: &str) -> Result<Vec<Token<'_>>, Error> {
    if sql.contains('\0') {
        return Err(Error::invalid("the statement holds a NUL character; pass it in a parameter"));
    }
    Lexer::new(dialect, sql.as_bytes()).tokens(sql).map_err(Unclosed::in_statement)
}

/// In which quotes a backslash escapes the next character.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Escapes {
    pub in_single: bool,
    pub in_double: bool,
}

impl Escapes {
    pub fn pinned(dialect: Dialect) -> Self {
        Self { in_single: dialect == Dialect::Mysql, in_double: dialect == Dialect::Mysql }
    }
}

/// What the text opens and never closes.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Unclosed {
    Comment,
    Quotes,
    Brackets,
    DollarQuotes,
}

impl Unclosed {
    fn in_statement(self) -> Error {
        let what = match self {
            Self::Comment => "a comment",
            Self::Quotes => "quotes",
            Self::Brackets => "brackets",
            Self::DollarQuotes => "dollar quotes",
        };
        Error::invalid(format!("the statement ends inside {what}")).with_sqlstate("42601")
    }
}

pub(crate) struct Lexer<'a> {
    dialect: Dialect,
    sql: &'a [u8],
    at: usize,
    escapes: Escapes,
    in_script: bool,
    /// Whether the last token was one of PostgreSQL's `E''` strings.
    after_escapes: bool,
}

fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_' || !byte.is_ascii()
}

impl<'a> Lexer<'a> {
    fn new(dialect: Dialect, sql: &'a [u8]) -> Self {
        let escapes = Escapes::pinned(dialect);
        Self { dialect, sql, at: 0, escapes, in_script: false, after_escapes: false }
    }

    /// Reads as a client does that cuts a file into statements. On MySQL that differs from the
    /// server: a `$` ends a word, because `END$$` is a word and a delimiter, a hint is a mere
    /// comment, and of a comment that the server executes only the opening is one token.
    pub fn for_script(dialect: Dialect, escapes: Escapes, script: &'a [u8]) -> Self {
        Self { in_script: true, escapes, ..Self::new(dialect, script) }
    }

    /// All tokens of `sql`, which is the text that it was made for.
    pub fn tokens(mut self, sql: &'a str) -> Result<Vec<Token<'a>>, Unclosed> {
        let mut tokens = Vec::new();
        while self.at < sql.len() {
            let (start, kind) = (self.at, self.step()?);
            // Tokens end at ASCII bytes or at the end, so the range is on character boundaries.
            let text = sql.get(start..self.at).unwrap_or_default();
            tokens.extend(kind.map(|kind| Token { kind, start, text }));
        }
        Ok(tokens)
    }

    /// Where the next token, white space or comment starts.
    pub fn offset(&self) -> usize {
        self.at
    }

    /// Passes over bytes that are not SQL, such as a delimiter.
    pub fn skip(&mut self, length: usize) {
        self.at += length;
        self.after_escapes = false;
    }

    fn rest(&self) -> &'a [u8] {
        self.sql.get(self.at..).unwrap_or_default()
    }

    fn skip_word(&mut self) {
        let takes_dollar = !(self.in_script && self.dialect == Dialect::Mysql);
        self.skip_while(|byte| {
            starts_word(byte) || byte.is_ascii_digit() || (byte == b'$' && takes_dollar)
        });
    }

    fn skip_line(&mut self) {
        let ends_at_cr = self.dialect == Dialect::Postgres;
        self.skip_while(|byte| byte != b'\n' && !(byte == b'\r' && ends_at_cr));
    }

    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) {
        self.at += self.rest().iter().take_while(|&&byte| wanted(byte)).count();
    }

    fn take(&mut self, length: usize, kind: Kind) -> Kind {
        self.at += length;
        kind
    }

    /// Consumes a token, or else white space or a comment. The text must not be at its end.
    pub fn step(&mut self) -> Result<Option<Kind>, Unclosed> {
        use Dialect::{Mysql, Postgres, Sqlite};
        match (self.dialect, self.rest()) {
            (_, [b' ' | b'\t'..=b'\r', ..]) => self.at += 1,
            (Sqlite, [0xEF, 0xBB, 0xBF, ..]) => self.at += 3,
            (Postgres | Sqlite, [b'-', b'-', ..])
            | (Mysql, [b'#', ..] | [b'-', b'-'] | [b'-', b'-', ..=b' ' | 0x7F, ..]) => {
                self.skip_line();
            }
            (Mysql, [b'/', b'*', b'+' | b'm', ..]) if self.in_script => self.comment()?,
            (Mysql, [b'/', b'*', b'!', rest @ ..] | [b'/', b'*', b'M', b'!', rest @ ..])
                if self.in_script =>
            {
                // No server has this version. `mariadb-dump` hides a command for its client there.
                if rest.starts_with(b"999999") {
                    return self.comment().map(|()| None);
                }
                self.at = self.sql.len() - rest.len();
                self.skip_while(|byte| byte.is_ascii_digit());
                return Ok(Some(Kind::Ambiguous("a comment that the server executes")));
            }
            (Mysql, [b'/', b'*', b'!' | b'+', ..] | [b'/', b'*', b'M' | b'm', b'!', ..]) => {
                self.comment()?;
                return Ok(Some(Kind::Ambiguous("a comment that the server executes")));
            }
            (_, [b'/', b'*', ..]) => self.comment()?,
            _ => return self.token().map(Some),
        }
        Ok(None)
    }

    fn token(&mut self) -> Result<Kind, Unclosed> {
        use Dialect::{Mysql, Postgres, Sqlite};
        let after_escapes = std::mem::take(&mut self.after_escapes);
        Ok(match (self.dialect, self.rest()) {
            // After a line break this continues the `E''` string, backslashes included.
            (Postgres, [b'\'', ..]) if after_escapes => {
                self.after_escapes = true;
                self.quoted(b'\'', true, Kind::Ambiguous("an E'' string in several parts"))?
            }
            (Postgres, [b'e' | b'E', b'\'', ..]) => {
                self.at += 1;
                self.after_escapes = true;
                self.quoted(b'\'', true, Kind::String)?
            }
            (Postgres, [b'u' | b'U', b'&', b'"', ..]) => {
                self.at += 2;
                self.quoted(b'"', false, Kind::Ambiguous("an identifier with Unicode escapes"))?
            }
            (Postgres, [b'$', ..]) => self.dollar()?,
            (Mysql, [b'"', ..]) => self.quoted(b'"', self.escapes.in_double, Kind::String)?,
            (_, [b'\'', ..]) => self.quoted(b'\'', self.escapes.in_single, Kind::String)?,
            (_, [b'"', ..]) => self.quoted(b'"', false, Kind::Quoted)?,
            (Mysql | Sqlite, [b'`', ..]) => self.quoted(b'`', false, Kind::Quoted)?,
            (Sqlite, [b'[', rest @ ..]) => {
                let length = rest.iter().position(|&byte| byte == b']');
                self.take(length.ok_or(Unclosed::Brackets)? + 2, Kind::Quoted)
            }
            (_, [b'?', b'?', ..]) => self.take(2, Kind::QuestionMark),
            (_, [b'?', ..]) => self.take(1, Kind::Placeholder),
            (_, [b'0'..=b'9', ..]) => self.number(),
            (_, [b'\\', ..]) => self.take(1, Kind::Ambiguous("a backslash outside a string")),
            (_, &[first, ..]) if !starts_word(first) => self.take(1, Kind::Symbol(first)),
            _ => {
                self.skip_word();
                Kind::Word
            }
        })
    }

    fn comment(&mut self) -> Result<(), Unclosed> {
        self.at += 2;
        let mut depth = 1_usize;
        while depth > 0 {
            match self.rest() {
                [] => return Err(Unclosed::Comment),
                [b'*', b'/', ..] => (self.at, depth) = (self.at + 2, depth - 1),
                [b'/', b'*', ..] if self.dialect == Dialect::Postgres => {
                    (self.at, depth) = (self.at + 2, depth + 1);
                }
                _ => self.at += 1,
            }
        }
        Ok(())
    }

    fn quoted(&mut self, quote: u8, escapes: bool, kind: Kind) -> Result<Kind, Unclosed> {
        self.at += 1;
        let escape = if escapes { b'\\' } else { quote };
        loop {
            self.at += memchr::memchr2(quote, escape, self.rest()).ok_or(Unclosed::Quotes)?;
            match *self.rest() {
                [] => return Err(Unclosed::Quotes),
                [b'\\', _, ..] if escapes => self.at += 2,
                [first, second, ..] if first == quote && second == quote => self.at += 2,
                [first, ..] if first == quote => return Ok(self.take(1, kind)),
                _ => self.at += 1,
            }
        }
    }

    /// `$tag$ ... $tag$`, or a lone `$`.
    fn dollar(&mut self) -> Result<Kind, Unclosed> {
        let rest = self.rest();
        let in_tag = |&(index, &byte): &(usize, &u8)| {
            starts_word(byte) || (index > 0 && byte.is_ascii_digit())
        };
        let length = rest.iter().skip(1).enumerate().take_while(in_tag).count() + 2;
        let Some((tag @ [.., b'$'], body)) = rest.split_at_checked(length) else {
            return Ok(self.take(1, Kind::Symbol(b'$')));
        };
        let end = memchr::memmem::find(body, tag);
        Ok(self.take(end.ok_or(Unclosed::DollarQuotes)? + 2 * length, Kind::String))
    }

    fn number(&mut self) -> Kind {
        let digit = |byte: u8| byte.is_ascii_digit();
        let prefixed = matches!(self.rest(),
            [b'0', b'x' | b'X' | b'b' | b'B', next, ..] if next.is_ascii_hexdigit());
        if prefixed {
            self.at += 2;
            self.skip_while(|byte| byte.is_ascii_hexdigit());
        } else {
            self.skip_while(digit);
            if let [b'.', ..] = self.rest() {
                self.at += 1;
                self.skip_while(digit);
            }
            if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] =
                self.rest()
            {
                self.at += 2;
                self.skip_while(digit);
            }
        }
        let end = self.at;
        self.skip_word();
        if self.at == end {
            Kind::Number
        } else {
            Kind::Ambiguous("a number that runs into a word")
        }
    }
}
