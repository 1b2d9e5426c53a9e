use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use elements_provision::{Diagnostic, Diagnostics};
use elements_scope::Failure;

use crate::component::Hook;
use crate::manager::{ComponentAtom, Node, ResourceManager};
use crate::{Atom, AtomReport, Attachment, Claim, Metrics, RecentFailure, Service};

/// A provision that is checked and wired. An [`Application`](crate::Application) runs it.
pub struct Provision {
    manager: Arc<ResourceManager>,
    /// Its atoms in dependency order.
    order: Vec<usize>,
    claims: Vec<Claim>,
}

impl Provision {
    /// Introduces each built-in to the components that are wired to it.
    pub(crate) async fn attach(
        manager: Arc<ResourceManager>,
        order: Vec<usize>,
        errors: &mut Diagnostics,
    ) -> Self {
        let nodes = manager.nodes.iter().enumerate();
        let services = nodes
            .flat_map(|(index, node)| node.services().iter().map(move |service| (index, service)));
        for (index, service) in Vec::from_iter(services) {
            let is_wired = |component: &ComponentAtom| {
                component.bindings.iter().flatten().any(|binding| binding.target == index)
                    || component.drivers.iter().any(|(_, driver)| *driver == index)
            };
            let wired = (0..manager.nodes.len())
                .filter(|&atom| manager.nodes[atom].component().is_some_and(is_wired));
            let atoms = wired.filter_map(|atom| Atom::new(&manager, atom)).collect();
            if let Err(more) = service.attach(Attachment { atoms, manager: &manager, index }).await
            {
                errors.extend(more);
            }
        }
        let claims: Vec<_> = manager
            .nodes
            .iter()
            .flat_map(Node::services)
            .flat_map(|service| service.claims())
            .collect();
        errors.extend(clashes(&claims));
        Self { manager, order, claims }
    }

    /// The stem of its file's name.
    pub fn name(&self) -> &str {
        &self.manager.name
    }

    /// Each atom and what it is wired to, in declaration order and without secrets.
    pub fn report(&self) -> Vec<AtomReport> {
        (0..self.manager.nodes.len()).map(|index| AtomReport::of(index, &self.manager)).collect()
    }

    /// Its built-ins of type `T`, by name.
    pub fn services<T: Service>(&self) -> Vec<(&str, Arc<T>)> {
        self.manager
            .nodes
            .iter()
            .filter_map(|node| Some((&*node.name, node.service_as()?)))
            .collect()
    }

    /// Its built-in called `name`.
    pub fn service(&self, name: &str) -> Option<Arc<dyn Service>> {
        self.manager.nodes.iter().find(|node| *node.name == *name)?.service().cloned()
    }

    /// Adds its figures to a scrape.
    pub fn metrics(&self, metrics: &mut Metrics) {
        metrics.gather(&self.manager);
    }

    /// Its last few failures, the latest first.
    pub fn recent_failures(&self) -> Vec<RecentFailure> {
        self.manager.account.failures()
    }

    /// The files and folders that were read for it, besides its own and its components.
    pub fn inputs(&self) -> Vec<PathBuf> {
        let grants = self.manager.nodes.iter().flat_map(|node| &node.declaration.allow.http);
        let authorities = grants.filter_map(|grant| Some(grant.authorities.clone()?.value));
        self.all_services().flat_map(|service| service.inputs()).chain(authorities).collect()
    }

    /// Says that another version of it runs too, for as long as the guard lives.
    pub fn overlap(&self) -> Overlap {
        self.all_services().for_each(|service| service.overlap(true));
        Overlap(self.all_services().cloned().collect())
    }

    /// Waits for the calls that are running or waiting, and admits no more.
    pub(crate) async fn finish_calls(&self) {
        self.manager.admission.close().await;
    }

    pub(crate) fn cancel_calls(&self) {
        self.manager.cancelled.cancel();
    }

    pub(crate) fn all_services(&self) -> impl Iterator<Item = &Arc<dyn Service>> {
        self.manager.nodes.iter().flat_map(Node::services)
    }

    pub(crate) fn claims(&self) -> &[Claim] {
        &self.claims
    }

    /// Runs one hook of every atom, and stops at the first failure.
    pub(crate) async fn run_hooks(&self, hook: Hook) -> Result<(), Diagnostics> {
        for &index in &self.order {
            let node = &self.manager.nodes[index];
            if let Err(failure) = self.run_hook(index, hook).await {
                let message = format!("`{}` failed in {}: {failure}", node.name, hook.name());
                let mut errors =
                    Diagnostics::from(Diagnostic::new(message, &node.declaration.place));
                errors.redact(&self.manager.secrets);
                return Err(errors);
            }
            node.active.store(true, Ordering::Release);
        }
        self.manager.providers.get_or_init(|| self.manager.providers_for(None));
        Ok(())
    }

    async fn run_hook(&self, index: usize, hook: Hook) -> Result<(), Failure> {
        let node = &self.manager.nodes[index];
        if let Some(lifecycle) = node.component().and_then(|atom| atom.compiled.lifecycle.as_ref())
        {
            return self.manager.call_hook(index, hook.name(), lifecycle.hook(hook)).await;
        }
        // Parts go first, so that a cluster is joined only by a host that is otherwise ready.
        for service in node.services().iter().rev() {
            match hook {
                Hook::PostInit => service.post_init().await?,
                Hook::Start => service.start().await?,
                Hook::Shutdown => service.shutdown().await,
                Hook::Launched => {}
            }
        }
        Ok(())
    }

    /// Shuts down the atoms that had started, in reverse order.
    pub(crate) async fn shutdown(&self) {
        let manager = &self.manager;
        self.settle().await;
        // Providers and built-ins serve the scopes of the others' hooks, so they stop last.
        let serves_scopes =
            |node: &Node| node.component().is_none() || node.is_component_provider();
        let first_other = self
            .order
            .iter()
            .rposition(|&index| serves_scopes(&manager.nodes[index]))
            .map_or(0, |last| last + 1);
        let (serving, others) = self.order.split_at(first_other);
        self.shut_down_atoms(others).await;
        manager.providers_for(None).shutdown().await;
        self.shut_down_atoms(serving).await;
    }

    async fn shut_down_atoms(&self, atoms: &[usize]) {
        for &index in atoms.iter().rev() {
            let node = &self.manager.nodes[index];
            if node.active.swap(false, Ordering::AcqRel)
                && let Err(failure) = self.run_hook(index, Hook::Shutdown).await
            {
                let cause = self.manager.secrets.redact(&failure.message);
                tracing::error!(
                    provision = self.name(),
                    atom = &*node.name,
                    ?cause,
                    "shutdown failed"
                );
            }
            self.settle().await;
        }
    }

    async fn settle(&self) {
        self.manager.background.close();
        self.manager.background.wait().await;
    }
}

/// See [`Provision::overlap`].
pub struct Overlap(Vec<Arc<dyn Service>>);

impl Drop for Overlap {
    fn drop(&mut self) {
        self.0.iter().for_each(|service| service.overlap(false));
    }
}

/// An error for each claim that an earlier one has taken.
pub(crate) fn clashes<'a>(claims: impl IntoIterator<Item = &'a Claim>) -> Diagnostics {
    let (mut errors, mut taken) =
        (Diagnostics::default(), std::collections::HashMap::<&str, &Claim>::new());
    for claim in claims {
        match taken.get(claim.key.as_str()) {
            Some(first) if first.terms.is_some() && first.terms == claim.terms => {}
            Some(first) => errors.push(
                Diagnostic::new(
                    format!("`{}` and `{}` both want {}", first.atom, claim.atom, claim.what),
                    &claim.place,
                )
                .also(format!("`{}` is declared here", first.atom), &first.place)
                .help(claim.remedy),
            ),
            None => _ = taken.insert(&claim.key, claim),
        }
    }
    errors
}
