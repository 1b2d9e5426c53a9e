//! Atom instances.

mod image;
mod pool;
mod snapshot;

use std::sync::Arc;

use elements_scope::Failure;
use wasmtime::Store;
use wasmtime::component::{
    ComponentExportIndex, ComponentNamedList, InstancePre, Lift, Lower, Val,
};

pub(crate) use self::pool::{Instances, Pool};
pub(crate) use self::snapshot::{Restorer, Snapshot};
use crate::call::Call;
use crate::guest::Profile;
use crate::tenancy::SlotClaim;
use crate::{Export, Guest};

/// One sandbox. After a failed or dropped call it must not be used again.
pub(crate) struct Instance {
    store: Store<Guest>,
    component: wasmtime::component::Instance,
    pub(crate) slots: Option<SlotClaim>,
    /// The size of its memory at the point that a [`Snapshot`] can put it back to.
    marked_size: Option<u64>,
}

impl Instance {
    pub(crate) async fn new(
        pre: &InstancePre<Guest>,
        profile: Arc<Profile>,
    ) -> Result<Self, Failure> {
        let mut store = Guest::store(pre.engine(), profile);
        let component = pre.instantiate_async(&mut store).await;
        let component = store.data_mut().leave(component).await?;
        Ok(Self { store, component, slots: None, marked_size: None })
    }

    /// A memory cannot shrink, so one that has grown cannot be put back.
    fn is_restorable(&mut self) -> bool {
        self.marked_size.is_some_and(|size| self.guest().size_without_handles() == Some(size))
    }

    /// Limits the bytes that one call may hand to the host.
    pub(crate) fn with_answer_limit(mut self, bytes: usize) -> Self {
        self.store.set_hostcall_fuel(bytes);
        self
    }

    pub(crate) fn guest(&mut self) -> &mut Guest {
        self.store.data_mut()
    }

    pub(crate) async fn call<P, R>(
        &mut self,
        call: Option<Call>,
        export: Export,
        params: P,
    ) -> Result<R, Failure>
    where
        P: ComponentNamedList + Lower + Send + Sync,
        R: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        self.enter(call);
        let result = match self.component.get_typed_func::<P, R>(&mut self.store, export.0) {
            Ok(function) => function.call_async(&mut self.store, params).await,
            Err(error) => Err(error),
        };
        self.store.data_mut().leave(result).await
    }

    pub(crate) async fn call_untyped(
        &mut self,
        call: Call,
        export: ComponentExportIndex,
        params: &[Val],
        results: &mut [Val],
    ) -> Result<(), Failure> {
        self.enter(Some(call));
        let result = match self.component.get_func(&mut self.store, export) {
            Some(function) => function.call_async(&mut self.store, params, results).await,
            None => Err(wasmtime::format_err!("the export is not a function")),
        };
        self.store.data_mut().leave(result).await
    }

    fn enter(&mut self, call: Option<Call>) {
        if let Some(call) = call {
            self.store.data_mut().enter(call);
        }
        self.store.set_epoch_deadline(1);
    }
}
