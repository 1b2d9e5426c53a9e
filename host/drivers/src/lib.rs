//! What the built-ins and the fixtures share for MongoDB, Neo4j and Cassandra: addresses,
//! connections, and the drivers themselves. Each store is behind the cargo feature of its name.

#[cfg(feature = "cassandra")]
pub mod cassandra;
#[cfg(feature = "mongodb")]
pub mod mongodb;
#[cfg(feature = "neo4j")]
pub mod neo4j;

/// A kind of store, whether or not this build has its driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// MongoDB.
    Mongodb,
    /// Neo4j.
    Neo4j,
    /// Cassandra.
    Cassandra,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 3] = [Self::Mongodb, Self::Neo4j, Self::Cassandra];

    /// The kind that a URL's scheme stands for.
    pub fn of_url(url: &str) -> Option<Self> {
        match url.trim_start().split([':', '+']).next()?.to_ascii_lowercase().as_str() {
            "mongodb" => Some(Self::Mongodb),
            "bolt" | "neo4j" => Some(Self::Neo4j),
            "cassandra" => Some(Self::Cassandra),
            _ => None,
        }
    }

    /// The name of its built-in, and of its cargo feature.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mongodb => "mongodb",
            Self::Neo4j => "neo4j",
            Self::Cassandra => "cassandra",
        }
    }

    /// What a build without its driver says: the cause, and a remedy.
    pub fn lacking(self) -> (String, String) {
        lacking_feature(self.name())
    }
}

/// What a build without the cargo feature `name` says: the cause, and a remedy.
pub fn lacking_feature(name: &str) -> (String, String) {
    (
        format!("this build lacks the cargo feature `{name}`"),
        format!("build with `--features {name}`, or use a release, which has it"),
    )
}
