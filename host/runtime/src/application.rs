use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use elements_provision::{Diagnostic, Diagnostics};
use futures_util::future::join_all;
use tokio::time::timeout;

use crate::Provision;
use crate::component::Hook;
use crate::provision::clashes;

/// How long cancelled scopes get to roll back.
const TIME_TO_ABORT: Duration = Duration::from_secs(6);

/// Provisions that have launched. End it with [`Self::shutdown`].
#[derive(Default)]
pub struct Application {
    provisions: Vec<Arc<Provision>>,
}

impl Application {
    /// Fails if two provisions want the same thing, such as a route.
    pub fn check<'a>(
        provisions: impl IntoIterator<Item = &'a Arc<Provision>>,
    ) -> Result<(), Diagnostics> {
        let errors = clashes(provisions.into_iter().flat_map(|provision| provision.claims()));
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    /// Fails if `provision` wants something that one of `others` has.
    pub fn check_beside<'a>(
        provision: &'a Arc<Provision>,
        others: impl Iterator<Item = &'a Arc<Provision>>,
    ) -> Result<(), Diagnostics> {
        let wanted: HashSet<_> = provision.claims().iter().map(|claim| &claim.key).collect();
        let mut rivals =
            others.filter(|other| other.claims().iter().any(|claim| wanted.contains(&claim.key)));
        rivals.try_for_each(|rival| Self::check([rival, provision]))
    }

    /// Runs the life-cycle hooks up to `launched`. A failing one shuts down what had started.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, no `shutdown` hook runs.
    pub async fn launch(provisions: Vec<Arc<Provision>>) -> Result<Self, Diagnostics> {
        Self::launch_until(provisions, std::future::pending()).await
    }

    /// As [`Self::launch`], but once `give_up` ends, the hook that is running counts as failed.
    pub async fn launch_until(
        provisions: Vec<Arc<Provision>>,
        give_up: impl Future<Output = ()>,
    ) -> Result<Self, Diagnostics> {
        Self::check(&provisions)?;
        let application = Self { provisions };
        let launched = tokio::select! {
            launched = application.run_hooks() => launched,
            () = give_up => Err(Diagnostic::unplaced("the launch was stopped before it had ended").into()),
        };
        match launched {
            Ok(()) => Ok(application),
            Err(errors) => {
                application.shutdown(TIME_TO_ABORT).await;
                Err(errors)
            }
        }
    }

    async fn run_hooks(&self) -> Result<(), Diagnostics> {
        for provision in &self.provisions {
            provision.run_hooks(Hook::PostInit).await?;
            provision.run_hooks(Hook::Start).await?;
        }
        for provision in &self.provisions {
            provision.run_hooks(Hook::Launched).await?;
        }
        Ok(())
    }

    /// Its provisions, in the order given.
    pub fn provisions(&self) -> &[Arc<Provision>] {
        &self.provisions
    }

    /// One application for each provision, so that each can be replaced by itself. `collect` puts
    /// them together again.
    pub fn split(self) -> impl Iterator<Item = Self> {
        self.provisions.into_iter().map(|provision| Self { provisions: vec![provision] })
    }

    /// Begins to take work from outside. Returns the URLs that it listens on.
    pub fn serve(&self) -> Vec<String> {
        self.provisions
            .iter()
            .flat_map(|provision| provision.all_services())
            .flat_map(|service| service.serve())
            .collect()
    }

    /// Whether anything in it listens or is scheduled.
    pub fn waits_for_work(&self) -> bool {
        self.provisions
            .iter()
            .flat_map(|provision| provision.all_services())
            .any(|service| service.waits_for_work())
    }

    /// Lets running work finish for as long as `grace`, aborts the rest, and then shuts the
    /// provisions down in reverse order.
    pub async fn shutdown(self, grace: Duration) {
        let draining = async {
            let services = self.provisions.iter().flat_map(|provision| provision.all_services());
            join_all(services.map(|service| service.drain())).await;
            join_all(self.provisions.iter().map(|provision| provision.finish_calls())).await;
        };
        let mut draining = Box::pin(draining);
        if timeout(grace, &mut draining).await.is_err() {
            tracing::warn!(
                "the grace period of {grace:?} is over; the scopes that still run are aborted"
            );
            self.provisions.iter().for_each(|provision| provision.cancel_calls());
            let _ = timeout(TIME_TO_ABORT, draining).await;
        }
        for provision in self.provisions.iter().rev() {
            provision.shutdown().await;
        }
    }
}

impl FromIterator<Self> for Application {
    fn from_iter<T: IntoIterator<Item = Self>>(parts: T) -> Self {
        Self { provisions: parts.into_iter().flat_map(|part| part.provisions).collect() }
    }
}
