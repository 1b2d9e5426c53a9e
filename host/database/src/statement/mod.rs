//! Statements: checked once, then run any number of times.

pub(crate) mod assignments;
#[cfg(test)]
mod fuzz;
mod guard;
pub(crate) mod names;
pub(crate) mod operands;
mod other_databases;
mod placeholders;
mod shape;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(crate) use placeholders::Placeholder;
pub(crate) use shape::{Reach, Shape};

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
    source: Box<str>,
    /// What the database gets, with each placeholder still a `?`.
    text: Arc<str>,
    placeholders: Vec<Placeholder>,
    shape: Shape,
}

impl Statement {
    /// Checks untrusted SQL. The [crate's documentation](crate#the-guard) lists what is refused.
    pub fn parse(dialect: Dialect, sql: &str) -> Result<Self, Error> {
        if sql.len() > MAX_UNTRUSTED_LENGTH {
            let message =
                "the statement is longer than 256 KiB; pass data in parameters or a batch";
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Self::build(dialect, sql, false)
    }

    /// Takes the host's own SQL, which the guard does not see.
    pub fn trusted(dialect: Dialect, sql: &str) -> Result<Self, Error> {
        Self::build(dialect, sql, true)
    }

    fn build(dialect: Dialect, sql: &str, trusted: bool) -> Result<Self, Error> {
        let mut tokens = lexer::tokenize(dialect, sql)?;
        while tokens.pop_if(|token| token.is_symbol(b';')).is_some() {}
        if tokens.is_empty() {
            return Err(Error::invalid("the statement is empty"));
        }
        if !trusted {
            guard::check(dialect, &tokens)?;
        }
        let mut shape = Shape::of(dialect, &tokens);
        if dialect == Dialect::Sqlite {
            // SQLite lacks the clause; the transaction takes the writer lock in its place.
            tokens.truncate(shape::before_locking_clause(&tokens));
        }
        let (text, placeholders) = placeholders::extract(dialect, sql, &tokens, &mut shape)?;
        let (source, text) = (sql.into(), text.into());
        Ok(Self(Arc::new(Parsed { dialect, trusted, source, text, placeholders, shape })))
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

    pub(crate) fn text(&self) -> &Arc<str> {
        &self.0.text
    }

    pub(crate) fn placeholders(&self) -> &[Placeholder] {
        &self.0.placeholders
    }

    pub(crate) fn shape(&self) -> &Shape {
        &self.0.shape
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
