//! Databases that exist for one process.
//!
//! No code runs when a test binary ends or is killed. So a process holds a mark that the system
//! takes away with it, and the next one removes the databases whose mark is gone.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use elements_database::{Connection, Dialect};
use url::Url;

use super::Database;
use crate::{Result, text};

/// The mark, and the start of each name, is this and 16 hexadecimal digits.
pub(super) const PREFIX: &str = "elements_test_";
const MARK_LENGTH: usize = PREFIX.len() + 16;

/// By a server's URL: the mark, and the connection that holds it.
static MARKS: tokio::sync::Mutex<BTreeMap<String, (String, Connection)>> =
    tokio::sync::Mutex::const_new(BTreeMap::new());
static FOLDER: parking_lot::Mutex<Option<(PathBuf, File)>> = parking_lot::Mutex::new(None);

/// Sixteen hexadecimal digits that make a name unique. They are not from a generator that a test
/// could seed alike in every process.
pub fn digits() -> String {
    format!("{:016x}", RandomState::new().hash_one(std::process::id()))
}

impl Database {
    /// An empty database of the kind and on the server that `url` names.
    pub(crate) async fn throwaway(url: &str, base: &Path) -> Result<Self> {
        if url.get(..7).is_some_and(|scheme| scheme.eq_ignore_ascii_case("sqlite:")) {
            return Self::at("sqlite:test.db", &folder()?);
        }
        let server = Self::at(url, base)?;
        if server.sql_dialect().is_none() {
            return server.throwaway_beside().await;
        }
        let name = format!("{}_{}", server.mark().await?, digits());
        let created = server.connect().await?.script(&format!("CREATE DATABASE {name}")).await;
        created.map_err(|cause| {
            format!(
                "cannot create a throwaway database beside {server}: {cause}\n  help: let the user \
                 create databases named `{PREFIX}*`, or set `in_place` if the rows there may go"
            )
        })?;
        let mut url = Url::parse(url).map_err(text)?;
        let kept: Vec<_> =
            url.query_pairs().into_owned().filter(|(key, _)| key != "dbname").collect();
        url.set_path(&name);
        url.set_query(None);
        if !kept.is_empty() {
            url.query_pairs_mut().extend_pairs(kept);
        }
        Self::at(url.as_str(), &server.base)
    }

    /// Removes a throwaway database early. What this fails to remove, the next process does.
    pub(crate) async fn discard(self, server_url: &str) {
        if let Some(folder) = self.file().and_then(Path::parent) {
            let _ = fs::remove_dir_all(folder);
        } else if self.sql_dialect().is_none() {
            self.discard_from(server_url).await;
        } else if let (Ok(url), Ok(server)) =
            (Url::parse(&self.url), Self::at(server_url, &self.base))
            && let Ok(mut connection) = server.connect().await
        {
            let name = url.path().trim_start_matches('/');
            let _ = connection.script(&format!("DROP DATABASE {name}")).await;
        }
    }

    async fn mark(&self) -> Result<String> {
        let mut marks = MARKS.lock().await;
        if let Some((mark, _)) = marks.get(&self.url) {
            return Ok(mark.clone());
        }
        let (mark, mut connection) = (format!("{PREFIX}{}", digits()), self.connect().await?);
        let pattern = format!("'^{PREFIX}[0-9a-f]{{16}}_[0-9a-f]{{16}}$'");
        let (hold, abandoned) = match self.sql_dialect() {
            // Unlike an advisory lock, this is seen from every database of the server.
            Some(Dialect::Postgres) => (
                format!("SET application_name = '{mark}'"),
                format!(
                    "SELECT datname::text FROM pg_database WHERE datname ~ {pattern} \
                     AND NOT EXISTS (SELECT 1 FROM pg_stat_activity \
                     WHERE application_name = left(pg_database.datname, {MARK_LENGTH}))"
                ),
            ),
            _ => (
                format!("DO GET_LOCK('{mark}', 0)"),
                format!(
                    "SELECT schema_name FROM information_schema.schemata WHERE schema_name \
                     REGEXP {pattern} AND IS_FREE_LOCK(LEFT(schema_name, {MARK_LENGTH}))"
                ),
            ),
        };
        connection.script(&hold).await.map_err(text)?;
        for name in self.texts(&mut connection, &abandoned).await? {
            // It may be another user's, or someone may be looking at it.
            let _ = connection.script(&format!("DROP DATABASE IF EXISTS {name}")).await;
        }
        marks.insert(self.url.clone(), (mark.clone(), connection));
        Ok(mark)
    }
}

/// A new, empty folder.
pub(crate) fn folder() -> Result<PathBuf> {
    let create = || {
        let mut own = FOLDER.lock();
        let (parent, _) = match &mut *own {
            Some(marked) => marked,
            none => none.insert(marked_folder()?),
        };
        let folder = parent.join(digits());
        fs::create_dir(&folder).map(|()| folder)
    };
    create().map_err(|error| format!("cannot create a temporary folder: {error}"))
}

fn marked_folder() -> io::Result<(PathBuf, File)> {
    let temporary = std::env::temp_dir();
    for entry in temporary.read_dir()?.flatten() {
        let name = entry.file_name();
        let digits = name.to_str().and_then(|name| name.strip_prefix(PREFIX)).unwrap_or_default();
        if digits.len() == 16
            && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
            && entry.file_type().is_ok_and(|kind| kind.is_dir())
            && File::open(entry.path()).is_ok_and(|folder| folder.try_lock().is_ok())
        {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
    // It gets its name only when it is locked, or another process could take it for abandoned.
    let folder = temporary.join(format!("{PREFIX}{}", digits()));
    let unnamed = folder.with_extension("new");
    fs::DirBuilder::new().mode(0o700).create(&unnamed)?;
    let lock = File::open(&unnamed)?;
    lock.lock()?;
    fs::rename(unnamed, &folder)?;
    Ok((folder, lock))
}
