//! The lines of a script that are meant for psql, mysql or sqlite3, and not for the database.

use super::splitter::Syntax;
use crate::Dialect;
use crate::lexer::{Kind, Lexer};
use crate::statement::names::listed;

/// The commands that only concern what a client prints, or that make it stop at an error.
const PSQL_OUTPUT: &str = "restrict unrestrict echo qecho warn timing pset x a t H T C f conninfo";
const MYSQL_OUTPUT: &str = "warnings nowarning notee nopager prompt status";
const SQLITE_OUTPUT: &str = "bail changes echo eqp header headers mode nullvalue print separator \
    stats timeout timer width tables schema indexes databases";
/// The commands of mysql that are words, and that no statement starts with.
const MYSQL_WORDS: &str = "delimiter source charset connect system tee pager exit quit";

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Command {
    Nothing,
    Delimiter(String),
    /// A file to run, and whether its path starts at the script's folder.
    Include(String, bool),
    /// It stands for this statement.
    Statement(String),
    /// A `COPY ... FROM STDIN`, and the file with its data.
    Copy(String, String),
    Set(String, Option<String>),
    Quit,
}

/// Whether the text, at which a statement could start, starts with a command.
pub(super) fn starts(syntax: &Syntax, text: &[u8]) -> bool {
    match (syntax.dialect, text) {
        (Dialect::Sqlite, _) => text.starts_with(b"."),
        (_, [b'\\', ..]) => true,
        (Dialect::Postgres, _) => false,
        (Dialect::Mysql, _) => {
            let in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_';
            let word = &text[..text.iter().take_while(in_word).count()];
            let line = || text.split(|&byte| byte == b'\n').next().unwrap_or_default();
            let lacks_delimiter = || memchr::memmem::find(line(), &syntax.delimiter).is_none();
            let has_argument = || !line()[word.len()..].trim_ascii().is_empty();
            listed(MYSQL_WORDS, word)
                || listed(MYSQL_OUTPUT, word)
                || (listed("use", word) && lacks_delimiter() && has_argument())
        }
    }
}

/// The error says what is wrong, and what to do.
pub(super) fn read(syntax: &Syntax, line: &[u8]) -> Result<Command, (String, &'static str)> {
    let line = String::from_utf8_lossy(line);
    let (name, rest) = line.trim().split_once(char::is_whitespace).unwrap_or((line.trim(), ""));
    let rest = rest.trim();
    let command = match syntax.dialect {
        Dialect::Postgres => psql(syntax, &name[1..], rest),
        Dialect::Mysql => mysql(syntax, name.trim_end_matches(';'), rest),
        Dialect::Sqlite => match &name[1..] {
            "read" if !rest.starts_with('|') => Some(Command::Include(unquoted(rest), false)),
            "quit" | "exit" => Some(Command::Quit),
            name => listed(SQLITE_OUTPUT, name.as_bytes()).then_some(Command::Nothing),
        },
    };
    let name: String = name.chars().filter(|sign| !sign.is_control()).take(40).collect();
    match command {
        Some(Command::Delimiter(delimiter)) if delimiter.is_empty() => {
            Err(("`DELIMITER` names no delimiter".to_owned(), "write one, such as `DELIMITER $$`"))
        }
        Some(command) => Ok(command),
        None if ["\\c", "\\connect", "connect"].contains(&&*name) => Err((
            format!("`{name}` would leave the database that the URL names"),
            "dump one database, without `--create`, and name its new home in the URL",
        )),
        None => Err((
            format!("the client's command `{name}` is not supported in this form"),
            "write it as SQL, or run the file with the database's own client",
        )),
    }
}

fn psql(syntax: &Syntax, name: &str, rest: &str) -> Option<Command> {
    let words = || arguments(syntax, rest);
    Some(match name {
        "i" | "include" => Command::Include(words()?.concat(), false),
        "ir" | "include_relative" => Command::Include(words()?.concat(), true),
        "q" | "quit" => Command::Quit,
        "set" => match words()?.split_first()? {
            // Either would leave work uncommitted, or commit it in another way.
            (name, value) if name == "AUTOCOMMIT" && value.concat() != "on" => return None,
            (name, value) => Command::Set(name.clone(), Some(value.concat())),
        },
        "unset" => Command::Set(words()?.concat(), None),
        "encoding" => {
            let name = crate::postgres::literal(&words()?.concat());
            Command::Statement(format!("SET client_encoding = {name}"))
        }
        _ if name.eq_ignore_ascii_case("copy") => copy(syntax, rest.trim_end_matches(';'))?,
        // What follows two backslashes is SQL.
        _ if PSQL_OUTPUT.split(' ').any(|known| known == name) && !rest.contains("\\\\") => {
            Command::Nothing
        }
        _ => return None,
    })
}

/// `None` if they would run a program or hold a further command.
fn arguments(syntax: &Syntax, mut rest: &str) -> Option<Vec<String>> {
    let (mut words, mut word, mut is_quoted) = (Vec::new(), None::<String>, false);
    while let Some(sign) = rest.chars().next() {
        let (length, text) = match sign {
            '\'' if is_quoted && rest.starts_with("''") => (2, "'".to_owned()),
            '\'' => {
                is_quoted = !is_quoted;
                (1, String::new())
            }
            '\\' if is_quoted && rest[1..].starts_with(['\\', '\'']) => (2, rest[1..2].to_owned()),
            '\\' => return None,
            '`' if !is_quoted => return None,
            ':' if !is_quoted && let Some(variable) = syntax.variable(rest.as_bytes()) => variable,
            _ if sign.is_whitespace() && !is_quoted => {
                words.extend(word.take());
                rest = rest.trim_start();
                continue;
            }
            _ => (sign.len_utf8(), sign.to_string()),
        };
        word.get_or_insert_default().push_str(&text);
        rest = &rest[length..];
    }
    words.extend(word);
    (!is_quoted).then_some(words)
}

fn copy(syntax: &Syntax, text: &str) -> Option<Command> {
    let tokens = Lexer::for_script(syntax.dialect, syntax.escapes, text.as_bytes()).tokens(text);
    let tokens = tokens.ok().filter(|tokens| tokens.first().is_some_and(|t| t.name().is_some()))?;
    let from = tokens.iter().position(|token| token.is("from"))?;
    let (head, source) = (&text[..tokens[from].end()], tokens.get(from + 1)?);
    let rest = &text[source.start..];
    let length = match source.kind {
        Kind::String => source.text.len(),
        _ if source.is_any("program pstdin") => return None,
        _ => rest.find(char::is_whitespace).unwrap_or(rest.len()),
    };
    let sql = format!("COPY {head} STDIN {}", &rest[length..]);
    let is_inline = rest[..length].eq_ignore_ascii_case("stdin");
    Some(if is_inline {
        Command::Statement(sql)
    } else {
        Command::Copy(sql, unquoted(&rest[..length]))
    })
}

fn mysql(syntax: &Syntax, name: &str, rest: &str) -> Option<Command> {
    let delimiter = String::from_utf8_lossy(&syntax.delimiter);
    let argument = rest.strip_suffix(&*delimiter).unwrap_or(rest).trim();
    let name = if name.starts_with('\\') { name.to_owned() } else { name.to_ascii_lowercase() };
    Some(match name.as_str() {
        "delimiter" | "\\d" => {
            Command::Delimiter(unquoted(rest.split_whitespace().next().unwrap_or_default()))
        }
        "source" | "\\." => Command::Include(unquoted(argument), false),
        "use" | "\\u" => Command::Statement(format!("USE {argument}")),
        "charset" | "\\C" => Command::Statement(format!("SET NAMES {argument}")),
        "exit" | "quit" | "\\q" => Command::Quit,
        "\\W" | "\\w" | "\\-" => Command::Nothing,
        name => listed(MYSQL_OUTPUT, name.as_bytes()).then_some(Command::Nothing)?,
    })
}

fn unquoted(text: &str) -> String {
    let inside = |quote| Some((text.strip_prefix(quote)?.strip_suffix(quote)?, quote));
    match ["'", "\""].into_iter().find_map(inside) {
        Some((inside, quote)) => inside.replace(&quote.repeat(2), quote),
        None => text.to_owned(),
    }
}
