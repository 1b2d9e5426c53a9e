//! Runs scripts: migrations, dumps, and what the databases' own clients read.
//!
//! A script is read twice, as a stream. The survey refuses what is not understood, and finds out
//! whether the script can run in a transaction. Only then does anything reach the database.

mod batch;
mod blocks;
mod commands;
#[cfg(test)]
mod fuzz;
mod meaning;
mod parts;
mod reader;
mod run;
mod source;
mod splitter;
mod survey;
#[cfg(test)]
mod tests;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use batch::{Batch, Step, StepKind};
pub(crate) use meaning::Role;
pub(crate) use run::{Bookkeeping, run};
pub use source::Script;
pub(crate) use survey::{Purpose, Survey};

use crate::{Error, ErrorKind, Pool};

/// Why scripts or migrations have not run to their end.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScriptError {
    /// What is wrong.
    pub cause: Box<Error>,
    /// The script, if one is at fault.
    pub file: Option<PathBuf>,
    /// The line in it, from 1.
    pub line: Option<usize>,
    /// What to do about it.
    pub help: Option<String>,
    /// Whether statements that change something had succeeded before, rolled back or not.
    pub(crate) follows_work: bool,
}

/// How far scripts have come.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct ScriptProgress<'a> {
    /// The script that is running.
    pub file: &'a Path,
    /// The statements of all scripts that have run.
    pub done: usize,
    /// How many there are.
    pub total: usize,
}

/// A line of a script.
#[derive(Clone)]
pub(crate) struct Place {
    pub file: Arc<Path>,
    pub line: usize,
}

impl Pool {
    /// Runs scripts in order, each in a clean session outside the pool, and counts their
    /// statements. If one is not understood, none runs. They share a transaction as far as they can.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future closes the session, which rolls back what it has not committed.
    pub async fn run_scripts(
        &self,
        scripts: &[Script],
        progress: &(dyn Fn(ScriptProgress<'_>) + Sync),
    ) -> Result<usize, ScriptError> {
        let (scripts, dialect) = (scripts.to_vec(), self.dialect());
        let survey = move |script| Survey::of(script, dialect, Purpose::Script).map(Arc::new);
        let surveys: Vec<_> = blocking(move || scripts.into_iter().map(survey).collect()).await?;
        Box::pin(run(self, &surveys, &Bookkeeping::default(), progress)).await?;
        Ok(surveys.iter().map(|survey| survey.statements).sum())
    }
}

/// For work that reads files.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, ScriptError> + Send + 'static,
) -> Result<T, ScriptError> {
    let done = tokio::task::spawn_blocking(work).await;
    done.unwrap_or_else(|error| Err(Error::new(ErrorKind::Other, error.to_string()).into()))
}

impl Place {
    pub fn error(&self, message: impl Into<String>) -> ScriptError {
        self.blame(Error::invalid(message))
    }

    pub fn blame(&self, cause: Error) -> ScriptError {
        ScriptError { line: Some(self.line), ..ScriptError::from(cause).in_file(&self.file) }
    }

    /// The place that `text` leads to from here.
    pub fn after(&self, text: &[u8]) -> Self {
        self.down(memchr::memchr_iter(b'\n', text).count())
    }

    pub fn down(&self, lines: usize) -> Self {
        Self { file: self.file.clone(), line: self.line + lines }
    }
}

impl ScriptError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Error::invalid(message).into()
    }

    pub(crate) fn in_file(self, file: &Path) -> Self {
        Self { file: Some(file.to_owned()), ..self }
    }

    pub(crate) fn advise(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}

impl From<Error> for ScriptError {
    fn from(cause: Error) -> Self {
        Self { cause: Box::new(cause), file: None, line: None, help: None, follows_work: true }
    }
}

impl From<ScriptError> for Error {
    fn from(error: ScriptError) -> Self {
        Self { message: error.to_string(), ..*error.cause }
    }
}

impl fmt::Display for ScriptError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
            write!(formatter, "{}{line}: ", file.display())?;
        }
        formatter.write_str(&self.cause.message)?;
        self.help.iter().try_for_each(|help| write!(formatter, "; {help}"))
    }
}

impl std::error::Error for ScriptError {}
