//! What a statement does, as far as its tokens tell.

use super::{names, settings};
use crate::Dialect;
use crate::lexer::{Kind, Token};

pub(super) const QUERIES: &str = "select values table with";
pub(super) const CHANGES: &str = "insert update delete replace merge";

/// How far beyond its transaction the effects of a statement may go.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    Data,
    /// It runs a stored program, which could end the transaction.
    Program,
    /// The connection cannot be reused.
    Session,
    /// What any connection has learnt about the schema may be out of date.
    Schema,
}

#[derive(Debug)]
pub(crate) struct Shape {
    pub modifies: bool,
    /// It calls a function that is not known to leave the data alone.
    pub calls_unknown: bool,
    pub locks: bool,
    /// It is a query, or a change, that can stand inside a larger statement.
    pub nests: bool,
    pub reach: Reach,
    /// The settings that it changes for the rest of the transaction.
    pub local_settings: Vec<String>,
    /// How many rows a MySQL upsert lists. The server counts those that it replaces twice.
    pub upserted_rows: Option<u64>,
}

impl Shape {
    pub(super) fn of(dialect: Dialect, tokens: &[Token<'_>]) -> Self {
        let statement = from_verb(tokens);
        let verb_is = |verbs: &str| statement.first().is_some_and(|verb| verb.is_any(verbs));
        let is_data = verb_is(QUERIES) || verb_is(CHANGES);
        let inspects = verb_is("show describe desc") || is_introspection(statement);
        let is_postgres = dialect == Dialect::Postgres;
        let is_local = is_postgres && settings::is_local(statement);
        // What these leave in a PostgreSQL session is undone after every transaction.
        let is_contained = is_postgres && verb_is("call do refresh truncate lock analyze notify");
        let runs_program = dialect == Dialect::Mysql && verb_is("call");
        let modifies = if verb_is("with") {
            (0..statement.len()).any(|index| starts_change(statement, index))
        } else {
            !verb_is(QUERIES) && !inspects && !is_local
        };
        let has_variables = dialect == Dialect::Mysql && tokens.windows(3).any(names_user_variable);
        Self {
            modifies,
            calls_unknown: runs_program || (dialect != Dialect::Sqlite && calls_unknown(statement)),
            locks: tokens.windows(2).any(starts_locking_clause),
            nests: is_data && !tokens.first().is_some_and(|first| first.is("explain")),
            reach: match () {
                () if verb_is("create alter drop rename") => Reach::Schema,
                () if has_variables => Reach::Session,
                () if is_data || inspects || is_local || is_contained => Reach::Data,
                () if runs_program => Reach::Program,
                () => Reach::Session,
            },
            local_settings: if is_postgres { settings::changed(tokens) } else { Vec::new() },
            upserted_rows: (dialect == Dialect::Mysql).then(|| upserted_rows(statement)).flatten(),
        }
    }
}

/// The tokens from the verb on, past `EXPLAIN` with its options and past opening parentheses.
pub(super) fn from_verb<'a, 'b>(mut tokens: &'a [Token<'b>]) -> &'a [Token<'b>] {
    if let [first, rest @ ..] = tokens
        && first.is("explain")
    {
        tokens = rest;
        if let [open, option, ..] = tokens
            && open.is_symbol(b'(')
            && option.kind == Kind::Word
            && !option.is_any(QUERIES)
        {
            let close = tokens.iter().position(|token| token.is_symbol(b')'));
            tokens = close.and_then(|close| tokens.get(close + 1..)).unwrap_or_default();
        }
        while let [option, rest @ ..] = tokens
            && (option.is_any("analyze verbose query plan extended format json tree")
                || option.is_symbol(b'='))
        {
            tokens = rest;
        }
    }
    while let [open, rest @ ..] = tokens
        && open.is_symbol(b'(')
    {
        tokens = rest;
    }
    tokens
}

/// Whether it is a pragma that only describes the schema.
pub(super) fn is_introspection(statement: &[Token<'_>]) -> bool {
    matches!(statement, [verb, name, rest @ ..]
        if verb.is("pragma")
            && name.is_any(names::INTROSPECTION_PRAGMAS)
            && rest.first().is_none_or(|next| next.is_symbol(b'(')))
}

/// The tokens outside all parentheses, and the outermost opening ones.
fn outermost<'a, 'b>(tokens: &'a [Token<'b>]) -> impl Iterator<Item = &'a Token<'b>> {
    let mut depth = 0_usize;
    tokens.iter().filter(move |token| {
        let outside = depth == 0;
        match token.kind {
            Kind::Symbol(b'(') => depth += 1,
            Kind::Symbol(b')') => depth = depth.saturating_sub(1),
            _ => {}
        }
        outside
    })
}

fn names_user_variable(window: &[Token<'_>]) -> bool {
    window.iter().map(|token| token.is_symbol(b'@')).eq([false, true, false])
}

fn starts_change(tokens: &[Token<'_>], index: usize) -> bool {
    match tokens.split_at(index) {
        (_, [function, open, ..]) if function.is_any("insert replace") => !open.is_symbol(b'('),
        ([.., before], _) if before.is("for") => false,
        ([.., no, key], _) if no.is("no") && key.is("key") => false,
        (_, rest) => rest.first().is_some_and(|verb| verb.is_any(CHANGES)),
    }
}

fn calls_unknown(tokens: &[Token<'_>]) -> bool {
    tokens.windows(3).any(|window| {
        let [before, name, after] = window else { return false };
        let is_call = name.name().is_some() && after.is_symbol(b'(');
        let declares = before.is_any("as with recursive into");
        let is_known =
            || !before.is_symbol(b'.') && name.is_any(names::HARMLESS_BEFORE_PARENTHESIS);
        let advances_sequence = before.is("next") && name.is("value");
        (is_call && !declares && !is_known()) || advances_sequence
    })
}

fn starts_locking_clause(pair: &[Token<'_>]) -> bool {
    matches!(pair, [first, second]
        if (first.is("for") && second.is_any("update share no key"))
            || (first.is("lock") && second.is("in")))
}

/// How many tokens come before a locking clause that ends the statement.
pub(super) fn before_locking_clause(tokens: &[Token<'_>]) -> usize {
    let ends_statement = |&start: &usize| {
        tokens[start..].iter().all(|token| token.name().is_some() || token.is_symbol(b','))
    };
    let start = tokens.windows(2).rposition(starts_locking_clause);
    start.filter(ends_statement).unwrap_or(tokens.len())
}

fn upserted_rows(statement: &[Token<'_>]) -> Option<u64> {
    let replaces = statement.first()?.is("replace");
    let updates = |pair: &[Token<'_>]| pair[0].is("duplicate") && pair[1].is("key");
    if !replaces && !statement.windows(2).any(updates) {
        return None;
    }
    let mut source =
        outermost(statement).skip_while(|word| !word.is_any("values value set select"));
    match source.next()? {
        word if word.is("select") => None,
        word if word.is("set") => Some(1),
        _ => {
            let rows = source.take_while(|word| !word.is_any("on as returning"));
            Some(rows.filter(|token| token.is_symbol(b'(')).count() as u64)
        }
    }
}
