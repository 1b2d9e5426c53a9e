//! A `migrations` folder: `VERSION_NAME.sql` files for every database, and beside them folders
//! named after a dialect, whose files add to those or replace the one of their version.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use crate::{Dialect, Migration};

const LARGEST_FILE: u64 = 64 << 20;

type Decode = fn(&[u8]) -> Result<String, String>;

/// The migrations of a folder in order, or what is wrong with a file. `decode` makes text of one.
pub fn read_migrations(
    folder: &Path,
    dialect: Dialect,
    decode: Decode,
) -> Result<Vec<Migration>, String> {
    let mut migrations = read_files(folder, decode)?;
    let own = folder.join(dialect.name());
    if own.is_dir() {
        migrations.extend(read_files(&own, decode)?);
    } else if migrations.is_empty()
        && ["sqlite", "postgres", "mysql"].iter().any(|other| folder.join(other).is_dir())
    {
        return Err(format!(
            "{} has migrations for other databases, and none in `{}`",
            folder.display(),
            dialect.name()
        ));
    }
    Ok(migrations.into_values().collect())
}

fn read_files(folder: &Path, decode: Decode) -> Result<BTreeMap<i64, Migration>, String> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut migrations = BTreeMap::new();
    for entry in entries.map_err(|error| format!("cannot read {}: {error}", folder.display()))? {
        let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
        let lower = name.to_lowercase();
        if name.starts_with('.') || !lower.ends_with(".sql") || lower.ends_with(".down.sql") {
            continue;
        }
        let migration = read_file(&path, name, decode)
            .map_err(|cause| format!("{}: {cause}", path.display()))?;
        if let Some(other) = migrations.insert(migration.version, migration) {
            return Err(format!("{} has the same version as {}", path.display(), other.name));
        }
    }
    Ok(migrations)
}

fn read_file(path: &Path, name: String, decode: Decode) -> Result<Migration, String> {
    let digits = name.trim_start_matches(['V', 'v']).split(['_', '-']).next().unwrap_or_default();
    let version =
        digits.to_lowercase().trim_end_matches(".sql").parse().ok().filter(|&version| version > 0);
    let version = version
        .ok_or("the name must start with a whole number above 0, as in `0001_accounts.sql`")?;
    if fs::metadata(path).is_ok_and(|metadata| metadata.len() > LARGEST_FILE) {
        return Err("the file is larger than 64 MiB".to_owned());
    }
    // Decoding first makes the checksum the same however the file was saved.
    let sql = decode(&fs::read(path).map_err(|error| error.to_string())?)?;
    Ok(Migration { version, name, sql })
}
