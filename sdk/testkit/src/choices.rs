//! The settings that have a few values. The engine has its own types, which are free to change.

mod engine {
    pub(super) use elements_fixtures::{CleanupStrategy, Phase, SeedStrategy};
    pub(super) use elements_harness::TransactionMode;
}

macro_rules! mirrored {
    ($($(#[$doc:meta])* $name:ident { $($(#[$attribute:meta])* $case:ident,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$attribute])* $case,)*
        }

        impl $name {
            pub(crate) fn for_engine(self) -> engine::$name {
                match self {
                    $(Self::$case => engine::$name::$case,)*
                }
            }
        }
    )*};
}

mirrored! {
    /// What becomes of the test's transaction.
    TransactionMode {
        /// It commits if the test passes.
        #[default]
        Commit,
        /// It rolls back, before the verification.
        Rollback,
        /// There is none: each statement, and each scope of an atom, commits by itself.
        Disabled,
    }

    /// How the rows of a data set get into the database.
    SeedStrategy {
        /// Inserts every row.
        #[default]
        Insert,
        /// Empties the named tables, then inserts.
        CleanInsert,
        /// Updates each row by its key, and inserts it if it is not there.
        Refresh,
        /// Updates each row by its key. A missing row is an error.
        Update,
    }

    /// What a cleanup removes.
    CleanupStrategy {
        /// Every row, except in migration history and kept tables.
        #[default]
        Strict,
        /// Every row of the seeded tables.
        UsedTablesOnly,
        /// The seeded rows.
        UsedRowsOnly,
    }

    /// When a cleanup runs.
    Phase {
        /// After the test.
        #[default]
        After,
        /// Before the test, so that its rows can be inspected afterwards.
        Before,
        /// Never.
        None,
    }
}
