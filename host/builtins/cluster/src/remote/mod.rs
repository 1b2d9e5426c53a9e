//! The service registry: a published function is a queue subscription, so NATS knows who is live.

mod caller;
mod provider;
mod values;

use std::sync::Arc;
use std::time::Duration;

use elements_nats::wire::{Fault, Identity};
use elements_nats::{Link, Tasks, digest, token};
use elements_provision::{Diagnostics, nearest};
use elements_runtime::{Atom, Attachment};
use serde::{Deserialize, Serialize};
use wasmtime::component::types::ComponentFunc;

pub(super) use self::caller::call;
use self::provider::Provider;
use self::values::Plain;
use crate::Cluster;

#[derive(Clone, Serialize, Deserialize)]
struct Call {
    params: Vec<Plain>,
    caller: Option<Identity>,
    /// How long the caller waits.
    timeout: Duration,
}

type Answer = Result<Vec<Plain>, Fault>;

/// A function's subject. Only hosts that agree on its version and its types meet there.
fn subject(track: &str, function: &str, ty: &ComponentFunc) -> String {
    let types = digest(&[&values::signature(ty)]);
    format!("calls.{}.{}.{types:.16}", token(track), token(function))
}

pub(super) struct Services {
    providers: Vec<Arc<Provider>>,
    /// Each published interface, and the atom behind it.
    published: Vec<(String, String)>,
}

impl Services {
    pub(super) fn new(
        cluster: &Cluster,
        attachment: &Attachment<'_>,
        errors: &mut Diagnostics,
    ) -> Self {
        let mut services = Self { providers: Vec::new(), published: Vec::new() };
        for (index, entry) in cluster.config.publish.iter().enumerate() {
            let mut refuse = |key, problem: String, help: &str| {
                errors
                    .push(cluster.error(&["publish", &index.to_string(), key], problem).help(help));
            };
            let Some(atom) = attachment.atom(&entry.atom).map(Arc::new) else {
                if !attachment.is_incomplete() {
                    let problem = format!("`{}` is not a component", entry.atom);
                    refuse("atom", problem, "name one, as in `atom: ^bank`");
                }
                continue;
            };
            let Some(interface) = atom.probe().offered(&entry.interface) else {
                let problem =
                    format!("`{}` offers no `{}` to other atoms", entry.atom, entry.interface);
                refuse("interface", problem, "`elements-host inspect` lists what an atom exports");
                continue;
            };
            for (name, export, ty) in interface.functions {
                services.providers.push(Arc::new(Provider {
                    subject: subject(&interface.track, &name, &ty),
                    operation: format!("call {}.{name}", interface.name).into(),
                    atom: atom.clone(),
                    export,
                    ty,
                }));
            }
            services.published.push((interface.name, entry.atom.clone()));
        }
        check_remotes(cluster, &attachment.atoms, errors);
        services
    }

    pub(super) fn published(&self) -> Vec<String> {
        self.published.iter().map(|(interface, _)| interface.clone()).collect()
    }

    pub(super) fn summary(&self) -> impl Iterator<Item = String> {
        self.published.iter().map(|(interface, atom)| format!("publishes {interface} of {atom}"))
    }

    pub(super) fn serve(&self, link: &Arc<Link>, tasks: &Tasks) {
        for provider in &self.providers {
            tasks.work(provider.clone().serve(link.clone(), tasks.clone()));
        }
    }

    /// One of this host's own providers.
    fn find(&self, subject: &str) -> Option<Arc<Provider>> {
        let fitting = self.providers.iter().filter(|provider| provider.subject == subject);
        fastrand::choice(Vec::from_iter(fitting)).cloned()
    }
}

/// A component imports only the functions that it calls, so a name that none has is refused only
/// if it looks like a slip.
fn check_remotes(cluster: &Cluster, wired: &[Atom], errors: &mut Diagnostics) {
    for (index, remote) in cluster.config.remote.iter().enumerate() {
        let known: Vec<_> =
            wired.iter().flat_map(|atom| atom.probe().imported(remote.path())).collect();
        for (position, name) in remote.idempotent.iter().enumerate() {
            let near = nearest(name, known.iter().map(String::as_str));
            if let Some(near) = near.filter(|_| !known.contains(name)) {
                let path = ["remote", &index.to_string(), "idempotent", &position.to_string()];
                let error = cluster.error(&path, format!("no atom calls a function `{name}`"));
                errors.push(error.help(format!("did you mean `{near}`?")));
            }
        }
    }
}
