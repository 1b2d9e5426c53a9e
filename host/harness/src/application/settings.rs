//! The settings that concern the application.

use std::collections::BTreeMap;
use std::path::PathBuf;

use elements_fixtures::Phase;

use super::StandIn;

/// The provision of a test, and how it is changed for the test.
#[derive(Clone, Default)]
pub struct ApplicationSettings {
    /// The provision's file. It opens no port and fires no schedule.
    pub provision: Option<PathBuf>,
    /// Which store of the provision holds the test's database. Default: the only one.
    pub data_source: Option<String>,
    /// The provision's variables. A value may hold `${env.NAME}`.
    pub variables: BTreeMap<String, String>,
    /// What takes the place of an atom, by the atom's name.
    pub stand_ins: BTreeMap<String, StandIn>,
    /// When to evict the entity cache. Default: never.
    pub cleanup_cache: Option<Phase>,
    /// Where the host's log goes. Default: to the subscriber of the process.
    pub log: Option<tracing::Dispatch>,
}
