//! The part of the builder that concerns the application.

use std::path::PathBuf;

use crate::{Phase, StandIn, Test};

impl Test {
    /// The application, which launches for this test alone, after the seeding. Its data source
    /// gives the database and the migrations. It opens no port and fires no schedule.
    pub fn provision(mut self, file: impl Into<PathBuf>) -> Self {
        self.0.application.provision = Some(file.into());
        self
    }

    /// Which `sql` atom of the provision holds the test's database. Default: the only one.
    pub fn data_source(mut self, name: impl Into<String>) -> Self {
        self.0.application.data_source = Some(name.into());
        self
    }

    /// Sets a variable of the provision, as the command line does. The value may hold
    /// `${env.NAME}`. The attribute calls it `variables`.
    pub fn variable(mut self, name: impl Into<String>, value: impl ToString) -> Self {
        self.0.application.variables.insert(name.into(), value.to_string());
        self
    }

    /// Replaces an atom with the path of another component, or with a [`StandIn`]. The attribute
    /// calls it `stand_ins`.
    pub fn stand_in(mut self, atom: impl Into<String>, stand_in: impl Into<StandIn>) -> Self {
        self.0.application.stand_ins.insert(atom.into(), stand_in.into().0);
        self
    }

    /// Evicts the entity cache between the launch and the test, or between the test and the
    /// shutdown. No test inherits the cache of another either way. Default: none.
    pub fn cleanup_cache(mut self, phase: Phase) -> Self {
        self.0.application.cleanup_cache = Some(phase.for_engine());
        self
    }
}
