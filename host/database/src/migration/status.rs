//! Compares a folder with a history.

use std::fmt;
use std::path::PathBuf;

use super::history::{Entry, History, Table};
use super::{File, Migrations, other_tools};
use crate::script::blocking;
use crate::{Pool, ScriptError};

/// Where one migration stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum MigrationState {
    /// The database has had it.
    Applied,
    /// It runs next time.
    Pending,
    /// Its file has changed since it was applied.
    Changed,
    /// It has stopped part of the way.
    Failed,
    /// It was applied, and its file is gone.
    Missing,
    /// It undoes a migration, and so never runs.
    Undo,
    /// It is in the folder of another kind of database.
    OtherDatabase,
    /// A file in this database's own folder takes its place.
    Replaced,
}

/// One migration, or another file in their folder.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MigrationStatus {
    /// `None` for a repeatable migration, and for a file that does not run.
    pub version: Option<String>,
    /// The path below the folder, or what the history calls a missing file.
    pub file: PathBuf,
    /// Where it stands.
    pub state: MigrationState,
}

impl MigrationState {
    /// Whether it keeps any migration from running.
    pub fn is_fault(self) -> bool {
        matches!(self, Self::Changed | Self::Failed | Self::Missing)
    }
}

impl fmt::Display for MigrationState {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Applied => "applied",
            Self::Pending => "pending",
            Self::Changed => "changed",
            Self::Failed => "failed",
            Self::Missing => "missing",
            Self::Undo => "undo",
            Self::OtherDatabase => "other database",
            Self::Replaced => "replaced",
        })
    }
}

pub(super) struct Comparison {
    pub history: History,
    /// For each file.
    pub states: Vec<MigrationState>,
    /// The records, by their index, that belong to no file.
    strays: Vec<usize>,
    /// For each file, the index of its record.
    pub records: Vec<Option<usize>>,
}

fn find(entries: &[Entry], file: &File) -> Option<usize> {
    // Release 1 has recorded `V1_1__a.sql` as version 1, but under its whole name.
    let by_name = |entry: &Entry| entry.table == Table::Sqlx && entry.description == file.name;
    let by_version = |entry: &Entry| match &file.version {
        Some(_) => entry.version == file.version,
        None => entry.version.is_none() && entry.description == file.description,
    };
    let is_dotted = file.version.as_ref().is_some_and(|version| version.whole().is_none());
    entries
        .iter()
        .position(by_version)
        .or_else(|| entries.iter().position(by_name).filter(|_| is_dotted))
}

impl Comparison {
    pub async fn of(migrations: &Migrations, pool: &Pool) -> Result<Self, ScriptError> {
        let history = History::read(pool).await;
        let history =
            history.map_err(|cause| cause.context("cannot read the history of migrations"))?;
        let files = migrations.files.clone();
        blocking(move || {
            let records = Vec::from_iter(files.iter().map(|file| find(&history.entries, file)));
            let state = |(file, record): (&File, &Option<usize>)| {
                let Some(entry) = record.map(|index| &history.entries[index]) else {
                    let is_covered = file.version.is_some() && file.version <= history.baseline;
                    return Ok(if is_covered {
                        MigrationState::Applied
                    } else {
                        MigrationState::Pending
                    });
                };
                let fits = entry.checksum.as_ref().map_or(Ok(true), |sum| sum.fits(&file.script));
                Ok(match fits.map_err(|cause| file.script.unreadable(cause))? {
                    _ if !entry.is_complete => MigrationState::Failed,
                    true => MigrationState::Applied,
                    false if file.version.is_none() => MigrationState::Pending,
                    false => MigrationState::Changed,
                })
            };
            let states =
                files.iter().zip(&records).map(state).collect::<Result<_, ScriptError>>()?;
            let is_stray = |&index: &usize| {
                let Entry { version, is_complete, has_file, .. } = &history.entries[index];
                !records.contains(&Some(index))
                    && (!is_complete || (version.is_some() && *has_file))
            };
            let strays = (0..history.entries.len()).filter(is_stray).collect();
            Ok(Self { history, states, strays, records })
        })
        .await
    }

    /// The first reason why nothing may run.
    pub fn fault(&self, files: &[File]) -> Option<ScriptError> {
        let stray = self.strays.first().map(|&index| &self.history.entries[index]);
        let mut faults = files.iter().zip(&self.states).zip(&self.records);
        let (title, state, entry) = match (faults.find(|((_, state), _)| state.is_fault()), stray) {
            (Some(((file, state), record)), _) => {
                (file.title(), *state, &self.history.entries[(*record)?])
            }
            (None, Some(entry)) => {
                let name =
                    entry.version.as_ref().map_or(entry.description.clone(), ToString::to_string);
                (format!("migration {name}"), stray_state(entry), entry)
            }
            (None, None) => return None,
        };
        Some(match state {
            MigrationState::Changed => {
                ScriptError::new(format!("{title} has changed since it was applied"))
                    .advise("restore it and add a new migration")
            }
            MigrationState::Missing => {
                ScriptError::new(format!("{title} was applied to this database but is missing"))
                    .advise("restore it")
            }
            _ => ScriptError::new(format!("{title} failed part of the way"))
                .advise(unfinished(entry.table, entry.version.as_ref())),
        })
    }
}

/// What to do about a migration that has stopped part of the way.
pub(super) fn unfinished(table: Table, version: Option<&super::Version>) -> String {
    let by_hand = version.map(|version| {
        format!(", or finish it by hand and run `elements-host db baseline {version}`")
    });
    format!(
        "undo what it did and delete its row from `{}`{}",
        table.name(),
        by_hand.unwrap_or_default()
    )
}

fn stray_state(entry: &Entry) -> MigrationState {
    if entry.is_complete { MigrationState::Missing } else { MigrationState::Failed }
}

impl Migrations {
    /// Where each migration stands, in the order in which they run, and then every other `.sql`
    /// file of the folder. It changes nothing.
    pub async fn status(&self, pool: &Pool) -> Result<Vec<MigrationStatus>, ScriptError> {
        let Comparison { history, states, strays, .. } = Comparison::of(self, pool).await?;
        other_tools::check(pool, &history, &self.files).await?;
        let status = |version: &Option<super::Version>, file, state| MigrationStatus {
            version: version.as_ref().map(ToString::to_string),
            file,
            state,
        };
        let own = self
            .files
            .iter()
            .zip(states)
            .map(|(file, state)| status(&file.version, file.path.clone(), state));
        let strays = strays.iter().map(|&index| &history.entries[index]);
        let strays = strays.map(|entry| {
            status(&entry.version, entry.description.clone().into(), stray_state(entry))
        });
        let unused = self.unused.iter().map(|(path, state)| status(&None, path.clone(), *state));
        Ok(own.chain(strays).chain(unused).collect())
    }

    /// Fails unless the database has had every migration. It changes nothing.
    pub async fn confirm_applied(&self, pool: &Pool) -> Result<(), ScriptError> {
        let comparison = Comparison::of(self, pool).await?;
        let mut files = self.files.iter().zip(&comparison.states);
        let pending =
            files.find(|(_, state)| **state == MigrationState::Pending).map(|(file, _)| {
                ScriptError::new(format!("{} has not been applied", file.title()))
                    .advise("run `elements-host db migrate`")
            });
        comparison.fault(&self.files).or(pending).map_or(Ok(()), Err)
    }
}
