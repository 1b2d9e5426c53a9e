use elements_provision::Diagnostics;
use futures_util::future::join_all;

use crate::Provision;
use crate::component::Hook;
use crate::provision::clashes;

/// Provisions that have launched together. End it with [`Self::shutdown`].
pub struct Application {
    provisions: Vec<Provision>,
}

impl Application {
    /// Fails if two provisions want the same thing, such as a route.
    pub fn check(provisions: &[Provision]) -> Result<(), Diagnostics> {
        let errors = clashes(provisions.iter().flat_map(Provision::claims));
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    /// Runs the life-cycle hooks up to `launched`. A failing one shuts down what had started.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, no `shutdown` hook runs.
    pub async fn launch(provisions: Vec<Provision>) -> Result<Self, Diagnostics> {
        Self::check(&provisions)?;
        let application = Self { provisions };
        match application.run_hooks().await {
            Ok(()) => Ok(application),
            Err(errors) => {
                application.shutdown().await;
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
    pub fn provisions(&self) -> &[Provision] {
        &self.provisions
    }

    /// Begins to take work from outside. Returns the URLs that it listens on, each once.
    pub fn serve(&self) -> Vec<String> {
        let mut urls = Vec::new();
        for url in self
            .provisions
            .iter()
            .flat_map(Provision::all_services)
            .flat_map(|service| service.serve())
        {
            if !urls.contains(&url) {
                urls.push(url);
            }
        }
        urls
    }

    /// Lets running work finish, then shuts the provisions down in reverse order.
    pub async fn shutdown(self) {
        join_all(
            self.provisions.iter().flat_map(Provision::all_services).map(|service| service.drain()),
        )
        .await;
        for provision in self.provisions.iter().rev() {
            provision.shutdown().await;
        }
    }
}
