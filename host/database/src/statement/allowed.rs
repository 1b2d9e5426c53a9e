//! The statements that an operator allows besides those that are always safe.

use crate::lexer::Token;
use crate::{Dialect, Error};

pub(super) const SET_ROLE: [&str; 3] = ["set", "local", "role"];

/// Further kinds of statement for [`Statement::parse_with`](crate::Statement::parse_with), each by
/// its first words. The guard's other rules hold for them too.
///
/// ```
/// # use elements_database::{Allowed, Dialect, Statement};
/// let mut allowed = Allowed::default();
/// allowed.add(Dialect::Postgres, "REFRESH MATERIALIZED VIEW")?;
/// Statement::parse_with(Dialect::Postgres, "refresh materialized view totals", &allowed)?;
/// assert!(allowed.add(Dialect::Postgres, "COMMIT").is_err());
/// # Ok::<(), elements_database::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Allowed(Vec<Vec<String>>);

/// The verbs that can neither end a transaction nor outlast the reset of its connection.
fn verbs(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Sqlite => "",
        Dialect::Postgres => {
            "CALL DO REFRESH TRUNCATE LOCK ANALYZE NOTIFY SHOW CREATE ALTER DROP COMMENT GRANT \
             REVOKE REINDEX CLUSTER"
        }
        Dialect::Mysql => "CALL SHOW",
    }
}

impl Allowed {
    /// Allows the statements that start with these words, unless they would break the transaction.
    pub fn add(&mut self, dialect: Dialect, start: &str) -> Result<(), Error> {
        let words = Vec::from_iter(start.split_whitespace().map(str::to_lowercase));
        let is_word = |word: &String| word.chars().all(|c| c.is_alphanumeric() || c == '_');
        let is_role = dialect == Dialect::Postgres && words == SET_ROLE;
        let is_possible = words.first().is_some_and(|verb| Self::is_possible(dialect, verb));
        if !(is_role || is_possible) || !words.iter().all(is_word) {
            let possible = verbs(dialect).replace(' ', ", ");
            let reason = match dialect {
                Dialect::Sqlite => "SQLite has no further statements that are safe".to_owned(),
                Dialect::Postgres => {
                    format!("write `SET LOCAL ROLE`, or words that start with one of {possible}")
                }
                Dialect::Mysql => format!(
                    "write words that start with one of {possible}; MySQL commits at most others"
                ),
            };
            return Err(Error::invalid(format!("`{start}` cannot be allowed: {reason}")));
        }
        self.0.push(words);
        Ok(())
    }

    pub(super) fn is_possible(dialect: Dialect, verb: &str) -> bool {
        verbs(dialect).split_whitespace().any(|known| known.eq_ignore_ascii_case(verb))
    }

    pub(super) fn covers(&self, tokens: &[Token<'_>]) -> bool {
        self.0.iter().any(|words| {
            // `CALL billing` does not stand for all that is in a schema of this name.
            let goes_on = tokens.get(words.len()).is_some_and(|next| next.is_symbol(b'.'));
            words.len() <= tokens.len()
                && !goes_on
                && words.iter().zip(tokens).all(|(word, token)| token.is(word))
        })
    }

    pub(super) fn includes_role(&self) -> bool {
        self.0.iter().any(|words| *words == SET_ROLE)
    }
}
