//! What a statement does with each parameter, as far as that decides about its type on a server.

use crate::lexer::{Kind, Token};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    /// It goes into a column as it is.
    Stored,
    /// It stands beside `+`, `-`, `*`, `/` or `%`.
    Calculated,
    Other,
}

/// Which part of a statement a pair of parentheses, or the statement itself, has come to.
#[derive(Clone, Copy, PartialEq)]
enum Clause {
    /// After `VALUES`, where each pair of parentheses is a row.
    Rows,
    /// The values of one row that is inserted.
    Row,
    Assignments,
    Other,
}

/// One for each placeholder.
pub(super) fn of(tokens: &[Token<'_>], modifies: bool) -> Vec<Use> {
    let (mut uses, mut outer, mut clause, mut inserts) =
        (Vec::new(), Vec::new(), Clause::Other, false);
    for (index, token) in tokens.iter().enumerate() {
        match token.kind {
            Kind::Symbol(b'(') => {
                let inner = if clause == Clause::Rows { Clause::Row } else { Clause::Other };
                outer.push(std::mem::replace(&mut clause, inner));
            }
            Kind::Symbol(b')') => clause = outer.pop().unwrap_or(Clause::Other),
            Kind::Placeholder => {
                let before = index.checked_sub(1).map(|before| &tokens[before]);
                uses.push(between(before, tokens.get(index + 1), clause));
            }
            Kind::Word if !modifies => {}
            Kind::Word if token.is_any("insert replace") => inserts = true,
            Kind::Word if inserts && token.is_any("values value") => {
                (clause, inserts) = (Clause::Rows, false);
            }
            Kind::Word if inserts && token.is("select") => (clause, inserts) = (Clause::Row, false),
            Kind::Word if token.is_any("set update") => clause = Clause::Assignments,
            Kind::Word if token.is_any("select from where on returning when order") => {
                clause = Clause::Other;
            }
            _ => {}
        }
    }
    uses
}

fn between(before: Option<&Token<'_>>, after: Option<&Token<'_>>, clause: Clause) -> Use {
    let is = |token: Option<&Token<'_>>, signs: &[u8]| {
        token.is_some_and(|token| signs.iter().any(|sign| token.is_symbol(*sign)))
    };
    let starts_value = match clause {
        Clause::Row => is(before, b"(,") || before.is_some_and(|word| word.is("select")),
        Clause::Assignments => is(before, b"="),
        Clause::Rows | Clause::Other => false,
    };
    let ends_value = is(after, b",)")
        || after.is_none_or(|word| word.is_any("from where on returning when order limit"));
    match () {
        () if starts_value && ends_value => Use::Stored,
        () if is(before, b"+-*/%") || is(after, b"+-*/%") => Use::Calculated,
        () => Use::Other,
    }
}
