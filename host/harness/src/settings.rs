//! What describes one test.

use std::path::PathBuf;

use elements_fixtures::Steps;

use crate::{Bootstrap, Sharing};

/// The settings of one test. The default is a test on an empty SQLite database.
#[derive(Clone, Default)]
pub struct Settings {
    /// The database, also in place of a provision's. It may hold `${env.NAME}`.
    pub url: Option<String>,
    /// Where a relative path in `url` starts.
    pub url_base: PathBuf,
    /// Whether to work in the very database that is named, and not in a throwaway one beside it.
    pub in_place: bool,
    /// What happens to the database before its first test.
    pub bootstrap: Bootstrap,
    /// With whom the test takes turns in its database.
    pub sharing: Sharing,
    /// What becomes of the test's transaction.
    pub transaction: TransactionMode,
    /// The scripts, data sets and cleanup around the test.
    pub steps: Steps,
    /// The encoding of data sets and scripts that are not Unicode and declare none.
    pub encoding: Option<String>,
    /// The property by which a node or a relationship of a graph is found again.
    pub key: Option<String>,
    /// Whether triggers fire during the seeding and the cleanup.
    pub fire_triggers: bool,
    /// The folders in which a relative path is looked for, in this order.
    pub search_path: Vec<PathBuf>,
    /// The folder of the test's specification or feature file, in which its steps look first.
    pub folder: Option<PathBuf>,
    /// The provision, and how it is changed for the test.
    #[cfg(feature = "application")]
    pub application: crate::ApplicationSettings,
}

/// What becomes of the test's transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TransactionMode {
    /// It commits if the test passes.
    #[default]
    Commit,
    /// It rolls back, before the verification.
    Rollback,
    /// There is none: each statement, and each scope of an atom, commits by itself.
    Disabled,
}
