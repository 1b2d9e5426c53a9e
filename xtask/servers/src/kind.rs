//! The kinds of server there are.

use std::fmt;

/// A kind of server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// PostgreSQL.
    Postgres,
    /// PgBouncer in session mode, before a PostgreSQL of its own.
    PgbouncerSession,
    /// PgBouncer in transaction mode, before a PostgreSQL of its own.
    PgbouncerTransaction,
    /// MariaDB, or among the [latest](crate::is_latest) servers Oracle's MySQL.
    Mysql,
    /// NATS, with JetStream.
    Nats,
    /// MongoDB, as a replica set of one.
    Mongodb,
    /// Neo4j's community edition, which has one database.
    Neo4j,
    /// Cassandra.
    Cassandra,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 8] = [
        Self::Postgres,
        Self::PgbouncerSession,
        Self::PgbouncerTransaction,
        Self::Mysql,
        Self::Nats,
        Self::Mongodb,
        Self::Neo4j,
        Self::Cassandra,
    ];

    /// Its name in commands, such as `postgres`.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase().replace("pgbouncer", "pgbouncer_")
    }

    /// The kind with this [name](Self::name), in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| name.eq_ignore_ascii_case(&kind.name()))
    }

    /// The environment variable that holds the shared server's URL.
    pub fn url_variable(self) -> String {
        format!("ELEMENTS_TEST_{}_URL", self.name().to_uppercase())
    }

    /// The environment variable that holds the path of the shared server's CA certificate.
    pub fn ca_variable(self) -> String {
        format!("ELEMENTS_TEST_{}_CA", self.name().to_uppercase())
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Postgres => "PostgreSQL",
            Self::PgbouncerSession => "PgBouncer in session mode",
            Self::PgbouncerTransaction => "PgBouncer in transaction mode",
            Self::Mysql if crate::is_latest() => "MySQL",
            Self::Mysql => "MariaDB",
            Self::Nats => "NATS",
            Self::Mongodb => "MongoDB",
            Self::Neo4j => "Neo4j",
            Self::Cassandra => "Cassandra",
        })
    }
}
