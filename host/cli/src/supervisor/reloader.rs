//! Runs one provision, and replaces it with each new version. Every provision has a task of its
//! own, so that one which is slow or broken holds up no other.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Application, Host, Provision, Tenant};
use tokio::sync::{Notify, Semaphore};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::{Board, GLANCE, Inputs};
use crate::launches::{Launch, Loaded};

/// After this long a load gives its turn to the next, and goes on without one.
const SLOW_LOAD: Duration = Duration::from_secs(1);
/// The first and the longest wait before a tenant that is down is tried again.
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(300);

pub(super) struct Surroundings {
    pub(super) host: Host,
    pub(super) board: Arc<Board>,
    pub(super) grace: Duration,
    pub(super) watch: bool,
    pub(super) loads: Semaphore,
    pub(super) retiring: TaskTracker,
}

impl Surroundings {
    /// Shuts an application down in the background.
    pub(super) fn retire(&self, application: impl Future<Output = Application> + Send + 'static) {
        let grace = self.grace;
        self.retiring.spawn(async move { application.await.shutdown(grace).await });
    }
}

pub(super) struct Handle {
    reload: Arc<Notify>,
    released: CancellationToken,
    task: JoinHandle<Application>,
}

impl Handle {
    pub(super) fn reload(&self) {
        self.reload.notify_one();
    }

    /// Ends the reloader, and returns what it was running.
    pub(super) fn release(self) -> impl Future<Output = Application> {
        self.released.cancel();
        async { self.task.await.unwrap_or_default() }
    }
}

pub(super) struct Reloader {
    around: Arc<Surroundings>,
    key: u64,
    name: String,
    launch: Launch,
    tenant: Tenant,
    inputs: Inputs,
    running: Option<Application>,
    /// Ends when every version before the running one has shut down.
    retired: Option<JoinHandle<()>>,
    /// When to try again if nothing runs, and how long the wait before that is.
    retry: (Instant, Duration),
}

impl Reloader {
    /// Takes over a provision that has launched.
    pub(super) fn adopt(
        around: &Arc<Surroundings>,
        launch: Launch,
        loaded: Loaded,
        application: Application,
    ) -> Handle {
        let mut reloader = Self::new(around, loaded.provision.name(), launch, loaded.tenant);
        reloader.inputs = loaded.inputs;
        reloader.serve(application);
        reloader.spawn()
    }

    pub(super) fn start(around: &Arc<Surroundings>, launch: Launch, tenant: Tenant) -> Handle {
        let name = launch.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let handle = Self::new(around, &name, launch, tenant).spawn();
        handle.reload();
        handle
    }

    fn new(around: &Arc<Surroundings>, name: &str, launch: Launch, tenant: Tenant) -> Self {
        let ((key, name), mut inputs) = (around.board.enter(name), Inputs::default());
        inputs.add([launch.path.clone()]);
        let retry = (Instant::now() + FIRST_RETRY, FIRST_RETRY);
        Self {
            around: around.clone(),
            key,
            name,
            launch,
            tenant,
            inputs,
            running: None,
            retired: None,
            retry,
        }
    }

    fn spawn(mut self) -> Handle {
        let (reload, released) = (Arc::new(Notify::new()), CancellationToken::new());
        let (asked, stopped) = (reload.clone(), released.clone());
        let task = tokio::spawn(async move {
            while let Some(loaded) = stopped.run_until_cancelled(self.next_version(&asked)).await {
                if let Err(errors) =
                    Box::pin(async { self.replace_with(loaded?, &stopped).await }).await
                {
                    self.report(&errors);
                }
            }
            self.around.board.leave(self.key);
            self.running.unwrap_or_default()
        });
        Handle { reload, released, task }
    }

    async fn next_version(&mut self, asked: &Notify) -> Result<Arc<Provision>, Diagnostics> {
        tokio::select! {
            () = asked.notified() => {}
            () = changed(&self.inputs), if self.around.watch => {}
            () = tokio::time::sleep_until(self.retry.0), if self.running.is_none() => {}
        }
        let around = self.around.clone();
        let turn = around.loads.acquire().await;
        let mut loading = pin!(Box::pin(self.load()));
        let quick = timeout(SLOW_LOAD, &mut loading).await;
        drop(turn);
        match quick {
            Ok(loaded) => loaded,
            Err(_) => loading.await,
        }
    }

    async fn load(&mut self) -> Result<Arc<Provision>, Diagnostics> {
        let before = self.inputs.now();
        let (mut plan, errors) = self.launch.read();
        plan.name.clone_from(&self.name);
        self.inputs = Inputs::of(&plan);
        self.inputs.date_back(&before);
        // An editor that saves in place leaves the file empty for a moment.
        if plan.atoms.is_empty()
            && errors.is_empty()
            && self.running.is_some()
            && plan.path.metadata().is_ok_and(|file| file.len() == 0)
        {
            let error = Diagnostic::unplaced(format!("{} is empty", plan.path.display()));
            return Err(error.help("to stop a tenant, remove its file").into());
        }
        let loaded = self.around.host.load_plan(plan, errors, &self.tenant).await;
        self.inputs
            .add(loaded.as_ref().map_or_else(|_| before.paths(), |provision| provision.inputs()));
        self.inputs.date_back(&before);
        loaded
    }

    /// The new version serves before the old one stops, and the old one's scopes finish on it.
    async fn replace_with(
        &mut self,
        provision: Arc<Provision>,
        stopped: &CancellationToken,
    ) -> Result<(), Diagnostics> {
        self.around.board.reserve(self.key, &provision)?;
        let old = self.running.iter().flat_map(Application::provisions);
        let overlaps: Vec<_> = old.flat_map(|old| [old.overlap(), provision.overlap()]).collect();
        let grace = self.around.grace;
        let give_up = async {
            stopped.cancelled().await;
            sleep(grace).await;
        };
        let application = Application::launch_until(vec![provision], give_up).await?;
        if let Some(old) = self.serve(application) {
            tracing::info!(provision = self.name, "reloaded");
            let earlier = self.retired.take();
            self.retired = Some(self.around.retiring.spawn(async move {
                old.shutdown(grace).await;
                futures_util::future::join_all(earlier).await;
                drop(overlaps);
            }));
        }
        Ok(())
    }

    fn serve(&mut self, application: Application) -> Option<Application> {
        let new_urls = self.around.board.serve(
            self.key,
            application.provisions().first().cloned(),
            application.serve(),
        );
        new_urls.iter().for_each(|url| crate::say(format_args!("listening on {url}\n")));
        self.running.replace(application)
    }

    fn report(&mut self, errors: &Diagnostics) {
        let outcome = if self.running.is_some() {
            "the reload failed, and the running version stays"
        } else {
            "the tenant is down"
        };
        tracing::error!(provision = self.name, "{outcome}:\n{errors}");
        self.around.board.fail(self.key, errors);
        self.retry = (Instant::now() + self.retry.1, LONGEST_RETRY.min(self.retry.1 * 2));
    }
}

/// Waits until the files differ from `known` and have been the same for a moment, so that one which
/// is being copied is not read half-way.
async fn changed(known: &Inputs) {
    let mut last = known.clone();
    loop {
        sleep(if last == *known { GLANCE } else { GLANCE / 4 }).await;
        let looked_at = last.clone();
        let Ok(now) = spawn_blocking(move || looked_at.now()).await else { continue };
        if now == last && now != *known {
            return;
        }
        last = now;
    }
}
