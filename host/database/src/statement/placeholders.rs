//! The one placeholder style, and the refusal of all others.

use super::shape::Shape;
use super::uses::{self, Use};
use crate::lexer::{Kind, Token};
use crate::{Dialect, Error, ErrorKind};

/// A `?` in the text of a statement.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Placeholder {
    pub offset: usize,
    /// As in `? IS NULL`, where nothing says what type it has.
    pub is_tested: bool,
    /// As in `SELECT ?`, where PostgreSQL may settle on text for want of anything better.
    pub stands_alone: bool,
    pub used: Use,
}

/// The text up to the last token with `??` unescaped, and its placeholders.
pub(super) fn extract(
    dialect: Dialect,
    sql: &str,
    tokens: &[Token<'_>],
    shape: &Shape,
) -> Result<(String, Vec<Placeholder>), Error> {
    let mut text = String::with_capacity(sql.len());
    let mut placeholders = Vec::new();
    let (mut copied, mut brackets) = (0, 0_usize);
    let mut uses = uses::of(tokens, shape.modifies).into_iter();
    // MySQL's driver looks for `:name`, and loses track of comments and of quotes after a sign.
    let is_tidied = dialect == Dialect::Mysql && sql.contains(':');
    for (index, token) in tokens.iter().enumerate() {
        let previous = index.checked_sub(1).and_then(|index| tokens.get(index));
        let next = tokens.get(index + 1);
        let touching = next.filter(|next| next.start == token.end()).map(|next| next.kind);
        let gap = sql.get(copied..token.start).unwrap_or_default();
        let misleads = || text.ends_with(['-', '/']) && token.text.starts_with(['\'', '"', '`']);
        text.push_str(if is_tidied && (!gap.is_empty() || misleads()) { " " } else { gap });
        copied = token.end();
        let foreign = match token.kind {
            Kind::Placeholder => {
                placeholders.push(Placeholder {
                    offset: text.len(),
                    is_tested: next.is_some_and(|next| next.is_any("is isnull notnull")),
                    stands_alone: !shape.modifies && previous.is_some_and(starts_expression),
                    used: uses.next().unwrap_or(Use::Other),
                });
                touching == Some(Kind::Number)
            }
            Kind::QuestionMark if dialect == Dialect::Postgres => {
                text.push('?');
                continue;
            }
            Kind::QuestionMark => {
                return Err(Error::invalid("`??` stands for an operator that only PostgreSQL has"));
            }
            Kind::Symbol(b'[') => {
                brackets += 1;
                false
            }
            Kind::Symbol(b']') => {
                brackets = brackets.saturating_sub(1);
                false
            }
            Kind::Symbol(b'$') => true,
            Kind::Symbol(b':' | b'@' | b'#') if dialect == Dialect::Sqlite => true,
            // Casts, array slices and JSON constructors have colons too.
            Kind::Symbol(b':') => {
                let continues =
                    |token: &Token<'_>| token.is_symbol(b':') || token.kind == Kind::String;
                touching == Some(Kind::Word) && brackets == 0 && !previous.is_some_and(continues)
            }
            _ => false,
        };
        if foreign {
            return Err(Error::invalid(
                "numbered and named placeholders are not supported; write `?` for each parameter",
            ));
        }
        text.push_str(token.text);
    }
    // Both servers count parameters in 16 bits, and SQLite stops here.
    if placeholders.len() > 32_766 {
        let message = "the statement has more than 32,766 parameters; use a batch";
        return Err(Error::new(ErrorKind::TooLarge, message));
    }
    Ok((text, placeholders))
}

fn starts_expression(previous: &Token<'_>) -> bool {
    previous.is_any("select distinct then else")
        || matches!(previous.kind, Kind::Symbol(b'(' | b','))
}
