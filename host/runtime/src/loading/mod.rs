//! From a plan to a wired provision, gathering every error on the way.

mod builtin;

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

use elements_provision::{
    Declaration, Diagnostic, Diagnostics, Lifetime, Plan, ProvisionLimits, Secrets, Source,
    format_size,
};
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::component::Unusable;
use crate::guest::{Dialer, Profile, config::flatten};
use crate::instance::{Pool, Snapshot};
use crate::manager::{Body, ComponentAtom, Node, ResourceManager, Reuse};
use crate::tenancy::{Admission, Bucket, Budget};
use crate::{Host, Provision, Tenant, wiring};

pub(crate) struct Loading<'a> {
    host: &'a Host,
    tenant: &'a Tenant,
    name: Arc<str>,
    limits: ProvisionLimits,
    secrets: Arc<Secrets>,
    /// For each atom, the built-in that it is.
    declared: Vec<Option<String>>,
    errors: Diagnostics,
}

impl<'a> Loading<'a> {
    pub(crate) async fn run(
        host: &'a Host,
        plan: Plan,
        errors: Diagnostics,
        tenant: &'a Tenant,
    ) -> Result<Provision, Diagnostics> {
        let kind_of = |declaration: &Declaration| match &declaration.source {
            Source::Builtin(kind) => Some(kind.clone()),
            Source::Component(_) => None,
        };
        let mut loading = Self {
            host,
            tenant,
            name: plan.name.into(),
            limits: plan.limits,
            secrets: Arc::new(plan.secrets),
            declared: plan.atoms.iter().map(kind_of).collect(),
            errors,
        };
        let mut nodes = Vec::new();
        for (index, declaration) in plan.atoms.into_iter().enumerate() {
            let loaded = match &declaration.source {
                Source::Builtin(kind) => loading.builtin(kind, index, &declaration),
                Source::Component(path) => loading.component(path, &declaration).await,
            };
            let ((body, config), name) =
                (loaded.unwrap_or((Body::Broken, Value::Null)), declaration.name.as_str().into());
            nodes.push(Node { name, declaration, config, body, active: AtomicBool::new(false) });
        }

        let Self { name, limits, secrets, mut errors, .. } = loading;
        let incomplete =
            !plan.broken.is_empty() || nodes.iter().any(|node| matches!(node.body, Body::Broken));
        wiring::wire(&mut nodes, &host.options.builtins, incomplete, &mut errors);
        let order = wiring::dependency_order(&nodes, &mut errors);
        let manager = Arc::new(ResourceManager {
            name,
            nodes,
            secrets: secrets.clone(),
            account: tenant.account.clone(),
            admission: Admission::new(limits, host.running_slots.clone()),
            cpu: host.cpu.share(),
            cancelled: CancellationToken::new(),
            background: TaskTracker::new(),
            providers: OnceLock::new(),
        });
        let provision = Provision::attach(manager, order, &mut errors).await;
        errors.redact(&secrets);
        if errors.is_empty() { Ok(provision) } else { Err(errors) }
    }

    async fn component(&mut self, path: &Path, declaration: &Declaration) -> Option<(Body, Value)> {
        let Declaration { name, limits, allow, .. } = declaration;
        for dir in allow.dirs.iter().filter(|dir| !dir.path.is_dir()) {
            let error =
                Diagnostic::new(format!("{} is not a folder", dir.path.display()), &dir.place);
            self.errors.push(error.help("create it; the path is relative to this file"));
        }
        let compiled = async { self.host.loader(limits)?.load(path, limits).await }.await;
        let compiled = compiled.map_err(|Unusable { cause, remedy }| {
            let error = Diagnostic::new(
                format!("`{name}` cannot be loaded: {cause}"),
                &declaration.source_place,
            );
            self.errors.push(error.help(remedy));
        });
        let compiled = compiled.ok()?;
        if compiled.initial_memory > limits.memory {
            let (needed, limit) =
                (format_size(compiled.initial_memory), format_size(limits.memory));
            let error = Diagnostic::new(
                format!("`{name}` starts with {needed} of memory, and may have {limit}"),
                &declaration.place,
            );
            self.errors.push(error.help("raise `limits.memory`"));
        }
        let config =
            declaration.config.check(&compiled.descriptor.config_schema).unwrap_or_else(|errors| {
                self.errors.extend(errors);
                json!({})
            });
        let mut profile = self.profile(declaration);
        if compiled.shape.reads_wasi_config() {
            profile.settings = flatten(&config);
        }
        if compiled.shape.is_command() {
            profile.arguments =
                flatten(&config["args"]).into_iter().map(|(_, text)| text).collect();
        }
        let profile = Arc::new(profile);
        let pool = |snapshot| {
            Reuse::Pool(Pool::new(self.host.idle_slots.clone(), profile.budget.clone(), snapshot))
        };
        let reuse = match declaration.lifetime {
            Lifetime::Scope => {
                compiled.restorer.map_or(Reuse::Never, |found| pool(Some(Snapshot::new(found))))
            }
            Lifetime::Pooled => pool(None),
            Lifetime::Singleton => Reuse::Singleton(tokio::sync::Mutex::default()),
        };
        let atom = ComponentAtom {
            compiled,
            profile,
            config_json: config.to_string(),
            reuse,
            bindings: Vec::new(),
            drivers: Vec::new(),
        };
        Some((Body::Component(Box::new(atom)), config))
    }

    fn profile(&mut self, Declaration { name, limits, allow, .. }: &Declaration) -> Profile {
        let (name, account) = (Arc::from(name.as_str()), self.tenant.account.clone());
        Profile {
            budget: Arc::new(Budget {
                figures: account.figures(&name),
                account,
                limit: self.limits.memory_budget,
                instance_slots: self.host.instance_slots.clone(),
            }),
            provision: self.name.clone(),
            name,
            limits: *limits,
            grants: allow.clone(),
            secrets: self.secrets.clone(),
            log_volume: Bucket::new(limits.log_volume),
            failure_volume: Bucket::new(limits.log_volume.max(64 << 10)),
            dropped_lines: AtomicU64::new(0),
            sockets: Arc::new(Semaphore::new(limits.outbound_requests as usize)),
            dialer: Dialer::new(&allow.http, self.host.options.resolver.clone(), &mut self.errors),
            settings: Vec::new(),
            arguments: Vec::new(),
        }
    }
}
