//! The histories of migration tools that are recognised, and not taken over.

use super::File;
use super::history::{History, query, text};
use super::name::{Name, Version};
use crate::{Pool, ScriptError};

/// The table, the column with the version or the file's name, and the tool.
const HISTORIES: [(&str, &str, &str); 8] = [
    ("goose_db_version", "version_id", "goose"),
    ("schema_migrations", "version", "dbmate or golang-migrate"),
    ("gorp_migrations", "id", "sql-migrate"),
    ("pgmigrations", "name", "node-pg-migrate"),
    ("refinery_schema_history", "version", "refinery"),
    ("schema_version", "version", "tern or an early Flyway"),
    ("play_evolutions", "id", "Play"),
    ("atlas_schema_revisions", "version", "Atlas"),
];

pub(super) fn tables() -> impl Iterator<Item = &'static str> {
    HISTORIES.iter().map(|(table, ..)| *table)
}

/// Fails if a database without a history of the host's has had these files from another tool.
pub(super) async fn check(
    pool: &Pool,
    history: &History,
    files: &[File],
) -> Result<(), ScriptError> {
    if !history.entries.is_empty() || history.baseline.is_some() {
        return Ok(());
    }
    for (table, column, tool) in HISTORIES {
        if !history.tables.iter().any(|name| name == table) {
            continue;
        }
        let (read, mut connection) =
            (format!("SELECT {column} FROM {table}"), pool.connection().await?);
        // A table of this name may be anybody's.
        let rows = query(&mut connection, pool.dialect(), &read).await.unwrap_or_default();
        let versions = rows
            .concat()
            .into_iter()
            .filter_map(|cell| Name::parse(text(&cell).trim_end_matches(".sql")).ok()?.version);
        let is_ours =
            |version: &Version| files.iter().any(|file| file.version.as_ref() == Some(version));
        if let Some(latest) = versions.filter(is_ours).max() {
            let problem = format!(
                "`{table}` says that {tool} has applied these migrations, up to version {latest}"
            );
            return Err(ScriptError::new(problem).advise(format!(
                "if that tool reports all of those as applied, take over with `elements-host db baseline {latest}`"
            )));
        }
    }
    Ok(())
}
