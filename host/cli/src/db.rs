//! `db`, which may find its database in a provision.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use elements_drivers::Kind;
use elements_fixtures::AnyStore;
use elements_fixtures::command::{self, Named};
use elements_provision::Source;

use crate::arguments::Db;

pub(crate) async fn run(command: Db) -> ExitCode {
    match command {
        Db::Migrations(command) => command::migrate(command, data_source).await,
        Db::Data(command) => {
            command::run(command, |path, name, set| Ok(data_source(path, name, set)?.0)).await
        }
    }
}

/// The database and the folder of its migrations.
///
/// Reads the provision's files and nothing else, so its atoms need not be built.
fn data_source(
    path: &Path,
    name: Option<&str>,
    variables: &[(String, String)],
) -> Result<(Named, Option<PathBuf>), String> {
    let (plan, errors) = elements_provision::load(path, variables);
    if !errors.is_empty() {
        return Err(errors.to_string().trim_start_matches("error: ").to_owned());
    }
    let is_store = |name: &str| name == "sql" || Kind::ALL.iter().any(|kind| kind.name() == name);
    let sources = plan
        .atoms
        .iter()
        .filter(|atom| matches!(&atom.source, Source::Builtin(name) if is_store(name)));
    let sources: Vec<_> = sources.collect();
    let wanted: Vec<_> =
        sources.iter().filter(|atom| name.is_none_or(|name| atom.name == name)).collect();
    let [source] = wanted[..] else {
        let names: Vec<_> =
            sources.iter().map(|atom| format!("`--data-source {}`", atom.name)).collect();
        let help = if names.is_empty() {
            "it has no `sql` atom, and no other store".to_owned()
        } else {
            format!("choose {}", names.join(" or "))
        };
        return Err(format!("{} does not have one such data source: {help}", path.display()));
    };
    let (config, place) = (source.config.to_json(), source.config.place(&["url"]));
    let url =
        config["url"].as_str().ok_or_else(|| format!("{place}: `{}` has no `url`", source.name))?;
    let base = source.config.base_of(&["url"]);
    AnyStore::locate(url, &base).map_err(|error| format!("{place}: {error}"))?;
    let folder = config["migrations"].as_str();
    let migrations = folder.map(|folder| source.config.base_of(&["migrations"]).join(folder));
    Ok(((url.to_owned(), base), migrations))
}
