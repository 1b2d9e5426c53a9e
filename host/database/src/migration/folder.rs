//! Accounts for every `.sql` file in a folder of migrations.

use std::fs;
use std::path::{Path, PathBuf};

use super::name::Name;
use super::{File, MigrationState, Migrations};
use crate::statement::names::listed;
use crate::{Dialect, Script, ScriptError};

/// The names of the folders for databases that the host does not speak to.
const OTHER_DATABASES: &str = "h2 hsqldb derby oracle sqlserver mssql db2 firebird cockroachdb";
/// Deeper than that, a link must be leading in circles.
const DEEPEST: usize = 16;

fn folders_of(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Sqlite => "sqlite sqlite3",
        Dialect::Postgres => "postgres postgresql pg pgsql",
        Dialect::Mysql => "mysql mariadb",
    }
}

pub(super) fn read(folder: &Path, dialect: Dialect) -> Result<Migrations, ScriptError> {
    let mut paths = Vec::new();
    list(folder, Path::new(""), &mut paths)?;
    let (mut common, mut own, mut undoing, mut unused) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for path in paths {
        let below =
            Vec::from_iter(path.parent().into_iter().flatten().map(|name| name.as_encoded_bytes()));
        let is_for = |folders: &str| below.iter().filter(|name| listed(folders, name)).count();
        let others = [Dialect::Sqlite, Dialect::Postgres, Dialect::Mysql].map(folders_of);
        let others = others.into_iter().filter(|folders| *folders != folders_of(dialect));
        if others.chain([OTHER_DATABASES]).any(|folders| is_for(folders) > 0) {
            unused.push((path, MigrationState::OtherDatabase));
            continue;
        }
        let own_folders = is_for(folders_of(dialect));
        match file(folder, &path, below.len() > own_folders)? {
            (file, true) => undoing.push(file),
            (file, false) if own_folders > 0 => own.push(file),
            (file, false) => common.push(file),
        }
    }
    let (mut files, is_same) = (in_order(own)?, |a: &File, b: &File| key(a) == key(b));
    let (replaced, kept): (Vec<_>, Vec<_>) =
        in_order(common)?.into_iter().partition(|file| files.iter().any(|own| is_same(own, file)));
    files.extend(kept);
    if files.is_empty() && !unused.is_empty() {
        let (folder, dialect) = (folder.display(), dialect.name());
        return Err(ScriptError::new(format!(
            "{folder} has migrations for other databases, and none in `{dialect}`"
        )));
    }
    if let Some(alone) = undoing.iter().find(|undo| !files.iter().any(|file| is_same(file, undo))) {
        let error = ScriptError::new("the file undoes a migration that is not there");
        return Err(error.in_file(&alone.script.name).advise("add that migration, or remove this"));
    }
    unused.extend(replaced.into_iter().map(|file| (file.path, MigrationState::Replaced)));
    unused.extend(undoing.into_iter().map(|file| (file.path, MigrationState::Undo)));
    Ok(Migrations { files: in_order(files)?.into(), unused })
}

/// Versions come first, and then the repeatable ones by their descriptions.
fn key(file: &File) -> Result<&super::Version, &str> {
    file.version.as_ref().ok_or(&file.description)
}

pub(super) fn in_order(mut files: Vec<File>) -> Result<Vec<File>, ScriptError> {
    files.sort_by(|a, b| key(a).cmp(&key(b)));
    let Some([first, second]) = files.windows(2).find(|pair| key(&pair[0]) == key(&pair[1])) else {
        return Ok(files);
    };
    let shared =
        key(first).map_or_else(|_| "one name".to_owned(), |version| format!("version {version}"));
    let (first, second) = (first.path.display(), second.path.display());
    Err(ScriptError::new(format!("the migrations `{first}` and `{second}` both have {shared}"))
        .advise("rename one"))
}

/// Hidden files are those of editors and systems.
fn list(root: &Path, below: &Path, paths: &mut Vec<PathBuf>) -> Result<(), ScriptError> {
    let folder = root.join(below);
    let cannot = |cause: &dyn std::fmt::Display| {
        ScriptError::new(format!("cannot read {}: {cause}", folder.display()))
    };
    if below.iter().count() > DEEPEST {
        return Err(cannot(&"it is more than 16 folders deep"));
    }
    let names = fs::read_dir(&folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
    let mut names: Vec<_> = names.map_err(|cause| cannot(&cause))?;
    names.sort();
    for name in names.iter().filter(|name| !name.as_encoded_bytes().starts_with(b".")) {
        let path = below.join(name);
        if root.join(&path).is_dir() {
            list(root, &path, paths)?;
        } else if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("sql")) {
            paths.push(path);
        }
    }
    Ok(())
}

/// The file, and whether it undoes a migration.
fn file(folder: &Path, path: &Path, is_nested: bool) -> Result<(File, bool), ScriptError> {
    let whole = folder.join(path);
    let name = Name::parse(&path.file_stem().unwrap_or_default().to_string_lossy());
    // Only Flyway looks into folders. For other tools, one may hold what must not run.
    if is_nested && !name.as_ref().is_ok_and(|name| name.is_flyway) {
        let problem =
            "a subfolder is either named after a database, or holds files with Flyway's names";
        return Err(ScriptError::new(problem).in_file(&whole).advise(
            "if this is a migration, move it up as `VERSION_NAME.sql`; if not, move it elsewhere",
        ));
    }
    let Name { version, description, is_flyway, is_undo } = name.map_err(|problem| {
        ScriptError::new(problem).in_file(&whole).advise(
            "name it like `0001_accounts.sql`, `V1.1__accounts.sql` or `R__views.sql`, or move it elsewhere",
        )
    })?;
    let mut file = File {
        version,
        name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        path: path.to_owned(),
        description,
        script: Script::file(&whole),
        has_placeholders: is_flyway,
        allows_transaction: true,
    };
    configure(&mut file, &whole.with_added_extension("conf"))?;
    Ok((file, is_undo))
}

/// Reads what Flyway's `NAME.sql.conf` says about one script.
fn configure(file: &mut File, path: &Path) -> Result<(), ScriptError> {
    if !path.exists() {
        return Ok(());
    }
    let bytes = fs::read(path).map_err(|cause| cause.to_string());
    let text = bytes.and_then(|bytes| elements_text::decode_text(&bytes));
    let text = text.map_err(|cause| ScriptError::new(cause).in_file(path))?;
    for (line, entry) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
        let entry = entry.replace(' ', "").to_ascii_lowercase();
        match entry.split_once('=') {
            _ if entry.is_empty() || entry.starts_with('#') => {}
            Some(("executeintransaction", on @ ("true" | "false"))) => {
                file.allows_transaction = on == "true"
            }
            Some(("placeholderreplacement", on @ ("true" | "false"))) => {
                file.has_placeholders = on == "true"
            }
            Some(("encoding", "utf-8" | "utf8")) => {}
            _ => {
                let error = ScriptError::new("this setting is not supported").in_file(path);
                let help = "the known ones are `executeInTransaction` and `placeholderReplacement`";
                return Err(ScriptError { line: Some(line), ..error }.advise(help));
            }
        }
    }
    Ok(())
}
