//! PostgreSQL's settings that end with the transaction: `SET LOCAL`, `set_config(..., true)` and
//! `SET CONSTRAINTS`.

use super::Allowed;
use super::guard::refuse;
use super::names::listed;
use crate::Error;
use crate::lexer::{Kind, Token};

/// By the reason why an atom may not change them. `SET` has words of its own for some.
const PROTECTED: [(&str, &str); 5] = [
    (
        "statement_timeout lock_timeout transaction_timeout idle_* tcp_* synchronous_commit
         transaction transaction_* default_transaction_* session",
        "the host decides how a transaction runs and how long it may take",
    ),
    (
        "standard_conforming_strings backslash_quote client_encoding names datestyle timezone time
         array_nulls seed",
        "the host relies on it to read statements and values",
    ),
    (
        "search_path schema catalog",
        "the host finds its own tables by it; put the schema before the table's name",
    ),
    ("role", "the operator can allow it with `allow-statements: [SET LOCAL ROLE]`"),
    (
        "session_* log_* debug_* track_* allow_* ignore_* zero_damaged_pages exit_on_error
         dynamic_library_path local_preload_libraries extension_control_path lo_compat_privileges
         temp_file_limit max_stack_depth event_triggers pgaudit.* auto_explain.* plperl.* pltcl.*",
        "it administers the server",
    ),
];

/// Whether it is `SET LOCAL` or `SET CONSTRAINTS`.
pub(super) fn is_local(tokens: &[Token<'_>]) -> bool {
    matches!(tokens, [verb, kind, ..] if verb.is("set") && kind.is_any("local constraints"))
}

/// The name that `SET LOCAL` sets, and what follows it.
fn target<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<(String, &'t [Token<'a>])> {
    let [verb, kind, first, rest @ ..] = tokens else { return None };
    let mut name = first.name().filter(|_| verb.is("set") && kind.is("local"))?.to_owned();
    let mut rest = rest;
    while let [dot, part, more @ ..] = rest
        && dot.is_symbol(b'.')
    {
        name.extend([".", part.name()?]);
        rest = more;
    }
    Some((name, rest))
}

/// The name that a call of `set_config` at the start of `tokens` sets for the transaction alone.
fn configured<'a>(tokens: &[Token<'a>]) -> Option<&'a str> {
    let [_, open, name, comma, rest @ ..] = tokens else { return None };
    let name = name.text.strip_prefix('\'')?.strip_suffix('\'')?;
    let mut depth = 0_usize;
    let close = rest.iter().position(|token| match token.kind {
        Kind::Symbol(b')') if depth == 0 => true,
        Kind::Symbol(sign) => {
            depth = (depth + usize::from(sign == b'(')) - usize::from(sign == b')');
            false
        }
        _ => false,
    })?;
    let is_local =
        matches!(&rest[..close], [.., comma, last] if comma.is_symbol(b',') && last.is("true"));
    (open.is_symbol(b'(') && comma.is_symbol(b',') && is_local).then_some(name)
}

fn calls<'t, 'a>(tokens: &'t [Token<'a>]) -> impl Iterator<Item = Option<&'a str>> + 't {
    let is_it =
        |token: &Token<'_>| token.name().is_some_and(|n| n.eq_ignore_ascii_case("set_config"));
    (0..tokens.len()).filter(move |&at| is_it(&tokens[at])).map(|at| configured(&tokens[at..]))
}

/// The names of the settings that a statement changes.
pub(super) fn changed(tokens: &[Token<'_>]) -> Vec<String> {
    let called = calls(tokens).flatten().map(str::to_owned);
    let set = target(tokens).map(|(name, _)| name).filter(|name| !name.eq_ignore_ascii_case("xml"));
    set.into_iter().chain(called).collect()
}

/// The server takes no parameter in `SET`, so `SET LOCAL name = ?` becomes a call.
pub(super) fn as_call(tokens: &[Token<'_>]) -> Option<String> {
    let (name, rest) = target(tokens)?;
    let is_bound = match rest {
        [sign, value] => (sign.is_symbol(b'=') || sign.is("to")) && value.kind == Kind::Placeholder,
        [value] => name.eq_ignore_ascii_case("role") && value.kind == Kind::Placeholder,
        _ => false,
    };
    is_bound.then(|| {
        format!("SELECT pg_catalog.set_config({}, ?, true)", crate::postgres::literal(&name))
    })
}

pub(super) fn check(tokens: &[Token<'_>], allowed: &Allowed) -> Result<(), Error> {
    match target(tokens) {
        Some((name, _)) => check_name(&name, allowed),
        None if tokens[1].is("constraints") => Ok(()),
        None => Err(refuse("SET LOCAL", "it must be followed by the name of a setting")),
    }
}

pub(super) fn check_calls(tokens: &[Token<'_>], allowed: &Allowed) -> Result<(), Error> {
    calls(tokens).try_for_each(|name| {
        let reason = "write the setting's name as a literal, and `true` last, so that it ends \
            with the transaction";
        check_name(name.ok_or_else(|| refuse("set_config", reason))?, allowed)
    })
}

fn check_name(name: &str, allowed: &Allowed) -> Result<(), Error> {
    if name.eq_ignore_ascii_case("role") && allowed.includes_role() {
        return Ok(());
    }
    // Names with a dot are the application's own, but for those of the listed extensions.
    let is_protected = |list: &&str| {
        let mut entries = list.split_whitespace().filter(|e| e.contains('.') == name.contains('.'));
        entries.any(|entry| listed(entry, name.as_bytes()))
    };
    match PROTECTED.iter().find(|(list, _)| is_protected(list)) {
        Some((_, reason)) => Err(refuse(name, reason)),
        None => Ok(()),
    }
}
