//! Keeps provisions running: launches them, reloads them, and stops them.

mod board;
mod inputs;
mod reloader;
mod signals;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Application, Tenant};
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

pub(crate) use self::board::{Board, Status};
pub(crate) use self::inputs::Inputs;
use self::reloader::{Handle, Reloader, Surroundings};
use self::signals::{Order, Signals};
use crate::arguments::{self, Serving};
use crate::launches::{self, Launch, Variables};

/// How often watched files and folders are looked at.
const GLANCE: Duration = Duration::from_millis(500);
const LOADS_AT_ONCE: usize = 4;

pub(crate) async fn run(serving: Serving) -> Result<(), Diagnostics> {
    let (launches, variables) = arguments::launches(&serving.launches, serving.tenants.is_none());
    let (mut signals, board) = (Signals::listen()?, Arc::new(Board::default()));
    if let Some(address) = &serving.admin {
        crate::admin::serve(address, board.clone()).await?;
    }
    let surroundings = Arc::new(Surroundings {
        host: crate::host()?,
        board,
        grace: serving.grace,
        watch: serving.watch || serving.tenants.is_some(),
        loads: Semaphore::new(LOADS_AT_ONCE),
        retiring: TaskTracker::new(),
    });
    let mut folder = serving.tenants.map(|path| Folder {
        path,
        variables,
        first: Tenant::default(),
        tenants: BTreeMap::new(),
    });
    folder.as_ref().map(Folder::list).transpose()?;

    let loaded = tokio::select! {
        loaded = launches::load(&surroundings.host, &launches) => loaded?,
        () = signals.stop() => return Ok(()),
    };
    // A launch gets the grace period too: a migration is better finished than cut off.
    let mut signalled = false;
    let give_up = async {
        signals.stop().await;
        signalled = true;
        let _ = tokio::time::timeout(serving.grace, signals.stop()).await;
    };
    let provisions = loaded.iter().map(|loaded| loaded.provision.clone()).collect();
    let application = Application::launch_until(provisions, give_up).await?;
    if signalled || !(application.waits_for_work() || surroundings.watch) {
        application.shutdown(serving.grace).await;
        return Ok(());
    }
    let parts = launches.into_iter().zip(loaded).zip(application.split());
    let files: Vec<_> = parts
        .map(|((launch, loaded), part)| Reloader::adopt(&surroundings, launch, loaded, part))
        .collect();

    loop {
        folder.iter_mut().for_each(|folder| folder.follow(&surroundings));
        surroundings.board.set_open(true);
        let order = tokio::select! {
            order = signals.next() => order,
            () = tokio::time::sleep(GLANCE), if folder.is_some() => continue,
        };
        match order {
            Order::Reload => files
                .iter()
                .chain(folder.iter().flat_map(|folder| folder.tenants.values()))
                .for_each(Handle::reload),
            Order::Stop => break,
        }
    }

    surroundings.board.set_open(false);
    tracing::info!("draining; a second signal stops the host at once");
    let tenants = folder.into_iter().flat_map(|folder| folder.tenants.into_values());
    tenants.for_each(|tenant| surroundings.retire(tenant.release()));
    // The provisions of the command line have launched together, and shut down in reverse order.
    let releases: Vec<_> = files.into_iter().map(Handle::release).collect();
    surroundings
        .retire(async { futures_util::future::join_all(releases).await.into_iter().collect() });
    surroundings.retiring.close();
    tokio::select! {
        () = surroundings.retiring.wait() => Ok(()),
        () = signals.stop() => Err(Diagnostic::unplaced("stopped before the running requests had ended").into()),
    }
}

/// `--tenants`.
struct Folder {
    path: PathBuf,
    variables: Variables,
    first: Tenant,
    tenants: BTreeMap<PathBuf, Handle>,
}

impl Folder {
    fn list(&self) -> Result<Vec<PathBuf>, Diagnostic> {
        let entries = std::fs::read_dir(&self.path)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .map_err(|error| {
                Diagnostic::unplaced(format!("cannot read {}: {error}", self.path.display()))
                    .help("give `--tenants` a folder of provision files")
            })?;
        let mut paths: Vec<_> =
            entries.iter().map(std::fs::DirEntry::path).filter(|path| is_tenant(path)).collect();
        paths.sort();
        Ok(paths)
    }

    /// Starts the tenants that are new, and stops those that are gone. While the folder cannot be
    /// read, all stay.
    fn follow(&mut self, surroundings: &Arc<Surroundings>) {
        let Ok(paths) = self.list() else { return };
        for (path, tenant) in
            self.tenants.extract_if(.., |path, _| paths.binary_search(path).is_err())
        {
            tracing::info!("{} is gone, so its tenant is stopped", path.display());
            surroundings.retire(tenant.release());
        }
        for path in paths {
            let start = |path: &PathBuf| {
                Reloader::start(
                    surroundings,
                    Launch::sharing(path.clone(), &self.variables),
                    self.first.neighbour(),
                )
            };
            self.tenants.entry(path).or_insert_with_key(start);
        }
    }
}

/// A name that starts with `_` is left for the files that tenants share through `exec`.
fn is_tenant(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    !name.starts_with(['.', '_'])
        && [".yaml", ".yml", ".rhai"].iter().any(|ending| name.ends_with(ending))
}
