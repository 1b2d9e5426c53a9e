//! The database that a test works in.

use std::fmt;

/// Where the test's database is, for a client of the test's own choice.
#[derive(Clone)]
pub struct Database(pub(crate) elements_harness::Database);

impl Database {
    /// Its URL, with the password.
    pub fn url(&self) -> &str {
        self.0.url()
    }

    /// `sqlite`, `postgres`, `mysql`, `mongodb`, `neo4j` or `cassandra`.
    pub fn dialect(&self) -> &'static str {
        self.0.dialect()
    }
}

/// Its URL without the password.
impl fmt::Display for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, formatter)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Database({self})")
    }
}
