//! Statements: checked once, then run any number of times.

mod allowed;
pub(crate) mod assignments;
#[cfg(test)]
mod fuzz;
mod guard;
pub(crate) mod names;
pub(crate) mod operands;
mod other_databases;
mod placeholders;
mod settings;
mod shape;
#[cfg(test)]
mod tests;
mod uses;

use std::sync::Arc;

pub use allowed::Allowed;
pub(crate) use placeholders::Placeholder;
pub(crate) use shape::{Reach, Shape};
pub(crate) use uses::Use;

use crate::{Dialect, Error, ErrorKind, Value, lexer};

const MAX_UNTRUSTED_LENGTH: usize = 256 << 10;

/// One SQL statement with `?` for each parameter, and `??` for a literal `?`. Cheap to clone.
///
/// ```
/// # use elements_database::{Dialect, ErrorKind, Statement};
/// let debit = Statement::parse(Dialect::Postgres, "UPDATE account SET balance = balance - ?")?;
/// assert!(debit.writes());
/// let escape = Statement::parse(Dialect::Postgres, "/* hidden */ COMMIT");
/// assert_eq!(escape.unwrap_err().kind, ErrorKind::Denied);
/// # Ok::<(), elements_database::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Statement(Arc<Parsed>);

#[derive(Debug)]
struct Parsed {
    dialect: Dialect,
    trusted: bool,
    is_verbatim: bool,
    source: Box<str>,
    /// What the database gets, with each placeholder still a `?`.
    text: Arc<str>,
    placeholders: Vec<Placeholder>,
    shape: Shape,
}

impl Statement {
    /// Checks untrusted SQL. The [crate's documentation](crate#the-guard) lists what is refused.
    pub fn parse(dialect: Dialect, sql: &str) -> Result<Self, Error> {
        Self::parse_with(dialect, sql, &Allowed::default())
    }

    /// As [`Self::parse`], but it lets further kinds of statement through.
    pub fn parse_with(dialect: Dialect, sql: &str, allowed: &Allowed) -> Result<Self, Error> {
        if sql.len() > MAX_UNTRUSTED_LENGTH {
            let message =
                "the statement is longer than 256 KiB; pass data in parameters or a batch";
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Self::build(dialect, sql, Some(allowed))
    }

    /// Takes the host's own SQL, which the guard does not see.
    pub fn trusted(dialect: Dialect, sql: &str) -> Result<Self, Error> {
        Self::build(dialect, sql, None)
    }

    /// As [`Self::trusted`], but on SQLite it stores decimals as they are, as a script does.
    pub fn verbatim(dialect: Dialect, sql: &str) -> Result<Self, Error> {
        let mut statement = Self::trusted(dialect, sql)?;
        Arc::get_mut(&mut statement.0).into_iter().for_each(|parsed| parsed.is_verbatim = true);
        Ok(statement)
    }

    fn build(dialect: Dialect, sql: &str, guard: Option<&Allowed>) -> Result<Self, Error> {
        let mut tokens = lexer::tokenize(dialect, sql)?;
        while tokens.pop_if(|token| token.is_symbol(b';')).is_some() {}
        if tokens.is_empty() {
            return Err(Error::invalid("the statement is empty"));
        }
        if let Some(allowed) = guard {
            guard::check(dialect, &tokens, allowed)?;
        }
        let shape = Shape::of(dialect, &tokens);
        if dialect == Dialect::Sqlite {
            // SQLite lacks the clause; the transaction takes the writer lock in its place.
            tokens.truncate(shape::before_locking_clause(&tokens));
        }
        let call = settings::as_call(&tokens).filter(|_| dialect == Dialect::Postgres);
        let (text, placeholders) = match &call {
            Some(call) => {
                placeholders::extract(dialect, call, &lexer::tokenize(dialect, call)?, &shape)
            }
            None => placeholders::extract(dialect, sql, &tokens, &shape),
        }?;
        let (source, text, trusted) = (sql.into(), text.into(), guard.is_none());
        Ok(Self(Arc::new(Parsed {
            dialect,
            trusted,
            is_verbatim: false,
            source,
            text,
            placeholders,
            shape,
        })))
    }

    /// The SQL as it was given.
    pub fn sql(&self) -> &str {
        &self.0.source
    }

    /// False only for a plain read. On the servers, a query that calls any function other than
    /// the well-known built-in ones counts as a write, because the function may be one.
    pub fn writes(&self) -> bool {
        self.0.shape.modifies || self.0.shape.calls_unknown
    }

    /// Whether its text says that it writes, which that of a query never does.
    pub fn changes_rows(&self) -> bool {
        self.0.shape.modifies
    }

    /// Whether it locks the rows that it reads, as `FOR UPDATE` does. On SQLite such a clause at
    /// the end of a statement takes the writer lock.
    pub fn locks(&self) -> bool {
        self.0.shape.locks
    }

    /// Whether it changes a setting for the rest of the transaction. That may change which rows
    /// later statements see.
    pub fn changes_settings(&self) -> bool {
        !self.0.shape.local_settings.is_empty()
    }

    /// The text, in which `write` spells each placeholder by its index.
    pub(crate) fn with_placeholders(&self, mut write: impl FnMut(&mut String, usize)) -> String {
        let (text, mut sql, mut copied) = (&*self.0.text, String::new(), 0);
        for (index, placeholder) in self.0.placeholders.iter().enumerate() {
            sql.push_str(&text[copied..placeholder.offset]);
            write(&mut sql, index);
            copied = placeholder.offset + 1;
        }
        sql + &text[copied..]
    }

    pub(crate) fn text(&self) -> &Arc<str> {
        &self.0.text
    }

    pub(crate) fn placeholders(&self) -> &[Placeholder] {
        &self.0.placeholders
    }

    pub(crate) fn shape(&self) -> &Shape {
        &self.0.shape
    }

    pub(crate) fn is_verbatim(&self) -> bool {
        self.0.is_verbatim
    }

    pub(crate) fn is_trusted(&self) -> bool {
        self.0.trusted
    }

    /// Checks that it can run on `dialect` with these parameters.
    pub(crate) fn accepts(&self, dialect: Dialect, parameters: &[Value]) -> Result<(), Error> {
        if dialect != self.0.dialect {
            let (parsed, used) = (self.0.dialect.name(), dialect.name());
            return Err(Error::invalid(format!("a statement for {parsed} cannot run on {used}")));
        }
        let (wanted, given) = (self.0.placeholders.len(), parameters.len());
        if wanted != given {
            let message = format!("the statement takes {wanted} parameter(s) and got {given}");
            return Err(Error::invalid(message).with_sqlstate("07001"));
        }
        Ok(())
    }
}
