//! A provision as it is changed for a test.

use elements_fixtures::Phase;
use elements_provision::{Declaration, Plan, Source, nearest};

use super::stand_in::Complaints;
use crate::database::throwaway_folder;
use crate::environment::{expand, locate};
use crate::suite::Target;
use crate::{Database, Result, Settings, text};

/// What a test has said about its application.
pub(crate) struct Draft {
    pub(super) plan: Option<Plan>,
    /// The position of the test's data source among the atoms.
    pub(super) source: Option<usize>,
    pub(super) in_place: bool,
    pub(super) cleanup_cache: Option<Phase>,
    pub(super) complaints: Complaints,
}

fn is(atom: &Declaration, builtin: &str) -> bool {
    matches!(&atom.source, Source::Builtin(name) if name == builtin)
}

fn is_store(atom: &Declaration) -> bool {
    is(atom, "sql") || elements_drivers::Kind::ALL.iter().any(|kind| is(atom, kind.name()))
}

fn setting(atom: &Declaration, key: &str) -> Option<String> {
    atom.config.to_json()[key].as_str().map(str::to_owned)
}

/// Makes a declaration that of a built-in, without what only a component can have.
pub(super) fn make_builtin(atom: &mut Declaration, builtin: &str) {
    atom.source = Source::Builtin(builtin.to_owned());
    atom.config.clear();
    (atom.inject, atom.component_keys) = Default::default();
}

pub(super) fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    let help = match nearest(name, known.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if known.is_empty() => "it has none".to_owned(),
        None => format!("it has `{}`", known.join("`, `")),
    };
    format!("the provision has no {what} `{name}`\n  help: {help}")
}

impl Draft {
    /// Reads the provision. It gives the database and the migrations that `test` leaves open.
    pub(crate) fn read(
        test: &mut Settings,
        named: Option<Target>,
    ) -> Result<(Self, Option<Target>)> {
        let (settings, in_place) = (&test.application, test.in_place);
        let (cleanup_cache, complaints) = (settings.cleanup_cache, Complaints::default());
        let mut draft = Self { plan: None, source: None, in_place, cleanup_cache, complaints };
        let Some(file) = &settings.provision else {
            let given = [
                ("data_source", settings.data_source.is_some()),
                ("variables", !settings.variables.is_empty()),
                ("stand_ins", !settings.stand_ins.is_empty()),
            ];
            return match given.into_iter().find(|(_, is_given)| *is_given) {
                Some((name, _)) => Err(format!("`{name}` needs a `provision`")),
                None => Ok((draft, named)),
            };
        };
        let variables = settings.variables.iter();
        let variables = variables.map(|(name, value)| Ok((name.clone(), expand(value)?)));
        let (file, variables) =
            (locate(&test.search_path, file)?, variables.collect::<Result<Vec<_>>>()?);
        let (mut plan, errors) = elements_provision::load(&file, &variables);
        if !errors.is_empty() {
            return Err(text(errors));
        }
        for (name, stand_in) in &settings.stand_ins {
            let names: Vec<_> = plan.atoms.iter().map(|atom| atom.name.as_str()).collect();
            if !names.contains(&name.as_str()) {
                return Err(unknown("atom", name, &names));
            }
            for atom in plan.atoms.iter_mut().filter(|atom| atom.name == *name) {
                stand_in.replace(atom, &test.search_path, &draft.complaints)?;
            }
            unschedule(&mut plan, name);
        }
        add_scheduler(&mut plan);
        // A test must not take the messages, calls or segments of a real cluster.
        plan.atoms
            .iter_mut()
            .filter(|atom| is(atom, "cluster"))
            .for_each(|atom| atom.config.set("url", ""));

        draft.source = choose_source(&plan, settings.data_source.as_deref())?;
        let target = match draft.source.map(|index| &mut plan.atoms[index]) {
            Some(source) => {
                let migrations = &mut test.bootstrap.migrations;
                if let Some(folder) = migrations.as_ref().filter(|_| is(source, "sql")) {
                    source.config.set("migrations", &folder.to_string_lossy());
                }
                // A replica would not have the test's database.
                if setting(source, "replica-url").is_some() {
                    source.config.set("replica-url", "");
                }
                let base = source.config.base_of(&["migrations"]);
                if let Some(folder) = setting(source, "migrations") {
                    *migrations = Some(base.join(folder));
                }
                let (url, base) = match named {
                    Some(named) => (named.url, named.base),
                    None => (url_of(source)?, source.config.base_of(&["url"])),
                };
                Some(Target { url, base, in_place, provision: Some(file) })
            }
            None => named,
        };
        draft.plan = Some(plan);
        Ok((draft, target))
    }

    /// The provision of a test that has only a database.
    pub(super) fn of_a_data_source(database: &Database) -> Result<Plan> {
        let folder = throwaway_folder()?;
        let file = folder.join("test.yaml");
        database.sql_dialect().ok_or(super::session::NO_DATA_SOURCE)?;
        std::fs::write(&file, "atoms: {database: {use: sql}}").map_err(text)?;
        let (mut plan, _) = elements_provision::load(&file, &[]);
        let _ = std::fs::remove_dir_all(folder);
        plan.atoms.iter_mut().for_each(|source| source.config.set("url", database.url()));
        Ok(plan)
    }

    /// Points the test's data source at `database`, and every other store at an empty one. Each
    /// database made for that goes to `spares`, with the URL that it stands for.
    pub(super) async fn move_stores(
        &mut self,
        database: &Database,
        spares: &mut Vec<(String, Database)>,
    ) -> Result<()> {
        let Some(plan) = &mut self.plan else { return Ok(()) };
        let own = self.source.and_then(|index| setting(&plan.atoms[index], "url"));
        for atom in &mut plan.atoms {
            if is_store(atom) && setting(atom, "url") == own {
                atom.config.set("url", database.url());
            } else if is_store(atom) && !self.in_place {
                let url = url_of(atom)?;
                if spares.iter().all(|(original, _)| *original != url) {
                    let spare = Database::throwaway(&url, &atom.config.base_of(&["url"])).await?;
                    spares.push((url.clone(), spare));
                }
                let spare = spares.iter().filter(|(original, _)| *original == url);
                spare.for_each(|(_, spare)| atom.config.set("url", spare.url()));
            }
        }
        let mut folders = std::collections::HashMap::new();
        for atom in plan.atoms.iter_mut().filter(|atom| is(atom, "files") && !self.in_place) {
            let Some(path) = setting(atom, "path") else { continue };
            let original = atom.config.base_of(&["path"]).join(path);
            let folder = folders.entry(original).or_insert_with(throwaway_folder).clone()?;
            atom.config.set("path", &folder.to_string_lossy());
        }
        Ok(())
    }
}

fn url_of(source: &Declaration) -> Result<String> {
    setting(source, "url")
        .ok_or_else(|| format!("`{}` has no `url`\n  --> {}", source.name, source.place))
}

fn choose_source(plan: &Plan, name: Option<&str>) -> Result<Option<usize>> {
    let sources = plan.atoms.iter().enumerate().filter(|(_, atom)| is_store(atom));
    let (indexes, names): (Vec<_>, Vec<_>) =
        sources.map(|(index, atom)| (index, atom.name.as_str())).unzip();
    match name {
        Some(name) => match names.iter().position(|known| *known == name) {
            Some(position) => Ok(Some(indexes[position])),
            None => Err(unknown("data source", name, &names)),
        },
        None if names.len() > 1 => Err(format!(
            "the provision has several data sources\n  help: choose `data_source = \"{}\"`",
            names.join("\"` or `data_source = \"")
        )),
        None => Ok(indexes.first().copied()),
    }
}

/// A stand-in need not have the jobs of the atom that it replaces.
fn unschedule(plan: &mut Plan, replaced: &str) {
    let is_its = |job: &serde_json::Value| {
        job.as_str().and_then(|job| job.split_once('.')).is_some_and(|(atom, _)| atom == replaced)
    };
    for scheduler in plan.atoms.iter_mut().filter(|atom| is(atom, "jobs")) {
        scheduler.config.remove_items("schedules", |schedule| is_its(&schedule["job"]));
        scheduler.config.remove_items("at-launch", is_its);
    }
}

/// Only a `jobs` atom can run a job, and a provision without schedules needs none.
fn add_scheduler(plan: &mut Plan) {
    if !plan.atoms.iter().any(|atom| is(atom, "jobs"))
        && let Some(mut scheduler) = plan.atoms.last().cloned()
    {
        scheduler.name = "testkit-jobs".to_owned();
        make_builtin(&mut scheduler, "jobs");
        plan.atoms.push(scheduler);
    }
}
