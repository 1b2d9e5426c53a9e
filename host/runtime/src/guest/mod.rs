//! The host's side of one atom instance.

pub(crate) mod bindings;
pub(crate) mod config;
mod limiter;
mod outbound;
mod output;
mod profile;
mod registry;
mod restorability;
mod scopes;
mod stdout;
mod wasi;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use elements_provision::{AtomLimits, format_size};
use elements_scope::{Caller, Failure, Kind, Resources};
use tracing::Span;
use wasmtime::component::{HasSelf, Linker, Resource, ResourceTable, ResourceTableError};
use wasmtime::{Store, Trap, UpdateDeadline};

use self::bindings::elements::atom as wit;
use self::limiter::Limiter;
pub(crate) use self::outbound::Dialer;
pub use self::outbound::Resolver;
use self::output::Output;
pub(crate) use self::profile::Profile;
use self::scopes::Opened;
use crate::call::Call;
use crate::wiring::Binding;
use crate::{Declared, Service};

/// The detail of a failure with which an atom has ended its own call, by `exit`.
const EXIT_STATUS: &str = "exit-status";

/// The data of an instance's store, on which built-ins implement their interfaces.
pub struct Guest {
    profile: Arc<Profile>,
    /// The call that the instance is serving. A probe has none.
    call: Option<Call>,
    /// The scopes that it has opened during that call, innermost last.
    opened: Vec<Opened>,
    /// Where the next call through an import goes instead.
    redirect: Option<(usize, Binding)>,
    table: ResourceTable,
    limiter: Limiter,
    /// Made on first use: most requests never touch WASI.
    wasi: Option<wasmtime_wasi::WasiCtx>,
    output: Option<Output>,
    outbound: Option<Box<outbound::Outbound>>,
    /// Whether it has had an effect, or asked for anything that may change.
    has_reached_out: AtomicBool,
    handles: restorability::Handles,
}

impl Guest {
    pub(crate) fn store(engine: &wasmtime::Engine, profile: Arc<Profile>) -> Store<Self> {
        let mut table = ResourceTable::new();
        let handles = profile.limits.handles as usize;
        table.set_max_capacity(handles);
        let memory = usize::try_from(profile.limits.memory).unwrap_or(usize::MAX);
        let guest = Self {
            limiter: Limiter::new(&profile),
            profile,
            call: None,
            opened: Vec::new(),
            redirect: None,
            table,
            wasi: None,
            outbound: None,
            output: None,
            has_reached_out: AtomicBool::new(false),
            handles: restorability::Handles::default(),
        };
        let mut store = Store::new(engine, guest);
        store.limiter(|guest| &mut guest.limiter);
        // One more, so that the table's limit comes first, whose error names the setting.
        store.set_max_component_handles(handles + 1);
        // Lists may overlap in the guest's memory, so their copies could be larger than all of it.
        store.set_hostcall_fuel(memory.max(16 << 20));
        // Unlike a plain wake-up, tokio's yield lets timers and sockets go first.
        store.epoch_deadline_callback(|_| {
            Ok(UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())))
        });
        store.set_epoch_deadline(1);
        store
    }

    /// Links what every atom has without injection.
    pub(crate) fn link(linker: &mut Linker<Self>) -> wasmtime::Result<()> {
        wasmtime_wasi::p2::add_to_linker_async(linker)?;
        wasmtime_wasi_http::p2::add_only_http_to_linker_async(linker)?;
        config::link(linker)?;
        wit::caller::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
        wit::log::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
        wit::registry::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)?;
        wit::scopes::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
    }

    /// The atom's name in its provision.
    pub fn name(&self) -> &Arc<str> {
        &self.profile.name
    }

    /// The atom's limits.
    pub fn limits(&self) -> &AtomLimits {
        &self.profile.limits
    }

    /// What the atom's component declares to built-ins.
    pub fn declared(&self) -> Result<Declared<'_>, Failure> {
        let call = self.current()?;
        Ok(Declared(&call.manager.component(call.atom())?.compiled))
    }

    /// Gives the instance a handle on `value`.
    pub fn new_handle<T: Send + 'static>(&mut self, value: T) -> Result<Resource<T>, Failure> {
        self.has_reached_out.store(true, Relaxed);
        self.handles.made();
        self.table.push(value).map_err(|_| self.out_of_handles())
    }

    fn out_of_handles(&self) -> Failure {
        Failure::new(
            Kind::Limit,
            format!(
                "the atom holds more than {} handles (`limits.handles`)",
                self.limits().handles
            ),
        )
    }

    /// The parent for the spans of what the instance does.
    pub fn span(&self) -> Span {
        self.current().map_or(Span::none(), |call| call.span.clone())
    }

    /// What a handle stands for.
    pub fn handle<T: 'static>(&mut self, handle: &Resource<T>) -> Result<&mut T, Failure> {
        self.table.get_mut(handle).map_err(|error| Failure::new(Kind::Invalid, error.to_string()))
    }

    /// Takes back a handle that the instance has dropped.
    pub fn drop_handle<T: 'static>(&mut self, handle: Resource<T>) -> wasmtime::Result<T> {
        self.handles.dropped(handle.rep());
        Ok(self.table.delete(handle)?)
    }

    /// The innermost scope that the instance runs in.
    pub fn scope(&self) -> Result<Resources, Failure> {
        let outside = || {
            let message = "this needs a scope, and none is open here; open one with `commit`";
            Failure::new(Kind::Invalid, message)
        };
        let resources = self.current()?.scope.clone().ok_or_else(outside)?;
        resources.ensure_running()?;
        Ok(resources)
    }

    /// The built-in behind the import `interface`, or the public one called `name`.
    pub fn service<T: Service>(
        &self,
        interface: &str,
        name: Option<&str>,
    ) -> Result<Arc<T>, Failure> {
        let call = self.current()?;
        let (import, binding) = call.manager.import_of(call.atom(), interface)?;
        let target = match (name, binding) {
            (Some(name), _) => call.manager.redirect(call.atom(), import, name)?.target,
            (None, Some(binding)) => binding.target,
            (None, None) => return Err(call.manager.unbound(call.atom(), import)),
        };
        let service = call.manager.nodes[target].service_as();
        service.ok_or_else(|| call.manager.unbound(call.atom(), import))
    }

    /// The context for what the instance calls.
    pub(crate) fn current(&self) -> Result<&Call, Failure> {
        self.has_reached_out.store(true, Relaxed);
        self.current_for_reading()
    }

    /// As [`Self::current`], for what is fixed once the provision has loaded.
    fn current_for_reading(&self) -> Result<&Call, Failure> {
        let innermost = self.opened.last().map(|opened| &opened.call);
        innermost.or(self.call.as_ref()).ok_or_else(|| {
            Failure::new(Kind::Denied, "an atom can reach nothing while it describes itself")
        })
    }

    pub(crate) fn take_redirect(&mut self, import: usize) -> Option<Binding> {
        self.redirect.take_if(|(redirected, _)| *redirected == import).map(|(_, binding)| binding)
    }

    pub(crate) fn enter(&mut self, call: Call) {
        self.call = Some(call);
    }

    /// Ends a call, and turns a trap into a failure with the atom's last words.
    pub(crate) async fn leave<T>(&mut self, result: wasmtime::Result<T>) -> Result<T, Failure> {
        let result = result.map_err(|error| self.explain(&error));
        if let Some(output) = &self.output {
            output.flush();
        }
        if !self.opened.is_empty() {
            Box::pin(self.abandon_scopes(result.as_ref().err())).await;
        }
        (self.call, self.redirect, self.outbound) = (None, None, None);
        result
    }

    fn explain(&self, error: &wasmtime::Error) -> Failure {
        if let Some(failure) = error.downcast_ref::<Failure>() {
            // An exit ends the work of the atom that exits. To its callers it is a trap.
            let mut failure = failure.clone();
            failure.details.retain(|(name, _)| name != EXIT_STATUS);
            return failure;
        }
        if let Some(wasmtime_wasi::I32Exit(status)) = error.downcast_ref() {
            let message = format!("`{}` exited with status {status}", self.name());
            if !self.opened.is_empty() {
                return Failure::new(Kind::Trap, message + " in a scope that it had opened");
            }
            return Failure::new(Kind::Trap, message).with_detail(EXIT_STATUS, status.to_string());
        }
        if matches!(error.downcast_ref(), Some(ResourceTableError::Full)) {
            return self.out_of_handles();
        }
        if error.downcast_ref() == Some(&Trap::StackOverflow) {
            let limit = format_size(self.limits().stack);
            return Failure::new(
                Kind::Limit,
                format!("`{}` needs more than its stack of {limit} (`limits.stack`)", self.name()),
            );
        }
        if error.is::<wasmtime::PoolConcurrencyLimitError>() {
            return Failure::new(
                Kind::Unavailable,
                format!("the host has no room for an instance: {error}"),
            );
        }
        let mut message = format!("`{}` trapped: {}", self.name(), error.root_cause());
        let last_words = self.output.as_ref().map(Output::take_errors).unwrap_or_default();
        if !last_words.is_empty() {
            message = format!("{message}: {last_words}");
        }
        tracing::debug!(atom = &**self.name(), backtrace = ?format!("{error:?}"), "trapped");
        Failure::new(Kind::Trap, message)
    }
}

impl wit::caller::Host for Guest {
    fn current(&mut self) -> Option<wit::caller::Identity> {
        let Caller { name, scheme, roles, claims } =
            Self::current(self).ok()?.caller.as_deref()?.clone();
        Some(wit::caller::Identity { name, scheme, roles, claims })
    }
}

impl wit::log::Host for Guest {
    fn log(&mut self, level: wit::log::Level, message: String) {
        self.has_reached_out.store(true, Relaxed);
        output::log(&self.profile, level, &message);
    }
}
