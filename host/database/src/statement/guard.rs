//! Decides what untrusted SQL may say.

use std::collections::HashSet;

use super::names::{self, listed};
use super::shape::{self, CHANGES, QUERIES};
use super::{Allowed, settings};
use crate::lexer::{Kind, Token};
use crate::{Dialect, Error};

pub(super) fn check(
    dialect: Dialect,
    tokens: &[Token<'_>],
    allowed: &Allowed,
) -> Result<(), Error> {
    check_symbols(dialect, tokens)?;
    let statement = shape::from_verb(tokens);
    if dialect == Dialect::Postgres {
        settings::check_calls(tokens, allowed)?;
    }
    if dialect == Dialect::Postgres && settings::is_local(tokens) {
        settings::check(tokens, allowed)?;
    } else if !allowed.covers(tokens) {
        check_verb(dialect, statement)?;
        check_into(statement)?;
    }
    check_names(dialect, tokens)?;
    if dialect == Dialect::Mysql {
        super::other_databases::check(statement)?;
    }
    Ok(())
}

/// Quotes untrusted text in a message, at a bounded length.
pub(super) fn refuse(text: &str, reason: &str) -> Error {
    let text: String = text.chars().take(64).collect();
    Error::denied(format!("`{text}` is not allowed: {reason}"))
}

fn check_symbols(dialect: Dialect, tokens: &[Token<'_>]) -> Result<(), Error> {
    let mut depth = 0_usize;
    let mut tokens = tokens.iter().peekable();
    let unbalanced = || Error::invalid("the parentheses do not balance").with_sqlstate("42601");
    while let Some(token) = tokens.next() {
        match token.kind {
            Kind::Symbol(b';') => return Err(Error::denied("a call holds one statement only")),
            Kind::Ambiguous(what) => return Err(Error::denied(format!("{what} is not allowed"))),
            // The checks below follow the parentheses.
            Kind::Symbol(b'(') => depth += 1,
            Kind::Symbol(b')') => depth = depth.checked_sub(1).ok_or_else(unbalanced)?,
            Kind::Symbol(b'{') if dialect == Dialect::Mysql => {
                return Err(refuse("{", "write ODBC escapes as plain SQL"));
            }
            Kind::Symbol(b'@') if dialect == Dialect::Mysql => {
                let system = |next: &&Token<'_>| next.is_symbol(b'@') && next.start == token.end();
                if tokens.next_if(system).is_none() {
                    return Err(refuse("@", "user variables outlast the transaction; use `?`"));
                }
            }
            _ => {}
        }
    }
    if depth == 0 { Ok(()) } else { Err(unbalanced()) }
}

fn check_verb(dialect: Dialect, statement: &[Token<'_>]) -> Result<(), Error> {
    let Some(verb) = statement.first() else {
        return Err(Error::invalid("the statement is incomplete").with_sqlstate("42601"));
    };
    let introspects = dialect == Dialect::Sqlite && shape::is_introspection(statement);
    if verb.is_any(QUERIES) || verb.is_any(CHANGES) || introspects {
        return Ok(());
    }
    let reason = if verb.is_any("begin start commit end rollback abort savepoint release xa") {
        "the host begins and ends the transaction"
    } else if verb.is_any("create alter drop rename comment grant revoke reindex") {
        "schema changes belong in migrations"
    } else if verb.is("truncate") {
        "schema changes belong in migrations; use DELETE to remove rows"
    } else if verb.is_any("copy load") {
        "insert many rows with `load`"
    } else if verb.is("set") && dialect == Dialect::Postgres {
        "it would change the connection for those who use it next; write `SET LOCAL`"
    } else if verb.is_any("set reset use discard pragma listen unlisten prepare deallocate") {
        "it would change the connection for those who use it next"
    } else if verb.is_any("lock unlock") {
        "lock rows with SELECT ... FOR UPDATE"
    } else {
        "a statement is a query, an INSERT, UPDATE, DELETE, REPLACE or MERGE, or the EXPLAIN of one"
    };
    let remedy = match Allowed::is_possible(dialect, verb.text) {
        true => "; the operator can allow it with `allow-statements`",
        false => "",
    };
    Err(refuse(verb.text, &[reason, remedy].concat()))
}

/// `INTO` may only name the target of an insert. After a query it makes a table or a file.
fn check_into(statement: &[Token<'_>]) -> Result<(), Error> {
    const MODIFIERS: &str = "or rollback abort fail ignore low_priority high_priority delayed";
    // For each open parenthesis, whether a query has begun inside it.
    let mut outer = Vec::new();
    let mut in_query = false;
    let mut inserting = false;
    for token in statement {
        match token.kind {
            Kind::Symbol(b'(') => outer.push(std::mem::take(&mut in_query)),
            Kind::Symbol(b')') => in_query = outer.pop().unwrap_or(true),
            _ if token.is_any("select values table") => in_query = true,
            _ if token.is("into") && (in_query || !inserting) => {
                let reason = "a query returns its rows, and schema changes belong in migrations";
                return Err(refuse("SELECT INTO", reason));
            }
            _ => {}
        }
        inserting = token.is_any("insert replace merge") || (inserting && token.is_any(MODIFIERS));
    }
    Ok(())
}

fn check_names(dialect: Dialect, tokens: &[Token<'_>]) -> Result<(), Error> {
    let mut seen = HashSet::new();
    for (index, token) in tokens.iter().enumerate() {
        let Some(name) = token.name() else { continue };
        let next = tokens.get(index + 1);
        let is_target = index.checked_sub(1).is_some_and(|before| tokens[before].is("into"));
        let is_call = next.is_some_and(|next| next.is_symbol(b'(')) && !is_target;
        if dialect == Dialect::Mysql
            && token.is("previous")
            && next.is_some_and(|next| next.is("value"))
        {
            return Err(refuse("PREVIOUS VALUE", "it may be the value of another transaction"));
        }
        if seen.insert((name, is_call))
            && let Some(reason) = objection(dialect, name.as_bytes(), is_call)
        {
            return Err(refuse(name, reason));
        }
    }
    Ok(())
}

fn objection(dialect: Dialect, name: &[u8], is_call: bool) -> Option<&'static str> {
    if listed(names::RESERVED, name) {
        return Some("names that start with `_elements` or `_sqlx` belong to the host");
    }
    if let Some((_, reason)) = names::forbidden(dialect).iter().find(|(list, _)| listed(list, name))
    {
        return Some(reason);
    }
    match dialect {
        Dialect::Postgres if is_call && listed("pg_*", name) => {
            (!listed(names::POSTGRES_FUNCTIONS, name)).then_some("it is a system function")
        }
        // The server ignores accents when it looks a function up.
        Dialect::Mysql if is_call && !name.is_ascii() => {
            Some("a name before a parenthesis must be ASCII")
        }
        _ => None,
    }
}
