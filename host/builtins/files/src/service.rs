//! One declared `files` atom.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use elements_provision::{Diagnostic, Diagnostics, Place, format_size};
use elements_runtime::{Attachment, Service, Setup};
use elements_scope::{Effect, Failure, Kind, ResourceProvider, Resources, Role, Slot, Stake};
use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

use crate::Disks;
use crate::changes::Changes;
use crate::config::Config;
use crate::disk::Disk;

pub(crate) struct Files {
    name: String,
    id: usize,
    path: PathBuf,
    place: Place,
    quota: u64,
    disks: Arc<Disks>,
    disk: OnceLock<Arc<Disk>>,
}

/// What one attempt has done to the folder.
#[derive(Default)]
struct Session {
    changes: Mutex<Option<Changes>>,
    /// Held from the check for conflicts until the commit or the abort.
    turn: Mutex<Option<OwnedMutexGuard<()>>>,
}

impl Slot for Session {}

impl Files {
    pub(crate) fn new(setup: &Setup<'_>, disks: Arc<Disks>) -> Result<Self, Diagnostics> {
        let config: Config = setup.config()?;
        let path = setup.declaration.config.base_of(&["path"]).join(config.path);
        if path.exists() && !path.is_dir() {
            return Err(setup
                .error(&["path"], format!("{} is not a folder", path.display()))
                .help("name a folder")
                .into());
        }
        Ok(Self {
            name: setup.declaration.name.clone(),
            id: setup.id,
            path,
            place: setup.declaration.config.place(&["path"]),
            quota: config.quota.map_or(1 << 30, |size| size.0),
            disks,
            disk: OnceLock::new(),
        })
    }

    /// Works on the attempt's changes, on a thread that may block.
    pub(crate) async fn with<T: Send + 'static>(
        &self,
        resources: &Resources,
        work: impl FnOnce(&mut Changes) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let disk = self
            .disk
            .get()
            .cloned()
            .ok_or_else(|| Failure::new(Kind::Unavailable, "the folder is not open"))?;
        let (session, quota) = (resources.slot::<Session>(self.id), self.quota);
        let (resources, id) = (resources.clone(), self.id);
        blocking(move || {
            let mut changes = session.changes.lock();
            let changes = changes.get_or_insert_with(|| Changes::new(disk, quota));
            let result = work(changes);
            resources.note_store(id, !changes.is_empty());
            result
        })
        .await
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Failure::new(Kind::Failed, error.to_string()))?
}

#[async_trait]
impl Service for Files {
    fn provider(self: Arc<Self>) -> Option<Arc<dyn ResourceProvider>> {
        Some(self)
    }

    /// One scope could not take the folder's turn twice.
    async fn attach(&self, attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        let real =
            |path: &PathBuf| path.canonicalize().unwrap_or_else(|_| path.components().collect());
        let earlier = |(_, other): &(&str, Arc<Self>)| {
            other.id < self.id && real(&other.path) == real(&self.path)
        };
        attachment.services::<Self>().into_iter().find(earlier).map_or(Ok(()), |(name, _)| {
            let error = Diagnostic::new(
                format!("`{name}` and `{}` have the same folder", self.name),
                &self.place,
            );
            Err(error.help("inject one of them into both atoms").into())
        })
    }

    fn summary(&self) -> Vec<String> {
        vec![format!("keeps up to {} in {}", format_size(self.quota), self.path.display())]
    }

    async fn post_init(&self) -> Result<(), Failure> {
        let (path, disks) = (self.path.clone(), self.disks.clone());
        let open = move || {
            std::fs::create_dir_all(&path)?;
            let (path, mut disks) = (path.canonicalize()?, disks.lock());
            disks.retain(|_, disk| disk.strong_count() > 0);
            let disk = disks
                .get(&path)
                .and_then(Weak::upgrade)
                .map_or_else(|| Disk::open(&path).map(Arc::new), Ok)?;
            disks.insert(path, Arc::downgrade(&disk));
            Ok(disk)
        };
        let disk = blocking(move || {
            open()
                .map_err(|error: std::io::Error| Failure::new(Kind::Unavailable, error.to_string()))
        })
        .await;
        let disk = disk.map_err(|failure| {
            failure.context(format_args!("cannot open {}", self.path.display()))
        })?;
        self.disk.get_or_init(|| disk);
        Ok(())
    }
}

#[async_trait]
impl ResourceProvider for Files {
    fn name(&self) -> &str {
        &self.name
    }

    fn role(&self) -> Role {
        Role::Follower
    }

    fn stake(&self, resources: &Resources) -> Stake {
        resources.stake_of(self.id)
    }

    async fn on_prepare(&self, resources: &Resources) -> Result<(), Failure> {
        let (Some(session), Some(disk)) = (resources.existing::<Session>(self.id), self.disk.get())
        else {
            return Ok(());
        };
        if session.changes.lock().as_ref().is_some_and(Changes::is_empty) {
            let has_written = resources.written_stores() > 0;
            return self.with(resources, move |changes| changes.check_reads(has_written)).await;
        }
        let turn = disk.turn.clone().lock_owned().await;
        *session.turn.lock() = Some(turn);
        self.with(resources, Changes::prepare).await
    }

    async fn on_commit(&self, resources: &Resources) -> Result<Effect, Failure> {
        let Some(session) = resources.existing::<Session>(self.id) else { return Ok(Effect::None) };
        blocking(move || {
            let _turn = session.turn.lock().take();
            match session.changes.lock().take().filter(|changes| !changes.is_empty()) {
                Some(changes) => changes.commit().map(|()| Effect::Durable),
                None => Ok(Effect::None),
            }
        })
        .await
    }

    async fn on_abort(&self, resources: &Resources, _: Option<&Failure>) -> Result<(), Failure> {
        let Some(session) = resources.existing::<Session>(self.id) else { return Ok(()) };
        session.turn.lock().take();
        blocking(move || {
            session.changes.lock().take();
            Ok(())
        })
        .await
    }
}
