//! Schema migrations: a folder of scripts, and the history of those that a database has had.

mod apply;
mod checksum;
mod folder;
mod history;
mod lock;
mod name;
mod other_tools;
mod status;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use status::{MigrationState, MigrationStatus};

use crate::{Dialect, Script, ScriptError};
use name::Version;

/// One step in the history of a schema, for [`Pool::migrate`](crate::Pool::migrate).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Migration {
    /// Its place in the order. Unique.
    pub version: i64,
    /// What errors call it.
    pub name: String,
    /// Any number of trusted statements.
    pub sql: String,
}

/// The migrations of a folder for one kind of database. Their files are read when they are needed.
///
/// ```
/// # use elements_database::{Address, Migrations, Pool, Settings};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let folder = folder.path();
/// std::fs::write(folder.join("V1.1__accounts.sql"), "CREATE TABLE account (id INTEGER)")?;
/// let pool = Pool::new(Address::parse("sqlite:bank.db", folder)?, Settings::default());
/// let migrations = Migrations::read(folder, pool.dialect())?;
/// assert_eq!(migrations.apply(&pool).await?, 1);
/// assert_eq!(migrations.apply(&pool).await?, 0);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Default)]
pub struct Migrations {
    /// In the order in which they run.
    files: Arc<[File]>,
    /// The other `.sql` files in the folder, each with the reason why it does not run.
    unused: Vec<(PathBuf, MigrationState)>,
}

#[derive(Debug, Clone)]
struct File {
    /// `None` for one that runs again whenever it has changed.
    version: Option<Version>,
    /// Without its folder.
    name: String,
    /// The path below the folder.
    path: PathBuf,
    description: String,
    script: Script,
    has_placeholders: bool,
    allows_transaction: bool,
}

impl File {
    fn title(&self) -> String {
        match &self.version {
            Some(version) => format!("migration {version} (`{}`)", self.name),
            None => format!("migration `{}`", self.name),
        }
    }
}

impl Migrations {
    /// Lists a folder. It is an error if it is not clear what a `.sql` file in it is for.
    pub fn read(folder: &Path, dialect: Dialect) -> Result<Self, ScriptError> {
        folder::read(folder, dialect)
    }

    pub(crate) fn listed(migrations: &[Migration]) -> Result<Self, ScriptError> {
        let file = |Migration { version, name, sql }: &Migration| File {
            version: Some(Version::from(*version)),
            name: name.clone(),
            path: name.into(),
            description: name.clone(),
            script: Script::text(name, sql),
            has_placeholders: false,
            allows_transaction: true,
        };
        let files = folder::in_order(migrations.iter().map(file).collect())?;
        Ok(Self { files: files.into(), unused: Vec::new() })
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.files.len()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }
}

/// The migrations of a folder with their text, which `decode` makes of each file. It takes only
/// versions that are whole numbers; [`Migrations::read`] takes all, and files of any size.
pub fn read_migrations(
    folder: &Path,
    dialect: Dialect,
    decode: fn(&[u8]) -> Result<String, String>,
) -> Result<Vec<Migration>, String> {
    let read = |file: &File| {
        let version = file.version.as_ref().and_then(Version::whole);
        let version = version.ok_or("the version is no whole number")?;
        let sql = decode(&std::fs::read(&file.script.name).map_err(|error| error.to_string())?)?;
        Ok(Migration { version, name: file.name.clone(), sql })
    };
    let migrations = Migrations::read(folder, dialect).map_err(|error| error.to_string())?;
    let named = |file: &File| {
        read(file).map_err(|cause: String| format!("{}: {cause}", file.script.name.display()))
    };
    migrations.files.iter().map(named).collect()
}
